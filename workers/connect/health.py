"""How each source is doing, for the page and for Prometheus."""

import logging
import time
from collections.abc import Iterable, Sequence
from enum import StrEnum
from typing import Any

from prometheus_client import Counter, Gauge

from schemas.live.gateway import Reading
from workers.connect.instants import in_utc

MOST_TAGS, LONGEST_TEXT = 200, 500
QUIET = 60.0
"""[s] between a source's lines in the log about messages that it cannot use."""

_LABELS = ["network", "source"]
UP = Gauge("cotree_source_up", "1 while the source is connected and can be read.", _LABELS)
READINGS = Counter("cotree_source_readings_total", "Its new, sound readings.", _LABELS)
FAULTS = Counter("cotree_source_faults_total", "Files, rows and messages not understood.", _LABELS)
HEARD = Gauge(
    "cotree_source_heard_seconds", "When it last gave a new reading, since 1970.", _LABELS
)
UNMATCHED = Gauge("cotree_source_unmatched_tags", "Its tags that are no listed sensor's.", _LABELS)
BACKLOG = Gauge("cotree_journal_backlog_entries", "Entries yet to be passed on.", ["network"])

log = logging.getLogger(__name__)


class State(StrEnum):
    CONNECTING = "connecting"
    CONNECTED = "connected"
    FAILING = "failing"


class SourceHealth:
    """secrets: texts that are never shown."""

    def __init__(self, network: str, name: str, kind: str, secrets: Sequence[str] = ()) -> None:
        self.name, self.kind, self._labels, self._secrets = name, kind, (network, name), secrets
        self.state, self.detail, self.last_fault = State.CONNECTING, "", ""
        self.readings = self.faults = 0
        self.last_reading: str | None = None
        self.unmatched: dict[str, None] = {}
        self._log_after = 0.0
        for metric in (UP, READINGS, FAULTS, HEARD, UNMATCHED):
            metric.labels(*self._labels)

    def connected(self, detail: str = "") -> None:
        self._become(State.CONNECTED, detail)

    def failing(self, cause: str) -> None:
        self._become(State.FAILING, cause)

    def fault(self, cause: str) -> None:
        """Something that it sent cannot be used. The rest can."""
        self.faults, self.last_fault = self.faults + 1, self._shown(cause)
        FAULTS.labels(*self._labels).inc()
        if time.monotonic() >= self._log_after:
            self._log_after = time.monotonic() + QUIET
            log.warning("%s: %s", self.name, self.last_fault)

    def note_unmatched(self, tags: Iterable[str]) -> None:
        for tag in tags:
            if len(self.unmatched) < MOST_TAGS:
                self.unmatched[tag[:LONGEST_TEXT]] = None
        UNMATCHED.labels(*self._labels).set(len(self.unmatched))

    def note_news(self, readings: Sequence[Reading]) -> None:
        """In the order of their times. Without dates, the last reading is timed by its coming."""
        if readings := [one for one in readings if not one.quality]:
            last = readings[-1].time
            self.readings += len(readings)
            self.last_reading = last if isinstance(last, str) else in_utc(round(time.time()))
            READINGS.labels(*self._labels).inc(len(readings))
            HEARD.labels(*self._labels).set_to_current_time()

    def document(self, trouble: str = "") -> dict[str, Any]:
        """trouble: what keeps every source from handing over its readings."""
        faults = f"{self.faults:,} not understood, the last: {self.last_fault}"
        told = not self.faults or self.last_fault in self.detail
        return {
            "name": self.name,
            "kind": self.kind,
            "state": State.FAILING if trouble else self.state,
            "detail": trouble or "; ".join(filter(None, [self.detail, "" if told else faults])),
            "readings": self.readings,
            "last_reading": self.last_reading,
            "unmatched_tags": sorted(self.unmatched.copy()),
        }

    def _become(self, state: State, detail: str) -> None:
        detail = self._shown(detail)
        if state == State.FAILING and (state, detail) != (self.state, self.detail):
            log.warning("%s: %s", self.name, detail)
        elif (state, detail) != (self.state, self.detail) and (detail or self.kind != "http"):
            log.info("%s: %s", self.name, detail or state)
        self.state, self.detail = state, detail
        UP.labels(*self._labels).set(state == State.CONNECTED)

    def _shown(self, text: str) -> str:
        for secret in filter(None, self._secrets):
            text = text.replace(secret, "***")
        return " ".join(text.split())[:LONGEST_TEXT]
