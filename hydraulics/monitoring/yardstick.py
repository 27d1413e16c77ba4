"""How far the channels usually are from the prediction: the cheap tests between reviews."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hydraulics.arrays import Floats, Ints
from hydraulics.leaks.belief import Belief, Situation, unmetered_demands
from hydraulics.leaks.channels import Channels
from hydraulics.leaks.linear import UNREAD, Linear, head_deviations
from hydraulics.leaks.noise import Source, passing_shares
from hydraulics.leaks.snapshots import Snapshots

WEATHER = 0.04
"""The standard deviation of the change in all demands from one review to the next."""
FRAME_EXCESS = 2.0
"""A single frame has this much more passing variance than the hours that it was learnt from."""
ERRATIC_SHARE = 0.05
"""Of a faulty sensor's error, by which it may change without being a surprise."""


@dataclass(frozen=True, eq=False)
class Yardstick:
    """Covariances between channels, at the demands that have lately been usual."""

    passing: Floats
    lasting: Floats
    own_passing: Floats
    """(channels,) that does not go with demand."""
    own_lasting: Floats
    heads: Floats
    """(channels, reservoirs and tanks) the response to each fixed head."""
    values: Floats
    """(channels,) usual readings."""
    load: float
    """[m3/s] the usual total of the demands that are not metered."""

    @classmethod
    def of(cls, linear: Linear, belief: Belief) -> Self:
        record, variances = linear.record, belief.noise.variances
        channels, snapshots = record.channels, record.snapshots
        weights = snapshots.seconds * snapshots.counts.any(axis=1) + 1e-9
        weights /= weights.sum()
        nodes, zones, total = (
            np.tensordot(weights, response @ response.transpose(0, 2, 1), 1)
            for response in (linear.nodes, linear.zones, linear.zones.sum(axis=-1, keepdims=True))
        )
        # A lasting error may have been one way at the last review and be the other way now.
        lasting = 2 * variances
        erratic = np.zeros(len(channels))
        biases = Situation.latest(channels, belief).biases()[0, channels.gauges.columns]
        erratic[: len(biases)] = (ERRATIC_SHARE * biases) ** 2
        return cls(
            variances[Source.PASSING_NODES] * nodes
            + variances[Source.PASSING_ZONES] * zones
            + variances[Source.PASSING_TOTAL] * total,
            lasting[Source.LASTING_NODES] * nodes
            + lasting[Source.LASTING_ZONES] * zones
            + WEATHER**2 * total,
            belief.noise.misfits * channels.usual_bounds**2,
            lasting[Source.LASTING_SENSORS] * channels.usual_bounds**2 + erratic,
            np.tensordot(weights, linear.heads, 1),
            np.sqrt(weights @ record.values**2),
            float(np.sqrt(weights @ _loads(channels, snapshots) ** 2)) + 1e-9,
        )

    def of_frames(
        self, channels: Channels, frames: Snapshots, values: Floats
    ) -> tuple[Floats, Floats]:
        """The passing and the lasting covariance of any one of a period's frames."""
        load = np.mean((_loads(channels, frames) / self.load) ** 2)
        steps = frames.seconds
        own = channels.variances(values, np.ones_like(values), steps).max(axis=0)
        heads = self.heads * head_deviations(channels, frames).max(axis=0)
        passing = FRAME_EXCESS * load * self.passing + heads @ heads.T
        passing += np.diag(own + FRAME_EXCESS * self.own_passing)
        return passing, load * self.lasting + np.diag(self.own_lasting)

    def misfits(
        self, channels: Channels, snapshots: Snapshots, firsts: Ints, lasting: bool
    ) -> Floats:
        """Chi-square of the mean residual from each of `firsts` to the last snapshot."""
        member = (np.arange(len(snapshots)) >= firsts[:, None]).astype(np.float64)
        counts, seconds = member @ snapshots.counts, member @ snapshots.seconds
        means = member @ (snapshots.counts * snapshots.residuals) / np.maximum(counts, 1.0)
        shares = member * snapshots.seconds / seconds[:, None]
        loads = (shares @ _loads(channels, snapshots) / self.load) ** 2
        values = np.tile(self.values, (len(firsts), 1))
        own = channels.variances(values, counts, seconds / (member @ snapshots.frames))
        passing = passing_shares(seconds)[:, None]
        own += passing * self.own_passing + lasting * self.own_lasting
        heads = self.heads * (shares @ head_deviations(channels, snapshots))[:, None]
        covariances = loads[:, None, None] * (
            passing[:, None] * self.passing + lasting * self.lasting
        )
        covariances += heads @ heads.transpose(0, 2, 1)
        diagonal = np.arange(len(channels))
        covariances[:, diagonal, diagonal] += np.where(counts > 0, own, UNREAD * own)
        return np.asarray((means * np.linalg.solve(covariances, means[:, :, None])[:, :, 0]).sum(1))


def _loads(channels: Channels, snapshots: Snapshots) -> Floats:
    return np.asarray(np.abs(unmetered_demands(channels, snapshots)).sum(axis=1))
