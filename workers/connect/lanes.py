"""What becomes of the journal's entries: a monitor in this process takes them, or Kafka does."""

import asyncio
import json
import logging
import threading
import time
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

from schemas.live.errors import ArchiveError
from schemas.live.frames import Arrival, FrameBatch
from schemas.live.gateway import Fate, Reading
from schemas.live.registration import Registration
from workers.cluster import metrics
from workers.cluster.role import Outgoing
from workers.cluster.settings import Cluster
from workers.cluster.topics import Topic
from workers.cluster.transport import Transport
from workers.cluster.waiting import KAFKA_OUTAGES, retry_through_outages
from workers.connect.health import BACKLOG, QUIET
from workers.connect.inbox import RETRY, StoppedError
from workers.connect.journal import Journal, JournalEntry
from workers.connect.outlet import BATCH
from workers.live.assigned import AUDIT_SECONDS
from workers.live.durable_monitor import DurableMonitor
from workers.live.durable_stream import DurableStream
from workers.live.gauges import show_networks
from workers.live.ingest import WARM_UP
from workers.live.state_store import LiveStateStore
from workers.live.stream import UPLOADED

T = TypeVar("T")

TICK = 0.25
CHECKPOINT_INTERVAL, RELEASE_INTERVAL = 60.0, 5.0
"""[s] after which entries leave the journal: embedded, and with a cluster."""
PARTITION, MESSAGES_AN_ENTRY = -1, 2**32
"""A journal stands to a stream as a partition that Kafka cannot have."""
_SET_ASIDE = {
    Fate.WILD: "their times are far from those of the others",
    Fate.WRONG_UNIT: "they name another unit than the sensor list does",
    Fate.LATE: "they trail the newest by more than `lateness`, and are only archived",
}

log = logging.getLogger(__name__)


def _next_entries(journal: Journal, number: int) -> list[JournalEntry]:
    """About a batch of readings, if there are so many. It waits a tick for the first."""
    entries: list[JournalEntry] = []
    size = 0
    while size < BATCH and (entry := journal.read(number + len(entries), 0 if entries else TICK)):
        entries.append(entry)
        size += 1 + sum(map(len, entry.messages))
    return entries


class EmbeddedLane:
    """The `ingest` and `monitor` roles for one network, with the journal in Kafka's place.

    The monitor's checkpoint is archived before the stream's, and entries are released after both.
    After a crash the stream takes the entries that it lacks, at the times that they were written,
    and the monitor passes over the frames that it has had.
    """

    def __init__(
        self, live_store: LiveStateStore, registration: Registration, journal: Journal
    ) -> None:
        self._live_store, self._registration, self._journal = live_store, registration, journal
        self._ingest = DurableStream(live_store, registration, time.time() + WARM_UP)
        self._monitor, self._spoilt = self._load_monitor(), False
        self._next, self._set_aside = journal.first, Counter[Fate]()
        BACKLOG.labels(registration.name).set_function(lambda: journal.end - self._next)
        self._due = dict.fromkeys(("audit", "checkpoint", "warning"), 0.0)

    def run(self, stopping: threading.Event) -> None:
        persist = partial(_through_outages, stopping=stopping)
        while not stopping.is_set():
            entries = persist(partial(_next_entries, self._journal, self._next))
            batches = self._frames(entries)
            backlog = (self._journal.end - self._next) / max(len(entries), 1)
            persist(partial(self._monitor_frames, batches, backlog))
            persist(self._publish)
            if self._is_due("checkpoint", CHECKPOINT_INTERVAL):
                persist(self._checkpoint)
        self._checkpoint()

    @property
    def _name(self) -> str:
        return self._registration.name

    def _load_monitor(self) -> DurableMonitor:
        monitor = DurableMonitor(self._live_store, self._registration)
        monitor.follow(self._registration)
        return monitor

    def _frames(self, entries: Sequence[JournalEntry]) -> list[FrameBatch]:
        stream = self._ingest.stream
        for entry in entries:
            stream.tick(entry.written)
            for place, readings in enumerate(entry.messages, entry.number * MESSAGES_AN_ENTRY):
                stream.take(Arrival(PARTITION, place, entry.written, True, readings), entry.written)
        if not entries:
            stream.tick(time.time())
        self._next += len(entries)
        if not stream.changed:
            return []
        batches, unused, fates = self._ingest.drain()
        self._ingest.checkpoints.save()
        self._count(unused, fates)
        return batches

    def _monitor_frames(self, batches: Sequence[FrameBatch], backlog: float = 0.0) -> None:
        """After any error the monitor is loaded again, as it was last committed."""
        if self._spoilt:
            self._monitor = self._load_monitor()
        self._spoilt = True
        try:
            self._monitor.take(batches, backlog)
            metrics.FRAMES.inc(sum(len(step.times) for step in self._monitor.stage().steps))
        except ArchiveError:
            raise
        except Exception:  # Frames that it fails on would end every later start too.
            if not batches:
                raise
            if len(batches) == 1:
                log.exception("the monitor has failed on some frames, and goes on without them")
            for some in [[batch] for batch in batches] if len(batches) > 1 else [[]]:
                self._monitor_frames(some)
                self._publish()
        self._spoilt = False

    def _publish(self) -> None:
        monitor = self._monitor
        monitor.commit()
        events = list(monitor.unsent)
        monitor.finish()
        for event in events:
            metrics.ALARMS.labels(event["kind"], event["change"]).inc()
            log.info("%s: %s", event["time"], event["summary"])
        if self._is_due("audit", AUDIT_SECONDS):
            monitor.audit()
            show_networks({self._name: monitor}, ())
        if self._set_aside.total() and self._is_due("warning", QUIET):
            for fate, count in (+self._set_aside).items():
                log.warning("%s readings do not count: %s", f"{count:,}", _SET_ASIDE[fate])
            self._set_aside.clear()

    def _checkpoint(self) -> None:
        self._monitor.checkpoints.archive()
        self._ingest.checkpoints.archive()
        self._journal.release(self._next)

    def _count(self, unused: Sequence[tuple[Fate, Reading]], fates: Counter[str]) -> None:
        for fate, count in fates.items():
            (metrics.UPLOADED if fate == UPLOADED else metrics.READINGS.labels(fate)).inc(count)
        self._set_aside.update(fate for fate, _ in unused if fate in _SET_ASIDE)
        self._set_aside[Fate.LATE] -= fates[UPLOADED]

    def _is_due(self, task: str, interval: float) -> bool:
        if due := time.monotonic() >= self._due[task]:
            self._due[task] = time.monotonic() + interval
        return due


class ClusterLane:
    """A gateway like any other. While Kafka is away, readings gather in the journal."""

    def __init__(self, cluster: Cluster, name: str, journal: Journal) -> None:
        self._cluster, self._name, self._journal = cluster, name, journal

    def run(self, stopping: threading.Event) -> None:
        asyncio.run(self._feed(stopping))

    async def _feed(self, stopping: threading.Event) -> None:
        journal, number, release_after = self._journal, self._journal.first, 0.0
        BACKLOG.labels(self._name).set_function(lambda: journal.end - number)

        async def persist(step: Callable[[], T]) -> T:
            return await asyncio.to_thread(_through_outages, step, stopping)

        async with Transport(self._cluster, patience=None) as transport:
            while not stopping.is_set():
                entries = await persist(partial(_next_entries, journal, number))
                messages = [self._outgoing(one) for entry in entries for one in entry.messages]
                send = partial(transport.send, messages)
                await retry_through_outages(
                    send, KAFKA_OUTAGES, self._cluster.kafka, log.warning, None
                )
                number += len(entries)
                if time.monotonic() >= release_after:
                    release_after = time.monotonic() + RELEASE_INTERVAL
                    await persist(partial(journal.release, number))
        journal.release(number)

    def _outgoing(self, readings: Sequence[Reading]) -> Outgoing:
        rows = [
            {"network": self._name} | {k: v for k, v in one._asdict().items() if v != ""}
            for one in readings
        ]
        return Outgoing(Topic.READINGS, json.dumps(rows).encode(), self._name.encode())


def _through_outages(step: Callable[[], T], stopping: threading.Event) -> T:
    told = ""
    while True:
        try:
            return step()
        except ArchiveError as error:
            if str(error) != told:
                log.error("%s; trying again", told := str(error))
            if stopping.wait(RETRY):
                raise StoppedError from None
