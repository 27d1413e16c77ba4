"""The combined forecast, which learns its weights and its limits by forecasting its own past.

A hindcast is the forecast that would have been made on an earlier day, from the readings up to
then. Their errors correct each group's weights, by least absolute error with a pull to the usual
ones. The limits are quantiles of the errors that remain (split conformal prediction), each taken
relative to how far ahead it was and to how much demand was varying at the time.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from hydraulics.arrays import Floats, Ints, Rows
from hydraulics.demand.forecasting.calendar import Calendar
from hydraulics.demand.forecasting.history import DemandHistory
from hydraulics.demand.forecasting.predictors import predictors
from hydraulics.districts.normal import NO_FLOW
from hydraulics.durations import DAY, HOUR, WEEK

ORIGINS = DAY * np.array([*range(1, 7), *range(7, 7 * 26, 7)])
"""[s] before the last frame at which hindcasts begin: daily for a week, then weekly."""
MOST_HINDCASTS = 20
MOST_TRIED = 168
"""Frames of the following week that each is compared with."""
PULL = 30.0
"""To the usual weights. It is worth about ten weeks of a group's own errors."""
PRIOR_ERRORS = 48
"""How many errors the guide's own limits are worth."""
GROUPS_AT_ONCE = 64


@dataclass(frozen=True, eq=False)
class Hindcast:
    frame: int
    """The last that it knows."""
    tried: Ints
    """The later frames that it forecasts."""


@dataclass(frozen=True, eq=False)
class Forecast:
    """Values to come and their limits. Of demands, each is (times, groups) [m3/s]."""

    expected: Floats
    lower: Floats
    upper: Floats


@dataclass(frozen=True, eq=False)
class Skill(Rows):
    """Of the hindcasts, by group; NaN where there is none to compare with the week before."""

    error: Floats
    """[m3/s] the mean absolute error."""
    last_week: Floats
    """That of "the same as last week", at the same frames."""
    demand: Floats
    """The mean demand at those."""

    @property
    def score(self) -> Floats:
        """The share of last week's error that the forecast does away with."""
        return 1 - self.error / np.where(self.last_week > NO_FLOW, self.last_week, np.nan)


def hindcasts(history: DemandHistory) -> list[Hindcast]:
    """Latest first. They depend on the history's times alone.

    One that knows far less than the whole history would overstate the errors, and is left out.
    """
    times, found = history.times, []
    least = np.clip((times[-1] - times[0]) / 3, DAY, 4 * WEEK) - HOUR
    for frame in np.unique(history.ends_of_hours(ORIGINS))[::-1][:MOST_HINDCASTS].tolist():
        end = int(np.searchsorted(times, times[frame] + WEEK, side="right"))
        if frame >= 0 and times[frame] - times[0] >= least and end > frame + 1:
            tried = np.linspace(frame + 1, end - 1, min(end - frame - 1, MOST_TRIED))
            found.append(Hindcast(frame, tried.round().astype(np.int64)))
    return found


def combined_forecast(
    history: DemandHistory,
    calendar: Calendar,
    times: Ints,
    guide: tuple[Floats, Floats],
    past_guides: Sequence[Floats],
    confidence: float = 0.95,
    guide_alone: bool = False,
) -> tuple[Forecast, Skill]:
    """At rising `times` after the history, and how well such forecasts have done.

    guide: another forecast and its standard deviations, each (times, groups): a filter's, say.
    past_guides: (tried, groups) what that one forecast, for each of `hindcasts(history)`.
    guide_alone: keep the guide as it is, and learn only its limits.
    """
    tables, skills, planned = [], [], hindcasts(history)
    for first in range(0, len(history.demands), GROUPS_AT_ONCE):
        groups = slice(first, first + GROUPS_AT_ONCE)
        some = history.of_groups(groups)
        means, deviations = (table[:, groups].T for table in guide)
        guides = [*(past[:, groups].T for past in past_guides), means]
        frames = [*(one.frame for one in planned), len(history.times) - 1]
        targets = [*(history.times[one.tried] for one in planned), times]
        made = [
            predictors(some, calendar, *each) for each in zip(frames, targets, guides, strict=True)
        ]
        tried = np.concatenate([np.zeros(0, np.int64), *(one.tried for one in planned)])
        truth, count = some.demands[:, tried], len(tried)

        expected, spreads = np.hstack(guides), np.hstack([one.spreads for one in made])
        if not guide_alone:
            expected = np.hstack([one.expected for one in made])
            values = np.hstack([one.values for one in made])
            weights = _weights(values[:, :count], truth - expected[:, :count])
            expected += (values @ weights)[..., 0]
        # Only a group that has supplied water, as a district with a well may, is expected to.
        floor = np.where((some.demands < 0).any(axis=1), -np.inf, 0.0)[:, None]
        expected = np.maximum(expected, floor)
        errors = truth - expected[:, :count]
        leads = np.concatenate([t - history.times[f] for f, t in zip(frames, targets, strict=True)])
        below, above = _margins(
            errors, spreads, leads, history.times[tried] // DAY, deviations, confidence
        )
        ahead = expected[:, count:]
        tables.append([ahead, np.maximum(ahead - below, floor), ahead + above])
        skills.append(_skill(some, tried, errors))
    return Forecast(*np.hstack(tables).swapaxes(1, 2)), Skill.concatenate(skills)


def _weights(values: Floats, errors: Floats) -> Floats:
    """(groups, predictors, 1) changes to the weights, by iteratively reweighted least squares."""
    known, errors = errors == errors, np.nan_to_num(errors)[..., None]
    usual = np.fmax(_mean(np.abs(errors[..., 0]), known), NO_FLOW)[:, None, None]
    values, errors = values * known[..., None] / usual, errors / usual
    weights = np.zeros((len(values), values.shape[2], 1))
    for _ in range(4):
        weighed = (values / np.maximum(np.abs(errors - values @ weights), 0.2)).mT
        pull = PULL**2 * np.eye(values.shape[2])
        weights = np.linalg.solve(weighed @ values + pull, weighed @ errors)
    return weights


def _margins(
    errors: Floats, spreads: Floats, leads: Ints, days: Ints, deviations: Floats, confidence: float
) -> Floats:
    """(2, groups, times) below and above the forecast.

    The columns of `spreads` and `leads` are those of the past `errors`, and then the times ahead.
    `days` are those of the errors.
    """
    count, tails = errors.shape[1], np.array([1 - confidence, 1 + confidence]) / 2
    margins = np.tile(NormalDist().inv_cdf(tails[1]) * deviations, (2, 1, 1))
    # Errors grow as a random walk's do, from a floor that the line is fitted for.
    roots = np.sqrt(leads / DAY)
    for group, (error, spread) in enumerate(zip(errors, spreads, strict=True)):
        known = np.flatnonzero(np.isfinite(error + spread[:count]))
        if len(known) < PRIOR_ERRORS / 4:
            continue
        sizes, root = np.abs(error[known]) / spread[known], roots[known]
        sizes = np.minimum(sizes, np.quantile(sizes, 0.99))
        slope = max(((root - root.mean()) * sizes).mean() / (root.var() + 0.05), 0.0)
        scales = spread * (
            max(sizes.mean() - slope * root.mean(), sizes.mean() / 4, 1e-9) + slope * roots
        )
        low, high = np.quantile(error[known] / scales[known], tails)
        learnt = np.maximum([[-low], [high]], 0.0) * scales[count:]
        # One standard error wider, for a day's errors go together and the days may be few.
        learnt *= 1 + (2 * len(np.unique(days[known]))) ** -0.5
        share = 1 / (1 + (PRIOR_ERRORS / len(known)) ** 2)
        prior = np.where(np.isnan(margins[:, group]), learnt, margins[:, group])
        margins[:, group] = np.where(np.isnan(learnt), prior, share * learnt + (1 - share) * prior)
    return margins


def _skill(history: DemandHistory, tried: Ints, errors: Floats) -> Skill:
    wall = history.wall_times(history.times)
    wanted = wall[tried] - WEEK
    before = np.searchsorted(np.maximum.accumulate(wall), wanted)
    truth = history.demands[:, tried]
    naive = np.where(wall[before] - wanted < HOUR / 2, truth - history.demands[:, before], np.nan)
    return Skill(*(_mean(np.abs(table), naive == naive) for table in (errors, naive, truth)))


def _mean(values: Floats, known: Floats) -> Floats:
    counts = known.sum(axis=1)
    return np.asarray(np.where(known, values, 0.0).sum(axis=1) / np.where(counts, counts, np.nan))
