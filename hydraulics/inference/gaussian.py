"""The algebra of Gaussian errors: whitening, and updating a prior by readings."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky
from scipy.linalg.lapack import dtrtri

from hydraulics.arrays import Floats


@dataclass(frozen=True, eq=False)
class Gaussian:
    mean: Floats
    covariance: Floats


def lower_factor(matrix: Floats) -> Floats:
    """Cholesky's, of a matrix that rounding may have left just short of positive definite."""
    factor: Floats = cholesky(_lifted(matrix), lower=True, overwrite_a=True, check_finite=False)
    return factor


def whitener(covariance: Floats) -> Floats:
    """W such that W covariance W' = I, whatever the units of the rows."""
    if not len(covariance):
        return covariance
    inverse: Floats = dtrtri(lower_factor(covariance), lower=True)[0]
    return inverse


def whiteners(covariances: Floats) -> Floats:
    """As `whitener` for each of a stack, and quicker where they are many and small."""
    return np.asarray(np.linalg.inv(np.linalg.cholesky(_lifted(covariances))), np.float64)


def solved(covariances: Floats, vectors: Floats) -> Floats:
    """Each of (frames, channels) vectors times the inverse of its own covariance."""
    return np.asarray(np.linalg.solve(_lifted(covariances), vectors[..., None]), np.float64)[..., 0]


def _lifted(matrices: Floats) -> Floats:
    lifted, diagonal = matrices.copy(), np.arange(matrices.shape[-1])
    lifted[..., diagonal, diagonal] += 1e-12 * matrices[..., diagonal, diagonal]
    return lifted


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


def conditional_means(effects: Floats, residuals: Floats, noise: Floats) -> Floats:
    """(rows, causes) the likeliest size of some standard normal causes, row by row.

    effects: (channels, causes). residuals: (rows, channels), NaN for no reading.
    """
    return weighted_residuals(residuals, noise + effects @ effects.T)[0] @ effects


def weighted_residuals(residuals: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """Each row times the inverse covariance of the channels read in it; and that inverse's
    diagonal. Both are 0 where a residual is NaN.

    The covariance is inverted once. With P that inverse and u the unread channels, the inverse
    without them is the Schur complement P - P[:, u] P[u, u]^-1 P[u, :].
    """
    white, unread = whitener(covariance), np.isnan(residuals)
    precision, counts = white.T @ white, unread.sum(axis=1)
    weighted = np.where(unread, 0.0, residuals) @ precision
    diagonals = np.tile(precision.diagonal(), (len(residuals), 1))
    for count in np.unique(counts[(counts > 0) & (counts < len(precision))]):
        rows = np.flatnonzero(counts == count)
        gone = np.nonzero(unread[rows])[1].reshape(len(rows), count)
        gains = np.linalg.solve(precision[gone[:, :, None], gone[:, None, :]], precision[gone])
        weighted[rows] -= np.einsum("ru,ruc->rc", weighted[rows[:, None], gone], gains)
        diagonals[rows] -= np.einsum("ruc,ruc->rc", precision[gone], gains)
    return weighted * ~unread, diagonals * ~unread
