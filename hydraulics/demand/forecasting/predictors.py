"""What a forecast is made of: normal demand, and the ways in which demand has lately left it.

    forecast = normal + sum of (weight x predictor)

Normal demand is the monitor's model, `NormalDemand`. Most predictors are a fading mean of the
departures from it. Each comes with the weight that it has until a group's own past says otherwise.
Those weights are least-absolute-error fits to 48 weeks of ten districts of Ferrara, rounded.
"""

from dataclasses import dataclass

import numpy as np

from hydraulics.arrays import Floats, Ints
from hydraulics.demand.forecasting.calendar import Calendar
from hydraulics.demand.forecasting.history import DemandHistory, binned_means, known_means
from hydraulics.demand.forecasting.weather import weather_effects
from hydraulics.districts.history import KEPT_DAYS
from hydraulics.districts.normal import (
    NO_FLOW,
    OUTLIER,
    SATURDAY,
    SMOOTHING,
    SUNDAY,
    NormalDemand,
    median,
    weekly_levels,
)
from hydraulics.durations import DAY, HOUR

HABIT_DAYS = 140
"""From which the habits of each day of the week are learnt: twenty of each."""
YEAR = 364
"""Days to the same day of the week."""
GUIDE_DAYS = 2.0
"""So many working days, or days of the weekend, tell as much of that kind of day as the guide."""
SHIFT = 3.0
"""Standard deviations of an hour's demand: a change of level that will not be undone."""


@dataclass(frozen=True, eq=False)
class Predictors:
    """For some times ahead. All but the weights are [m3/s]."""

    expected: Floats
    """(groups, times) the forecast with the usual weights."""
    values: Floats
    """(groups, times, predictors)."""
    spreads: Floats
    """(groups, times) the mean size of recent departures at that time of day."""


def predictors(
    history: DemandHistory, calendar: Calendar, frame: int, times: Ints, guide: Floats
) -> Predictors:
    """From the history up to a `frame` that ends an hour, for later `times`.

    guide: (groups, times) another forecast, which stands in while the history is short.
    """
    days, flows = history.days_to(frame, HABIT_DAYS)
    places, now = history.places(times), int(history.hours(history.times[frame : frame + 1])[0])
    ahead = np.arange(days[-1] - 1, int(places.max()) // 24 + 2)
    weather = weather_effects(calendar, days, flows, np.concatenate([days, ahead]))
    past = _Past.of(calendar, days, flows - weather[:, : len(days)], now)

    leads = np.maximum(24 * ahead[:, None] + np.arange(24) - now, 0)
    weighted = [
        *past.recent(leads),
        *past.habits(ahead),
        (1.0, weather[:, len(days) :]),
        (0.15, _last_years_change(history, frame, ahead)),
    ]
    normal = past.normal[:, calendar.weekdays(ahead)]
    tables = np.stack(np.broadcast_arrays(normal, past.spreads(), *(t for _, t in weighted)), -1)
    hourly = _between_hours(
        tables.reshape(len(flows), -1, tables.shape[-1]), places - 24 * ahead[0]
    )
    values, weights = hourly[..., 2:], np.array([weight for weight, _ in weighted])
    own = hourly[..., 0] + values @ weights + _detail(history, frame, times)

    seen = past.days_like(history.hours(times) // 24)
    trust = np.where(np.isnan(own), 0.0, 1 - 0.5 ** ((seen / GUIDE_DAYS) ** 2))
    other = np.nan_to_num(guide - own)
    soon = np.exp((history.times[frame] - times) / HOUR)
    expected = guide - trust * other * (1 - soon / 2)
    values = np.dstack([np.nan_to_num(values), other, other * soon]) * trust[..., None]
    return Predictors(expected, values, hourly[..., 1])


@dataclass(frozen=True, eq=False)
class _Past:
    """Its predictors are pairs of a weight and a table that broadcasts to (groups, days, 24)."""

    calendar: Calendar
    days: Ints
    now: int
    normal: Floats
    """(groups, 7, 24)."""
    departures: Floats
    """(groups, days, 24)."""
    reach: Floats
    """(groups, 1, 24) departures beyond this are outliers, and count as no larger."""
    sizes: Floats
    """(groups, 1, 1) the median of `normal`; NaN for a group that has not been seen."""

    @classmethod
    def of(cls, calendar: Calendar, days: Ints, flows: Floats, now: int) -> "_Past":
        recent = slice(-KEPT_DAYS, None)
        ordinary = np.where(calendar.is_holiday(days[recent])[:, None], np.nan, flows[:, recent])
        model = NormalDemand.learn(days[recent] + SUNDAY - calendar.rest_day, ordinary)
        normal, spreads = _filled(model.means), model.spreads[:, None]
        sizes = median(np.abs(normal).reshape(len(normal), 1, 1, -1), 3)
        departures = flows - normal[:, calendar.weekdays(days)]
        # The level is taken again, now that a weekend among the last days cannot sway it.
        levels = weekly_levels(departures, model.spreads)[:, :, None]
        present = levels[:, -1:]
        normal, departures, levels = normal + present, departures - present, levels - present
        # Weeks that were at quite another level are brought to the present one.
        steps = levels / (SHIFT * np.median(spreads, axis=2, keepdims=True))
        departures -= levels * steps**4 / (1 + steps**4)
        sizes = np.maximum(sizes, NO_FLOW)
        return cls(calendar, days, now, normal, departures, OUTLIER * spreads, sizes)

    def recent(self, leads: Ints) -> list[tuple[float, Floats]]:
        """How the last days and hours have run. leads: (days, 24) [h]."""
        clipped = self.departures.clip(-self.reach, self.reach)
        days, week, weeks = known_means(clipped, self._fading(2.0, 7.0, 21.0)).swapaxes(0, 1)
        passing = (self.departures[:, -4:] - week[:, None]).clip(-2 * self.reach, 2 * self.reach)
        passing = passing.reshape(len(week), -1, 1)
        ages = self.now - 24 * self.days[-4:][0] - np.arange(passing.shape[1])
        hour, day = known_means(passing, (ages >= 0) * 0.5 ** (abs(ages) / [[1], [12]])).T[0]
        return [
            (0.45, (days @ SMOOTHING)[:, None]),
            (0.45, (week @ SMOOTHING)[:, None]),
            (0.7, (weeks - weeks @ SMOOTHING)[:, None]),
            (0.15, hour[:, None, None] * np.exp(-leads / 4)),
            (0.5, day[:, None, None] * np.exp(-leads / 36)),
        ]

    def habits(self, ahead: Ints) -> list[tuple[float, Floats]]:
        """How days of the same kind have differed from the days around them."""
        calendar, days = self.calendar, self.days
        around = known_means(
            self.departures.clip(-2 * self.reach, 2 * self.reach),
            abs(days[:, None] - days) <= 3,
        )
        own = (self.departures - around).clip(-self.reach, self.reach)
        was, will = calendar.weekdays(days), calendar.weekdays(ahead)[:, None]
        holiday, ordinary = calendar.is_holiday(ahead)[:, None], ~calendar.is_holiday(days)
        normal = self.normal[:, will[:, 0]]
        return [
            (0.5, known_means(own, self._fading(70.0) * ordinary * (was == will))),
            (0.4, known_means(own, self._fading(14.0) * ordinary * (was // 5 == will // 5))),
            (0.2, known_means(own, holiday & ~ordinary)),
            (0.15, holiday * (self.normal[:, SATURDAY, None] - normal)),
            (0.1, normal @ SMOOTHING - normal),
        ]

    def spreads(self) -> Floats:
        """(groups, 1, 24). A little of the size is added, for one day departs from nothing."""
        sizes = known_means(np.abs(self.departures), self._fading(14.0)) @ SMOOTHING
        days = (self.departures == self.departures)[:, -KEPT_DAYS:].sum(axis=1, keepdims=True)
        return np.asarray(sizes + self.sizes * (0.002 + 0.05 / np.maximum(days, 0.5)))

    def days_like(self, ahead: Ints) -> Floats:
        """(groups, times) how many days of each one's kind have been seen."""
        read = (self.departures == self.departures).sum(axis=2)
        whole = read / np.maximum(read.max(axis=1, keepdims=True), 1)
        kinds = whole @ np.eye(2)[self.calendar.weekdays(self.days) // 5]
        return np.asarray(kinds[:, self.calendar.weekdays(ahead) // 5])

    def _fading(self, *half_lives: float) -> Floats:
        """(half_lives, days) weights."""
        return np.asarray(0.5 ** ((self.days[-1] - self.days) / np.array(half_lives)[:, None]))


def _last_years_change(history: DemandHistory, frame: int, ahead: Ints) -> Floats:
    """(groups, days, 24) from the fortnight before this time last year to that of each day."""
    if history.times[frame] - history.times[0] < (YEAR + 14) * DAY:
        return np.zeros((len(history.demands), 1, 24))
    days, flows = history.days_to(frame, YEAR + 14)
    changes = flows - median(flows[:, :14], 1)[:, None]
    after = np.abs(days + YEAR - np.maximum(ahead, days[-1] + 7)[:, None]) <= 7
    means = known_means(changes, np.vstack([days < days[14], after])) @ SMOOTHING
    return np.asarray(means[:, 1:] - means[:, :1])


def _detail(history: DemandHistory, frame: int, times: Ints) -> Floats:
    """(groups, times) what lines between the hourly means have missed at those times of day."""
    days, flows = history.days_to(frame, 14)
    first = int(np.searchsorted(history.times, history.times[frame] - 13 * DAY))
    past = history.times[first : frame + 1]
    lines = _between_hours(flows.reshape(len(flows), -1, 1), history.places(past) - 24 * days[0])
    minutes, wanted = (history.wall_times(each) % DAY // 60 for each in (past, times))
    missed = history.demands[:, first : frame + 1] - lines[..., 0]
    return binned_means(missed, minutes, DAY // 60, prior=1.0)[:, wanted]


def _between_hours(tables: Floats, places: Floats) -> Floats:
    """(groups, places, columns) on straight lines between (groups, hours, columns)."""
    places = places.clip(0, tables.shape[1] - 1)
    before, after = (tables[:, end(places).astype(np.int64)] for end in (np.floor, np.ceil))
    return np.asarray(before + (after - before) * (places % 1)[:, None])


def _filled(normal: Floats) -> Floats:
    """With the hours that a slow logger skips, between the others. Wide gaps stay NaN."""
    for week in normal:
        read = np.flatnonzero(week[0] == week[0])
        if 4 <= len(read) < 24 and np.diff(read, append=read[0] + 24).max() <= 6:
            week[:] = [np.interp(np.arange(24), read, day[read], period=24) for day in week]
    return normal
