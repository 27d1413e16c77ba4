"""One network's monitoring, a step at a time. Files, threads and workers all run this."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import astuple, dataclass
from enum import IntEnum, auto
from itertools import pairwise
from typing import Any

import numpy as np

from hydraulics.arrays import Floats, Ints
from hydraulics.errors import InputError
from hydraulics.estimation.estimates import Estimates, Margins
from hydraulics.inference.boundary import switched_links
from hydraulics.monitoring.acts import Disposition, PlannedWork, Resolution
from hydraulics.monitoring.alarms import Change, Health, SensorAlarm
from hydraulics.monitoring.monitor import Monitor
from hydraulics.solver.solver import Solver
from schemas.clock import Clock
from schemas.live.acts import Act, ActKind
from schemas.live.alarms import AlarmEvent, alarm_event, closed_by
from schemas.live.registration import Registration
from schemas.live.state import Advice
from workers.live.extensions import open_adviser, open_forecaster


class Detail(IntEnum):
    """Which frames get an estimate with limits. That costs more than alarms, and changes none."""

    NONE = auto()
    LAST = auto()
    """Of those handed in together."""
    PERIODS = auto()
    """The last of each period."""
    FRAMES = auto()


@dataclass(frozen=True, eq=False)
class Estimated:
    estimates: Estimates
    margins: Margins
    readings: Floats
    trusted: Floats
    """`readings` without those of faulty sensors."""


@dataclass(frozen=True, eq=False)
class SessionStep:
    """What came of some frames."""

    times: Ints
    readings: Floats
    alarms: list[AlarmEvent]
    estimated: Estimated | None = None
    advice: Advice | None = None


class Session:
    """`state` is what `state()` gave. Frames that it has had already are ignored."""

    def __init__(
        self,
        registration: Registration,
        clock: Clock,
        state: Mapping[str, Any] | None = None,
        threads: int | None = None,
    ) -> None:
        self.registration, self._threads = registration, threads
        self._open(clock, state or {})

    def follow(self, clock: Clock, since: int) -> None:
        """Take in any change of the clocks that frames from `since` on were written with."""
        if (continued := self.clock.continued(clock, since)).to_dict() != self.clock.to_dict():
            self._open(continued, self.state())

    def set_clock(self, clock: Clock) -> None:
        """Before the first frame, which may be what decides time zero."""
        if clock.to_dict() != self.clock.to_dict():
            self._open(clock, self.state())

    def restore(self, state: Mapping[str, Any]) -> None:
        """Go back to what `state()` once gave."""
        self._open(self.clock, state)

    def reregister(self, registration: Registration) -> None:
        """Go on under other flags, or with what applies to another model or other sensors."""
        state, sensors = self.state(), registration.sensors
        if not registration.has_layout_of(self.registration):
            solver = self._solver(registration, self.clock)
            monitor = self.monitor.carried_over(solver, sensors)
            state = {"monitor": monitor.state(), "planned": state["planned"]}
        self.registration = registration
        self._open(self.clock, state)

    def _solver(self, registration: Registration, clock: Clock) -> Solver:
        switched = switched_links(registration.sensors)
        return Solver(
            clock.localise(registration.network), threads=self._threads, switched=switched
        )

    def _open(self, clock: Clock, state: Mapping[str, Any]) -> None:
        registration, sensors, self.clock = self.registration, self.registration.sensors, clock
        solver = self._solver(registration, clock)
        self.monitor = Monitor(
            solver, sensors, registration.settings, state.get("monitor"), registration.uncertainty
        )
        same_method = _same(state.get("demand_options"), registration.demand)
        self._forecaster = open_forecaster(
            registration, solver, state.get("demand") if same_method else None
        )
        self._adviser = open_adviser(registration, solver)
        self._planned = {name: PlannedWork(*work) for name, *work in state.get("planned", ())}
        """The monitor is told of work when it begins, so that until then it leaves no trace."""

    @property
    def open_alarms(self) -> list[AlarmEvent]:
        return [alarm_event(one, self.registration, self.clock) for one in self.monitor.alarms]

    def take(self, act: Act, number: int | None) -> list[AlarmEvent]:
        """An operator's act, at the present time. `number` is the monitor's own for its alarm."""
        if act.action == ActKind.PLAN:
            self._planned[act.id] = PlannedWork(act.start or 0, act.end or 0, act.district)
        elif act.action == ActKind.CANCEL:
            if not self._planned.pop(act.work, None) and act.end:
                self.monitor.end_work(PlannedWork(act.start or 0, act.end, act.district))
        elif act.action == ActKind.CLOSE and number:
            said = {event["number"]: event["summary"] for event in self.open_alarms}
            closed = self.monitor.take(Resolution(number, Disposition(act.outcome)))
            events = [alarm_event(alarm, self.registration, self.clock) for alarm in closed]
            return [closed_by(act, one | {"summary": said[one["number"]]}) for one in events]
        return []

    def steps(self, times: Ints, readings: Floats, detail: Detail) -> Iterator[SessionStep]:
        """Take (frames,) rising times and (frames, sensors) readings."""
        if (time := self.monitor.time) is not None:
            times, readings = times[times > time], readings[times > time]
        periods = times // self.registration.settings.period
        before = periods[:1] if time is None else time // self.registration.settings.period
        ends = np.flatnonzero(np.diff(periods, prepend=before))
        # A frame that ends a period changes what is believed, so those before it have to be
        # estimated first.
        apart = detail == Detail.FRAMES
        by_period = apart or detail == Detail.PERIODS  # Otherwise, more at once is much cheaper.
        starts = np.searchsorted(times, [work.start for work in self._planned.values()])
        cuts = np.unique(
            [0, *starts, *(ends if apart else ()), *(ends + 1 if by_period else ()), len(times)]
        )
        estimated = {len(times), *(ends + 1 if detail == Detail.PERIODS else ())}
        for first, last in pairwise(cuts):
            here = detail if detail == Detail.FRAMES or last in estimated else Detail.NONE
            yield self._step(times[first:last], readings[first:last], here)

    def state(self) -> dict[str, Any]:
        return {
            "monitor": self.monitor.state(),
            "demand": self._forecaster and self._forecaster.state(),
            "demand_options": self.registration.demand,
            "planned": [(name, *astuple(work)) for name, work in self._planned.items()],
        }

    def _step(self, times: Ints, readings: Floats, detail: Detail) -> SessionStep:
        for name in [name for name, work in self._planned.items() if work.start <= times[0]]:
            with suppress(InputError):  # Its district has gone with a change of the sensors.
                self.monitor.take(self._planned.pop(name))
        trusted = np.where(self.monitor.health == Health.GOOD, readings, np.nan)
        news = self.monitor.update(times, readings)
        alarms = [alarm_event(alarm, self.registration, self.clock) for alarm in news]
        for alarm in news:  # So that what is trusted does not depend on how frames are handed in.
            if isinstance(alarm, SensorAlarm):
                later = np.s_[times > alarm.time, alarm.sensor]
                trusted[later] = readings[later] if alarm.change == Change.CLOSED else np.nan
        count, prior = {Detail.NONE: 0, Detail.FRAMES: len(times)}.get(detail, 1), None
        if self._forecaster:
            prior = self._forecaster.update(times, trusted, self.monitor.alarms, count)
        if detail == Detail.NONE:
            return SessionStep(times, readings, alarms)
        estimates, margins = self.monitor.estimate(prior, frames=count)
        advice = None
        if self._adviser and estimates.converged[-1]:
            advice = self._adviser.advise(estimates[-1:], trusted[-1])
        estimated = Estimated(estimates, margins, readings[-count:], trusted[-count:])
        return SessionStep(times, readings, alarms, estimated, advice)


def _same(stored: Any, options: Any) -> bool:
    """Storage turns tuples into lists, and options may hold arrays."""
    if isinstance(stored, Mapping) and isinstance(options, Mapping):
        return stored.keys() == options.keys() and all(_same(stored[k], options[k]) for k in stored)
    return np.array_equal(stored, options)
