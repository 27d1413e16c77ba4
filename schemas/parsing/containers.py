"""Opening a table by what its first bytes show it to be, whatever its name."""

import gzip
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from functools import partial
from io import BufferedIOBase, BufferedReader
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from hydraulics.errors import InputError, Problem
from hydraulics.network.spelling import did_you_mean
from schemas.parsing.delimited import read_delimited
from schemas.parsing.sheet import (
    HEADER_SEARCH,
    SAMPLE_ROWS,
    HeaderScore,
    Piece,
    Row,
    Sheet,
    cell_text,
    empty_file,
    piece_of,
    rank_header,
    sample_of,
    trim,
)

PIECE_BYTES = 1 << 22
PIECE_CELLS = 1 << 20

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


@contextmanager
def open_sheets(
    path: Path, score: HeaderScore, encoding: str | None = None
) -> Iterator[list[Sheet]]:
    """The tables in a file: one, or a workbook's several. `score` picks out their headers."""
    name = str(path)
    with _open(path) as file:
        start = file.peek(4)
        if start.startswith(b"PAR1"):
            yield [_parquet(file, name)]
        elif start.startswith(_WORKBOOKS):
            yield _workbook(file, name, score)
        else:
            stream = gzip.GzipFile(fileobj=file) if start.startswith(b"\x1f\x8b") else file
            yield [read_delimited(_blocks(stream, name), name, score, encoding)]


def _open(path: Path) -> BufferedReader:
    try:
        return path.open("rb")
    except FileNotFoundError:
        others = (other.name for other in path.parent.glob("*"))
        cause = f"there is no such file{did_you_mean(path.name, others)}"
    except IsADirectoryError:
        cause = "this is a folder; name a file in it"
    except OSError as error:
        cause = f"the file cannot be opened ({error.strerror})"
    raise InputError(Problem(cause, str(path)))


@contextmanager
def _intact(name: str, kind: str, *faults: type[Exception]) -> Iterator[None]:
    try:
        yield
    except faults as fault:
        detail = str(fault).strip().partition("\n")[0]
        cause = f"this {kind} is damaged or cut short ({detail}); export it again"
        raise InputError(Problem(cause, name)) from None


def _blocks(stream: BufferedIOBase, name: str) -> Iterator[bytes]:
    with _intact(name, "gzip file", EOFError, gzip.BadGzipFile, zlib.error):
        yield from iter(partial(stream.read, PIECE_BYTES), b"")


def _parquet(file: BufferedReader, name: str) -> Sheet:
    from pyarrow import parquet

    intact = partial(_intact, name, "Parquet file", pa.ArrowException, OSError, ValueError)

    def pieces(rows: int) -> Iterator[Piece]:
        first = 1
        with intact():
            for batch in source.iter_batches(rows, use_threads=False):
                batch.validate(full=True)
                yield Piece(np.arange(first, first + len(batch)), list(map(_plain, batch.columns)))
                first += len(batch)

    with intact():
        source = parquet.ParquetFile(file)
        header = list(map(trim, source.schema_arrow.names))
    return Sheet(name, header, None, [], pieces(SAMPLE_ROWS + PIECE_CELLS // (len(header) + 1)))


def _plain(column: pa.Array) -> pa.Array:
    """A column as numbers, timestamps or text."""
    kind = column.type
    if pa.types.is_dictionary(kind):
        return _plain(column.dictionary_decode())
    if pa.types.is_duration(kind):
        return column.cast(pa.duration("s"), safe=False).cast(pa.int64())
    if pa.types.is_nested(kind):
        return pa.nulls(len(column), pa.string())
    typed = pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_timestamp(kind)
    return column if typed else column.cast(pa.string())


def _workbook(file: BufferedReader, name: str, score: HeaderScore) -> list[Sheet]:
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

    try:
        book = CalamineWorkbook.from_filelike(file)
        titles = [tab.name for tab in book.sheets_metadata if tab.typ == SheetTypeEnum.WorkSheet]
        tabs = {t: book.get_sheet_by_name(t).to_python(skip_empty_area=False) for t in titles}
    except (CalamineError, OSError, ValueError, OverflowError) as fault:
        cause = (
            f"this is not a workbook that can be read ({fault}); "
            "unpack it if it is an archive, or save it again as xlsx or CSV"
        )
        raise InputError(Problem(cause, name)) from None
    tabs = {title: cells for title, cells in tabs.items() if cells}
    if not tabs:
        raise empty_file(name)
    return [
        _tab(cells, f"{name}[{title}]" if len(tabs) > 1 else name, title, score)
        for title, cells in tabs.items()
    ]


def _tab(cells: list[list[Any]], name: str, title: str, score: HeaderScore) -> Sheet:
    def rows(start: int, count: int) -> list[Row]:
        some = enumerate(cells[start : start + count], start + 1)
        return [(line, list(map(_workbook_text, row))) for line, row in some]

    top = rows(0, HEADER_SEARCH)
    line, header = top[rank_header(top, score)[1]]
    step = 1 + PIECE_CELLS // (4 * len(header) + 1)
    pieces = (piece_of(rows(start, step), len(header)) for start in range(line, len(cells), step))
    return Sheet(name, list(map(trim, header)), line, sample_of(top[line:]), pieces, tab=title)


def _workbook_text(value: object) -> str:
    return cell_text(value.total_seconds() if isinstance(value, timedelta) else value)
