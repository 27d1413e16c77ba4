"""Keeping the past short: new readings join as an epoch, and old epochs are pooled or dropped."""

from dataclasses import replace

import numpy as np

from hydraulics.arrays import Floats
from hydraulics.durations import DAY
from hydraulics.inference.hypothesis import Hypothesis
from hydraulics.inference.measurement import MeasurementModel
from hydraulics.inference.snapshots import Snapshots
from hydraulics.inference.unknowns.sensors import Creep, Offset

EPOCHS = 12
"""Enough for lengths that double from an hour to the horizon."""
VIEWS, ROWS = (4, 8), 128
"""Snapshots an epoch, as many as make these rows. Night and day, pumps on and off, tanks filling
and draining: each shows a leak from another side."""
FEWEST_VIEWS, FEWEST_EPOCHS, MOST_ENTRIES = 2, 8, 15_000_000
"""A city has fewer views, down to night and day, and then fewer epochs, so that a table of slopes
is within 60 MB if it can be."""
HORIZON = 100 * DAY
"""[s] of readings, to hold the quiet time before a leak that takes months to show. Gaps do not
count, or after a long one the calibration would rest on a few hours."""
CHANGE_COST = 10.0
"""How much dearer it is to pool two epochs between which a suspect came or went: as dear
as pooling ones that are ten times as long."""


def extended(model: MeasurementModel, hypothesis: Hypothesis, snapshots: Snapshots) -> Hypothesis:
    """With an epoch added, in which everything starts as it was in the last, but for creep."""
    count = len(hypothesis.epochs)
    carry = np.eye(count + 1, count)
    carry[-1, -1:] = 1.0
    start = (snapshots.times - snapshots.seconds).min()
    start = max(start, hypothesis.spans[-1, 1]) if count else start
    span, lasting = [int(start), snapshots.times.max()], hypothesis.calibration
    crept = lasting[Creep.name] * (np.mean(span) - hypothesis.middles[-1] if count else 0.0)
    snapshots = snapshots.with_residuals(snapshots.residuals - crept)
    return replace(
        _mixed(hypothesis, carry),
        calibration={**lasting, Offset.name: lasting[Offset.name] + crept},
        epochs=(*hypothesis.epochs, _condensed(model, snapshots)),
        spans=np.vstack([hypothesis.spans, span]),
    )


def shortened(model: MeasurementModel, hypothesis: Hypothesis) -> Hypothesis:
    """With the epochs beyond the horizon dropped, and the rest pooled down to a fixed number."""
    read = np.cumsum([epoch.seconds.sum() for epoch in hypothesis.epochs])
    first = int(read.searchsorted(read[-1] - HORIZON, side="right"))
    hypothesis = replace(
        _mixed(hypothesis, np.eye(len(hypothesis.epochs))[first:]),
        epochs=hypothesis.epochs[first:],
        spans=hypothesis.spans[first:],
    )
    while len(hypothesis.epochs) > _shape(model)[0]:
        # The last is yet to be reviewed, so what has changed in it is not known.
        hypothesis = _pooled(model, hypothesis, int(np.argmin(_pooling_costs(hypothesis)[:-1])))
    return replace(hypothesis, suspects=tuple(s for s in hypothesis.suspects if s.sizes.any()))


def _pooling_costs(hypothesis: Hypothesis) -> Floats:
    """Of each epoch with the next: the detail lost, which matters less the older it is."""
    durations, sizes = hypothesis.durations, np.abs(hypothesis.sizes)
    gaps = hypothesis.spans[1:, 0] - hypothesis.spans[:-1, 1]
    detail = gaps + 1 / (1 / durations[1:] + 1 / durations[:-1])
    ages = hypothesis.spans[-1, 1] - hypothesis.spans[:-1, 1]
    changes = np.abs(np.diff(sizes, axis=0)) / np.maximum(sizes.max(axis=0), 1e-12)
    return np.asarray(detail / ages * (1 + CHANGE_COST * (changes**2).sum(axis=1)))


def _pooled(model: MeasurementModel, hypothesis: Hypothesis, first: int) -> Hypothesis:
    pair = hypothesis.epochs[first : first + 2]
    weights = np.array([epoch.seconds.sum() for epoch in pair])
    mix = np.delete(np.eye(len(hypothesis.epochs)), first, axis=0)
    mix[first, first : first + 2] = weights / weights.sum()
    spans = np.delete(hypothesis.spans, first, axis=0)
    spans[first, 0] = hypothesis.spans[first, 0]
    epoch = _condensed(model, Snapshots.concatenate(pair))
    epochs = (*hypothesis.epochs[:first], epoch, *hypothesis.epochs[first + 2 :])
    return replace(_mixed(hypothesis, mix), epochs=epochs, spans=spans)


def _mixed(hypothesis: Hypothesis, mix: Floats) -> Hypothesis:
    suspects = tuple(replace(s, sizes=mix @ s.sizes) for s in hypothesis.suspects)
    return replace(hypothesis, levels=mix @ hypothesis.levels, suspects=suspects)


def _condensed(model: MeasurementModel, snapshots: Snapshots) -> Snapshots:
    return snapshots.condensed(_shape(model)[1])


def _shape(model: MeasurementModel) -> tuple[int, int]:
    """How many epochs are kept, and how many views of each."""
    affordable = MOST_ENTRIES // (len(model) * len(model.network.links))
    views = max(min(np.clip(ROWS // len(model), *VIEWS), affordable // EPOCHS), FEWEST_VIEWS)
    return int(np.clip(affordable // views, FEWEST_EPOCHS, EPOCHS)), int(views)
