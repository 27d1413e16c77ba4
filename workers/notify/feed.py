"""Every alarm event of a network, in order, read from where the monitor has put it.

The store has each alarm's first and latest event, and the events that are on their way to the
archive and to Kafka. They leave that list only once they are there. So whoever reads the store
first, and then the archive or the topic, misses none. The monitor knows nothing of its readers.
"""

import asyncio
import json
from collections.abc import Iterable
from contextlib import suppress
from typing import TYPE_CHECKING

import pyarrow as pa
import pyarrow.parquet as pq

from schemas.live import history_tables
from schemas.live.alarms import VERSION, AlarmEvent
from schemas.live.archive import watch_folder
from schemas.live.progress import MonitorProgress
from schemas.live.registration import Registration
from workers.live.state_store import ALARMS, Item, LiveStateStore, key

if TYPE_CHECKING:
    from workers.cluster.settings import Cluster

KAFKA_PATIENCE = 5.0
"""[s]. Topics that have just been made take a moment to be served."""


class AlarmFeed:
    def __init__(self, live_store: LiveStateStore, name: str, cluster: "Cluster | None") -> None:
        self._live_store, self._name, self._cluster = live_store, name, cluster
        self.registration: Registration | None = None
        self.rewind()

    def rewind(self) -> None:
        """The next read gives every event."""
        self._listed: tuple[str, bytes | None] | None = None
        self._files: set[str] = set()
        self._offsets: dict[int, int] = {}

    def read(self, watches: Iterable[str] = ()) -> list[AlarmEvent]:
        """What may be new since the last read, oldest first. An event can come again.

        `watches` are earlier ones whose events are wanted too.
        """
        registration = self._live_store.monitored(self._name) or self._archived_registration()
        if registration is None:
            return []
        listed = registration.watch, self._live_store.get(registration, Item.ALARMS)
        if listed == self._listed:
            self.registration = registration
            return []
        stored = self._stored(registration)
        watches = {*watches, registration.watch, (self.registration or registration).watch}
        published, offsets = asyncio.run(self._published(watches))
        archived = self._archived(watches)
        events: dict[str, AlarmEvent] = {}
        for event in [*published, *(one for some in archived.values() for one in some), *stored]:
            events.setdefault(event["id"], event)
        self.registration, self._listed, self._offsets = registration, listed, offsets
        self._files |= archived.keys()
        now = registration.watch
        return sorted(events.values(), key=lambda event: (event["watch"] == now, event["seconds"]))

    def _archived_registration(self) -> Registration | None:
        """For a store that is still to be filled from the archive."""
        archive = self._live_store.archive
        record = archive.records().get(self._name) if archive else None
        if record is None or record.watch is None:
            return None
        return self._live_store.parsed(record.revision, record.data)

    def _stored(self, registration: Registration) -> list[AlarmEvent]:
        keys = [key(registration, item) for item in (Item.PROGRESS, Item.ALARMS)]
        progress, listed = self._live_store.key_values.get_all(keys)
        events = MonitorProgress.from_bytes(progress).unarchived if progress else []
        if listed:
            with ALARMS.unpacked(listed) as stored:
                for raised, latest in stored["alarms"]:
                    # The first is kept without its evidence, so the latest is the better copy.
                    events += [latest] if raised["id"] == latest["id"] else [raised, latest]
        return events

    def _archived(self, watches: Iterable[str]) -> dict[str, list[AlarmEvent]]:
        """By file, those of the files not read before. A file never changes."""
        if (archive := self._live_store.archive) is None:
            return {}
        folder = archive.folder
        found: dict[str, list[AlarmEvent]] = {}
        places = [f"{watch_folder(self._name, one)}/{history_tables.ALARMS}" for one in watches]
        # A day's file may be replaced before it is read, so list until nothing is new.
        while files := [
            file
            for within in places
            for name in folder.names(within)
            if (file := f"{within}/{name}") not in self._files and file not in found
        ]:
            for file in files:
                found[file] = []
                with suppress(FileNotFoundError):  # Then a new file holds what that one did.
                    found[file] = _events_in(folder.read(file))
        return found

    async def _published(self, watches: set[str]) -> tuple[list[AlarmEvent], dict[int, int]]:
        """Those on the topic that were not read before, and the offsets that follow them."""
        events, offsets = [], dict(self._offsets)
        if self._cluster is None:
            return [], offsets
        from workers.cluster.topics import Topic
        from workers.cluster.transport import Transport

        async with Transport(self._cluster, patience=KAFKA_PATIENCE) as transport:
            for partition in range(transport.partitions[Topic.ALARMS]):
                start = offsets.get(partition, 0)
                async for message in transport.read(Topic.ALARMS, partition, start):
                    offsets[partition] = message.offset + 1
                    with suppress(ValueError, TypeError, KeyError):  # Others may write there.
                        event = json.loads(message.value)
                        if event["version"] == VERSION and event["watch"] in watches:
                            events.append(event)
        return events, offsets


def _events_in(data: bytes) -> list[AlarmEvent]:
    """None of a damaged file, as for every reader of the archive."""
    try:
        table = pq.ParquetFile(pa.BufferReader(data)).read(["event"], use_threads=False)
        return [json.loads(event) for event in table["event"].to_pylist()]
    except (pa.ArrowException, OSError, KeyError, ValueError):
        return []
