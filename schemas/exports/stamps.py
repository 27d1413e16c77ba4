"""A sheet's column of times, as numbers: seconds from time zero, or dates with or without zones."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta, tzinfo
from enum import Enum
from math import nan

import numpy as np
import pyarrow as pa

from hydraulics.arrays import Bools, Floats
from hydraulics.durations import DAY
from hydraulics.errors import InputError, warn_of_input
from schemas.choices import Conventions
from schemas.parsing.dates import parse_dates
from schemas.parsing.names import fold
from schemas.parsing.numbers import Numbers
from schemas.parsing.sheet import Sheet
from schemas.parsing.zones import written_zone

EPOCH = datetime(1970, 1, 1)
YEARS = range(1900, 2200)

SPREADSHEET_EPOCH = datetime(1899, 12, 30)
SPREADSHEET_DAYS = (25569, 100000)
"""1970 to 2173."""
_UNIX_TIMES = (6e8, 7e9)
"""1989 to 2191. As seconds from time zero, these would be decades."""
_WINDOWS_TICKS = {
    datetime(1601, 1, 1, tzinfo=UTC): (1.25e17, 1.5e17),
    datetime(1, 1, 1): (6.3e17, 6.55e17),
}
"""The epochs of Windows and of .NET, and their counts of 100 ns from 1997 to 2076."""
ELAPSED = re.compile(r"(?:(\d{1,5}) days?,? )?(\d{1,6}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
_COMPACT = {8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_TIME_UNITS: dict[str, float] = {
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), 1e-3),
    **dict.fromkeys(("s", "sec", "secs", "seconds"), 1),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600),
    **dict.fromkeys(("d", "day", "days"), DAY),
}


class TimeKind(Enum):
    ELAPSED = "seconds"
    LOCAL = "dates without a time zone"
    ZONED = "dates with a time zone"


@dataclass(frozen=True, eq=False)
class Stamps:
    kind: TimeKind
    seconds: Floats
    """Whole: from time zero, or from 1970 in local time or UTC. NaN for a row with no time."""
    offsets: Floats
    """[s] from UTC, as written or as the zone has it."""
    by_heading: bool = False
    """Whether the times are local ones, whose offset only their heading gives."""


def read_stamps(
    texts: Sequence[str],
    lines: Sequence[int],
    needed: Bools,
    heading: str,
    conventions: Conventions,
    sheet: Sheet,
    days: Sequence[int] = (),
) -> Stamps:
    """The times of a sheet's rows, which are in file order. `needed` rows must have one.

    days: to add to each, where times of day have passed midnight with no new date.
    """
    dates, by_heading = parse_dates(texts, lines, conventions, sheet), False
    if any(dates):
        if days:
            dates = [d and d + timedelta(days=n) for d, n in zip(dates, days, strict=True)]
        zone = zone_in(heading)
        by_heading = bool(zone and not _words(heading)) and not any(d and d.tzinfo for d in dates)
        if zone:
            dates = [date and date.replace(tzinfo=date.tzinfo or zone) for date in dates]
    else:
        numbers = _numbers(texts, lines, Numbers(sheet, conventions.decimal))
        unit = unit_in(heading)
        dates = [] if days else _numbers_as_dates(numbers, unit, sheet)
        if not dates:
            clock_times = np.array([":" in text for text in texts], bool)
            seconds = np.where(clock_times, numbers, numbers * (unit or 1))
            seconds += DAY * np.array(days or 0)
            seconds[seconds > _UNIX_TIMES[1]] = nan
            _require(np.isfinite(seconds), needed, texts, lines, sheet)
            _require_whole_seconds(seconds, sheet)
            return Stamps(TimeKind.ELAPSED, np.rint(seconds), np.zeros(len(texts)))
    dates = [date if date and date.year in YEARS else None for date in dates]
    _require(np.array(list(map(bool, dates))), needed, texts, lines, sheet)
    if conventions.timezone:
        dates = _in_zone(dates, lines, conventions.timezone, sheet)
    return replace(_dated(dates, lines, sheet), by_heading=by_heading)


def unit_in(heading: str) -> float | None:
    """[s] in the unit of time that a heading names."""
    return next((_TIME_UNITS[word] for word in _words(heading) if word in _TIME_UNITS), None)


def is_unix_time(least: float, most: float) -> bool:
    return _ticks_per_second(least, most) is not None


def _ticks_per_second(least: float, most: float) -> float | None:
    fits = (
        n for n in (1, 1e3, 1e6, 1e9) if _UNIX_TIMES[0] <= least / n <= most / n < _UNIX_TIMES[1]
    )
    return next(fits, None)


def _words(heading: str) -> list[str]:
    return [] if re.search(r"[:+]|-\d", heading) else re.findall("[a-z]+", fold(heading))


def zone_in(heading: str) -> tzinfo | None:
    """As in `Time (UTC)` or `Time, GMT-05:00`. Windows adds cities, for clocks that change."""
    found = re.search(r"(?:utc|gmt) ?([+-][01]?\d(?::?[0-5]\d)?)[)\]]*$", fold(heading))
    if found and isinstance(zone := written_zone(None, found[1]), tzinfo):
        return zone
    return UTC if {"utc", "gmt"}.intersection(_words(heading)) else None


def _numbers(texts: Sequence[str], lines: Sequence[int], numbers: Numbers) -> Floats:
    """Plain numbers, and the seconds in times such as 25:30."""
    numbers.learn_mark(pa.array(texts, pa.string()))

    def number(text: str, line: int) -> float:
        if text.isascii() and text.isdigit():
            return float(text)
        if match := ELAPSED.fullmatch(text):
            days, hours, minutes, seconds = (float(part or 0) for part in match.groups())
            return DAY * days + 3600 * hours + 60 * minutes + seconds
        return numbers.parse_one(text, line)

    values = np.array(list(map(number, texts, lines)), float)
    return np.where(np.abs(values) < 1e19, values, nan)


def _numbers_as_dates(numbers: Floats, unit: float | None, sheet: Sheet) -> list[datetime | None]:
    """The dates, if these are 202401310600, Unix times or a spreadsheet's days; else nothing."""
    known = np.unique(numbers[~np.isnan(numbers)])
    if len(known) == 0:
        return []
    if unit is None and all(map(_compact, known.tolist())):
        return list(map(_compact, numbers.tolist()))
    for epoch, (least, most) in _WINDOWS_TICKS.items():
        if least < known[0] and known[-1] < most:
            return _after(epoch, numbers / 1e7)
    if per_second := _ticks_per_second(known[0], known[-1]):
        return _after(EPOCH.replace(tzinfo=UTC), numbers / per_second)
    in_days = unit is None and len(known) > 1 and np.median(np.diff(known)) < 1
    if in_days and SPREADSHEET_DAYS[0] < known[0] and known[-1] < SPREADSHEET_DAYS[1]:
        cause = "the times are read as a spreadsheet's dates, in days since 1900"
        warn_of_input(sheet.problem(cause, sheet.header_line))
        return _after(SPREADSHEET_EPOCH, numbers * DAY)
    return []


def _compact(number: float) -> datetime | None:
    digits = f"{number:.0f}"
    try:
        date = datetime.strptime(digits, _COMPACT[len(digits)])
    except (KeyError, ValueError):
        return None
    return date if 1970 <= date.year < 2100 and f"{date:%Y%m%d}" == digits[:8] else None


def _after(epoch: datetime, seconds: Floats) -> list[datetime | None]:
    return [None if np.isnan(s) else epoch + timedelta(seconds=round(s)) for s in seconds.tolist()]


def _require(
    known: Bools, needed: Bools, texts: Sequence[str], lines: Sequence[int], sheet: Sheet
) -> None:
    if len(unknown := np.flatnonzero(needed & ~known)):
        more = f", nor are {len(unknown) - 1:,} more" if len(unknown) > 1 else ""
        cause = (
            f"'{texts[unknown[0]][:40]}' is not a time like the others{more}; times are all dates, "
            "as in 2024-01-31 06:00, or all seconds from the model's time zero"
        )
        cause = cause if known.any() else cause.replace(" like the others", "")
        raise InputError(sheet.problem(cause, lines[unknown[0]]))


def _require_whole_seconds(seconds: Floats, sheet: Sheet) -> None:
    known = np.unique(seconds[~np.isnan(seconds)])
    if len(known) > 1 and np.median(np.diff(known)) < 0.9:
        cause = (
            "the times are less than a second apart; if they are not in seconds, "
            "name their unit in the header, as in: time (h)"
        )
        raise InputError(sheet.problem(cause, sheet.header_line))


def _in_zone(
    dates: Sequence[datetime | None], lines: Sequence[int], zone: tzinfo, sheet: Sheet
) -> list[datetime | None]:
    zoned = [d and (d.astimezone(zone) if d.tzinfo else d.replace(tzinfo=zone)) for d in dates]
    repeated: dict[int, datetime] = {}
    for row, (written, date) in enumerate(zip(dates, zoned, strict=True)):
        if written is None or date is None or written.tzinfo:
            continue
        shift = _offset(date.replace(fold=1)) - _offset(date)
        if shift > 0:
            cause = (
                f"clocks in {zone} skipped {written}, so this one did not change with them; "
                "give --timezone its fixed offset instead, as in +01:00"
            )
            raise InputError(sheet.problem(cause, lines[row]))
        if shift < 0:
            repeated[row] = date
    known = [date for date in zoned if date]
    rows = list(repeated)[:: -1 if known and known[0] > known[-1] else 1]  # oldest first
    for row, second in zip(rows, _second_time_round([repeated[r] for r in rows]), strict=True):
        zoned[row] = repeated[row].replace(fold=second)
    return zoned


def _second_time_round(dates: Sequence[datetime]) -> list[bool]:
    """Which times of a repeated hour came after the clocks went back, going by their order."""
    total, seen = Counter(dates), Counter[datetime]()
    latest: dict[int, datetime] = {}
    gone_back: set[int] = set()
    second = []
    for date in dates:
        if date < latest.get(date.year, date):
            gone_back.add(date.year)
        latest[date.year] = date
        twice = total[date] > 1
        second.append(2 * seen[date] >= total[date] if twice else date.year in gone_back)
        seen[date] += 1
    return second


def _offset(date: datetime) -> float:
    return (date.utcoffset() or timedelta()).total_seconds()


def _dated(dates: Sequence[datetime | None], lines: Sequence[int], sheet: Sheet) -> Stamps:
    zoned = any(date and date.tzinfo for date in dates)
    if not zoned:
        seconds = np.array([(date - EPOCH).total_seconds() if date else nan for date in dates])
        return Stamps(TimeKind.LOCAL, np.rint(seconds), 0 * np.abs(seconds))
    for date, line in zip(dates, lines, strict=True):
        if date and not date.tzinfo:
            cause = "this time has no time zone, and others have; name it with --timezone"
            raise InputError(sheet.problem(cause, line))
    local = np.array(
        [(d.replace(tzinfo=None) - EPOCH).total_seconds() if d else nan for d in dates]
    )
    offsets = np.array([_offset(date) if date else nan for date in dates])
    return Stamps(TimeKind.ZONED, np.rint(local - offsets), offsets)
