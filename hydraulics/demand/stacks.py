"""Linear algebra on stacks of matrices, one for each frame. No frame affects another."""

import numpy as np

from hydraulics.arrays import Floats


def applied(matrices: Floats, vectors: Floats) -> Floats:
    """Each of (frames, columns) vectors by its matrix, or by one for all."""
    return np.asarray(matrices @ np.ascontiguousarray(vectors)[..., None])[..., 0]


def squared(effects: Floats) -> Floats:
    """The covariances that standard normal causes give, from (frames, channels, causes)."""
    return np.asarray(effects @ effects.mT)


def diagonal(variances: Floats) -> Floats:
    return np.asarray(variances[..., None] * np.eye(variances.shape[-1]))


def solved(covariances: Floats, vectors: Floats) -> Floats:
    return np.asarray(np.linalg.solve(_lifted(covariances), vectors[..., None]), np.float64)[..., 0]


def whiteners(covariances: Floats) -> Floats:
    """As `inference.gaussian.whitener`, for each."""
    return np.asarray(np.linalg.inv(np.linalg.cholesky(_lifted(covariances))), np.float64)


def _lifted(covariances: Floats) -> Floats:
    """Rounding may have left them just short of positive definite."""
    return np.asarray(covariances * (1 + 1e-12 * np.eye(covariances.shape[-1])))
