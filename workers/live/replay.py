"""A file of readings through a session, in pieces."""

from collections.abc import Iterator
from dataclasses import replace

from hydraulics.durations import DAY
from schemas.live.acts import Act, ActKind
from schemas.live.alarms import AlarmEvent, without_evidence
from schemas.live.registration import Registration
from schemas.live.saved import SavedState
from schemas.readings import Readings
from workers.live.acts import ActInbox
from workers.live.numbering import GONE, AlarmNumbers
from workers.live.publisher import SHOWN_BY_PERIOD, Publisher
from workers.live.session import Detail, Session, SessionStep
from workers.live.state_store import LiveStateStore

PIECE = 288
"""Frames between updates of the page."""
UNWATCHED_PIECE = 10 * PIECE
"""The same with nothing to show. The monitor looks twice at the hours where a piece ends."""
SHOWN_IN_FULL = DAY
"""[s] before the end of the readings, from which a page's history has each frame."""
MONITORED = "registration"
"""In a saved session, that which it was made with."""
ACTS = "acts"
"""In a saved session, what operators have done on its page. It has taken them all."""


def carried_over(saved: SavedState, registration: Registration) -> SavedState:
    """A state from files, for a model or sensors that may have changed since."""
    state = dict(saved.session)
    if (data := state.pop(MONITORED, None)) is None:
        return saved  # An earlier cotree saved it, and it fits only its own model and sensors.
    if not registration.has_layout_of(earlier := Registration.from_bytes(data)):
        registration.require_successor_of(earlier, "leave out --resume")
        session = Session(earlier, saved.clock, state)
        session.reregister(registration)
        state, time = session.state() | {ACTS: state.get(ACTS, ())}, session.monitor.time or 0
        ended = AlarmNumbers.following(saved.alarms).revise(
            time, [], session.open_alarms, time, lambda *_: False, saved.clock, GONE
        )
        saved = replace(saved, alarms=[*saved.alarms, *ended])
    return replace(saved, session=state)


class Replay:
    """Goes on from `saved`. With a `live_store`, it shows there what it finds."""

    def __init__(
        self,
        registration: Registration,
        saved: SavedState,
        live_store: LiveStateStore | None = None,
        threads: int | None = None,
    ) -> None:
        self.session = Session(registration, saved.clock, saved.session, threads)
        self.alarms: list[AlarmEvent] = list(saved.alarms)
        self.acts = [Act.from_bytes(data) for data in saved.session.get(ACTS, ())]
        self._live_store = live_store
        if live_store:
            live_store.register(registration)
            self._publisher = Publisher(live_store, registration)
            live_store.key_values.write(self._publisher.alarm_changes(self.alarms))
            self._inbox = ActInbox(live_store, (act.id for act in self.acts))
            self._show_acts(live_store)

    def attend(self) -> bool:
        """Take what operators have done since the last call, and say whether there was anything."""
        if not self._live_store:
            return False
        # Read first, so that no act is saved which the session has not taken.
        before, self.acts = self.acts, self._live_store.acts(self.session.registration)
        self.alarms += self._inbox.deliver(self.session, self._publisher)
        return self.acts != before

    def show_outlook(self) -> None:
        if self._live_store:
            self._live_store.key_values.write(self._publisher.outlook_changes(self.session))

    def steps(self, readings: Readings, least: Detail) -> Iterator[SessionStep]:
        size = PIECE if self._live_store or least != Detail.NONE else UNWATCHED_PIECE
        if self._live_store and len(readings):
            self._live_store.set_replay_end(self.session.registration, int(readings.times[-1]))
        for first in range(0, len(readings), size):
            self.attend()
            times, values = readings.times[first:][:size], readings.values[first:][:size]
            detail = max(least, self._shown(int(readings.times[-1] - times[-1])))
            steps = list(self.session.steps(times, values, detail))
            self.alarms += [event for step in steps for event in step.alarms]
            if self._live_store:
                self._live_store.key_values.write(self._publisher.changes(self.session, steps))
            yield from steps

    def saved(self) -> SavedState:
        """Only the last event of each alarm keeps its evidence, which is all that a page shows."""
        last = {event["number"]: event for event in self.alarms}
        alarms = [
            one if one is last[one["number"]] else without_evidence(one) for one in self.alarms
        ]
        state = self.session.state() | {MONITORED: self.session.registration.to_bytes()}
        state[ACTS] = [act.to_bytes() for act in self.acts]
        return SavedState(self.session.clock, state, alarms=alarms)

    def _show_acts(self, live_store: LiveStateStore) -> None:
        """An acknowledgement stands unless its alarm has been raised again since."""
        registration = self.session.registration
        raised = {one["number"]: one["seconds"] for one in self.alarms if one["change"] == "raised"}
        for act in self.acts:
            live_store.log(registration, act)
            if act.action == ActKind.ACKNOWLEDGE and (act.seconds or 0) >= raised[act.alarm]:
                live_store.acknowledge(registration, act.alarm, act.by, act.at)

    def _shown(self, remaining: int) -> Detail:
        if not self._live_store:
            return Detail.NONE
        if remaining < SHOWN_IN_FULL:
            return Detail.FRAMES
        return Detail.PERIODS if remaining < SHOWN_BY_PERIOD else Detail.LAST
