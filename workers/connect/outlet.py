"""What a source is, and its side of the site."""

import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import tzinfo
from typing import Any, Protocol

from hydraulics.arrays import Bools, Ints
from schemas.live.gateway import Reading
from workers.connect.health import SourceHealth
from workers.connect.inbox import Inbox
from workers.connect.tags import Tags

BATCH = 10_000
"""Readings that a source with a backlog hands over at a time."""


class SourceError(Exception):
    """A source cannot be read now. The message gives the cause, for its owner."""


class Source(Protocol):
    address: str
    """Where it reads, without secrets. What it remembers is kept under this."""

    def read(self, outlet: "Outlet") -> None:
        """Connect, catch up and follow, until the outlet is stopping or an error is raised."""


@dataclass(eq=False)
class Outlet:
    """Where one source hands over its readings."""

    key: str
    health: SourceHealth
    tags: Tags
    inbox: Inbox
    stopping: threading.Event
    watch: str | None
    """None in a trial, which must leave no trace at the source and needs only its latest."""

    @property
    def zone(self) -> tzinfo | None:
        """That of dates that name none."""
        return self.inbox.journal.zone

    def memory(self) -> dict[str, Any]:
        """All that it has asked to have remembered."""
        return self.inbox.journal.memory(self.key)

    def lacks(self, sensor: str, instants: Ints) -> Bools:
        """Which of a sensor's readings would be news. A source need not ask."""
        return self.inbox.journal.lacks(sensor, instants)

    def expect(self, more: bool = True) -> None:
        """Say whether a backlog is on its way, for which the other sources are to wait."""
        self.inbox.expect(self.key, more)

    def deliver(
        self, readings: Sequence[Reading], remember: Mapping[str, Any] = {}, more: bool = False
    ) -> int:
        """Returns once they are safe, with the number that were not repeats.

        remember: changes to its memory, where None forgets a key. more: whether a backlog goes on.
        """
        news = self.inbox.put(self.key, readings, remember, more)
        self.health.note_news(news)
        return len(news)
