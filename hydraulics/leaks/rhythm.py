"""What the model gets wrong at the same hour of every day, learnt channel by channel.

Real districts do not follow the model's demand patterns. A leak runs day and night, so the rhythm
is made to average to nothing over the day, and cannot hide one.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from hydraulics.arrays import Floats, Ints
from hydraulics.leaks.snapshots import Snapshots

HOURS = 24
MEMORY = 28 * 86400
"""[s] over which it is forgotten."""
LEAST_DAYS = 1.5
"""That an hour must have been seen on, for a rhythm to be told from noise."""
MARGIN = 2.0
"""Times what noise alone would give, that a rhythm's variance must exceed."""


@dataclass(frozen=True, eq=False)
class Rhythm:
    """Running sums. Each is (hours of the day, channels)."""

    days: Floats
    sums: Floats
    squares: Floats

    @classmethod
    def none(cls, channels: int) -> Self:
        return cls(*np.zeros((3, HOURS, channels)))

    def learnt(self, snapshots: Snapshots, residuals: Floats) -> Self:
        """After some short snapshots, whose `residuals` are from a prediction without rhythm."""
        read = (snapshots.counts > 0) & ~np.isnan(residuals)
        weights = read * snapshots.seconds[:, None] / 3600
        residuals = np.where(read, residuals, 0.0)
        fading = np.exp(-snapshots.seconds.sum() / MEMORY)
        days, sums, squares = (snapshots.hours.T @ (weights * residuals**k) for k in range(3))
        return type(self)(
            fading * self.days + days, fading * self.sums + sums, fading * self.squares + squares
        )

    @cached_property
    def offsets(self) -> Floats:
        """(hours, channels), shrunk towards nothing by James and Stein's rule."""
        known = self.days > LEAST_DAYS
        days, count = np.where(known, self.days, 2.0), np.maximum(known.sum(axis=0), 1)
        means = known * self.sums / days
        noise = (known * (self.squares / days - means**2) / (days - 1)).sum(axis=0)
        means -= known * means.sum(axis=0) / count
        return np.asarray(means * np.clip(1 - MARGIN * noise / ((means**2).sum(0) + 1e-30), 0, 1))


def hours_of(times: Ints) -> Floats:
    """(times, hours of the day): 1 in the hour that each ends."""
    return np.eye(HOURS)[(times - 1) // 3600 % HOURS]
