"""Writers of one wide table, a piece at a time: `time`, then a column for each ID."""

import gzip
from collections.abc import Sequence
from pathlib import Path
from typing import Protocol

import numpy as np
import pyarrow as pa

from hydraulics.arrays import Floats, Ints
from schemas.clock import Clock
from schemas.csv_text import number_rows, text_cell

CSV_CELLS = 1 << 18
"""Formatted at once."""
ROW_GROUP_CELLS = 1 << 22
"""Held back for one Parquet row group, each of which costs time and memory for every column."""


class WideWriter(Protocol):
    def write(self, times: Ints, values: Floats) -> None: ...

    def close(self) -> None: ...


def open_wide(path: Path, ids: Sequence[str], clock: Clock) -> WideWriter:
    """Parquet, gzipped CSV or CSV, as the name ends."""
    writer = _ParquetWriter if path.suffix.lower() == ".parquet" else _CsvWriter
    return writer(path, ids, clock)


class _CsvWriter:
    def __init__(self, path: Path, ids: Sequence[str], clock: Clock) -> None:
        zipped = path.suffix.lower() == ".gz"
        self._file = gzip.GzipFile(path, "wb", 3, mtime=0) if zipped else path.open("wb")
        self._clock, self._width = clock, len(ids)
        header = ["time", *(_apart_from_time(text_cell(name)) for name in ids)]
        self._file.write(f"{','.join(header)}\n".encode())

    def write(self, times: Ints, values: Floats) -> None:
        values = values.reshape(len(times), self._width)
        step = CSV_CELLS // (self._width + 1) + 1
        for start in range(0, len(times), step):
            rows = slice(start, start + step)
            self._file.write(number_rows(self._clock.labels(times[rows]), values[rows]))

    def close(self) -> None:
        self._file.close()


class _ParquetWriter:
    def __init__(self, path: Path, ids: Sequence[str], clock: Clock) -> None:
        from pyarrow import parquet

        self._clock, self._width = clock, len(ids)
        self._times: list[Ints] = []
        self._values: list[Floats] = []
        self._held = 0
        time = ("time", clock.column(np.empty(0, np.int64)).type)
        self._schema = pa.schema([time, *((_apart_from_time(name), pa.float64()) for name in ids)])
        self._file = parquet.ParquetWriter(
            path, self._schema, use_dictionary=False, write_statistics=["time"]
        )

    def write(self, times: Ints, values: Floats) -> None:
        self._times.append(np.array(times))
        self._values.append(values.reshape(len(times), self._width))
        self._held += values.size
        if self._held >= ROW_GROUP_CELLS:
            self._flush()

    def close(self) -> None:
        with self._file:
            self._flush()

    def _flush(self) -> None:
        if not self._times:
            return
        times, values = np.concatenate(self._times), np.concatenate(self._values).T.ravel()
        self._times, self._values, self._held = [], [], 0
        cells, rows = pa.array(values, mask=np.isnan(values)), len(times)
        columns = [cells.slice(column * rows, rows) for column in range(self._width)]
        self._file.write(pa.table([self._clock.column(times), *columns], schema=self._schema))


def _apart_from_time(name: str) -> str:
    return "'time" if name == "time" else name
