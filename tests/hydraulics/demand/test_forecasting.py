"""The combined forecast, on made-up districts whose true demand is known."""

import numpy as np
import pytest
from scipy.signal import lfilter

from hydraulics.demand.forecasting.calendar import Calendar
from hydraulics.demand.forecasting.combination import combined_forecast, hindcasts
from hydraulics.demand.forecasting.history import DemandHistory
from hydraulics.durations import DAY, HOUR, WEEK

NOISE = 0.03
UNAVOIDABLE = NOISE * np.sqrt(2 / np.pi)
"""The mean size of the noise."""


def habit(wall, days_off=()):
    """On a day off people rise two hours later, and use a fifth less."""
    off = (wall // DAY % 7 > 4) | np.isin(wall // DAY, days_off)
    turn = 2 * np.pi * (wall / DAY - off / 12)
    return (1 - 0.2 * off) * (1 - 0.4 * np.cos(turn) - 0.2 * np.sin(2 * turn))


def noisy(truth, seed=0, groups=3, noise=NOISE):
    return truth * np.random.default_rng(seed).normal(1, noise, (groups, len(truth)))


def forecast(times, demands, known, calendar=None, wall=lambda times: times, **options):
    """With a guide that knows nothing but the usual size."""
    history, groups = DemandHistory(times[:known], demands[:, :known], wall), len(demands)
    guide = np.ones((len(times) - known, groups))
    earlier = [np.ones((len(one.tried), groups)) for one in hindcasts(history)]
    calendar = calendar or Calendar()
    return combined_forecast(
        history, calendar, times[known:], (guide, guide / 3), earlier, **options
    )


def miss(found, truth):
    return np.abs(found.expected.T / truth - 1).mean()


def hourly(weeks):
    return np.arange(0, weeks * WEEK, HOUR), (weeks - 1) * 168


def test_it_learns_the_week_and_knows_its_own_skill():
    times, known = hourly(13)
    found, skill = forecast(times, noisy(habit(times)), known)
    assert miss(found, habit(times[known:])) < NOISE / 2
    np.testing.assert_allclose(skill.last_week / skill.demand, 2**0.5 * UNAVOIDABLE, rtol=0.1)
    assert (skill.score < 1 - 0.5**0.5).all()


@pytest.mark.parametrize("confidence", [0.8, 0.95])
@pytest.mark.parametrize("noise", [0.02, 0.2])
def test_limits_hold_whatever_the_noise(confidence, noise):
    times, known = hourly(13)
    demands = noisy(habit(times), groups=8, noise=noise)
    found, truth = forecast(times, demands, known, confidence=confidence)[0], demands[:, known:].T
    held = ((found.lower <= truth) & (truth <= found.upper)).mean()
    assert held == pytest.approx(confidence, abs=(1 - confidence) / 2)


def test_limits_widen_ahead_where_demand_wanders():
    times, known = hourly(21)
    wander = lfilter([1], [1, -0.995], noisy(np.ones(len(times)), 1, 6, 0.008) - 1)
    found = forecast(times, noisy(habit(times), groups=6, noise=0.01) + wander, known)[0]
    widths = (found.upper - found.lower).mean(axis=1)
    assert widths[96:120].mean() > 1.5 * widths[:24].mean()


@pytest.mark.parametrize("rest_day", [6, 5])
def test_a_holiday_is_a_day_of_rest(rest_day):
    (times, known), holidays, shift = hourly(9), np.array([15, 37, 58]), 6 - rest_day
    truth = habit(times + shift * DAY, holidays + shift)
    found = forecast(times, noisy(truth), known, Calendar(holidays, rest_day))[0]
    day = slice(48, 72)
    assert np.abs(found.expected[day].T / truth[known:][day] - 1).mean() < NOISE


def test_habits_keep_the_wall_clock():
    times, known = hourly(9)

    def wall(times):
        return times + HOUR * (times > 3 * WEEK) - HOUR * (times > 8 * WEEK + DAY)

    truth = habit(wall(times))
    assert miss(forecast(times, noisy(truth), known, wall=wall)[0], truth[known:]) < 0.6 * NOISE


def test_a_shift_of_level_is_followed_and_a_burst_is_not():
    times, known = hourly(9)
    truth = habit(times) + 0.3 * (times > 7 * WEEK)
    demands = noisy(truth)
    demands[:, known - 60 : known - 54] *= 5
    assert miss(forecast(times, demands, known)[0], truth[known:]) < NOISE


@pytest.mark.parametrize("seed", range(8))
def test_any_steps_and_gaps_give_ordered_limits(seed):
    random = np.random.default_rng(seed)
    step, days = random.choice([300, 1000, HOUR, 3 * HOUR, DAY]), random.choice([0.1, 1.2, 4, 30])
    times = random.integers(WEEK) + np.arange(0, int((days + 2) * DAY), step)
    times = times[random.random(len(times)) < 0.9]
    known, demands = max(int(len(times) * days / (days + 2)), 1), noisy(habit(times), seed, 4)
    demands[0, random.random(len(times)) < 0.5] = demands[1] = np.nan
    demands[2, known // 2 :], demands[3] = np.nan, 0.0
    found = forecast(times, demands, known)[0]
    assert ((found.lower >= 0) & (found.lower <= found.expected)).all()
    assert ((found.expected <= found.upper) & (found.upper < 5)).all()
    assert (found.expected[:, 1] == 1).all()


def test_steps_within_the_hour_are_kept():
    times = np.arange(0, 4 * WEEK + DAY, 900)
    truth = habit(times) + 0.5 * (times % DAY == 7 * HOUR + 900)
    found = forecast(times, noisy(truth), len(times) - 96)[0]
    np.testing.assert_allclose(found.expected[29], truth[-96:][29], rtol=0.08)


def test_weather_helps_where_it_matters_and_does_little_harm_elsewhere():
    (times, known), random = hourly(21), np.random.default_rng(4)
    heat = lfilter([1], [1, -0.6], random.normal(0, 3, 21 * 7))
    weather = Calendar(weather_days=np.arange(len(heat)), weather=20 + heat[:, None])
    for effect, most in ((0.02, 0.5), (0.0, 1.15)):
        truth = habit(times) + effect * heat[times // DAY]
        told, untold = (forecast(times, noisy(truth), known, each)[0] for each in (weather, None))
        assert miss(told, truth[known:]) < most * miss(untold, truth[known:])


def test_last_years_season_is_expected_again():
    times, known = hourly(58)
    truth = habit(times) + 0.3 * np.sin(2 * np.pi * times / (52 * WEEK))
    demands, recent = noisy(truth), slice(30 * 168, None)
    whole = forecast(times, demands, known)[0]
    half = forecast(times[recent], demands[:, recent], known - recent.start)[0]
    assert miss(whole, truth[known:]) < 0.9 * miss(half, truth[known:])


def test_the_guide_alone_is_unchanged_but_for_its_limits():
    times, known = hourly(9)
    found = forecast(times, noisy(np.ones(len(times))), known, guide_alone=True)[0]
    assert (found.expected == 1).all()
    assert (found.upper - 1).mean() == pytest.approx(1.96 * NOISE, rel=0.2)
