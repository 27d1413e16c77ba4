"""The one calibration, of `cotree calibrate` and of a monitor while it learns.

Some moments of the record are fitted, each an epoch of its own. So each has its own demand in every
group, and a wrong pattern does not spoil the pipes. The patterns are learnt afterwards, from all.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hydraulics.arrays import Bools, Floats, Ints
from hydraulics.calibration.widths import learnt_weights
from hydraulics.inference.bad_data import EXPLAINED, GROSS, OUTLIER, chi_squares, failing, outliers
from hydraulics.inference.hypothesis import Hypothesis
from hydraulics.inference.linearisation import Observations, first_hypothesis
from hydraulics.inference.prediction import OperatingPoint
from hydraulics.inference.profiles import Normal
from hydraulics.inference.regression import Regression, gains
from hydraulics.inference.residuals import ResidualCovariance
from hydraulics.inference.snapshots import Snapshots
from hydraulics.inference.trials import closure_effects
from hydraulics.inference.unknowns.catalogue import LASTING, Unknowns, Values
from hydraulics.inference.unknowns.closures import SHUT, Closure, throttled
from hydraulics.inference.unknowns.demands import GROUP_DEMAND
from hydraulics.inference.unknowns.friction import PipeFriction
from hydraulics.sensors import BOUND_IN_DEVIATIONS

MOST_ENTRIES = 5_000_000
"""In a table of slopes, which is then 40 MB. Fewer moments are fitted in a larger network."""
NEAR, SETTLED = 0.1, 0.002
"""Of the cost. After a step that gains less than the first, the linear model can be trusted to
show shut pipes and noise; one that gains less than the second is the last."""
DISTINCT_MOMENTS = 24
"""What the model lacks comes back at the same hours every day. So however long a record is,
it weighs against the priors as no more than this many moments."""
TRIED_CLOSURES = 20
LAST_ROUNDS = 6
"""The most linearisations for undoing all that the other unknowns had made up for."""
PATTERN_ROUNDS = 3
"""Head loss is not linear in demand, so a pattern that is far out takes a few."""


@dataclass(frozen=True, eq=False)
class ModelFit:
    regression: Regression
    converged: bool
    rows: Ints
    """Those of the record that were fitted."""
    redundancy: float
    """How many of those say no more of the lasting errors than one does."""

    @property
    def calibration(self) -> Values:
        return self.regression.hypothesis.calibration

    @property
    def roughness_error(self) -> float:
        """The bound on the pipes' capacity that the fit has learnt, or 0 if the stated one held."""
        width = (
            np.max(self.regression.observations.weights[PipeFriction.name]) * self.redundancy**0.5
        )
        stated = self.regression.unknowns.uncertainty.roughness_uncertainty
        return round(float(width * stated), 2) if round(width, 2) > 1 else 0.0


def fit_model(
    unknowns: Unknowns,
    record: Snapshots,
    values: Floats,
    start: Values,
    *,
    moments: int,
    steps: int,
    shut: bool = True,
    on_step: Callable[[], None] = lambda: None,
) -> ModelFit:
    """Fit up to so many `moments` of a record, whose channels read (rows, channels) `values`.

    If `shut`, pipes that are shut or throttled are looked for.
    """
    size = len(unknowns.model) * len(unknowns.model.network.links)
    rows = sample(record.counts > 0, min(moments, max(MOST_ENTRIES // size, 4)))
    redundancy = max(len(rows) / DISTINCT_MOMENTS, 1.0)
    weights = {kind.name: redundancy**-0.5 for kind in LASTING}
    observations = Observations(
        unknowns, record[rows], np.arange(len(rows)), np.nan_to_num(values[rows]), weights
    )
    fit, whole = (
        Regression.at(observations, _first(observations, start)),
        observations.snapshots.counts,
    )
    calm = False
    for step in range(steps):
        on_step()
        blamed = _outliers(fit, whole > 0)
        snapshots = replace(observations.snapshots, counts=whole * ~blamed)
        observations = replace(observations, snapshots=snapshots)
        fit = Regression.at(observations, fit.hypothesis) if step or blamed.any() else fit
        fit = fit.robust(beside_others=True)
        better = fit.improved()
        gain = (fit.cost - better.cost) / max(fit.cost, 1 / SETTLED)
        # Noise is learnt last, or a sensor beside a shut pipe would be put down as noisy.
        if shut and gain < NEAR and (closed := _with_closure(better, redundancy, throttles=calm)):
            better, gain = closed, NEAR
        noise = better.learnt_noise(stride=10.0) if gain < NEAR else fit.hypothesis.noise
        if gain < NEAR:
            observations = replace(observations, weights=learnt_weights(better, redundancy))
        change = np.log(noise["passing loads"] / fit.hypothesis.noise["passing loads"])
        fit = replace(better, hypothesis=replace(better.hypothesis, noise=noise))
        was_calm, calm = calm, gain < NEAR and np.abs(change).mean() < np.log(2)
        if settled := gain < SETTLED and was_calm:
            break
    return ModelFit(fit, settled, rows, redundancy)


def with_closures_confirmed(fit: ModelFit) -> ModelFit:
    """Judged again, now that the noise and the priors have been learnt.

    A shut pipe is opened unless it still gains as much as it had to at first. And a pipe's own
    friction may have taken up so much of its being shut that no slope shows it, so the roughest,
    if it is beyond the stated bound, is shut if that fits as well.
    """
    best = fit.regression
    for pipe in np.flatnonzero(fit.calibration[Closure.name]).tolist():
        opened = _refitted(best, best.hypothesis, pipe, 0.0, LAST_ROUNDS)
        best = opened if opened.cost < best.cost + OUTLIER**2 * fit.redundancy else best
    friction = best.hypothesis.calibration[PipeFriction.name]
    pipe, deviations = int(friction.argmax()), best.unknowns.kinds[PipeFriction.name].deviations
    if friction[pipe] > BOUND_IN_DEVIATIONS * deviations[pipe]:
        # Afresh, or the pipes that have made up for it would hold the fit where it is.
        levels = np.zeros_like(best.hypothesis.levels)
        afresh = replace(best.hypothesis, calibration=best.unknowns.none(), levels=levels)
        weights = dict(best.observations.weights)
        weights[PipeFriction.name] = np.max(weights[PipeFriction.name])  # None is held now.
        rough = Regression.at(replace(best.observations, weights=weights), best.hypothesis)
        closed = _refitted(rough, afresh, pipe, SHUT, LAST_ROUNDS)
        best = closed if closed.cost < rough.cost else best
    return replace(fit, regression=best)


def learn_normal(
    fit: ModelFit, record: Snapshots, values: Floats, pieces: int = 500
) -> tuple[Normal, Snapshots, Bools]:
    """What is normal by time of week; the record with that, and with its residuals against it;
    and the (rows, channels) readings that were left out, since the others contradict them."""
    regression, unknowns = fit.regression, fit.regression.unknowns
    model, usual = unknowns.model, ResidualCovariance.of(regression.linear, regression.hypothesis)
    point = OperatingPoint.of(unknowns, replace(regression.hypothesis, epochs=()))
    times, normal = model.network.wall_times(record.middles), Normal.none(model)
    for turn in range(PATTERN_ROUNDS + 1):
        parts = (record[first : first + pieces] for first in range(0, len(record), pieces))
        residuals = values - np.vstack([point.predict(part) for part in parts])
        residuals[record.counts == 0] = np.nan
        blamed = _bad(residuals, usual.frame + usual.lasting + usual.of_patterns)
        residuals[blamed] = np.nan
        if turn < PATTERN_ROUNDS:
            normal = Normal.none(model).learnt(model, usual, record, residuals)
            record = replace(record, learnt=normal.demands.at(times))
    return normal, record.with_residuals(residuals - normal.channels.at(times)), blamed


def sample(read: Bools, count: int) -> Ints:
    """Rows spread over a record, and by the golden ratio over the hours of the day too."""
    counts = read.sum(axis=1)
    usable = np.flatnonzero(counts)
    order = np.argsort(np.arange(len(usable)) * (np.sqrt(5) - 1) / 2 % 1)
    # Full frames say more than those between a slow logger's readings.
    sparse = counts[usable[order]] < counts.max(initial=0) / 2
    return np.sort(usable[order[np.argsort(sparse, kind="stable")][:count]])


def _first(observations: Observations, start: Values) -> Hypothesis:
    """All its epochs are of one age, and its patterns are as doubtful as its demands."""
    blank, count = first_hypothesis(observations.unknowns), len(observations.epochs)
    wide = {f"passing {name}": np.array([GROUP_DEMAND**2]) for name in ("groups", "total")}
    wide["passing loads"] = np.full(len(observations.model), BOUND_IN_DEVIATIONS**2)
    wide["passing channels"] = np.full(len(observations.model), 0.5**2)
    return Hypothesis(
        start,
        {**blank.noise, **wide},
        tuple(observations.snapshots[row : row + 1] for row in range(count)),
        np.arange(count)[:, None] + np.arange(2),
        np.zeros((count, blank.levels.shape[1])),
    )


def _outliers(fit: Regression, read: Bools) -> Bools:
    """Each channel is taken about its median, for a logger's wrong datum is no outlier."""
    residuals = fit.observations.residuals(fit.hypothesis, fit.linear.states)
    residuals = np.where(read, residuals, np.nan)
    residuals -= np.nanmedian(np.where(np.isnan(residuals).all(axis=0), 0.0, residuals), axis=0)
    usual = ResidualCovariance.of(fit.linear, fit.hypothesis)
    return _bad(residuals, usual.frame + usual.lasting)


def _bad(residuals: Floats, covariance: Floats) -> Bools:
    blamed = outliers(residuals, covariance)[0]
    squares = chi_squares(np.where(blamed, np.nan, residuals), covariance)[0]
    # A moment that nothing explains, and that stands far out from the rest, goes as a whole.
    nonsense = failing(squares, residuals, GROSS) & (EXPLAINED * squares > np.median(squares))
    return blamed | nonsense[:, None] & ~np.isnan(residuals)


def _with_closure(fit: Regression, redundancy: float, throttles: bool) -> Regression | None:
    """With one more pipe shut or throttled, if the full model bears that out."""
    unknowns, pipes = fit.unknowns, fit.unknowns.model.network.pipes
    pipes = pipes[fit.hypothesis.calibration[Closure.name][pipes] == 0]
    if not len(pipes) or not unknowns.uncertainty.roughness_uncertainty:
        return None
    rises, strengths = fit.test(fit.linear.signatures(unknowns.place(Closure, pipes)))
    # A meter shows better than any slope which pipe of a street is the one without flow.
    metered = np.isin(pipes, unknowns.model.probes.elements[~unknowns.model.of_heads])
    likeliest = np.argsort(-strengths * (1 + metered), kind="stable")[:TRIED_CLOSURES]
    pipes = np.tile(pipes[likeliest], 1 + throttles)
    tried = np.append(np.full(len(likeliest), SHUT), throttled(rises[likeliest]))[: len(pipes)]
    effects = closure_effects(fit, pipes, np.tile(tried, (len(fit.target), 1)))
    gained = gains(*fit.test(fit.linear.whiten(effects)))
    needed, best = OUTLIER**2 * redundancy, int(np.argmax(gained))
    if gained[best] < needed:
        return None
    closed = _refitted(fit, fit.stepped(0.0), pipes[best], tried[best], rounds=2)
    return closed if closed.cost < fit.cost - needed else None


def _refitted(
    fit: Regression, start: Hypothesis, pipe: int, share: float, rounds: int
) -> Regression:
    """From `start`, with one pipe shut by another share."""
    shares = fit.hypothesis.calibration[Closure.name].copy()
    shares[pipe], cost = share, np.inf
    hypothesis = replace(start, calibration={**start.calibration, Closure.name: shares})
    for _ in range(rounds):
        refitted = Regression.at(fit.observations, hypothesis).robust(beside_others=True).improved()
        if refitted.cost > (1 - NEAR) * cost:
            break
        hypothesis, cost = refitted.hypothesis, refitted.cost
    return refitted
