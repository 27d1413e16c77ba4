"""Hours that fit no sane story are struck from the record, and the review is held again.

Least squares would bend every pipe to meet one hour of a flushing, or of a gateway's nonsense.
"""

from dataclasses import replace

import numpy as np

from hydraulics.arrays import Bools, Floats
from hydraulics.leaks.belief import Belief
from hydraulics.leaks.fit import Fit
from hydraulics.leaks.linear import Record
from hydraulics.leaks.review import Verdict, review

GROSS = 15.0
"""Chi-square for each reading of a snapshot, after the review, that no story excuses."""
ABSURD, FIRST_ABSURD = 50.0, 400.0
"""The most that one review may add to twice the calibration's negative log prior, and one of
the first."""
FLEETING = 6 * 3600
"""[s]. A snapshot of longer is never struck: the network itself has changed."""
EXPLAINED = 0.2
"""Nothing is struck if leaks leave only this share of the cost. A great burst never fits well."""
RETRIALS = 2


def review_without_freaks(
    record: Record, belief: Belief, urgent: set[int], thorough: bool
) -> tuple[Verdict, bool]:
    """As `review`, and whether any snapshot was struck."""
    whole, verdict = record, review(record, belief, urgent, thorough)
    for _ in range(RETRIALS):
        if not (freaks := _freaks(verdict)).any():
            break
        counts = record.snapshots.counts * ~freaks[:, None]
        record = replace(record, snapshots=replace(record.snapshots, counts=counts))
        verdict = review(record, belief, urgent, thorough)
    return verdict, record is not whole


def is_false_start(verdict: Verdict, before: Belief, elapsed: int) -> bool:
    """Whether the very first hours have been calibrated into something that no network is.

    There is then nothing yet to tell a freak by, and a wild calibration would predict no more.
    """
    surprise = verdict.last.linear.bases.surprise
    leap = surprise(verdict.belief.calibration) - surprise(before.calibration)
    return elapsed <= FLEETING and leap > FIRST_ABSURD


def _freaks(verdict: Verdict) -> Bools:
    first, last = verdict.first, verdict.last
    record, surprise = first.linear.record, last.linear.bases.surprise
    leaking = verdict.belief.running_leaks(len(record.channels.network.links))
    if leaking and last.cost < EXPLAINED * first.cost:
        return np.zeros(len(record.snapshots), dtype=np.bool_)
    absurd = surprise(last.belief.calibration) > surprise(first.belief.calibration) + ABSURD
    # An absurd calibration has spread the misfit around, so it is sought where it first was.
    misfits = _misfits(first if absurd else last)
    worst = misfits >= (misfits.max() / 5 if absurd else max(misfits.max() / 5, GROSS))
    return np.asarray(worst & (record.snapshots.seconds <= FLEETING))


def _misfits(fit: Fit) -> Floats:
    """(snapshots,) for each reading."""
    readings = np.count_nonzero(fit.linear.record.snapshots.counts, axis=1)
    return np.asarray(fit.misfits.reshape(len(readings), -1).sum(axis=1) / np.maximum(readings, 1))
