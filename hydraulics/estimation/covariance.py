"""Compiled algebra on one frame's readings, whose covariance is small:

    S = J P J' + R        J: gauges by unknowns   P: the unknowns' variances   R: the readings'

Sums are taken in a fixed order, so a frame's result does not depend on its batch.
"""

import math

import numpy as np

from hydraulics.arrays import Floats, Ints
from hydraulics.compiled.kernel import formula, step
from hydraulics.compiled.lanes import LANES, Lanes, any_lane, spread
from hydraulics.compiled.spans import LaneRows, Table, lane_rows
from hydraulics.compiled.structs import Struct
from hydraulics.estimation.jacobian import Linearised, first_row
from hydraulics.estimation.layout import INFLATIONS, CorrectionLayout

_CACHED_BLOCKS = 64
"""J is worked through this many blocks of columns at a time, so that they stay in the cache."""
_Four = tuple[Lanes, Lanes, Lanes, Lanes]


class Workspace(Struct):
    """Room for one frame. A gauge that is absent has a zero row and a unit noise."""

    vector: Floats
    vector_lanes: LaneRows
    """One vector of unknowns, padded with zeros, seen as numbers and as lanes."""
    weighted: LaneRows
    changes: Floats
    """Of the junctions' variances, from one round of inflating to the next."""
    cell: LaneRows
    effects: LaneRows
    """By gauge: a lane for each of eight sensors' errors."""
    busy: Ints
    """The blocks of columns that are being summed."""
    spreads: Table
    spread_lanes: LaneRows
    """Upper triangles, one below another and padded to whole lanes: J P J' as stated, then for
    each inflation."""
    factor: Table
    factor_lanes: LaneRows
    """U of S = U' U, above its diagonal..."""
    pivots: Floats
    """...and the reciprocals of that."""
    noise: Floats
    innovations: Floats
    """What was read less what the prior leads one to expect."""
    whitened: Floats
    effect: Floats


def new_workspace(gauges: int, layout: int) -> Workspace:
    blocks, across = -(-layout // LANES), -(-gauges // LANES)
    side = across * LANES
    vector, spreads, factor = map(
        lane_rows, (blocks, (1 + INFLATIONS) * side * across, side * across)
    )
    return Workspace(
        vector.ravel(),
        vector,
        lane_rows(2 * _CACHED_BLOCKS),
        np.zeros(layout),
        lane_rows(1),
        lane_rows(gauges),
        np.zeros(_CACHED_BLOCKS, np.int64),
        spreads.reshape((1 + INFLATIONS) * side, side),
        spreads,
        factor.reshape(side, side),
        factor,
        *np.zeros((5, gauges)),
    )


@formula
def jacobian_of(fit: Linearised, case: int, work: Workspace) -> LaneRows:
    return fit.jacobian_lanes[first_row(fit, case) * len(work.vector_lanes) :]


@step
def load_frame(fit: Linearised, case: int, point: Floats, work: Workspace) -> int:
    """Put R and the innovations at `point` in `work`. Returns how many gauges are present."""
    rows, blocks, present = jacobian_of(fit, case, work), len(work.vector_lanes), 0
    copy(work.vector, point)
    for gauge in range(len(work.noise)):
        total, misfit = spread(0.0), fit.misfits[case][gauge]
        for block in range(blocks):
            total += rows[gauge * blocks + block] * work.vector_lanes[block]
        absent = math.isnan(misfit)
        work.innovations[gauge] = 0.0 if absent else misfit + _across(work, total)
        work.noise[gauge] = 1.0 if absent else fit.noise[case][gauge]
        present += not absent
    return present


@step
def find_spread(
    work: Workspace, rows: LaneRows, which: int, variances: Floats, first: int, last: int
) -> None:
    """The `which`th of the spreads, from J's `rows` and the unknowns `first` to `last`."""
    size = len(work.factor_lanes)
    for row in range(which * size, (which + 1) * size):
        work.spread_lanes[row] = 0.0
    add_spread(work, rows, which, variances, first, last)


@step
def add_spread(
    work: Workspace, rows: LaneRows, which: int, variances: Floats, first: int, last: int
) -> None:
    """It is quick where the `variances` are mostly zeros."""
    start, stop = first // LANES, (last + LANES - 1) // LANES if last > first else 0
    clear(work.vector[start * LANES : max(start, stop) * LANES])
    copy(work.vector[first:], variances[first:last])
    count = 0
    for block in range(start, stop):
        work.busy[count] = block
        count += any_lane(work.vector_lanes[block] != 0)
        if count == _CACHED_BLOCKS or (count and block == stop - 1):
            _add_products(work, rows, which * len(work.factor), work.busy[:count])
            count = 0


@formula
def _add_products(work: Workspace, rows: LaneRows, top: int, busy: Ints) -> None:
    """Two rows by four at once, so that the sums wait neither for memory nor for each other."""
    last, blocks, weighted = len(work.noise) - 1, len(work.vector_lanes), work.weighted
    for i in range(0, last + 1, 2):
        a, b = rows[i * blocks :], rows[min(i + 1, last) * blocks :]
        for k in range(len(busy)):
            weighted[2 * k] = a[busy[k]] * work.vector_lanes[busy[k]]
            weighted[2 * k + 1] = b[busy[k]] * work.vector_lanes[busy[k]]
        for j in range(i - i % 4, last + 1, 4):
            a, b = rows[j * blocks :], rows[min(j + 1, last) * blocks :]
            c, d = rows[min(j + 2, last) * blocks :], rows[min(j + 3, last) * blocks :]
            upper = lower = (spread(0.0), spread(0.0), spread(0.0), spread(0.0))
            for k in range(len(busy)):
                others = a[busy[k]], b[busy[k]], c[busy[k]], d[busy[k]]
                upper = _plus(upper, weighted[2 * k], others)
                lower = _plus(lower, weighted[2 * k + 1], others)
            _add_across(work, work.spreads[top + i][j:], upper)
            _add_across(work, work.spreads[top + i + 1][j:], lower)


@formula
def _plus(sums: _Four, factor: Lanes, terms: _Four) -> _Four:
    (a, b, c, d), (p, q, r, s) = sums, terms
    return a + factor * p, b + factor * q, c + factor * r, d + factor * s


@formula
def _add_across(work: Workspace, totals: Floats, sums: _Four) -> None:
    totals[0] += _across(work, sums[0])
    totals[1] += _across(work, sums[1])
    totals[2] += _across(work, sums[2])
    totals[3] += _across(work, sums[3])


@step
def factorise(work: Workspace, scales: Floats) -> float:
    """Factorise S with each inflation's spread at its scale, and whiten the innovations.

    Returns their chi-square. With no `scales`, S is as stated.
    """
    factor, lanes, spreads = work.factor, work.factor_lanes, work.spread_lanes
    across, chi_square = len(factor) // LANES, 0.0
    for i in range(len(work.noise)):
        for row in range(i * across + i // LANES, (i + 1) * across):
            rest = spreads[row]
            for inflation in range(len(scales)):
                rest += scales[inflation] * spreads[(1 + inflation) * len(lanes) + row]
            for k in range(i):
                rest -= factor[k][i] * lanes[row - (i - k) * across]
            lanes[row] = rest
        # No pivot is truly below its reading's noise, whatever rounding says.
        pivot = work.pivots[i] = 1 / math.sqrt(max(factor[i][i], 0.0) + work.noise[i])
        for row in range(i * across + i // LANES, (i + 1) * across):
            lanes[row] *= pivot
        news = work.innovations[i]
        for k in range(i):
            news -= factor[k][i] * work.whitened[k]
        work.whitened[i] = news * pivot
        chi_square += work.whitened[i] * work.whitened[i]
    return chi_square


@formula
def log_determinant(work: Workspace) -> float:
    total, product = 0.0, 1.0
    for i in range(len(work.noise)):
        product *= work.pivots[i]
        if not 1e-200 < product < 1e200:
            total, product = total + math.log(product), 1.0
    return -2 * (total + math.log(product))


@formula
def inflated(layout: CorrectionLayout, inflation: int) -> tuple[int, int]:
    """The first and last of the unknowns that an inflation is about."""
    if inflation == 0:
        return 0, layout.first_zone
    if inflation == 1:
        return layout.first_zone, layout.first_friction
    if inflation == 2:
        return layout.first_setting, layout.size
    return layout.first_friction, layout.first_head


@step
def copy(target: Floats, source: Floats) -> None:
    for k in range(len(source)):
        target[k] = source[k]


@step
def clear(target: Floats) -> None:
    for k in range(len(target)):
        target[k] = 0.0


@step
def add_multiple(target: Floats, factor: float, source: Floats) -> None:
    for k in range(len(target)):
        target[k] += factor * source[k]


@formula
def _across(work: Workspace, lanes: Lanes) -> float:
    cell = work.cell
    cell[0] = lanes
    low = (cell[0, 0] + cell[0, 1]) + (cell[0, 2] + cell[0, 3])
    total: float = low + ((cell[0, 4] + cell[0, 5]) + (cell[0, 6] + cell[0, 7]))
    return total
