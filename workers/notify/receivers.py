"""Each receiver's queue, worked off by a thread of its own so that none holds up another.

The order is: send, then save the cursor. A crash between the two repeats an event, and loses none.
"""

import logging
import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Container, Iterable
from dataclasses import dataclass, replace

from schemas.georeference import subject_of
from schemas.live.alarms import AlarmEvent
from schemas.notifications import NotificationRule
from workers.notify.cursor import Cursor, CursorStore, Mark
from workers.notify.messages import LOSSES, notification_of
from workers.notify.senders import DeliveryError, Messenger, RefusalError, Webhook

TICK = 0.25
FIRST_RETRY = 1.0
QUIET, LONGEST_GATHERING = 3.0, 60.0
"""[s] without an event, or since the first, after which people are told of all that has come."""
BURST = 3
"""Messages within `digest_minutes`, after which news waits. Twice as many for a new loss."""
GROWTH = 2.0
"""People hear of a loss again when it has become this many times what they were told."""

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ReceiverHealth:
    label: str
    delivered: int
    """Events, since this process started."""
    waiting: int
    error: str | None
    """Why the last attempt failed, if it did."""


class Receiver(ABC):
    longest_retry: float

    def __init__(self, rule: NotificationRule, cursors: CursorStore) -> None:
        self.rule, self._cursors = rule, cursors
        self.closed = False
        """Once set, nothing more is sent but what is on its way."""
        self._cursor = Cursor()
        self._queue: dict[str, AlarmEvent] = {}
        self._lock = threading.Lock()
        self._first_came = self._last_came = self._retry_at = self._pause = 0.0
        self._delivered, self._unsaved = 0, False
        self._error: str | None = None

    @property
    def health(self) -> ReceiverHealth:
        return ReceiverHealth(self.rule.label, self._delivered, len(self._queue), self._error)

    def begin(self, cursor: Cursor, watch: str | None) -> None:
        self._cursor = cursor
        if watch:  # So that its events are looked for even if it has ended by the next start.
            cursor.watches.setdefault(watch, {})
        self._cursors.save(cursor)

    def offer(self, events: Iterable[AlarmEvent]) -> None:
        with self._lock:
            for event in events:
                if event["id"] not in self._queue and not self._cursor[event].covers(event):
                    self._last_came = time.monotonic()
                    self._first_came = self._first_came if self._queue else self._last_came
                    self._queue[event["id"]] = event

    def run(self, stopping: threading.Event) -> None:
        """Until `stopping`, and then once more, without the waits that gather a digest."""
        while True:
            last = stopping.wait(TICK)
            if last or time.monotonic() >= self._retry_at:
                self._attempt(last)
            if last:
                return

    @abstractmethod
    def _deliver(self, events: list[AlarmEvent], now: bool) -> None:
        """Send what is due of the queue, and `_settle` it."""

    def _attempt(self, now: bool) -> None:
        with self._lock:
            events = list(self._queue.values())
        try:
            self._save()
            self._deliver(events, now)
            self._save()
        except Exception as error:  # Whatever it is, the events stay and are tried again.
            if (cause := str(error) or type(error).__name__) != self._error:
                log.warning("cannot notify %s: %s; it is tried again", self.rule.label, cause)
            self._error = cause
            self._pause = min(2 * self._pause or FIRST_RETRY, self.longest_retry)
            self._retry_at = time.monotonic() + self._pause
        else:
            if self._error:
                log.warning("%s is notified again", self.rule.label)
            self._error, self._pause = None, 0.0

    def _follows(self, event: AlarmEvent, mark: Mark) -> bool:
        """A receiver that has heard of an alarm hears how it ends, whatever its size by then."""
        heard = mark.about is not None and event["kind"] in self.rule.kinds
        return heard or self.rule.selects(event)

    def _wants(self, event: AlarmEvent, mark: Mark) -> bool:
        changes = {event["change"], "raised"} if _raises(event, mark) else {event["change"]}
        return self._follows(event, mark) and not changes.isdisjoint(self.rule.changes)

    def _settle(self, event: AlarmEvent, mark: Mark, sent: bool) -> None:
        with self._lock:
            self._cursor[event] = mark
            del self._queue[event["id"]]
        self._delivered += sent
        self._unsaved = True

    def _save(self) -> None:
        if self._unsaved:
            self._cursors.save(self._cursor)
            self._unsaved = False


class Program(Receiver):
    """Gets every event that it wants, one at a time and in order."""

    longest_retry = 30.0

    def __init__(self, rule: NotificationRule, cursors: CursorStore) -> None:
        super().__init__(rule, cursors)
        self._webhook = Webhook(rule)

    def _deliver(self, events: list[AlarmEvent], now: bool) -> None:
        refused: dict[tuple[str, int], DeliveryError] = {}
        for event in events:
            if self.closed or _alarm(event) in refused:
                continue
            mark = self._cursor[event]
            try:
                if wanted := self._wants(event, mark):
                    self._webhook.post(event)
            except RefusalError as error:  # Its own alarm waits for it, and the others go on.
                refused[_alarm(event)] = error
                continue
            self._settle(event, _after(mark, event, wanted), wanted)
            if wanted:
                self._save()
        if refused:
            raise next(iter(refused.values()))


class People(Receiver):
    """Get what is news to them, and one digest in place of many messages."""

    longest_retry = 120.0

    def __init__(
        self,
        rule: NotificationRule,
        cursors: CursorStore,
        shelved: Callable[[], Container[tuple[str, int]]],
    ) -> None:
        super().__init__(rule, cursors)
        self._messenger, self._shelved = Messenger(rule), shelved
        self._sent: deque[float] = deque(maxlen=2 * BURST)

    def _deliver(self, events: list[AlarmEvent], now: bool) -> None:
        time_now = time.monotonic()
        gathered = min(self._last_came + QUIET, self._first_came + LONGEST_GATHERING)
        if not events or (time_now < gathered and not now):
            return
        marks: dict[tuple[str, int], Mark] = {}
        news, urgent, shelved = [], False, self._shelved()
        for event in events:
            alarm = _alarm(event)
            mark = marks.get(alarm) or self._cursor[event]
            if told := alarm not in shelved and self._wants(event, mark) and _is_news(event, mark):
                news.append(event)
                urgent |= event["kind"] in LOSSES and _raises(event, mark)
            marks[alarm] = _after(mark, event, told)
        lately = sum(time_now - sent < 60 * self.rule.digest_minutes for sent in self._sent)
        if news and lately >= BURST * (1 + urgent):
            return
        if news:
            told_of = set(map(_alarm, news))
            latest = [event for event in events if _alarm(event) in told_of]
            self._messenger.send(notification_of(latest, self.rule.page))
            self._sent.append(time_now)
        ids = {event["id"] for event in news}
        for event in events:
            self._settle(event, marks[_alarm(event)], event["id"] in ids)


def _alarm(event: AlarmEvent) -> tuple[str, int]:
    return event["watch"], event["number"]


def _about(event: AlarmEvent) -> str:
    return f"{subject_of(event)[1]} {event.get('fault') or event['kind']}"


def _after(mark: Mark, event: AlarmEvent, told: bool) -> Mark:
    mark = mark.past(event)
    return replace(mark, about=_about(event), flow=event.get("flow", 0.0)) if told else mark


def _raises(event: AlarmEvent, mark: Mark) -> bool:
    """For a receiver that has not heard of an alarm, as it was too small, a refinement does."""
    return event["change"] == "raised" or (event["change"] == "refined" and mark.about is None)


def _is_news(event: AlarmEvent, mark: Mark) -> bool:
    """A refinement is, if it sends the crew elsewhere or the loss has grown much."""
    if event["change"] != "refined" or _about(event) != mark.about:
        return True
    return bool(event.get("flow", 0.0) > GROWTH * mark.flow)
