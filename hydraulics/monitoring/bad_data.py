"""The bad-data test of power-grid state estimators, frame by frame.

A frame whose chi-square is too large has the reading with the largest normalised residual taken
out, and is tested again (Abur and Exposito, Power System State Estimation, 2004, chapter 5).
"""

import numpy as np
from scipy.special import chdtri

from hydraulics.arrays import Bools, Floats

SIGNIFICANCE = 1e-3
"""How often a good frame fails the chi-square test..."""
LARGEST_RESIDUAL = 5.5
"""...after which a reading must still be this many standard deviations out to be blamed."""
MOST_OUTLIERS = 3
GROSS = 1e-12
"""The significance at which a frame is surely not as the model has it."""


def chi_squares(residuals: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """(frames,) chi-squares and (frames, channels) normalised residuals; NaN for no reading."""
    squares, normalised = np.zeros(len(residuals)), np.full_like(residuals, np.nan)
    present = ~np.isnan(residuals)
    patterns: dict[bytes, list[int]] = {}
    for frame, row in enumerate(present):
        patterns.setdefault(row.tobytes(), []).append(frame)
    for frames in patterns.values():
        read = np.flatnonzero(present[frames[0]])
        precision = np.linalg.inv(covariance[read][:, read])
        values = residuals[frames][:, read]
        weighted = values @ precision
        squares[frames] = (values * weighted).sum(axis=1)
        normalised[np.ix_(np.array(frames), read)] = weighted / np.sqrt(precision.diagonal())
    return squares, normalised


def failing(squares: Floats, residuals: Floats, significance: float = SIGNIFICANCE) -> Bools:
    degrees = np.maximum((~np.isnan(residuals)).sum(axis=-1), 1)
    return np.asarray(squares > chdtri(degrees, significance))


def outliers(residuals: Floats, covariance: Floats) -> tuple[Bools, Floats]:
    """(frames, channels) the readings to blame, and the normalised residuals with all left in.

    A frame that a few readings do not account for has none blamed: it is the water that has moved.
    """
    squares, normalised = chi_squares(residuals, covariance)
    blamed = np.zeros(residuals.shape, dtype=np.bool_)
    for frame in np.flatnonzero(failing(squares, residuals)):
        left, square, scores = (
            residuals[frame : frame + 1].copy(),
            squares[frame],
            normalised[frame],
        )
        for _ in range(MOST_OUTLIERS):
            worst = np.argmax(np.nan_to_num(np.abs(scores)))
            if not abs(scores[worst]) > LARGEST_RESIDUAL:
                break
            left[0, worst] = np.nan
            (square,), (scores,) = chi_squares(left, covariance)
        if square < 0.1 * squares[frame] or not failing(square, left[0]):
            blamed[frame] = np.isnan(left[0]) & ~np.isnan(residuals[frame])
    return blamed, normalised
