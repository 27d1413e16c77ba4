"""A batch of weighted least-squares problems, one a frame, and the search for their minima."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hydraulics.arrays import Floats, Ints
from hydraulics.estimation.belief import Belief
from hydraulics.estimation.covariance import Jacobians, Linearised, fill_jacobians, new_desk
from hydraulics.estimation.pseudo_measurements import PseudoMeasurements
from hydraulics.estimation.steps import Search, advance
from hydraulics.estimation.unknowns import DOUBTS
from hydraulics.sensors import BOUND_IN_DEVIATIONS
from hydraulics.solver.solver import Solver
from hydraulics.solver.states import Quantity

HEAD_RESOLUTION = 1e-4
FLOW_RESOLUTION = 1e-6
"""[m] and [m3/s]. No reading is taken as finer, though 1 % of a zero flow is no error at all."""
SUSPICION = 3.09
"""Standard normal deviations at which a frame's chi-square is too large: once in a thousand."""
MAX_ITERATIONS = 100


@dataclass(frozen=True, eq=False)
class Problem:
    solver: Solver
    inputs: PseudoMeasurements
    belief: Belief
    readings: Floats

    @cached_property
    def values(self) -> Floats:
        """(frames, gauges) the readings as values of the gauges' probes."""
        return self.inputs.gauges.to_values(self.readings)

    @cached_property
    def noise(self) -> Floats:
        """(frames, gauges) their variances."""
        gauges = self.inputs.gauges
        deviations = self.inputs.sensors.bounds(self.readings) / BOUND_IN_DEVIATIONS
        of_heads = gauges.probes.quantities == Quantity.HEAD
        finest = np.where(of_heads, HEAD_RESOLUTION, FLOW_RESOLUTION)
        return np.asarray(np.fmax(deviations.take(gauges.columns, axis=1), finest) ** 2)

    def linearised(self, corrections: Floats, frames: Ints | None = None) -> Linearised:
        """Solve and differentiate some frames, each with its row of `corrections`."""
        unknowns, chosen = self.belief.unknowns, slice(None) if frames is None else frames
        by = ["demands", "heads"]
        by += ["friction"] * unknowns.has_friction + ["settings"] * bool(len(unknowns.devices))
        scenarios = self.belief.corrected(corrections, chosen)
        found = self.solver.sensitivities(scenarios, self.inputs.gauges.probes, by)
        misfits = self.values[chosen] - found.values
        tables = (found.demands, found.friction, found.heads, found.settings)
        return Linearised(
            np.arange(len(self.readings))[chosen],
            found.converged,
            np.where(found.converged[:, None] & np.isfinite(misfits), misfits, np.nan),
            self.noise[chosen],
            self.belief.movable,
            *(table.reshape(misfits.size, table.shape[2]) for table in tables),
        )

    def jacobians(self, fit: Linearised) -> Floats:
        """(frames, gauges, unknowns); zeros for a gauge that is absent."""
        unknowns = self.belief.unknowns
        table = np.empty((fit.misfits.size, len(unknowns)))
        fill_jacobians(unknowns, fit, Jacobians(table))
        return table.reshape(*fit.misfits.shape, len(unknowns))

    def solved(self, most_iterations: int = MAX_ITERATIONS) -> Search:
        """Search until every frame has finished. One that fails keeps the best it reached."""
        search, unknowns = self._new_search(), self.belief.unknowns
        desk = new_desk(len(self.inputs.gauges), len(unknowns))
        for _ in range(most_iterations):
            frames = np.flatnonzero(~search.finished)
            if not len(frames):
                break
            advance(unknowns, self.linearised(search.trials[frames], frames), search, desk)
        return search

    def residuals(self, search: Search) -> Floats:
        """(frames, sensors) normalised, and positive where a reading is too high."""
        inputs, residuals = self.inputs, np.full(self.readings.shape, np.nan)
        signs = np.concatenate([inputs.gauges.signs, inputs.slopes])
        residuals[:, np.concatenate([inputs.gauges.columns, inputs.direct])] = (
            signs * search.residuals
        )
        return np.where(np.isnan(self.readings), np.nan, residuals)

    def _new_search(self) -> Search:
        stated, gauges = self.belief.variances, len(self.inputs.gauges)
        count = len(stated)
        return Search(
            stated=stated,
            doubts=self.belief.doubts,
            variances=stated.copy(),
            critical=critical_chi_square(np.arange(gauges + 1)),
            places=self.inputs.places,
            corrections=np.zeros_like(stated),
            trials=np.zeros_like(stated),
            scales=np.zeros((count, DOUBTS)),
            costs=np.full(count, np.inf),
            lengths=np.zeros(count),
            iterations=np.zeros(count, np.int64),
            finished=np.zeros(count, np.bool_),
            converged=np.zeros(count, np.bool_),
            chi_square=np.full(count, np.nan),
            degrees=np.zeros(count, np.int64),
            residuals=np.full((count, gauges + len(self.inputs.places)), np.nan),
        )


def critical_chi_square(degrees: Ints) -> Floats:
    """The chi-square that only one sound frame in a thousand exceeds (Wilson and Hilferty)."""
    ninth = 2 / (9 * np.maximum(degrees, 1))
    root = 1 - ninth + SUSPICION * np.sqrt(ninth)
    return np.asarray(np.maximum(degrees, 1) * root * root * root)
