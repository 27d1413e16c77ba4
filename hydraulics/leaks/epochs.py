"""Keeping the past short: new readings join as an epoch, and old epochs are pooled or dropped."""

from dataclasses import replace

import numpy as np

from hydraulics.arrays import Floats
from hydraulics.leaks.belief import Belief
from hydraulics.leaks.channels import Channels
from hydraulics.leaks.snapshots import Snapshots

EPOCHS = 12
VIEWS, ROWS = (4, 8), 128
"""Snapshots an epoch, as many as make these rows. Night and day, pumps on and off, tanks filling
and draining: each shows a leak from another side."""
HORIZON = 100 * 86400
"""[s]. Long enough to hold the quiet time before a leak that takes months to show."""
CHANGE_COST = 10.0
"""How much dearer it is to pool two epochs between which a suspect came or went."""


def extended(channels: Channels, belief: Belief, snapshots: Snapshots) -> Belief:
    """With an epoch added, in which everything starts as it was in the last."""
    count = len(belief.epochs)
    carry = np.eye(count + 1, count)
    carry[-1, -1:] = 1.0
    start = (snapshots.times - snapshots.seconds).min()
    start = max(start, belief.spans[-1, 1]) if count else start
    return replace(
        _mixed(belief, carry),
        epochs=(*belief.epochs, _condensed(channels, snapshots)),
        spans=np.vstack([belief.spans, [int(start), snapshots.times.max()]]),
    )


def shortened(channels: Channels, belief: Belief) -> Belief:
    """With the epochs beyond the horizon dropped, and the rest pooled down to a fixed number."""
    kept = np.flatnonzero(belief.spans[:, 1] > belief.spans[-1, 1] - HORIZON)
    # After a long gap in the readings, the epochs before it are all there is to compare with.
    first = min(int(kept[0]), max(len(belief.epochs) - EPOCHS // 2, 0))
    belief = replace(
        _mixed(belief, np.eye(len(belief.epochs))[first:]),
        epochs=belief.epochs[first:],
        spans=belief.spans[first:],
    )
    while len(belief.epochs) > EPOCHS:
        # The last is yet to be reviewed, so what has changed in it is not known.
        belief = _pooled(channels, belief, int(np.argmin(_pooling_costs(belief)[:-1])))
    return replace(belief, suspects=tuple(s for s in belief.suspects if s.sizes.any()))


def _pooling_costs(belief: Belief) -> Floats:
    """Of each epoch with the next: the detail lost, which matters less the older it is."""
    durations, sizes = belief.durations, np.abs(belief.sizes)
    detail = 1 / (1 / durations[1:] + 1 / durations[:-1])
    ages = belief.spans[-1, 1] - belief.spans[:-1, 1]
    changes = np.abs(np.diff(sizes, axis=0)) / np.maximum(sizes.max(axis=0), 1e-12)
    return np.asarray(detail / ages * (1 + CHANGE_COST * (changes**2).sum(axis=1)))


def _pooled(channels: Channels, belief: Belief, first: int) -> Belief:
    pair = belief.epochs[first : first + 2]
    weights = np.array([epoch.seconds.sum() for epoch in pair])
    mix = np.delete(np.eye(len(belief.epochs)), first, axis=0)
    mix[first, first : first + 2] = weights / weights.sum()
    spans = np.delete(belief.spans, first, axis=0)
    spans[first, 0] = belief.spans[first, 0]
    epoch = _condensed(channels, Snapshots.concatenate(pair))
    epochs = (*belief.epochs[:first], epoch, *belief.epochs[first + 2 :])
    return replace(_mixed(belief, mix), epochs=epochs, spans=spans)


def _mixed(belief: Belief, mix: Floats) -> Belief:
    suspects = tuple(replace(s, sizes=mix @ s.sizes) for s in belief.suspects)
    return replace(belief, levels=mix @ belief.levels, suspects=suspects)


def _condensed(channels: Channels, snapshots: Snapshots) -> Snapshots:
    return snapshots.condensed(int(np.clip(ROWS // len(channels), *VIEWS)))
