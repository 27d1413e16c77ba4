"""One Gauss-Newton step on the calibration and the suspects' sizes, and tests of further causes.

The test of a further cause g is the generalised likelihood ratio (Willsky and Jones, 1976) with
all else marginalised. With P the inverse covariance of the readings y under the fit's priors, its
size is g'Py / g'Pg, and twice its log likelihood ratio is (g'Py)^2 / g'Pg.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg import cho_solve, solve_triangular

from hydraulics.arrays import Bools, Floats, Ints
from hydraulics.inference.bad_data import EXPLAINED, critical_chi_square
from hydraulics.inference.gaussian import lower_factor
from hydraulics.inference.growth import free_sizes, size_priors
from hydraulics.inference.hypothesis import Hypothesis
from hydraulics.inference.linearisation import Linearisation, Observations, linearise
from hydraulics.inference.noise import Noise
from hydraulics.inference.topology import REFUTED
from hydraulics.inference.unknowns.catalogue import Unknowns
from hydraulics.inference.unknowns.kind import Kind

UNSOLVED = 100.0
"""The cost of a reading that a hypothesis cannot predict, as if it missed by ten deviations."""
STEPS, SLACK = 3, 15.0
"""The most steps on one linearisation, and by how much the last may miss the cost it aimed at:
half of what a new suspect must gain, so that a poor step cannot pass for one."""
HALVINGS = 4
REWEIGHINGS = 3
LONGEST_STEP = 1.0
"""In the logarithm of a demand, beyond which its slope says little."""


@dataclass(frozen=True, eq=False)
class Regression:
    linear: Linearisation
    hypothesis: Hypothesis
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
    def at(cls, observations: Observations, hypothesis: Hypothesis) -> Self:
        """Linearised afresh."""
        return cls.of(linearise(observations, hypothesis), hypothesis)

    @classmethod
    def of(cls, linear: Linearisation, hypothesis: Hypothesis) -> Self:
        observations, signatures = linear.observations, linear.signatures(hypothesis.places)
        residuals = observations.residuals(hypothesis, linear.states)
        unsolved = np.isnan(residuals) & (observations.snapshots.counts > 0)
        levels = linear.components.responses["groups"] @ hypothesis.levels[:, None, :, None]
        target = linear.whiten(np.nan_to_num(residuals).reshape(levels.shape) + levels)[:, :, 0]
        misfits = target**2 + UNSOLVED * unsolved.reshape(target.shape)
        target += linear.design @ linear.coordinates(hypothesis.calibration)
        target += np.einsum("ers,es->er", signatures, hypothesis.sizes)
        free = free_sizes(hypothesis.sizes)
        fit = cls._solved(linear, hypothesis, misfits, target, signatures, free)
        negative = (fit.sizes < 0) & (observations.unknowns.steps[0, hypothesis.places] == 0)
        if negative.any():
            return cls._solved(linear, hypothesis, misfits, target, signatures, free & ~negative)
        return fit

    @classmethod
    def _solved(
        cls,
        linear: Linearisation,
        hypothesis: Hypothesis,
        misfits: Floats,
        target: Floats,
        signatures: Floats,
        free: Bools,
    ) -> Self:
        epochs, suspects = np.nonzero(free)
        cross = (signatures.mT @ linear.design)[free]
        own = (signatures.mT @ signatures)[epochs[:, None], suspects[:, None], suspects]
        precisions, pulls = size_priors(hypothesis)
        prior = precisions[suspects[:, None], epochs[:, None], epochs]
        own = own * np.equal.outer(epochs, epochs) + prior * np.equal.outer(suspects, suspects)
        factor = lower_factor(np.block([[linear.information, cross.T], [cross, own]]))
        on_calibration = target.ravel() @ linear.design.reshape(target.size, -1)
        on_sizes = (np.einsum("ers,er->es", signatures, target) + pulls)[free]
        solution = cho_solve((factor, True), np.concatenate([on_calibration, on_sizes]))
        coordinates, sizes = solution[: len(on_calibration)], np.zeros(free.shape)
        sizes[free] = solution[len(on_calibration) :]
        left = target - linear.design @ coordinates - np.einsum("ers,es->er", signatures, sizes)
        return cls(
            linear, hypothesis, misfits, target, signatures, free, factor, coordinates, sizes, left
        )

    @property
    def observations(self) -> Observations:
        return self.linear.observations

    @property
    def unknowns(self) -> Unknowns:
        return self.observations.unknowns

    @property
    def cost(self) -> float:
        """Twice the hypothesis's negative log posterior."""
        return float(self.misfits.sum()) + self.linear.prior_cost(self.hypothesis.calibration)

    def aim(self) -> float:
        """The cost after the step, were the model linear."""
        moved = self.linear.moved(self.hypothesis.calibration, self.coordinates)
        return float(np.sum(self.residuals**2)) + self.linear.prior_cost(moved)

    def refitted(self, hypothesis: Hypothesis) -> Self:
        """Another hypothesis on the same linearisation, after its steps."""
        return self.of(self.linear, hypothesis).improved()

    def improved(self) -> Self:
        """After a step; after a few more, or a shorter one, if the model bends so much that it
        lands wide of its aim. A step that predicts worse is never taken."""
        tried = [self]
        for _ in range(STEPS):
            aim, last = tried[-1].aim(), self.of(self.linear, tried[-1].stepped())
            if last.cost < min(aim, self.cost) + SLACK:
                return last
            tried.append(last)
            if last.cost > self.cost + SLACK:
                break
        for halving in range(1, HALVINGS + 1):
            if min(each.cost for each in tried[1:]) < self.cost:
                break
            tried.append(self.of(self.linear, self.stepped(0.5**halving)))
        return min(tried, key=lambda each: each.cost - SLACK * (each is not self))

    def robust(self, beside_others: bool = False) -> Self:
        """With the noise of each epoch as much wider as it fits worse than noise allows. Least
        squares would bend every pipe to meet one hour of a gateway's nonsense.

        This is Student's t, by reweighting, from the misfits before any such step. A great burst
        never fits well, so a share of what the suspects explain is allowed for too. Until the
        noise has been learnt every epoch may fit badly, and each is judged `beside_others`.
        """
        fit, squares, sizes = self, self.misfits, self.hypothesis.sizes
        for _ in range(REWEIGHINGS):
            trust = fit.linear.trust
            changes = np.einsum("ers,es->er", fit.signatures, sizes - sizes[:1])
            allowed = fit.allowances + EXPLAINED * (changes**2).sum(axis=1) / trust**2
            totals = squares.sum(axis=1) / trust**2
            allowed = np.maximum(allowed, beside_others * REFUTED * np.median(totals))
            wanted = np.sqrt(allowed / np.maximum(totals, allowed))
            if not np.allclose(wanted, trust, rtol=0.02, atol=0.0):
                fit = fit.trusting(wanted)
            squares, sizes = fit.residuals**2, fit.sizes
        return fit

    def trusting(self, trust: Floats) -> Self:
        """With another `Observations.trust`."""
        weights = trust / self.linear.trust
        scales, linear = weights[:, None], self.linear.weighted(weights)
        misfits, target = scales**2 * self.misfits, scales * self.target
        signatures = scales[..., None] * self.signatures
        return self._solved(linear, self.hypothesis, misfits, target, signatures, self.free)

    @property
    def allowances(self) -> Floats:
        """(epochs,) the chi-square that noise may give."""
        counts = self.observations.snapshots.counts.reshape(self.target.shape)
        return critical_chi_square(np.count_nonzero(counts, axis=1))

    def test(self, causes: Floats) -> tuple[Floats, Floats]:
        """The size of each whitened (epochs, rows, causes) alone, and that in standard errors."""
        flat = causes.reshape(self.target.size, -1)
        on_calibration = self.linear.design.reshape(len(flat), -1).T @ flat
        on_others = np.vstack([on_calibration, (self.signatures.mT @ causes)[self.free]])
        shown, whole = self.residuals.ravel() @ flat, np.einsum("rc,rc->c", flat, flat)
        return self._tested(shown, whole, on_others)

    def test_changes(self, places: Ints, profiles: Floats) -> tuple[Floats, Floats]:
        """As `test`, for a change at each place that follows its (epochs, places or 1) profile.

        Each place is worked out once, and only in the epochs where something changes.
        """
        (distinct, which), linear = np.unique(places, return_inverse=True), self.linear
        responses = linear.responses(distinct).reshape(*self.target.shape, -1)
        shown, whole = np.zeros((2, len(places)))
        on_calibration = np.zeros((len(self.coordinates), len(places)))
        on_sizes = np.zeros((*self.free.shape, len(places)))
        for epoch in np.flatnonzero(profiles.any(axis=1)):
            causes, shares = linear.whitener[epoch] @ responses[epoch], profiles[epoch]
            shown += (self.residuals[epoch] @ causes)[which] * shares
            whole += np.einsum("rc,rc->c", causes, causes)[which] * shares**2
            on_calibration += (linear.design[epoch].T @ causes)[:, which] * shares
            on_sizes[epoch] = (self.signatures[epoch].T @ causes)[:, which] * shares
        return self._tested(shown, whole, np.vstack([on_calibration, on_sizes[self.free]]))

    def _tested(self, shown: Floats, whole: Floats, on_others: Floats) -> tuple[Floats, Floats]:
        """From each cause's products with the residuals, with itself, and with what is fitted."""
        taken = solve_triangular(self.factor, on_others, lower=True, check_finite=False)
        left = np.maximum(whole - np.einsum("kc,kc->c", taken, taken), 1e-10 * whole + 1e-30)
        return shown / left, shown / np.sqrt(left)

    def size_deviations(self) -> Floats:
        """(epochs, suspects)."""
        deviations, start = np.zeros(self.free.shape), len(self.coordinates)
        corner = self.factor[start:, start:]
        inverse = solve_triangular(corner, np.eye(len(corner)), lower=True)
        deviations[self.free] = np.linalg.norm(inverse, axis=0)
        return deviations

    def covariance(self) -> Floats:
        """Of the calibration's coordinates."""
        count = len(self.coordinates)
        return np.asarray(cho_solve((self.factor, True), np.eye(len(self.factor)))[:count, :count])

    def pruned(self, kinds: Sequence[type[Kind]], clear: float) -> Hypothesis:
        """After the step, with the values of some kinds held at 0 unless they are so many
        standard errors from it. The least clear goes first, and the rest make up for it."""
        linear, mean, covariance = self.linear, self.coordinates, self.covariance()
        names = [kind.name for kind in kinds]
        left = np.concatenate([np.full(len(s), n in names) for n, s in linear.subspaces.items()])
        held = np.zeros_like(left)
        while left.any():
            scores = np.where(
                left, np.abs(mean) / np.sqrt(np.abs(covariance.diagonal()) + 1e-30), np.inf
            )
            if scores[least := np.argmin(scores)] > clear:
                break
            gains = covariance[least] / covariance[least, least]
            mean, covariance = (
                mean - gains * mean[least],
                covariance - np.outer(gains, covariance[least]),
            )
            left[least], held[least] = False, True
        moved = dict(linear.moved(self.hypothesis.calibration, mean))
        for name, zeros in linear.by_kind(held).items():
            if zeros.any():
                moved[name][linear.subspaces[name].free[zeros > 0]] = 0.0
        return replace(self.hypothesis, calibration=moved)

    def weighted(self) -> Floats:
        """(epochs, rows) the residuals times their inverse covariance."""
        return np.asarray((self.residuals[:, None, :] @ self.linear.whitener)[:, 0])

    def stepped(self, share: float = 1.0) -> Hypothesis:
        """With a `share` of the step taken."""
        old, linear = self.hypothesis, self.linear
        here = linear.coordinates(old.calibration)
        levels = linear.components.levels(old.noise, self.weighted())
        levels = old.levels + np.clip(levels - old.levels, -LONGEST_STEP, LONGEST_STEP)
        sizes = old.sizes + share * (self.sizes - old.sizes)
        sizes = np.clip(sizes, *self.unknowns.steps[:, old.places])
        return replace(
            old,
            calibration=linear.moved(old.calibration, here + share * (self.coordinates - here)),
            levels=old.levels + share * (levels - old.levels),
            suspects=tuple(replace(s, sizes=sizes[:, i]) for i, s in enumerate(old.suspects)),
        )

    def learnt_noise(self, stride: float) -> Noise:
        linear, (epochs, suspects) = self.linear, np.nonzero(self.free)
        sizes = np.zeros((*self.target.shape, len(epochs)))
        sizes[epochs, :, np.arange(len(epochs))] = self.signatures[epochs, :, suspects]
        design = np.concatenate([linear.design, sizes], axis=-1).reshape(self.target.size, -1)
        taken = solve_triangular(self.factor, design.T, lower=True).T
        taken = linear.whitener.mT @ taken.reshape(*self.target.shape, -1)
        precision = linear.whitener.mT @ linear.whitener - taken @ taken.mT
        return linear.components.learnt(self.hypothesis.noise, self.weighted(), precision, stride)


def gains(sizes: Floats, strengths: Floats) -> Floats:
    """The fall in cost from causes just as they were tested, whose best `sizes` are otherwise."""
    shares = 1 / np.where(sizes > 0, sizes, np.inf)
    return np.asarray(np.maximum(strengths**2 * shares * (2 - shares), 0.0))
