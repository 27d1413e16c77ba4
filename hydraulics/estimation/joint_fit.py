"""The estimator's problem over many frames at once, with `Adjustments` that they all share.

Each frame keeps its own unknowns: that moment's demands and levels. Gauss-Newton steps are again
taken in measurement space, where a frame's own unknowns are only a block on the diagonal. Single
pipes, offsets and readings have heavy tails (Student's t, by reweighting), so that one large error
is put where it is and not smeared over the rest.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from hydraulics.arrays import Floats
from hydraulics.estimation.adjustments import Adjustments
from hydraulics.estimation.covariance import Linearised
from hydraulics.estimation.frames import Frames
from hydraulics.estimation.problem import Problem
from hydraulics.estimation.pseudo_measurements import PseudoMeasurements
from hydraulics.network.model import Network
from hydraulics.solver.solver import Solver
from hydraulics.solver.states import Pipework, Scenarios

TAIL_DEGREES = 4.0
"""Of freedom of Student's t."""
STEP_LENGTHS = 0.4 ** np.arange(7)
LONGEST_STEP = 1.0
"""In any logarithm of head loss or demand."""


@dataclass(frozen=True, eq=False)
class Point:
    parameters: Floats
    corrections: Floats
    """(frames, unknowns): each frame's own. Those of zones are logarithms here."""
    network: Network
    factors: Floats
    """(frames, nodes) that the zones put on the network's demands."""
    problem: Problem
    scenarios: Scenarios
    fit: Linearised


class JointFit:
    def __init__(
        self, solver: Solver, inputs: PseudoMeasurements, adjustments: Adjustments, frames: Frames
    ) -> None:
        self.solver, self.inputs = solver, inputs
        self.adjustments, self.frames = adjustments, frames
        self.times = frames.prior.base.times[frames.prior.rows]
        shape = (len(frames), len(inputs.unknowns))
        self.point = self._at(np.zeros(len(adjustments.deviations)), np.zeros(shape))
        self.scatter = 1.0
        """How much more the frames scatter than their stated variances allow."""
        self._reweigh(np.zeros(self.point.fit.misfits.shape))

    def step(self) -> float:
        """Move to a better point and reweigh. Returns the fall in chi-square."""
        here, cost = self.point, self._cost(self.point)
        parameters, corrections, errors = self._target()
        shared, own = parameters - here.parameters, corrections - here.corrections
        logarithms = (*self.adjustments.changes(shared)[:2], own[:, self.inputs.unknowns.zones])
        longest = max(np.abs(some).max(initial=LONGEST_STEP) for some in logarithms)
        for length in STEP_LENGTHS * LONGEST_STEP / longest:
            there = self._at(here.parameters + length * shared, here.corrections + length * own)
            gain = cost - self._cost(there)
            if gain > 0 and (there.fit.solved >= here.fit.solved).all():
                self.point = there
                misfit = self._frames_cost(errors, corrections)
                self.scatter = max(1.0, misfit / np.isfinite(there.fit.misfits).sum())
                self._reweigh(errors)
                return gain
        return 0.0

    def _at(self, parameters: Floats, corrections: Floats) -> Point:
        network, unknowns = self.adjustments.applied(parameters), self.inputs.unknowns
        factors = np.ones((len(corrections), len(network.nodes)))
        zoned = np.flatnonzero(unknowns.zone_of >= 0)
        factors[:, zoned] = np.exp(corrections[:, unknowns.zones])[:, unknowns.zone_of[zoned]]
        rest = corrections.copy()
        rest[:, unknowns.zones] = 0.0
        prior = replace(
            self.frames.prior,
            demands=factors * network.demands_at(self.times),
            pipework=Pipework(roughness=network.links.roughness),
        )
        readings = self.frames.readings.copy()
        readings[:, self.inputs.gauges.columns] -= self.adjustments.changes(parameters)[2]
        belief = self.inputs.belief(Frames(prior, readings, self.frames.drift))
        problem = Problem(self.solver, self.inputs, belief, readings)
        scenarios, fit = belief.corrected(rest), problem.linearised(rest)
        return Point(parameters, corrections, network, factors, problem, scenarios, fit)

    def _cost(self, point: Point) -> float:
        frames = self._frames_cost(point.fit.misfits, point.corrections)
        return frames / self.scatter + float((point.parameters**2 / self.variances).sum())

    def _frames_cost(self, misfits: Floats, corrections: Floats) -> float:
        free = self.momentary > 0
        own = (corrections[free] ** 2 / self.momentary[free]).sum()
        return float(np.nansum(misfits**2 / self.noise) + own)

    def _target(self) -> tuple[Floats, Floats, Floats]:
        """The parameters, corrections and readings' errors that are best if all is linear."""
        here, (count, size) = self.point, self.point.fit.misfits.shape
        own = here.problem.jacobians(here.fit)
        shared = self._shared_jacobian(own)
        scaled = shared * np.sqrt(self.variances / self.scatter)
        covariance = scaled @ scaled.T
        blocks, frames = covariance.reshape(count, size, count, size), np.arange(count)
        blocks[frames, :, frames] += (own * self.momentary[:, None]) @ own.mT
        diagonal = np.diag_indices_from(covariance)
        covariance[diagonal] += self.noise.ravel() + 1e-12 * covariance[diagonal]
        surprises = np.nan_to_num(here.fit.misfits) + (own @ here.corrections[:, :, None])[:, :, 0]
        factor = cho_factor(covariance.T, overwrite_a=True, check_finite=False)
        weights = cho_solve(
            factor, surprises.ravel() + shared @ here.parameters, check_finite=False
        )
        by_frame = weights.reshape(count, size)
        return (
            self.variances / self.scatter * (weights @ shared),
            self.momentary * (by_frame[:, None] @ own)[:, 0],
            self.noise * by_frame,
        )

    def _shared_jacobian(self, own: Floats) -> Floats:
        """(frames x gauges, parameters), from the frames' Jacobians by their `own` unknowns."""
        here, demands = self.point, self.point.network.demands
        slopes = self.adjustments.loss_slopes(here.parameters, self.solver.solve(here.scenarios))
        by_loss = own[..., self.inputs.unknowns.friction] * slopes[:, None]
        drawn = here.network.multipliers_at(self.times)[:, demands.patterns] * demands.bases
        unmetered = here.problem.belief.movable != 0
        drawn *= here.factors[:, demands.nodes] * unmetered[:, demands.nodes]
        by_demand = own[..., demands.nodes] * drawn[:, None]
        by_offset = np.eye(own.shape[1]) * np.isfinite(here.fit.misfits)[:, None]
        by_change = np.concatenate([by_loss, by_demand, by_offset], axis=2)
        return np.asarray(by_change.reshape(-1, by_change.shape[2]) @ self.adjustments.effects)

    def _reweigh(self, errors: Floats) -> None:
        """Set the variances that pull on the present values as their heavy tails would."""
        here = self.point
        self.momentary = here.problem.belief.variances
        self.momentary[:, self.inputs.unknowns.friction] = 0.0
        self.noise = here.fit.noise + errors**2 / self.scatter / TAIL_DEGREES
        outlying = self.adjustments.outlying(here.parameters)
        self.variances = self.adjustments.deviations**2 + outlying**2 / TAIL_DEGREES
