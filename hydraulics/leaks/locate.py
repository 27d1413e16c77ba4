"""Where a suspect is: each likely pipe is solved in full with the leak moved to it.

A leak of some size turns the flows around it, so its signature is not a multiple of a small
leak's. The linear signatures only choose which places to try.
"""

from dataclasses import replace

import numpy as np

from hydraulics.arrays import Floats, Ints
from hydraulics.leaks.belief import TOLERANCE, Belief, Moves, Situation, Suspect, to_the_end
from hydraulics.leaks.channels import Channels
from hydraulics.leaks.fit import Fit
from hydraulics.leaks.linear import Linear, Record, linearise
from hydraulics.leaks.meters import ChangedMeters
from hydraulics.leaks.scan import rough_strengths
from hydraulics.solver.states import Leaks

CANDIDATES = 55
SENSOR_ODDS = 0.3
"""That a change is some sensor's fault, against its being a leak somewhere."""
CAUTION = 1.5
SIGNATURE_ERROR = 0.005
"""Likelihoods are tempered by a factor, and by this fraction of the signature as further noise."""
NEGLIGIBLE = 1e-4


def located(linear: Linear, belief: Belief, index: int, leak_above: float = 0.5) -> Suspect:
    """The suspect moved to its likeliest place, with the odds on the others.

    That is a pipe if the probability of a leak is over `leak_above`, and else a sensor.
    """
    channels, suspect = linear.record.channels, belief.suspects[index]
    rest, links = Fit.of(linear, belief.with_suspect(index, None)), len(channels.network.links)
    profile = suspect.sizes / suspect.sizes[np.argmax(np.abs(suspect.sizes))]
    pipes, flows = _likely_pipes(rest, suspect, profile)
    sensors = np.concatenate([channels.gauges.columns, channels.levels])
    meters = ChangedMeters.of(linear.record, profile, suspect.place - links not in channels.meters)
    places = np.concatenate([pipes, links + sensors, links + meters.sensors])
    leaks, on_meters = places < links, slice(len(pipes) + len(sensors), None)
    profiles = np.hstack([np.tile(profile[:, None], on_meters.start), meters.profiles])
    effects = np.concatenate(
        [
            _leak_effects(rest, pipes, np.outer(profile, flows)) / flows,
            linear.responses(links + sensors) * profile[linear.record.epochs, None, None],
            meters.effects(rest),
        ],
        axis=-1,
    )
    sizes, strengths = rest.test(linear.whiten(effects))
    sizes = np.where(leaks, np.maximum(sizes, 0.0), sizes)
    strengths = np.where(leaks, np.maximum(strengths, 0.0), np.abs(strengths))
    credible = np.abs(sizes) < channels.widest[places]
    sizes, strengths = sizes * credible, strengths * credible

    priors = _priors(channels, pipes, len(places) - len(pipes))
    odds = strengths**2 / (2 * temper(strengths.max())) + np.log(priors)
    odds[on_meters] += meters.log_odds(sizes[on_meters])
    probabilities = np.exp(odds - odds.max())
    probabilities /= probabilities.sum()
    order = np.argsort(-probabilities, kind="stable")
    # A sensor is one place and a leak's odds are spread over many, so the kind is chosen first.
    best = order[leaks[order] == (probabilities[leaks].sum() > leak_above)][0]
    order = order[probabilities[order] > NEGLIGIBLE]
    profile, inherited = profiles[:, best], suspect.inherited and bool(leaks[best])
    if suspect.inherited and not inherited:
        profile = profile - profile[0]
    moved = replace(
        suspect,
        place=int(places[best]),
        sizes=sizes[best] * profile,
        inherited=inherited,
        candidates=places[order],
        probabilities=probabilities[order],
        strength=float(strengths[best]),
        evidence=_evidence(rest, profile, sizes[best] * effects[:, :, best]),
    )
    return replace(moved, placed_on=belief.exposure(moved))


def with_growth_apart(channels: Channels, belief: Belief, leak: Suspect, level: float) -> Belief:
    """With what a leak has lately gained above `level` as a last suspect, placed on its own."""
    risen = to_the_end(leak.sizes > level)
    risen[0], risen[-1] = False, True
    gains = np.maximum(leak.sizes - level, NEGLIGIBLE * level) * risen
    onset = int(belief.spans[np.argmax(gains > gains.max() / 10), 0])
    growth, index = replace(leak, sizes=gains, onset=onset), len(belief.suspects)
    linear = linearise(Record.of(channels, belief), belief)
    belief = belief.with_suspect(
        belief.suspects.index(leak), replace(leak, sizes=leak.sizes - gains)
    )
    belief = belief.with_suspect(index, growth)
    return belief.with_suspect(index, located(linear, belief, index))


def temper(strength: float) -> float:
    """What log likelihoods are divided by, when stories about so strong a suspect are compared."""
    return CAUTION + (SIGNATURE_ERROR * strength) ** 2


def _priors(channels: Channels, pipes: Ints, sensors: int) -> Floats:
    """Pipes fail along their length and at their fittings, taken as equally likely."""
    network = channels.network
    lengths = network.links.lengths
    on_pipes = (lengths[pipes] / lengths.sum() + 1 / len(network.pipes)) / 2
    judged = len(channels.gauges) + len(channels.levels)
    on_sensors = SENSOR_ODDS / (judged + len(channels.meters) * (np.arange(sensors) >= judged))
    return np.concatenate([on_pipes, on_sensors])


def _likely_pipes(rest: Fit, suspect: Suspect, profile: Floats) -> tuple[Ints, Floats]:
    """Those whose linear signature best matches, and about how large a leak each would need."""
    network = rest.linear.record.channels.network
    rough = rough_strengths(rest, profile[None])[0]
    rough[suspect.candidates] = rough[suspect.place] = np.inf
    pipes = network.pipes[np.argsort(-rough[network.pipes], kind="stable")[: 3 * CANDIDATES]]
    flows, strengths = rest.test(rest.linear.signatures(pipes) * profile[:, None, None])
    own = pipes == suspect.place
    if (flows[own] > 0).any():
        flows *= suspect.sizes.max() / flows[own]
    best = np.argsort(-np.where(own, np.inf, strengths), kind="stable")[:CANDIDATES]
    return pipes[best], np.maximum(flows[best], 1e-6)


def _leak_effects(rest: Fit, pipes: Ints, sizes: Floats) -> Floats:
    """(snapshots, channels, pipes) of adding a leak of (epochs, pipes) sizes to each in turn."""
    record = rest.linear.record
    channels = record.channels
    wet = np.flatnonzero((sizes.max(axis=1) > 0)[record.epochs] & record.snapshots.counts.any(1))
    situation = Situation.of(channels, rest.belief, record.epochs[wet])
    scenarios = situation.scenarios(record.snapshots[wet], rest.linear.states[wet])
    # The first trial of each snapshot adds nothing, and is what the others are compared with.
    # Leaks are given as flows at the pressures already found, which is quicker than as holes.
    trials, known = len(pipes) + 1, situation.places < len(channels.network.links)
    rows, outflows = np.repeat(np.arange(len(wet)), trials), rest.linear.outflows[wet]
    added = np.pad(sizes[record.epochs[wet]] * outflows[:, pipes], ((0, 0), (1, 0)))
    present = (situation.sizes[:, known] * outflows[:, situation.places[known]])[rows]
    places = np.column_stack([[-1, *pipes], np.tile(situation.places[known], (trials, 1))])
    leaks = Leaks(np.tile(places, (len(wet), 1)), np.column_stack([added.ravel(), present]))
    scenarios = replace(scenarios, rows=rows, leaks=leaks)
    measured = channels.solver.measure(scenarios, channels.probes, TOLERANCE)
    values = channels.credible(measured.values, measured.converged)
    values = values.reshape(len(wet), trials, len(channels)).transpose(0, 2, 1)
    effects = np.zeros((len(record.epochs), len(channels), len(pipes)))
    effects[wet] = np.nan_to_num(values[:, :, 1:] - values[:, :, :1])
    return effects * (1.0 + rest.belief.calibration.gains)[:, None]


def _evidence(rest: Fit, profile: Floats, effect: Floats) -> Moves:
    """Each channel's own estimate of the effect at its largest, beside the suspect's."""
    linear = rest.linear
    record = linear.record
    variances = np.einsum("eii->ei", linear.shapes.passing(rest.belief.noise))
    shares = profile[record.epochs, None]
    weights = shares / variances.reshape(effect.shape)
    information = (weights * shares).sum(axis=0)
    residuals = np.nan_to_num(record.residuals(rest.belief, linear.states))
    observed, expected = ((weights * v).sum(axis=0) / information for v in (residuals, effect))
    read = (record.snapshots.counts * np.abs(shares)).any(axis=0)
    return Moves(np.where(read, observed, np.nan), expected, information**-0.5)
