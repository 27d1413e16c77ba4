"""Tables of results, written as they are computed, with a file that names their units."""

import json
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

import numpy as np
import pyarrow as pa

from hydraulics.arrays import Floats, Ints
from hydraulics.network.model import Network
from schemas.choices import TableFormat, UnitSystem
from schemas.clock import SECONDS, Clock
from schemas.csv_text import write_csv
from schemas.output import UNITS_FILE
from schemas.units import Unit, output_units
from schemas.wide import WideWriter, open_wide

FORMAT_VERSION = 1


class Tables:
    """The tables of one output folder. Takes SI values, and writes them in the chosen units."""

    def __init__(
        self,
        folder: Path,
        network: Network,
        clock: Clock = SECONDS,
        units: UnitSystem = UnitSystem.MODEL,
        format: TableFormat = TableFormat.CSV,
    ) -> None:
        self.units = output_units(network.options, units)
        self._folder, self._network, self._clock, self._format = folder, network, clock, format
        self._writers: dict[str, tuple[WideWriter, Unit]] = {}
        self._described: dict[str, str | dict[str, str]] = {}
        self._closing = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        self._closing.close()
        if failure is None:
            self._write_units()

    def write(
        self,
        name: str,
        times: Ints,
        values: Floats,
        columns: Sequence[str] | None = None,
        unit: Unit | None = None,
    ) -> None:
        """Add (times, columns) values to a wide table.

        `heads`, `pressures`, `demands` and `flows`, with any suffix such as `_lower`, know their
        columns and unit. Other tables must give them.
        """
        if name not in self._writers:
            quantity = name.partition("_")[0]
            if columns is None:
                columns = (self._network.links if quantity == "flows" else self._network.nodes).ids
            unit = unit or self.units[quantity]
            path = self._path(name)
            self._writers[name] = open_wide(path, columns, self._clock), unit
            self._closing.callback(self._writers[name][0].close)
            self._described[path.name] = unit.name
        writer, unit = self._writers[name]
        writer.write(times, np.asarray(values, np.float64) / unit.size)

    def write_records(
        self,
        name: str,
        columns: Mapping[str, Iterable[Any]],
        units: Mapping[str, Unit] | None = None,
    ) -> None:
        """Write a whole table with one row a record. `units` is for its columns of SI values."""
        units = units or {}
        scaled = {key: np.asarray(columns[key], float) / unit.size for key, unit in units.items()}
        table, path = {**columns, **scaled}, self._path(name)
        if self._format == TableFormat.CSV:
            write_csv(path, table)
        else:
            from pyarrow import parquet

            parquet.write_table(pa.table(table), path)
        self._described[path.name] = {key: unit.name for key, unit in units.items()}

    def _path(self, name: str) -> Path:
        return self._folder / f"{name}.{self._format}"

    def _write_units(self) -> None:
        zero = self._clock.zero
        description = {
            "format_version": FORMAT_VERSION,
            "time": "date" if zero else "s",
            "time_zero": zero and zero.isoformat(" "),
            "tables": self._described,
        }
        text = json.dumps(description, indent=2, ensure_ascii=False)
        (self._folder / UNITS_FILE).write_bytes(f"{text}\n".encode())
