"""The monitor's round: look at each period as it ends, and settle what has been seen.

A look costs little more for half a day of frames than for an hour's. So frames stay unsettled,
and are looked at afresh, until something happens or a stride of periods is full. Since all that is
said of a period rests on it and earlier ones, a replay takes whole strides at once, and still stops
and settles at the very periods at which a live feed would.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hydraulics.arrays import Bools, Codes, Floats, Ints
from hydraulics.districts.detector import DistrictState, watch_districts
from hydraulics.districts.layout import Districts
from hydraulics.durations import DAY, HOUR
from hydraulics.estimation.estimator import Estimator
from hydraulics.inference.prediction import OperatingPoint
from hydraulics.inference.tracking import Track
from hydraulics.inference.unknowns.catalogue import Unknowns
from hydraulics.monitoring.alarms import Alarm, Health, LeakAlarm
from hydraulics.monitoring.assessment import Assessment
from hydraulics.monitoring.health import SensorHealth
from hydraulics.monitoring.learning import afresh, calibrated
from hydraulics.monitoring.limits import CalibratedEstimator
from hydraulics.monitoring.observation import LastFrame, Observation, Observer
from hydraulics.monitoring.register import AlarmRegister
from hydraulics.monitoring.schedule import (
    RefitSchedule,
    are_due,
    gathered,
    reviewed,
    surprises,
    without_past,
)
from hydraulics.monitoring.settings import MonitorSettings

LONGEST_STRIDE = 12
REPLACED = 12 * HOUR
"""[s]. A pressure logger that is back after so long has been visited, and may have a new datum."""
LOST = 2 * DAY
"""[s] of readings that the model cannot follow, after which the calibration is taken to be why."""


@dataclass(eq=False)
class MonitorState:
    """Everything that a monitor has learnt or is still to settle."""

    time: int
    """Of the last frame taken."""
    times: Ints
    """Of the frames that are not yet settled."""
    readings: Floats
    sensor_health: SensorHealth
    schedule: RefitSchedule
    register: AlarmRegister
    districts: DistrictState
    health: Codes
    """(sensors,) as far as it shows without a review."""
    drifting: Bools
    compared: int
    """When a reading could last be compared with the model."""
    unsolved: float = 0.0
    """[s] of frames since then that had readings, but that the model could not follow."""
    stride: int = 1
    last_frame: LastFrame | None = None


def blank_state(unknowns: Unknowns, districts: Districts, time: int) -> MonitorState:
    count = len(unknowns.model.sensors)
    return MonitorState(
        time,
        np.zeros(0, dtype=np.int64),
        np.zeros((0, count)),
        SensorHealth.begin(count, time),
        afresh(unknowns, time),
        AlarmRegister(),
        DistrictState.blank(districts),
        np.zeros(count, dtype=np.int8),
        np.zeros(count, dtype=np.bool_),
        time,
    )


@dataclass(frozen=True, eq=False)
class MonitorLoop:
    unknowns: Unknowns
    districts: Districts
    settings: MonitorSettings
    state: MonitorState

    def take(self, times: Ints, readings: Floats) -> list[Alarm]:
        """Frames that are all after `state.time`."""
        state = self.state
        times = np.concatenate([state.times, times])
        readings = np.vstack([state.readings, readings])
        readings[np.isinf(readings)] = np.nan
        before = times[:1] if state.last_frame is None else state.last_frame.track.states.times
        ends = np.flatnonzero(np.diff(np.concatenate([before, times]) // self.settings.period))
        events: list[Alarm] = []
        first = 0
        while len(ends) and times[ends[-1]] > state.time:
            stride = ends[np.searchsorted(ends, first) :][: state.stride]
            rows = slice(first, stride[-1] + 1)
            settled, news = self._look(times[rows], readings[rows], stride - first)
            first, events = first + settled, events + news
        state.time = int(times[-1])
        state.times, state.readings = times[first:].copy(), readings[first:].copy()
        return events

    def observe(self, times: Ints, readings: Floats) -> Observation:
        """The frames that follow the settled ones."""
        state = self.state
        return self._observer().observe(state.last_frame, state.sensor_health, times, readings)

    def latest(self, count: int = 1) -> tuple[Track, Floats]:
        """The last frames taken, as far as they are at hand, and the readings believed in them."""
        state = self.state
        if len(state.times) or state.last_frame is None:
            seen = self.observe(state.times, state.readings)
            return seen.track[-count:], self.trusted(seen.readings[-count:])
        return state.last_frame.track, self.trusted(state.last_frame.readings[None])

    def waiting_leaks(self) -> tuple[LeakAlarm, ...]:
        assessment, told = self._assessment(), self.state.register.suspects
        untold = (leak for leak in assessment.leaks if leak.number not in told)
        alarms = ((leak, assessment.described(leak)) for leak in untold)
        return tuple(alarm for leak, alarm in alarms if assessment.is_held(leak, alarm.confidence))

    def estimator(self) -> CalibratedEstimator:
        return CalibratedEstimator(self._observer(), self.state.schedule.hypothesis)

    def trusted(self, readings: Floats) -> Floats:
        return np.where(self.state.drifting, np.nan, readings)

    @cached_property
    def _estimator(self) -> Estimator:
        model = self.unknowns.model
        return Estimator(model.solver, model.sensors, self.unknowns.uncertainty)

    def _observer(self) -> Observer:
        schedule = self.state.schedule
        point = OperatingPoint.of(self.unknowns, schedule.hypothesis)
        return Observer(
            point,
            schedule.normal,
            schedule.usual,
            self._estimator,
            self.settings.silence,
            schedule.learning,
        )

    def _look(self, times: Ints, readings: Floats, ends: Ints) -> tuple[int, list[Alarm]]:
        """At the periods that end with the frames `ends`. Gives how many frames it has settled."""
        state, model, seen = self.state, self.unknowns.model, self.observe(times, readings)
        periods = np.searchsorted(ends, np.arange(len(times)))
        schedule = gathered(state.schedule, seen.frames, periods)
        surprised = surprises(model, schedule, times[ends])
        compared = np.maximum.accumulate(
            np.where(seen.frames.counts.any(axis=1), times, state.compared)
        )
        # A review needs something new, or it would be due at every period of a silence.
        due = are_due(schedule, times[ends]) | (times[ends] >= state.register.acts.due)
        due &= compared[ends] > schedule.hypothesis.spans[:, 1].max(initial=-1)
        blind = (times - compared)[ends] > self.settings.silence
        eventful = surprised | due | (blind != state.register.is_blind)
        eventful |= (seen.health[ends] != state.health).any(axis=1)
        eventful[periods[seen.switched]] = True
        eventful[state.stride - 1 :] = True
        last = int(np.argmax(eventful)) if eventful.any() else len(ends) - 1
        events = []
        for period in np.flatnonzero(times[ends[: last + 1]] > state.time):
            frames = np.flatnonzero(periods == period)
            events += self._check_band(seen, frames) + self._check_districts(seen, frames)
        state.time, count = int(times[ends[last]]), int(ends[last]) + 1
        if not eventful.any():
            return 0, state.register.told(events, self.districts)

        if count < len(times):
            seen = self.observe(times[:count], readings[:count])
            schedule = gathered(state.schedule, seen.frames, periods[:count])
        state.schedule, state.stride = schedule, min(2 * (last + 1), LONGEST_STRIDE)
        events += self._settle(seen, int(compared[count - 1]), bool(blind[last]))
        # A logger that has just been replaced may have been all of the surprise.
        surprise = surprised[last] and surprises(model, state.schedule, times[count - 1 : count])[0]
        if surprise or due[last]:
            events += self._review(bool(surprise))
        events = state.register.told(events + self._note_health(), self.districts)
        if due[last]:
            events += state.register.acts.overdue(state.register.alarms, state.time)
        return count, events

    def _settle(self, seen: Observation, compared: int, blind: bool) -> list[Alarm]:
        state, model = self.state, self.unknowns.model
        state.last_frame = seen.last_frame
        events = self._note_replaced(seen)
        state.health, state.sensor_health = seen.health[-1], seen.sensor_health
        read = ~np.isnan(seen.readings[:, model.columns]).all(axis=1) & (
            seen.frames.times > compared
        )
        state.unsolved = (
            state.unsolved * (compared == state.compared) + seen.frames.seconds[read].sum()
        )
        state.compared = compared
        if state.unsolved > LOST:
            state.schedule = afresh(self.unknowns, state.time, state.schedule.hypothesis)
            state.unsolved, state.drifting = 0.0, np.zeros_like(state.drifting)
        return events + state.register.note_blindness(
            state.time, compared, _why_blind(seen) if blind else ""
        )

    def _note_replaced(self, seen: Observation) -> list[Alarm]:
        """Forgets the past of each pressure logger that is back from a long silence."""
        state, model = self.state, self.unknowns.model
        away = seen.sensor_health.runs.heard[0] - state.sensor_health.runs.heard[0] > REPLACED
        back = away & (state.health == Health.SILENT) & (seen.health[-1] != Health.SILENT)
        replaced = back[model.columns] & model.of_heads
        # If most are back together, it was the telemetry that had stopped.
        if not 0 < replaced.sum() <= model.of_heads.sum() / 2:
            return []
        errors = seen.last_frame.recent[-1]
        others = np.abs(errors[model.of_heads & ~replaced & ~np.isnan(errors)]).max(initial=0.0)
        moved = replaced & (np.abs(errors) > others + model.usual_bounds)
        moved &= not state.schedule.learning
        # Without a past, as when it keeps failing, the error may as well be the model's.
        past = sum(e.seconds / e.frames @ e.counts for e in state.schedule.hypothesis.epochs)
        told = moved & (past >= self.settings.learning / 2)
        state.schedule = without_past(state.schedule, replaced, np.where(moved, errors, 0.0))
        recent = np.where(moved, np.nan, seen.last_frame.recent)
        state.last_frame = replace(seen.last_frame, recent=recent)
        return [
            state.register.note_new_datum(state.time, sensor, model.sensors.ids[sensor], error)
            for sensor, error in zip(model.columns[told].tolist(), errors[told], strict=True)
        ]

    def _review(self, surprised: bool) -> list[Alarm]:
        state, unknowns = self.state, self.unknowns
        if state.schedule.learning:
            state.schedule = calibrated(unknowns, state.schedule, self.settings.learning)
        else:
            faults = self._assessment().faults
            alarmed = {fault.number for sensor, fault in faults.items() if state.drifting[sensor]}
            alarmed |= state.register.suspects
            state.schedule = reviewed(unknowns, state.schedule, surprised, alarmed)
        if state.schedule.learning:
            return []
        assessment = self._assessment()
        state.drifting = assessment.drifting(state.drifting, state.health == Health.GOOD)
        events = state.register.note_leaks(assessment) + state.register.note_causes(assessment)
        return events + state.register.note_losses(state.time, self.districts, [])

    def _assessment(self) -> Assessment:
        return Assessment(
            self.unknowns, self.settings, self.state.time, self.state.schedule.hypothesis
        )

    def _note_health(self) -> list[Alarm]:
        state, health = self.state, self.state.health.copy()
        faulty, faults = np.flatnonzero(health).tolist(), self._assessment().faults
        onsets = {s: state.sensor_health.onset(s, Health(health[s])) for s in faulty}
        for sensor in np.flatnonzero(state.drifting & (health == Health.GOOD)).tolist():
            health[sensor], onsets[sensor] = Health.DRIFTING, faults[sensor].onset
        return state.register.note_health(state.time, health, onsets)

    def _check_districts(self, seen: Observation, frames: Ints) -> list[Alarm]:
        state, times = self.state, seen.frames.times[frames]
        state.districts, losses = watch_districts(
            self.districts,
            state.districts,
            times,
            self.trusted(seen.readings[frames]),
            self.settings.learning,
        )
        return state.register.note_losses(int(times[-1]), self.districts, losses) if losses else []

    def _check_band(self, seen: Observation, frames: Ints) -> list[Alarm]:
        if (band := self.settings.band) is None:
            return []
        below, above = self.estimator().beyond(
            seen.track[frames], self.trusted(seen.readings[frames]), band
        )
        time, register = int(seen.frames.times[frames[-1]]), self.state.register
        return register.note_pressures(time, True, *below) + register.note_pressures(
            time, False, *above
        )


def _why_blind(seen: Observation) -> str:
    if not np.isnan(seen.readings[-1]).all() and not seen.solved[-1]:
        return "the model cannot follow the network, as when a tank runs empty or stands full"
    if (seen.health[-1] == Health.SILENT).sum() > (seen.health[-1] > Health.SILENT).sum():
        return "the sensors of pressure and flow are silent"
    return "no reading of a pressure or a flow can be believed"
