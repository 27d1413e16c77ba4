"""How much nearer the readings a fit is than fixed ratios, and what it cannot mend.

Sekozawa and Masuda's equation 15, and their observation that a miss which stays through the night,
when there is little demand to be wrong about, is a fault in the model or the sensor.
"""

from dataclasses import replace

import numpy as np

from hydraulics.arrays import Bools, Floats, Ints
from hydraulics.demand.frames import DemandSensors
from hydraulics.durations import DAY, HOUR
from hydraulics.solver.solver import Solver
from hydraulics.solver.states import Scenarios, States

DAWN = 6 * HOUR
"""Night is from midnight to this."""
LEAST_NIGHT_FRAMES = 3
STEADY = 1.0
PERSISTING = 0.7
LEAST_OFFSET = 0.1
"""An offset is so many times the scatter about it, so much of the whole day's miss, and [m]."""


def with_fixed_ratios(solver: Solver, states: States) -> States:
    """The conventional analysis: the same total demand, shared among all nodes as in the model."""
    model = solver.network.demands_at(states.times)
    drawn, kept = np.maximum(model, 0.0), np.minimum(model, 0.0)
    sums = drawn.sum(axis=1, keepdims=True)
    scales = (states.demands - kept).sum(axis=1, keepdims=True) / np.where(sums > 0, sums, 1.0)
    return solver.solve(Scenarios(replace(states, demands=kept + drawn * scales), controlled=False))


class Improvement:
    """Takes a record piece by piece. Results are by gauge, and NaN for one that was never read."""

    def __init__(self, roles: DemandSensors) -> None:
        self._roles = roles
        self._always, self._nightly = np.zeros((2, 4, len(roles.gauges)))

    def add(self, states: States, readings: Floats) -> None:
        solver, gauges = self._roles.solver, self._roles.gauges
        read = readings[:, gauges.columns]
        before, after = (
            read - gauges.to_readings(gauges.probes.read(each))
            for each in (with_fixed_ratios(solver, states), states)
        )
        bounds = self._roles.sensors.bounds(readings)[:, gauges.columns]
        known = np.isfinite(before + after) & states.converged[:, None]
        night = solver.network.wall_times(states.times) % DAY < DAWN
        self._always[:3] += _sums(known, np.abs(before), np.abs(after))
        self._nightly += _sums(known & night[:, None], after, after**2, bounds)

    @property
    def conventional(self) -> Floats:
        """The mean size of the miss, with fixed ratios."""
        return _mean(self._always, 1)

    @property
    def fitted(self) -> Floats:
        return _mean(self._always, 2)

    @property
    def rates(self) -> Floats:
        """NaN too where fixed ratios leave nothing to improve, as at a sole inlet's meter."""
        missed = self.conventional > self._roles.least_errors
        return 1 - self.fitted / np.where(missed, self.conventional, np.nan)

    @property
    def night_offsets(self) -> Floats:
        """The mean of the reading less the fit, at night."""
        return _mean(self._nightly, 1)

    @property
    def faulty(self) -> Ints:
        """The gauges of head whose miss at night is steady, beyond their accuracy, and not much
        less than by day, as one that comes of demand would be. The worst is first."""
        sizes, bounds = np.abs(self.night_offsets), _mean(self._nightly, 3)
        scatter = np.sqrt(np.abs(_mean(self._nightly, 2) - sizes**2))
        steady = (self._nightly[0] >= LEAST_NIGHT_FRAMES) & (sizes > STEADY * scatter)
        large = sizes > np.maximum(np.maximum(bounds, LEAST_OFFSET), PERSISTING * self.fitted)
        found = np.flatnonzero(self._roles.reads_head & steady & large)
        return found[np.argsort(-sizes[found], kind="stable")]


def _sums(known: Bools, *tables: Floats) -> Floats:
    return np.array([known.sum(axis=0), *(np.where(known, t, 0.0).sum(axis=0) for t in tables)])


def _mean(sums: Floats, row: int) -> Floats:
    return np.asarray(sums[row] / np.where(sums[0] > 0, sums[0], np.nan))
