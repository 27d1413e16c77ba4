"""Compiled algebra on the covariance of a frame's readings: a small matrix, but one a frame.

    S = J P J' + R        J: readings by unknowns   P: the unknowns' variances   R: the readings'

Each frame is worked alone and in a fixed order, so its result does not depend on its batch.
"""

import numpy as np

from hydraulics.arrays import Floats
from hydraulics.compiled.kernel import formula, kernel, step

SCALE_STEP = 4.0
LARGEST_SCALE = 64.0
LEAST_GAIN = 1.0
"""A scale moves only for this much in -2 log likelihood, so that it comes to rest."""


@kernel
def factorise(spreads: Floats, noise: Floats) -> Floats:
    """(frames, m, m) the lower Cholesky factor L of each S = spreads + diag(noise)."""
    factors = np.zeros(spreads.shape)
    for frame in range(len(spreads)):
        _cholesky(spreads[frame], noise[frame], factors[frame])
    return factors


@kernel
def solve(factors: Floats, misfits: Floats) -> Floats:
    """(frames, m) inverse(S) misfits."""
    weights = np.empty(misfits.shape)
    for frame in range(len(factors)):
        factor, weight = factors[frame], weights[frame]
        _forward(factor, misfits[frame], weight)
        for i in range(len(weight) - 1, -1, -1):
            weight[i] /= factor[i, i]
            for k in range(i):
                weight[k] -= factor[i, k] * weight[i]
    return weights


@kernel
def whiteners(factors: Floats) -> Floats:
    """(frames, m, m) inverse(L), which makes errors of covariance S independent and of size 1."""
    inverses = np.zeros(factors.shape)
    for frame in range(len(factors)):
        factor, inverse = factors[frame], inverses[frame]
        for i in range(len(factor)):
            inverse[i, i] = 1.0
            for k in range(i):
                for j in range(k + 1):
                    inverse[i, j] -= factor[i, k] * inverse[k, j]
            for j in range(i + 1):
                inverse[i, j] /= factor[i, i]
    return inverses


@kernel
def weighed_squares(values: Floats, variances: Floats) -> Floats:
    """(frames,) the sum of values^2 / variances, over the variances that are not zero."""
    sums = np.zeros(len(values))
    for frame in range(len(values)):
        for k in range(values.shape[1]):
            if variances[frame, k] > 0:
                sums[frame] += values[frame, k] ** 2 / variances[frame, k]
    return sums


@kernel
def fit_scales(
    spreads: Floats, extras: Floats, noise: Floats, misfits: Floats, scales: Floats
) -> None:
    """Move the (frames, 2) `scales` to where the misfits are likeliest, in steps of SCALE_STEP.

    The covariance is spreads + diag(noise) + the two (frames, 2, m, m) `extras` times their scales.
    """
    size = misfits.shape[1]
    work, whitened = np.empty((size, size)), np.empty(size)
    for frame in range(len(spreads)):
        scale, best = scales[frame], np.inf
        # Moves 0 to 3 take each scale down, then up. The one before them is no move at all.
        move, failures = -1, 0
        while failures < 4:
            which = max(move, 0) // 2
            before = scale[which]
            if move >= 0:
                scale[which] *= SCALE_STEP if move % 2 else 1 / SCALE_STEP
            _mix(spreads[frame], extras[frame], scale, work)
            surprise = _surprise(work, noise[frame], misfits[frame], whitened)
            if surprise < best - LEAST_GAIN and scale[which] <= LARGEST_SCALE:
                best, failures = surprise, 0
            else:
                scale[which] = before
                failures += 1
            move = (move + 1) % 4


@formula
def _mix(spread: Floats, extras: Floats, scale: Floats, mixed: Floats) -> None:
    for i in range(len(spread)):
        for j in range(i + 1):
            mixed[i, j] = spread[i, j] + scale[0] * extras[0, i, j] + scale[1] * extras[1, i, j]


@formula
def _surprise(spread: Floats, noise: Floats, misfit: Floats, whitened: Floats) -> float:
    """-2 log likelihood, but for a constant. Overwrites `spread`."""
    _cholesky(spread, noise, spread)
    _forward(spread, misfit, whitened)
    total = 0.0
    for i in range(len(misfit)):
        total += whitened[i] ** 2 + 2 * np.log(spread[i, i])
    return total


@step
def _cholesky(spread: Floats, noise: Floats, factor: Floats) -> None:
    for i in range(len(noise)):
        for j in range(i + 1):
            rest = spread[i, j]
            for k in range(j):
                rest -= factor[i, k] * factor[j, k]
            # No pivot is truly below its reading's noise, whatever rounding says.
            factor[i, j] = rest / factor[j, j] if j < i else np.sqrt(max(rest, 0.0) + noise[i])


@step
def _forward(factor: Floats, misfit: Floats, whitened: Floats) -> None:
    for i in range(len(misfit)):
        rest = misfit[i]
        for k in range(i):
            rest -= factor[i, k] * whitened[k]
        whitened[i] = rest / factor[i, i]
