"""The linear Kalman filter on a trial's readings, compiled, since a search runs it so often.

It is `Filter` with `HistoricalMeans` that are exact. Readings are whitened, so they can be taken
one at a time and nothing is inverted.
"""

import numpy as np

from hydraulics.arrays import Floats, Ints
from hydraulics.compiled.kernel import kernel


@kernel
def squared_errors(
    slopes: Floats,
    gains: Floats,
    means: Floats,
    hours: Ints,
    residuals: Floats,
    truth: Floats,
    spread: Floats,
    kept: float,
) -> Floats:
    """(groups,) summed over the frames. The state is each group's departure over its mean.

    slopes: (hours, readings, groups) of the readings by the state. gains: the same shape, of the
    groups' scatter by what the state leaves of the readings. means: (hours, groups).
    hours: of each frame. residuals: (frames, readings). truth: (frames, groups) less the means.
    """
    readings, groups = slopes.shape[1:]
    state, errors, across = np.zeros(groups), np.zeros(groups), np.zeros(groups)
    covariance, estimate = spread.copy(), np.zeros(groups)
    for frame in range(len(hours)):
        slope, gain = slopes[hours[frame]], gains[hours[frame]]
        for i in range(groups):
            state[i] *= kept
            for j in range(groups):
                covariance[i, j] = spread[i, j] + kept * kept * (covariance[i, j] - spread[i, j])
        for row in range(readings):
            variance, innovation = 1.0, residuals[frame, row]
            for i in range(groups):
                across[i] = 0.0
                for j in range(groups):
                    across[i] += covariance[i, j] * slope[row, j]
                variance += slope[row, i] * across[i]
                innovation -= slope[row, i] * state[i]
            for i in range(groups):
                weight = across[i] / variance
                state[i] += weight * innovation
                for j in range(groups):
                    covariance[i, j] -= weight * across[j]
        for i in range(groups):
            estimate[i] = means[hours[frame], i] * state[i]
        for row in range(readings):
            left = residuals[frame, row]
            for i in range(groups):
                left -= slope[row, i] * state[i]
            for i in range(groups):
                estimate[i] += gain[row, i] * left
        for i in range(groups):
            error = estimate[i] - truth[frame, i]
            errors[i] += error * error
    return errors
