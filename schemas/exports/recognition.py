"""Telling what shape a sheet has, from its header and its first rows."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from hydraulics.errors import warn_of_input
from schemas.exports import headings
from schemas.exports.contents import Column, Content, content_of, sample_columns
from schemas.exports.header import is_over_values
from schemas.exports.layout import ColumnGroup, Shape, SheetLayout
from schemas.exports.long_layout import long_group, long_groups, sensor_columns, sensors_in
from schemas.exports.roles import Role
from schemas.exports.sensor_names import SensorNames
from schemas.exports.turning import has_row_for_each_day, timed_headings, transposed, unrolled
from schemas.exports.wide_layout import WideColumns, with_names_over_readings
from schemas.parsing.names import find_columns, listing, split_unit
from schemas.parsing.sheet import Piece, Sheet, piece_of


def recognise(
    sheet: Sheet, names: SensorNames, path: Path, turned: Shape | None = None
) -> tuple[Sheet, SheetLayout | None]:
    """The sheet to read, which may have been turned, and its layout. None if it has no sensor."""
    # Once a sheet is turned, the user's numbers for its columns no longer fit.
    given = (
        [names.given.of_name(h) for h in sheet.header]
        if turned
        else names.given.of_columns(sheet.header)
    )
    piece = next(sheet.pieces, None) or piece_of([], len(sheet.header))
    columns = sample_columns(sheet.header, piece, given)
    named = [] if turned == Shape.TRANSPOSED else sensor_columns(sheet, columns, piece, names)
    wide_columns = with_names_over_readings(sheet, columns)
    wide = WideColumns(sheet, wide_columns, names)
    has_names = bool(wide.sensors) and not _is_readings(sheet)
    alone = None if named or has_names else _only_sensor(sheet, names, path)
    # A long file may begin with any number of rows of sensors that are not listed.
    wordy = any(column.content == Content.TEXT for column in columns) or _is_headed_long(sheet)
    while wordy and not (named or has_names or alone) and (following := next(sheet.pieces, None)):
        if named := sensor_columns(sheet, columns, following, names):
            piece = following
    sheet = replace(sheet, pieces=chain([piece], sheet.pieces))
    timed = [] if turned or has_names else timed_headings(columns, numbers_too=bool(named))
    if timed and has_row_for_each_day(columns, timed):
        return recognise(unrolled(sheet, timed), names, path, Shape.DAILY)
    if timed and named:
        return recognise(transposed(sheet, named[0], timed), names, path, Shape.TRANSPOSED)
    if named:
        columns = sample_columns(sheet.header, _listed_rows(piece, named, names), given)
        groups = long_groups(sheet, columns, [columns[column.index] for column in named])
        return sheet, SheetLayout(turned or Shape.LONG, columns, groups)
    if has_names:
        return sheet, SheetLayout(turned or Shape.WIDE, wide_columns, wide.groups())
    if alone and any(column.content == Content.NUMBER for column in columns):
        group = _group_of_one(sheet, columns, names, *alone)
        return sheet, SheetLayout(turned or Shape.WIDE, columns, [group])
    return sheet, None


def _group_of_one(
    sheet: Sheet, columns: Sequence[Column], names: SensorNames, sensor: int, source: str
) -> ColumnGroup:
    group = long_group(sheet, columns, None)
    values = columns[group.values[0]]
    names.check_unit(sensor, split_unit(values.heading)[1], sheet, sheet.header_line)
    if source:
        cause = f"{values} is read as {names.sensor_list.sensors.ids[sensor]}, after the {source}"
        warn_of_input(sheet.problem(cause, sheet.header_line))
    return replace(group, values=[values.index], sensors=[sensor])


def _is_readings(sheet: Sheet) -> bool:
    """Whether the header is only a row of readings, one of which equals a sensor's ID."""
    timed = any(headings.time_rank(heading) is not None for heading in sheet.header)
    over_values = any(is_over_values(sheet.header, row) for row in sheet.sample[:1])
    return bool(sheet.header_line) and sheet.header[0][:1].isdigit() and not (timed or over_values)


def _is_headed_long(sheet: Sheet) -> bool:
    return Role.SENSOR in find_columns(sheet.header, headings.LONG)


def _listed_rows(piece: Piece, named: Sequence[Column], names: SensorNames) -> Piece:
    listed = np.flatnonzero(np.any([sensors_in(piece, c, names) >= 0 for c in named], axis=0))
    return piece.take(listed) if len(listed) else piece


def _only_sensor(sheet: Sheet, names: SensorNames, path: Path) -> tuple[int, str] | None:
    """The sensor of a logger's own file, and what names it, unless that is the sensor list."""
    called = any(headings.is_value(split_unit(heading)[0]) for heading in sheet.header)
    if _is_headed_long(sheet) or not called:
        return None
    if len(names.listed_here) == 1:
        return names.listed_here[0], ""
    places = {
        "title": [cell for row in sheet.title for cell in row],
        "tab": [sheet.tab],
        "file's name": [path.name.partition(".")[0]],
    }
    for source, texts in places.items():
        if len(found := names.named_in(texts)) == 1:
            return found.pop(), source
    return None


def no_sensors(sheet: Sheet, names: SensorNames) -> str:
    """Why a sheet has no layout."""
    header = [heading[:40] for heading in sheet.header if heading]
    listed = names.sensor_list
    files = sorted({file for file in listed.files if file})
    elsewhere = f" or is listed for this file (the list names {listing(files)})" if files else ""
    wordy = [
        cell[:40] for row in sheet.sample[-1:] for cell in row if content_of(cell) == Content.TEXT
    ]
    rows = f", the rows {listing(wordy)}" if wordy else ""
    return (
        f"no column is named after a sensor{elsewhere}, and none holds a sensor's ID: the header "
        f"has {listing(header)}{rows}, and the sensor list {listing(listed.columns)}; use the same "
        "IDs in both, or say whose readings a column holds with --columns NAME=ID"
    )
