"""A record of demands, and the same as a table of days by hours of the wall clock."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from hydraulics.arrays import Bools, Floats, Ints
from hydraulics.durations import DAY, HOUR


@dataclass(frozen=True, eq=False)
class DemandHistory:
    times: Ints
    """(frames,) [s], rising."""
    demands: Floats
    """(groups, frames) [m3/s]; NaN where no sensor saw the group."""
    wall_times: Callable[[Ints], Ints]
    """As `Network.wall_times`."""

    def of_groups(self, groups: slice) -> Self:
        return replace(self, demands=self.demands[groups])

    def hours(self, times: Ints) -> Ints:
        """The hour that each falls in, from a Monday midnight. The last frame ends one."""
        return (self.wall_times(times) - self._phase + HOUR - 1) // HOUR

    def places(self, times: Ints) -> Floats:
        """As `hours`, but with fractions: whole at the mean time of an hour's frames."""
        return np.asarray((self.wall_times(times) - self._phase) / HOUR - self._middle)

    def days_to(self, frame: int, count: int) -> tuple[Ints, Floats]:
        """At most `count` days, and their (groups, days, 24) hourly means up to this frame."""
        hours, (first, table) = self._hours, self._table
        last = int(hours[: frame + 1].max())
        days = np.arange(max(last // 24 + 1 - count, first), last // 24 + 1)
        known = table[:, days - first]
        known[:, -1, last % 24 + 1 :] = np.nan
        return days, known

    def ends_of_hours(self, before: Ints) -> Ints:
        """The last frame of the hours that were over `before` [s] the end on the wall clock."""
        reached = np.maximum.accumulate(self._hours)
        return np.asarray(np.searchsorted(reached, reached[-1] - before // HOUR, side="right") - 1)

    @cached_property
    def _phase(self) -> int:
        return int(self.wall_times(self.times[-1:])[0] % HOUR)

    @cached_property
    def _hours(self) -> Ints:
        return self.hours(self.times)

    @cached_property
    def _middle(self) -> float:
        return float(((self.wall_times(self.times) - self._phase) / HOUR - self._hours).mean())

    @cached_property
    def _table(self) -> tuple[int, Floats]:
        first, last = int(self._hours.min()) // 24, int(self._hours.max()) // 24
        means = binned_means(self.demands, self._hours - 24 * first, 24 * (last + 1 - first))
        return first, means.reshape(len(means), -1, DAY // HOUR)


def binned_means(values: Floats, bins: Ints, count: int, prior: float = 0.0) -> Floats:
    """(rows, count) of the known (rows, columns) values, as if each bin had `prior` zeros too."""
    known = values == values
    sums = np.array([np.bincount(bins, row, count) for row in np.where(known, values, 0.0)])
    counts = np.array([np.bincount(bins, row, count) for row in known]) + prior
    return np.asarray(sums / np.where(counts > 0, counts, np.nan))


def known_means(values: Floats, weights: Floats | Bools, prior: float = 0.05) -> Floats:
    """(groups, rows, columns) of (groups, days, columns) by (rows, days), with `prior` zeros."""
    known = values == values
    return np.asarray(weights @ np.where(known, values, 0.0) / (weights @ (1.0 * known) + prior))
