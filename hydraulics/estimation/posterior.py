"""What a batch's readings have told of its unknowns, and of how far the model can be trusted."""

from statistics import NormalDist

import numpy as np

from hydraulics.arrays import Floats
from hydraulics.estimation.jacobian import Linearised
from hydraulics.estimation.least_squares import LeastSquares
from hydraulics.inference.bad_data import critical_chi_square
from hydraulics.sensors import BOUND_IN_DEVIATIONS
from hydraulics.solver.states import Quantity

FEWEST_LOGGERS = 3
"""For a median that one bad logger does not move."""
_MEDIAN_SQUARE = NormalDist().inv_cdf(0.75) ** 2


def nugget(residuals: Floats, variances: Floats | float) -> Floats:
    """The variance [m2] that (..., loggers) residuals show beyond that expected; NaN is no logger.

    What the model lacks around a logger it lacks around other junctions too, as with the nugget of
    kriging. The median takes no notice of a few loggers that are badly placed.
    """
    if residuals.shape[-1] < FEWEST_LOGGERS:
        return np.zeros(residuals.shape[:-1])
    excess = np.sort(residuals**2 / _MEDIAN_SQUARE - variances)
    count = np.isfinite(excess).sum(axis=-1, keepdims=True)
    middles = np.take_along_axis(excess, np.append((count - 1) // 2, count // 2, axis=-1), axis=-1)
    return np.where(count[..., 0] < FEWEST_LOGGERS, 0.0, middles.mean(axis=-1).clip(0))


def limiting_variances(problem: LeastSquares, scales: Floats, unseen: Floats | float) -> Floats:
    """(frames, unknowns) with each frame's inflations, and no pipe surer than `unseen`."""
    prior, layout = problem.prior, problem.prior.layout
    variances = prior.deviations**2
    friction = variances[:, layout.friction]
    np.maximum(friction, unseen, out=friction, where=friction > 0)
    for k, kind in enumerate((layout.demands, layout.zones, layout.settings, layout.friction)):
        variances[:, kind] += scales[:, k, None] * prior.inflations[:, kind]
    return variances


class Posterior:
    """With J the gauges' Jacobian, P the unknowns' `variances` and L L' = J P J' + R.

    It takes over the room of the Jacobian in `fit`.
    """

    def __init__(
        self,
        problem: LeastSquares,
        fit: Linearised,
        corrections: Floats,
        scales: Floats,
        variances: Floats,
    ) -> None:
        jacobians, self._read = problem.jacobians(fit), ~np.isnan(fit.misfits)
        self._problem, self._refuted = problem, scales[:, :1] > 0
        self.variances, self.gauges = variances, fit.misfits.shape[1]
        self._datums = scales[:, -1:] * fit.datums
        self.noise = np.where(self._read, fit.noise + self._datums, 1.0)
        innovations = np.nan_to_num(fit.misfits)[:, :, None] + jacobians @ corrections[:, :, None]
        self.deviations = np.sqrt(variances)
        self._scaled = np.multiply(jacobians, self.deviations[:, None], out=jacobians)
        covariance, diagonal = np.nan_to_num(self._scaled @ self._scaled.mT), np.arange(self.gauges)
        # Rounding must not leave it short of positive definite.
        covariance[:, diagonal, diagonal] += self.noise + 1e-13 * covariance[:, diagonal, diagonal]
        self.whitener = np.linalg.inv(np.linalg.cholesky(covariance))
        self._whitened = self.whitener @ innovations

    def learnt(self, frames: slice = slice(None), out: Floats | None = None) -> Floats:
        """(frames, gauges, unknowns) inverse(L) J P."""
        learnt = np.matmul(self.whitener[frames], self._scaled[frames], out=out)
        return np.multiply(learnt, self.deviations[frames, None], out=learnt)

    @property
    def widening(self) -> Floats:
        """(frames,): readings that not even the inflations explain widen every limit alike."""
        chi_square = (self._whitened**2).sum(axis=(1, 2))
        excess: Floats = chi_square / critical_chi_square(self._read.sum(axis=1))
        return np.sqrt(np.maximum(excess, 1.0))

    @property
    def nugget(self) -> Floats:
        """(frames,) [m2] to add to the variance of every junction's head.

        That is what the sensor list states. Where the readings refute the model, it is also what
        the loggers show, when each is left out in turn and predicted from all other sensors.
        """
        inputs = self._problem.inputs
        stated = inputs.sensors.local_errors[inputs.sensors.local_errors > 0]
        expected = 1 / (self.whitener**2).sum(axis=1)
        residuals = expected * (self.whitener.mT @ self._whitened)[:, :, 0]
        loggers = self._read & (inputs.gauges.probes.quantities == Quantity.HEAD)
        residuals[~loggers | ~self._refuted] = np.nan
        shown = nugget(residuals, expected - self._datums)
        return shown + (np.median(stated) / BOUND_IN_DEVIATIONS if len(stated) else 0.0) ** 2
