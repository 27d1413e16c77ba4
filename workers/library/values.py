"""Values as people type them after a flag, or give them to a function."""

import codecs
import math
import re
from collections.abc import Callable
from contextlib import suppress
from datetime import date, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from hydraulics.errors import InputError
from workers.durations import NUMBER, seconds_in

Duration = str | int | timedelta
"""Text such as "24h", or seconds."""
Share = str | float
"""Text such as "10%", or a fraction."""
Amount = str | float
"""Text with a unit, such as "50gpm", or a number in the option's own metric unit."""


class OptionError(InputError):
    """A keyword argument, or the flag of that name, cannot be used as it was given."""

    def __init__(self, option: str, cause: str) -> None:
        super().__init__(f"{option}: {cause}")
        self.option, self.cause = option, cause
        self.args = option, cause


def parse_duration(typed: Duration) -> int:
    seconds = typed.total_seconds() if isinstance(typed, timedelta) else seconds_in(typed)
    if not 0 <= seconds < math.inf:
        raise ValueError(f"{typed} is not a duration; give it as in '24h', or in seconds")
    return round(seconds)


def parse_percentage(typed: Share) -> float:
    """The fraction in `10%`. Only 0 may go without the sign: 0.1 could be meant either way."""
    if not isinstance(typed, str):
        if not 0 <= typed < math.inf:
            raise ValueError(f"{typed} is not a share; give it as in '10%', or as in 0.1")
        return float(typed)
    match = re.fullmatch(rf"({NUMBER})\s*(%?)", typed.strip().replace(",", "."))
    if match and (match[2] or float(match[1]) == 0):
        return float(match[1]) / 100
    raise ValueError(f"'{typed}' is not a percentage; write it as in 10%, or 0 for none")


def _amount(measure: str, usual: str) -> Callable[[Amount], float]:
    def parse(typed: Amount) -> float:
        from schemas.units import Measure, parse_amount  # too slow to load for --help

        return parse_amount(typed, Measure[measure], usual)

    return parse


parse_length = _amount("LENGTH", "m")
parse_head = _amount("PRESSURE", "m")
parse_volume = _amount("VOLUME", "m3")
parse_flow = _amount("FLOW", "L/s")


def parse_moment(typed: str | date) -> datetime:
    with suppress(ValueError):
        if 1900 <= (moment := datetime.fromisoformat(str(typed).strip())).year < 2200:
            return moment
    raise ValueError(f"'{typed}' is not a date; write it as in 2024-01-31 or 2024-01-31T06:00")


def parse_timezone(typed: str | tzinfo) -> tzinfo:
    if isinstance(typed, tzinfo):
        return typed
    offset = re.fullmatch(r"(?:UTC|GMT)?([+-])([01]?\d)(?::?([0-5]\d))?", typed.strip().upper())
    if offset:
        size = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(-size if offset[1] == "-" else size)
    try:
        return ZoneInfo("UTC" if typed.upper() in ("UTC", "Z") else typed.strip())
    except (KeyError, ValueError, OSError):
        raise ValueError(
            f"'{typed}' is not a time zone; write it as in Europe/London, UTC or +02:00"
        ) from None


def parse_encoding(typed: str) -> str:
    try:
        "".encode(typed)
    except (LookupError, ValueError):
        raise ValueError(
            f"'{typed}' is not a text encoding; write it as in utf-8, cp1252 or shift-jis"
        ) from None
    return codecs.lookup(typed).name


def parse_confidence(typed: Share) -> float | None:
    """None for the worst case."""
    text = str(typed).strip()
    if text.lower().replace("_", "-").replace(" ", "-") == "worst-case":
        return None
    confidence = parse_percentage(typed) if text.endswith("%") or not isinstance(typed, str) else 0
    if not 0 < confidence < 1:
        raise ValueError(
            f"'{typed}' is not a confidence; write it as in 95% (below 100%), or worst-case"
        )
    return confidence
