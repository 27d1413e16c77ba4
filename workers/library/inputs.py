"""Loading what a function was given: paths, DataFrames, or a WNTR model."""

from __future__ import annotations

import re
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any, TypeAlias

from hydraulics.memory_file import MemoryFile, as_path
from schemas.choices import AS_FOUND, Conventions
from workers.library.messages import listener

if TYPE_CHECKING:
    from hydraulics.network.model import Network
    from hydraulics.sensors import Sensors
    from schemas.readings import Readings
    from schemas.sensor_list import SensorList

FilePath: TypeAlias = str | PathLike[str]
Model: TypeAlias = FilePath | Any
"""The path of an .inp file, or a WNTR model."""
Data: TypeAlias = FilePath | Any
"""The path of a table, a DataFrame, or a `Table`."""


@dataclass(frozen=True, eq=False)
class Case:
    """A model, its sensors and their readings."""

    network: Network
    sensor_list: SensorList
    readings: Readings

    @property
    def sensors(self) -> Sensors:
        return self.sensor_list.sensors


def load_case(
    model: Model, sensors: Data, readings: Data, conventions: Conventions = AS_FOUND
) -> Case:
    from schemas.readings import read_readings

    network = load_network(model, conventions.encoding)
    sensor_list = load_sensors(sensors, network, conventions)
    record = read_readings(table_paths(readings, "readings"), network, sensor_list, conventions)
    return Case(record.clock.localise(network), sensor_list, record)


def load_network(model: Model, encoding: str | None = None) -> Network:
    from hydraulics.network.inp import read_inp

    network = read_inp(model_path(model), encoding=encoding)
    announce_compilation()
    return network


def load_sensors(sensors: Data, network: Network, conventions: Conventions) -> SensorList:
    from schemas.sensor_list import read_sensor_list

    return read_sensor_list(sensors_path(sensors), network, conventions)


def announce_compilation() -> None:
    """Explain the wait, if this turns out to be the first run of some compiled code."""
    _announce_to(listener.get().say)


@cache
def _announce_to(say: Callable[[str], None]) -> None:
    from hydraulics.compiled.kernel import on_first_compilation

    on_first_compilation(lambda: say("Compiling for this machine: under a minute, and only once."))


def model_path(model: Model) -> Path:
    """A WNTR model is written out by WNTR itself, which whoever made the model has imported."""
    if isinstance(model, str | PathLike):
        return as_path(model)
    wntr = sys.modules.get("wntr")
    if wntr is None or not isinstance(model, wntr.network.WaterNetworkModel):
        kind = type(model).__name__
        raise TypeError(f"model must be the path of an .inp file or a WNTR model, not {kind}")
    with TemporaryDirectory(prefix="cotree-") as scratch:
        wntr.network.write_inpfile(model, str(file := Path(scratch, "model.inp")))
        # Its opening comments have the time of writing, which would make it a new model each time.
        text = re.sub(rb"\A(;.*\n)+", b"", file.read_bytes())
    return MemoryFile.of(f"{Path(model.name or 'model').stem}.inp", text)


def table_path(table: Data, name: str, index: str = "time") -> Path:
    """name: what messages call a DataFrame. index: the column that its index may stand for."""
    if isinstance(table, str | PathLike):
        return as_path(table)
    from schemas.labelled import table_file

    return table_file(table, name, index)


def sensors_path(sensors: Data) -> Path:
    return table_path(sensors, "sensors", "id")


def table_paths(tables: Data | Sequence[Data], name: str) -> list[Path]:
    if not isinstance(tables, list | tuple):
        return [table_path(tables, name)]
    return [table_path(table, f"{name}[{k}]") for k, table in enumerate(tables)]
