"""The journal: readings that sources have handed over, kept in the archive until they are safe.

```text
networks/NAME-DIGEST/WATCH/journal/entry-NUMBER.msgpack
                                   ledger-NUMBER.msgpack
```

An entry holds new readings, with what their sources are to remember, so the two never disagree.
The ledger sums up the entries before its number: which readings have come, and those memories.
"""

import fcntl
import logging
import re
import threading
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import tzinfo
from itertools import groupby
from pathlib import Path
from typing import Any, Self

from hydraulics.arrays import Bools, Ints
from hydraulics.errors import InputError, Problem
from schemas.events import EventError
from schemas.live.archive import Archive, watch_folder
from schemas.live.gateway import Reading
from schemas.live.packing import Format
from workers.connect.coverage import Coverage
from workers.connect.instants import instant
from workers.live.assembler import CALENDAR_SLACK
from workers.live.reporting import VOTES
from workers.live.sorting import READINGS_A_MESSAGE

ENTRY, LEDGER = Format("an entry of a journal", 1), Format("the ledger of a journal", 1)

Memories = Mapping[str, Mapping[str, Any]]
"""By source, what it is to remember under each key. None forgets a key."""

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class JournalEntry:
    number: int
    written: float
    """Seconds since 1970."""
    messages: Sequence[Sequence[Reading]]
    """As a gateway would send them."""
    memories: Memories

    def to_bytes(self) -> bytes:
        return ENTRY.pack(vars(self))

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        with ENTRY.unpacked(data) as stored:
            messages = [[Reading(*row) for row in rows] for rows in stored["messages"]]
            return cls(stored["number"], stored["written"], messages, stored["memories"])


@contextmanager
def sole_use(archive: Archive, name: str) -> Iterator[None]:
    """Raises InputError if another process runs this network's site. Only a disk can tell."""
    file = Path(archive.folder.path(f"locks/{Path(watch_folder(name, '-')).parent.name}"))
    if "://" in archive.folder.location:
        yield
        return
    file.parent.mkdir(parents=True, exist_ok=True)
    with file.open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            cause = f"another `cotree connect` is running network {name} on this archive; stop it"
            raise InputError(Problem(cause, archive.folder.location)) from None
        yield


class Journal:
    """One thread may append while another reads and releases. Either may be tried again after an
    ArchiveError. zone: that of dates that name none."""

    def __init__(self, archive: Archive, name: str, watch: str, zone: tzinfo | None) -> None:
        self._folder, self._within = archive.folder, f"{watch_folder(name, watch)}/journal"
        self.zone = zone
        self.first = self.end = 0
        """The number of the first entry that is not released, and that of the next to come."""
        self._changed = threading.Condition()
        self._coverage: dict[tuple[str, bool], Coverage] = defaultdict(Coverage)
        """By sensor and whether it is of doubtful readings, which a good one may yet replace."""
        self._newest: dict[str, Reading] = {}
        self._memories: dict[str, dict[str, Any]] = defaultdict(dict)
        self._load()

    def memory(self, source: str) -> dict[str, Any]:
        with self._changed:
            return dict(self._memories[source])

    def lacks(self, sensor: str, instants: Ints) -> Bools:
        with self._changed:
            return self._coverage[sensor, False].lacks(instants)

    def append(self, readings: Sequence[Reading], memories: Memories) -> list[Reading]:
        """Given readings in the order of their times, store those that are new, and give them."""
        with self._changed:
            news: dict[tuple[str, bool, int], Reading] = {}
            for one in readings:
                key, at = (one.sensor, bool(one.quality)), instant(one.time, self.zone)
                if at not in self._coverage[key]:
                    news[*key, at] = one
            if news or any(memories.values()):
                entry = JournalEntry(self.end, time.time(), self._messages(news.values()), memories)
                self._folder.write(self._file("entry", entry.number), entry.to_bytes())
                self._note(entry)
                self._changed.notify_all()
            return list(news.values())

    def read(self, number: int, timeout: float = 0) -> JournalEntry | None:
        """The entry of this number, if it is there or comes in time."""
        with self._changed:
            if not self._changed.wait_for(lambda: number < self.end, timeout):
                return None
        file = self._file("entry", number)
        try:
            return JournalEntry.from_bytes(self._folder.read(file))
        except (EventError, FileNotFoundError) as error:
            if isinstance(error, EventError) and error.reason == "unknown-version":
                raise
            log.error("%s is damaged or gone; going on without it", self._folder.path(file))
            return JournalEntry(number, 0.0, (), {})

    def release(self, end: int) -> None:
        """Remove the entries before this number."""
        if end <= self.first:
            return
        with self._changed:
            number = self.end
            ledger = LEDGER.pack(
                {
                    "coverage": [(*key, one.to_bytes()) for key, one in self._coverage.items()],
                    "newest": list(self._newest.values()),
                    "memories": self._memories,
                }
            )
        self._folder.write(self._file("ledger", number), ledger)
        for kind, kept in (("ledger", number), ("entry", end)):
            for old in self._numbers(kind):
                if old < kept:
                    self._folder.remove(self._file(kind, old))
        self.first = end

    def _messages(self, readings: Iterable[Reading]) -> list[list[Reading]]:
        """One for each time, after those of the readings that fill gaps in the past.

        Each of the latter ends with its sensors' newest readings again. Without them, ingest would
        take it that the sensors' clocks had gone back, and withdraw all that came after the gap.
        """
        past: list[Reading] = []
        present: list[Reading] = []
        for one in readings:
            later = self._coverage[one.sensor, False].spans_after(instant(one.time, self.zone))
            (past if later >= VOTES and one.sensor in self._newest else present).append(one)
        messages = []
        for first in range(0, len(past), READINGS_A_MESSAGE):
            some = past[first : first + READINGS_A_MESSAGE]
            messages.append([*some, *dict.fromkeys(self._newest[one.sensor] for one in some)])
        by_time = groupby(present, lambda one: instant(one.time, self.zone))
        return messages + [list(same) for _, same in by_time]

    def _note(self, entry: JournalEntry) -> None:
        for one in (one for message in entry.messages for one in message):
            at, coverage = (
                instant(one.time, self.zone),
                self._coverage[one.sensor, bool(one.quality)],
            )
            if at in coverage:
                continue
            coverage.add(at)
            newest = instant(self._newest.get(one.sensor, one).time, self.zone)
            if not one.quality and newest <= at < entry.written + CALENDAR_SLACK:
                self._newest[one.sensor] = one
        for source, changes in entry.memories.items():
            for key, value in changes.items():
                self._memories[source][key] = value
                if value is None:
                    del self._memories[source][key]
        self.end = entry.number + 1

    def _load(self) -> None:
        summed, entries = max(self._numbers("ledger"), default=0), self._numbers("entry")
        end = max([summed, *(number + 1 for number in entries)])
        if summed:
            self._load_ledger(self._file("ledger", summed))
        self.first = min(entries, default=end)
        for number in range(max(summed, self.first), end):
            self.end = end
            if entry := self.read(number):
                self._note(entry)
        self.end = end

    def _load_ledger(self, file: str) -> None:
        try:
            with LEDGER.unpacked(self._folder.read(file)) as stored:
                for sensor, doubtful, spans in stored["coverage"]:
                    self._coverage[sensor, doubtful] = Coverage(spans)
                self._newest = {row[0]: Reading(*row) for row in stored["newest"]}
                self._memories.update(stored["memories"])
        except EventError as error:
            if error.reason == "unknown-version":
                raise
            log.error("%s is damaged; the sources will be read again", self._folder.path(file))

    def _numbers(self, kind: str) -> list[int]:
        found = (
            re.fullmatch(rf"{kind}-(\d+)\.msgpack", n) for n in self._folder.names(self._within)
        )
        return [int(match[1]) for match in found if match]

    def _file(self, kind: str, number: int) -> str:
        return f"{self._within}/{kind}-{number:012d}.msgpack"
