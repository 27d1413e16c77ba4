"""How far one receiver has got with each alarm of a network.

Late readings can bring an event with an earlier time than that of another alarm's, so one time
cannot stand for all alarms. The events of one alarm never go back in time.
"""

import logging
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Self

from schemas.events import EventError
from schemas.live.alarms import AlarmEvent
from schemas.live.archive import watch_folder
from schemas.live.packing import Format
from workers.live.key_values import Changes
from workers.live.state_store import LiveStateStore

FORMAT = Format("a receiver's cursor", 1)
FILES_KEPT = 2
"""So that a damaged file is not the only one."""

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Mark:
    """The events of an alarm that have been delivered or passed over."""

    seconds: int = -1
    changes: tuple[str, ...] = ()
    """Those at `seconds`. All earlier events are done with."""
    about: str | None = None
    """What the receiver last heard that the alarm is about; None if it has not heard of it."""
    flow: float = 0.0
    """[m3/s] that it last heard of."""

    def covers(self, event: AlarmEvent) -> bool:
        if event["seconds"] == self.seconds:
            return event["change"] in self.changes
        return bool(event["seconds"] < self.seconds)

    def past(self, event: AlarmEvent) -> Self:
        same = self.changes if event["seconds"] == self.seconds else ()
        return type(self)(event["seconds"], (*same, event["change"]), self.about, self.flow)


@dataclass(eq=False)
class Cursor:
    watches: dict[str, dict[int, Mark]] = field(default_factory=dict)
    """By watch and alarm number."""
    saved: int = 0
    """When, in microseconds since 1970. Of two, the later stands."""

    @classmethod
    def skipping(cls, past: Sequence[AlarmEvent], history: Sequence[AlarmEvent]) -> Self:
        """For a new receiver, which is not told of the alarms that had closed when it was added.

        `past` is what the store and the archive had then. `history` may be later, and fuller.
        """
        cursor, latest = cls(), {event["number"]: event for event in past}
        highest = max(latest, default=0)
        for event in history:
            if event["number"] <= highest and event["watch"] == past[0]["watch"]:
                then = latest.get(event["number"])
                if not then or (then["change"] == "closed" and event["seconds"] <= then["seconds"]):
                    cursor[event] = cursor[event].past(event)
        return cursor

    def __getitem__(self, event: AlarmEvent) -> Mark:
        return self.watches.get(event["watch"], {}).get(event["number"], Mark())

    def __setitem__(self, event: AlarmEvent, mark: Mark) -> None:
        self.watches.setdefault(event["watch"], {})[event["number"]] = mark

    def to_bytes(self) -> bytes:
        watches = {
            watch: [(number, *vars(mark).values()) for number, mark in marks.items()]
            for watch, marks in self.watches.items()
        }
        return FORMAT.pack({"watches": watches, "saved": self.saved})

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        with FORMAT.unpacked(data) as stored:
            watches = {
                watch: {n: Mark(at, tuple(changes), *heard) for n, at, changes, *heard in marks}
                for watch, marks in stored["watches"].items()
            }
            return cls(watches, stored["saved"])


class CursorStore:
    """Keeps a cursor in the store and in the archive, so that either may be lost."""

    def __init__(self, live_store: LiveStateStore, network: str, receiver: str) -> None:
        self._key_values = live_store.key_values
        self._folder = live_store.archive.folder if live_store.archive else None
        self._within = f"{watch_folder(network, 'notifications')}/{receiver}"

    def load(self) -> Cursor | None:
        """None for a receiver that is new."""
        copies, cursors = [self._key_values.get(self._within)], []
        if folder := self._folder:
            for name in folder.names(self._within):
                with suppress(FileNotFoundError):
                    copies.append(folder.read(f"{self._within}/{name}"))
        for data in filter(None, copies):
            try:
                cursors.append(Cursor.from_bytes(data))
            except EventError as error:
                if error.reason == "unknown-version":
                    raise
                log.warning("passing over a copy in %s: %s", self._within, error)
        return max(cursors, key=lambda cursor: cursor.saved, default=None)

    def save(self, cursor: Cursor) -> None:
        cursor.saved = max(time.time_ns() // 1000, cursor.saved + 1)
        data = cursor.to_bytes()
        if folder := self._folder:
            folder.write(f"{self._within}/{cursor.saved:020d}.msgpack", data)
            for old in folder.names(self._within)[:-FILES_KEPT]:
                folder.remove(f"{self._within}/{old}")
        self._key_values.write(Changes({self._within: data}))
