"""What a suspect is, and where: every kind of cause competes, each at its likeliest places.

Each candidate gets a probability from how well it fits the readings, and from its prior odds.

Where calibration has moved the pipes much further than the user expected, it may have bent them to
fit something else. Each leak is then weighed in the pipes as they were drawn too, and the two
probabilities are added (Bayesian model averaging).
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from hydraulics.arrays import Floats, Ints, Rows
from hydraulics.inference.hypothesis import Hypothesis, Signature, Suspect, to_the_end
from hydraulics.inference.linearisation import (
    Linearisation,
    Observations,
    linearise,
)
from hydraulics.inference.regression import Regression, gains
from hydraulics.inference.trials import closure_effects, leak_effects
from hydraulics.inference.unknowns.catalogue import STEPPING, Unknowns
from hydraulics.inference.unknowns.closures import SHUT, Closure
from hydraulics.inference.unknowns.friction import without_friction
from hydraulics.inference.unknowns.kind import Kind
from hydraulics.inference.unknowns.leaks import Leak
from hydraulics.inference.unknowns.sensors import Drift
from hydraulics.leaks.meters import ChangedMeters
from hydraulics.leaks.scan import rough_strengths

WEIGHED = 400
"""Pipes that are weighed by their slopes. Were they too few to hold all that a weak leak may be
on, its place would seem surer than it is."""
SCREENED = 0.2
"""The share of a city's pipes that those are chosen from by the exact test. The rough one knows
the right part of town, but may put a thousand pipes before the right one."""
SOLVED = 31
"""The best of those, solved in full. With one that adds nothing, they fill four blocks of lanes."""
MISJUDGED = 0.1
"""The share by which a flow that was solved may differ from the one that fits. A leak's effect is
not in proportion to its flow, so beyond that the pipes would not be compared fairly."""
RIVAL = 0.7
"""Shut pipes are solved in full only if by their slopes one is this near to the best leak."""
CAUTION, SIGNATURE_ERROR = 1.5, 0.005
"""Likelihoods are tempered by a factor, and by this fraction of the signature as further noise.
They were set so that alarms stated at 95 % are right as often, in simulated years."""
NEGLIGIBLE = 1e-4
LEAST_FLOW = 1e-6
"""[m3/s] that a pipe is tried with, if it fits best with none."""


@dataclass(frozen=True, eq=False)
class Candidates(Rows):
    """Places that a suspect may be at."""

    places: Ints
    squares: Floats
    """By how much each would lower the cost."""
    odds: Floats
    """The logarithm of the prior odds."""
    sizes: Floats
    """(candidates, epochs)."""
    effects: Floats
    """(candidates, snapshots, channels) at those sizes."""


def located(
    linear: Linearisation,
    hypothesis: Hypothesis,
    index: int,
    loyalty: float = 1.0,
    exact: bool = True,
) -> Suspect:
    """The suspect moved to its likeliest place, with the odds on the others.

    It changes its kind only for one that is `loyalty` times as likely. Unless it is `exact`,
    leaks are weighed by their slopes alone.
    """
    suspect = hypothesis.suspects[index]
    rest = Regression.of(linear, hypothesis.with_suspect(index, None))
    unknowns, profile = rest.unknowns, suspect.sizes / max(suspect.sizes, key=abs)
    rough = rough_strengths(rest, profile[None])[0]
    leaks = _leaks(rest, suspect, profile, rough, exact)
    to_beat = RIVAL**2 * leaks.squares.max(initial=0.0) if exact else np.inf
    shut = _closures(rest, suspect, profile, rough, to_beat)
    fitted = Candidates.concatenate([leaks, shut, _others(rest, suspect, profile)])
    every = fitted
    if exact and (drawn := linear.steps.as_drawn) is not None:
        pipes = replace(rest.hypothesis, calibration=without_friction(rest.hypothesis.calibration))
        doubting = replace(rest, linear=replace(linear, steps=drawn), hypothesis=pipes)
        rough = rough_strengths(doubting, profile[None])[0]
        every = Candidates.concatenate([fitted, _leaks(doubting, suspect, profile, rough, exact)])

    odds = every.squares / (2 * temper(np.sqrt(every.squares.max()))) + every.odds
    probabilities = np.zeros(len(unknowns.odds))
    np.add.at(probabilities, every.places, softmax(odds))
    # A sensor is one place and a leak's odds are spread over many, so the kind is chosen first.
    chances = np.array([probabilities[unknowns.spans[kind.name]].sum() for kind in STEPPING])
    chances[STEPPING.index(unknowns.at(suspect.place)[0])] *= loyalty
    kind = STEPPING[np.argmax(chances)]
    best = int(np.argmax(np.where(unknowns.are(kind, fitted.places), odds[: len(fitted)], -np.inf)))
    order = np.argsort(-probabilities, kind="stable")[: (probabilities > NEGLIGIBLE).sum()]
    sizes, inherited = fitted.sizes[best], suspect.inherited and kind in (Leak, Closure)
    if suspect.inherited and not inherited:
        sizes = sizes - sizes[0]
    moved = replace(
        suspect,
        place=int(fitted.places[best]),
        sizes=sizes,
        inherited=inherited,
        candidates=order,
        probabilities=probabilities[order],
        strength=float(np.sqrt(fitted.squares[best])),
        evidence=_evidence(rest, sizes / (max(sizes, key=abs) or np.inf), fitted.effects[best]),
    )
    return replace(moved, placed_on=hypothesis.exposure(moved))


def _leaks(
    rest: Regression, suspect: Suspect, profile: Floats, rough: Floats, exact: bool
) -> Candidates:
    pipes, flows, strengths = _likely(rest, suspect, profile, rough, Leak, WEIGHED)
    effects = rest.linear.responses(pipes) * profile[rest.observations.epochs, None, None]
    odds, sizes = np.log(rest.unknowns.odds[pipes]), np.outer(flows, profile)
    leaks = Candidates(pipes, strengths**2, odds, sizes, (effects * flows).transpose(2, 0, 1))
    if not exact or not len(pipes):
        return leaks
    solved, others = _solved(rest, pipes[:SOLVED], profile, flows[:SOLVED]), leaks[SOLVED:]
    found = np.maximum(solved.sizes.max(axis=1), LEAST_FLOW)
    if np.median(np.abs(found / flows[:SOLVED] - 1)) > MISJUDGED:
        solved = _solved(rest, pipes[:SOLVED], profile, found)
    # The others are taken to gain as much from being solved in full as these did, and to be no
    # better than the middling one.
    gain, middling = np.median(solved.squares - leaks.squares[:SOLVED]), np.median(solved.squares)
    others = replace(others, squares=np.clip(others.squares + gain, 0.0, middling))
    return Candidates.concatenate([solved, others])


def _solved(rest: Regression, pipes: Ints, profile: Floats, flows: Floats) -> Candidates:
    effects = leak_effects(rest, pipes, np.outer(profile, flows)) / flows
    return _tested(rest, pipes, profile[:, None], effects)


def _closures(
    rest: Regression, suspect: Suspect, profile: Floats, rough: Floats, to_beat: float
) -> Candidates:
    """None, unless one's slopes lower the cost by `to_beat`, or the suspect is one already."""
    shares = np.where(profile > 1 / 3, SHUT, 0.0)
    places, _, strengths = _likely(rest, suspect, shares, rough, Closure, 2 * SOLVED)
    rival = strengths.max(initial=0.0) ** 2 > to_beat or suspect.place in places
    places = places[: SOLVED // 2 * rival]
    profiles = np.tile(shares[:, None], len(places))
    pipes = places - rest.unknowns.spans[Closure.name].start
    return _tested(rest, places, profiles, closure_effects(rest, pipes, profiles))


def _others(rest: Regression, suspect: Suspect, profile: Floats) -> Candidates:
    """Sensors, valves' settings and sources' heads."""
    unknowns, observations = rest.unknowns, rest.observations
    on_meters = unknowns.place(Drift, observations.model.meters)
    places = np.setdiff1d(np.flatnonzero(unknowns.odds), on_meters)
    places = places[~(unknowns.are(Leak, places) | unknowns.are(Closure, places))]
    effects = rest.linear.responses(places) * profile[observations.epochs, None, None]
    meters = ChangedMeters.of(observations, profile, suspect.place not in on_meters)
    wrong = _tested(
        rest, unknowns.place(Drift, meters.sensors), meters.profiles, meters.effects(rest)
    )
    errors = (wrong.sizes * meters.profiles.T).sum(axis=1) / (meters.profiles**2).sum(axis=0)
    wrong = replace(wrong, odds=wrong.odds + meters.log_odds(errors))
    return Candidates.concatenate([_tested(rest, places, profile[:, None], effects), wrong])


def _tested(rest: Regression, places: Ints, profiles: Floats, effects: Floats) -> Candidates:
    """From (epochs, places or 1) `profiles` and their (snapshots, channels, places) `effects`."""
    unknowns, closures = rest.unknowns, rest.unknowns.are(Closure, places)
    best, strengths = rest.test(rest.linear.whiten(effects))
    # A pipe is shut or it is not, but it may have been so for only part of an epoch.
    least, most = np.where(closures, [[1 / 2], [1.0]], unknowns.steps[:, places])
    sizes = np.clip(best, least, most) * (closures | (np.abs(best) < most))
    squares = gains(best / np.where(sizes == 0, np.inf, sizes), strengths)
    odds = np.log(unknowns.odds[places])
    return Candidates(
        places, squares, odds, (sizes * profiles).T, (sizes * effects).transpose(2, 0, 1)
    )


def with_growth_apart(
    unknowns: Unknowns, hypothesis: Hypothesis, leak: Suspect, level: float
) -> Hypothesis:
    """With what a leak has lately gained above `level` as a last suspect, placed on its own."""
    level /= leak.outflow
    risen = to_the_end(leak.sizes > level)
    risen[0], risen[-1] = False, True
    gains = np.maximum(leak.sizes - level, NEGLIGIBLE * level) * risen
    onset = int(hypothesis.spans[np.argmax(gains > gains.max() / 10), 0])
    growth, index = replace(leak, sizes=gains, onset=onset), len(hypothesis.suspects)
    linear = linearise(Observations.of(unknowns, hypothesis), hypothesis)
    hypothesis = hypothesis.with_suspect(
        hypothesis.suspects.index(leak), replace(leak, sizes=leak.sizes - gains)
    )
    hypothesis = hypothesis.with_suspect(index, growth)
    return hypothesis.with_suspect(index, located(linear, hypothesis, index))


def temper(strength: float) -> float:
    """What log likelihoods are divided by, when stories about so strong a suspect are compared."""
    return CAUTION + (SIGNATURE_ERROR * strength) ** 2


def _likely(
    rest: Regression, suspect: Suspect, profile: Floats, rough: Floats, kind: type[Kind], count: int
) -> tuple[Ints, Floats, Floats]:
    """The places of a kind whose slopes match, best first; the size that each would need, and its
    strength. Where the suspect has been thought to be, it is tried again."""
    unknowns, rough = rest.unknowns, rough.copy()
    rough[suspect.candidates[:SOLVED]] = rough[suspect.place] = np.inf
    places = np.flatnonzero(unknowns.odds)
    places = places[unknowns.are(kind, places)]
    screened = max(count, int(SCREENED * len(places)) * (kind is Leak))
    places = places[np.argsort(-rough[places], kind="stable")[:screened]]
    blocks = np.split(places, np.arange(count, len(places), count))
    sizes, strengths = np.hstack([rest.test_changes(block, profile[:, None]) for block in blocks])
    own = places == suspect.place
    if (sizes[own] > 0).any() and len(suspect.candidates):
        sizes *= suspect.sizes.max() / sizes[own]
    # Beside a pipe that is shut, the slopes of the others in its street say nothing.
    kept = own | np.isin(places, suspect.candidates) & (kind is Closure)
    best = np.argsort(-np.where(kept, np.inf, strengths), kind="stable")[:count]
    return places[best], np.maximum(sizes[best], LEAST_FLOW), np.maximum(strengths[best], 0.0)


def _evidence(rest: Regression, profile: Floats, effect: Floats) -> Signature:
    """Each channel's own estimate of the effect at its largest, beside the suspect's.

    People expect to see a leak in the meters, so no demand counts as unusual here.
    """
    linear = rest.linear
    observations = linear.observations
    variances = np.einsum(
        "eii->ei", linear.components.covariance(rest.hypothesis.noise, season=0.0)
    )
    shares = profile[observations.epochs, None]
    unusual = linear.components.responses["unusual"].reshape(*effect.shape, -1)
    weights = shares / (variances.reshape(effect.shape) - (unusual**2).sum(axis=-1))
    information = (weights * shares).sum(axis=0)
    residuals = np.nan_to_num(observations.residuals(rest.hypothesis, linear.states))
    residuals += unusual.sum(axis=-1)
    observed, expected = ((weights * v).sum(axis=0) / information for v in (residuals, effect))
    read = (observations.snapshots.counts * np.abs(shares)).any(axis=0)
    return Signature(np.where(read, observed, np.nan), expected, information**-0.5)
