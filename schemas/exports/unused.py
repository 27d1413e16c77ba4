"""Columns and names that are not used. One that may bear on the readings is told of as such."""

from collections.abc import Sequence

from hydraulics.errors import warn_of_input
from schemas.exports import headings
from schemas.exports.contents import TIMES, Column, Content, content_of, is_verdict
from schemas.exports.layout import SheetLayout, flag_for
from schemas.exports.roles import Role
from schemas.exports.sensor_names import SensorNames
from schemas.exports.time_columns import is_time_like
from schemas.parsing.names import listing, split_unit
from schemas.parsing.numbers import SWITCHES
from schemas.parsing.quality import quality_of, scheme_named
from schemas.parsing.sheet import Piece, Sheet, texts_of, trim

STRANGERS = "not in the sensor list, and so not used"
"""How the warning begins whose `ids` are such names."""

_MOST_WATCHED = 50
_MOST_LOOKED_AT = 200
"""Distinct cells of a column, in each piece."""
_MOST_TOLD = 5
_FEW_CODES = 8


class UnusedColumns:
    def __init__(self, sheet: Sheet, layout: SheetLayout, names: SensorNames) -> None:
        self._sheet, self._layout, self._names = sheet, layout, names
        self._is_long = layout.groups[0].names is not None
        self._columns = layout.unused
        self.seeming = {c.index: role for c in self._columns if (role := self._seeming_role(c))}
        """By column, the role that it seems fit for."""
        wordy = (c for c in self._columns if c.content in (Content.TEXT, Content.NOTHING))
        self._watched = [column.index for column in wordy][:_MOST_WATCHED]

    def watch(self, piece: Piece) -> None:
        """A column that begins blank or harmless may hold dates or faults further down."""
        for index in self._watched:
            if index in self.seeming:
                continue
            cells = list(map(trim, texts_of(piece.columns[index].unique()[:_MOST_LOOKED_AT])))
            if any(is_verdict(cell) and not quality_of(cell).usable for cell in cells):
                self.seeming[index] = Role.QUALITY
            elif any(content_of(cell) == Content.DATE for cell in cells):
                self.seeming[index] = Role.TIME

    def warn(self) -> None:
        layout, sheet = self._layout, self._sheet
        times = listing(dict.fromkeys(str(c) for g in layout.groups for c in g.times.values()))
        for role, what in (
            (Role.TIME, f"dates or times, but the readings' times are taken from {times}"),
            (
                Role.QUALITY,
                "something about the readings' quality, but no reading is dropped for it",
            ),
        ):
            if found := [c for c in self._columns if self.seeming.get(c.index) == role]:
                cause = (
                    f"{listing(map(str, found), _MOST_TOLD)} {'seem' if found[1:] else 'seems'} to "
                    f"hold {what}; add {flag_for(found[0], role, layout.columns)} to use it, or "
                    f"{flag_for(found[0], Role.IGNORE, layout.columns)} if that is right"
                )
                warn_of_input(sheet.problem(cause, sheet.header_line))
        if not self._is_long:
            rest = [c for c in self._columns if c.index not in self.seeming and not c.is_row_number]
            strangers = [c.heading or str(c) for c in rest if c.heading or c.filled]
            warn_of_strangers(strangers, sheet, self._names)

    def _seeming_role(self, column: Column) -> Role | None:
        if not column.filled:
            return None
        numbered = column.content == Content.NUMBER
        if column.content in TIMES or (numbered and headings.mentions_time(column.heading)):
            return Role.TIME
        if is_time_like(column) and headings.stem(column.heading) not in ("min", "m", "mm"):
            return Role.TIME
        if (
            (column.is_unix_time or column.is_spreadsheet_time)
            and column.varies
            and column.numbers == sorted(column.numbers)
        ):
            return Role.TIME
        remarks = headings.mentions_remarks(column.heading)
        if remarks or column.holds_qualities or (column.is_whole and scheme_named(column.heading)):
            return Role.QUALITY
        flags = (numbered and column.is_whole) or all(
            cell.lower() in SWITCHES for cell in column.filled
        )
        return Role.QUALITY if flags and self._changes_as_a_flag(column) else None

    def _changes_as_a_flag(self, column: Column) -> bool:
        """Whether it has a few codes, of which one sensor's rows have more than one."""
        if (names := self._layout.groups[0].names) is None or column.is_row_number:
            return False
        sensors = self._layout.columns[names].cells
        pairs = set(zip(sensors, column.cells, strict=True))
        return len(set(column.filled)) <= _FEW_CODES and len(pairs) > len(set(sensors))


def warn_of_strangers(strangers: Sequence[str], sheet: Sheet, names: SensorNames) -> None:
    """Of names, in the header or in a long file's rows, that are no listed sensor's."""
    if not strangers:
        return
    hinted = [(name[:40] or "''") + names.hint(name) for name in strangers[:5]]
    cause = f"{STRANGERS}: {listing([*hinted, *strangers[5:]])}"
    for name in strangers[:_MOST_LOOKED_AT]:
        sensor, label = names.split(name) or (None, "")
        if sensor is None:
            continue
        listed = names.sensor_list.columns[sensor]
        if headings.is_quality(label):
            cause += (
                f". {name} seems to give the quality of {listed}, but no reading is dropped for it"
            )
            break
        if split_unit(name)[1] == label:
            cause += f'. If {name} is the sensor {listed}, add --columns "{name}={listed}"'
            break
    problem = sheet.problem(cause, sheet.header_line, *strangers)
    warn_of_input(problem)
