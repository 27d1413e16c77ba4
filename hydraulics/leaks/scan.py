"""The single change that best explains what a fit leaves over: where, since when, in what shape."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hydraulics.arrays import Bools, Floats, Ints, Rows
from hydraulics.durations import DAY
from hydraulics.inference.bad_data import EXPLAINED
from hydraulics.inference.hypothesis import LEAP, Hypothesis, Suspect
from hydraulics.inference.regression import Regression
from hydraulics.inference.unknowns.closures import Closure
from hydraulics.inference.unknowns.leaks import Leak
from hydraulics.inference.unknowns.sensors import Drift

THRESHOLD = 6.0
"""Standard errors that a new suspect must stand out by. Some million causes are tried a year."""
KNOWN_THRESHOLD = 4.5
"""The same for a change in a known suspect that is more than WEAK, of which there are few."""
WEAK = 20.0
"""The strength that real loggers show for some hours, now and then, when nothing is wrong."""
PROFILES, SHORTLIST = 10, 3
"""Profiles that are tested exactly; and for each, the places of each kind."""
YOUTH = 2 * DAY
"""[s] after a leak has begun, leapt or ended, in which it may leap again."""
GONE = 6.0
"""The `Suspect.absence` at which it has surely stopped: as sure as that it began."""
OVERDRAFT = 2.0
"""A repair is not put down to a leak that is smaller than it by this factor."""
UNSEEN_THRESHOLD, UNSEEN_DISCOUNT = 12.0, 0.9
"""The end of a leak that is older than the monitor is a last resort, and must do better."""
GROWTH_ALLOWANCE, REPAIR_ALLOWANCE = 0.03, 0.3
"""The share of a new suspect's score by which a known one may fall short and yet be preferred."""


@dataclass(frozen=True, eq=False)
class Detection:
    place: int
    sizes: Floats
    """(epochs,) to add to what is there."""
    strength: float
    """In standard errors."""
    suspect: int | None
    """The known suspect that has changed, if it is not a new one."""


@dataclass(frozen=True, eq=False)
class Profiles(Rows):
    """The courses that a change may have taken."""

    sizes: Floats
    """(profiles, epochs): 0 before it, and 1 in the last epoch."""
    sudden: Bools
    needed: Floats
    """The `needed_strength` of each."""

    @classmethod
    def of(cls, hypothesis: Hypothesis) -> Self:
        """A step at the start of each epoch but the first, and then ramps."""
        since = np.maximum(hypothesis.middles - hypothesis.spans[1:, :1], 0.0)
        sizes = np.vstack([since > 0, since[:-1] / since[:-1, -1:]])
        sudden = np.arange(len(sizes)) < len(since)
        return cls(sizes, sudden, needed_strength(sizes @ hypothesis.durations))


def scan(fit: Regression) -> list[Detection]:
    """The best new suspect and the best change in a known one that stand out, likelier first."""
    if len(fit.hypothesis.epochs) < 2:
        return []
    profiles = Profiles.of(fit.hypothesis)
    found = _best_new(fit, profiles), _best_known(fit, profiles)
    detections = [detection for detection in found if detection is not None]
    return detections[::-1] if len(detections) == 2 and _yields_to(*detections) else detections


def needed_strength(ages: Floats | float, least: float = THRESHOLD, most: float = WEAK) -> Floats:
    """Customers can look like anything for some hours, but not steadily for two days."""
    return np.clip(THRESHOLD * np.sqrt(YOUTH / np.maximum(ages, 1.0)), least, most)


def needed_age(strength: float) -> float:
    """[s] at which `needed_strength` has come down to this."""
    return YOUTH * (THRESHOLD / max(strength, THRESHOLD)) ** 2


def _yields_to(new: Detection, known: Detection) -> bool:
    rising = new.sizes[-1] != 0 and known.sizes[-1] > 0
    allowance = GROWTH_ALLOWANCE if rising else REPAIR_ALLOWANCE
    head_start = (THRESHOLD**2 - KNOWN_THRESHOLD**2) / 2
    return known.strength**2 + head_start > (1 - allowance) * new.strength**2


def _best_new(fit: Regression, profiles: Profiles) -> Detection | None:
    """Something that begins; or a leak older than the monitor, that ends."""
    unknowns, hypothesis = fit.unknowns, fit.hypothesis
    rough, every = rough_strengths(fit, profiles.sizes), np.arange(len(unknowns.odds))
    leaks, closures = unknowns.are(Leak, every), unknowns.are(Closure, every)
    meters = np.isin(every, unknowns.place(Drift, unknowns.model.meters))
    running = np.isin(every, hypothesis.places[hypothesis.sizes[-1] != 0])
    rough[:, running & ~leaks] = rough[np.ix_(~profiles.sudden, closures)] = 0.0
    rough[:, closures] = np.maximum(rough[:, closures], 0.0)
    others = ~(leaks | closures | meters) & (unknowns.odds > 0)
    kinds = [(leaks, rough), (leaks, -rough), (closures, rough)]
    kinds += [(others, np.abs(rough)), (meters, np.abs(rough))]
    order = np.hstack(
        [every[of][np.argsort(-r[:, of], kind="stable")[:, :SHORTLIST]] for of, r in kinds]
    )
    # Profiles that fit far worse than the best by the rough measure are not worth the work.
    shapes = np.argsort(-np.abs(rough).max(axis=1), kind="stable")[:PROFILES]
    shapes, places = np.repeat(shapes, order.shape[1]), order[shapes].ravel()
    sizes, strengths = _tested(fit, places, profiles[shapes])
    ended = leaks[places] & (sizes < 0)
    allowed = ~ended | profiles.sudden[shapes] & (strengths < -UNSEEN_THRESHOLD)
    allowed &= np.where(closures[places], sizes > 0, np.abs(sizes) < unknowns.steps[1, places])
    allowed &= rough[shapes, places] != 0
    allowed &= np.abs(strengths) > profiles.needed[shapes]
    allowed &= strengths**2 > _left_over(hypothesis, profiles)[shapes]
    best = _strongest(strengths * np.where(ended, UNSEEN_DISCOUNT, 1.0), allowed)
    if best is None:
        return None
    found = sizes[best] * (profiles.sizes[shapes[best]] - ended[best])
    return Detection(int(places[best]), found, abs(strengths[best]), None)


def _left_over(hypothesis: Hypothesis, profiles: Profiles) -> Floats:
    """(profiles,) the square of the strength that a known suspect's inexact place may leave over:
    in any shape while it is young, and afterwards as a step at about its own time."""
    suspects = [s for s in hypothesis.running() if not s.inherited]
    calms = np.array([hypothesis.calm(s) for s in suspects])
    ages = hypothesis.spans[-1, 1] - hypothesis.spans[np.argmax(profiles.sizes > 0, axis=1), 0]
    alike = (calms < YOUTH) | profiles.sudden[:, None] & (np.abs(ages[:, None] - calms) < YOUTH)
    squares = np.array([s.strength**2 for s in suspects])
    return np.asarray(EXPLAINED * np.max(alike * squares, axis=1, initial=0.0))


def _best_known(fit: Regression, profiles: Profiles) -> Detection | None:
    hypothesis = fit.hypothesis
    running = np.flatnonzero(
        [s.sizes[-1] != 0 or _just_ended(hypothesis, s) for s in hypothesis.suspects]
    )
    if not len(running):
        return None
    suspects, shapes = (a.ravel() for a in np.meshgrid(running, np.arange(len(profiles))))
    places = fit.hypothesis.places[suspects]
    sizes, strengths = _tested(fit, places, profiles[shapes])
    # A leak that has run for days and then leaps is likelier to have a new neighbour.
    young = np.array([hypothesis.calm(s) < YOUTH for s in hypothesis.suspects])[suspects]
    gradual = sizes < LEAP * hypothesis.sizes.max(axis=0)[suspects]
    possible = sizes > -OVERDRAFT * hypothesis.sizes[-1, suspects]
    allowed = (young | gradual) & possible | ~fit.unknowns.are(Leak, places)
    needed = profiles.needed[shapes] * KNOWN_THRESHOLD / THRESHOLD
    needed[np.array([s.strength > WEAK for s in hypothesis.suspects])[suspects]] = KNOWN_THRESHOLD
    best = _strongest(strengths, allowed & (np.abs(strengths) > needed))
    if best is None:
        return None
    found = sizes[best] * profiles.sizes[shapes[best]]
    return Detection(int(places[best]), found, abs(strengths[best]), int(suspects[best]))


def _just_ended(hypothesis: Hypothesis, suspect: Suspect) -> bool:
    return not suspect.inherited and suspect.absence < GONE and hypothesis.calm(suspect) < YOUTH


def _tested(fit: Regression, places: Ints, profiles: Profiles) -> tuple[Floats, Floats]:
    sizes, strengths = fit.test_changes(places, profiles.sizes.T)
    return sizes, strengths * _explain_enough(fit, profiles, strengths)


def _explain_enough(fit: Regression, profiles: Profiles, strengths: Floats) -> Bools:
    """Fisher's test. Where a cause leaves far more than noise, it is the model that got worse."""
    during, squares = profiles.sizes > 0, (fit.residuals**2).sum(axis=1)
    # The fit has passed some of the misfit on, to the calibration and to the other epochs.
    passed = fit.aim() - squares.sum() - fit.linear.prior_cost(fit.hypothesis.calibration)
    passed += ~during @ np.maximum(squares - fit.allowances, 0.0)
    excess = (during @ squares + passed - strengths**2) / (during @ fit.allowances)
    needed = np.maximum(profiles.needed / 2, THRESHOLD)
    return np.asarray((excess < 1) | (strengths**2 > needed**2 * excess))


def _strongest(strengths: Floats, allowed: Bools) -> int | None:
    return int(np.argmax(np.abs(strengths) * allowed)) if allowed.any() else None


def rough_strengths(fit: Regression, profiles: Floats) -> Floats:
    """(profiles, places) as `Regression.test` would give if the fit took up only a constant."""
    linear = fit.linear
    epochs, views, channels = linear.observations.shape
    weighted = fit.weighted().reshape(-1, 1, channels).astype(np.float32)
    shown = np.hstack([(weighted @ slopes)[:, 0] for slopes in linear.steps.slopes.values()])
    shown_by_epoch, means = shown.reshape(epochs, views, -1).sum(axis=1), linear.steps.means
    together = linear.whitener.reshape(epochs, -1, views, channels).sum(axis=2)
    information = np.array([((w.T @ w @ means) * means).sum(axis=0) for w in together]) + 1e-30
    left = profiles**2 @ information - (profiles @ information) ** 2 / information.sum(axis=0)
    strengths = profiles @ shown_by_epoch / np.sqrt(np.maximum(left, 1e-30))
    return np.asarray(strengths * (fit.unknowns.odds > 0))
