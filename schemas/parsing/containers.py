"""Opening a table by what its first bytes show it to be, whatever its name."""

import gzip
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from io import BufferedIOBase, BufferedReader
from pathlib import Path

import numpy as np
import pyarrow as pa

from hydraulics.errors import InputError, Problem
from hydraulics.network.spelling import did_you_mean
from schemas.parsing.delimited import read_delimited
from schemas.parsing.limits import PIECE_CELLS, require_modest_packing
from schemas.parsing.sheet import SAMPLE_ROWS, HeaderScore, Piece, Sheet, trim
from schemas.parsing.workbook import read_workbook

PIECE_BYTES = 1 << 22

_PARQUET, _GZIP = b"PAR1", b"\x1f\x8b"
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


@contextmanager
def open_sheets(
    path: Path, score: HeaderScore, encoding: str | None = None
) -> Iterator[list[Sheet]]:
    """The tables in a file: one, or a workbook's several. `score` picks out their headers."""
    name = str(path)
    with _open(path) as file, _fitting_in_memory(name):
        start = file.peek(4)
        if start.startswith(_PARQUET):
            yield [_parquet(file, name)]
        elif start.startswith(_WORKBOOKS):
            yield read_workbook(file, name, score)
        else:
            blocks = _unpacked(file, name) if start.startswith(_GZIP) else _blocks(file)
            yield [read_delimited(blocks, name, score, encoding)]


def is_text(start: bytes) -> bool:
    """Whether a file that begins so is read as lines of text."""
    return not start.startswith((_PARQUET, _GZIP, *_WORKBOOKS))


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


@contextmanager
def _fitting_in_memory(name: str) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        cause = "this file holds more than fits in memory; export a shorter period or fewer sensors"
        raise InputError(Problem(cause, name)) from None


def _blocks(stream: BufferedIOBase) -> Iterator[bytes]:
    return iter(partial(stream.read, PIECE_BYTES), b"")


def _unpacked(file: BufferedReader, name: str) -> Iterator[bytes]:
    with _intact(name, "gzip file", EOFError, gzip.BadGzipFile, zlib.error):
        stream = gzip.GzipFile(fileobj=file)
        for block in _blocks(stream):
            if file.seekable():
                require_modest_packing(file.tell(), stream.tell(), name)
            yield block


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
