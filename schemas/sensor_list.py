"""The sensor list: `id,kind,element,unit,accuracy`, `file`, `tag`, and what calibration found."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np

from hydraulics.arrays import Floats
from hydraulics.errors import InputError, Problem
from hydraulics.memory_file import as_path
from hydraulics.network.model import Network
from hydraulics.sensors import SensorKind, Sensors
from schemas.choices import AS_FOUND, Conventions
from schemas.csv_text import format_csv
from schemas.parsing.containers import open_sheets
from schemas.parsing.delimited import read_delimited
from schemas.parsing.records import raise_any
from schemas.parsing.sensor_rows import FORM, SensorRow, measure_of, sensor_rows
from schemas.units import Measure, Unit

_METRIC = {
    Measure.PRESSURE: Unit("m", 1.0),
    Measure.LENGTH: Unit("m", 1.0),
    Measure.FLOW: Unit("L/s", 1e-3),
    Measure.PER_CENT: Unit("%", 1.0),
    Measure.RATIO: Unit("", 1.0),
}


@dataclass(frozen=True, eq=False)
class SensorList:
    """Sensors, and how their readings are written."""

    sensors: Sensors
    units: tuple[Unit, ...]
    files: tuple[str | None, ...]
    """The readings file that each is in, where the list says."""
    columns: tuple[str, ...] = ()
    """Each one's ID as listed. One that several files share is `ID@file` in `sensors.ids`."""
    offsets: Floats = field(default_factory=lambda: np.zeros(0))
    """What each reads too high by, in SI units. It is taken off readings as they are read."""
    tags: tuple[str, ...] = ()
    """What a historian, a broker or an export calls each, or empty where that is its ID."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "columns", self.columns or self.sensors.ids)
        object.__setattr__(self, "tags", self.tags or ("",) * len(self.sensors))
        if not len(self.offsets):
            object.__setattr__(self, "offsets", np.zeros(len(self.sensors)))

    @classmethod
    def of(cls, sensors: Sensors, network: Network) -> Self:
        """Sensors that read in m and L/s."""
        places = zip(map(SensorKind, sensors.kinds), sensors.elements, strict=True)
        units = tuple(_METRIC[measure_of(kind, element, network)] for kind, element in places)
        return cls(sensors, units, (None,) * len(sensors))

    def to_si(self, values: Floats) -> Floats:
        """(..., sensors) values, from each sensor's own unit."""
        return values * self.sizes

    def from_si(self, values: Floats) -> Floats:
        return values / self.sizes

    @cached_property
    def sizes(self) -> Floats:
        return np.array([unit.size for unit in self.units])


def read_sensor_list(
    path: Path, network: Network, conventions: Conventions = AS_FOUND
) -> SensorList:
    """Raises one InputError with every problem in the list."""
    rows, problems = _read_rows(path, network, conventions)
    raise_any(problems)
    return _gather(rows)


def usable_sensors(
    path: Path, network: Network | None, conventions: Conventions = AS_FOUND
) -> tuple[SensorList | None, list[Problem]]:
    """The sound sensors, if any, and the others' problems. Some show even without a model."""
    try:
        rows, problems = _read_rows(path, network, conventions)
    except InputError as error:
        return None, list(error.problems)
    return _gather(rows) if rows else None, problems


def parse_sensor_list(text: str, network: Network, name: str = "sensors") -> SensorList:
    sheet = read_delimited([text.encode()], name, FORM.score)
    rows, problems = sensor_rows([sheet], network, None)
    raise_any(problems)
    return _gather(rows)


def write_sensor_list(path: Path, sensor_list: SensorList, network: Network) -> None:
    """As the CSV that `read_sensor_list` and `--sensors` read."""
    Path(path).write_bytes(format_sensor_list(sensor_list, network).encode())


def format_sensor_list(sensor_list: SensorList, network: Network) -> str:
    sensors = sensor_list.sensors
    kinds = [SensorKind(kind) for kind in sensors.kinds]
    absolute = sensor_list.from_si(sensors.absolute_accuracy)
    columns: dict[str, Iterable[object]] = {
        "id": sensor_list.columns,
        "kind": [kind.name.lower() for kind in kinds],
        "element": [
            (network.links if kind.on_link else network.nodes).ids[element]
            for kind, element in zip(kinds, sensors.elements, strict=True)
        ],
        "unit": [unit.name for unit in sensor_list.units],
        "accuracy": list(map(_accuracy, absolute, sensors.relative_accuracy)),
    }
    if any(sensor_list.files):
        columns["file"] = sensor_list.files
    if any(sensor_list.tags):
        columns["tag"] = sensor_list.tags
    if sensor_list.offsets.any():
        columns["offset"] = sensor_list.from_si(sensor_list.offsets)
    if sensors.local_errors.any():
        columns["local_error"] = sensor_list.from_si(sensors.local_errors)
    if sensors.roughness_error:
        columns["roughness_error"] = [_accuracy(0.0, sensors.roughness_error)] * len(sensors)
    return format_csv(columns)


def _read_rows(
    path: Path, network: Network | None, conventions: Conventions
) -> tuple[list[SensorRow], list[Problem]]:
    with open_sheets(as_path(path), FORM.score, conventions.encoding) as sheets:
        return sensor_rows(sheets, network, conventions.decimal)


def _accuracy(absolute: float, relative: float) -> str:
    terms = [f"{absolute:.15g}"] if absolute or not relative else []
    return " + ".join([*terms, f"{100 * relative:.15g}%"] if relative else terms)


def _gather(rows: list[SensorRow]) -> SensorList:
    uses = Counter(row.id for row in rows)
    sensors = Sensors(
        ids=tuple(row.id if uses[row.id] == 1 else f"{row.id}@{row.file}" for row in rows),
        kinds=np.array([row.kind for row in rows], np.int8),
        elements=np.array([row.element for row in rows], np.int64),
        absolute_accuracy=np.array([row.absolute_accuracy for row in rows]),
        relative_accuracy=np.array([row.relative_accuracy for row in rows]),
        local_errors=np.array([row.local_error for row in rows]),
        roughness_error=max((row.roughness_error for row in rows), default=0.0),
    )
    return SensorList(
        sensors,
        units=tuple(row.unit for row in rows),
        files=tuple(row.file or None for row in rows),
        columns=tuple(row.id for row in rows),
        offsets=np.array([row.offset for row in rows]),
        tags=tuple(row.tag for row in rows),
    )
