"""The times at which one sensor has given a reading, so that a repeat can be told from news."""

import zlib
from array import array
from bisect import bisect_right

import numpy as np

from hydraulics.arrays import Bools, Ints

EXACT = 4096
"""The newest so many times are kept one by one: two weeks of five-minute readings."""
UNBROKEN = 1.5
"""Usual steps. Older times that are no further apart are joined into one span."""


class Coverage:
    """Spans of whole seconds, in order. `stored` is what `to_bytes` gave."""

    def __init__(self, stored: bytes | None = None) -> None:
        try:
            steps = np.frombuffer(zlib.decompress(stored) if stored else b"", "<i8")
        except zlib.error as error:
            raise ValueError("these are not stored spans") from error
        self._keep(*np.cumsum(steps).reshape(-1, 2).T)

    def __contains__(self, time: int) -> bool:
        span = bisect_right(self._firsts, time) - 1
        return span >= 0 and time <= self._lasts[span]

    def lacks(self, times: Ints) -> Bools:
        lasts = np.concatenate([[np.iinfo(np.int64).min], np.array(self._lasts, np.int64)])
        return np.asarray(times > lasts[np.searchsorted(np.array(self._firsts), times, "right")])

    def spans_after(self, time: int) -> int:
        return len(self._firsts) - bisect_right(self._firsts, time)

    def add(self, time: int) -> None:
        """One that it lacks."""
        span = bisect_right(self._firsts, time)
        self._firsts.insert(span, time)
        self._lasts.insert(span, time)
        if len(self._firsts) > 2 * EXACT:
            self._join_old_spans()

    def to_bytes(self) -> bytes:
        ends = np.column_stack([self._firsts, self._lasts]).astype(np.int64).ravel()
        return zlib.compress(np.diff(ends, prepend=0).astype("<i8").tobytes(), 1)

    def _join_old_spans(self) -> None:
        """The longest of the old gaps stay open, for readings that come very late."""
        firsts, lasts = np.array(self._firsts), np.array(self._lasts)
        gaps = firsts[1:] - lasts[:-1]
        old, recent = gaps[:-EXACT], gaps[-EXACT:]
        widest = max(UNBROKEN * np.median(recent), np.sort(old)[-EXACT // 2])
        stays = np.concatenate([old > widest, np.ones(EXACT, bool)])
        self._keep(firsts[np.append(True, stays)], lasts[np.append(stays, True)])

    def _keep(self, firsts: Ints, lasts: Ints) -> None:
        self._firsts, self._lasts = array("q", firsts.tolist()), array("q", lasts.tolist())
