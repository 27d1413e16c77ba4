"""Time zones as they are written after a time."""

from collections.abc import Mapping
from datetime import datetime, timedelta, timezone, tzinfo
from functools import cache, lru_cache
from zoneinfo import ZoneInfo, available_timezones

from hydraulics.errors import InputError, warn_of_input
from schemas.parsing.names import listing
from schemas.parsing.sheet import Sheet

_HOURS = {  # east of UTC
    **dict.fromkeys(("z", "ut", "utc", "gmt", "wet"), 0),
    **{"bst": 1, "west": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "msk": 3, "idt": 3},
    **{"mez": 1, "mesz": 2, "met": 1, "mest": 2, "wat": 1, "cat": 2, "sast": 2, "eat": 3},
    **{"ndt": -2.5, "nst": -3.5, "adt": -3, "edt": -4, "est": -5, "cdt": -5, "mdt": -6, "mst": -7},
    **{"pdt": -7, "pst": -8, "akdt": -8, "akst": -9, "hst": -10, "brt": -3, "art": -3},
    **{"pkt": 5, "ict": 7, "wib": 7, "hkt": 8, "sgt": 8, "myt": 8, "jst": 9, "kst": 9},
    **{"awst": 8, "acst": 9.5, "acdt": 10.5, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13},
}
_SHARED = {"cst": (-6, 8, -5), "ist": (5.5, 1, 2), "ast": (-4, 3), "gst": (4, -2)}
"""Names that several zones use, and the hours of each."""
_BESIDE = {("cst", "cdt"): -6, ("ast", "adt"): -4, ("ist", "gmt"): 1, ("ist", "idt"): 2}
"""The hours of such a name, in a file that also has its zone's other season."""
_SPELLED_OUT = ("eastern", "central", "mountain", "pacific", "british", "greenwich", "australian")
"""First words of the zones that are known by their initials."""


def is_zone(text: str) -> bool:
    name = text.lower()
    return name in _HOURS or name in _SHARED or ("/" in name and name in _regions())


@lru_cache
def written_zone(name: str | None, offset: str | None) -> tzinfo | str | None:
    """The zone, or its name if that leaves the offset open. Raises ValueError for a wild offset."""
    if offset is not None:
        digits = offset[1:].replace(":", "")
        minutes = int(digits[:-2]) * 60 + int(digits[-2:]) if len(digits) > 2 else int(digits) * 60
        return timezone(timedelta(minutes=-minutes if offset[0] == "-" else minutes))
    if name and name.startswith(_SPELLED_OUT) and name.endswith(" time"):
        name = "".join(word[0] for word in name.split())
    return "utc" if name == "coordinated universal time" else name


def zones_named(
    lines: Mapping[str, int], local: tzinfo | None, year: int, sheet: Sheet
) -> dict[str, tzinfo | None]:
    """The zone of each name in a sheet, given its first line. None for the clock as it reads."""
    zones = {name: _zone(name, lines, local, year) for name in lines}
    for name in (name for name, zone in zones.items() if zone is None):
        if len(zones) > 1 or (local and name in _SHARED):
            cause = (
                f"the zones here are {listing(other.upper() for other in zones)}, and the offset "
                f"of {name.upper()} is not known; name that zone with --timezone, as in "
                "America/Chicago, or export the times in UTC"
            )
            raise InputError(sheet.problem(cause, lines[name]))
        if name not in _SHARED:
            cause = f"{name.upper()} is not a known time zone, so the times are read as local ones"
            warn_of_input(sheet.problem(cause, lines[name]))
    return zones


def _zone(name: str, names: Mapping[str, int], local: tzinfo | None, year: int) -> tzinfo | None:
    if "/" in name and name in _regions():
        return ZoneInfo(_regions()[name])
    seasons = [datetime(year, month, 15, tzinfo=local) for month in (1, 7)] if local else []
    offsets = [(season.tzname() or "", season.utcoffset() or timedelta()) for season in seasons]
    hours = [
        *(offset / timedelta(hours=1) for own, offset in offsets if own.lower() == name),
        *([_HOURS[name]] if name in _HOURS else []),
        *(hour for (one, other), hour in _BESIDE.items() if one == name and other in names),
        *(
            h
            for h in _SHARED.get(name, ())
            for _, offset in offsets
            if offset == timedelta(hours=h)
        ),
    ]
    return timezone(timedelta(hours=hours[0])) if hours else None


@cache
def _regions() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones()}
