"""The filter's step from frame to frame, compiled, since it alone cannot be done for all at once.

The update is that of `inference.gaussian.updated`, in Joseph's form, for whitened readings.
"""

from typing import NamedTuple

import numpy as np

from hydraulics.arrays import Floats
from hydraulics.compiled.kernel import kernel

JUMPS = (0.03, 0.1, 0.3, 1.0)
"""Of a group's size: standard deviations of a sudden change in demand, such as a fire or burst."""
JUMP_COST = 10.0
"""In chi-square: how much better a jump must explain a frame."""


class Transitions(NamedTuple):
    """To each of some times. A group's state gains its own noise, and all gain `fades` x spread."""

    matrices: Floats
    noises: Floats
    """Both (times, groups, width, width)."""
    fades: Floats


class Observed(NamedTuple):
    """residuals = by_groups (terms . groups' states) + by_errors errors + standard normal noise."""

    residuals: Floats
    by_groups: Floats
    by_errors: Floats
    terms: Floats
    sizes: Floats
    critical: Floats
    """(frames,) the chi-square beyond which a jump is tried."""


class Steps(NamedTuple):
    """What is written for each frame. The first three are groups' departures from their means."""

    expected: Floats
    fitted: Floats
    """It follows a jump at once."""
    carried: Floats
    """It follows by degrees: a valve that moved unread looks the same, and is slow to unlearn."""
    errors: Floats
    variances: Floats
    """(frames, groups) before the frame."""
    whiteners: Floats
    """(frames, channels, channels) of the innovations."""
    innovations: Floats
    across: Floats
    """(frames, channels, groups) covariances of the innovations with the groups. Both whitened."""

    @classmethod
    def blank(cls, frames: int, channels: int, groups: int, errors: int) -> "Steps":
        shapes = [(groups,)] * 3 + [(errors,), (groups,), (channels, channels), (channels,)]
        return cls(*(np.zeros((frames, *shape)) for shape in [*shapes, (channels, groups)]))


@kernel
def run_filter(
    mean: Floats,
    covariance: Floats,
    spread: Floats,
    moves: Transitions,
    kept: Floats,
    seen: Observed,
    steps: Steps,
) -> tuple[Floats, Floats]:
    """The state after the frames. kept: (frames,) the share of the model's errors that lasts."""
    frames, groups, width = seen.terms.shape
    size, count, channels = groups * width, len(mean), seen.residuals.shape[1]
    for frame in range(frames):
        mean = _carried(mean.reshape(count, 1), moves.matrices[frame], kept[frame]).ravel()
        for _ in range(2):
            covariance = _carried(covariance, moves.matrices[frame], kept[frame]).T.copy()
        for i in range(size):
            for j in range(size):
                covariance[i, j] += moves.fades[frame] * spread[i, j]
            for j in range(width):
                covariance[i, i - i % width + j] += moves.noises[frame, i // width, i % width, j]
        for i in range(size, count):
            covariance[i, i] += 1 - kept[frame] ** 2

        totals, slopes = np.zeros((groups, count)), np.zeros((channels, count))
        for i in range(size):
            totals[i // width, i] = seen.terms[frame, i // width, i % width]
        for row in range(channels):
            for i in range(size):
                slopes[row, i] = seen.by_groups[frame, row, i // width] * totals[i // width, i]
            for i in range(size, count):
                slopes[row, i] = seen.by_errors[frame, row, i - size]
        across, innovations = slopes @ covariance, seen.residuals[frame] - slopes @ mean
        by_jumps = seen.by_groups[frame] * seen.sizes[frame]
        jumps = by_jumps @ by_jumps.T
        expected = across @ slopes.T + np.eye(channels)
        jump, white = _likeliest_jump(expected, jumps, innovations, seen.critical[frame])

        gain, before = (white @ across).T @ white, totals @ mean
        mean, whitened = mean + gain @ innovations, white @ innovations
        after, sudden = totals @ mean, white @ (jump**2 * by_jumps * seen.sizes[frame])
        _write(steps.whiteners[frame], white)
        _write(steps.across[frame], white @ (across @ totals.T) + sudden)
        for group in range(groups):
            variance = (jump * seen.sizes[frame, group]) ** 2
            for i in range(group * width, (group + 1) * width):
                for j in range(group * width, (group + 1) * width):
                    variance += totals[group, i] * covariance[i, j] * totals[group, j]
            steps.variances[frame, group] = variance
        _write(steps.expected[frame], before)
        _write(steps.carried[frame], after)
        _write(steps.fitted[frame], after + whitened @ sudden)
        _write(steps.innovations[frame], whitened)
        _write(steps.errors[frame], mean[size:])

        half = covariance - gain @ across
        noise = np.eye(channels) + jump**2 * jumps
        covariance = half + (gain @ noise - half @ slopes.T) @ gain.T
        for i in range(count):
            for j in range(i):
                covariance[i, j] = covariance[j, i] = (covariance[i, j] + covariance[j, i]) / 2
    return mean, covariance


@kernel
def _carried(rows: Floats, matrices: Floats, kept: float) -> Floats:
    groups, width = matrices.shape[:2]
    found = np.zeros(rows.shape)
    for i in range(len(rows)):
        of_group = i < groups * width
        for j in range(width if of_group else 1):
            factor = matrices[i // width, i % width, j] if of_group else kept
            if factor:
                source = i - i % width + j if of_group else i
                for column in range(rows.shape[1]):
                    found[i, column] += factor * rows[source, column]
    return found


@kernel
def _likeliest_jump(
    expected: Floats, jumps: Floats, innovations: Floats, critical: float
) -> tuple[float, Floats]:
    """None unless the frame is far likelier after one; and the whitener that goes with it."""
    best, whitener = 0.0, _whitener(expected)
    surprise, least = _misfit(whitener, innovations)
    if surprise > critical:
        for jump in JUMPS:
            white = _whitener(expected + jump**2 * jumps)
            cost = _misfit(white, innovations)[1] + JUMP_COST
            if cost < least:
                best, whitener, least = jump, white, cost
    return best, whitener


@kernel
def _misfit(white: Floats, innovations: Floats) -> tuple[float, float]:
    """The chi-square, and twice the negative log likelihood."""
    whitened, volume = white @ innovations, 0.0
    for row in range(len(white)):
        volume -= 2 * np.log(white[row, row])
    square = float(whitened @ whitened)
    return square, square + volume


@kernel
def _whitener(covariance: Floats) -> Floats:
    """The inverse of Cholesky's factor. The noise keeps each pivot at 1 or more."""
    factor, inverse = covariance.copy(), np.eye(len(covariance))
    for i in range(len(factor)):
        for j in range(i + 1):
            for k in range(j):
                factor[i, j] -= factor[i, k] * factor[j, k]
            factor[i, j] = factor[i, j] / factor[j, j] if j < i else max(factor[i, i], 1.0) ** 0.5
        for j in range(i):
            for k in range(j + 1):
                inverse[i, k] -= factor[i, j] * inverse[j, k]
        for k in range(i + 1):
            inverse[i, k] /= factor[i, i]
    return inverse


@kernel
def _write(target: Floats, values: Floats) -> None:
    """As `target[:] = values`, which takes numba seconds to compile."""
    for index in range(values.size):
        target.flat[index] = values.flat[index]
