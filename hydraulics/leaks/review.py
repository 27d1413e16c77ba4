"""Bringing the hypothesis into line with the readings: the loop around fit, scan and locate."""

from dataclasses import dataclass, replace

import numpy as np

from hydraulics.arrays import Bools, Floats, Ints
from hydraulics.durations import HOUR
from hydraulics.inference.hypothesis import Hypothesis, Suspect, to_the_end
from hydraulics.inference.linearisation import (
    Linearisation,
    Observations,
)
from hydraulics.inference.regression import Regression
from hydraulics.inference.unknowns.catalogue import Unknowns
from hydraulics.inference.unknowns.leaks import Leak, outflows
from hydraulics.inference.unknowns.sensors import Drift
from hydraulics.inference.unknowns.sources import SourceHead
from hydraulics.inference.unknowns.valves import ValveSetting
from hydraulics.leaks.locate import located, temper
from hydraulics.leaks.scan import GONE, THRESHOLD, WEAK, YOUTH, Detection, scan

CHANGES = 4
"""The most that one review takes up."""
NONLINEAR = 60.0
"""The strength of a change after which the model is linearised afresh."""
DISMISSAL = 0.8 * THRESHOLD
"""A suspect is let go at less than it was taken up at, so that it does not come and go."""
LIKENESS = 0.6
"""The cosine between two suspects' effects at which they are tried as one."""
MORE_EXPOSURE, URGENT_EXPOSURE = 2.5, 1.2
"""A suspect's place is weighed again when its exposure has changed by this factor; by the second,
if it is still to be alarmed."""
ENDED_SHARE = 0.4
"""Of its largest size, below which a suspect that cannot be told from nothing has ended."""
TRACE_SHARE, ONSET_SHARE = 0.03, 0.02
"""Of its largest size: what counts as nothing however well it is known, after and before."""
STILL_A_LEAK, STILL_ITSELF = 50.0, 10.0
"""How many times as likely another kind must be, for a suspect with an alarm to change to it."""
NOISE_STRIDE = 4.0
"""The most by which one review multiplies or divides a variance."""

UNPROVEN = 2 * THRESHOLD
"""The strength below which a suspect without an alarm counts as noise, when that is learnt. Were
the noise learnt from what such suspects leave, they would multiply until they had taken it all."""
DOUBTED = 0.95
"""The trust below which an epoch fits badly; nearer 1 it is rounding."""
UNEXPLAINED, FLEETING = 15.0, 6 * HOUR
"""Chi-square for each reading, and [s]: a snapshot that fits so badly and is so short is struck out
once a later epoch fits again, lest it be pooled with good ones."""


@dataclass(frozen=True, eq=False)
class ReviewResult:
    hypothesis: Hypothesis
    fit: Regression
    changes: int = 0
    """How many new leaks, faults and repairs it took up."""


def review(observations: Observations, hypothesis: Hypothesis, urgent: set[int]) -> ReviewResult:
    """Take up new leaks, faults and repairs, refit, and weigh places anew where that is due.

    The suspects numbered in `urgent` have no alarm, and are placed again however little is new.
    """
    hypothesis = _without_old(observations.unknowns, hypothesis)
    fit = _caught_up(_for_scan(Regression.at(observations, hypothesis)), urgent)
    changes = 0
    # The scan comes before the step, or the calibration would take up part of a new leak.
    while changes < CHANGES and (better := _improved(fit)):
        fit, changes = _for_scan(better), changes + 1
    fit = fit.robust().improved()
    urgent = urgent | set(range(hypothesis.suspected, fit.hypothesis.suspected))
    for index in reversed(range(len(fit.hypothesis.suspects))):
        if fit.hypothesis.suspects[index].number in urgent:
            fit = _absorbed(fit, index)
    for index in reversed(range(len(fit.hypothesis.suspects))):
        if _is_due(fit, fit.hypothesis.suspects[index], urgent):
            fit = _relocated(fit, index, urgent)
    hypothesis = _with_outflows(fit.linear, _with_absences(fit.linear, _tidied(fit)))
    hypothesis = _with_noise(fit, hypothesis, urgent)
    observations = _without_outliers(fit)
    return ReviewResult(observations.anchored(hypothesis, fit.linear.states), fit, changes)


def _for_scan(fit: Regression) -> Regression:
    """What has fitted badly up to now keeps its whole weight, since a cause may yet be found."""
    fit = fit.robust()
    trust = np.where(_still_unexplained(fit), 1.0, fit.linear.trust)
    return fit if (trust == fit.linear.trust).all() else fit.trusting(trust)


def _still_unexplained(fit: Regression) -> Bools:
    """(epochs,) those that fit badly, as all later ones do."""
    return to_the_end(fit.linear.trust < DOUBTED)


def _with_noise(fit: Regression, hypothesis: Hypothesis, untold: set[int]) -> Hypothesis:
    """With the noise learnt, and without the unproven suspects that are over or do not show."""
    suspects = hypothesis.suspects
    weak = [s for s in suspects if s.number in untold and s.strength < UNPROVEN]
    passed = [s for s in suspects if s.number in untold and not s.sizes[-1] and s.strength < WEAK]
    if weak:
        proven = tuple(s for s in suspects if s not in weak)
        fit = Regression.of(fit.linear, replace(hypothesis, suspects=proven)).robust()
        unproven = replace(hypothesis, suspects=tuple(weak))
        strengths = fit.test(fit.linear.signatures(unproven.places) * unproven.sizes[:, None])[1]
        passed += [s for s, strength in zip(weak, strengths, strict=True) if strength < DISMISSAL]
    kept = tuple(s for s in suspects if s not in passed)
    return replace(hypothesis, suspects=kept, noise=fit.learnt_noise(NOISE_STRIDE))


def _without_outliers(fit: Regression) -> Observations:
    observations, rows = fit.observations, fit.observations.snapshots
    squares = ((fit.residuals / fit.linear.trust[:, None]) ** 2).reshape(rows.counts.shape)
    struck = squares.sum(axis=1) > UNEXPLAINED * np.count_nonzero(rows.counts, axis=1)
    struck &= (rows.seconds <= FLEETING) & ~_still_unexplained(fit)[observations.epochs]
    return replace(observations, snapshots=replace(rows, counts=rows.counts * ~struck[:, None]))


def is_slight(unknowns: Unknowns, suspect: Suspect) -> bool:
    """Whether it is a sensor's error that has always been well within that sensor's accuracy."""
    kind, element = unknowns.at(suspect.place)
    return kind is Drift and np.abs(suspect.sizes).max() < unknowns.model.sensor_bounds[element] / 2


def _without_old(unknowns: Unknowns, hypothesis: Hypothesis) -> Hypothesis:
    """Without what is old and need not be watched, which the calibration can carry: a new setting
    or head, and a sensor's error if it is slight."""
    calibration, kept = {name: v.copy() for name, v in hypothesis.calibration.items()}, []
    for suspect in hypothesis.suspects:
        (kind, element), sizes = unknowns.at(suspect.place), suspect.sizes
        old = sizes[-1] != 0 and not _is_visible(suspect)
        if old and kind in (ValveSetting, SourceHead):
            calibration[kind.name][element] += sizes[-1]
        elif not (old and is_slight(unknowns, suspect)):
            kept.append(suspect)
    return replace(hypothesis, calibration=calibration, suspects=tuple(kept))


def _caught_up(fit: Regression, urgent: set[int]) -> Regression:
    """With any young suspect that has leapt placed anew, lest its new size seem to be other leaks.

    A burst late in a period shows at a fraction of its size, and in full only an hour later.
    """
    hypothesis = fit.hypothesis
    leapt = np.flatnonzero(fit.sizes[-1] > 2 * np.abs(hypothesis.sizes[-1])).tolist()
    leapt = [index for index in leapt if hypothesis.suspects[index].number in urgent]
    if not leapt or fit.cost - fit.aim() < (NONLINEAR / 3) ** 2:
        return fit
    hypothesis = fit.improved().hypothesis
    fit = Regression.at(fit.observations, hypothesis)
    for index in leapt:
        fit = _relocated(fit, index, urgent)
    return fit


def _improved(fit: Regression) -> Regression | None:
    """With the likeliest detection that the full model bears out."""
    for detection in scan(fit):
        hypothesis, promised = _with_finding(fit, detection), detection.strength**2
        rival = fit.refitted(hypothesis)
        if detection.strength > NONLINEAR or fit.cost - rival.cost < promised / 2:
            rival = Regression.at(fit.observations, rival.hypothesis).improved()
        if fit.cost - rival.cost > promised / 4:
            return rival
    return None


def _with_finding(fit: Regression, detection: Detection) -> Hypothesis:
    linear, hypothesis = fit.linear, fit.hypothesis
    if detection.suspect is None:
        index, now = len(hypothesis.suspects), int(hypothesis.spans[-1, 1])
        suspect = Suspect(
            hypothesis.suspected,
            detection.place,
            detection.sizes,
            now,
            now,
            inherited=detection.sizes[0] != 0,
        )
        hypothesis = replace(hypothesis, suspected=hypothesis.suspected + 1).with_suspect(
            index, suspect
        )
        exact = detection.strength > WEAK
        hypothesis = hypothesis.with_suspect(index, located(linear, hypothesis, index, exact=exact))
    else:
        suspect = _added(fit, hypothesis.suspects[detection.suspect], detection.sizes)
        hypothesis = hypothesis.with_suspect(detection.suspect, suspect)
    return hypothesis


def _added(fit: Regression, suspect: Suspect, more: Floats) -> Suspect:
    """A leak that this would take below nothing keeps a trace, so that its size is still fitted."""
    sizes = suspect.sizes + more
    least, most = fit.unknowns.steps[:, suspect.place]
    sizes = np.clip(sizes, least or 1e-6 * suspect.sizes, most)
    return replace(suspect, sizes=sizes)


def _absorbed(fit: Regression, index: int) -> Regression:
    """Without a suspect that is only the shadow of an older one in the wrong place.

    A young leak was placed on the few regimes seen so far, and its shadow in the next may look
    little like it. So any likeness at all earns that pair a trial.
    """
    hypothesis = fit.hypothesis
    effects = fit.signatures * (hypothesis.sizes - hypothesis.sizes.mean(axis=0))[:, None, :]
    likeness = _cosines(effects, index)[:index]
    young = np.array(
        [hypothesis.spans[-1, 1] - s.onset < YOUTH for s in hypothesis.suspects[:index]], bool
    )
    # One that took over from the other is like it in place, but not in time.
    in_place = _cosines(fit.signatures, index)[:index] * young * (hypothesis.sizes[-1, :index] != 0)
    likeness = np.where(in_place > LIKENESS, in_place, likeness)
    alike = likeness > np.where(young, 0.0, LIKENESS)
    if not alike.any() or not hypothesis.sizes[-1, index]:
        return fit
    other = int(np.argmax(likeness * alike))
    elder, shadow = hypothesis.suspects[other], hypothesis.suspects[index]
    scale = np.sum(fit.signatures[..., other] * fit.signatures[..., index])
    scale /= np.sum(fit.signatures[..., other] ** 2)
    merged = _added(fit, elder, scale * shadow.sizes)
    hypothesis = hypothesis.with_suspect(index, None).with_suspect(other, merged)
    moved = located(fit.linear, hypothesis, other, exact=elder.strength > WEAK)
    hypothesis = hypothesis.with_suspect(other, moved)
    rival = fit.refitted(hypothesis)
    strength = min(
        rival.hypothesis.suspects[other].strength, 2 * (elder.strength + shadow.strength)
    )
    return rival if rival.cost < fit.cost + DISMISSAL**2 * temper(strength) else fit


def _cosines(effects: Floats, index: int) -> Floats:
    """Between one of (epochs, rows, suspects) and each."""
    flat = effects.reshape(-1, effects.shape[-1])
    norms = np.linalg.norm(flat, axis=0) + 1e-30
    return np.asarray(flat.T @ flat[:, index] / norms / norms[index])


def _is_visible(suspect: Suspect) -> bool:
    """Once its start has left the record, a steady leak looks like any other error of the model."""
    return bool(abs(suspect.sizes[0]) < 0.5 * abs(suspect.sizes[-1]))


def _is_due(fit: Regression, suspect: Suspect, urgent: set[int]) -> bool:
    pressing = suspect.number in urgent and not is_slight(fit.unknowns, suspect)
    growth = fit.hypothesis.exposure(suspect) / max(suspect.placed_on, 1e-30)
    changed = max(growth, 1 / max(growth, 1e-30)) > (URGENT_EXPOSURE if pressing else MORE_EXPOSURE)
    return _is_visible(suspect) and (changed or (pressing and suspect.strength > WEAK))


def _relocated(fit: Regression, index: int, urgent: set[int]) -> Regression:
    """With the suspect where it now seems to be, unless the full model finds that far worse."""
    if not (suspect := fit.hypothesis.suspects[index]).sizes.any():
        return fit
    loyalty = STILL_A_LEAK if fit.unknowns.at(suspect.place)[0] is Leak else STILL_ITSELF
    moved = located(fit.linear, fit.hypothesis, index, 1.0 if suspect.number in urgent else loyalty)
    if moved.strength < DISMISSAL:
        moved = replace(moved, sizes=np.zeros_like(moved.sizes))
    rival = fit.refitted(fit.hypothesis.with_suspect(index, moved))
    if rival.cost < fit.cost + DISMISSAL**2 * temper(min(moved.strength, 2 * suspect.strength)):
        return rival
    kept = replace(suspect, placed_on=fit.hypothesis.exposure(suspect))
    return replace(fit, hypothesis=fit.hypothesis.with_suspect(index, kept))


def _tidied(fit: Regression) -> Hypothesis:
    """Without vanished suspects, with ended ones set to nothing and onsets brought up to date."""
    pairs = zip(fit.hypothesis.suspects, fit.size_deviations().T, strict=True)
    starts = fit.hypothesis.spans[:, 0]
    suspects = (
        _bounded(s, deviations, starts, fit.unknowns.at(s.place)[0] is Drift)
        for s, deviations in pairs
        if _remains(fit.hypothesis, s)
    )
    return replace(fit.hypothesis, suspects=tuple(suspects))


def _with_absences(linear: Linearisation, hypothesis: Hypothesis) -> Hypothesis:
    """With each suspect that seems to have ended tested for running on, until it surely has not."""
    suspects = [replace(s, absence=0.0) if s.sizes[-1] else s for s in hypothesis.suspects]
    doubtful = [i for i, s in enumerate(suspects) if not s.sizes[-1] and s.absence < GONE]
    if doubtful:
        sizes = hypothesis.sizes[:, doubtful]
        since = to_the_end(sizes == 0) * np.abs(sizes).max(axis=0)
        causes = linear.signatures(hypothesis.places[doubtful]) * since[:, None, :]
        shares, strengths = Regression.of(linear, hypothesis).test(causes)
        absences = (1 - shares) * strengths / np.where(shares == 0, 1.0, shares)
        for index, absence in zip(doubtful, absences.tolist(), strict=True):
            suspects[index] = replace(suspects[index], absence=absence)
    return replace(hypothesis, suspects=tuple(suspects))


def _with_outflows(linear: Linearisation, hypothesis: Hypothesis) -> Hypothesis:
    observations, suspects = linear.observations, list(hypothesis.suspects)
    by_pipe = np.nan_to_num(outflows(observations.model, linear.states), nan=1.0)
    for index in np.flatnonzero(observations.unknowns.are(Leak, hypothesis.places)).tolist():
        leak = suspects[index]
        weights = leak.sizes[observations.epochs] * observations.snapshots.seconds + 1e-30
        outflow = float(np.average(by_pipe[:, leak.place], weights=weights))
        suspects[index] = replace(leak, outflow=outflow)
    return replace(hypothesis, suspects=tuple(suspects))


def _remains(hypothesis: Hypothesis, suspect: Suspect) -> bool:
    """Whether more than a trace is left of it, for another suspect may have taken all its flow."""
    return hypothesis.exposure(suspect) > TRACE_SHARE**2 * suspect.placed_on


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
