"""What is normal at each hour of the week, learnt from the readings.

The model's patterns are only a first guess. Two things are learnt on top of them: each group's
demand, and whatever each channel is still off by. A leak runs day and night, so both are made to
average to nothing over the week, and cannot hide one.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from hydraulics.arrays import Floats, Ints
from hydraulics.durations import DAY, HOUR
from hydraulics.inference.bad_data import GROSS, chi_squares, failing
from hydraulics.inference.measurement import MeasurementModel
from hydraulics.inference.residuals import ResidualCovariance
from hydraulics.inference.snapshots import Snapshots

HOURS = 24
DAY_TYPES = np.array([0, 0, 0, 0, 0, 1, 1])
"""From Monday: working days, and the weekend."""
MEMORY = 28 * DAY
"""[s] over which a profile is forgotten: four of each day, and short against a season."""
MARGIN = 1.5
"""Times what noise alone would give, that a shape's variance must exceed. James and Stein have 1,
but neighbouring hours share some of their noise."""


@dataclass(frozen=True, eq=False)
class WeeklyProfile:
    """Running sums. Each is (day types x hours, columns)."""

    days: Floats
    sums: Floats
    squares: Floats

    @classmethod
    def none(cls, columns: int) -> Self:
        return cls(*np.zeros((3, 2 * HOURS, columns)))

    def learnt(self, wall_times: Ints, seconds: Floats, values: Floats) -> Self:
        """After (rows, columns) means over an hour or less; NaN where there is none."""
        weights = ~np.isnan(values) * seconds[:, None] / HOUR
        slots, values = np.eye(2 * HOURS)[_slots(wall_times)].T, np.nan_to_num(values)
        fading, old = np.exp(-seconds.sum() / MEMORY), (self.days, self.sums, self.squares)
        return type(self)(*(fading * s + slots @ (weights * values**k) for k, s in enumerate(old)))

    def centred(self) -> Self:
        """Without its `mean`, once a calibration has taken that over."""
        mean = self.mean
        squares = self.squares - mean * (2 * self.sums - mean * self.days)
        return type(self)(self.days, self.sums - mean * self.days, squares)

    def at(self, wall_times: Ints) -> Floats:
        """(times, columns), on straight lines between the middles of the hours."""
        table, before = self.shape, wall_times - HOUR // 2
        onward = (before % HOUR / HOUR)[:, None]
        return (1 - onward) * table[_slots(before)] + onward * table[_slots(before + HOUR)]

    @cached_property
    def shape(self) -> Floats:
        """(day types x hours, columns): the shape that all days share, and how the weekend differs
        from it. Each is shrunk towards nothing by James and Stein's rule."""
        days, sums, squares = np.reshape([self.days, self.sums, self.squares], (3, 2, HOURS, -1))
        means, all_days = sums / np.maximum(days, 1e-9), np.maximum(days.sum(axis=0), 1e-9)
        repeats = np.maximum(days - 1, 0.0).sum(axis=(0, 1))
        scatter = (squares - means * sums).sum(axis=(0, 1)) / np.maximum(repeats, 1.0)
        seen = all_days > 0.5
        daily = seen * sums.sum(axis=0) / all_days
        daily -= seen * daily.sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
        # Until a day has been seen twice, what is not smooth from hour to hour is taken for noise.
        rough = (np.diff(daily, 2, axis=0) ** 2).sum(axis=0) / (6 * np.maximum(seen.sum(axis=0), 1))
        scatter = np.where(repeats < HOURS / 2, rough, scatter)
        both = (days > 0.5).all(axis=0)
        contrast, shares = both * (means[1] - means[0]), np.maximum(days / all_days, 1e-9)
        contrast = _shrunk(contrast, both * scatter / (all_days * shares.prod(axis=0)))
        daily = _shrunk(daily, seen * scatter / all_days)
        shape = daily + np.stack([-shares[1], shares[0]]) * contrast
        return np.asarray(shape - shape[DAY_TYPES].mean(axis=(0, 1))).reshape(2 * HOURS, -1)

    @property
    def mean(self) -> Floats:
        """(columns,) what `shape` leaves out."""
        return np.asarray(self.sums.sum(axis=0) / np.maximum(self.days.sum(axis=0), 1e-9))


@dataclass(frozen=True, eq=False)
class Normal:
    demands: WeeklyProfile
    """[m3/s] of each group, as `Snapshots.learnt`."""
    channels: WeeklyProfile
    """This is taken off the readings before they are compared with the model."""

    @classmethod
    def none(cls, model: MeasurementModel) -> Self:
        return cls(WeeklyProfile.none(model.groups.shape[1]), WeeklyProfile.none(len(model)))

    def learnt(
        self, model: MeasurementModel, usual: ResidualCovariance, rows: Snapshots, residuals: Floats
    ) -> Self:
        """After short snapshots, whose `residuals` are from readings with nothing taken off."""
        times, read = model.network.wall_times(rows.middles), rows.counts > 0
        residuals = np.where(read, residuals, np.nan)
        # An hour of nonsense would be expected again at the same time every day.
        left = residuals - self.channels.at(times)
        squares = chi_squares(left, usual.frame + usual.lasting + usual.of_patterns)[0]
        residuals[failing(squares, left, GROSS) & self.channels.days.any()] = np.nan
        departures = usual.demand_departures(residuals - self.channels.at(times))
        demands = np.where(
            np.isnan(residuals).all(axis=1, keepdims=True), np.nan, rows.learnt + departures
        )
        return type(self)(
            self.demands.learnt(times, rows.seconds, demands),
            self.channels.learnt(times, rows.seconds, residuals - departures @ usual.groups.T),
        )


def _slots(wall_times: Ints) -> Ints:
    return np.asarray(DAY_TYPES[wall_times // DAY % 7] * HOURS + wall_times // HOUR % HOURS)


def _shrunk(shape: Floats, variances: Floats) -> Floats:
    """Each hour by how far it and those around it stand out, and all columns by that one factor:
    otherwise what they do together would be pulled apart."""
    known = variances > 0
    signal, count = (known * shape**2 / (variances + 1e-30)).sum(axis=1), known.sum(axis=1)
    signal, count = (sum(np.roll(t, k) for k in range(-2, 3)) for t in (signal, count))
    return np.asarray(shape * np.clip(1 - MARGIN * count / (signal + 1e-30), 0.0, 1.0)[:, None])
