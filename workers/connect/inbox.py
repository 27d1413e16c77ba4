"""Several sources' readings into the journal, in the order of their times.

After a stop, each source has a backlog. If one ran days ahead, the others' readings would be too
late to count. So while a source says that it has more, no later reading of another goes before it.
"""

import logging
import math
import threading
import time
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from schemas.live.errors import ArchiveError
from schemas.live.gateway import Reading
from workers.connect.instants import instant
from workers.connect.journal import Journal

STALL = 60.0
"""[s] without a word from a source, after which the others no longer wait for its backlog."""
RETRY = 2.0

log = logging.getLogger(__name__)


class StoppedError(Exception):
    """The site is stopping, and these readings may not be in the journal."""


@dataclass(eq=False)
class _Delivery:
    source: str
    readings: list[Reading]
    """Those that are still to be stored, in order."""
    memory: Mapping[str, Any]
    news: list[Reading] = field(default_factory=list)


class Inbox:
    def __init__(self, journal: Journal, stopping: threading.Event) -> None:
        self.journal, self._stopping = journal, stopping
        self.trouble = ""
        """Why the journal cannot be written, while that is so."""
        self._changed = threading.Condition()
        self._waiting: list[_Delivery] = []
        self._behind: dict[str, tuple[float, float]] = {}
        """By source: the time from which it has more, and when it last said so."""

    def expect(self, source: str, more: bool = True) -> None:
        """Say whether a source has a backlog to come. Say it again while that is being fetched."""
        with self._changed:
            since, _ = self._behind.pop(source, (-math.inf, 0.0))
            if more:
                self._behind[source] = since, time.monotonic()
            self._changed.notify_all()

    def put(
        self, source: str, readings: Sequence[Reading], memory: Mapping[str, Any], more: bool
    ) -> list[Reading]:
        """Returns once they are in the journal, with those that were new to it."""
        delivery = _Delivery(source, sorted(readings, key=self._instant), memory)
        with self._changed:
            if more and readings:
                self._behind[source] = self._instant(delivery.readings[-1]), time.monotonic()
            self.expect(source, more)
            self._waiting.append(delivery)
            try:
                while delivery in self._waiting:
                    if self._stopping.is_set():
                        raise StoppedError
                    if not self._store():
                        self._changed.wait(RETRY if self.trouble else 0.25)
            except BaseException:
                self._waiting.remove(delivery)
                raise
            self.expect(source, more)
        return delivery.news

    def _store(self) -> bool:
        """Store all that is waiting and may go, in one entry. Whether there was any."""
        busy, now = {one.source for one in self._waiting}, time.monotonic()
        horizon = min(
            (at for name, (at, said) in self._behind.items() if name in busy or now - said < STALL),
            default=math.inf,
        )
        cuts = {
            one: bisect_right(one.readings, horizon, key=self._instant) for one in self._waiting
        }
        whole = [one for one, cut in cuts.items() if cut == len(one.readings)]
        if not whole:
            return False
        readings = [reading for one, cut in cuts.items() for reading in one.readings[:cut]]
        memories = {one.source: one.memory for one in whole if one.memory}
        try:
            news = set(self.journal.append(sorted(readings, key=self._instant), memories))
        except ArchiveError as error:
            if str(error) != self.trouble:
                log.error("%s; the sources wait", error)
            self.trouble = str(error)
            return False
        self.trouble = ""
        for one, cut in cuts.items():
            one.news += filter(news.__contains__, dict.fromkeys(one.readings[:cut]))
            del one.readings[:cut]
        self._waiting = [one for one in self._waiting if one not in whole]
        self._changed.notify_all()
        return True

    def _instant(self, reading: Reading) -> int:
        return instant(reading.time, self.journal.zone)
