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
