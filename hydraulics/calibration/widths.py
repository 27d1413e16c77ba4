"""Some priors are as wide as the network at hand shows them to be, by marginal likelihood (MacKay,
1992): a town's loggers may all have been surveyed, and its pipes may be far from any book."""

import numpy as np

from hydraulics.arrays import Floats, Ints
from hydraulics.inference.regression import Regression
from hydraulics.inference.unknowns.demands import BackgroundLeakage
from hydraulics.inference.unknowns.friction import ROUGHEST, PipeFriction
from hydraulics.inference.unknowns.sensors import Offset
from hydraulics.inference.unknowns.sources import SourceHead

WIDEST = 4.0
"""The most factor on the priors of friction and of background leakage. Neither is narrowed."""
SURVEYED, MAPPED = 0.1, 3.0
"""The least and most factor on the prior of a usual datum, which make it 5 cm and 1.5 m."""
TAIL = 3.0
"""Student's degrees of freedom, the fewest that have a variance: a few datums are far out."""
ROUNDS = 50
"""A variance that is bound for 0 gets there slowly, and a round costs little."""


def learnt_weights(fit: Regression, redundancy: float) -> dict[str, float | Floats]:
    """The next `Observations.weights`. Those of datums are by element."""
    linear, covariance = fit.linear, fit.covariance()
    weights = dict(fit.observations.weights)
    numbers = {n: k.astype(int) for n, k in linear.by_kind(np.arange(0.0, len(covariance))).items()}
    for name in numbers.keys() & {PipeFriction.name, BackgroundLeakage.name}:
        shown = np.sum((np.max(weights[name]) * fit.coordinates[numbers[name]]) ** 2)
        due = np.sum(1 - covariance.diagonal()[numbers[name]])
        weights[name] = np.clip(np.sqrt((1 + shown) / (1 + due)), 1.0, WIDEST) / redundancy**0.5
    # A pipe that is as rough as can be stays so, or every later step would be spent on it in vain.
    loose = fit.hypothesis.calibration[PipeFriction.name] < ROUGHEST
    weights[PipeFriction.name] = np.where(loose, weights[PipeFriction.name], 0.0)

    datums = [linear.subspaces[name] for name in (Offset.name, SourceHead.name) if name in numbers]
    own = np.concatenate([numbers[each.kind.name] for each in datums])
    now = np.concatenate([s.deviations[s.free] / s.kind.deviations[s.free] for s in datums])
    precision = np.linalg.inv(covariance[np.ix_(own, own)]) / np.outer(now, now)
    variances = _datum_variances(
        (precision - np.diag(now**-2)) / redundancy,
        precision @ (now * fit.coordinates[own]) / redundancy,
        _shared_losses(fit, numbers.get(PipeFriction.name, own[:0]), len(own)),
    )
    for each, part in zip(datums, np.split(variances, [len(datums[0])]), strict=False):
        weights[each.kind.name] = by_element = np.zeros(len(each.deviations))
        by_element[each.free] = np.sqrt(part / redundancy)
    return weights


def _datum_variances(information: Floats, pulls: Floats, losses: Floats) -> Floats:
    """Of each datum, in its stated variance, given what the readings alone say of the offsets.

    Wrong datums are independent, but a loss of head that the model lacks is shared by all the
    loggers behind it. The two compete for the offsets, and only the first is kept in their prior.
    That leaves the loss to the pipes and the demands.
    """
    usual, shared, tails = 1.0, 1.0, np.ones(len(pulls))
    for _ in range(ROUNDS):
        own = usual * tails
        spread = np.eye(len(pulls)) + information @ (np.diag(own) + shared * losses)
        solved = np.asarray(np.linalg.solve(spread, np.column_stack([pulls, information])), float)
        shown, due = np.outer(solved[:, 0], solved[:, 0]), solved[:, 1:]
        shared *= _ratio(losses, shown, due)
        usual = np.clip(usual * _ratio(np.diag(tails), shown, due), SURVEYED**2, MAPPED**2)
        tails = (TAIL + (own + own**2 * (shown - due).diagonal()) / usual) / (TAIL + 1)
    return usual * tails


def _ratio(covariance: Floats, shown: Floats, due: Floats) -> float:
    """How much the readings show of an error, over how much they should; 1 if they are blind."""
    return float((np.vdot(covariance, shown) + 1e-6) / (abs(np.vdot(covariance, due)) + 1e-6))


def _shared_losses(fit: Regression, friction: Ints, count: int) -> Floats:
    """(count, count) the covariance of the offsets, which come first, if each pipe lost some more
    head day and night, in proportion to its mean loss. A logger's variance is 1 on average."""
    linear, loggers = fit.linear, fit.unknowns.model.of_heads
    means = np.linalg.solve(linear.whitener, linear.design[:, :, friction]).mean(axis=0)
    means = np.pad(means * loggers[:, None], ((0, count - len(means)), (0, 0)))
    return np.asarray(means @ means.T * loggers.sum() / max(np.sum(means**2), 1e-30))
