"""Weighted least squares by Gauss-Newton steps in measurement space, compiled.

The corrections x minimise  x' inverse(P) x + r' inverse(R) r,  where r is the readings less the
model's values at x. With J the derivative of those values, a step goes to

    x = P J' inverse(J P J' + R) (r + J x)

which takes one adjoint solve a gauge and one Cholesky factor of the gauges' size.

Readings that fail the chi-square test show that the prior is worse than stated: there is a leak, a
worn pump, or a day unlike the model's. Holding to P would then blame whatever is cheapest, however
absurd. Instead P gains `Belief.doubts`, each kind at the scale that makes the readings likeliest.
"""

import math

from hydraulics.arrays import Bools, Floats, Ints
from hydraulics.compiled.kernel import formula, lane_kernel, step
from hydraulics.compiled.spans import Table
from hydraulics.compiled.structs import Struct
from hydraulics.estimation.covariance import (
    Desk,
    Linearised,
    add_doubts,
    add_multiple,
    clear,
    copy,
    doubted,
    factorise,
    find_spread,
    load_frame,
    log_determinant,
    whiten,
)
from hydraulics.estimation.unknowns import DOUBTS, Unknowns

TOLERANCE = 0.1
"""On the fall in chi-square that a last step promises. That step is still taken."""
LONGEST_FRICTION_STEP = 1.0
BACKTRACK = 0.3
SHORTEST_STEP = 1e-3
"""If even this share of a step is no better, the minimum is at a kink, as where a valve shuts."""

FIRST_SCALE, SCALE_STEP, LARGEST_SCALE = 1 / 16, 4.0, 64.0
LEAST_GAIN = 1.0
"""A scale moves only for this much in -2 log likelihood, so that it comes to rest."""
SCALING_ITERATIONS = 12
"""The scales are left alone after so many, so that the search ends on a fixed objective."""


class Search(Struct):
    """Where each frame's search stands."""

    stated: Table
    doubts: Table
    variances: Table
    critical: Floats
    """By degrees of freedom: the chi-square above which the prior is doubted."""
    places: Ints
    """The unknowns that sensors read."""

    corrections: Table
    """The best so far."""
    trials: Table
    """To be tried next."""
    scales: Table
    costs: Floats
    lengths: Floats
    """The share of a whole step that the trial is."""
    iterations: Ints
    finished: Bools
    converged: Bools

    chi_square: Floats
    degrees: Ints
    residuals: Table
    """Normalised: of the gauges, then of the `places`."""


@lane_kernel
def advance(unknowns: Unknowns, fit: Linearised, search: Search, desk: Desk) -> None:
    """Judge each frame's trial, at which it was linearised, and set the next."""
    for case in range(len(fit.frames)):
        frame = fit.frames[case]
        search.iterations[frame] += 1
        cost = _cost(fit, case, search)
        if fit.solved[case] and cost < search.costs[frame]:
            copy(search.corrections[frame], search.trials[frame])
            _step_on(unknowns, fit, case, search, desk, cost)
        else:
            _shorten(search, frame, BACKTRACK)
            search.finished[frame] = search.lengths[frame] < SHORTEST_STEP
            search.converged[frame] = search.finished[frame] and fit.solved[case]


@formula
def _step_on(
    unknowns: Unknowns, fit: Linearised, case: int, search: Search, desk: Desk, cost: float
) -> None:
    frame = fit.frames[case]
    point, trial, scales = search.corrections[frame], search.trials[frame], search.scales[frame]
    degrees = load_frame(unknowns, fit, case, point, desk)
    find_spread(desk, 0, search.stated[frame], 0, unknowns.size)
    promised = 0.0
    if scales[0] == 0:
        promised = factorise(desk, scales[:0])
        search.chi_square[frame], search.degrees[frame] = promised, degrees
        _normalise_residuals(fit, case, search, desk)
        for doubt in range(DOUBTS if promised > search.critical[degrees] else 0):
            scales[doubt] = FIRST_SCALE
    if scales[0] > 0:
        promised = _doubt(unknowns, search, frame, desk)
        cost = _cost(fit, case, search)

    _aim(desk, search.variances[frame], trial)
    search.costs[frame], search.lengths[frame] = cost, 1.0
    if cost - promised < TOLERANCE * max(1.0, cost / 100):
        copy(point, trial)
        search.finished[frame] = search.converged[frame] = True
    longest = LONGEST_FRICTION_STEP
    for link in range(unknowns.first_friction, unknowns.first_head):
        longest = max(longest, abs(trial[link] - point[link]))
    _shorten(search, frame, LONGEST_FRICTION_STEP / longest)


@formula
def _aim(desk: Desk, variances: Floats, target: Floats) -> None:
    """target = P J' inverse(S) surprises, from the whitened surprises."""
    weights = desk.whitened
    clear(target)
    for i in range(len(weights) - 1, -1, -1):
        weight = weights[i] * desk.factor[i][i]
        add_multiple(weights[:i], -weight, desk.factor[i])
        add_multiple(target, weight, desk.jacobian[i])
    for k in range(len(target)):
        target[k] *= variances[k]


@step
def _shorten(search: Search, frame: int, share: float) -> None:
    point, trial = search.corrections[frame], search.trials[frame]
    search.lengths[frame] *= share
    for k in range(len(trial)):
        trial[k] = point[k] + share * (trial[k] - point[k])


@step
def _cost(fit: Linearised, case: int, search: Search) -> float:
    trial, variances = search.trials[fit.frames[case]], search.variances[fit.frames[case]]
    misfits, total = fit.misfits[case], 0.0
    for k in range(len(trial)):
        if variances[k] > 0:
            total += trial[k] * trial[k] / variances[k]
    for gauge in range(len(misfits)):
        if not math.isnan(misfits[gauge]):
            total += misfits[gauge] * misfits[gauge] / fit.noise[case][gauge]
    return total


@formula
def _normalise_residuals(fit: Linearised, case: int, search: Search, desk: Desk) -> None:
    """How much of each sensor's own error the surprises hold, in standard deviations.

    An error in a gauge moves its own surprise; one in a sensor of an input moves them all.
    """
    residuals, effect, gauges = search.residuals[fit.frames[case]], desk.effect, len(desk.effect)
    for sensor in range(len(residuals)):
        for gauge in range(gauges):
            if sensor < gauges:
                effect[gauge] = gauge == sensor and not math.isnan(fit.misfits[case][gauge])
            else:
                effect[gauge] = -desk.jacobian[gauge][search.places[sensor - gauges]]
        size, along = math.sqrt(whiten(desk, effect)), 0.0
        for gauge in range(gauges):
            along += effect[gauge] * desk.whitened[gauge]
        residuals[sensor] = along / size if size > 0 else math.nan


@formula
def _doubt(unknowns: Unknowns, search: Search, frame: int, desk: Desk) -> float:
    """Scale the doubts and factorise with them. Returns the surprises' chi-square."""
    doubts, scales = search.doubts[frame], search.scales[frame]
    for doubt in range(DOUBTS):
        first, last = doubted(unknowns, doubt)
        find_spread(desk, 1 + doubt, doubts, first, last)
    if search.iterations[frame] <= SCALING_ITERATIONS:
        _climb(unknowns, desk, scales)
        copy(search.variances[frame], search.stated[frame])
        add_doubts(unknowns, doubts, scales, search.variances[frame])
    return factorise(desk, scales)


@formula
def _climb(unknowns: Unknowns, desk: Desk, scales: Floats) -> None:
    """Move each scale down or up for as long as that makes the surprises likelier."""
    best = factorise(desk, scales) + log_determinant(desk)
    move = failures = 0
    while failures < 2 * DOUBTS:
        doubt, before = move // 2, scales[move // 2]
        first, last = doubted(unknowns, doubt)
        scales[doubt] *= SCALE_STEP if move % 2 else 1 / SCALE_STEP
        score = math.inf
        if last > first and scales[doubt] <= LARGEST_SCALE:
            score = factorise(desk, scales) + log_determinant(desk)
        if score < best - LEAST_GAIN:
            best, failures = score, 0
        else:
            scales[doubt], failures = before, failures + 1
        move = (move + 1) % (2 * DOUBTS)
