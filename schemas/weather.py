"""The weather file: a date or a time, and a column of numbers for each thing that is measured."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from hydraulics.demand.forecasting.calendar import Calendar
from hydraulics.demand.forecasting.history import binned_means
from hydraulics.errors import InputError
from hydraulics.memory_file import as_path
from schemas.choices import AS_FOUND, Conventions
from schemas.clock import Clock
from schemas.parsing.containers import open_sheets
from schemas.parsing.dates import parse_dates
from schemas.parsing.names import find_columns, listing
from schemas.parsing.numbers import Numbers
from schemas.parsing.records import Form
from schemas.public_holidays import first_day

MOST_VARIABLES = 8
"""More would find effects in the noise of the few months that they are learnt from."""
MOST_OF_A_DAY = 0.75
"""Of the usual number of values: with fewer, a day's mean would be that of its night, say."""
NO_DATA = (99.9, 999.9, 9999.0, 9999.9, 99999.0)
"""What weather stations write, with either sign, for a value that they lack."""

_FORM = Form("weather file", {"time": "date datetime timestamp time day"}, required=("time",))


def with_weather(
    calendar: Calendar, path: Path, clock: Clock, conventions: Conventions = AS_FOUND
) -> Calendar:
    """The calendar with the file's daily means. Columns that hold no numbers are passed over."""
    with open_sheets(as_path(path), _FORM.score, conventions.encoding) as sheets:
        sheet = max(sheets, key=lambda sheet: _FORM.score([sheet.header]))
        rows = [row for row in sheet.rows() if row[1] != list(sheet.header)]
    if clock.zero is None:
        raise InputError(sheet.problem("weather needs readings with dates; give them --start"))
    if not rows:
        raise InputError(sheet.problem("this weather file has no rows under its header"))
    lines, cells = zip(*rows, strict=True)
    columns = [list(column) for column in zip(*cells, strict=True)]
    texts = columns.pop(find_columns(sheet.header, _FORM.spellings).get("time", 0))
    days, zone = [], clock.zero.tzinfo
    for line, text, at in zip(
        lines, texts, parse_dates(texts, lines, conventions, sheet), strict=True
    ):
        if at is None:
            raise InputError(sheet.problem(f"'{text[:40]}' is not a date, as 2024-07-31 is", line))
        local = at.astimezone(zone) if at.tzinfo and zone else at
        days.append((local.date() - first_day(clock)).days)

    numbers = Numbers(sheet, conventions.decimal)
    numbers.learn_mark(pa.array([cell for column in columns for cell in column], pa.string()))
    values = np.reshape(
        [
            numbers.parse_one(*each)
            for column in columns
            for each in zip(column, lines, strict=True)
        ],
        (len(columns), len(lines)),
    )
    read = np.isfinite(values) & ~np.isin(np.abs(values), NO_DATA)
    values = np.where(read, values, np.nan)[read.any(axis=1)]
    if not 0 < len(values) <= MOST_VARIABLES:
        cause = (
            f"give 1 to {MOST_VARIABLES} columns of numbers beside the date, such as temperature "
            f"and rain; this has {len(values)} among {listing(sheet.header, 8)[:200]}"
        )
        raise InputError(sheet.problem(cause, sheet.header_line))
    known, bins = np.unique(days, return_inverse=True)
    counts = np.array([np.bincount(bins, row == row) for row in values])
    usual = np.nanmedian(np.where(counts, counts, np.nan), axis=1, keepdims=True)
    means = np.where(
        counts >= MOST_OF_A_DAY * usual, binned_means(values, bins, len(known)), np.nan
    )
    return replace(calendar, weather_days=known, weather=means.T)
