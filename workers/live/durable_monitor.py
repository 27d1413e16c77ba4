"""One network's monitor, with a state that outlives its process. It needs no Kafka and no Redis.

For each round: `take` frames, `stage` what came of them, `commit`, send the `unsent` events, and
`finish`. An event is in the archive, with the state that numbered it, before anyone hears of it.
So no number is ever used for two alarms, and an event that may not have gone out is sent again.

`stage` also takes operators' acts from the store, so make a round every second or so, even without
frames. An act is archived with the state that took it, and so is taken once, at one time.
"""

import time
from collections.abc import Iterable, Sequence
from dataclasses import replace
from math import inf

import numpy as np

from schemas.clock import SECONDS
from schemas.live.acts import Act
from schemas.live.alarms import AlarmEvent
from schemas.live.checkpoint import Part
from schemas.live.errors import LostStateError
from schemas.live.frames import FrameBatch
from schemas.live.history_tables import HistoryTables
from schemas.live.progress import MonitorProgress
from schemas.live.registration import Registration
from schemas.live.saved import SavedState
from workers.live.acknowledgements import AcknowledgementMirror
from workers.live.acts import ActMirror, untaken
from workers.live.by_id import positions, rearranged
from workers.live.checkpoints import Checkpointer
from workers.live.numbering import AlarmNumbers
from workers.live.publisher import Publisher, detail_for
from workers.live.revisable import News, RevisableSession
from workers.live.session import Session, SessionStep
from workers.live.state_store import Item, LiveStateStore

HISTORY_INTERVAL, HISTORY_CHUNKS = 10.0, 16
"""Seconds, or chunks of frames, after which new readings are added to the archive."""
TRIM_INTERVAL = 60.0
ACTS_INTERVAL = 1.0
"""[s] between looks in the store for new acts."""
OUTLOOK_DELAY = 2.0
"""[s] from a new hour's first frame to its forecast. That is made in a round without frames, and
by then the other networks' frames of that hour have usually passed too."""
REVISING_SHARE = 0.1
"""Of the time, at most, goes on going over frames again, so that new ones are not kept waiting."""


def begin_monitor(
    live_store: LiveStateStore,
    checkpoints: Checkpointer,
    registration: Registration,
    saved: SavedState | None,
) -> None:
    """Stage the first checkpoint: blank, from a run on files, or around a state without one."""
    values = checkpoints.values
    if values and Item.MONITOR not in values:
        return  # Its state is lost.
    blank = not values
    if Item.MONITORED not in values or Item.REVISION not in values:
        _stage_registration(checkpoints, registration)
    if Item.PROGRESS in values:
        return
    events = [event for pair in live_store.alarm_pairs(registration) for event in pair]
    if blank:
        saved = saved or SavedState(registration.clock or SECONDS, {})
        events = list(saved.alarms)
        checkpoints.stage(Publisher(live_store, registration).alarm_changes(events))
        checkpoints.put(Item.MONITOR, replace(saved, alarms=()).to_bytes())
    latest = live_store.latest(registration)
    heard = latest.updated if latest else time.time()
    progress = MonitorProgress(AlarmNumbers.following(events).state(), heard, events)
    checkpoints.put(Item.PROGRESS, progress.to_bytes())


class DurableMonitor:
    """Raises LostStateError if there is nothing to go on from. After any error but an outage in
    `commit` or `finish`, which may be called again, make a new one."""

    def __init__(self, live_store: LiveStateStore, registration: Registration) -> None:
        self._live_store, name = live_store, registration.name
        self.checkpoints = Checkpointer(live_store, name, registration.watch, Part.MONITOR)
        if not self.checkpoints.load():
            raise LostStateError(
                f"what the monitor had learnt of {name} is lost; bring it back with "
                "`cotree restore`, or register the network with --afresh"
            )
        begin_monitor(live_store, self.checkpoints, registration, None)
        values = self.checkpoints.values
        monitored = live_store.parsed(values[Item.REVISION], values[Item.MONITORED])
        saved = SavedState.from_bytes(values[Item.MONITOR])
        self.progress = progress = MonitorProgress.from_bytes(values[Item.PROGRESS])
        self.session = Session(monitored, saved.clock, saved.session, threads=1)
        numbers = AlarmNumbers(progress.numbers)
        self._revisable = RevisableSession(self.session, numbers, progress.revisions, values)
        self.publisher = Publisher(live_store, monitored, saved.rows, progress.reopened)
        self._acknowledgements = AcknowledgementMirror(live_store, monitored)
        self._acts, self._untaken = ActMirror(live_store, monitored), list[Act]()
        self._revise_after = self._archive_after = self._trim_after = self._acts_after = 0.0
        self._outlook_after = inf
        self._changed = self._acted = False
        if self.checkpoints.restored:
            self._mend_history()
        self.audit()

    @property
    def registration(self) -> Registration:
        return self.session.registration

    @property
    def unsent(self) -> list[AlarmEvent]:
        return self.progress.unsent

    def audit(self) -> None:
        """Mend what the store has lost of the page's data. Raises StaleStateError for the rest."""
        self.checkpoints.save()
        self.checkpoints.verify()
        if not self.publisher.has_history():
            self._mend_history()
        if changes := self._acknowledgements.changes(self.publisher):
            self.checkpoints.stage(changes)
        self._look_for_acts()
        self.checkpoints.save()

    def follow(self, registration: Registration) -> None:
        """Go on under other flags, or with what applies to another model or other sensors."""
        earlier, revisable = self.registration, self._revisable
        if registration.registered <= earlier.registered:
            return
        if rebuilt := not registration.has_layout_of(earlier):
            revisable.revise()
            self._archive_readings()
        self.session.reregister(registration)
        self.checkpoints.stage(self.publisher.reregister(registration))
        if rebuilt:
            revisable.begin_anew(positions(registration.sensors.ids, earlier.sensors.ids))
        _stage_registration(self.checkpoints, registration)
        self._changed, self._trim_after = True, 0.0
        self.stage()
        self.checkpoints.archive()

    def take(self, batches: Iterable[FrameBatch], backlog: float = 0.0) -> None:
        """Batches of this watch, in the order of their log. Repeats do no harm.

        backlog: how many times as much is known to be waiting behind them.
        """
        self._take_acts()
        for run in _runs(batches):
            first, ids = run[0], self.registration.sensors.ids
            times = np.concatenate([batch.times for batch in run])
            readings = np.concatenate([batch.readings for batch in run])
            if first.sensors and first.sensors != ids:
                readings = rearranged(readings, positions(ids, first.sensors), np.nan, axis=1)
            if self.session.monitor.time is None:
                self.session.set_clock(first.clock)
            if not first.late:
                if first.due >= self.progress.heard:  # And so it is not an old batch sent again.
                    self._revisable.return_to(int(times[0]))
                for batch in run:
                    if batch.times[-1] > self._revisable.time:
                        self.session.follow(batch.clock, int(batch.times[0]))
                        self.progress.heard = batch.due
            detail = detail_for(len(times), backlog * float(times[-1] - times[0]))
            self._revisable.take(times, readings, detail, first.late)
            self._changed = True

    def stage(self) -> News:
        """Prepare the writes for all that has happened since the last call, and say what has."""
        self._take_acts()
        revisable, began = self._revisable, time.monotonic()
        if revisable.amended is not None and began >= self._revise_after:
            revisable.revise()
            self._revise_after = began + (time.monotonic() - began) / REVISING_SHARE
            self._changed = True
        if self._outlook_after == inf and self.publisher.is_outlook_due(self.session):
            self._outlook_after = time.monotonic() + OUTLOOK_DELAY
        if not self._changed:
            if began >= self._outlook_after:
                self.checkpoints.stage(self.publisher.outlook_changes(self.session))
                self._outlook_after = inf
            return News()
        news, self._changed = revisable.collect(), False
        self.progress.unsent += news.alarms
        self.progress.unarchived += news.alarms
        self.progress.retracted += news.retracted
        if news.retracted:
            self._stage_history(until=min(news.retracted)[0] - 1, steps=news.steps)
        else:
            self.checkpoints.stage(self.publisher.late_changes(news.late))
        held = [event["sensor"] for event in revisable.numbers.held]
        self.checkpoints.stage(self.publisher.alarm_changes(news.alarms))
        self.checkpoints.stage(self.publisher.changes(self.session, news.steps, held))
        self._stage_state()
        return news

    def commit(self) -> None:
        if self.unsent or self._acted:
            self.checkpoints.archive()
        self._acted = False
        self.checkpoints.save()

    def finish(self) -> None:
        """Once the unsent events have gone out: note that, and bring the archive up to date."""
        progress, waiting = self.progress, self._revisable.recent.unarchived
        self.checkpoints.save()
        due = len(waiting) >= HISTORY_CHUNKS or time.monotonic() >= self._archive_after
        if progress.unsent or progress.unarchived or (waiting and due):
            if history := self._history():
                history.add_alarms(progress.unarchived)
            self._archive_readings()
            published, progress.unsent, progress.unarchived = progress.unsent, [], []
            self._stage_progress()
            self.checkpoints.save()
            if published:  # Or else they would be sent again if the store were lost.
                self.checkpoints.archive()
        if self.checkpoints.is_due:
            self.checkpoints.archive()

    def _look_for_acts(self) -> None:
        if changes := self._acts.changes(self.publisher.numbers, self._revisable.time):
            self.checkpoints.stage(changes)
        acts, taken = self._acts.acts, set(self.progress.taken)
        self.progress.taken = [act.id for act in acts if act.id in taken]
        self._untaken, self._acts_after = untaken(acts, taken), time.monotonic() + ACTS_INTERVAL

    def _take_acts(self) -> None:
        if time.monotonic() >= self._acts_after:
            self._look_for_acts()
        for act in self._untaken:
            self._revisable.act(act)
            self.progress.taken = [*self.progress.taken, act.id]
            self._changed = self._acted = True
        self._untaken = []

    def _archive_readings(self) -> None:
        recent, registration = self._revisable.recent, self.registration
        if history := self._history():
            for first, last in self.progress.retracted:
                history.remove_readings(first, last)
            history.add_readings(registration.sensors.ids, *recent.not_archived())
            if registration.retention and time.monotonic() >= self._trim_after:
                self._trim(history)
        recent.unarchived.clear()
        self.progress.retracted = []
        self._archive_after = time.monotonic() + HISTORY_INTERVAL

    def _trim(self, history: HistoryTables) -> None:
        name, retention = self.registration.name, self.registration.retention
        history.trim(retention)
        if archive := self._live_store.archive:
            archive.remove_ended_watches(name, time.time() - retention)
        self._trim_after = time.monotonic() + TRIM_INTERVAL

    def _history(self) -> HistoryTables | None:
        archive, registration = self._live_store.archive, self.registration
        if not archive or not archive.history:
            return None
        return HistoryTables(archive, registration.name, registration.watch, self.session.clock)

    def _mend_history(self) -> None:
        self._stage_history(until=self._revisable.time)
        self._stage_state()
        self.checkpoints.save()

    def _stage_history(self, until: int, steps: Sequence[SessionStep] = ()) -> None:
        """The page's history up to a time, or up to `steps`, with the recent frames in any gaps."""
        until = min(until, int(steps[0].times[0]) - 1) if steps else until
        frames = self._revisable.recent.after(-1)
        self.checkpoints.stage(self.publisher.rebuild_history(*frames, until))

    def _stage_state(self) -> None:
        saved = SavedState(self.session.clock, self.session.state(), self.publisher.rows)
        self.checkpoints.put(Item.MONITOR, saved.to_bytes())
        self._stage_progress()

    def _stage_progress(self) -> None:
        for item, value in self._revisable.changed().items():
            self.checkpoints.put(item, value)
        progress, revisable = self.progress, self._revisable
        progress.numbers, progress.revisions = revisable.numbers.state(), revisable.state()
        progress.reopened = list(self.publisher.reopened.items())
        self.checkpoints.put(Item.PROGRESS, progress.to_bytes())


def _stage_registration(checkpoints: Checkpointer, registration: Registration) -> None:
    checkpoints.put(Item.MONITORED, registration.to_bytes())
    checkpoints.put(Item.REVISION, registration.revision.encode())


def _runs(batches: Iterable[FrameBatch]) -> list[list[FrameBatch]]:
    """The batches in groups that can be taken as one, which is much cheaper."""
    runs: list[list[FrameBatch]] = []
    for batch in batches:
        if not len(batch.times):
            continue
        last = runs[-1][-1] if runs else None
        alike = last and (last.late, last.sensors) == (batch.late, batch.sensors)
        if last and alike and batch.times[0] > last.times[-1]:
            runs[-1].append(batch)
        else:
            runs.append([batch])
    return runs
