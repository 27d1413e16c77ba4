"""Bringing the belief into line with the readings: the loop around fit, scan and locate."""

from dataclasses import replace

import numpy as np

from hydraulics.leaks.belief import Belief, Suspect
from hydraulics.leaks.fit import Fit
from hydraulics.leaks.linear import Linear, Record, linearise
from hydraulics.leaks.locate import located
from hydraulics.leaks.scan import THRESHOLD, Finding, scan

CHANGES = 4
"""The most that one review takes up."""
NONLINEAR = 60.0
"""The strength of a change after which the model is linearised afresh."""
DISMISSAL = 0.8 * THRESHOLD
MORE_EXPOSURE = 1.5
"""A suspect's place is weighed again when its exposure has grown by this factor."""
ENDED_SHARE = 0.15
"""Of its largest size, below which a suspect that cannot be told from nothing has ended."""
ONSET_SHARE = 0.02


def calibrate(record: Record, belief: Belief) -> tuple[Linear, Belief]:
    """Fit the calibration and the noise to readings that are taken to show nothing new."""
    for _ in range(3):
        linear = linearise(record, belief)
        fit = Fit.of(linear, Fit.of(linear, belief).stepped())
        belief = replace(fit.stepped(), noise=fit.learnt_noise(stride=10.0))
    return linear, record.anchored(belief, linear.states)


def review(record: Record, belief: Belief, urgent: set[int]) -> tuple[Linear, Belief, int]:
    """Take up new leaks, faults and repairs, refit, and weigh places anew where that is due.

    The suspects numbered in `urgent` are placed again however little is new. Also gives the
    number of changes taken up.
    """
    linear = linearise(record, belief)
    fit = Fit.of(linear, belief)
    changes = 0
    # The scan comes before the step, or the calibration would take up part of a new leak.
    while changes < CHANGES and (finding := scan(fit)):
        fit, changes = _explained(fit, finding), changes + 1
    for index in reversed(range(len(fit.belief.suspects))):
        if _is_due(fit.belief, fit.belief.suspects[index], urgent):
            fit = _relocated(fit, index)
    fit = Fit.of(fit.linear, fit.stepped())
    belief = replace(_tidied(fit), noise=fit.learnt_noise(stride=1.5))
    return fit.linear, record.anchored(belief, fit.linear.states), changes


def _explained(fit: Fit, finding: Finding) -> Fit:
    linear, belief = fit.linear, fit.belief
    if finding.suspect is None:
        index, onset = len(belief.suspects), int(belief.spans[-1, 1])
        suspect = Suspect(belief.suspected, finding.place, finding.sizes, onset)
        belief = replace(belief, suspected=belief.suspected + 1).with_suspect(index, suspect)
        belief = belief.with_suspect(index, located(linear, belief, index))
    else:
        suspect = belief.suspects[finding.suspect]
        sizes = suspect.sizes + finding.sizes
        if suspect.place < len(linear.record.channels.network.links):
            sizes = np.maximum(sizes, 1e-6 * suspect.sizes)
        belief = belief.with_suspect(finding.suspect, replace(suspect, sizes=sizes))
    if finding.strength > NONLINEAR:
        linear = linearise(linear.record, belief)
    return Fit.of(linear, Fit.of(linear, belief).stepped())


def _is_due(belief: Belief, suspect: Suspect, urgent: set[int]) -> bool:
    # Once its start has left the record, a steady leak looks like any other error of the model.
    visible = abs(suspect.sizes[0]) < 0.5 * abs(suspect.sizes[-1])
    grown = belief.exposure(suspect) > MORE_EXPOSURE * suspect.placed_on
    return visible and (grown or suspect.number in urgent)


def _relocated(fit: Fit, index: int) -> Fit:
    belief = fit.stepped()
    if not belief.suspects[index].sizes.any():
        return fit
    moved = located(fit.linear, belief, index)
    if moved.strength < DISMISSAL:
        moved = replace(moved, sizes=np.zeros_like(moved.sizes))
    return Fit.of(fit.linear, belief.with_suspect(index, moved))


def _tidied(fit: Fit) -> Belief:
    """After the step, with ended suspects set to nothing and onsets brought up to date."""
    belief, deviations = fit.stepped(), fit.size_deviations()
    suspects = []
    for index, suspect in enumerate(belief.suspects):
        sizes = np.abs(suspect.sizes)
        if not sizes.any():
            continue
        small = sizes < np.minimum(
            ENDED_SHARE * sizes.max(), 0.03 * sizes.max() + 3 * deviations[:, index]
        )
        ended = np.logical_and.accumulate(small[::-1])[::-1]
        first = int(np.argmax(sizes > ONSET_SHARE * sizes.max()))
        onset = (
            int(belief.spans[first, 0]) if first else min(suspect.onset, int(belief.spans[0, 0]))
        )
        suspects.append(replace(suspect, sizes=np.where(ended, 0.0, suspect.sizes), onset=onset))
    return replace(belief, suspects=tuple(suspects))
