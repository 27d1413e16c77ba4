"""Each group's departure from its harmonics, as an autoregression that is learned as it goes.

    r(k) = c1 r(k - 1) + ... + cp r(k - p) + v(k)

Equation 19 of Awad, Kawamura and Jinno lags the demand itself. That is the same model, since a
lagged harmonic is a harmonic; but in this form the mean and amplitudes keep their meaning, and a
gap in the readings is only a power of the transition. The coefficients and the variance of v come
from running moments of r(k) ... r(k - p), as in online expectation-maximisation.
"""

import numpy as np

from hydraulics.arrays import Floats, Ints
from hydraulics.durations import DAY, HOUR

FIRST_PERSISTENCE = 2 * HOUR
LONGEST_PERSISTENCE = 2 * DAY
"""[s] that a departure lasts: until more is known, and at most."""
MEMORY = 3 * DAY
"""[s] that the moments remember, in the end."""
LEAST_DEVIATION = 1e-3
"""Of v, as a fraction of the demand: what is certain can learn nothing."""


def first_moments(deviation: float, lags: int, lag: int) -> Floats:
    """(lags + 1, lags + 1), of a departure that fades steadily."""
    steps = np.arange(lags + 1)
    return np.asarray(deviation**2 * np.exp(-abs(steps - steps[:, None]) * lag / FIRST_PERSISTENCE))


def moments_after(moments: Floats, latest: Floats, frames: int, lag: int) -> Floats:
    """The first frames count for much, so that a wrong start is soon forgotten."""
    return moments + max((frames + 10) ** -0.6, min(lag / MEMORY, 0.1)) * (latest - moments)


def coefficients(moments: Floats, lag: int) -> tuple[Floats, Floats]:
    """(groups, lags) that are sure to be stable, and the (groups,) variances of v."""
    lags = moments.shape[1] - 1
    earlier = moments[:, 1:, 1:] + LEAST_DEVIATION**2 * np.eye(lags)
    found = np.linalg.solve(earlier, moments[:, 1:, :1])[..., 0].astype(np.float64)
    variances = moments[:, 0, 0] - (found * moments[:, 1:, 0]).sum(axis=1)
    radius = np.abs(np.linalg.eigvals(_companion(found))).max(axis=1)
    most = np.exp(-lag / LONGEST_PERSISTENCE)
    shrunk = (most / np.maximum(radius, most))[:, None] ** np.arange(1, lags + 1)
    return found * shrunk, np.maximum(variances, LEAST_DEVIATION**2)


def transition(moments: Floats, lag: int, steps: Ints) -> tuple[Floats, Floats]:
    """For each of `steps`, shaped as `moments`: the transition, and the covariance gained."""
    found, variances = coefficients(moments, lag)
    power, noise = _companion(found), np.zeros_like(moments)
    noise[:, 0, 0] = variances
    whole = np.tile(np.eye(moments.shape[1]), (len(steps), len(moments), 1, 1))
    gained = np.zeros_like(whole)
    while steps.any():
        steps, odd = steps // 2, steps % 2 == 1
        whole[odd], gained[odd] = power @ whole[odd], power @ gained[odd] @ power.mT + noise
        power, noise = power @ power, power @ noise @ power.mT + noise
    return whole, gained


def _companion(found: Floats) -> Floats:
    groups, lags = found.shape
    matrices = np.tile(np.eye(lags + 1, k=-1), (groups, 1, 1))
    matrices[:, 0, :lags] = found
    return matrices
