"""The readings in one sheet, gathered piece by piece into tables of times and sensors."""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from hydraulics.arrays import Floats, Ints
from hydraulics.errors import warn_of_input
from schemas.choices import Conventions
from schemas.exports.contents import Content, content_of
from schemas.exports.grid import ReadingGrid
from schemas.exports.layout import ColumnGroup, SheetLayout
from schemas.exports.row_times import RowTimes
from schemas.exports.sensor_names import SensorNames
from schemas.exports.stamps import Stamps, read_stamps
from schemas.exports.unused import warn_of_strangers
from schemas.exports.values import SheetValues
from schemas.parsing.names import split_unit
from schemas.parsing.sheet import Piece, Sheet, distinct, trim


@dataclass(frozen=True, eq=False)
class SheetReadings:
    """Rows in file order, with any repeats. Values are in each sensor's own unit."""

    name: str
    stamps: Stamps
    lines: Ints
    sensors: Ints
    values: Floats
    """(rows, sensors)."""


@dataclass(frozen=True, eq=False)
class _Table:
    """Of the groups of columns whose times are written alike."""

    groups: list[tuple[ColumnGroup, RowTimes]]
    sensors: Ints
    grid: ReadingGrid


class SheetReader:
    def __init__(
        self, sheet: Sheet, layout: SheetLayout, names: SensorNames, values: SheetValues
    ) -> None:
        self._sheet, self._names, self._values = sheet, names, values
        alike: dict[Hashable, list[tuple[ColumnGroup, RowTimes]]] = defaultdict(list)
        for group in layout.groups:
            times = RowTimes(group.times, sheet)
            alike[times.spelling].append((group, times))
        self._tables = []
        for groups in alike.values():
            own = sorted(sensor for group, _ in groups for sensor in group.sensors)
            sensors = np.array(own or range(len(names.sensor_list.sensors)), np.int64)
            self._tables.append(_Table(groups, sensors, ReadingGrid(len(sensors), sheet.name)))
        self._found: dict[str, int] = {}
        """The sensor of every name in a long file, or -1."""
        self._untimed, self._untimed_line = 0, 0

    def add(self, piece: Piece) -> None:
        selected = [
            (table, group, times, *self._select(piece, group, times))
            for table in self._tables
            for group, times in table.groups
        ]
        self._values.count_qualities([(group, rows) for _, group, _, rows, _ in selected])
        for table, group, times, rows, sensors in selected:
            if not len(rows):
                continue
            values = self._values.read(group, rows, sensors)
            texts, which = times.read(rows, sensors)
            if sensors is None:
                places = np.searchsorted(table.sensors, group.sensors)
                table.grid.add_rows(texts, which, places, values, rows.lines)
            else:
                table.grid.add(texts, which, sensors, values[:, 0], rows.lines)

    def finish(self, conventions: Conventions) -> list[SheetReadings]:
        """Those tables that have readings."""
        if self._untimed:
            more = self._untimed - 1
            rows = f"this row and {more:,} more have" if more else "this row has"
            self._warn(f"{rows} no time, and will not be used", self._untimed_line)
        strangers = [name for name, sensor in self._found.items() if sensor < 0]
        warn_of_strangers(strangers, self._sheet, self._names)
        found = (self._readings(table, conventions) for table in self._tables)
        return [readings for readings in found if not np.isnan(readings.values).all()]

    def _readings(self, table: _Table, conventions: Conventions) -> SheetReadings:
        sheet, times = self._sheet, table.groups[0][1]
        if line := table.grid.overruled_line:
            cause = "a sensor has three or more readings at this row's time; the last is used"
            self._warn(cause, line)
        texts, lines, values = table.grid.rows()
        texts, days = times.with_days(texts)
        needed = np.asarray(~np.isnan(values).all(axis=1))
        stamps = read_stamps(texts, lines.tolist(), needed, times.heading, conventions, sheet, days)
        return SheetReadings(sheet.name, stamps, lines, table.sensors, values)

    def _select(
        self, piece: Piece, group: ColumnGroup, times: RowTimes
    ) -> tuple[Piece, Ints | None]:
        """The rows that have a time and, in a long file, a listed sensor; and those sensors."""
        own = {column for column, _ in group.roles()}
        if not (timed := times.has_time(piece)).all():
            self._note_untimed(piece, group, np.flatnonzero(~timed))
            piece = piece.take(np.flatnonzero(timed), own)
        if group.names is None:
            return piece, None
        sensors = self._sensors_named(piece, group.names)
        if (sensors < 0).any():
            return piece.take(np.flatnonzero(sensors >= 0), own), sensors[sensors >= 0]
        return piece, sensors

    def _sensors_named(self, piece: Piece, column: int) -> Ints:
        """The sensor of each row, or -1."""
        texts, which = distinct(piece.columns[column])
        names = list(map(trim, texts))
        for position, name in enumerate(names):
            if name not in self._found:
                sensor = self._names.find(name)
                self._found[name] = -1 if sensor is None else sensor
                if sensor is not None and self._names.listed(name) is None:
                    line = piece.lines[np.argmax(which == position)]
                    self._names.check_unit(sensor, split_unit(name)[1], self._sheet, line)
        return np.array([self._found[name] for name in names], np.int64)[which]

    def _note_untimed(self, piece: Piece, group: ColumnGroup, rows: Ints) -> None:
        """Count those that have readings."""
        numeric = np.zeros(len(rows), bool)
        for column in group.values:
            texts, which = distinct(piece.columns[column].take(rows))
            cells, heading = map(trim, texts), self._sheet.header[column]
            found = [cell != heading and content_of(cell) == Content.NUMBER for cell in cells]
            numeric |= np.array(found, bool)[which]
        if numeric.any():
            self._untimed += int(numeric.sum())
            self._untimed_line = self._untimed_line or int(piece.lines[rows[numeric][0]])

    def _warn(self, cause: str, line: int) -> None:
        warn_of_input(self._sheet.problem(cause, line))
