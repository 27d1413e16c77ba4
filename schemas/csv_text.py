"""CSV as we write it: UTF-8, commas, decimal points, and text that stays text in a spreadsheet."""

import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hydraulics.arrays import Floats

SIGNIFICANT_DIGITS = 10

_FORMULA = re.compile(r"'*\s*[=+\-@\t\r]|'")
_NEEDS_QUOTES = re.compile(r'[,;"\r\n\t]')


def guard(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def unguard(text: str) -> str:
    """The text that was guarded, by us or by a spreadsheet."""
    return text.removeprefix("'")


def text_cell(text: str) -> str:
    guarded = guard(text)
    return '"' + guarded.replace('"', '""') + '"' if _NEEDS_QUOTES.search(guarded) else guarded


def number_rows(labels: Sequence[str], values: Floats) -> bytes:
    """A line for each label and its row of values, with nothing in place of NaN.

    Formats all the values as one array, so a table of many columns is as quick as a long one.
    """
    rows, columns = values.shape
    cells = pc.fill_null(_number_cells(values.ravel()), "")
    starts = pa.array(np.arange(rows + 1, dtype=np.int32) * columns)
    lines = pc.binary_join(pa.ListArray.from_arrays(starts, cells), ",").to_pylist()
    comma = "," if columns else ""
    return "".join(f"{t}{comma}{line}\n" for t, line in zip(labels, lines, strict=True)).encode()


def format_csv(columns: Mapping[str, Iterable[Any]]) -> str:
    """A table of text, numbers, truth values and dates, given by column."""
    cells = [[text_cell(name), *_cells(column)] for name, column in columns.items()]
    return "".join(",".join(row) + "\n" for row in zip(*cells, strict=True))


def write_csv(path: Path, columns: Mapping[str, Iterable[Any]]) -> None:
    path.write_bytes(format_csv(columns).encode())


def _cells(column: Iterable[Any]) -> list[str]:
    values = column.to_pylist() if isinstance(column, pa.Array) else column
    return [_cell(value) for value in values]


def _cell(value: object) -> str:
    match value:
        case None:
            return ""
        case str():
            return text_cell(value)
        case bool() | np.bool_():
            return "true" if value else "false"
        case float() | np.floating():
            return "" if np.isnan(value) else f"{value + 0.0:.{SIGNIFICANT_DIGITS}g}"
        case datetime():
            return value.isoformat(" ")
        case int() | np.integer():
            return str(value)
    return text_cell(str(value))


def _number_cells(values: Floats) -> pa.Array:
    # Arrow prints the shortest digits that read back the same, so rounding first shortens them.
    # That holds while the scale is an exact double, which is up to 1e22.
    with np.errstate(all="ignore"):
        decimals = SIGNIFICANT_DIGITS - 1 - np.floor(np.log10(np.abs(values)))
        scale = 10.0 ** np.clip(decimals, 0, 22)
        rounded = np.rint(values * scale) / scale + 0.0
    return pc.cast(pa.array(rounded, mask=np.isnan(values)), pa.string())
