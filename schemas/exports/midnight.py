"""The days of times that have no date of their own."""

import re
from collections.abc import Sequence
from itertools import pairwise

from hydraulics.durations import DAY
from hydraulics.errors import warn_of_input
from schemas.exports.contents import is_placeholder
from schemas.parsing.dates import split_date
from schemas.parsing.sheet import Sheet

_DISORDER = 1 / 3
"""Rows are in no order if more than this share of their steps go against the rest."""
_DATE = re.compile(r"\d{1,4}[-/. ]\w+[-/. ]\d{2,4}|[^\W\d]{3,} \d\d?,? \d{4}")
_OF_THE_FILE = re.compile(
    r"(?i)export|print|creat|generat|download|saved|calibrat|install|erstellt"
)


class DayCounter:
    """Counts the times that each sensor's clock passes midnight, row after row."""

    def __init__(self, sample: Sequence[float], dated: bool) -> None:
        """sample: some rows' seconds since midnight, the first ones in file order."""
        steps = [(after - before) % DAY for before, after in pairwise(sample[:12])]
        backward = sum(step > DAY / 2 for step in steps)
        forward = sum(0 < step <= DAY / 2 for step in steps)
        self._direction = -1 if backward > forward else 1
        self._in_order = (
            min(backward, forward) <= _DISORDER * (backward + forward) or len(steps) < 6
        )
        self._dated = dated
        self._first: tuple[float, int] | None = None
        self._latest: dict[int, tuple[float, int]] = {}
        """By sensor: its seconds since midnight, and its day."""
        self._previous = -1
        """The sensor of the row before."""
        self._interleaved = False
        self._midnight_line: int | None = None
        self._disorder_line: int | None = None

    def start_again(self) -> None:
        """At a row that has a date."""
        self._first = None
        self._latest.clear()

    def days(self, sensor: int, seconds: float | None, line: int) -> int:
        if seconds is None:
            return 0
        self._first = self._first or (seconds, 0)
        own = self._latest.get(sensor)
        self._interleaved |= own is not None and sensor != self._previous
        # A sensor's first row follows the row before, unless the file takes one sensor at a time.
        before, day = own or (self._interleaved and self._latest.get(self._previous)) or self._first
        back = self._direction * (before - seconds)
        if back >= DAY / 2 and self._in_order:
            day += self._direction
            self._midnight_line = self._midnight_line or line
        elif back > 0 and own:
            self._disorder_line = self._disorder_line or line
        self._latest[sensor], self._previous = (seconds, day), sensor
        return day

    def warn(self, sheet: Sheet) -> None:
        if self._midnight_line and not self._dated:
            cause = (
                "the times have no date and pass midnight here, so another day is taken to begin"
            )
            warn_of_input(sheet.problem(cause, self._midnight_line))
        if self._disorder_line:
            cause = (
                "the times have no date and are out of order here, but are taken to be of the same "
                "day; if they are not, add a column of dates"
            )
            warn_of_input(sheet.problem(cause, self._disorder_line))


def date_in(row: Sequence[str]) -> str:
    """The first in a row of a title, unless it is the day on which the file was made."""
    text = " ".join(row)[:1000]
    for found in _DATE.finditer(text):
        date = split_date(found[0])
        if date and not is_placeholder(date[0]) and not _OF_THE_FILE.search(text, 0, found.end()):
            return found[0]
    return ""


def title_date(sheet: Sheet) -> str:
    if date := next(filter(None, map(date_in, sheet.title)), ""):
        cause = f"the times have no date, and are taken to begin on the title's, {date}"
        warn_of_input(sheet.problem(cause, sheet.header_line))
    return date
