"""Each row's time as one text, however many columns it is spread over."""

import re
from collections import deque
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from datetime import date, timedelta
from functools import cached_property, lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hydraulics.arrays import Bools, Ints
from hydraulics.durations import DAY
from hydraulics.errors import InputError, warn_of_input
from schemas.exports.contents import Column, Content, content_of, is_placeholder
from schemas.exports.midnight import DayCounter, date_in, title_date
from schemas.exports.roles import Role
from schemas.exports.stamps import SPREADSHEET_DAYS, SPREADSHEET_EPOCH, unit_in, zone_in
from schemas.exports.time_columns import TimeColumns
from schemas.parsing.dates import month_number, split_date, time_of_day
from schemas.parsing.numbers import readings_of
from schemas.parsing.sheet import Piece, Sheet, distinct, mask, trim

APART = "\x1f"
"""Between the cells of one time, and before a count of days that it lacks."""

_CALENDAR = (Role.DATE, Role.YEAR, Role.MONTH, Role.DAY)
_HHMM, _HHMMSS, _HOURS_DOT_MINUTES = "hhmm", "hhmmss", "h.mm"
_BEFORE_CLOCK = re.compile(r"^(T|0 days?,? |(0?0.0?1|0?1.0?0).1900 |1900-01-00[ T])(?=\d+:)")
"""What ISO 8601, pandas and spreadsheets may put there."""
_CLOCK_AT_END = re.compile(r"(?i)(?:^|[ T_])(\d\d?:\d\d.*)")


class RowTimes:
    """Reads the times of one group of columns, piece after piece."""

    def __init__(self, columns: TimeColumns, sheet: Sheet) -> None:
        self._columns, self._sheet = columns, sheet
        self._clock = columns.get(Role.TIME) or columns.get(Role.HOUR)
        self.heading = self._clock.heading if self._clock else ""
        self._form: str | float | None = None
        self._date = ""
        """For rows that have none: the title's, or that of the last row with one."""
        self._dates_ahead: deque[tuple[int, str]] = deque()
        """The line and date of each row that holds only that, and has yet to be passed."""
        self._encoded: tuple[pa.Array, pa.Array] = None, None
        """The cells that `has_time` last saw, and their distinct values, which `read` needs too."""
        self._first_day = 0.0
        self._joined = lru_cache(maxsize=1 << 18)(self._join)
        dated = bool(columns.keys() & _CALENDAR)
        if (
            self._clock
            and self._clock.content == Content.NUMBER
            and (len(columns) > 1 or self._is_hhmm)
        ):
            self._form = _number_form(self._clock, Role.HOUR in columns, sheet)
        if Role.DAY in columns and Role.YEAR not in columns:
            self._count_from_first_day()
        day = columns.get(Role.DATE)
        self.counter = None
        if self._clock and (not dated or (day and len(day.filled) < len(self._clock.filled))):
            self.counter = self._day_counter(dated)

    @property
    def _is_hhmm(self) -> bool:
        return bool(self._clock and self._clock.is_hhmm and unit_in(self.heading) is None)

    @property
    def spelling(self) -> Hashable:
        """Equal for groups in which the same text means the same time."""
        content = self._clock and self._clock.content
        return self.counter, content, unit_in(self.heading), zone_in(self.heading)

    def has_time(self, piece: Piece) -> Bools:
        """False for blank rows, units, totals and the header over again."""
        timed = np.zeros(len(piece), bool)
        parts = [c for role, c in self._columns.items() if role not in (Role.HALF, Role.ZONE)]
        if Role.YEAR in self._columns:  # a row of totals sums the others too
            parts = [column for column in parts if column.content != Content.TEXT]
            parts = [min(parts or self._columns.values(), key=lambda column: column.index)]
        for column in parts:
            cells = piece.columns[column.index]
            if pa.types.is_string(cells.type):
                encoded = cells.dictionary_encode(null_encoding="encode")
                self._encoded = cells, encoded
                like_times = pc.match_substring_regex(encoded.dictionary, r"^(?:[^#]*|\w*#)\d")
                repeated = pc.equal(encoded.dictionary, column.heading)
                timed |= mask(pc.and_not(like_times, repeated).take(encoded.indices))
            else:
                timed |= mask(pc.is_valid(cells))
        if self.counter and len(self._columns) == 1:
            timed &= ~self._note_dates(piece, timed)
        return timed

    def _note_dates(self, piece: Piece, timed: Bools) -> Bools:
        """Find the rows among times of day that give the date of those below them."""
        texts, which = distinct(piece.columns[self._columns[Role.TIME].index])
        dates = np.array([content_of(trim(text)) == Content.DATE for text in texts], bool)[which]
        rows = piece.take(np.flatnonzero(dates | ~timed)).rows()
        self._dates_ahead += [(line, found) for line, row in rows if (found := date_in(row))]
        return dates

    def read(self, piece: Piece, sensors: Ints | None) -> tuple[list[str], Ints]:
        """The distinct times, and which of them each row has. `sensors` is for a long file."""
        cells = [piece.columns[column.index] for column in self._columns.values()]
        if len(cells) == 1 and not self.counter:
            return distinct(self._encoded[1] if self._encoded[0] is cells[0] else cells[0])
        texts = [column.cast(pa.string()).fill_null("") for column in cells]
        keys, which = distinct(pc.binary_join_element_wise(*texts, APART))
        parts = list(map(self._joined, keys))
        if not self.counter:
            return [f"{day} {clock}".strip() for day, clock in parts], which
        seconds = [time_of_day(clock) for _, clock in parts]
        found: dict[str, int] = {}
        positions = []
        owners = [0] * len(piece) if sensors is None else sensors.tolist()
        for row, sensor, line in zip(which.tolist(), owners, piece.lines.tolist(), strict=True):
            day, clock = parts[row]
            while self._dates_ahead and self._dates_ahead[0][0] < line:
                day = self._dates_ahead.popleft()[1]
            if day and day != self._date:
                self._date = day
                self.counter.start_again()
            days = self.counter.days(sensor, seconds[row], line)
            text = f"{self._date} {clock}{APART}{0 if parts[row][0] else days}"
            positions.append(found.setdefault(text, len(found)))
        return list(found), np.array(positions, np.int64)

    def with_days(self, texts: list[str]) -> tuple[list[str], list[int]]:
        """What `read` gave, as texts and the days to add to them, if any."""
        if not self.counter:
            return list(map(trim, texts)), []
        self.counter.warn(self._sheet)
        parts = [text.rpartition(APART) for text in texts]
        days = [int(part[2]) for part in parts]
        first = 0 if Role.DATE in self._columns else min(days, default=0)
        return [_as_read(trim(part[0])) for part in parts], [day - first for day in days]

    def _day_counter(self, dated: bool) -> DayCounter | None:
        """None if the times are not times of day, but go on past 24 hours."""
        rows = zip(*(column.cells for column in self._columns.values()), strict=True)
        clocks = [self._joined(APART.join(row))[1] for row in rows]
        if self._clock and self._clock.content == Content.DATE and not dated:
            # Among real dates, one in 1970 is a logger's clock that was reset, and no placeholder.
            clocks = [cell for cell in self._clock.cells if not split_date(cell)]
        seconds = [time_of_day(clock) for clock in clocks if content_of(clock) == Content.CLOCK]
        known = [second for second in seconds if second is not None]
        if not known or len(known) < len(seconds):
            return None
        if not dated and "elapsed" not in self.heading.lower():
            self._date = title_date(self._sheet)
        return DayCounter(known, dated=bool(dated or self._date))

    def _count_from_first_day(self) -> None:
        day = self._columns[Role.DAY]
        if month := self._columns.get(Role.MONTH):
            cause = f"{month} and {day} give no year; add a column for it"
            raise InputError(self._sheet.problem(cause, self._sheet.header_line))
        self._first_day = min(day.numbers, default=0)
        cause = f"the times have no date, so {day} {self._first_day:g} is taken as the first day"
        warn_of_input(self._sheet.problem(cause, self._sheet.header_line))

    def _join(self, key: str) -> tuple[str, str]:
        """A row's date and its time of day. What cannot be understood stays as it is."""
        cells = dict(zip(self._columns, map(trim, key.split(APART)), strict=False))
        day, clock = _date(cells), self._time_of_day(cells)
        if (own := split_date(clock)) and (end := _CLOCK_AT_END.search(clock)):
            if is_placeholder(own[0]) or (day and self._has_one_date):
                clock = end[1]
            else:
                day = ""
        if (written := split_date(day)) and clock:
            day = written[0]
        half, zone = cells.get(Role.HALF, ""), cells.get(Role.ZONE, "")
        if half and not re.search(r"(?i)[ap]\.? ?m", clock):
            clock = f"{clock} {half}"
        if zone and not re.search(r"(?i)\d:\d\d[\d:.]* ?([ap]m ?)?([+-]\d|z$|[a-z]{3})", clock):
            clock = f"{clock or '00:00'} {'+' * zone[0].isdigit()}{zone}"
        if Role.DAY in cells and Role.YEAR not in cells:
            days = _number(cells[Role.DAY])
            return "" if days is None else f"{days - self._first_day:g} days", _as_read(clock)
        return day, clock

    @cached_property
    def _has_one_date(self) -> bool:
        """Whether the dates differ, but the times all carry the one that a spreadsheet added."""
        day, times = self._columns.get(Role.DATE), self._clock.filled if self._clock else []
        carried = {date[0] for date in map(split_date, times) if date}
        return bool(day and day.varies and len(carried) == 1)

    def _time_of_day(self, cells: Mapping[Role, str]) -> str:
        text = cells.get(Role.TIME) or cells.get(Role.HOUR, "")
        text = _BEFORE_CLOCK.sub("", text) if len(cells) > 1 else text
        numbers = [_number(cells.get(role) or "0") for role in (Role.MINUTE, Role.SECOND)]
        if (number := _number(text)) is None or self._form is None:
            return text
        seconds = _seconds(number, self._form)
        if seconds is None or numbers[0] is None or numbers[1] is None:
            return f"{text} {cells.get(Role.MINUTE, '')}?"
        minutes, second = divmod(round(seconds + 60 * numbers[0] + numbers[1]), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{second:02}"


def _as_read(text: str) -> str:
    """A time of day in 24 hours, as times since time zero are. Any other text as it is."""
    if (seconds := time_of_day(text)) is None:
        return text
    return f"{seconds // 3600:.0f}:{seconds // 60 % 60:02.0f}:{seconds % 60:06.3f}"


def _number(text: str) -> float | None:
    number = next(iter(readings_of(text.replace(",", ".")).values()), None)
    return number if number is not None and 0 <= number < 1e9 else None


def _date(cells: Mapping[Role, str]) -> str:
    text = cells.get(Role.DATE, "")
    if re.fullmatch(r"\d{6}", text):
        return f"{text[:2]}-{text[2:4]}-{text[4:]}"
    if number := _number(text):
        if SPREADSHEET_DAYS[0] < number < SPREADSHEET_DAYS[1]:
            return f"{SPREADSHEET_EPOCH + timedelta(days=int(number)):%Y-%m-%d}"
        return re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text)
    if Role.YEAR not in cells:
        return text
    year, day = _number(cells[Role.YEAR]), _number(cells[Role.DAY])
    with suppress(ValueError, OverflowError):
        if year is not None and day:
            whole = int(year) + (0 if year >= 100 else 1900 if year >= 70 else 2000)
            if Role.MONTH in cells:
                month = month_number(cells[Role.MONTH].removesuffix(".0"))
                return date(whole, month, int(day)).isoformat()
            return (date(whole, 1, 1) + timedelta(days=day - 1)).isoformat()
    return "-".join(cells.get(role, "") for role in _CALENDAR[1:]) + "?"


def _number_form(column: Column, in_hours: bool, sheet: Sheet) -> str | float:
    """How numbers give the time of day: as digits run together, or in some unit [s]."""
    numbers: Sequence[float] = [n for n in map(_number, column.filled) if n is not None] or [0]
    most, widest = max(numbers), max(map(len, column.filled))
    whole = all(number % 1 == 0 for number in numbers)
    digits = whole and not any(re.search("[.,]", cell) for cell in column.filled)
    unit = 3600 if in_hours else unit_in(column.heading)
    if unit not in (None, 3600):
        return float(unit or 1)
    if not whole and most <= 1 and unit is None:
        return float(DAY)
    if most <= 24 and not (digits and widest > 2):
        hundredths = {round(number % 1 * 100, 3) for number in numbers}
        padded = all(re.fullmatch(r"\d+[.,][0-5]\d", cell) for cell in column.filled)
        minutes = padded and (unit is None or not hundredths <= {0, 25, 50})
        return _HOURS_DOT_MINUTES if minutes else 3600.0
    padded = any(len(cell) > 4 and cell[0] == "0" for cell in column.filled)
    form = _HHMM if most <= 2400 and not padded else _HHMMSS
    sure = form == _HHMM or padded or most > DAY
    if whole and sure and all(_seconds(number, form) is not None for number in numbers):
        return form
    cause = (
        f"the numbers under {column} are not plainly times of day; write them as in 06:30, or "
        "name their unit in the header, as in: time (min)"
    )
    raise InputError(sheet.problem(cause, sheet.header_line))


def _seconds(number: float, form: str | float) -> float | None:
    if isinstance(form, float):
        return number * form
    packed = round(number * {_HHMMSS: 1, _HHMM: 100, _HOURS_DOT_MINUTES: 10_000}[form])
    hours, minutes, seconds = packed // 10_000, packed // 100 % 100, packed % 100
    return 3600 * hours + 60 * minutes + seconds if max(minutes, seconds) < 60 else None
