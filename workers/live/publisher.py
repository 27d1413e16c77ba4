"""From a session's steps to the live state."""

import logging
import time
from collections.abc import Collection, Container, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hydraulics.arrays import Floats, Ints
from hydraulics.durations import HOUR, MINUTE, WEEK
from hydraulics.monitoring.alarms import Health
from hydraulics.network.controls import Status
from schemas.live.alarms import AlarmEvent, without_evidence
from schemas.live.districts import encode_districts
from schemas.live.outlook import NextDay
from schemas.live.registration import Registration
from schemas.live.state import Latest
from workers.live.by_id import positions, rearranged
from workers.live.history import RingBuffer
from workers.live.key_values import Changes
from workers.live.session import Detail, Estimated, Session, SessionStep
from workers.live.state_store import ALARMS, Item, LiveStateStore, acknowledgement_entry, key

CLOSED_KEPT = 100
"""Of each kind of alarm, so that a sensor that comes and goes does not push out the leaks."""
USUAL_CADENCE, LONGEST_CADENCE = 5.0 * MINUTE, float(HOUR)
CADENCE_MEMORY = 0.8
BACKLOG = 24
"""With more frames than this in hand, catching up matters more than a dense history."""
SHOWN_BY_PERIOD = WEEK
"""[s] before the end of the readings, from which a page's history has each period."""

log = logging.getLogger(__name__)


def detail_for(frames: int, waiting: float = 0.0) -> Detail:
    """For so many frames in hand, with `waiting` [s] of later readings still to be taken."""
    if waiting >= SHOWN_BY_PERIOD:
        return Detail.LAST
    return Detail.FRAMES if frames <= BACKLOG else Detail.PERIODS


class Publisher:
    """The one writer of a network's results. `rows` counts those that its history has ever had."""

    def __init__(
        self,
        live_store: LiveStateStore,
        registration: Registration,
        rows: int = 0,
        reopened: Iterable[tuple[int, float]] = (),
    ) -> None:
        self.rows = rows
        self.reopened = dict(reopened)
        """When each alarm was last raised again, in seconds since 1970."""
        self._live_store, self._registration = live_store, registration
        self._latest = latest = live_store.latest(registration)
        self._alarms = {pair[0]["number"]: pair for pair in live_store.alarm_pairs(registration)}
        self._outlook_hour: int | None = None
        count = len(registration.sensors)
        self._readings = latest.readings if latest else np.full(count, np.nan)
        self._reading_times = latest.reading_times if latest else np.zeros(count, np.int64)

    @property
    def numbers(self) -> Container[int]:
        return self._alarms.keys()

    @property
    def open_alarms(self) -> list[AlarmEvent]:
        return [latest for _, latest in self._alarms.values() if latest["change"] != "closed"]

    def changes(
        self, session: Session, steps: Sequence[SessionStep], excused: Collection[str] = ()
    ) -> Changes:
        """The writes that show its newest steps. The `excused` sensors are not shown as silent."""
        changes = self.alarm_changes([event for step in steps for event in step.alarms])
        for step in steps:
            self._hear(step.times, step.readings)
            if estimated := step.estimated:
                times = estimated.estimates.states.times
                self._ring.append(changes, self.rows, times, self._pairs(estimated))
                self.rows += len(times)
        if steps and steps[-1].estimated:
            latest = self._newest(session, steps[-1], steps[-1].estimated)
            period, before = self._registration.settings.period, self._latest
            if not before or before.time // period != latest.time // period:
                balances = encode_districts(session.monitor.districts)
                changes.values[key(self._registration, Item.DISTRICTS)] = balances
            latest.health[np.isin(self._registration.sensors.ids, list(excused))] = Health.GOOD
            self._show(changes, latest)
        return changes

    def alarm_changes(self, events: Sequence[AlarmEvent]) -> Changes:
        changes, registration = Changes(), self._registration
        if not events:
            return changes
        for event in events:
            number = event["number"]
            if event["change"] == "raised" and self._is_reopened(event):
                changes.entries.update([acknowledgement_entry(registration, number, None)])
                self.reopened[number] = time.time()
            raised, _ = self._alarms.get(number, (without_evidence(event), None))
            self._alarms[number] = raised, event
        closed = [latest for _, latest in self._alarms.values() if latest["change"] == "closed"]
        for kind in {event["kind"] for event in closed}:
            for old in [event["number"] for event in closed if event["kind"] == kind][
                :-CLOSED_KEPT
            ]:
                del self._alarms[old]
                self.reopened.pop(old, None)
                changes.entries.update([acknowledgement_entry(registration, old, None)])
        listed = ALARMS.pack({"alarms": list(self._alarms.values())})
        changes.values[key(registration, Item.ALARMS)] = listed
        return changes

    def is_outlook_due(self, session: Session) -> bool:
        """Once in each of the network's hours, as the districts' flows are kept by the hour."""
        return (now := session.monitor.time) is not None and now // HOUR != self._outlook_hour

    def outlook_changes(self, session: Session) -> Changes:
        """The write that shows the next day, if it is due. That takes some tenths of a second."""
        from workers.live.forecast import outlook

        if not self.is_outlook_due(session):
            return Changes()
        registration, now = self._registration, session.monitor.time or 0
        self._outlook_hour = now // HOUR
        try:
            found = outlook(session.monitor, session.clock)
        except Exception:  # Alarms must not depend on it. The page says when the last is old.
            log.exception("going on without a new forecast for %s", registration.name)
            return Changes()
        day = found and NextDay.of(found, registration.network, now)
        return Changes({key(registration, Item.OUTLOOK): day.to_bytes() if day else None})

    def late_changes(self, frames: Sequence[tuple[Ints, Floats]]) -> Changes:
        """The writes that put late readings beside the estimates of their times."""
        changes, key_values = Changes(), self._live_store.key_values
        for times, readings in frames:
            self._ring.amend(changes, key_values, times, self._sensor_pairs(readings))
            newer = (times[:, None] > self._reading_times) | np.isnan(self._readings)
            self._hear(times, np.where(newer, readings, np.nan))
        return changes

    def has_history(self) -> bool:
        return self._ring.is_stored(self._live_store.key_values, self.rows)

    def rebuild_history(self, times: Ints, readings: Floats, until: int) -> Changes:
        """Keep the rows up to a time, and follow them with these readings, without estimates."""
        changes, (stored, pairs) = Changes(), self._ring.table(self._live_store.key_values)
        stored, pairs = stored[stored <= until], pairs[stored <= until]
        lacking = np.flatnonzero((times > stored.max(initial=-1)) & (times <= until))
        lacking = lacking[-self._ring.capacity :]
        added = np.full((len(lacking), *pairs.shape[1:]), np.nan)
        added[:, -readings.shape[1] :] = self._sensor_pairs(readings[lacking])
        whole = np.concatenate([stored, times[lacking]]), np.concatenate([pairs, added])
        self.rows = self._ring.replace(changes, *whole)
        return changes

    def reregister(self, registration: Registration) -> Changes:
        """The writes that move the results, by ID, to another model or other sensors."""
        changes, earlier, ring = Changes(), self._registration, self._ring
        self._registration = registration
        if registration.has_layout_of(earlier):
            return changes
        ids = [
            (one.network.nodes.ids, one.network.links.ids, one.sensors.ids)
            for one in (registration, earlier)
        ]
        nodes, links, sensors = places = [positions(*pair) for pair in zip(*ids, strict=True)]
        starts = np.cumsum([0, *map(len, ids[1][:-1])])
        columns = [np.where(at < 0, -1, at + n) for at, n in zip(places, starts, strict=True)]
        times, pairs = ring.table(self._live_store.key_values)
        pairs = rearranged(pairs, np.concatenate(columns), np.nan, axis=1)
        self.rows = self._ring.replace(changes, times, pairs)
        self._readings = rearranged(self._readings, sensors, np.nan)
        self._reading_times = rearranged(self._reading_times, sensors, 0)
        if latest := self._latest:
            moved = {
                **dict.fromkeys(("heads", "head_margins", "demands"), (nodes, np.nan)),
                **dict.fromkeys(("flows", "flow_margins"), (links, np.nan)),
                **dict.fromkeys(("reading_times", "health"), (sensors, 0)),
                "statuses": (links, Status.OPEN),
                "leak_likelihood": (links, 0),
                "readings": (sensors, np.nan),
            }
            arrays: dict[str, Any] = {n: rearranged(getattr(latest, n), *moved[n]) for n in moved}
            self._show(changes, replace(latest, advice=None, **arrays))
        return changes

    @property
    def _ring(self) -> RingBuffer:
        return self._live_store.ring(self._registration)

    def _show(self, changes: Changes, latest: Latest) -> None:
        self._latest = latest
        changes.values[key(self._registration, Item.LATEST)] = latest.to_bytes()

    def _sensor_pairs(self, readings: Floats) -> Floats:
        return np.stack([readings, self._registration.sensors.bounds(readings)], axis=2)

    def _is_reopened(self, event: AlarmEvent) -> bool:
        """Then it wants a new acknowledgement, as an event that merely comes twice does not."""
        pair = self._alarms.get(event["number"])
        return pair is not None and event["seconds"] > pair[1]["seconds"]

    def _hear(self, times: Ints, readings: Floats) -> None:
        present = ~np.isnan(readings)
        last, heard = len(times) - 1 - present[::-1].argmax(axis=0), present.any(axis=0)
        self._readings = np.where(heard, readings[last, np.arange(len(last))], self._readings)
        self._reading_times = np.where(heard, times[last], self._reading_times)

    def _pairs(self, estimated: Estimated) -> Floats:
        states, margins, blank = estimated.estimates.states, estimated.margins, _blank(estimated)
        bounds = self._registration.sensors.bounds(estimated.readings)
        values = np.hstack([states.heads + blank, states.flows + blank, estimated.readings])
        return np.stack([values, np.hstack([margins.heads, margins.flows, bounds])], axis=2)

    def _newest(self, session: Session, step: SessionStep, estimated: Estimated) -> Latest:
        states, margins, monitor = estimated.estimates.states, estimated.margins, session.monitor
        now, cadence, blank = time.time(), USUAL_CADENCE, _blank(estimated)[-1]
        if before := self._latest:
            cadence = max(now - before.updated, CADENCE_MEMORY * before.cadence)
        return Latest(
            time=int(step.times[-1]),
            clock=session.clock,
            updated=now,
            cadence=min(cadence, LONGEST_CADENCE),
            learning=bool(monitor.learning),
            converged=bool(estimated.estimates.converged[-1]),
            heads=states.heads[-1] + blank,
            head_margins=margins.heads[-1],
            flows=states.flows[-1] + blank,
            flow_margins=margins.flows[-1],
            demands=states.outflows[-1] + blank,
            statuses=states.statuses[-1],
            readings=self._readings,
            reading_times=self._reading_times,
            health=monitor.health,
            leak_likelihood=monitor.leak_likelihood,
            advice=step.advice,
        )


def _blank(estimated: Estimated) -> Floats:
    """To add to a table, so that a frame without a state has no numbers."""
    return np.where(estimated.estimates.converged, 0.0, np.nan)[:, None]
