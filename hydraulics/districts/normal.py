"""What is normal for a flow at each hour of the week, learnt from its own last weeks."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hydraulics.arrays import Bools, Floats, Ints, Rows

MAD_TO_DEVIATION = 1.4826
"""The standard deviation of a normal distribution over its median absolute deviation."""
MEDIAN_VARIANCE = np.pi / 2
"""The variance of a median over that of a mean, for normal errors."""
WEDNESDAY, SATURDAY, SUNDAY = 2, 5, 6
OUTLIER = 3.0
"""Departures are clipped at this many standard deviations before their covariance is taken."""
NEXT_HOUR = 0.6
"""The correlation of one hour's departure with the next's, until enough days show their own."""
LEAST_SPREAD = 0.005
"""Of the mean flow. No meter repeats better, and it keeps a flow that never varies from weighing
infinitely."""
NO_FLOW = 1e-7
"""[m3/s], a dripping tap: the least spread of a flow that is always zero."""

HOURS_APART = 12 - np.abs(12 - np.abs(np.arange(24)[:, None] - np.arange(24)))
"""(24, 24) between two hours of the day, the shorter way round."""
SMOOTHING = np.maximum(2 - HOURS_APART, 0) / 4
"""(24, 24) weights that blend each hour with its two neighbours."""


def median(values: Floats, axis: int) -> Floats:
    """As `np.nanmedian`, but many times as fast on small arrays, and silent where all are NaN."""
    ordered = np.sort(values.swapaxes(axis, -1), axis=-1)
    rows = ordered.reshape(-1, ordered.shape[-1])
    counts, index = ((rows == rows) @ np.ones(rows.shape[1])).astype(np.int64), np.arange(len(rows))
    middle = (rows[index, (counts - 1) // 2] + rows[index, counts // 2]) / 2
    return np.asarray(middle.reshape(*ordered.shape[:-1], 1).swapaxes(axis, -1).squeeze(axis))


@dataclass(frozen=True, eq=False)
class NormalDemand(Rows):
    """Of several flows at once. An hour of the day that was never read has a mean of NaN."""

    means: Floats
    """(flows, 7, 24) [m3/s] from Monday, at the level of the latest days."""
    covariances: Floats
    """(flows, 24, 24) of one day's departures from the means."""

    @classmethod
    def learn(cls, days: Ints, flows: Floats) -> Self:
        """From (flows, days, 24) hourly means, NaN where missing. Day 0 is a Monday.

        flow = level of that week + hour of the day + kind of day + day of the week + departure.
        Every term is a median, so a holiday, a burst or a hot week leaves the rest as it was.
        """
        profile = median(flows, 1)[:, None]
        size = np.nan_to_num(median(np.abs(profile), 2))
        least = np.maximum(LEAST_SPREAD * size, NO_FLOW)
        from_day_before = np.diff(flows, axis=1, prepend=np.nan) / np.sqrt(2)
        spreads = _spreads(from_day_before, least)
        levels = weekly_levels(flows - profile, spreads)
        flows = flows - levels[:, :, None]
        means = np.repeat(median(flows, 1)[:, None], 7, axis=1)
        weekdays, weekend = days % 7, np.arange(7) // 5
        kinds = _shared_departures(flows - means[:, :1], weekend[weekdays], 2, spreads)
        means += kinds[:, weekend]
        departures, holidays = _departures(means, spreads, weekdays, flows)
        departures[holidays] = np.nan
        means += _shared_departures(departures, weekdays, 7, spreads)
        covariances = _covariances(_departures(means, spreads, weekdays, flows)[0], least)
        return cls(means + levels[:, -1:, None], covariances)

    def departures(self, days: Ints, flows: Floats) -> Floats:
        """(flows, days, 24) hourly means less what is normal.

        A working day that has the shape of a Sunday is taken for a holiday, and a day of the
        weekend that has the shape of a Wednesday for a working day.
        """
        return _departures(self.means, self.spreads, days % 7, flows)[0]

    @cached_property
    def spreads(self) -> Floats:
        """(flows, 24) standard deviations."""
        return np.sqrt(np.diagonal(self.covariances, axis1=1, axis2=2))


def _spreads(departures: Floats, least: Floats) -> Floats:
    """(flows, 24) robust standard deviations, each hour pooled with its neighbours."""
    sizes = np.abs(departures)
    pooled = np.concatenate([sizes, np.roll(sizes, 1, axis=2), np.roll(sizes, -1, axis=2)], axis=1)
    spreads = MAD_TO_DEVIATION * median(pooled, 1)
    widest = np.fmax.reduce(spreads, axis=1, keepdims=True)
    return np.asarray(np.fmax(np.where(np.isnan(spreads), widest, spreads), least))


def weekly_levels(departures: Floats, spreads: Floats) -> Floats:
    """(flows, days) the median over seven days of each day's mean departure. It keeps steps."""
    weights = ~np.isnan(departures) / spreads[:, None] ** 2
    totals = weights.sum(axis=2)
    daily = np.nansum(weights * departures, axis=2) / np.where(totals > 0, totals, np.nan)
    padded = np.full((len(daily), daily.shape[1] + 6), np.nan)
    padded[:, 3:-3] = daily
    return np.nan_to_num(median(sliding_window_view(padded, 7, axis=1), 2))


def _departures(
    means: Floats, spreads: Floats, weekdays: Ints, flows: Floats
) -> tuple[Floats, Bools]:
    """As `NormalDemand.departures`, and (flows, days) which are not of the calendar's kind."""
    other = np.where(weekdays < 5, SUNDAY, WEDNESDAY)
    both = flows[:, None] - means[:, np.stack([weekdays, other])]
    read = both == both
    known, weights = np.where(read, both, 0.0), read / spreads[:, None, None] ** 2
    sums, squares = (weights * known).sum(axis=3), (weights * known**2).sum(axis=3)
    misfits = squares - sums**2 / np.maximum(weights.sum(axis=3), 1.0)
    swapped = 2 * misfits[:, 1] + OUTLIER**2 < misfits[:, 0]
    return np.where(swapped[:, :, None], both[:, 1], both[:, 0]), swapped


def _shared_departures(departures: Floats, groups: Ints, count: int, spreads: Floats) -> Floats:
    """(flows, count, 24) the median of each group of days, shrunk where chance would explain it.

    One day alone shows no habit.
    """
    members = groups == np.arange(count)[:, None]
    grouped = np.full((len(departures), count, members.sum(axis=1).max(), 24), np.nan)
    grouped[:, groups, members.cumsum(axis=1)[groups, np.arange(len(groups))] - 1] = departures
    counts = (grouped == grouped).sum(axis=2)
    shared = np.where(counts > 1, median(grouped, 2), 0.0)
    chance = MEDIAN_VARIANCE * spreads[:, None] ** 2 / np.maximum(counts, 1)
    return np.asarray(shared * (1 - chance / np.maximum(shared**2 @ SMOOTHING, chance)))


def _covariances(departures: Floats, least: Floats) -> Floats:
    """The days' own covariance, blended with a smooth one while they are fewer than the hours."""
    read = ~np.isnan(departures)
    limits = OUTLIER * _spreads(departures, least)[:, None]
    clipped = np.where(read, np.clip(departures, -limits, limits), 0.0)
    counts = read.sum(axis=1)
    # The means were fitted to these same days, which takes about two of them.
    scaled = clipped / np.sqrt(np.maximum(counts - 2, 1))[:, None]
    own = scaled.swapaxes(1, 2) @ scaled
    variances = np.diagonal(own, axis1=1, axis2=2)
    spreads = np.sqrt(variances @ SMOOTHING)
    spreads = np.maximum(spreads, least)
    smooth = spreads[:, :, None] * spreads[:, None] * NEXT_HOUR**HOURS_APART
    days = counts.mean(axis=1)[:, None, None]
    return np.asarray((days * own + 24 * smooth) / (days + 24))
