"""Compiled algebra on one frame's readings, whose covariance is small:

    S = J P J' + R        J: gauges by unknowns   P: the unknowns' variances   R: the readings'

Sums are taken in a fixed order, so a frame's result does not depend on its batch.
"""

import math

import numpy as np

from hydraulics.arrays import Floats
from hydraulics.compiled.kernel import formula, step
from hydraulics.compiled.lanes import LANES, Lanes, any_lane, spread
from hydraulics.compiled.spans import LaneRows, Table, lane_rows
from hydraulics.compiled.structs import Struct
from hydraulics.estimation.jacobian import Linearised, first_row
from hydraulics.estimation.layout import INFLATIONS, CorrectionLayout

_CACHED_BLOCKS = 64
"""J is worked through this many blocks of columns at a time, so that they stay in the cache."""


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
    spreads: Table
    """Lower triangles, one below another: J P J' as stated, then for each inflation."""
    factor: Table
    """L of S = L L', with reciprocals on the diagonal."""
    noise: Floats
    innovations: Floats
    """What was read less what the prior leads one to expect."""
    whitened: Floats
    effect: Floats


def new_workspace(gauges: int, layout: int) -> Workspace:
    blocks = -(-layout // LANES)
    vector = lane_rows(blocks)
    return Workspace(
        vector.ravel(),
        vector,
        lane_rows(blocks),
        np.zeros(layout),
        lane_rows(1),
        lane_rows(gauges),
        np.zeros(((1 + INFLATIONS) * gauges, gauges + 3)),
        np.zeros((gauges, gauges)),
        *np.zeros((4, gauges)),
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
    for i in range(len(work.noise)):
        clear(work.spreads[which * len(work.noise) + i])
    add_spread(work, rows, which, variances, first, last)


@step
def add_spread(
    work: Workspace, rows: LaneRows, which: int, variances: Floats, first: int, last: int
) -> None:
    """It is quick where the `variances` are mostly zeros."""
    gauges, blocks = len(work.noise), len(work.vector_lanes)
    start, stop = first // LANES, (last + LANES - 1) // LANES if last > first else 0
    clear(work.vector[start * LANES : max(start, stop) * LANES])
    copy(work.vector[first:], variances[first:last])
    for part in range(start, stop, _CACHED_BLOCKS):
        begin, end = stop, start
        for block in range(part, min(part + _CACHED_BLOCKS, stop)):
            if any_lane(work.vector_lanes[block] != 0):
                begin, end = min(begin, block), block + 1
        for i in range(gauges if end > begin else 0):
            sums = work.spreads[which * gauges + i]
            for block in range(begin, end):
                work.weighted[block] = rows[i * blocks + block] * work.vector_lanes[block]
            # Four sums at once hide each other's latency. Some may be above the diagonal.
            for j in range(0, i + 1, 4):
                a, b = rows[j * blocks :], rows[min(j + 1, i) * blocks :]
                c, d = rows[min(j + 2, i) * blocks :], rows[min(j + 3, i) * blocks :]
                by_a = by_b = by_c = by_d = spread(0.0)
                for block in range(begin, end):
                    weighted = work.weighted[block]
                    by_a, by_b = by_a + weighted * a[block], by_b + weighted * b[block]
                    by_c, by_d = by_c + weighted * c[block], by_d + weighted * d[block]
                sums[j] += _across(work, by_a)
                sums[j + 1] += _across(work, by_b)
                sums[j + 2] += _across(work, by_c)
                sums[j + 3] += _across(work, by_d)


@step
def factorise(work: Workspace, scales: Floats) -> float:
    """Factorise S with each inflation's spread at its scale, and whiten the innovations.

    Returns their chi-square. With no `scales`, S is as stated.
    """
    gauges = len(work.noise)
    for i in range(gauges):
        row = work.factor[i]
        for j in range(i + 1):
            rest, above = work.spreads[i][j], work.factor[j]
            for inflation in range(len(scales)):
                rest += scales[inflation] * work.spreads[(1 + inflation) * gauges + i][j]
            for k in range(j):
                rest -= row[k] * above[k]
            # No pivot is truly below its reading's noise, whatever rounding says.
            row[j] = rest * above[j] if j < i else 1 / math.sqrt(max(rest, 0.0) + work.noise[i])
    chi_square = 0.0
    for i in range(gauges):
        rest, row = work.innovations[i], work.factor[i]
        for k in range(i):
            rest -= row[k] * work.whitened[k]
        work.whitened[i] = rest * row[i]
        chi_square += work.whitened[i] * work.whitened[i]
    return chi_square


@formula
def log_determinant(work: Workspace) -> float:
    total, product = 0.0, 1.0
    for i in range(len(work.noise)):
        product *= work.factor[i][i]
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
