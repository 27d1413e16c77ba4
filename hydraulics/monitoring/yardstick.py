"""How far the channels usually are from the prediction: the cheap tests between reviews."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hydraulics.arrays import Bools, Floats
from hydraulics.leaks.belief import Belief, Situation, unmetered_demands
from hydraulics.leaks.channels import Channels
from hydraulics.leaks.fit import growth_rates
from hydraulics.leaks.linear import UNREAD, Linear, Record, head_deviations
from hydraulics.leaks.noise import Source, passing_shares
from hydraulics.leaks.snapshots import Snapshots

WEATHER = 0.04
"""The standard deviation of the change in all demands from one review to the next."""
FRAME_EXCESS = 3.0
"""A frame at the peak of the day has this much more passing variance than a usual hour."""
ERRATIC_SHARE = 0.05
"""Of a faulty sensor's error, by which it may change without being a surprise."""


@dataclass(frozen=True, eq=False)
class Yardstick:
    """Covariances between channels, at the demands that have lately been usual."""

    frame: Floats
    """All that is passing in one frame."""
    passing: Floats
    """The part that goes with demand, before any averaging."""
    own_passing: Floats
    """(channels,) the part that does not."""
    lasting: Floats
    heads: Floats
    """(channels, reservoirs and tanks) the response to each fixed head."""
    values: Floats
    """(channels,) usual readings."""
    load: float
    """[m3/s] the usual total of the demands that are not metered."""
    span: float
    """[s] of readings that it rests on."""

    @classmethod
    def of(cls, linear: Linear, belief: Belief, wait: int) -> Self:
        """To hold for the `wait` [s] until the next review."""
        record, variances = linear.record, belief.noise.variances
        channels, snapshots = record.channels, record.snapshots
        weights = snapshots.seconds * snapshots.counts.any(axis=1) + 1e-9
        weights /= weights.sum()
        nodes, zones, total = (
            np.tensordot(weights, response @ response.transpose(0, 2, 1), 1)
            for response in (linear.nodes, linear.zones, linear.zones.sum(axis=-1, keepdims=True))
        )
        own, heads = channels.usual_bounds**2, np.tensordot(weights, linear.heads, 1)
        own_passing = belief.noise.misfits * own
        passing = (
            variances[Source.PASSING_NODES] * nodes
            + variances[Source.PASSING_ZONES] * zones
            + variances[Source.PASSING_TOTAL] * total
        )
        lasting = (
            variances[Source.LASTING_NODES] * nodes
            + variances[Source.LASTING_ZONES] * zones
            + variances[Source.LASTING_SENSORS] * np.diag(own)
        )
        return cls(
            FRAME_EXCESS * (passing + np.diag(own_passing)) + _of_sensors(record, weights, heads),
            passing,
            own_passing,
            # A lasting error may have been one way at the last review and be the other way now.
            2 * lasting + WEATHER**2 * total + _of_suspects(linear, belief, weights, wait),
            heads,
            np.sqrt(weights @ record.values**2),
            float(np.sqrt(weights @ _loads(channels, snapshots) ** 2)) + 1e-9,
            float(belief.durations.sum()),
        )

    def of_frame(self, scatter: Floats) -> Floats:
        """The passing covariance of one frame, with each channel's variance times its `scatter`."""
        return self.frame + np.diag((scatter - 1) * self.frame.diagonal())

    def misfits(
        self, channels: Channels, snapshots: Snapshots, windows: Bools, lasting: bool
    ) -> Floats:
        """Chi-square of the mean residual in each of the (windows, snapshots)."""
        member = windows.astype(np.float64)
        counts, seconds = member @ snapshots.counts, member @ snapshots.seconds
        means = member @ (snapshots.counts * snapshots.residuals) / np.maximum(counts, 1.0)
        shares = member * snapshots.seconds / seconds[:, None]
        loads = (shares @ _loads(channels, snapshots) / self.load) ** 2
        values = np.tile(self.values, (len(windows), 1))
        own = channels.variances(values, counts, seconds / (member @ snapshots.frames))
        passing = passing_shares(seconds)
        own += passing[:, None] * self.own_passing
        heads = self.heads * (shares @ head_deviations(channels, snapshots))[:, None]
        covariances = heads @ heads.transpose(0, 2, 1) + lasting * self.lasting
        covariances += (loads * passing)[:, None, None] * self.passing
        diagonal = np.arange(len(channels))
        covariances[:, diagonal, diagonal] += np.where(counts > 0, own, UNREAD * own)
        weighted = np.linalg.solve(covariances, means[:, :, None])[:, :, 0]
        return np.asarray((means * weighted).sum(axis=1))


def _of_sensors(record: Record, weights: Floats, heads: Floats) -> Floats:
    """The covariance that the sensors' accuracy gives one frame, at their highest readings."""
    channels, snapshots = record.channels, record.snapshots
    peaks = np.fmax.reduce(np.abs(np.vstack([record.values, channels.probes.read(channels.day)])))
    step = snapshots.seconds.sum() / snapshots.frames.sum()
    own = channels.variances(peaks[None], np.ones((1, len(peaks))), np.array([step]))[0]
    single = replace(snapshots, frames=np.ones(len(snapshots)))
    levels = heads * (weights @ head_deviations(channels, single))
    return np.asarray(np.diag(own) + levels @ levels.T)


def _of_suspects(linear: Linear, belief: Belief, weights: Floats, wait: int) -> Floats:
    """The covariance of what is to be expected of them: growth, and a faulty sensor's whims."""
    channels = linear.record.channels
    growth = np.tensordot(weights, linear.responses(belief.places), 1)
    growth *= growth_rates(belief)[-1] * wait
    biases = Situation.latest(channels, belief).biases()[0, channels.gauges.columns]
    erratic = np.pad(ERRATIC_SHARE * biases, (0, len(channels.tanks)))
    return np.asarray(growth @ growth.T + np.diag(erratic**2))


def _loads(channels: Channels, snapshots: Snapshots) -> Floats:
    return np.asarray(np.abs(unmetered_demands(channels, snapshots)).sum(axis=1))
