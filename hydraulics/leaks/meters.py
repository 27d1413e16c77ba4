"""Demand meters as suspects.

Water that a meter misses looks just like a leak beside it, but for the fall in what it reads.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hydraulics.arrays import Bools, Floats, Ints
from hydraulics.leaks.belief import meter_scales
from hydraulics.leaks.linear import Record

TRIED = 8
HABIT = 0.2
"""The fraction by which a consumer's use commonly changes."""


@dataclass(frozen=True, eq=False)
class ChangedMeters:
    """Those whose readings moved most when something began. Flows are means [m3/s]."""

    sensors: Ints
    before: Floats
    during: Floats
    scales: Floats
    """What an error of 1 would add to `during`."""

    @classmethod
    def of(cls, record: Record, profile: Floats) -> Self:
        """`profile` is (epochs,): 0 before it, and 1 at its largest."""
        snapshots, shares = record.snapshots, profile[record.epochs, None]

        def mean(flows: Floats, chosen: Bools) -> Floats:
            weights = snapshots.seconds[:, None] * chosen
            read = (weights * (1 - snapshots.unread)).sum(axis=0)
            return np.asarray((weights * flows).sum(axis=0) / np.maximum(read, 1.0))

        before, during = (mean(snapshots.metered, rows) for rows in (shares < 0.1, shares > 0.5))
        scales = mean(shares * meter_scales(record.channels, snapshots), shares > 0.5)
        most = np.argsort(-np.abs(during - before), kind="stable")[:TRIED]
        return cls(record.channels.meters[most], before[most], during[most], scales[most])

    def log_odds(self, errors: Floats) -> Floats:
        """On each meter's being off by `errors`, for how far that would undo the change in use.

        Changes in use are taken to follow Student's t with three degrees of freedom.
        """
        seen = self.during - self.before
        usual = (HABIT * self.before) ** 2 + 1e-18
        return 2 * np.log((usual + seen**2) / (usual + (seen - errors * self.scales) ** 2))
