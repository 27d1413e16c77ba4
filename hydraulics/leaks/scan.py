"""The single change that best explains what a fit leaves over: where, since when, in what shape."""

from dataclasses import dataclass

import numpy as np

from hydraulics.arrays import Bools, Floats, Ints
from hydraulics.leaks.belief import GONE, LEAP, Belief, Suspect
from hydraulics.leaks.fit import Fit

THRESHOLD = 6.0
"""Standard errors that a new suspect must stand out by. Some million stories are tried a year."""
KNOWN_THRESHOLD = 4.5
"""The same for a change in a known suspect, of which there are few."""
PROFILES, SHORTLIST = 10, 3
"""Profiles that are tested exactly; and for each, pipes losing more, pipes losing less, sensors
and demand meters."""
YOUTH = 2 * 86400
"""[s] after a leak has begun, leapt or ended, in which it may leap again."""
OVERDRAFT = 2.0
"""A repair is not put down to a leak that is smaller than it by this factor."""
UNSEEN_THRESHOLD, UNSEEN_DISCOUNT = 12.0, 0.9
"""The end of a leak that is older than the monitor is a last resort, and must do better."""
GROWTH_ALLOWANCE, REPAIR_ALLOWANCE = 0.03, 0.3
"""The share of a new suspect's score by which a known one may fall short and yet be preferred."""


@dataclass(frozen=True, eq=False)
class Finding:
    place: int
    sizes: Floats
    """(epochs,) to add to what is there."""
    strength: float
    """In standard errors."""
    suspect: int | None
    """The known suspect that has changed, if it is not a new one."""


def scan(fit: Fit) -> list[Finding]:
    """The best new suspect and the best change in a known one that stand out, likelier first."""
    if len(fit.belief.epochs) < 2:
        return []
    profiles = _profiles(fit.belief)
    new, known = _best_new(fit, profiles), _best_known(fit, profiles)
    findings = [
        finding
        for finding, threshold in ((new, THRESHOLD), (known, KNOWN_THRESHOLD))
        if finding is not None and finding.strength > threshold
    ]
    return findings[::-1] if len(findings) == 2 and _yields_to(*findings) else findings


def _yields_to(new: Finding, known: Finding) -> bool:
    rising = new.sizes[-1] != 0 and known.sizes[-1] > 0
    allowance = GROWTH_ALLOWANCE if rising else REPAIR_ALLOWANCE
    head_start = (THRESHOLD**2 - KNOWN_THRESHOLD**2) / 2
    return known.strength**2 + head_start > (1 - allowance) * new.strength**2


def _profiles(belief: Belief) -> Floats:
    """(profiles, epochs): a step at the start of each epoch but the first, and then ramps."""
    since = np.maximum(belief.middles - belief.spans[1:, :1], 0.0)
    return np.vstack([since > 0, since[:-1] / since[:-1, -1:]])


def _best_new(fit: Fit, profiles: Floats) -> Finding | None:
    """A leak or a sensor's error that begins; or a leak older than the monitor, that ends."""
    channels = fit.linear.record.channels
    links = len(channels.network.links)
    rough = rough_strengths(fit, profiles)
    running = fit.belief.places[fit.belief.sizes[-1] != 0]
    rough[:, running[running >= links]] = 0.0
    faults = np.abs(rough[:, links:])
    meters = np.isin(np.arange(len(channels.sensors)), channels.meters)
    kinds = [(0, rough[:, :links]), (0, -rough[:, :links]), (links, faults * ~meters)]
    kinds += [(links, faults * meters)] if meters.any() else []
    order = np.hstack([at + np.argsort(-r, kind="stable")[:, :SHORTLIST] for at, r in kinds])
    # Profiles that fit far worse than the best by the rough measure are not worth the work.
    shapes = np.argsort(-np.abs(rough).max(axis=1), kind="stable")[:PROFILES]
    shapes, places = np.repeat(shapes, order.shape[1]), order[shapes].ravel()
    sizes, strengths = _tested(fit, places, profiles[shapes])
    steps = np.isin(profiles[shapes], (0.0, 1.0)).all(axis=1)
    ended = (places < links) & (sizes < 0)
    allowed = ~ended | steps & (strengths < -UNSEEN_THRESHOLD)
    allowed &= np.abs(sizes) < channels.widest[places]
    best = _strongest(strengths * np.where(ended, UNSEEN_DISCOUNT, 1.0), allowed)
    if best is None:
        return None
    found = sizes[best] * (profiles[shapes[best]] - ended[best])
    return Finding(int(places[best]), found, abs(strengths[best]), None)


def _best_known(fit: Fit, profiles: Floats) -> Finding | None:
    belief, links = fit.belief, len(fit.linear.record.channels.network.links)
    running = np.flatnonzero([s.sizes[-1] != 0 or _just_ended(belief, s) for s in belief.suspects])
    if not len(running):
        return None
    suspects, shapes = (a.ravel() for a in np.meshgrid(running, np.arange(len(profiles))))
    places = fit.belief.places[suspects]
    sizes, strengths = _tested(fit, places, profiles[shapes])
    # A leak that has run for days and then leaps is likelier to have a new neighbour.
    young = np.array([belief.calm(s) < YOUTH for s in belief.suspects])[suspects]
    gradual = sizes < LEAP * belief.sizes.max(axis=0)[suspects]
    possible = sizes > -OVERDRAFT * belief.sizes[-1, suspects]
    best = _strongest(strengths, (young | gradual) & possible | (places >= links))
    if best is None:
        return None
    found = sizes[best] * profiles[shapes[best]]
    return Finding(int(places[best]), found, abs(strengths[best]), int(suspects[best]))


def _just_ended(belief: Belief, suspect: Suspect) -> bool:
    return not suspect.inherited and suspect.absence < GONE and belief.calm(suspect) < YOUTH


def _tested(fit: Fit, places: Ints, profiles: Floats) -> tuple[Floats, Floats]:
    distinct, which = np.unique(places, return_inverse=True)
    return fit.test(fit.linear.signatures(distinct)[:, :, which] * profiles.T[:, None, :])


def _strongest(strengths: Floats, allowed: Bools) -> int | None:
    return int(np.argmax(np.abs(strengths) * allowed)) if allowed.any() else None


def rough_strengths(fit: Fit, profiles: Floats) -> Floats:
    """(profiles, places) as `Fit.test` would give if the fit could take up only a constant."""
    linear = fit.linear
    epochs, views, channels = linear.record.shape
    weighted = fit.weighted().reshape(-1, 1, channels)
    shown = [(weighted @ linear.leaks)[:, 0] * linear.outflows, (weighted @ linear.faults)[:, 0]]
    shown_by_epoch = np.hstack(shown).reshape(epochs, views, -1).sum(axis=1)
    mean = np.full(epochs * views, 1 / (epochs * views))
    means = np.hstack([np.tensordot(mean, table, 1) for table in (linear.leaks, linear.faults)])
    together = linear.whitener.reshape(epochs, -1, views, channels).sum(axis=2)
    information = ((together.transpose(0, 2, 1) @ together @ means) * means).sum(axis=1) + 1e-30
    left = profiles**2 @ information - (profiles @ information) ** 2 / information.sum(axis=0)
    return np.asarray(profiles @ shown_by_epoch / np.sqrt(np.maximum(left, 1e-30)))
