"""Weighted least squares by Gauss-Newton steps in measurement space.

The corrections x minimise  x' inverse(P) x + r' inverse(R) r,  where r is the readings less the
model's values at x. With J the derivative of those values, a step goes to

    x = P J' inverse(J P J' + R) (r + J x)

which takes one adjoint solve a gauge and one Cholesky factor of the gauges' size.

Readings that fail the chi-square test show that the prior is worse than stated: there is a leak,
or a day unlike the model's. Holding to P would then blame whatever is cheapest, however absurd.
Instead P gains the two `Belief.extras`, each scaled to make the readings likeliest.
"""

from dataclasses import dataclass

import numpy as np

from hydraulics.arrays import Bools, Floats, Ints
from hydraulics.estimation import covariance
from hydraulics.estimation.covariance import weighed_squares
from hydraulics.estimation.linearised import Linearised, Problem, critical_chi_square, spread_of

MAX_ITERATIONS = 100
SCALING_ITERATIONS = 10
"""The scales are left alone after so many, so that the search ends on a fixed objective."""
FIRST_SCALE = 1 / 16
TOLERANCE = 0.05
"""On the gain in chi-square that a last step promises. That step is still taken."""
LONGEST_FRICTION_STEP = 1.0
BACKTRACK = 0.3
SHORTEST_STEP = 1e-3
"""If even this share of a step is no better, the minimum is at a kink, such as a valve's closing."""


@dataclass(frozen=True, eq=False)
class Found:
    corrections: Floats
    scales: Floats
    converged: Bools
    iterations: Ints
    chi_square: Floats
    degrees: Ints
    residuals: Floats


def search(problem: Problem) -> Found:
    """Solve each frame's problem. A frame that does not converge keeps the best it reached."""
    state = _Search(problem)
    active = np.arange(len(problem.readings))
    for iteration in range(MAX_ITERATIONS):
        active = state.advance(active, rescale=iteration < SCALING_ITERATIONS)
        if not len(active):
            break
    return state.found


class _Search:
    """Where each frame's search stands. It tries `found.corrections` + `lengths` x `steps` next."""

    def __init__(self, problem: Problem) -> None:
        count, size = problem.belief.deviations.shape
        self.problem = problem
        self.found = Found(
            corrections=np.zeros((count, size)),
            scales=np.zeros((count, 2)),
            converged=np.zeros(count, dtype=np.bool_),
            iterations=np.zeros(count, dtype=np.int64),
            chi_square=np.full(count, np.nan),
            degrees=np.zeros(count, dtype=np.int64),
            residuals=np.full(problem.readings.shape, np.nan),
        )
        self.variances = np.where(problem.belief.pinned, 0.0, problem.belief.deviations**2)
        self.stated = self.variances.copy()
        self.steps = np.zeros((count, size))
        self.lengths = np.zeros(count)
        self.costs = np.full(count, np.inf)

    def advance(self, frames: Ints, rescale: bool) -> Ints:
        """Try each frame's step. Returns the frames that need another."""
        found = self.found
        found.iterations[frames] += 1
        trial = found.corrections[frames] + self.lengths[frames, None] * self.steps[frames]
        fit = self.problem.linearised(trial, frames)
        better = fit.solved & (self._cost(frames, trial, fit) < self.costs[frames])
        if better.all():
            self._step_from(frames, trial, fit, rescale)
        elif better.any():
            self._step_from(frames[better], trial[better], fit[better], rescale)
        worse = frames[~better]
        self.lengths[worse] *= BACKTRACK
        stalled = ~better & (self.lengths[frames] < SHORTEST_STEP)
        found.converged[frames[stalled & fit.solved]] = True
        return frames[~stalled & ~found.converged[frames]]

    def _step_from(self, frames: Ints, point: Floats, fit: Linearised, rescale: bool) -> None:
        found, jacobian = self.found, fit.jacobian
        surprises = fit.misfits + (jacobian @ point[:, :, None])[:, :, 0]
        spreads = spread_of(jacobian, self.stated[frames])
        trusted = found.scales[frames, 0] == 0
        if trusted.any():
            chosen = slice(None) if trusted.all() else trusted
            self._test(frames[chosen], fit[chosen], spreads[chosen], surprises[chosen])
        doubted = found.scales[frames, 0] > 0
        if doubted.any():
            chosen = slice(None) if doubted.all() else doubted
            spreads[chosen] = self._doubt(
                frames[chosen], fit[chosen], spreads[chosen], surprises[chosen], rescale
            )
        weights = covariance.solve(covariance.factorise(spreads, fit.noise), surprises)
        target = self.variances[frames] * (weights[:, None] @ jacobian)[:, 0]
        promised = (weights[:, None] @ surprises[:, :, None])[:, 0, 0]

        costs = self._cost(frames, point, fit)
        done = costs - promised < TOLERANCE * np.maximum(1.0, costs / 100)
        steps = target - point
        longest = np.abs(steps[:, self.problem.belief.unknowns.friction]).max(axis=1, initial=0.0)
        found.corrections[frames] = np.where(done[:, None], target, point)
        found.converged[frames] = done
        self.costs[frames], self.steps[frames] = costs, steps
        self.lengths[frames] = LONGEST_FRICTION_STEP / np.maximum(longest, LONGEST_FRICTION_STEP)

    def _cost(self, frames: Ints, point: Floats, fit: Linearised) -> Floats:
        prior = weighed_squares(point, self.variances[frames])
        return prior + weighed_squares(fit.misfits, fit.noise)

    def _test(self, frames: Ints, fit: Linearised, spreads: Floats, surprises: Floats) -> None:
        """Record the bad-data tests under the stated uncertainty, and doubt the frames that fail."""
        found, inputs = self.found, self.problem.inputs
        whiteners = covariance.whiteners(covariance.factorise(spreads, fit.noise))
        whitened = surprises[:, None] @ whiteners.mT
        found.chi_square[frames] = (whitened @ whitened.mT)[:, 0, 0]
        found.degrees[frames] = fit.present.sum(axis=1)
        failed = found.chi_square[frames] > critical_chi_square(found.degrees[frames])
        found.scales[frames[failed]] = FIRST_SCALE

        # An error in a fitted reading moves its own misfit; one in an input moves them all.
        of_inputs = whiteners @ fit.jacobian.take(inputs.places, axis=2)
        effects = np.concatenate([whiteners, of_inputs], axis=2)
        sizes = np.sqrt(np.ones_like(whitened) @ effects**2)[:, 0]
        columns = np.concatenate([inputs.gauges.columns, inputs.direct])
        read = ~np.isnan(self.problem.readings[frames][:, inputs.direct])
        testable = np.concatenate([fit.present, read], axis=1) & (sizes > 0)
        signs = np.concatenate([inputs.gauges.signs, -inputs.slopes])
        along = (whitened @ effects)[:, 0] / np.where(testable, sizes, np.nan)
        found.residuals[frames[:, None], columns] = signs * along

    def _doubt(
        self, frames: Ints, fit: Linearised, spreads: Floats, surprises: Floats, rescale: bool
    ) -> Floats:
        """Add the extra variance to the unknowns, and return the spreads with it."""
        belief, scales = self.problem.belief, self.found.scales[frames]
        extras = np.stack(
            [spread_of(fit.jacobian[..., part], extra[frames]) for part, extra in belief.extras], 1
        )
        if rescale:
            covariance.fit_scales(spreads, extras, fit.noise, surprises, scales)
            self.found.scales[frames] = scales
            self.variances[frames] = self.stated[frames] + belief.extra_variances(scales, frames)
        extras *= scales[:, :, None, None]
        return np.asarray(spreads + extras[:, 0] + extras[:, 1])
