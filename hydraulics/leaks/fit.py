"""One Gauss-Newton step on the calibration and the suspects' sizes, and tests of other stories.

The test of a further cause g is the generalised likelihood ratio (Willsky and Jones, 1976) with
all else marginalised. With P the inverse covariance of the readings y under the fit's priors, its
size is g'Py / g'Pg, and twice its log likelihood ratio is (g'Py)^2 / g'Pg.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg import cho_solve, solve_triangular

from hydraulics.arrays import Bools, Floats
from hydraulics.leaks.belief import Belief
from hydraulics.leaks.linear import Linear, lower_factor
from hydraulics.leaks.noise import SEASON, Noise, Source, lasting_shares

WANDER = 0.003 / 86400**0.5
"""The fraction by which a steady suspect's size wanders, per root of a second."""
TREND = 2.0
"""The standard deviation of a growing suspect's next step, in steps at its present rate."""
FASTEST_GROWTH = 5 * 86400
"""[s] in which a trend is taken to double a size, at the quickest."""
ANCHOR = 0.01
"""The fraction by which a size in the oldest epoch may still be revised."""
UNSOLVED = 100.0
"""The cost of a reading that a belief cannot predict, as if it missed by ten deviations."""


@dataclass(frozen=True, eq=False)
class Fit:
    linear: Linear
    belief: Belief
    """That the step starts from."""
    misfits: Floats
    """(epochs, rows) the squares of its whitened residuals, by the full model."""
    target: Floats
    """(epochs, rows) the whitened readings, less what the linear terms do not explain."""
    signatures: Floats
    """(epochs, rows, suspects)."""
    free: Bools
    """(epochs, suspects) the sizes that are fitted. The rest are 0."""
    factor: Floats
    """Cholesky's, of the information on the calibration and then the free sizes."""
    coordinates: Floats
    sizes: Floats
    residuals: Floats
    """(epochs, rows) whitened, after the step."""

    @classmethod
    def of(cls, linear: Linear, belief: Belief) -> Self:
        signatures = linear.signatures(belief.places)
        residuals = linear.record.residuals(belief, linear.states)
        unsolved = np.isnan(residuals) & (linear.record.snapshots.counts > 0)
        residuals = np.nan_to_num(residuals)
        levels = (linear.zones @ belief.levels[linear.record.epochs, :, None])[:, :, 0]
        target = linear.whiten((residuals + levels)[:, :, None])[:, :, 0]
        misfits = target**2 + UNSOLVED * unsolved.reshape(target.shape)
        target += linear.design @ linear.bases.coordinates(belief.calibration)
        target += np.einsum("ers,es->er", signatures, belief.sizes)
        fit = cls._solved(linear, belief, misfits, target, signatures, _free_sizes(belief.sizes))
        negative = (fit.sizes < 0) & (belief.places < len(linear.record.channels.network.links))
        if negative.any():
            return cls._solved(linear, belief, misfits, target, signatures, fit.free & ~negative)
        return fit

    @classmethod
    def _solved(
        cls,
        linear: Linear,
        belief: Belief,
        misfits: Floats,
        target: Floats,
        signatures: Floats,
        free: Bools,
    ) -> Self:
        epochs, suspects = np.nonzero(free)
        across = signatures.transpose(0, 2, 1)
        cross = (across @ linear.design)[free]
        own = (across @ signatures)[epochs[:, None], suspects[:, None], suspects]
        precisions, pulls = _size_priors(belief)
        prior = precisions[suspects[:, None], epochs[:, None], epochs]
        own = own * np.equal.outer(epochs, epochs) + prior * np.equal.outer(suspects, suspects)
        factor = lower_factor(np.block([[linear.information, cross.T], [cross, own]]))
        on_calibration = target.ravel() @ linear.design.reshape(target.size, -1)
        on_sizes = (np.einsum("ers,er->es", signatures, target) + pulls)[free]
        solution = cho_solve((factor, True), np.concatenate([on_calibration, on_sizes]))
        coordinates, sizes = solution[: len(on_calibration)], np.zeros(free.shape)
        sizes[free] = solution[len(on_calibration) :]
        residuals = target - linear.design @ coordinates
        residuals -= np.einsum("ers,es->er", signatures, sizes)
        return cls(
            linear, belief, misfits, target, signatures, free, factor, coordinates, sizes, residuals
        )

    @property
    def cost(self) -> float:
        """Twice the belief's negative log posterior."""
        return float(self.misfits.sum()) + self.linear.bases.surprise(self.belief.calibration)

    def aim(self) -> float:
        """The cost after the step, were the model linear."""
        bases, calibration = self.linear.bases, self.belief.calibration
        moved = bases.moved(calibration, self.coordinates - bases.coordinates(calibration))
        return float(np.sum(self.residuals**2)) + bases.surprise(moved)

    def test(self, causes: Floats) -> tuple[Floats, Floats]:
        """The size of each whitened (epochs, rows, causes) alone, and that in standard errors."""
        flat = causes.reshape(self.target.size, -1)
        on_calibration = self.linear.design.reshape(len(flat), -1).T @ flat
        on_sizes = (self.signatures.transpose(0, 2, 1) @ causes)[self.free]
        taken = solve_triangular(self.factor, np.vstack([on_calibration, on_sizes]), lower=True)
        whole = np.einsum("rc,rc->c", flat, flat)
        left = np.maximum(whole - np.einsum("kc,kc->c", taken, taken), 1e-10 * whole + 1e-30)
        sizes = self.residuals.ravel() @ flat / left
        return sizes, sizes * np.sqrt(left)

    def size_deviations(self) -> Floats:
        """(epochs, suspects)."""
        start = len(self.coordinates)
        corner = self.factor[start:, start:]
        deviations = np.zeros(self.free.shape)
        inverse = solve_triangular(corner, np.eye(len(corner)), lower=True)
        deviations[self.free] = np.linalg.norm(inverse, axis=0)
        return deviations

    def weighted(self) -> Floats:
        """(epochs, rows) the residuals times their inverse covariance."""
        return np.asarray((self.residuals[:, None, :] @ self.linear.whitener)[:, 0])

    def stepped(self) -> Belief:
        belief, bases = self.belief, self.linear.bases
        step = self.coordinates - bases.coordinates(belief.calibration)
        channels = self.linear.record.channels
        most, faults = channels.widest[belief.places], belief.places >= len(channels.network.links)
        sizes = np.clip(self.sizes, -most * faults, most)
        zones = self.linear.zones.reshape(*self.target.shape, belief.levels.shape[1])
        pulls = np.einsum("erz,er->ez", zones, self.weighted())
        zonal = belief.noise.variances[Source.LASTING_ZONES]
        zonal = zonal * lasting_shares(belief.spans[-1, 1] - belief.middles)[:, None]
        return replace(
            belief,
            calibration=bases.moved(belief.calibration, step),
            levels=SEASON**2 * pulls.sum(axis=1, keepdims=True) + zonal * pulls,
            suspects=tuple(replace(s, sizes=sizes[:, i]) for i, s in enumerate(belief.suspects)),
        )

    def learnt_noise(self, stride: float) -> Noise:
        linear, (epochs, suspects) = self.linear, np.nonzero(self.free)
        sizes = np.zeros((*self.target.shape, len(epochs)))
        sizes[epochs, :, np.arange(len(epochs))] = self.signatures[epochs, :, suspects]
        design = np.concatenate([linear.design, sizes], axis=-1).reshape(self.target.size, -1)
        taken = solve_triangular(self.factor, design.T, lower=True).T
        taken = linear.whitener.transpose(0, 2, 1) @ taken.reshape(*self.target.shape, -1)
        precision = linear.whitener.transpose(0, 2, 1) @ linear.whitener
        precision -= taken @ taken.transpose(0, 2, 1)
        return linear.shapes.learn(self.belief.noise, self.weighted(), precision, stride)


def _free_sizes(sizes: Floats) -> Bools:
    """Those that are not 0; and the one before a gentle start, which may have been earlier."""
    free: Bools = sizes != 0
    gentle = free & (np.abs(sizes) < 0.3 * np.abs(sizes).max(axis=0))
    starting = gentle & (np.cumsum(free, axis=0) == 1)
    free[1:-1] |= starting[2:]
    return free


def growth_rates(belief: Belief) -> Floats:
    """(epochs, suspects) [per s] at which each has grown over both of the last two steps."""
    sizes = np.abs(belief.sizes)
    rates = np.maximum(np.diff(sizes, axis=0), 0.0) / np.diff(belief.middles)[:, None]
    trends = np.zeros_like(sizes)
    trends[2:] = np.sqrt(rates[1:] * rates[:-1])
    return np.minimum(trends, sizes / FASTEST_GROWTH)


def _size_priors(belief: Belief) -> tuple[Floats, Floats]:
    """Precisions (suspects, epochs, epochs), and these times the means (epochs, suspects).

    A size is a random walk that moves about as much as it was last found to, there and nearby.
    So a steady leak is held steady and lends the fit no freedom, while one that grows may grow on.
    """
    sizes, gaps = belief.sizes, np.diff(belief.middles)[:, None]
    steps = np.diff(sizes, axis=0)
    before, after = np.zeros((2, *steps.shape))
    before[1:] = steps[:-1] * np.minimum(gaps[1:] / gaps[:-1], 2.0)
    after[:-1] = steps[1:] * np.minimum(gaps[:-1] / gaps[1:], 1.0)
    variances = steps**2 + (before**2 + after**2) / 2
    variances += TREND**2 * growth_rates(belief)[:-1] ** 2 * gaps**2
    variances += (WANDER * np.abs(sizes).max(axis=0)) ** 2 * gaps + 1e-24
    differences = np.diff(np.eye(len(sizes)), axis=0)
    precisions = differences.T @ (differences / variances.T[:, :, None])
    anchors = 1 / ((ANCHOR * np.abs(sizes).max(axis=0)) ** 2 + 1e-24)
    precisions[:, 0, 0] += anchors
    pulls = np.zeros_like(sizes)
    pulls[0] = anchors * sizes[0]
    return precisions, pulls
