"""A monitor's outlook, against what EPANET then does."""

from datetime import date, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from hydraulics.durations import DAY, HOUR
from hydraulics.errors import InputError
from hydraulics.monitoring.monitor import Monitor
from hydraulics.network.inp import parse_inp
from schemas.clock import SECONDS, Clock
from schemas.public_holidays import holiday_calendar
from tests.hydraulics.demand.cases import NODE, SENSORS, TIMETABLE, VILLAGE, observed, rms, truth_of
from workers.live.forecast import outlook


def test_the_next_day_is_as_epanet_has_it():
    network, times = parse_inp(VILLAGE + TIMETABLE), np.arange(0, 5 * DAY, HOUR // 4)
    demands = network.demands_at(times) * (0.8 + 0.2 * np.sin(2 * np.pi * times / DAY))[:, None]
    case, known = observed(network, SENSORS, times, truth_of(times, demands), 1), 4 * 96
    monitor = Monitor(case.solver(), SENSORS)
    assert outlook(monitor, SECONDS) is None
    monitor.update(times[:1], case.readings[:1])
    assert np.isfinite(outlook(monitor, SECONDS).demands.upper).all()
    assert monitor.update(times[:known], case.readings[:known]) == []
    found, heights = outlook(monitor, SECONDS), case.truth.heads[known:] - network.nodes.elevations

    np.testing.assert_array_equal(found.times, times[known:])
    true = demands[known:, :6].sum(axis=1)
    assert np.abs(found.demands.expected.sum(axis=1) / true - 1).mean() < 0.06
    modelled = case.solver().simulate(times).heads[known:] - network.nodes.elevations
    lowest, by_model = heights[:, :7].min(axis=1), modelled[:, :7].min(axis=1)
    assert rms(found.lowest_pressures.expected - lowest) < 0.4 * rms(by_model - lowest)
    assert np.abs(found.levels.expected[:, 0] - heights[:, NODE["T"]]).max() < 0.1
    assert (found.levels.lower[-1] < found.levels.upper[-1]).all()


def days_off(zone, country=None):
    clock = Clock(datetime(2024, 1, 1, tzinfo=ZoneInfo(zone)))
    days = holiday_calendar(clock, 300 * DAY, country).holidays
    return {date.fromordinal(date(2024, 1, 1).toordinal() + day) for day in days.tolist()}


def test_holidays_are_those_of_the_country_or_else_of_the_zone():
    liberation, saint_andrew = date(2024, 4, 25), date(2024, 12, 2)
    assert liberation in days_off("Europe/Rome") == days_off("UTC", "it")
    assert saint_andrew in days_off("Europe/Rome", "GB-sct") - days_off("Europe/London")
    assert days_off("UTC") == days_off("Europe/Rome", "none") == set()
    assert holiday_calendar(Clock(datetime(2024, 1, 1)), 0, "EG").rest_day == 5


@pytest.mark.parametrize(("country", "cause"), [("XX", "no holidays"), ("GB-X", "choose from ENG")])
def test_an_unknown_country_is_refused(country, cause):
    with pytest.raises(InputError, match=cause):
        days_off("UTC", country)
