"""Following a network's alarms, and handing them to its receivers."""

import logging
import threading
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Self

from hydraulics.errors import InputError
from schemas.georeference import Georeference, coordinate_system
from schemas.live.alarms import AlarmEvent
from schemas.live.registration import Registration
from schemas.notifications import Channel, NotificationRule
from workers.live.state_store import LiveStateStore
from workers.notify.cursor import Cursor, CursorStore
from workers.notify.feed import AlarmFeed
from workers.notify.receivers import People, Program, Receiver, ReceiverHealth

if TYPE_CHECKING:
    from workers.cluster.settings import Cluster

POLL, RETRY = 0.5, 2.0
FAREWELL = 5.0
"""[s] that leaving waits for the last deliveries. What is not sent by then is sent next time."""

log = logging.getLogger(__name__)


class Notifier:
    """Delivers the alarm events of the network of this name while it is entered.

    Making one checks the rules and `crs`, raises InputError if they cannot be used, and sends
    nothing. Enter it before the monitor takes readings. In a cluster, give `cluster` too: events
    are then read from Kafka as well, so that none is missed without the workers' archive.
    """

    def __init__(
        self,
        store: LiveStateStore,
        network: str,
        rules: Sequence[NotificationRule],
        crs: str | int | None = None,
        cluster: "Cluster | None" = None,
    ) -> None:
        if crs:
            coordinate_system(crs)
        self._store, self._network, self._crs = store, network, crs
        self._feed = AlarmFeed(store, network, cluster)
        self._cursors = [CursorStore(store, network, rule.key) for rule in rules]
        self._receivers = list(map(self._receiver, rules, self._cursors))
        self._georeference: tuple[Registration, Georeference | None] | None = None
        self._leaving, self._stopping = threading.Event(), threading.Event()
        self._follower = threading.Thread(target=self._follow, name="notifier", daemon=True)
        self._senders: list[threading.Thread] = []
        self._past: list[AlarmEvent] | None = None
        self._error: str | None = None

    def health(self) -> list[ReceiverHealth]:
        """Of each receiver, in the order of the rules."""
        unread = self._error and f"the alarms cannot be read: {self._error}"
        found = (receiver.health for receiver in self._receivers)
        return [replace(one, error=one.error or unread) for one in found]

    def __enter__(self) -> Self:
        if self._receivers:
            self._look()
            self._follower.start()
        return self

    def __exit__(self, *_: object) -> None:
        deadline = time.monotonic() + FAREWELL
        self._leaving.set()
        if self._receivers:
            self._follower.join(FAREWELL)
        self._stopping.set()
        for thread in self._senders:
            thread.join(max(deadline - time.monotonic(), 0))
        for receiver in self._receivers:
            receiver.closed = True

    def _receiver(self, rule: NotificationRule, cursors: CursorStore) -> Receiver:
        if rule.channel == Channel.WEBHOOK:
            return Program(rule, cursors)
        return People(rule, cursors, self._shelved)

    def _follow(self) -> None:
        while not self._leaving.wait(RETRY if self._error else POLL):
            self._look()
        self._look()

    def _look(self) -> None:
        try:
            events = self._feed.read() if self._senders else self._begin()
            located = [self._located(event) for event in events]
            for receiver in self._receivers:
                receiver.offer(located)
        except Exception as error:  # An outage of Redis, Kafka or the archive, which passes.
            self._feed.rewind()
            if (cause := str(error) or type(error).__name__) != self._error:
                log.warning("cannot read the alarms of %s to notify: %s", self._network, cause)
            self._error = cause
        else:
            self._error = None

    def _begin(self) -> list[AlarmEvent]:
        """Take up the cursors, and give all the events that there have been."""
        cursors = [store.load() for store in self._cursors]
        if self._past is None:  # Without Kafka, whose outage must not turn news into the past.
            new = None in cursors
            self._past = AlarmFeed(self._store, self._network, None).read() if new else []
        history = self._feed.read({watch for one in cursors if one for watch in one.watches})
        watch = self._feed.registration.watch if self._feed.registration else None
        for receiver, cursor in zip(self._receivers, cursors, strict=True):
            receiver.begin(cursor or Cursor.skipping(self._past, history), watch)
        for receiver in self._receivers:
            thread = threading.Thread(None, receiver.run, "notify", [self._stopping], daemon=True)
            thread.start()
            self._senders.append(thread)
        return history

    def _shelved(self) -> set[tuple[str, int]]:
        watch = self._feed.registration.watch if self._feed.registration else ""
        return {(watch, number) for number in self._store.shelved(self._network)}

    def _located(self, event: AlarmEvent) -> AlarmEvent:
        if not self._crs or not (registration := self._feed.registration):
            return event
        if not self._georeference or self._georeference[0] is not registration:
            try:
                self._georeference = registration, Georeference(registration.network, self._crs)
            except InputError as error:  # An alarm without its place is better than none.
                self._georeference = registration, None
                log.warning("notifications of %s have no places: %s", self._network, error)
        georeference = self._georeference[1]
        position = georeference and georeference.alarm(event, registration.sensors)
        return event | {"latitude": position[1], "longitude": position[0]} if position else event
