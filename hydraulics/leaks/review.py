"""Bringing the belief into line with the readings: the loop around fit, scan and locate."""

from dataclasses import dataclass, replace

import numpy as np

from hydraulics.arrays import Floats, Ints
from hydraulics.leaks.belief import GONE, Belief, Suspect, to_the_end
from hydraulics.leaks.channels import Channels
from hydraulics.leaks.fit import Fit
from hydraulics.leaks.linear import Linear, Record, linearise
from hydraulics.leaks.locate import located, temper
from hydraulics.leaks.scan import THRESHOLD, YOUTH, Finding, scan

CHANGES = 4
"""The most that one review takes up."""
NONLINEAR = 60.0
"""The strength of a change after which the model is linearised afresh."""
STEPS, SLACK = 3, 15.0
"""The most steps on one linearisation, and by how much the last may miss the cost it aimed at."""
DISMISSAL = 0.8 * THRESHOLD
LIKENESS = 0.6
"""The cosine between two suspects' effects at which they are tried as one."""
MORE_EXPOSURE = 2.5
"""A suspect's place is weighed again when its exposure has grown by this factor."""
ENDED_SHARE = 0.4
"""Of its largest size, below which a suspect that cannot be told from nothing has ended."""
TRACE_SHARE, ONSET_SHARE = 0.03, 0.02
"""Of its largest size: what counts as nothing however well it is known, after and before."""
STILL_A_LEAK, STILL_A_FAULT = 0.02, 0.1
"""The probability of its being so, down to which a suspect with an alarm keeps its kind."""


@dataclass(frozen=True, eq=False)
class Verdict:
    belief: Belief
    first: Fit
    last: Fit
    """With which the review began and ended."""
    changes: int = 0
    """How many new leaks, faults and repairs it took up."""


def calibrate(record: Record, belief: Belief) -> Verdict:
    """Fit the calibration and the noise to readings that are taken to show nothing new."""
    for _ in range(2):
        fit = _stepped(Fit.of(linearise(record, belief), belief))
        belief = replace(_stepped(fit).belief, noise=fit.learnt_noise(stride=20.0))
    return Verdict(record.anchored(belief, fit.linear.states), fit, fit)


def review(record: Record, belief: Belief, urgent: set[int], thorough: bool) -> Verdict:
    """Take up new leaks, faults and repairs, refit, and weigh places anew where that is due.

    The suspects numbered in `urgent` are placed again however little is new. A `thorough` review
    learns the noise too.
    """
    belief = _without_offsets(record.channels, belief)
    first = Fit.of(linearise(record, belief), belief)
    fit = _caught_up(first, urgent)
    changes = 0
    # The scan comes before the step, or the calibration would take up part of a new leak.
    while changes < CHANGES and (better := _improved(fit)):
        fit, changes = better, changes + 1
    fit, born = _stepped(fit), set(range(belief.suspected, fit.belief.suspected))
    for index in reversed(range(len(fit.belief.suspects))):
        if fit.belief.suspects[index].number in urgent | born:
            fit = _absorbed(fit, index)
    for index in reversed(range(len(fit.belief.suspects))):
        if _is_due(fit.belief, fit.belief.suspects[index], urgent):
            fit = _relocated(fit, index, urgent | born)
    belief = _with_absences(fit.linear, _tidied(fit))
    if thorough:
        belief = replace(belief, noise=fit.learnt_noise(stride=1.5))
    return Verdict(record.anchored(belief, fit.linear.states), first, fit, changes)


def _without_offsets(channels: Channels, belief: Belief) -> Belief:
    """Without the sensors' errors that are old and slight, which the calibration can carry."""
    faults = belief.running_faults(len(channels.network.links)).items()
    slight = [f for s, f in faults if np.abs(f.sizes).max() < channels.sensor_bounds[s] / 2]
    kept = (s for s in belief.suspects if s not in slight or _is_visible(s))
    return replace(belief, suspects=tuple(kept))


def _caught_up(fit: Fit, urgent: set[int]) -> Fit:
    """With any young suspect that has leapt placed anew, lest its new size seem to be other leaks.

    A burst late in a period shows at a fraction of its size, and in full only an hour later.
    """
    belief = fit.belief
    leapt = np.flatnonzero(fit.sizes[-1] > 2 * np.abs(belief.sizes[-1])).tolist()
    leapt = [index for index in leapt if belief.suspects[index].number in urgent]
    if not leapt or fit.cost - fit.aim() < (NONLINEAR / 3) ** 2:
        return fit
    belief = _stepped(fit).belief
    fit = Fit.of(linearise(fit.linear.record, belief), belief)
    for index in leapt:
        fit = _relocated(fit, index, urgent)
    return fit


def _improved(fit: Fit) -> Fit | None:
    """With the likeliest finding that the full model bears out."""
    for finding in scan(fit):
        belief, promised = _with_finding(fit, finding), finding.strength**2
        rival = _stepped(Fit.of(fit.linear, belief))
        if finding.strength > NONLINEAR or fit.cost - rival.cost < promised / 2:
            rival = _stepped(Fit.of(linearise(fit.linear.record, rival.belief), rival.belief))
        if fit.cost - rival.cost > promised / 4:
            return rival
    return None


def _with_finding(fit: Fit, finding: Finding) -> Belief:
    linear, belief = fit.linear, fit.belief
    if finding.suspect is None:
        index, now = len(belief.suspects), int(belief.spans[-1, 1])
        suspect = Suspect(
            belief.suspected,
            finding.place,
            finding.sizes,
            now,
            now,
            inherited=finding.sizes[0] != 0,
        )
        belief = replace(belief, suspected=belief.suspected + 1).with_suspect(index, suspect)
        belief = belief.with_suspect(index, located(linear, belief, index))
    else:
        suspect = _added(fit, belief.suspects[finding.suspect], finding.sizes)
        belief = belief.with_suspect(finding.suspect, suspect)
    return belief


def _added(fit: Fit, suspect: Suspect, more: Floats) -> Suspect:
    """A leak that this would take below nothing keeps a trace, so that its size is still fitted."""
    sizes = suspect.sizes + more
    if suspect.place < len(fit.linear.record.channels.network.links):
        sizes = np.maximum(sizes, 1e-6 * suspect.sizes)
    return replace(suspect, sizes=sizes)


def _absorbed(fit: Fit, index: int) -> Fit:
    """Without a suspect that is only the shadow of an older one in the wrong place.

    A young leak was placed on the few regimes seen so far, and its shadow in the next may look
    little like it. So any likeness at all earns that pair a trial.
    """
    belief = fit.belief
    effects = fit.signatures * (belief.sizes - belief.sizes.mean(axis=0))[:, None, :]
    likeness = _cosines(effects, index)[:index]
    young = np.array([belief.spans[-1, 1] - s.onset < YOUTH for s in belief.suspects[:index]], bool)
    # One that took over from the other is like it in place, but not in time.
    in_place = _cosines(fit.signatures, index)[:index] * young * (belief.sizes[-1, :index] != 0)
    likeness = np.where(in_place > LIKENESS, in_place, likeness)
    alike = likeness > np.where(young, 0.0, LIKENESS)
    if not alike.any() or not belief.sizes[-1, index]:
        return fit
    other = int(np.argmax(likeness * alike))
    elder, shadow = belief.suspects[other], belief.suspects[index]
    scale = np.sum(fit.signatures[..., other] * fit.signatures[..., index])
    scale /= np.sum(fit.signatures[..., other] ** 2)
    merged = _added(fit, elder, scale * shadow.sizes)
    belief = belief.with_suspect(index, None).with_suspect(other, merged)
    belief = belief.with_suspect(other, located(fit.linear, belief, other))
    rival = _stepped(Fit.of(fit.linear, belief))
    strength = min(rival.belief.suspects[other].strength, 2 * (elder.strength + shadow.strength))
    return rival if rival.cost < fit.cost + DISMISSAL**2 * temper(strength) else fit


def _cosines(effects: Floats, index: int) -> Floats:
    """Between one of (epochs, rows, suspects) and each."""
    flat = effects.reshape(-1, effects.shape[-1])
    norms = np.linalg.norm(flat, axis=0) + 1e-30
    return np.asarray(flat.T @ flat[:, index] / norms / norms[index])


def _stepped(fit: Fit) -> Fit:
    """After a step, and a few more if the model bends so much that it lands wide of its aim."""
    tried, last = [fit], fit
    for _ in range(STEPS):
        aim, last = last.aim(), Fit.of(last.linear, last.stepped())
        if last.cost < aim + SLACK:
            return last
        tried.append(last)
    return min(tried, key=lambda each: each.cost - SLACK * (each is not fit))


def _is_visible(suspect: Suspect) -> bool:
    """Once its start has left the record, a steady leak looks like any other error of the model."""
    return bool(abs(suspect.sizes[0]) < 0.5 * abs(suspect.sizes[-1]))


def _is_due(belief: Belief, suspect: Suspect, urgent: set[int]) -> bool:
    grown = belief.exposure(suspect) > MORE_EXPOSURE * suspect.placed_on
    return _is_visible(suspect) and (grown or suspect.number in urgent)


def _relocated(fit: Fit, index: int, urgent: set[int]) -> Fit:
    """With the suspect where it now seems to be, unless the full model finds that far worse."""
    if not (suspect := fit.belief.suspects[index]).sizes.any():
        return fit
    links = len(fit.linear.record.channels.network.links)
    loyal = STILL_A_LEAK if suspect.place < links else 1 - STILL_A_FAULT
    moved = located(fit.linear, fit.belief, index, 0.5 if suspect.number in urgent else loyal)
    if moved.strength < DISMISSAL:
        moved = replace(moved, sizes=np.zeros_like(moved.sizes))
    rival = _stepped(Fit.of(fit.linear, fit.belief.with_suspect(index, moved)))
    if rival.cost < fit.cost + DISMISSAL**2 * temper(min(moved.strength, 2 * suspect.strength)):
        return rival
    kept = replace(suspect, placed_on=fit.belief.exposure(suspect))
    return replace(fit, belief=fit.belief.with_suspect(index, kept))


def _tidied(fit: Fit) -> Belief:
    """Without vanished suspects, with ended ones set to nothing and onsets brought up to date."""
    pairs = zip(fit.belief.suspects, fit.size_deviations().T, strict=True)
    starts, links = fit.belief.spans[:, 0], len(fit.linear.record.channels.network.links)
    suspects = (
        _bounded(s, deviations, starts, s.place >= links)
        for s, deviations in pairs
        if _remains(fit.belief, s)
    )
    return replace(fit.belief, suspects=tuple(suspects))


def _with_absences(linear: Linear, belief: Belief) -> Belief:
    """With each suspect that seems to have ended tested for running on, until it surely has not."""
    suspects = [replace(s, absence=0.0) if s.sizes[-1] else s for s in belief.suspects]
    doubtful = [i for i, s in enumerate(suspects) if not s.sizes[-1] and s.absence < GONE]
    if doubtful:
        sizes = belief.sizes[:, doubtful]
        since = to_the_end(sizes == 0) * np.abs(sizes).max(axis=0)
        causes = linear.signatures(belief.places[doubtful]) * since[:, None, :]
        shares, strengths = Fit.of(linear, belief).test(causes)
        absences = (1 - shares) * strengths / np.where(shares == 0, 1.0, shares)
        for index, absence in zip(doubtful, absences.tolist(), strict=True):
            suspects[index] = replace(suspects[index], absence=absence)
    return replace(belief, suspects=tuple(suspects))


def _remains(belief: Belief, suspect: Suspect) -> bool:
    """Whether more than a trace is left of it, for another suspect may have taken all its flow."""
    return belief.exposure(suspect) > TRACE_SHARE**2 * suspect.placed_on


def _bounded(suspect: Suspect, deviations: Floats, starts: Ints, fault: bool) -> Suspect:
    sizes = np.abs(suspect.sizes)
    small = sizes < np.minimum(
        ENDED_SHARE * sizes.max(), TRACE_SHARE * sizes.max() + 3 * deviations
    )
    ended = to_the_end(small)
    if fault:
        # Its recovery was no surprise, so the epoch that holds it was not cut there.
        ended &= np.roll(ended, 1) | (sizes < TRACE_SHARE * sizes.max() / 3)
    first = np.argmax(sizes >= np.clip(2 * deviations, ONSET_SHARE * sizes.max(), sizes.max() / 2))
    onset = starts[first] if first else min(suspect.onset, starts[0])
    return replace(suspect, sizes=np.where(ended, 0.0, suspect.sizes), onset=int(onset))
