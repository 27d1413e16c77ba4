"""The live state of every network, which workers write and pages read.

`networks` is a table of names. Under a hash of each name lie its `registration` and a short
`revision`, and under the name of its watch everything in `Item`. `removed` is a table of the names
of networks that are no longer monitored.
"""

import hashlib
import json
import threading
import time
from collections import defaultdict
from contextlib import suppress
from dataclasses import asdict
from enum import StrEnum
from typing import TYPE_CHECKING, Literal, Self

from hydraulics.districts.summary import DistrictBalances
from schemas.clock import SECONDS, Clock
from schemas.events import EventError
from schemas.live.acts import Act, in_order, shelvings
from schemas.live.alarms import AlarmEvent
from schemas.live.archive import Archive
from schemas.live.checkpoint import Part, Stamp
from schemas.live.districts import decode_districts
from schemas.live.errors import StaleStateError
from schemas.live.outlook import NextDay
from schemas.live.packing import Format
from schemas.live.registration import Registration, RegistrationRecord
from schemas.live.state import Acknowledgement, AlarmStatus, ElementHistory, Latest, ReadingCounts
from workers.live.history import Element, RingBuffer
from workers.live.key_values import Changes, KeyValueStore, MemoryKeyValueStore, RedisKeyValueStore

if TYPE_CHECKING:
    from workers.cluster.store import Store

ALARMS = Format("a list of alarms", 1)
INTAKE = Format("a count of readings", 1)
NETWORKS, REMOVED = "networks", "removed"
LONGEST_SIGNATURE = 100


class Item(StrEnum):
    LATEST = "latest"
    DISTRICTS = "districts"
    OUTLOOK = "outlook"
    ROWS = "rows"
    TIMES = "times"
    ALARMS = "alarms"
    ACKNOWLEDGEMENTS = "acknowledgements"
    ACTS = "acts"
    """A table of what operators have done to the listed alarms, and of planned work."""
    REPLAY = "replay"
    """The time of the last reading of the files that were last replayed."""
    INTAKE = "intake"
    INGEST = "ingest"
    """The frames that are still open."""
    MONITOR = "monitor"
    """All that the monitor has learnt."""
    PROGRESS = "progress"
    MONITORED = "monitored"
    """The registration that the monitor's state and results go with."""
    REVISION = "revision"
    """Of that registration."""


class LiveStateStore:
    """Safe to share between threads. Its calls block, so make them off an event loop."""

    def __init__(self, key_values: KeyValueStore, archive: Archive | None = None) -> None:
        self.key_values, self.archive = key_values, archive
        self._records: dict[str, tuple[bytes, RegistrationRecord]] = {}
        self._parsed: dict[bytes, Registration] = {}
        self._lock = threading.Lock()

    @classmethod
    def in_memory(cls, archive: Archive | None = None) -> Self:
        return cls(MemoryKeyValueStore(), archive)

    @classmethod
    def in_redis(cls, store: "Store", archive: Archive | None = None) -> Self:
        return cls(RedisKeyValueStore(store), archive)

    def networks(self) -> list[str]:
        return sorted(filter(self.is_registered, self.key_values.table(NETWORKS)))

    def is_registered(self, name: str) -> bool:
        return self.key_values.get(_named(name, "revision")) is not None

    def records(self) -> dict[str, RegistrationRecord]:
        """Of every network that is registered or removed, but for those that cannot be read."""
        names = list(self.key_values.table(NETWORKS))
        revisions = self.key_values.get_all([_named(name, "revision") for name in names])
        found = {}
        for name, data in self.key_values.table(REMOVED).items():
            with suppress(EventError):
                found[name] = RegistrationRecord.from_bytes(data)
        sizes = self.key_values.sizes([_named(name, "registration") for name in names])
        for name, revision, size in zip(names, revisions, sizes, strict=True):
            with suppress(EventError):
                if size and (record := self._record(name, revision)):
                    found[name] = record
        return found

    def registration(self, name: str) -> Registration | None:
        """The same object for as long as the registration is unchanged."""
        record = self._record(name, self.key_values.get(_named(name, "revision")))
        return self.parsed(record.revision, record.data) if record else None

    def monitored(self, name: str) -> Registration | None:
        """The one that its results go with, which is the last until a worker takes up the new."""
        if (registration := self.registration(name)) is None:
            return None
        revision = self.get(registration, Item.REVISION)
        if not revision or (known := self._parsed.get(revision)):
            return known if revision else registration
        keys = [key(registration, item) for item in (Item.REVISION, Item.MONITORED)]
        revision, data = self.key_values.get_all(keys)
        return self.parsed(revision, data) if revision and data else registration

    def parsed(self, revision: bytes, data: bytes) -> Registration:
        return self._parsed.get(revision) or self._remember(revision, Registration.from_bytes(data))

    def register(self, registration: Registration) -> None:
        """Under the same watch as before, its state is kept. Under another, that is removed."""
        record = RegistrationRecord.from_bytes(registration.to_bytes())
        self.put_record(record)
        self._remember(record.revision, registration)

    def put_record(
        self,
        record: RegistrationRecord,
        replacing: RegistrationRecord | Literal[False] | None = None,
    ) -> None:
        """Raises StaleStateError if `replacing` is given and is not stored; False is for none."""
        name, changes = record.name, Changes()
        revision, registration = _named(name, "revision"), _named(name, "registration")
        if replacing is not None:
            changes.expected[revision] = self.key_values.get(revision)
            if self.records().get(name, False) != replacing:
                raise StaleStateError(f"the registration of {name} has changed")
        if self.archive:
            self.archive.put_record(record)
        earlier = self.key_values.table(NETWORKS).get(name, b"").decode()
        if earlier and earlier != record.watch:
            changes.values.update(dict.fromkeys(self._keys_of(earlier)))
        watch = record.watch.encode() if record.watch else None
        changes.entries[NETWORKS, name] = watch
        changes.entries[REMOVED, name] = None if watch else record.data
        changes.values[registration] = record.data if watch else None
        changes.values[revision] = record.revision if watch else None
        changes.kept.extend([NETWORKS, *(f"{record.watch}:{item}" for item in Item if watch)])
        self.key_values.write(changes)

    def latest(self, registration: Registration) -> Latest | None:
        data = self.get(registration, Item.LATEST)
        return Latest.from_bytes(data) if data else None

    def present(self, registration: Registration) -> tuple[Clock, int | None]:
        """The clock of its readings, and how far they have come, if there are any."""
        latest = self.latest(registration)
        return (latest.clock, latest.time) if latest else (SECONDS, None)

    def districts(self, registration: Registration) -> DistrictBalances | None:
        data = self.get(registration, Item.DISTRICTS)
        return decode_districts(data) if data else None

    def outlook(self, registration: Registration) -> NextDay | None:
        data = self.get(registration, Item.OUTLOOK)
        return NextDay.from_bytes(data) if data else None

    def history(self, registration: Registration, kind: Element, index: int) -> ElementHistory:
        return self.ring(registration).read(self.key_values, kind, index)

    def alarms(self, registration: Registration) -> list[AlarmStatus]:
        """Newest first: all that are open, and the latest that have closed."""
        pairs = {pair[0]["number"]: pair for pair in reversed(self.alarm_pairs(registration))}
        seen, acts = self.acknowledgements(registration), self.acts(registration)
        sensors = {number: latest.get("sensor") for number, (_, latest) in pairs.items()}
        shelved, logs = shelvings(acts, sensors, time.time()), defaultdict(list)
        for act in acts:
            logs[act.alarm].append(act)
        return [
            AlarmStatus(*pair, seen.get(number), tuple(logs[number]), shelved.get(number))
            for number, pair in pairs.items()
        ]

    def shelved(self, network: str) -> set[int]:
        """The numbers of the alarms that are shelved now, in the network of this name."""
        registration = self.registration(network)
        alarms = self.alarms(registration) if registration else ()
        return {alarm.raised["number"] for alarm in alarms if alarm.shelving}

    def acts(self, registration: Registration) -> list[Act]:
        """Oldest first. The archive also has those on alarms that are no longer listed."""
        stored = self.key_values.table(key(registration, Item.ACTS))
        return in_order(map(Act.from_bytes, stored.values()))

    def log(self, registration: Registration, act: Act) -> None:
        """Keep an act. The network's monitor finds it here, if it is one for the monitor."""
        if self.archive:
            self.archive.put_act(registration.name, registration.watch, act)
        entry = {(key(registration, Item.ACTS), act.id): act.to_bytes()}
        self.key_values.write(Changes(entries=dict(entry)))

    def replay_end(self, registration: Registration) -> int | None:
        """The time of the last reading of the files that were last replayed, if any were."""
        data = self.get(registration, Item.REPLAY)
        return int(data) if data else None

    def set_replay_end(self, registration: Registration, seconds: int) -> None:
        self.key_values.write(Changes({key(registration, Item.REPLAY): b"%d" % seconds}))

    def acknowledge(
        self, registration: Registration, number: int, by: str = "", at: float | None = None
    ) -> bool:
        """Whether there is such an alarm. The first acknowledgement stands."""
        found = [one for one in self.alarms(registration) if one.raised["number"] == number]
        if found and not found[0].acknowledgement:
            given = Acknowledgement(by[:LONGEST_SIGNATURE], at or time.time())
            if self.archive:
                self.archive.put_acknowledgement(
                    registration.name, registration.watch, number, given
                )
            entry = acknowledgement_entry(registration, number, given)
            self.key_values.write(Changes(entries=dict([entry])))
        return bool(found)

    def acknowledgements(self, registration: Registration) -> dict[int, Acknowledgement]:
        signed = self.key_values.table(key(registration, Item.ACKNOWLEDGEMENTS))
        return {int(number): Acknowledgement(**json.loads(signed[number])) for number in signed}

    def intake(self, registration: Registration) -> ReadingCounts:
        if not (data := self.get(registration, Item.INTAKE)):
            return ReadingCounts()
        with INTAKE.unpacked(data) as stored:
            return ReadingCounts(**stored)

    def alarm_pairs(self, registration: Registration) -> list[tuple[AlarmEvent, AlarmEvent]]:
        """Each alarm's first and latest event, oldest first."""
        if not (data := self.get(registration, Item.ALARMS)):
            return []
        with ALARMS.unpacked(data) as stored:
            return [(raised, latest) for raised, latest in stored["alarms"]]

    def get(self, registration: Registration, item: Item) -> bytes | None:
        return self.key_values.get(key(registration, item))

    def ring(self, registration: Registration) -> RingBuffer:
        return RingBuffer(registration, key(registration, Item.ROWS), key(registration, Item.TIMES))

    def _record(self, name: str, revision: bytes | None) -> RegistrationRecord | None:
        if (known := self._records.get(name)) and known[0] == revision:
            return known[1]
        self._records.pop(name, None)
        if not revision or not (data := self.key_values.get(_named(name, "registration"))):
            return None
        record = RegistrationRecord.from_bytes(data)
        self._records[name] = record.revision, record
        return record

    def _remember(self, revision: bytes, registration: Registration) -> Registration:
        """Two of each network: the one that is registered, and the one that is monitored."""
        with self._lock:
            same = [old for old, one in self._parsed.items() if one.name == registration.name]
            for old in same[:-1]:
                del self._parsed[old]
            self._parsed[revision] = registration
        return registration

    def _keys_of(self, watch: str) -> list[str]:
        items, stamps = set(map(str, Item)), [stamp_key(watch, part) for part in Part]
        for stamp in filter(None, self.key_values.get_all(stamps)):
            with suppress(EventError):
                items |= Stamp.from_bytes(stamp).checksums.keys()
        return [*stamps, *(f"{watch}:{item}" for item in items)]


def acknowledgement_entry(
    registration: Registration, number: int, given: Acknowledgement | None
) -> tuple[tuple[str, str], bytes | None]:
    """For `Changes.entries`."""
    place = key(registration, Item.ACKNOWLEDGEMENTS), str(number)
    return place, json.dumps(asdict(given)).encode() if given else None


def stamp_key(watch: str, part: Part) -> str:
    return f"{watch}:{part}-stamp"


def key(registration: Registration, item: Item) -> str:
    return f"{registration.watch}:{item}"


def _named(name: str, part: str) -> str:
    digest = hashlib.sha256(name.encode(errors="backslashreplace")).hexdigest()
    return f"{digest[:32]}:{part}"
