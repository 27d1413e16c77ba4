"""Readings' times as numbers, by which they are put in order and told apart."""

from datetime import UTC, datetime, tzinfo
from functools import lru_cache


@lru_cache(maxsize=2**14)
def instant(time: str | float, zone: tzinfo | None) -> int:
    """Whole seconds since 1970, or from time zero if that is how the time is given.

    time: as in a `Reading`. zone: that of a date that names none.
    """
    if not isinstance(time, str):
        return round(time)
    moment = datetime.fromisoformat(time)
    return round((moment if moment.tzinfo else moment.replace(tzinfo=zone or UTC)).timestamp())


def in_utc(seconds: float) -> str:
    """Seconds since 1970, as the time of a `Reading`."""
    return datetime.fromtimestamp(seconds, UTC).isoformat()


def moment_given(text: str) -> str:
    """A date from a site's file, as the time of a `Reading`. Raises ValueError."""
    try:
        return datetime.fromisoformat(text.strip()).isoformat()
    except ValueError:
        raise ValueError(f"'{text}' is not a date; write it as in 2024-01-31") from None
