"""A trained map as a file: arrays and plain values in msgpack, with a version. Never pickle."""

from pathlib import Path

from hydraulics.errors import InputError, Problem
from hydraulics.memory_file import as_path
from hydraulics.regulation.goal import Goal
from hydraulics.regulation.som import SelfOrganisingMap
from hydraulics.regulation.surrogate import Perceptron, Surrogate
from hydraulics.regulation.trained import RegulationCases, TrainedMap
from hydraulics.regulation.trend import Trend
from hydraulics.stored import Schema, keys
from schemas.events import EventError
from schemas.live.packing import Format

FORMAT = Format("a trained map", 1)
FILE_NAME = "trained.msgpack"
SCHEMA = Schema(
    {
        TrainedMap: keys(
            "band valves meters gauges ranges som regulated units seen quantisation_error "
            "topographic_error farthest surrogate usual_miss"
        ),
        RegulationCases: keys("totals settings"),
        SelfOrganisingMap: keys("rows columns weights"),
        Surrogate: keys("inlets least_total trend to_pressures to_shares"),
        Perceptron: keys(
            "centre components hidden_weights hidden_biases output_weights output_biases"
        ),
        Trend: keys("kinds meters weights"),
        Goal: keys("band hold objective target leakage_exponent move_cost"),
    }
)


def pack_trained_map(trained: TrainedMap) -> bytes:
    return FORMAT.pack(SCHEMA.flattened(trained))


def unpack_trained_map(data: bytes) -> TrainedMap:
    with FORMAT.unpacked(data) as stored:
        trained = SCHEMA.rebuilt(TrainedMap, stored)
        if not trained.is_whole():
            raise ValueError("its parts do not fit together")
    return trained


def write_trained_map(path: Path | str, trained: TrainedMap) -> None:
    """In the versioned format that `read_trained_map` and `--trained` read."""
    Path(path).write_bytes(pack_trained_map(trained))


def read_trained_map(path: Path | str) -> TrainedMap:
    """From its file, or the output folder that holds it."""
    file = Path(path, FILE_NAME) if as_path(path).is_dir() else as_path(path)
    remedy = f"give the {FILE_NAME} that `cotree regulate --history` wrote, or train again"
    try:
        return unpack_trained_map(file.read_bytes())
    except OSError as error:
        cause = f"this cannot be read ({error.strerror})"
        raise InputError(Problem(f"{cause}; {remedy}", str(file))) from None
    except EventError as error:
        raise InputError(Problem(f"{error}; {remedy}", str(file))) from None
