"""The monitor: frames of readings in, alarms out."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from hydraulics.arrays import Bools, Codes, Floats, Ints
from hydraulics.errors import InputError
from hydraulics.estimation.blas import one_blas_thread
from hydraulics.estimation.estimator import Estimator
from hydraulics.estimation.frames import Estimates, Frames, Margins
from hydraulics.estimation.tracking import Track
from hydraulics.estimation.uncertainty import Uncertainty
from hydraulics.leaks.belief import Belief, Situation, Suspect
from hydraulics.leaks.channels import Channels
from hydraulics.monitoring.alarms import Alarm, Health
from hydraulics.monitoring.flat import Flat, flattened, rebuilt
from hydraulics.monitoring.health import Vigil
from hydraulics.monitoring.inquiry import Inquiry, advanced
from hydraulics.monitoring.ledger import KIND_SURE, STRENGTH, Ledger, pipe_odds
from hydraulics.monitoring.observation import Observation, Trail, observe
from hydraulics.monitoring.settings import MonitorSettings
from hydraulics.sensors import Sensors
from hydraulics.solver.solver import Solver
from hydraulics.solver.states import Scenarios

STATE_VERSION = 1


@dataclass(eq=False)
class Memory:
    """Everything that a monitor has learnt or is still to look at."""

    times: Ints
    """Of the frames in the period that has not yet ended."""
    readings: Floats
    vigil: Vigil
    inquiry: Inquiry
    ledger: Ledger
    drifting: Bools
    trail: Trail | None = None


class Monitor:
    """Watches one network: calibrates itself, distrusts bad sensors, finds and places leaks.

    Frames are kept until a period ends and then looked at together, so the alarms are the same
    however the frames are handed in. Build the solver with `switched=switched_links(sensors)`.
    `uncertainty` is for the limits alone; `state` is what `state()` gave.
    """

    def __init__(
        self,
        solver: Solver,
        sensors: Sensors,
        settings: MonitorSettings | None = None,
        state: Mapping[str, Any] | None = None,
        uncertainty: Uncertainty | None = None,
    ) -> None:
        self.solver, self.sensors = solver, sensors
        self.settings = settings or MonitorSettings()
        self.uncertainty = uncertainty
        self._channels = Channels.of(solver, sensors)
        if not len(self._channels):
            raise InputError(
                "no sensor reads anything that a leak would move; "
                "add a pressure, a flow or a tank's level to the sensor list"
            )
        self._memory = None if state is None else self._restored(state)

    def update(self, times: Ints, readings: Floats) -> list[Alarm]:
        """Take (frames,) rising times and (frames, sensors) readings, NaN where there is none.

        Frames that are not after `time` are ignored, so a replay does no harm.
        """
        times, readings = np.asarray(times, np.int64), np.asarray(readings, np.float64)
        if readings.shape != (len(times), len(self.sensors)):
            shape = (len(times), len(self.sensors))
            raise ValueError(f"readings have shape {readings.shape}, not {shape}")
        if (np.diff(times) <= 0).any():
            raise ValueError("times must rise")
        if (time := self.time) is not None:
            first = np.searchsorted(times, time, side="right")
            times, readings = times[first:], readings[first:]
        if not len(times):
            return []
        before = times[0] if time is None else time
        periods = np.concatenate([[before], times]) // self.settings.period
        memory = self._memory = self._memory or self._blank(int(times[0]))
        events, first = [], 0
        with one_blas_thread():
            for last in np.flatnonzero(np.diff(periods)) + 1:
                _keep(memory, times[first:last], readings[first:last])
                events += self._end_period(memory)
                first = last
        _keep(memory, times[first:], readings[first:])
        return events

    @property
    def time(self) -> int | None:
        """Of the last frame taken."""
        if (memory := self._memory) is None:
            return None
        waiting = len(memory.times) or memory.trail is None
        return int(
            memory.times[-1] if waiting or not memory.trail else memory.trail.track.states.times[0]
        )

    @property
    def learning(self) -> bool:
        """Whether it is still calibrating itself, and not yet looking for leaks."""
        return self._memory is None or self._memory.inquiry.learning

    @property
    def alarms(self) -> tuple[Alarm, ...]:
        """The latest event of each open alarm."""
        return self._memory.ledger.alarms if self._memory else ()

    @property
    def health(self) -> Codes:
        """(sensors,) `Health`."""
        health = np.zeros(len(self.sensors), dtype=np.int8)
        for alarm in self._memory.ledger.faults if self._memory else ():
            health[alarm.sensor] = alarm.fault
        return health

    @property
    def leak_likelihood(self) -> Floats:
        """(links,) the probability of a leak on each, from suspects with or without an alarm."""
        sound = np.ones(len(self.solver.network.links))
        for suspect in self._memory.inquiry.belief.suspects if self._memory else ():
            if suspect.sizes[-1] != 0:
                pipes, probabilities = pipe_odds(self._channels, suspect)
                sound[pipes] *= 1 - probabilities
        return 1 - sound

    def estimate(
        self, demands: Floats | None = None, confidence: float | None = 0.95, frames: int = 1
    ) -> tuple[Estimates, Margins]:
        """The state at the last `frames` frames of the present period, and its limits.

        It rests on the calibration and the known leaks, and not on distrusted readings.
        `demands` are (nodes,) or (frames, nodes), to expect in place of the monitor's own.
        """
        if (memory := self._memory) is None:
            raise ValueError("there is nothing to estimate before the first frame")
        if len(memory.times) or memory.trail is None:
            seen = self._observe(memory)
            run, readings = seen.track[-frames:], seen.readings[-frames:]
        else:
            run, readings = memory.trail.track, memory.trail.readings[None]
        return self._estimate(memory, run, readings, demands, confidence)

    def state(self) -> Flat:
        """All that it needs to go on elsewhere, as arrays and plain values."""
        return {"version": STATE_VERSION, "layout": self._layout} | flattened(
            self._memory, "memory"
        )

    def _restored(self, state: Mapping[str, Any]) -> Memory | None:
        if state.get("version") != STATE_VERSION:
            raise InputError(
                f"the saved state is of version {state.get('version')}, and this cotree reads "
                f"version {STATE_VERSION}; start afresh, or use the cotree that saved it"
            )
        if state.get("layout") != self._layout:
            raise InputError(
                "the saved state is of another network or sensor list; give those, or start afresh"
            )
        prefix = "memory."
        flat = {key.removeprefix(prefix): state[key] for key in state if key.startswith(prefix)}
        try:
            return rebuilt(Memory, flat) if "memory" in state else None
        except KeyError as error:
            raise InputError(f"the saved state lacks {error}; start afresh") from None

    @cached_property
    def _layout(self) -> str:
        network, sensors = self.solver.network, self.sensors
        places = (sensors.kinds.tolist(), sensors.elements.tolist(), len(network.patterns))
        names = (network.nodes.ids, network.links.ids, sensors.ids, self._channels.zones.shape)
        return hashlib.sha256(repr((names, places)).encode()).hexdigest()[:16]

    @cached_property
    def _estimator(self) -> Estimator:
        return Estimator(self.solver, self.sensors, self.uncertainty)

    def _blank(self, time: int) -> Memory:
        count = len(self.sensors)
        return Memory(
            np.zeros(0, dtype=np.int64),
            np.zeros((0, count)),
            Vigil.begin(count, time),
            Inquiry(Belief.initial(self._channels), began=time, due=time),
            Ledger(),
            np.zeros(count, dtype=np.bool_),
        )

    def _observe(self, memory: Memory) -> Observation:
        situation = Situation.latest(self._channels, memory.inquiry.belief)
        yardstick, trail, vigil = memory.inquiry.yardstick, memory.trail, memory.vigil
        return observe(situation, yardstick, trail, vigil, memory.times, memory.readings)

    def _end_period(self, memory: Memory) -> list[Alarm]:
        channels, settings, ledger = self._channels, self.settings, memory.ledger
        time, seen, before = int(memory.times[-1]), self._observe(memory), memory.inquiry.belief
        memory.trail, memory.vigil = seen.trail, seen.vigil
        memory.times, memory.readings = memory.times[:0], memory.readings[:0]
        faults = _faults(channels, before)
        alarmed = {case.suspect for case in ledger.cases}
        alarmed |= {suspect.number for sensor, suspect in faults.items() if memory.drifting[sensor]}
        memory.inquiry = advanced(channels, settings, memory.inquiry, seen.frames, alarmed)
        events = []
        if (belief := memory.inquiry.belief) is not before:
            faults = _faults(channels, belief)
            memory.drifting = _drifting(channels, faults, memory.drifting, seen.readings)
            events += ledger.note_leaks(channels, settings, time, belief)

        health = memory.vigil.health(time, settings.silence)
        onsets = {
            s: memory.vigil.onset(s, Health(health[s])) for s in np.flatnonzero(health).tolist()
        }
        for sensor in np.flatnonzero(memory.drifting & (health == Health.GOOD)).tolist():
            health[sensor], onsets[sensor] = Health.DRIFTING, faults[sensor].onset
        events += ledger.note_health(time, health, onsets)
        if settings.band is not None:
            events += self._check_band(memory, seen, settings.band)
        return events

    def _check_band(
        self, memory: Memory, seen: Observation, band: tuple[float, float]
    ) -> list[Alarm]:
        """At the period's frames of lowest and of highest pressure, and its last."""
        nodes = np.flatnonzero(self._channels.zones.any(axis=1))
        elevations = self.solver.network.nodes.elevations[nodes]
        expected = np.nan_to_num(seen.track.states.heads[:, nodes] - elevations)
        extremes = [expected.min(axis=1).argmin(), expected.max(axis=1).argmax(), len(expected) - 1]
        rows = np.unique(extremes)
        estimates, margins = self._estimate(
            memory, seen.track[rows], seen.readings[rows], None, 0.95
        )
        pressures = (estimates.states.heads[:, nodes] - elevations)[estimates.converged]
        widths = margins.heads[:, nodes][estimates.converged]
        events = []
        for low, sign, edge in ((True, -1.0, band[0]), (False, 1.0, band[1])):
            beyond = np.fmax.reduce(sign * (pressures - edge) + widths, axis=0, initial=-np.inf)
            worst = np.argsort(-beyond, kind="stable")[: np.count_nonzero(beyond > 0)]
            time, limits = int(seen.frames.times[-1]), edge + sign * beyond[worst]
            events += memory.ledger.note_pressures(time, low, nodes[worst], limits)
        return events

    def _estimate(
        self,
        memory: Memory,
        run: Track,
        readings: Floats,
        demands: Floats | None,
        confidence: float | None,
    ) -> tuple[Estimates, Margins]:
        channels, count = self._channels, len(readings)
        situation = Situation.latest(channels, memory.inquiry.belief)
        readings = situation.corrected(np.where(self.health == Health.GOOD, readings, np.nan))
        if demands is None:
            demands = self.solver.network.demands_at(run.states.times) * situation.demand_factors()
        base = replace(run.states, demands=np.broadcast_to(demands, run.states.demands.shape) + 0.0)
        prior = Scenarios(base, leaks=situation.leaks(count), pipework=situation.pipework())
        frames = Frames(prior, readings, run.drift)
        estimates = self._estimator.estimate(frames)
        return estimates, self._estimator.limits(frames, estimates.corrections, confidence)


def _keep(memory: Memory, times: Ints, readings: Floats) -> None:
    memory.times = np.concatenate([memory.times, times])
    memory.readings = np.vstack([memory.readings, np.where(np.isinf(readings), np.nan, readings)])


def _faults(channels: Channels, belief: Belief) -> dict[int, Suspect]:
    """By sensor, the suspect that says it is off at present."""
    links = len(channels.network.links)
    return {s.place - links: s for s in belief.suspects if s.place >= links and s.sizes[-1] != 0}


def _drifting(
    channels: Channels, faults: dict[int, Suspect], were: Bools, readings: Floats
) -> Bools:
    """The sensors that are surely off by more than their accuracy; once so, by half of it."""
    bounds = np.zeros(len(were))
    bounds[channels.columns] = channels.usual_bounds
    bounds[channels.levels] = channels.level_bounds
    drifting = np.zeros_like(were)
    for sensor, suspect in faults.items():
        error = abs(suspect.sizes[-1]) / bounds[sensor]
        sure = suspect.probabilities[suspect.candidates == suspect.place].sum() >= KIND_SURE
        new = sure and suspect.strength >= STRENGTH and not np.isnan(readings[:, sensor]).all()
        drifting[sensor] = error > 0.5 if were[sensor] else new and error > 1
    return drifting
