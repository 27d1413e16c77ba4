"""Values as people type them after a flag."""

import codecs
import re
from contextlib import suppress
from datetime import datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from typer import BadParameter

LONGEST = 100 * 366 * 86400

_NUMBER = r"(?:\d+\.?\d*|\.\d+)"
_SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600),
    **dict.fromkeys(("d", "day", "days"), 86400),
    **dict.fromkeys(("w", "week", "weeks"), 604800),
}


def parse_duration(typed: str | int) -> int:
    """Seconds in `24h`, `1d 12h`, `90 min` or `1:30`. A default passes through as a number."""
    if not isinstance(typed, str):
        return typed
    text = typed.strip().lower()
    if clock := re.fullmatch(r"(\d{1,5}):([0-5]\d)(?::([0-5]\d))?", text):
        hours, minutes, seconds = (int(part or 0) for part in clock.groups())
        return 3600 * hours + 60 * minutes + seconds
    if text == "0":
        return 0
    part = rf"({_NUMBER})\s*([a-z]+)\s*"
    parts = re.findall(part, text)
    if re.fullmatch(f"(?:{part})+", text) and all(unit in _SECONDS for _, unit in parts):
        total = sum(float(amount) * _SECONDS[unit] for amount, unit in parts)
        if total > LONGEST:
            raise BadParameter(f"'{typed}' is over 100 years; give less, as in 365d")
        return round(total)
    raise BadParameter(f"'{typed}' is not a duration; give it a unit, as in 24h, 7d, 90min or 30s")


def parse_percentage(typed: str | float) -> float:
    """The fraction in `10%`. Only 0 may go without the sign: 0.1 could be meant either way."""
    if not isinstance(typed, str):
        return typed
    match = re.fullmatch(rf"({_NUMBER})\s*(%?)", typed.strip().replace(",", "."))
    if match and (match[2] or float(match[1]) == 0):
        return float(match[1]) / 100
    raise BadParameter(f"'{typed}' is not a percentage; write it as in 10%, or 0 for none")


def parse_moment(typed: str) -> datetime:
    with suppress(ValueError):
        if 1900 <= (moment := datetime.fromisoformat(typed.strip())).year < 2200:
            return moment
    raise BadParameter(f"'{typed}' is not a date; write it as in 2024-01-31 or 2024-01-31T06:00")


def parse_timezone(typed: str) -> tzinfo:
    offset = re.fullmatch(r"(?:UTC|GMT)?([+-])([01]?\d)(?::?([0-5]\d))?", typed.strip().upper())
    if offset:
        size = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(-size if offset[1] == "-" else size)
    try:
        return ZoneInfo("UTC" if typed.upper() in ("UTC", "Z") else typed.strip())
    except (KeyError, ValueError, OSError):
        raise BadParameter(
            f"'{typed}' is not a time zone; write it as in Europe/London, UTC or +02:00"
        ) from None


def parse_encoding(typed: str) -> str:
    try:
        "".encode(typed)
    except (LookupError, ValueError):
        raise BadParameter(
            f"'{typed}' is not a text encoding; write it as in utf-8, cp1252 or shift-jis"
        ) from None
    return codecs.lookup(typed).name
