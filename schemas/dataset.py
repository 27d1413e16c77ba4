"""The dataset: manifest.json, sensors.csv and data/part-NNNNNN.parquet.

File n holds the scenarios from n x `rows_per_file` on. A name thus stands for a fixed range, so
no replay or race can repeat a row, and what is missing can be read off the folder.
"""

import itertools
import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from hydraulics.errors import InputError, Problem
from schemas.columns import dataset_columns, row_bytes
from schemas.events import Batch
from schemas.folder import STAGING, Folder
from schemas.manifest import MANIFEST, claim
from schemas.output import REPORT_FILE
from schemas.run import Run

FILE_BYTES = 32 * 2**20
FILE_ROWS = 2**16
"""A file stays under both: until it is whole it is held in memory, and lost to a kill."""

_PART = re.compile(r"part-(\d{6,})\.parquet")


class Dataset:
    """Where a run's rows go. `location` is a folder, or a URI that pyarrow knows (s3://...)."""

    def __init__(self, location: str | Path, run: Run) -> None:
        self.folder = Folder(location)
        self.location = self.folder.location
        self.run = run
        self.columns = dataset_columns(run)
        self.row_bytes = row_bytes(self.columns)
        self.rows_per_file = rows_per_file(run)

    @classmethod
    def open(cls, location: str | Path) -> Self:
        """A dataset that was written earlier."""
        folder = Folder(location)
        if not folder.is_file(MANIFEST):
            raise InputError(Problem(f"is not a dataset: it has no {MANIFEST}", folder.location))
        return cls(location, Run.from_json(folder.read(MANIFEST), folder.path(MANIFEST)))

    def prepare(self, overwrite: bool = False) -> None:
        """Write the manifest, or check that the folder holds this run and can be added to."""
        layout = {"rows_per_file": self.rows_per_file}
        if not overwrite and not self.folder.is_file(""):
            self._check_count()
        claim(self.folder, self.run, layout, self._clear if overwrite else None)

    def finish(self) -> None:
        self.folder.remove_all(STAGING)

    def span(self, file: int) -> range:
        """The scenarios that a file has when it is whole."""
        start, stop = file * self.rows_per_file, (file + 1) * self.rows_per_file
        return range(start, min(stop, self.run.total or stop))

    def rows_in(self, file: int) -> int:
        """0 if the file is not there, or is damaged and so has to be made again."""
        try:
            with self.folder.open(_name(file)) as source:
                return int(pq.read_metadata(source).num_rows)
        except (FileNotFoundError, pa.ArrowInvalid):
            return 0

    def is_whole(self, file: int) -> bool:
        return self.rows_in(file) >= len(self.span(file))

    def rows(self) -> int:
        """In whole files, which a resumed run will not make again."""
        return sum(len(self.span(file)) for file in self.files() if self.is_whole(file))

    def flagged(self) -> tuple[int, int]:
        """How many of the rows written did not converge, and how many have a negative pressure."""
        failed = negative = 0
        for file in self.files():
            with self.folder.open(_name(file)) as source:
                flags = pq.ParquetFile(source).read(["converged", "negative_pressure"], False)
            failed += sum(chunk.false_count for chunk in flags[0].chunks)
            negative += sum(chunk.true_count for chunk in flags[1].chunks)
        return failed, negative

    def read(self, *columns: str, files: Sequence[int] = ()) -> dict[str, NDArray[Any]]:
        """The named columns, or all, in scenario order. Lists become (rows, length) arrays."""
        tables = []
        for file in files or self.files():
            with self.folder.open(_name(file)) as source:
                tables.append(pq.ParquetFile(source).read(list(columns) or None))
        if not tables:
            raise InputError(Problem("holds no scenarios yet", self.location))
        table = pa.concat_tables(tables)
        if lacking := [name for name in columns if name not in table.column_names]:
            raise InputError(Problem(f"has no column {lacking[0]}", self.location))
        return {name: _values(table[name].combine_chunks()) for name in table.column_names}

    def missing(self) -> Iterator[int]:
        """The files still to be written, in order; without end if the run has none."""
        present = set(self.files())
        for file in itertools.takewhile(self.span, itertools.count()):
            if file not in present or not self.is_whole(file):
                yield file

    def write(self, file: int, batches: Sequence[Batch]) -> None:
        """Write the batches, which follow one another from the start of the file's span."""
        table = pa.Table.from_batches([self._records(batch) for batch in batches])
        scalars = [name for name, column in self.columns.items() if column.width is None]
        with self.folder.create(_name(file)) as stream:
            # Noisy floats neither repeat nor compress, and trying would take most of the time.
            pq.write_table(
                table,
                stream,
                use_dictionary=["time", "leak_pipe", "faults.list.element"],
                write_statistics=scalars,
                compression="none",
                write_batch_size=2**14,
            )

    def files(self) -> list[int]:
        matches = map(_PART.fullmatch, self.folder.names("data"))
        return sorted(int(match[1]) for match in matches if match)

    def _clear(self) -> None:
        for file in self.files():
            self.folder.remove(_name(file))
        self.folder.remove(REPORT_FILE)

    def _check_count(self) -> None:
        if (count := self.run.settings.count) and (files := self.files()):
            made = files[-1] * self.rows_per_file + self.rows_in(files[-1])
            if made > count:
                cause = f"holds more than {count:,} scenarios already"
                remedy = "raise --count, choose another folder, or give --overwrite"
                raise InputError(Problem(f"{cause}; {remedy}", self.location))

    def _records(self, batch: Batch) -> pa.RecordBatch:
        arrays = {"scenario": _array(np.arange(batch.start, batch.stop))}
        arrays |= {name: _array(batch.columns[name]) for name in self.columns}
        arrays["leak_pipe"] = _texts(self._link_ids, batch.columns["leak_pipe"])
        return pa.RecordBatch.from_arrays(list(arrays.values()), list(arrays))

    @cached_property
    def _link_ids(self) -> NDArray[np.object_]:
        return np.array([name.encode() for name in self.run.network.links.ids] + [b""], object)


def rows_per_file(run: Run) -> int:
    fitting = max(min(FILE_BYTES // row_bytes(dataset_columns(run)), FILE_ROWS), 8)
    return 1 << (fitting.bit_length() - 1)


def _name(file: int) -> str:
    return f"data/part-{file:06}.parquet"


def _values(column: pa.Array) -> NDArray[Any]:
    if pa.types.is_list(column.type):
        return np.asarray(column.flatten()).reshape(len(column), -1)
    if pa.types.is_floating(column.type) and not column.null_count:
        return np.from_dlpack(column)  # which does not import pandas
    return np.asarray(column)


# Arrays are built from buffers since `pyarrow.array` imports pandas, which takes half a second.


def _array(values: NDArray[Any]) -> pa.Array:
    """A column of numbers, or of lists where `values` has two axes."""
    flat = np.ascontiguousarray(values).ravel()
    data = _bits(flat) if flat.dtype == bool else pa.py_buffer(flat)
    items = pa.Array.from_buffers(pa.from_numpy_dtype(flat.dtype), len(flat), [None, data])
    if values.ndim == 1:
        return items
    offsets = pa.py_buffer(np.arange(len(values) + 1, dtype=np.int32) * values.shape[1])
    kind = pa.list_(pa.field("element", items.type, nullable=False))
    return pa.Array.from_buffers(kind, len(values), [None, offsets], children=[items])


def _texts(choices: NDArray[np.object_], chosen: NDArray[Any]) -> pa.Array:
    """`choices[chosen]`, with a null for -1."""
    texts = choices[chosen].tolist()
    offsets = np.zeros(len(texts) + 1, np.int32)
    np.cumsum(np.fromiter(map(len, texts), np.int32, len(texts)), out=offsets[1:])
    buffers = [_bits(chosen >= 0), pa.py_buffer(offsets), pa.py_buffer(b"".join(texts))]
    return pa.Array.from_buffers(pa.string(), len(texts), buffers)


def _bits(values: NDArray[np.bool_]) -> pa.Buffer:
    return pa.py_buffer(np.packbits(values, bitorder="little"))
