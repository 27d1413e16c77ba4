"""A table in a user's file, whatever kind of file that is."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np
import pyarrow as pa

from hydraulics.arrays import Ints
from hydraulics.errors import InputError, Problem

HEADER_SEARCH = 200
"""The header is looked for in this many rows from the top."""
SAMPLE_ROWS = 5

Row = tuple[int, list[str]]
"""A line number, and the cells there."""
HeaderScore = Callable[[Sequence[str]], float]
"""How much a row looks like the header that is wanted; 0 for not at all."""


@dataclass(frozen=True, eq=False)
class Piece:
    """Some rows of a sheet. Cells are text, unless the file has types of its own."""

    lines: Ints
    columns: Sequence[pa.Array]


@dataclass(frozen=True, eq=False)
class Sheet:
    name: str
    """Of the file, and of the tab if there are several, for messages."""
    header: Sequence[str]
    header_line: int | None
    sample: Sequence[Sequence[str]]
    """The first few rows under the header."""
    pieces: Iterator[Piece]
    """Everything under the header. Can be gone through once."""
    delimiter: str = ""
    tab: str = ""

    def problem(self, cause: str, line: int | None = None, *ids: str) -> Problem:
        return Problem(cause, self.name, None if line is None else int(line), ids)

    def rows(self) -> Iterator[Row]:
        """The rows that are not blank, as trimmed text: for small tables."""
        for piece in self.pieces:
            columns = [column.to_pylist() for column in piece.columns]
            for line, *cells in zip(piece.lines.tolist(), *columns, strict=True):
                if any(texts := [trim(cell_text(cell)) for cell in cells]):
                    yield line, texts


def trim(text: str) -> str:
    """Without the spaces around it, visible or not."""
    return text.strip().strip("\ufeff\u200b\u200e\u200f\x00\x1a").strip()


def cell_text(value: object) -> str:
    """A typed cell as text. A spreadsheet holds the ID 10 as the number 10.0."""
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return "" if value is None else str(value)


def rank_header(rows: Sequence[Row], score: HeaderScore) -> tuple[tuple[float, int], int]:
    """The merit and position of the best header: the highest score, else the most cells."""
    merits = []
    for _, cells in rows:
        filled = [trim(cell) for cell in cells]
        points = score(filled)
        merits.append((points, 0 if points else sum(map(bool, filled))))
    best = max(merits)
    return best, merits.index(best)


def sample_of(rows: Sequence[Row]) -> list[list[str]]:
    trimmed = ([trim(cell) for cell in cells] for _, cells in rows)
    return [cells for cells in trimmed if any(cells)][:SAMPLE_ROWS]


def piece_of(rows: Sequence[Row], width: int) -> Piece:
    """Rows of any length as `width` columns."""
    columns = list(zip_longest(*(cells[:width] for _, cells in rows), fillvalue=""))
    columns += [("",) * len(rows)] * (width - len(columns))
    lines = np.array([line for line, _ in rows], np.int64)
    return Piece(lines, [pa.array(column, pa.string()) for column in columns])


def empty_file(name: str) -> InputError:
    return InputError(Problem("the file is empty", name))
