"""Between the model's time, in seconds, and the calendar."""

from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta, timezone
from typing import Any, Self
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa

from hydraulics.arrays import Ints


@dataclass(frozen=True)
class Clock:
    """Model time is the seconds that have really passed since `zero`, whatever clocks have done."""

    zero: datetime | None = None
    """None where times are given as seconds, and so have no date."""
    offsets: tuple[tuple[int, int], ...] = ()
    """(from this time, offset from UTC [s]), where readings changed offset but named no zone."""

    @classmethod
    def before(cls, first: datetime, start_clock: int) -> Self:
        """Time zero is the last Monday, at the model's start clock time, not after `first`."""
        monday = first.date() - timedelta(days=first.weekday())
        zero = datetime.combine(monday, time(), first.tzinfo) + timedelta(seconds=start_clock)
        return cls(zero if zero <= first else zero - timedelta(weeks=1))

    def seconds(self, moment: datetime) -> int:
        """The model's time at a moment. One without a zone is taken to be in the clock's."""
        zero = self._dated_zero()
        if zero.tzinfo is None:
            return round((moment.replace(tzinfo=None) - zero).total_seconds())
        zoned = moment if moment.tzinfo else moment.replace(tzinfo=zero.tzinfo)
        return round(zoned.timestamp() - zero.timestamp())

    def moment(self, seconds: int) -> datetime:
        zero, passed = self._dated_zero(), timedelta(seconds=int(seconds))
        if zero.tzinfo is None:
            return zero + passed
        changes = bisect_right(self.offsets, seconds, key=lambda change: change[0])
        zone = timezone(timedelta(seconds=self.offsets[changes - 1][1])) if changes else zero.tzinfo
        return (zero.astimezone(UTC) + passed).astimezone(zone)

    def labels(self, times: Ints) -> list[str]:
        """Times as text: seconds, or dates such as 2024-01-31 06:00:00 with any offset."""
        seconds = np.asarray(times, np.int64).tolist()
        if self.zero is None:
            return list(map(str, seconds))
        return [self.moment(second).isoformat(" ") for second in seconds]

    def column(self, times: Ints) -> pa.Array:
        """Times for a typed table: whole seconds, or timestamps."""
        seconds = np.asarray(times, np.int64)
        if self.zero is None:
            return pa.array(seconds)
        zero = pa.scalar(self.zero.replace(microsecond=0))
        return pa.array(zero.value // 10**6 + seconds, pa.timestamp("s", zero.type.tz))

    def to_dict(self) -> dict[str, Any]:
        return {
            "zero": self.zero and self.zero.isoformat(),
            "zone": getattr(self.zero and self.zero.tzinfo, "key", None),
            "offsets": [list(change) for change in self.offsets],
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Self:
        zero = datetime.fromisoformat(stored["zero"]) if stored["zero"] else None
        if zero and stored["zone"]:
            zero = zero.astimezone(ZoneInfo(stored["zone"]))
        return cls(zero, tuple((start, offset) for start, offset in stored["offsets"]))

    def _dated_zero(self) -> datetime:
        if self.zero is None:
            raise ValueError("these times are seconds, and have no date")
        return self.zero


SECONDS = Clock()
