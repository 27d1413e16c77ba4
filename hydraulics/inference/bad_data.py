"""The bad-data test of power-grid state estimators, frame by frame.

A frame whose chi-square is too large has the reading with the largest normalised residual taken
out, and is tested again (Abur and Exposito, Power System State Estimation, 2004, chapter 5).
"""

from statistics import NormalDist

import numpy as np

from hydraulics.arrays import Bools, Floats, Ints
from hydraulics.inference.gaussian import weighted_residuals

SIGNIFICANCE = 1e-3
"""How often a good frame fails the chi-square test..."""
OUTLIER = 5.5
"""...after which a reading must still be this many standard deviations out to be blamed. Chance
gives that once in 26 million readings: five years of fifty sensors, read every five minutes."""
MOST_OUTLIERS = 3
"""More at one moment are one event in the water, and not as many faults."""
EXPLAINED = 0.1
"""Of a chi-square: what may be left by a cause that accounts for it, if the model is imperfect."""
GROSS = 1e-12
"""The significance at which a frame is surely not as the model has it."""


def critical_chi_square(degrees: Ints | int, significance: float = SIGNIFICANCE) -> Floats:
    """The chi-square that sound frames exceed so rarely (Wilson and Hilferty, 1931)."""
    ninth = 2 / (9 * np.maximum(degrees, 1))
    root = 1 - ninth - NormalDist().inv_cdf(significance) * np.sqrt(ninth)
    return np.asarray(np.maximum(degrees, 1) * root * root * root)


def failing(squares: Floats, residuals: Floats, significance: float = SIGNIFICANCE) -> Bools:
    degrees = (~np.isnan(residuals)).sum(axis=-1)
    return np.asarray(squares > critical_chi_square(degrees, significance))


def chi_squares(residuals: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """(frames,) chi-squares and (frames, channels) normalised residuals; NaN for no reading."""
    weighted, precisions = weighted_residuals(residuals, covariance)
    deviations = np.sqrt(np.where(precisions > 0, precisions, np.nan))
    return np.nansum(residuals * weighted, axis=1), weighted / deviations


def outliers(residuals: Floats, covariance: Floats) -> tuple[Bools, Floats]:
    """(frames, channels) the readings to blame, and the normalised residuals with all left in.

    A frame that a few readings do not account for has none blamed: it is the water that has moved.
    """
    squares, normalised = chi_squares(residuals, covariance)
    blamed = np.zeros(residuals.shape, dtype=np.bool_)
    for frame in np.flatnonzero(failing(squares, residuals)):
        left, square, scores = residuals[frame][None].copy(), squares[frame], normalised[frame]
        for _ in range(MOST_OUTLIERS):
            worst = np.argmax(np.nan_to_num(np.abs(scores)))
            if not abs(scores[worst]) > OUTLIER:
                break
            left[0, worst] = np.nan
            (square,), (scores,) = chi_squares(left, covariance)
        if square < EXPLAINED * squares[frame] or not failing(square, left[0]):
            blamed[frame] = np.isnan(left[0]) & ~np.isnan(residuals[frame])
    return blamed, normalised
