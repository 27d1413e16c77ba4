"""A session that can go back: for readings that come late, and for times that prove to be wrong.

Each frame is monitored as soon as it comes. The recent frames are kept, with a snapshot of the
session every so often. Late readings are put into their frames, and the session goes over the
frames again from the snapshot before them. It then knows what a run on the full record would.
Operators' acts are taken again too, each at the time when it was first taken.
"""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np

from hydraulics.arrays import Floats, Ints
from hydraulics.durations import HOUR
from schemas.live.acts import Act
from schemas.live.alarms import AlarmEvent
from schemas.live.saved import SavedState
from workers.live.by_id import rearranged
from workers.live.jumps import JUMP_FRAMES, JUMPS_KEPT
from workers.live.numbering import GONE, NOT_BORNE_OUT, AlarmNumbers
from workers.live.recent_frames import RecentFrames
from workers.live.session import Detail, Session, SessionStep
from workers.live.upload_delays import UploadDelays

SNAPSHOT = "snapshot-"
LEAST_SPACING = 6 * HOUR
"""[s] between snapshots, which are otherwise half of the allowed lateness apart."""
MOST_VALUES = 2**22
"""In the recent frames. Beyond it, readings may be less late than the registration allows."""
DELAY_MARGIN = 1.25
"""A logger is overdue when its upload has taken this many times as long as it ever did."""

log = logging.getLogger(__name__)


@dataclass(eq=False)
class News:
    """What has come of the frames since it was last collected."""

    steps: list[SessionStep] = field(default_factory=list)
    """Without their alarms."""
    alarms: list[AlarmEvent] = field(default_factory=list)
    late: list[tuple[Ints, Floats]] = field(default_factory=list)
    retracted: list[tuple[int, int]] = field(default_factory=list)
    """The first and last time of frames whose dates were wrong."""


class RevisableSession:
    """`state` is what `state()` gave, and `items` hold what `changed()` did."""

    def __init__(
        self,
        session: Session,
        numbers: AlarmNumbers,
        state: Mapping[str, Any],
        items: Mapping[str, bytes],
    ) -> None:
        self.session, self.numbers, self.news = session, numbers, News()
        sensors = len(session.registration.sensors)
        self.recent = RecentFrames(sensors, items, state.get("unarchived", ()))
        delays = state.get("delays")
        self.delays = UploadDelays(**delays) if delays else UploadDelays.blank(sensors)
        self.amended: int | None = state.get("amended")
        """The time of the earliest late reading that the session has yet to go over."""
        self._snapshots = {
            int(item.removeprefix(SNAPSHOT)): data
            for item, data in items.items()
            if item.startswith(SNAPSHOT)
        }
        self._stored = dict(self._snapshots)
        self._acts = [(time, Act.from_bytes(data)) for time, data in state.get("acts", ())]
        """Those since the oldest snapshot, with the session's time when it took each."""

    @property
    def time(self) -> int:
        return -1 if self.session.monitor.time is None else self.session.monitor.time

    def take(self, times: Ints, readings: Floats, detail: Detail, late: bool = False) -> None:
        """Rising times. Those that the session has passed are late, or are repeats."""
        new = times > self.time
        # Only its late frames can be older than all that is kept, and yet be news.
        old = ~new & (late | (times > min(self._snapshots, default=self.time)))
        if old.any():
            self._amend(times[old], readings[old])
        if new.any():
            self.recent.add(times[new], readings[new])
            for row in readings[new] if self.delays.share.any() else ():
                self.delays.note(np.flatnonzero(~np.isnan(row)), 0)
            for step in self._advance(times[new], readings[new], detail):
                self.news.alarms += self.numbers.publish(
                    step.alarms, self._is_excused, self.session.clock
                )
                self.news.steps.append(replace(step, alarms=[]))

    def act(self, act: Act) -> None:
        """Take an operator's act at the present time."""
        clock, events = self.session.clock, self._give(act, self.time)
        self._acts.append((self.time, act))
        self.news.alarms += self.numbers.publish(events, self._is_excused, clock)
        self.news.alarms += self.numbers.close_unconfirmed(act, self.time, clock)

    def return_to(self, time: int) -> None:
        """The stream goes on from this time. If it had jumped over it, that jump is undone."""
        if time >= self.time:
            return
        times = self.recent.times
        at = int(np.searchsorted(times, time))
        if not 0 < at < len(times) or times[at] == time:
            return
        before, after = times[at - 1 : at + 1].tolist()
        is_jump = after - before > self.session.registration.settings.silence
        if is_jump and min(self._snapshots, default=after) <= before:
            self.news.retracted.append((after, self.time))
            self.news.steps = [step for step in self.news.steps if step.times[-1] < after]
            self.recent.remove_from(after)
            self.amended = min(after, after if self.amended is None else self.amended)
            self.revise()

    def revise(self) -> None:
        """Go over the frames again, if any have been amended."""
        if (amended := self.amended) is None:
            return
        self.amended, snapshots, state = None, self._snapshots, self.session.state()
        if (since := max((time for time in snapshots if time < amended), default=None)) is None:
            return
        try:
            self._snapshots = {time: data for time, data in snapshots.items() if time <= since}
            self.session.restore(SavedState.from_bytes(snapshots[since]).session)
            events = self._go_over(since)
        except Exception:  # No message is in hand to take the blame, and others must not.
            log.exception(
                "going on without the late readings of %s", self.session.registration.name
            )
            self._snapshots = snapshots
            self.session.restore(state)
        else:
            self._acts = [(min(time, self.time), act) for time, act in self._acts]
            self.correct(since, events)

    def correct(self, since: int, events: list[AlarmEvent], cause: str = NOT_BORNE_OUT) -> None:
        """Bring the published alarms into line with the session's, which has given `events`."""
        session = self.session
        self.news.alarms += self.numbers.revise(
            since, events, session.open_alarms, self.time, self._is_excused, session.clock, cause
        )

    def begin_anew(self, sensors: Ints) -> None:
        """The session has another model or other sensors, and cannot go back to before that.

        sensors: where each of them was in the earlier list, or -1.
        """
        self.recent.clear(len(sensors))
        self._snapshots, self._acts = {}, []
        self.delays = UploadDelays(*(rearranged(v, sensors, 0) for v in vars(self.delays).values()))
        self.correct(self.time, [], GONE)

    def collect(self) -> News:
        if self.amended is None:
            self.news.alarms += self.numbers.overdue(
                self.time, self._is_excused, self.session.clock
            )
        news, self.news = self.news, News()
        return news

    def state(self) -> dict[str, Any]:
        return {
            "unarchived": sorted(self.recent.unarchived),
            "delays": vars(self.delays),
            "amended": self.amended,
            "acts": [(time, act.to_bytes()) for time, act in self._acts],
        }

    def changed(self) -> dict[str, bytes | None]:
        """Drop what is too old, and give the items to write or remove since the last call."""
        self._drop_old()
        now, before, self._stored = self._snapshots, self._stored, dict(self._snapshots)
        times = [time for time in now.keys() | before.keys() if now.get(time) != before.get(time)]
        return {f"{SNAPSHOT}{time}": now.get(time) for time in times} | self.recent.changed()

    def _give(self, act: Act, since: int) -> list[AlarmEvent]:
        session = self.session
        return session.take(act, self.numbers.own_number(act.alarm, since, session.open_alarms))

    def _go_over(self, since: int) -> list[AlarmEvent]:
        """The frames and acts from a snapshot on. An act that it already has does no harm."""
        (times, readings), events = self.recent.after(since), list[AlarmEvent]()
        acts = [(time, act) for time, act in self._acts if time >= since]
        ends = np.searchsorted(times, [time for time, _ in acts], side="right")
        for k, (first, end) in enumerate(pairwise([0, *ends, len(times)])):
            for step in self._advance(times[first:end], readings[first:end], Detail.NONE):
                events += step.alarms
            events += self._give(acts[k][1], since) if k < len(acts) else []
        return events

    def _amend(self, times: Ints, readings: Floats) -> None:
        news = self.recent.add(times, readings)
        filled = ~np.isnan(news).all(axis=1)
        lateness = self.session.registration.lateness
        floor = max(self.time - lateness, min(self._snapshots, default=self.time))
        if (counting := filled & (times > floor)).any():
            first = int(times[counting][0])
            self.amended = min(first, first if self.amended is None else self.amended)
            self.news.late.append((times[counting], news[counting]))
        for time, row in zip(times[counting].tolist(), news[counting], strict=True):
            self.delays.note(np.flatnonzero(~np.isnan(row)), self.time - time)

    def _advance(self, times: Ints, readings: Floats, detail: Detail) -> list[SessionStep]:
        spacing = max(self.session.registration.lateness // 2, LEAST_SPACING)
        last = max(self._snapshots, default=None)
        crossings = np.flatnonzero(np.diff(times // spacing, prepend=self.time // spacing))
        crowded = last is None or self._values_after(last) > MOST_VALUES // 4
        snapshots = {*crossings.tolist(), *([0] if crowded else [])}
        steps: list[SessionStep] = []
        for first, end in pairwise(sorted({0, *snapshots, len(times)})):
            if first in snapshots:
                saved = SavedState(self.session.clock, self.session.state())
                self._snapshots[self.time] = saved.to_bytes()
            steps += self.session.steps(times[first:end], readings[first:end], detail)
        return steps

    def _drop_old(self) -> None:
        if not self._snapshots:
            self.recent.remove_until(self.time)
            return
        registration, times = self.session.registration, self.recent.times[-JUMP_FRAMES - 1 :]
        gaps = np.diff(times)
        jumps = [
            at for at in np.argsort(-gaps)[:JUMPS_KEPT] if gaps[at] > registration.settings.silence
        ]
        floor = self.time - registration.lateness
        floor = floor if self.amended is None else min(floor, self.amended - 1)
        kept = {time for time in self._snapshots if time > floor}
        for wanted in (floor, *times[jumps].tolist()):
            kept |= {*sorted(time for time in self._snapshots if time <= wanted)[-1:]}
        while (
            self.amended is None and len(kept) > 1 and self._values_after(min(kept)) > MOST_VALUES
        ):
            kept.remove(min(kept))
        self._snapshots = {time: self._snapshots[time] for time in kept}
        self.recent.remove_until(min(kept))
        self.numbers.forget(min(kept))
        self._acts = [(time, act) for time, act in self._acts if time >= min(kept)]

    def _values_after(self, time: int) -> int:
        return int((self.recent.times > time).sum()) * len(self.session.registration.sensors)

    def _is_excused(self, event: AlarmEvent, time: int) -> bool:
        """A logger is not silent while its upload is not yet due."""
        registration = self.session.registration
        sensor = registration.sensors.index.get(event.get("sensor", ""))
        if sensor is None or event["fault"] != "silent" or not self.delays.habitual[sensor]:
            return False
        patience = DELAY_MARGIN * self.delays.longest[sensor] + registration.settings.silence
        return bool(time - event["onset_seconds"] <= patience)
