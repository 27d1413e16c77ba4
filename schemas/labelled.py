"""Tables labelled by ID and time: what the library returns, and how it takes a DataFrame."""

import io
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from hydraulics.arrays import Floats
from hydraulics.memory_file import MemoryFile
from hydraulics.network.spelling import did_you_mean
from schemas.clock import Clock
from schemas.csv_text import unguard
from schemas.extras import require

INDEXES = ("time", "scenario")
ID_COLUMNS = (
    *("id", "node", "pipe", "link", "valve", "element", "sensor", "gauge", "group", "district"),
    *("runners_up", "worst_node", "unit", "from", "to"),
)
"""In a table of records these are text, even where every ID in them looks like a number."""
_TIME_COLUMNS = ("time", "onset", "start", "peak", "end")
_TIME_HEADINGS = ("time", "timestamp", "seconds", "t", "date", "datetime")
_SHOWN = 6


class Table:
    """One table of results, labelled by ID and time.

    Most tables have a row for each time and a column for each node, link or sensor. The others,
    such as `alarms`, have a row for each record. `table["J12"]` is one column as an array.
    A table can be given to any function that takes a DataFrame.

    Attributes:
        units: The unit of each column that has one.
        index_name: What labels the rows: `"time"`, `"scenario"`, `"pipe"`, or None for records.
    """

    def __init__(self, cells: pa.Table, units: str | Mapping[str, str] = "") -> None:
        self._cells = cells
        first, *rest = cells.schema
        numbers = all(pa.types.is_floating(f.type) or pa.types.is_integer(f.type) for f in rest)
        self.index_name: str | None = first.name if first.name in INDEXES and numbers else None
        self.units = dict.fromkeys(self.columns, units) if isinstance(units, str) else dict(units)

    @property
    def columns(self) -> list[str]:
        """The IDs, or the names of a record's fields."""
        return list(self._cells.column_names[bool(self.index_name) :])

    @property
    def index(self) -> list[Any]:
        """The label of each row: a date, seconds from time zero, or else the row's number."""
        return list(self._cells[0].to_pylist() if self.index_name else range(len(self)))

    @property
    def values(self) -> NDArray[Any]:
        """A (rows, columns) array, with NaN where there is no value."""
        columns = self._cells.columns[bool(self.index_name) :]
        values = np.array([column.to_numpy() for column in columns])
        return values.reshape(len(columns), len(self)).T

    @property
    def unit(self) -> str | None:
        """The unit that all the columns share, if they do."""
        units = {self.units.get(column) for column in self.columns}
        return units.pop() or None if len(units) == 1 else None

    def at(self, time: datetime | timedelta | str | int) -> dict[str, Any]:
        """The row nearest to a time, by column.

        Args:
            time: A date, or seconds where the times are seconds, or a scenario's number.
        """
        row, columns = self._row(time), self._cells.columns[bool(self.index_name) :]
        cells = (column.slice(row, 1).to_numpy().tolist()[0] for column in columns)
        return dict(zip(self.columns, cells, strict=True))

    def to_pandas(self) -> Any:
        """The table as a DataFrame, indexed by time. Its `attrs["units"]` has the units.

        This needs `pip install 'cotree[pandas]'`.
        """
        pandas = require("pandas", "pandas")
        if self.index_name:
            index = pandas.Index(self._cells[0].to_pandas(), name=self.index_name)
            frame = pandas.DataFrame(self.values, index, self.columns)
        else:
            frame = self._cells.to_pandas()
        frame.attrs["units"] = self.units
        return frame

    def to_arrow(self) -> pa.Table:
        """The table for pyarrow, Polars or DuckDB, with any times as its first column."""
        return self._cells

    def __len__(self) -> int:
        return int(self._cells.num_rows)

    def __iter__(self) -> Iterator[str]:
        return iter(self.columns)

    def __contains__(self, column: object) -> bool:
        return column in self.columns

    def __getitem__(self, column: str) -> NDArray[Any]:
        names = self._cells.column_names
        if (column := str(column)) not in names:
            raise KeyError(f"there is no column {column}{did_you_mean(column, names)}")
        # The last of that name, since a node may be called `time`.
        return np.asarray(self._cells[len(names) - 1 - names[::-1].index(column)].to_numpy())

    def __repr__(self) -> str:
        cells = self._cells.slice(0, _SHOWN)
        shown = [
            [name, *(f"{v:.6g}" if isinstance(v, float) else str(v) for v in column.to_pylist())]
            for name, column in zip(cells.column_names[: _SHOWN + 1], cells.columns, strict=False)
        ]
        padded = [[cell.rjust(max(map(len, column))) for cell in column] for column in shown]
        size = f"{len(self):,} by {len(self.columns):,}"
        unit = f", in {self.unit}" if self.unit else ""
        return "\n".join([*map("  ".join, zip(*padded, strict=True)), f"[{size}{unit}]"])

    def _row(self, time: datetime | timedelta | str | int) -> int:
        if not (labels := self.index):
            raise KeyError("the table has no rows")
        first, last = labels[0], labels[-1]
        wanted: Any = time.total_seconds() if isinstance(time, timedelta) else time
        if isinstance(first, datetime):
            wanted = datetime.fromisoformat(wanted) if isinstance(wanted, str) else wanted
        if isinstance(wanted, str) or isinstance(wanted, datetime) != isinstance(first, datetime):
            raise KeyError(f"{time!r} is not a label like those of the rows, {first} to {last}")
        if isinstance(wanted, datetime):
            wanted = wanted.replace(tzinfo=first.tzinfo and (wanted.tzinfo or first.tzinfo))
        if not first <= wanted <= last:
            raise KeyError(f"{time} is outside the rows, which are from {first} to {last}")
        return min(range(len(labels)), key=lambda row: abs(labels[row] - wanted))


def wide_table(
    index: Any, ids: Sequence[str], values: Floats, units: str | Mapping[str, str], by: str = "time"
) -> Table:
    """(rows, ids) values, with each row's time or scenario in `index`."""
    return Table(pa.table([index, *values.T], [by, *ids]), units)


def record_table(columns: Mapping[str, Any], units: Mapping[str, str] | str = "") -> Table:
    return Table(pa.table(dict(columns)), units or {})


def read_table(file: Path, units: str | Mapping[str, str], clock: Clock) -> Table:
    """A table that cotree wrote. It is wide if it has one unit for all its columns."""
    data, wide = pa.BufferReader(file.read_bytes()), isinstance(units, str)
    if file.suffix == ".parquet":
        from pyarrow import parquet

        cells = parquet.ParquetFile(data).read()
    else:
        cells = _read_csv(data, wide)
    names = cells.column_names
    if wide or file.suffix != ".parquet":
        names = list(map(unguard, names))
    columns = [
        _times(column, clock) if (not k if wide else name in _TIME_COLUMNS) else column
        for k, (name, column) in enumerate(zip(names, cells.columns, strict=True))
    ]
    # A column with nothing in it has no type of its own.
    typed = [
        column.cast(pa.string() if not wide and name in ID_COLUMNS else pa.float64())
        if pa.types.is_null(column.type) or (wide and k) or (not wide and name in units)
        else column
        for k, (name, column) in enumerate(zip(names, columns, strict=True))
    ]
    return Table(pa.table(typed, names), units)


def read_text_table(text: str) -> Table:
    """A CSV file that cotree wrote, such as a sensor list, with IDs as text."""
    return Table(_read_csv(pa.BufferReader(text.encode()), wide=False), {})


def _read_csv(data: pa.BufferReader, wide: bool) -> pa.Table:
    import pyarrow.compute as pc
    from pyarrow import csv

    text = dict.fromkeys(() if wide else ID_COLUMNS, pa.string())
    cells = csv.read_csv(
        data,
        csv.ReadOptions(block_size=min(data.size() + 1, 2**30)),
        csv.ParseOptions(newlines_in_values=True),
        csv.ConvertOptions(column_types=text, null_values=[""]),
    )
    plain = [
        pc.replace_substring_regex(column, "^'", "") if column.type == pa.string() else column
        for column in cells.columns
    ]
    return pa.table(plain, cells.column_names)


def _times(column: pa.ChunkedArray, clock: Clock) -> pa.ChunkedArray:
    """Seconds, or timestamps in the clock's zone, however they were written."""
    kind = clock.column(np.empty(0, np.int64)).type
    if column.type == pa.string():
        labels = column.to_pylist()
        parse: Any = datetime.fromisoformat if clock.zero else int
        return pa.array([parse(label) if label else None for label in labels], kind)
    return column.cast(kind)


def table_file(table: Any, name: str, index: str | None = None) -> MemoryFile:
    """A DataFrame or the like, as a Parquet file for the readers that take a path.

    index: the column that a pandas index stands for, if it has no name and is no mere count.
    """
    from pyarrow import parquet

    if isinstance(table, Table):
        cells = table.to_arrow()
    elif hasattr(table, "iloc"):
        cells = _from_pandas(table.to_frame() if table.ndim == 1 else table, index)
    elif isinstance(table, Mapping):
        cells = pa.table(list(map(_column, table.values())), list(map(str, table)))
    elif hasattr(table, "__arrow_c_stream__"):
        cells = pa.table(table)
    else:
        raise TypeError(f"{name} must be a path or a DataFrame, not {type(table).__name__}")
    parquet.write_table(cells, buffer := io.BytesIO(), compression="none")
    return MemoryFile.of(name, buffer.getvalue())


def _from_pandas(frame: Any, index: str | None) -> pa.Table:
    labels, names = frame.index, [str(name) for name in frame.columns]
    columns = [frame.iloc[:, k] for k in range(len(names))]
    if any(labels.names):
        levels = [name for name in labels.names if name and str(name) not in names]
        names = [*map(str, levels), *names]
        columns = [*map(labels.get_level_values, levels), *columns]
    elif index and index not in names and _is_label(frame, index):
        names, columns = [index, *names], [labels, *columns]
    return pa.table(list(map(_column, columns)), names)


def _is_label(frame: Any, index: str) -> bool:
    """Whether an index with no name says something. One of numbers may be seconds, as WNTR's is."""
    if frame.index.dtype.kind not in "iuf":
        return True
    counts = len(frame) > 1 and list(frame.index) == list(range(len(frame)))
    timed = any(str(name).lower() in _TIME_HEADINGS for name in frame.columns)
    numbers = all(kind.kind in "iufb" for kind in frame.dtypes)
    return index == "time" and numbers and not timed and not counts


def _column(values: Any) -> pa.Array:
    try:
        return pa.array(values, from_pandas=True)
    except (pa.ArrowInvalid, pa.ArrowTypeError):  # Of mixed kinds, as 0.1 and "1%" are.
        return pa.array(
            [None if v is None or str(v) in ("nan", "<NA>") else str(v) for v in values]
        )
