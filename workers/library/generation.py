"""From the arguments of `scenarios` and `series` to a run, and what is said of its leaks."""

from collections.abc import Mapping
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np

from hydraulics.durations import HOUR
from hydraulics.solver.solver import Solver
from schemas.choices import UnitSystem
from schemas.dataset import Dataset
from schemas.run import Run, SeriesRun
from schemas.units import Unit, output_units
from workers.describe import R, describe
from workers.library.inputs import (
    Data,
    FilePath,
    Model,
    announce_compilation,
    model_path,
    sensors_path,
)
from workers.library.messages import say
from workers.library.options import parsed
from workers.library.wording import amount, extent, named

_LITRES = Unit("L/s", 1e-3)


def described(
    kind: type[R],
    model: Model,
    options: Mapping[str, Any],
    sensors: Data | None = None,
    settings: FilePath | None = None,
    encoding: str | None = None,
) -> R:
    announce_compilation()
    listed = None if sensors is None else sensors_path(sensors)
    changes = {name: _plain(value) for name, value in options.items()}
    toml = Path(settings) if settings else None
    run = describe(kind, model_path(model), changes, listed, toml, parsed("encoding", encoding))
    _echo_flows(run)
    return run


def _echo_flows(run: Run | SeriesRun) -> None:
    """A bare number is in L/s, which the user of a model in another unit may not expect."""
    unit = output_units(run.network.options, UnitSystem.MODEL)["flows"]
    scheduled = getattr(run.settings, "schedule", None)
    flows = [one["flow"] for one in scheduled or () if "flow" in one]
    sizes = np.array(flows if scheduled else run.settings.leak_flows or ()) * _LITRES.size
    if len(sizes) and unit.name != _LITRES.name:
        say(f"Leaks are of {extent(sizes, _LITRES)}, which is {extent(sizes, unit)}.")


def below_zero(dataset: Dataset, rows: int) -> str:
    """Tells the junctions that are under suction anyway from what the leaks have done."""
    network = dataset.run.network
    unit = output_units(network.options, UnitSystem.MODEL)["pressures"]
    files = (dataset.read("lowest_pressure", files=[file]) for file in dataset.files())
    lowest = min(np.fmin.reduce(file["lowest_pressure"], initial=0) for file in files)
    day = Solver(network, threads=1).simulate(HOUR * np.arange(min(dataset.run.settings.hours, 24)))
    pressures = np.fmin.reduce(day.heads[day.converged] - network.nodes.elevations, initial=0)
    pressures = pressures[: network.junction_count]
    anyway = np.argsort(pressures)[: (pressures < 0).sum()]
    cause = (
        f"Even without a leak it is below zero at {named(network.nodes.ids, anyway)}, "
        f"down to {amount(pressures.min(), unit)}."
        if len(anyway)
        else "The model itself has none, so the leaks or the errors are more than a pipe can carry."
    )
    return (
        f"{rows:,} have a pressure below zero, down to {amount(lowest, unit)}; "
        f"their `negative_pressure` is true.\n{cause}"
    )


def _plain(value: Any) -> Any:
    """As a manifest can hold it."""
    if isinstance(value, timedelta):
        return round(value.total_seconds())
    return np.asarray(value).tolist() if hasattr(value, "dtype") or type(value) is range else value
