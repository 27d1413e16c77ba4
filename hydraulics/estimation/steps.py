"""Weighted least squares by Gauss-Newton steps in measurement space, compiled.

The corrections x minimise  x' inverse(P) x + r' inverse(R) r,  where r is the readings less the
model's values at x. With J the derivative of those values, a step goes to

    x = P J' inverse(J P J' + R) (r + J x)

which takes one adjoint solve a gauge and one Cholesky factor of the gauges' size.

Readings that fail the chi-square test show that the prior is worse than stated: there is a leak, a
worn pump, or a day unlike the model's. Holding to P would then blame whatever is cheapest, however
absurd. Instead P and R gain `FramePrior.inflations`, each kind at the scale that makes the readings
likeliest. A junction's inflation stands for a leak, so it counts only for more water drawn: the
step is found again until just the junctions that the readings pull upward have it, and no zone
falls by more than all its demand.
"""

import math

from hydraulics.arrays import Bools, Floats, Ints
from hydraulics.compiled.kernel import formula, lane_kernel, step
from hydraulics.compiled.lanes import LANES, spread, sqrt
from hydraulics.compiled.spans import LaneRows, Table
from hydraulics.compiled.structs import Struct
from hydraulics.estimation.covariance import (
    Workspace,
    add_multiple,
    add_spread,
    copy,
    factorise,
    find_spread,
    inflated,
    jacobian_of,
    load_frame,
    log_determinant,
)
from hydraulics.estimation.jacobian import Linearised, first_row
from hydraulics.estimation.layout import FRICTION_INFLATION, INFLATIONS, CorrectionLayout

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
FREE_ROUNDS, MOST_ROUNDS = 8, 40
"""Of finding the junctions that are pulled upward. After the first few, one may only drop out."""


class FrameSearch(Struct):
    """Where each frame's search stands."""

    stated: Table
    inflations: Table
    active: Table
    """Those of `inflations` that the last step pulled on."""
    variances: Table
    """Of a rise; for a junction, that of a fall is as stated."""
    critical: Floats
    """By degrees of freedom: the chi-square above which the prior is inflated."""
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
    inflated_residuals: Table
    """The same with the inflations..."""
    deviances: Floats
    """...and -2 log likelihood with them, on the scale of `chi_square`."""


@lane_kernel
def advance(
    layout: CorrectionLayout, fit: Linearised, search: FrameSearch, work: Workspace, first: int
) -> None:
    """Judge the trials of a block of cases, at which they were linearised, and set the next."""
    for case in range(first, min(first + LANES, len(fit.frames))):
        frame = fit.frames[case]
        search.iterations[frame] += 1
        cost = _cost(layout, fit, case, search)
        if fit.solved[case] and cost < search.costs[frame]:
            copy(search.corrections[frame], search.trials[frame])
            _step_on(layout, fit, case, search, work, cost)
        else:
            _shorten(search, frame, BACKTRACK)
            search.finished[frame] = search.lengths[frame] < SHORTEST_STEP
            search.converged[frame] = search.finished[frame] and fit.solved[case]


@formula
def _step_on(
    layout: CorrectionLayout,
    fit: Linearised,
    case: int,
    search: FrameSearch,
    work: Workspace,
    cost: float,
) -> None:
    frame = fit.frames[case]
    point, trial, scales = search.corrections[frame], search.trials[frame], search.scales[frame]
    rows, degrees = jacobian_of(fit, case, work), load_frame(fit, case, point, work)
    first, last, size = layout.first_friction, layout.first_head, len(work.factor_lanes)
    find_spread(work, rows, 4, search.inflations[frame], first, last)
    for row in range(size):
        work.spread_lanes[row] = work.spread_lanes[4 * size + row] / FRICTION_INFLATION
    add_spread(work, rows, 0, search.stated[frame], 0, first)
    add_spread(work, rows, 0, search.stated[frame], last, layout.size)
    promised = factorise(work, scales[:0])
    stated = log_determinant(work)
    # After a step that gained little, the scales would come out as they are.
    scaling = scales[0] == 0 or search.costs[frame] - cost > LEAST_GAIN
    scaling &= search.iterations[frame] <= SCALING_ITERATIONS
    if scales[0] == 0:
        search.chi_square[frame], search.degrees[frame] = promised, degrees
        _normalise_residuals(fit, case, search, work, search.residuals[frame])
        for inflation in range(INFLATIONS if promised > search.critical[degrees] else 0):
            scales[inflation] = FIRST_SCALE
    if scales[0] > 0:
        promised = _inflate(layout, fit, case, search, work, scaling)
        cost = _cost(layout, fit, case, search)
        _normalise_residuals(fit, case, search, work, search.inflated_residuals[frame])
    search.deviances[frame] = promised + log_determinant(work) - stated

    pulls = _pull(work, rows, layout.size)
    for k in range(layout.size):
        held = k < layout.first_zone and search.active[frame][k] == 0
        trial[k] = pulls[k] * (search.stated[frame][k] if held else search.variances[frame][k])
    search.costs[frame], search.lengths[frame] = cost, 1.0
    if cost - promised < TOLERANCE * max(1.0, cost / 100):
        copy(point, trial)
        search.finished[frame] = search.converged[frame] = True
    longest = LONGEST_FRICTION_STEP
    for link in range(layout.first_friction, layout.first_head):
        longest = max(longest, abs(trial[link] - point[link]))
    _shorten(search, frame, LONGEST_FRICTION_STEP / longest)


@step
def _pull(work: Workspace, rows: LaneRows, count: int) -> Floats:
    """J' inverse(S) innovations, for the first `count` unknowns. It is `work.vector`."""
    weights, pulls, blocks = work.effect, work.vector_lanes, (count + LANES - 1) // LANES
    for block in range(blocks):
        pulls[block] = 0.0
    for i in range(len(weights) - 1, -1, -1):
        weight = work.whitened[i]
        for k in range(len(weights) - 1, i, -1):
            weight -= work.factor[i][k] * weights[k]
        weight = weights[i] = weight * work.pivots[i]
        for block in range(blocks):
            pulls[block] += weight * rows[i * len(pulls) + block]
    return work.vector


@step
def _shorten(search: FrameSearch, frame: int, share: float) -> None:
    point, trial = search.corrections[frame], search.trials[frame]
    search.lengths[frame] *= share
    for k in range(len(trial)):
        trial[k] = point[k] + share * (trial[k] - point[k])


@step
def _cost(layout: CorrectionLayout, fit: Linearised, case: int, search: FrameSearch) -> float:
    frame, misfits, total = fit.frames[case], fit.misfits[case], 0.0
    trial, datum = search.trials[frame], search.scales[frame][INFLATIONS - 1]
    for k in range(len(trial)):
        falling = k < layout.first_zone and trial[k] < 0
        variance = search.stated[frame][k] if falling else search.variances[frame][k]
        if variance > 0:
            total += trial[k] * trial[k] / variance
    for gauge in range(len(misfits)):
        if not math.isnan(misfits[gauge]):
            variance = fit.noise[case][gauge] + datum * fit.datums[case][gauge]
            total += misfits[gauge] * misfits[gauge] / variance
    return total


@step
def _normalise_residuals(
    fit: Linearised, case: int, search: FrameSearch, work: Workspace, residuals: Floats
) -> None:
    """How much of each sensor's own error the innovations hold, in standard deviations.

    An error in a gauge moves its own surprise; one in a sensor of an input moves them all.
    """
    effects, gauges = work.effects, len(work.noise)
    for first in range(0, len(residuals), LANES):
        count, squares, along = min(LANES, len(residuals) - first), spread(0.0), spread(0.0)
        for i in range(gauges):
            slopes = fit.jacobian[first_row(fit, case) + i]
            effects[i] = 0.0
            for lane in range(count):
                if first + lane >= gauges:
                    effects[i, lane] = -slopes[search.places[first + lane - gauges]]
                elif first + lane == i and not math.isnan(fit.misfits[case][i]):
                    effects[i, lane] = 1.0
            rest = effects[i]
            for k in range(i):
                rest -= work.factor[k][i] * effects[k]
            white = effects[i] = rest * work.pivots[i]
            squares, along = squares + white * white, along + white * work.whitened[i]
        work.cell[0] = along / sqrt(squares)
        for lane in range(count):
            residuals[first + lane] = work.cell[0, lane]


@formula
def _inflate(
    layout: CorrectionLayout,
    fit: Linearised,
    case: int,
    search: FrameSearch,
    work: Workspace,
    scaling: bool,
) -> float:
    """Scale the inflations and factorise with them. Returns the innovations' chi-square."""
    frame, gauges, chi_square = fit.frames[case], len(work.noise), 0.0
    rows = jacobian_of(fit, case, work)
    inflations, active, scales = (
        search.inflations[frame],
        search.active[frame],
        search.scales[frame],
    )
    find_spread(work, rows, 3, inflations, layout.first_setting, layout.size)
    for gauge in range(gauges):
        work.spreads[INFLATIONS * len(work.factor) + gauge][gauge] = fit.datums[case][gauge]
    if scaling:
        copy(active[layout.first_zone :], inflations[layout.first_zone :])
    find_spread(work, rows, 1, active, 0, layout.first_zone)
    for turn in range(MOST_ROUNDS):
        find_spread(work, rows, 2, active, layout.first_zone, layout.first_friction)
        if scaling and turn in (0, FREE_ROUNDS // 2):
            _climb(layout, work, scales)
        chi_square, settled = factorise(work, scales), True
        pulls = _pull(work, rows, layout.first_friction)
        for node in range(layout.first_zone):
            most = inflations[node] if turn < FREE_ROUNDS else active[node]
            wanted = most if pulls[node] > 0 else 0.0
            settled, work.changes[node] = settled and active[node] == wanted, wanted - active[node]
            active[node] = wanted
        for zone in range(layout.first_zone, layout.first_friction):
            if scales[1] * active[zone] * pulls[zone] < -1:
                settled, active[zone] = False, active[zone] / SCALE_STEP
        if settled:
            break
        add_spread(work, rows, 1, work.changes, 0, layout.first_zone)
    copy(search.variances[frame], search.stated[frame])
    for inflation in range(INFLATIONS - 1):
        first, last = inflated(layout, inflation)
        add_multiple(search.variances[frame][first:last], scales[inflation], inflations[first:last])
    for zone in range(layout.first_zone, layout.first_friction):
        search.variances[frame][zone] = search.stated[frame][zone] + scales[1] * active[zone]
    return chi_square


@formula
def _climb(layout: CorrectionLayout, work: Workspace, scales: Floats) -> None:
    """Move each scale down or up for as long as that makes the innovations likelier."""
    best = factorise(work, scales) + log_determinant(work)
    move, failures, back = 0, 0, -1
    while failures < 2 * INFLATIONS:
        inflation, before = move // 2, scales[move // 2]
        first, last = inflated(layout, inflation)
        scales[inflation] *= SCALE_STEP if move % 2 else 1 / SCALE_STEP
        score = math.inf
        possible = last > first or inflation == INFLATIONS - 1
        if possible and move != back and scales[inflation] <= LARGEST_SCALE:
            score = factorise(work, scales) + log_determinant(work)
        if score < best - LEAST_GAIN:
            best, failures, back = score, 0, move ^ 1
        else:
            scales[inflation], failures = before, failures + 1
        move = (move + 1) % (2 * INFLATIONS)
