"""A batch of weighted least-squares problems, one a frame, and the search for their minima."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hydraulics.arrays import Bools, Floats, Ints
from hydraulics.compiled.lanes import LANES
from hydraulics.compiled.spans import lane_rows
from hydraulics.estimation.covariance import new_workspace
from hydraulics.estimation.jacobian import Linearised, differentiate_gauges
from hydraulics.estimation.layout import INFLATIONS
from hydraulics.estimation.prior import FramePrior
from hydraulics.estimation.pseudo_measurements import FIRST_SHARE, PseudoMeasurements
from hydraulics.estimation.steps import FrameSearch, advance
from hydraulics.inference.bad_data import critical_chi_square
from hydraulics.inference.topology import REFUTED
from hydraulics.inference.unknowns.sensors import DATUM, GAIN
from hydraulics.sensors import BOUND_IN_DEVIATIONS
from hydraulics.solver.solver import Solver
from hydraulics.solver.states import Probes, Quantity

HEAD_RESOLUTION = 1e-4
FLOW_RESOLUTION = 1e-6
"""[m] and [m3/s]. No reading is taken as finer, though 1 % of a zero flow is no error at all."""
MAX_ITERATIONS = 100


@dataclass(frozen=True, eq=False)
class LeastSquares:
    solver: Solver
    inputs: PseudoMeasurements
    prior: FramePrior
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

    @cached_property
    def datums(self) -> Floats:
        """(frames, gauges) the shape of the variance to add if the readings refute the stated."""
        of_heads = self.inputs.gauges.probes.quantities == Quantity.HEAD
        errors = np.where(of_heads, DATUM, GAIN * self.values) * ~np.isnan(self.values)
        return np.asarray(FIRST_SHARE * np.nan_to_num(errors) ** 2 * self.inputs.doubts_the_model)

    def room(self, frames: Ints, kept: int, probes: Probes | None = None) -> Linearised:
        """For linearising some frames, with the Jacobians of so many `kept` at a time.

        Other `probes` than the gauges are taken to read 0.
        """
        layout, tables = self.prior.layout, (self.values, self.noise, self.datums)
        if probes is None:
            probes = self.inputs.gauges.probes
        else:
            tables = (np.zeros((len(self.readings), len(probes.elements))),) * 3
        values, noise, datums = (table[frames] for table in tables)
        gauges, blocks = len(probes.elements), -(-len(layout) // LANES)
        jacobian = lane_rows(kept * gauges * blocks)
        return Linearised(
            probes.quantities,
            probes.elements,
            frames,
            values,
            noise,
            datums,
            self.prior.movable[frames],
            np.zeros(len(frames), np.bool_),
            np.empty((len(frames), gauges)),
            jacobian.reshape(-1, blocks * LANES),
            jacobian,
            *map(lane_rows, (blocks * LANES, layout.first_zone, len(layout.devices))),
        )

    def jacobians(self, fit: Linearised) -> Floats:
        """(frames, gauges, unknowns), if all were kept; zeros for a gauge that is absent."""
        whole = fit.jacobian.reshape(*fit.misfits.shape, fit.jacobian.shape[1])
        return whole[:, :, : len(self.prior.layout)]

    def linearised(self, corrections: Floats) -> Linearised:
        """Solve and differentiate each frame, with its row of `corrections`."""
        fit = self.room(np.arange(len(corrections)), len(corrections))
        for block in self.solver.linearised(self.prior.corrected(corrections)):
            differentiate_gauges(self.solver.model, block, self.prior.layout, fit)
        return fit

    def first_misfits(self) -> Floats:
        """(frames, gauges) of the prior, in the readings' standard deviations."""
        found = self.solver.measure(self.prior.scenarios, self.inputs.gauges.probes)
        misfits = (self.values - found.values) / np.sqrt(self.noise)
        return np.where(found.converged[:, None], misfits, np.nan)

    def solved(
        self, most_iterations: int = MAX_ITERATIONS, begun: FrameSearch | None = None
    ) -> FrameSearch:
        """Search until every frame has finished. One that fails keeps the best it reached."""
        search, layout, fit = begun or self._new_search(), self.prior.layout, None
        work = new_workspace(len(self.inputs.gauges), len(layout))
        for _ in range(most_iterations):
            if not len(frames := np.flatnonzero(~search.finished)):
                break
            if fit is None or len(frames) < len(fit.frames):
                fit = self.room(frames, min(len(frames), LANES))
            trials = self.prior.corrected(search.trials[frames], frames)
            for number, block in enumerate(self.solver.linearised(trials)):
                differentiate_gauges(self.solver.model, block, layout, fit)
                advance(layout, fit, search, work, number * LANES)
        return search

    def solved_unless_wild(self, may_pause: bool) -> tuple[FrameSearch, Bools]:
        """And the frames that were paused after one step, since one logger has over half of a gross
        chi-square. Bending the model to that takes dozens of steps, which a city cannot spare."""
        if not may_pause:
            return self.solved(), np.zeros(len(self.readings), np.bool_)
        search = self.solved(most_iterations=1)
        squares = self.residuals(search.residuals)[:, self.inputs.logged >= 0] ** 2
        wild = np.fmax(search.chi_square / 2, REFUTED * critical_chi_square(search.degrees))
        paused = (squares > wild[:, None]).any(axis=1) & ~search.finished
        search.finished[paused] = True
        return self.solved(begun=search), paused

    def residuals(self, normalised: Floats) -> Floats:
        """(frames, sensors) normalised, and positive where a reading is too high."""
        inputs, residuals = self.inputs, np.full(self.readings.shape, np.nan)
        signs = np.concatenate([inputs.gauges.signs, inputs.slopes])
        residuals[:, np.concatenate([inputs.gauges.columns, inputs.direct])] = signs * normalised
        return np.where(np.isnan(self.readings), np.nan, residuals)

    def _new_search(self) -> FrameSearch:
        stated, gauges = self.prior.variances, len(self.inputs.gauges)
        count = len(stated)
        return FrameSearch(
            stated=stated,
            inflations=self.prior.inflations,
            active=self.prior.inflations.copy(),
            variances=stated.copy(),
            critical=critical_chi_square(np.arange(gauges + 1)),
            places=self.inputs.places,
            corrections=np.zeros_like(stated),
            trials=np.zeros_like(stated),
            scales=np.zeros((count, INFLATIONS)),
            costs=np.full(count, np.inf),
            lengths=np.zeros(count),
            iterations=np.zeros(count, np.int64),
            finished=np.zeros(count, np.bool_),
            converged=np.zeros(count, np.bool_),
            chi_square=np.full(count, np.nan),
            degrees=np.zeros(count, np.int64),
            residuals=np.full((count, gauges + len(self.inputs.places)), np.nan),
            inflated_residuals=np.full((count, gauges + len(self.inputs.places)), np.nan),
            deviances=np.full(count, np.inf),
        )
