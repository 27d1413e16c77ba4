"""A calibration judged on readings that it has not seen: later times, and other sensors."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hydraulics.arrays import Bools, Floats, Ints
from hydraulics.calibration.calibrate import Calibration, calibrate
from hydraulics.calibration.fitting import sample
from hydraulics.estimation.estimator import Estimator
from hydraulics.inference.boundary import switched_links
from hydraulics.inference.gauges import HEAD_KINDS, exact_readings
from hydraulics.inference.roles import roles_of
from hydraulics.inference.screening import screened
from hydraulics.inference.tracking import frames_at
from hydraulics.inference.uncertainty import Uncertainty
from hydraulics.sensors import Sensors
from hydraulics.solver.solver import Solver

FRAMES = 48
"""Judged of the fitted times, and of the held-out ones: two for each hour of the day."""
HELD_OUT = 5
"""One in so many pressure sensors is held out of a second calibration, if there are so many."""
_ZONES_FREE = Uncertainty(demand_variability=0.0, zone_variability=1.5, roughness_uncertainty=0.0)


@dataclass(frozen=True, eq=False)
class Residuals:
    """(rows, sensors) readings less the model's values; NaN for sensors of the model's inputs."""

    alone: Floats
    """With the model's own demands, and the levels, statuses and demands that were read."""
    metered: Floats
    """With each zone's demand also scaled to the flow meters: what is left is the pipes' doing."""
    unseen: Floats
    """Of the estimate from all other sensors, at those that the calibration did not see."""


@dataclass(frozen=True, eq=False)
class Validation:
    rows: Ints
    """Of the record."""
    held: Bools
    """Which of `rows` were held out."""
    before: Residuals
    after: Residuals

    @classmethod
    def of(
        cls,
        solver: Solver,
        sensors: Sensors,
        times: Ints,
        readings: Floats,
        fitted: Calibration,
        count: int,
        on_step: Callable[[], None] = lambda: None,
    ) -> Self:
        """`solver` is the model's as it was, and `fitted` is of the first `count` times."""
        roles = roles_of(solver, sensors)
        readings, columns = screened(roles, times, readings), roles.gauges.columns
        read = ~np.isnan(readings[:, columns])
        rows = np.concatenate([sample(read[:count], FRAMES), count + sample(read[count:], FRAMES)])
        pressures = columns[np.isin(sensors.kinds[columns], HEAD_KINDS) & read.any(axis=0)]
        hidden = np.isin(np.arange(len(sensors)), pressures[HELD_OUT - 1 :: HELD_OUT])

        def residuals(model: Calibration, hide: Bools, stated: Uncertainty | None) -> Floats:
            own = Solver(model.network, solver.threads, switched_links(sensors))
            frames = frames_at(own, sensors, times, readings - model.offsets, rows)
            given = replace(frames, readings=np.where(hide, np.nan, frames.readings))
            estimates = Estimator(own, sensors, stated).estimate(given)
            on_step()
            left = frames.readings - exact_readings(model.network, sensors, estimates.states)
            return np.where(gauges & estimates.converged[:, None], left, np.nan)

        def judged(model: Calibration, blind: Calibration) -> Residuals:
            unseen = residuals(blind, hidden, None) if hidden.any() else np.zeros((len(rows), 1))
            heads = gauges & np.isin(sensors.kinds, HEAD_KINDS)
            alone, metered = (residuals(model, hide, _ZONES_FREE) for hide in (gauges, heads))
            return Residuals(alone, metered, np.where(hidden, unseen, np.nan))

        gauges, blind = np.isin(np.arange(len(sensors)), columns), fitted
        if hidden.any():
            others = np.where(hidden, np.nan, readings)[:count]
            blind = calibrate(solver, sensors, times[:count], others, on_step)
        original = Calibration(solver.network, np.zeros(len(sensors)), 0)
        return cls(rows, rows >= count, judged(original, original), judged(fitted, blind))

    def worse(self, name: str, sensors: Bools) -> bool:
        """Whether one of the `Residuals` has not fallen, on the held-out times if there are any."""
        rows = self.held if self.held.any() else ~self.held
        before, after = (getattr(m, name)[rows][:, sensors] for m in (self.before, self.after))
        both = np.isfinite(before + after)
        return bool(both.any() and (after[both] ** 2).sum() >= (before[both] ** 2).sum())
