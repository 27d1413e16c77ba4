"""What the weather adds to demand, so that it can be taken out of the past and put into a forecast.

Each day's change in demand from the week before is regressed on the change in its weather and in
that of the day before it. Habits and slow trends cancel in those differences.
"""

import numpy as np

from hydraulics.arrays import Floats, Ints
from hydraulics.demand.forecasting.calendar import Calendar
from hydraulics.demand.forecasting.history import known_means
from hydraulics.districts.normal import MAD_TO_DEVIATION, NO_FLOW, OUTLIER, SMOOTHING, median

HALF_LIFE = 42.0
"""Days. A warm day in July draws more than one in March, so older days count less."""
PRIOR_DAYS = 3.0
"""Of no effect, which keep a few days from showing one."""


def weather_effects(calendar: Calendar, days: Ints, flows: Floats, wanted: Ints) -> Floats:
    """(groups, wanted, 24) [m3/s] from (groups, days, 24) flows, on days that follow each other.

    It is zero for the weather of the last week, which stands in where the weather is not known.
    """
    if len(days) <= 7 or not len(calendar.weather_days):
        return np.zeros((len(flows), len(wanted), 24))
    past, coming = (
        np.hstack([calendar.weather_on(each), calendar.weather_on(each - 1)])
        for each in (days, wanted)
    )
    ages = days[-1] - days
    usual = known_means(past[None], 0.5 ** (ages[None] / 7), prior=1e-9)[0]
    causes, changes = np.nan_to_num(past[7:] - past[:-7]), flows[:, 7:] - flows[:, :-7]
    sizes = np.sqrt((causes**2).mean(axis=0))
    sizes[sizes == 0] = np.inf
    causes, reach = causes / sizes, OUTLIER * MAD_TO_DEVIATION * median(np.abs(changes), 1)[:, None]
    changes = changes.clip(-reach, reach)

    read = (changes == changes).mean(axis=2) * 0.5 ** (ages[7:] / HALF_LIFE)
    weighed = causes.T * read[:, None]
    information = weighed @ causes + PRIOR_DAYS * np.eye(len(sizes))
    slopes = np.linalg.solve(information, weighed @ np.nan_to_num(changes)) @ SMOOTHING

    # James and Stein's rule on the daily means. Each day is in two differences, hence the 2.
    fitted, daily = (causes @ slopes).mean(axis=2), np.nan_to_num(changes).mean(axis=2)
    explained, left = ((read * each**2).sum(axis=1) for each in (fitted, daily - fitted))
    chance = 2 * len(sizes) * left / np.maximum(read.sum(axis=1) - len(sizes), 1.0)
    slopes *= np.maximum(1 - chance / (explained + NO_FLOW**2), 0.0)[:, None, None]
    return np.asarray(np.nan_to_num((coming - usual) / sizes).clip(-OUTLIER, OUTLIER) @ slopes)
