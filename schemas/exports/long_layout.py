"""Files with a row for each reading: which columns hold its sensor, its value and its quality."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from hydraulics.arrays import Ints
from hydraulics.errors import InputError, warn_of_input
from schemas.exports import headings
from schemas.exports.contents import TIMES, Column, Content, content_of, is_any_unit
from schemas.exports.layout import ColumnGroup, flag_for, no_times, open_choice
from schemas.exports.roles import Role
from schemas.exports.sensor_names import SensorNames
from schemas.exports.time_columns import first_as_time, is_time_like, time_columns
from schemas.parsing.names import find_columns, keyword
from schemas.parsing.quality import scheme_named
from schemas.parsing.sheet import Piece, Sheet, distinct, trim

_MOST_NAMES = 20_000
"""In one piece. A column with more distinct cells is not searched for sensors' IDs."""
_LABEL_COLUMNS = 100


def sensor_columns(
    sheet: Sheet, columns: Sequence[Column], piece: Piece, names: SensorNames
) -> list[Column]:
    """The column whose cells are sensors' IDs; several, if there are tables side by side."""
    if given := [column for column in columns if column.given == Role.SENSOR]:
        return given
    free = [column for column in columns[:_LABEL_COLUMNS] if not column.given]
    headed = find_columns([column.heading for column in free], headings.LONG)
    called = [free[headed[Role.SENSOR]]] if Role.SENSOR in headed else []
    own = {c.index for c in columns if c.heading and names.find(c.heading) is not None}
    wide = bool(own)
    found = {}
    for column in free:
        sure = column in called and (len(headed) == 2 or not wide)
        if sure or (column.index not in own and _may_hold_ids(column, columns, wide)):
            sensors = sensors_in(piece, column, names)
            listed = np.flatnonzero(sensors >= 0)
            enough = sure or not wide or len(set(sensors[listed].tolist())) > 1
            if (
                len(listed)
                and enough
                and (sure or _are_readings(piece.take(listed[:50]), column, columns))
            ):
                found[column.index] = sensors
    if not found:
        plain = len(headed) == 2 and keyword(called[0].heading).startswith(("sensor", "tag"))
        return called if plain else []
    choices = [columns[index] for index in found]
    choices = [column for column in choices if not column.is_row_number] or choices
    best = min(choices, key=lambda c: (c not in called, c.content != Content.TEXT))
    if repeats := _repeats(best, free):
        return repeats
    others = ((c, found[c.index]) for c in choices if c.content == best.content)
    rivals = [c for c, sensors in others if ((sensors >= 0) & (sensors != found[best.index])).any()]
    if rivals and best not in called:
        raise open_choice(sheet, "the sensors' IDs", Role.SENSOR, [best, *rivals])
    if best.content == Content.NUMBER and best not in called and not _is_transposed(columns):
        flag = flag_for(best, Role.SENSOR)
        cause = f"the numbers in {best} are taken as sensors' IDs; if that is right, add {flag}"
        warn_of_input(sheet.problem(cause, sheet.header_line))
    return [best]


def _repeats(column: Column, columns: Sequence[Column]) -> list[Column]:
    """The columns with this one's heading, if there are others and each has a table between."""
    stem = headings.stem(column.heading)
    same = [other for other in columns if stem and headings.stem(other.heading) == stem]
    return same if same[1:] and all(b.index - a.index > 1 for a, b in pairwise(same)) else []


def sensors_in(piece: Piece, column: Column, names: SensorNames) -> Ints:
    """The sensor that each row names there, or -1."""
    texts, which = distinct(piece.columns[column.index])
    if len(texts) > max(_MOST_NAMES, 10 * len(names.sensor_list.sensors)):
        return np.full(len(piece), -1)
    found = (names.find(trim(text)) for text in texts)
    return np.array([-1 if sensor is None else sensor for sensor in found], np.int64)[which]


def _may_hold_ids(column: Column, columns: Sequence[Column], wide: bool) -> bool:
    """IDs may be numbers, but so is much else."""
    if column.content != Content.NUMBER:
        return column.content == Content.TEXT
    if _is_transposed(columns):
        return content_of(column.heading) not in TIMES
    heading = column.heading
    other = is_time_like(column) or scheme_named(heading) or headings.mentions_value(heading)
    return column.is_whole and not (wide or other or column.is_row_number)


def _is_transposed(columns: Sequence[Column]) -> bool:
    return any(content_of(column.heading) in TIMES for column in columns[:_LABEL_COLUMNS])


def _are_readings(rows: Piece, named: Column, columns: Sequence[Column]) -> bool:
    """Whether rows that name sensors are like the others, rather than headers further down."""
    typed = [c for c in columns[:_LABEL_COLUMNS] if c.content in (*TIMES, Content.NUMBER)]
    typed = [column for column in typed if column.index != named.index]
    return any(content_of(row[c.index]) == c.content for _, row in rows.rows() for c in typed)


def long_groups(
    sheet: Sheet, columns: Sequence[Column], named: Sequence[Column]
) -> list[ColumnGroup]:
    """One for each column of sensors' IDs, with the columns that repeat along with it."""
    if len(named) == 1:
        return [long_group(sheet, columns, named[0])]
    stems = [headings.stem(column.heading) for column in columns]
    first, second = named[0].index, named[1].index
    lead = 0
    while (
        lead < min(first, second - first - 1)
        and stems[first - lead - 1] == stems[second - lead - 1]
    ):
        lead += 1
    starts = [column.index - lead for column in named]
    shared = columns[: starts[0]]
    return [
        long_group(sheet, [*shared, *columns[start:end]], column)
        for column, start, end in zip(named, starts, [*starts[1:], len(columns)], strict=True)
    ]


def long_group(sheet: Sheet, columns: Sequence[Column], named: Column | None) -> ColumnGroup:
    """Without `named`, of a file that holds one sensor."""
    free = [column for column in columns if column != named and column.given != Role.IGNORE]
    values = _values_by_heading(free)
    free = [column for column in free if column not in values]
    times = time_columns(free)
    free = [column for column in free if column not in times.values()]
    qualities = list(filter(_is_quality, free))
    units = [c for c in free if c.given == Role.UNIT] or list(filter(_is_unit, free))
    free = [c for c in free if c not in (*qualities, *units) and not c.given]
    if not times:
        unix = [column for column in free if column.is_unix_time or column.is_spreadsheet_time]
        first = min(column.index for column in (*values, named or columns[-1]))
        if not (times := first_as_time(unix, len(sheet.header)) or first_as_time(free, first)):
            raise no_times(sheet, free)
    values = values or _values_by_content(sheet, [c for c in free if c not in times.values()])
    indices = [column.index for column in values]
    return ColumnGroup(
        times,
        indices,
        names=named.index if named else None,
        qualities={column.index: indices for column in qualities},
        units={indices[0]: units[0].index} if units else {},
    )


def _values_by_heading(columns: Sequence[Column]) -> list[Column]:
    if given := [column for column in columns if column.given == Role.VALUE]:
        return given
    for word in headings.LONG[Role.VALUE].split():
        called = [c for c in columns if keyword(c.heading) == word and not c.given]
        if called := [c for c in called if word != "measurement" or c.content != Content.TEXT]:
            return called if len(called) == 1 else []
    return []


def _values_by_content(sheet: Sheet, columns: Sequence[Column]) -> list[Column]:
    free = [c for c in columns if c.content not in TIMES and not headings.mentions_time(c.heading)]
    called = [column for column in free if headings.mentions_value(column.heading)]
    numeric = [column for column in free if column.content == Content.NUMBER]
    # Readings may rise by one as well, so this takes the heading's word or the first place too.
    first = [c for c in numeric if c.index == 0 or headings.is_row_number(c.heading)]
    uncounted = [c for c in numeric if not (c in first and c.is_row_number)] or numeric
    choices = [column for column in called if column.content == Content.NUMBER] or uncounted
    # A database has a column for each type of value, and fills one of them.
    typed = [column for column in called if column.content != Content.TEXT]
    rows = zip(*(column.cells for column in typed), strict=True)
    if typed and set(choices) <= set(typed) and all(sum(map(_is_filled, row)) <= 1 for row in rows):
        return typed
    choices = choices or called or [column for column in free if column.filled]
    # The same numbers again, as with their units, are no other choice.
    choices = list({tuple(c.numbers or c.cells): c for c in reversed(choices)}.values())[::-1]
    if len(choices) > 1:
        raise open_choice(sheet, "the readings", Role.VALUE, choices)
    if not choices:
        cause = (
            "no column holds the readings; call theirs value, or name it with --columns NAME=value"
        )
        raise InputError(sheet.problem(cause, sheet.header_line))
    return choices


def _is_filled(cell: str) -> bool:
    return content_of(cell) != Content.NOTHING


def _is_quality(column: Column) -> bool:
    if column.given:
        return column.given == Role.QUALITY
    return column.is_quality_by(column.heading) or column.holds_qualities


def _is_unit(column: Column) -> bool:
    if column.given or column.content not in (Content.TEXT, Content.NOTHING):
        return False
    spelled = bool(column.filled) and all(map(is_any_unit, column.filled))
    return headings.is_unit(column.heading) or (spelled and not column.heading)
