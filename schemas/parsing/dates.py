"""Dates and times as people write them."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone, tzinfo
from functools import lru_cache

from hydraulics.errors import InputError
from schemas.choices import DateOrder
from schemas.parsing.sheet import Sheet

_MONTH_NAMES = (  # by their first letters, in English and its larger neighbours
    "jan ene gen",
    "feb fév fev",
    "mar mär mrz mrt",
    "apr avr abr",
    "may mai mei mag",
    "jun juin giu",
    "jul juil lug",
    "aug aoû ago",
    "sep set",
    "oct okt ott out",
    "nov",
    "dec déc dez dic",
)
_MONTHS = {name: month for month, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
_ZONES = {  # hours east of UTC; CST and IST are left out, as each names several zones
    **dict.fromkeys(("z", "utc", "gmt", "wet"), 0),
    **{"bst": 1, "west": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3},
    **{"edt": -4, "est": -5, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8},
}
_STAMP = re.compile(
    r"""(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+)?
    (?P<date>(?:\d{1,4}|[^\W\d]{3,})[-/.,\s]+(?:\d{1,2}|[^\W\d]{3,})[-/.,\s]+\d{1,4})\.?
    (?:(?:[t_:]|,?\s+(?:-\s+)?)
       (?P<hour>\d{1,2})(?:[:.h](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?)?
       \s*(?:(?P<half>[ap])\.?\s?m\.?)?
       \s*(?P<zone>[a-z]{1,4})?\s*(?P<offset>[+-]\d\d?(?::?\d\d)?)?
    )?""",
    re.VERBOSE,
)
_YEAR_MONTH_DAY = {
    DateOrder.DAY_FIRST: (2, 1, 0),
    DateOrder.MONTH_FIRST: (2, 0, 1),
    DateOrder.YEAR_FIRST: (0, 1, 2),
}
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:|$)|\d{8}T")


@dataclass(frozen=True)
class _Written:
    """A date and time whose day, month and year have yet to be told apart."""

    date: str
    time: timedelta
    zone: tzinfo | None


def parse_dates(
    texts: Sequence[str], lines: Sequence[int], order: DateOrder | None, sheet: Sheet
) -> list[datetime | None]:
    """None for each that is no date. Raises InputError if the order of day and month is open."""
    found = [_iso(text) or _written(text) for text in texts]
    dates: dict[str, int] = {}
    for item, line in zip(found, lines, strict=True):
        if isinstance(item, _Written):
            dates.setdefault(item.date, line)
    days = _days(dates, order, sheet)
    return [_moment(item, days) if isinstance(item, _Written) else item for item in found]


def _iso(text: str) -> datetime | None:
    try:
        return datetime.fromisoformat(text) if _ISO.match(text) else None
    except ValueError:
        return None


def _written(text: str) -> _Written | None:
    if not (match := _STAMP.fullmatch(text.lower())):
        return None
    hour, minute = int(match["hour"] or 0), int(match["minute"] or 0)
    second = float((match["second"] or "0").replace(",", "."))
    if match["half"] and hour <= 12:
        hour = hour % 12 + 12 * (match["half"] == "p")
    time = timedelta(hours=hour, minutes=minute, seconds=second)
    if time > timedelta(days=1) or minute > 59 or second >= 61:
        return None
    try:
        return _Written(match["date"], time, _zone(match["zone"], match["offset"]))
    except (KeyError, ValueError):
        return None


@lru_cache
def _zone(name: str | None, offset: str | None) -> tzinfo | None:
    hours = _ZONES[name] if name else None
    if offset is None:
        return None if hours is None else timezone(timedelta(hours=hours))
    digits = offset[1:].replace(":", "")
    minutes = int(digits[:-2]) * 60 + int(digits[-2:]) if len(digits) > 2 else int(digits) * 60
    return timezone(timedelta(minutes=-minutes if offset[0] == "-" else minutes))


def _moment(written: _Written, days: dict[str, datetime | None]) -> datetime | None:
    day = days[written.date]
    return day and (day + written.time).replace(tzinfo=written.zone)


def _days(
    dates: dict[str, int], order: DateOrder | None, sheet: Sheet
) -> dict[str, datetime | None]:
    """Each date's midnight, in the order given or else the only one that fits the most dates."""
    if order or not dates:
        return {date: _day(date, order or DateOrder.DAY_FIRST) for date in dates}
    readings = {order: {date: _day(date, order) for date in dates} for order in _orders(dates)}
    fits = {order: sum(map(bool, days.values())) for order, days in readings.items()}
    best, *rivals = (order for order in readings if fits[order] == max(fits.values()))
    for rival in rivals:
        for date, line in dates.items():
            one, other = readings[best][date], readings[rival][date]
            if one and other and one != other:
                cause = (
                    f"{date} could be {one.day} {one:%B %Y} or {other.day} {other:%B %Y}, and no "
                    f"other date settles it; add --date-order {best} or --date-order {rival}"
                )
                raise InputError(sheet.problem(cause, line))
    return readings[best]


def _orders(dates: dict[str, int]) -> list[DateOrder]:
    """The orders in which people write dates that look like these."""
    if all(re.fullmatch(r"\d\d-\d\d-\d\d", date) for date in dates):
        return list(DateOrder)
    dotted = all(re.fullmatch(r"\d+\. ?\d+\. ?\d+", date) for date in dates)
    if dotted and all(_day(date, DateOrder.DAY_FIRST) for date in dates):
        return [DateOrder.DAY_FIRST]
    return [DateOrder.DAY_FIRST, DateOrder.MONTH_FIRST]


def _day(date: str, order: DateOrder) -> datetime | None:
    parts = re.split(r"[-/.,\s]+", date)
    if parts[0].isalpha():
        order = DateOrder.MONTH_FIRST
    elif len(parts[0]) == 4:
        order = DateOrder.YEAR_FIRST
    elif parts[1].isalpha() and order == DateOrder.MONTH_FIRST:
        order = DateOrder.DAY_FIRST
    year, month, day = (parts[position] for position in _YEAR_MONTH_DAY[order])
    with suppress(ValueError):
        century = {2: 1900 if int(year) >= 70 else 2000, 4: 0}.get(len(year))
        number = _MONTHS.get(month[:4]) or _MONTHS.get(month[:3]) or int(month)
        if century is not None and int(year) < 9999:
            return datetime(century + int(year), number, int(day))
    return None
