"""What a batch's readings have told of its unknowns, compiled."""

import math

from hydraulics.arrays import Floats, Ints
from hydraulics.compiled.kernel import lane_kernel
from hydraulics.compiled.spans import Table
from hydraulics.compiled.structs import Struct
from hydraulics.estimation.covariance import (
    Desk,
    Linearised,
    add_doubts,
    add_multiple,
    clear,
    copy,
    factorise,
    find_spread,
    load_frame,
    whiten,
)
from hydraulics.estimation.unknowns import Unknowns


class Posterior(Struct):
    # By frame.
    corrections: Table
    scales: Table
    doubts: Table
    variances: Table
    """Given as stated; the doubts are added."""
    chi_square: Floats
    """With the doubts."""
    degrees: Ints
    learnt: Table
    """inverse(L) J P. Each frame has the same number of rows, and its gauges' come first."""
    noises: Table
    """The transpose of inverse(L) sqrt(R), a row for each frame and gauge; or no rows."""


@lane_kernel
def find_posterior(unknowns: Unknowns, fit: Linearised, posterior: Posterior, desk: Desk) -> None:
    gauges, count = len(desk.noise), len(fit.frames)
    for frame in range(count):
        variances, scales = posterior.variances[frame], posterior.scales[frame]
        add_doubts(unknowns, posterior.doubts[frame], scales, variances)
        point = posterior.corrections[frame]
        posterior.degrees[frame] = load_frame(unknowns, fit, frame, point, desk)
        find_spread(desk, 0, variances, 0, unknowns.size)
        posterior.chi_square[frame] = factorise(desk, scales[:0])

        first = frame * (len(posterior.learnt) // count)
        for gauge in range(gauges):
            row, factor = posterior.learnt[first + gauge], desk.factor[gauge]
            copy(row, desk.jacobian[gauge][: unknowns.size])
            for unknown in range(unknowns.size):
                row[unknown] *= variances[unknown] * factor[gauge]
            for earlier in range(gauge):
                weight = -factor[earlier] * factor[gauge]
                add_multiple(row, weight, posterior.learnt[first + earlier])
        for gauge in range(gauges if len(posterior.noises) else 0):
            noise = posterior.noises[frame * gauges + gauge]
            clear(noise)
            noise[gauge] = math.sqrt(desk.noise[gauge])
            whiten(desk, noise)
