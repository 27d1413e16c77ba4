"""Tables by name, and those that several functions have in common."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hydraulics.arrays import Bools
from hydraulics.network.model import Network
from hydraulics.network.spelling import did_you_mean
from schemas.clock import SECONDS, Clock
from schemas.labelled import Table, read_table, read_text_table, record_table, wide_table
from schemas.output import UNITS_FILE
from workers.library.inputs import Case

if TYPE_CHECKING:  # Their readers are slow to import, and `simulate` has no use for them.
    from schemas.readings import Readings
    from schemas.sensor_list import SensorList

Makers = dict[str, Callable[[], Table]]
"""For each table, what makes it. A command, which has no use for them, never calls these."""


@dataclass(eq=False, repr=False)
class NamedTables:
    """`Results` without its plots, which read it. Each table is made when it is first used."""

    network: Network
    _makers: Makers = field(default_factory=dict)
    summary: str = ""
    files: Mapping[str, Path] = field(default_factory=dict)
    _sensor_list: SensorList | None = None
    _readings: Readings | None = None
    _made: dict[str, Table] = field(default_factory=dict)

    def __post_init__(self) -> None:
        listed, record, given = self._sensor_list, self._readings, Makers()
        if UNITS_FILE in self.files:
            given |= written_tables(self.files, record.clock if record else SECONDS)
        if listed:
            given["sensors"] = partial(_sensors_table, listed, self.network)
        if listed and record:
            given["readings"] = partial(readings_table, listed, record)
        self._makers = given | self._makers

    def __getitem__(self, name: str) -> Table:
        if name not in self._makers:
            hint = did_you_mean(name, self._makers)
            raise KeyError(f"there is no table {name}{hint}; there are {', '.join(self) or 'none'}")
        if name not in self._made:
            self._made[name] = self._makers[name]()
        return self._made[name]

    def __getattr__(self, name: str) -> Table:
        if name.startswith("_"):
            raise AttributeError(name)
        try:
            return self[name]
        except KeyError as error:
            raise AttributeError(*error.args) from None

    def __iter__(self) -> Iterator[str]:
        return iter(self._makers)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self]

    def __repr__(self) -> str:
        return f"{self.summary.rstrip()}\n\nTables: {', '.join(self) or 'none'}".lstrip()

    def to_pandas(self) -> dict[str, Any]:
        """Every table as a DataFrame, by name. This needs `pip install 'cotree[pandas]'`."""
        return {name: self[name].to_pandas() for name in self}


def written_tables(files: Mapping[str, Path], clock: Clock) -> Makers:
    described = json.loads(files[UNITS_FILE].read_bytes())["tables"]
    return {
        files[name].stem: partial(read_table, files[name], units, clock)
        for name, units in described.items()
        if name.endswith((".csv", ".parquet"))
    }


def sensor_units(listed: SensorList) -> dict[str, str]:
    return {name: unit.name for name, unit in zip(listed.sensors.ids, listed.units, strict=True)}


def readings_table(listed: SensorList, record: Readings) -> Table:
    """As `write_readings` would write them, so that they can be given back as readings."""
    values = listed.from_si(record.values + listed.offsets)
    times = record.clock.column(record.times)
    return wide_table(times, listed.sensors.ids, values, sensor_units(listed))


def left_out_table(case: Case, impossible: Bools, used: Bools) -> Table:
    """Each reading that was not used. The arrays are (times, sensors)."""
    listed, record = case.sensor_list, case.readings
    rows, sensors = np.nonzero(~np.isnan(record.values) & ~used)
    values = (record.values[rows, sensors] + listed.offsets[sensors]) / listed.sizes[sensors]
    columns = {
        "time": record.clock.column(record.times[rows]),
        "sensor": np.array(listed.sensors.ids)[sensors],
        "value": values,
        "unit": np.array([unit.name for unit in listed.units])[sensors],
        "reason": np.where(impossible[rows, sensors], "impossible", "inconsistent"),
    }
    return record_table(columns)


def _sensors_table(listed: SensorList, network: Network) -> Table:
    from schemas.sensor_list import format_sensor_list

    return read_text_table(format_sensor_list(listed, network))
