"""The algebra of the Kalman filter, and of doubting a reading that fits nothing."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from hydraulics.arrays import Floats

OUTLIER = 5.0
"""Standard deviations from what all the other readings lead one to expect."""
WIDEST_DEMAND = 2.0
"""Times a group's size: the standard deviation of demands that may yet explain a reading."""
_JITTER = 1e-12


@dataclass(frozen=True, eq=False)
class Gaussian:
    mean: Floats
    covariance: Floats


def whitener(covariance: Floats) -> Floats:
    """W such that W covariance W' = I, whatever the units of the rows."""
    if not len(covariance):
        return covariance
    factor = np.linalg.cholesky(covariance + _JITTER * np.diag(np.diag(covariance)))
    return np.asarray(solve_triangular(factor, np.eye(len(factor)), lower=True, check_finite=False))


def updated(prior: Gaussian, slopes: Floats, innovations: Floats, noise: Floats) -> Gaussian:
    """Given innovations = slopes (state - prior mean) + noise, of that covariance.

    Joseph's form, (I - KH) P (I - KH)' + K R K', is a sum of two squares. Rounding in the gain K
    cannot make it negative, as it can the papers' (I - KH) P.
    """
    across = slopes @ prior.covariance
    white = whitener(across @ slopes.T + noise)
    gain = (white @ across).T @ white
    half = prior.covariance - gain @ across
    covariance = half - (half @ slopes.T) @ gain.T + gain @ noise @ gain.T
    return Gaussian(prior.mean + gain @ innovations, (covariance + covariance.T) / 2)


def doubts(misses: Floats, covariance: Floats, by_sizes: Floats) -> Floats:
    """(rows,) variance to add to each reading that no demands could explain; 0 for the rest.

    by_sizes: (rows, groups) what it does to the readings when a group's demand doubles.
    """
    covariance = covariance + WIDEST_DEMAND**2 * by_sizes @ by_sizes.T
    white = whitener(covariance)
    precision, added = white.T @ white, np.zeros(len(misses))
    for _ in range(len(misses)):
        pulls, weights = precision @ misses, np.diag(precision)
        scores = np.where(added > 0, 0.0, pulls**2 / weights)
        if scores[worst := scores.argmax()] <= OUTLIER**2:
            break
        # The worst comes first, since it makes its sound neighbours look wrong too.
        added[worst] = scores[worst] * (pulls[worst] / weights[worst]) ** 2 / OUTLIER**2
        white = whitener(covariance + np.diag(added))
        precision = white.T @ white
    return added
