"""Losses of known size and time are put into readings, among things that are no loss."""

import numpy as np
import pytest

from hydraulics.districts.comparison import Excess
from hydraulics.districts.detector import DistrictState, watch_districts
from hydraulics.districts.layout import Districts
from hydraulics.districts.losses import Losses
from hydraulics.durations import DAY, HOUR
from hydraulics.monitoring.stored import SCHEMA
from tests.hydraulics.districts.valley import (
    INLET,
    LEVEL,
    MEANS,
    MIDDLE,
    MODEL,
    SENSORS,
    WORKS,
    Weeks,
    read,
    valley,
    watched,
    with_clock_change,
)
from tests.hydraulics.monitoring.field import Hole, town, town_telemetry


def findings(weeks, readings=None):
    return watched(weeks.times, weeks.readings() if readings is None else readings)[1]


def raised(found):
    return [(valley().name(loss.area), round(loss.onset / DAY)) for loss in found if loss.new]


@pytest.mark.parametrize("district", range(3))
def test_a_loss_is_raised_once_sized_and_closed(district):
    litres = 150 * MEANS[district]
    first, *_, last = found = findings(Weeks(24, district).leak(district, litres, 10.4, 18.6))
    assert {loss.number for loss in found} == {1}
    assert first.new and first.area.tolist() == (np.arange(3) == district).tolist()
    assert 10.4 * DAY < first.time < 13 * DAY
    assert first.onset == pytest.approx(10.4 * DAY, abs=8 * HOUR)
    assert first.flow == pytest.approx(litres / 1000, abs=2 * first.deviation)
    assert last.ended and 18.6 * DAY < last.time < 21 * DAY


def test_a_hole_in_epanets_town_is_found_from_its_meters():
    solver, sensors = town()
    districts = Districts.of(solver.network, sensors)
    node = int(np.argmax(districts.nodes == np.bincount(districts.nodes + 1).argmax() - 1))
    run = town_telemetry(8, Hole(solver.network.nodes.ids[node], 5, 5.5))
    blank = DistrictState.blank(districts)
    found = watch_districts(districts, blank, run.times, run.readings, learning=3 * DAY)[1]
    assert [loss.area[districts.nodes[node]] for loss in found if loss.new] == [True]
    assert found[-1].flow == pytest.approx(run.lost[-1, 0], rel=0.25)


@pytest.mark.parametrize("every", [1, 4, 12])
def test_one_inlet_meter_is_enough_however_often_it_is_read(every):
    model = MODEL.replace("T 30 5 0 10 20 0\n", "").replace("c C1 T 100 150 120\n", "")
    districts = read(model, "\n".join(SENSORS.splitlines()[:2]))
    weeks = Weeks(16).leak(1, 5, 11)
    found = watched(weeks.times[::every], weeks.readings()[::every, :1], districts)[1]
    assert [districts.name(loss.area) for loss in found if loss.new] == ["inlet"]
    assert found[-1].flow == pytest.approx(0.005, rel=0.25)


def test_a_second_loss_is_told_from_the_first_and_the_right_one_ends():
    found = findings(Weeks(32).leak(0, 6, 9, 24).leak(0, 2.5, 16))
    assert raised(found) == [("inlet", 9), ("inlet", 16)]
    assert [loss.number for loss in found if loss.ended] == [1]


def test_a_partial_repair_leaves_the_loss_open():
    found = findings(Weeks(20).leak(0, 16, 9, 14).leak(0, 6, 9))
    assert raised(found) == [("inlet", 9)] and not found[-1].ended
    assert found[-1].flow == pytest.approx(0.006, rel=0.2)


def test_a_loss_that_grows_for_weeks_is_one_loss():
    weeks = Weeks(70)
    weeks.demands[:, 0] += 0.008 * np.clip((weeks.day - 14) / 40, 0, 1)
    found = findings(weeks)
    assert len(raised(found)) == 1 and found[0].time < 35 * DAY
    assert found[-1].flow == pytest.approx(0.008, rel=0.35) and not found[-1].ended


def test_a_loss_that_fades_is_closed():
    weeks = Weeks(80)
    weeks.demands[:, 0] += 0.002 * np.interp(weeks.day, [10, 10.01, 20, 75], [0, 1, 1, 0])
    found = findings(weeks)
    assert len(raised(found)) == 1 and found[-1].ended and found[-1].time > 40 * DAY


def test_a_great_burst_is_raised_in_hours_however_uneven():
    weeks = Weeks(12).leak(0, 60, 10, 10.1).leak(0, 30, 10.1, 10.4)
    found = findings(weeks)
    assert raised(found) == [("inlet", 10)] and found[0].time <= 10 * DAY + 5 * HOUR
    assert found[-1].ended


def test_a_loss_found_in_a_union_keeps_its_number_when_the_meter_returns():
    weeks = Weeks(26).leak(1, 4, 13)
    readings = weeks.readings()
    readings[weeks.during(11, 20), MIDDLE] = np.nan
    found = findings(weeks, readings)
    assert raised(found) == [("inlet + middle", 13)]
    assert valley().name(found[-1].area) == "middle" and not found[-1].ended


def test_a_loss_goes_on_when_a_meter_falls_silent_and_ends_in_the_union():
    weeks = Weeks(26).leak(1, 4, 10, 20)
    readings = weeks.readings()
    readings[weeks.during(14), MIDDLE] = np.nan
    found = findings(weeks, readings)
    assert raised(found) == [("middle", 10)]
    assert found[-1].ended and 20 * DAY < found[-1].time < 22 * DAY


def test_after_a_gap_of_weeks_a_loss_is_still_found():
    weeks = Weeks(60).leak(0, 3, 56)
    weeks.demands *= 1 + 0.1 * weeks.during(30)[:, None]
    kept = ~weeks.during(12, 53)
    (loss,) = [x for x in watched(weeks.times[kept], weeks.readings()[kept])[1] if x.new]
    assert valley().name(loss.area) == "inlet" and 56 * DAY < loss.time < 58 * DAY


@pytest.mark.parametrize("seed", range(3))
def test_customers_raise_no_alarm(seed):
    weeks = Weeks(45, seed, holidays=(15, 30, 31))
    hour = weeks.times % DAY / HOUR
    evenings = np.exp(2 * (np.cos(2 * np.pi * (hour - 21) / 24) - 1))
    weeks.demands *= 1 + 0.15 * weeks.day[:, None] / 45
    weeks.demands += 0.4 * MEANS * (evenings * weeks.during(18, 27))[:, None]
    weeks.demands[:, 1] += 0.002 * ((hour > 6) & (hour < 17) & weeks.during(33))
    weeks.leak(2, 5, 12.42, 12.5)  # A hydrant.
    weeks.works += 0.004 * weeks.during(38)
    assert findings(weeks) == []


@pytest.mark.parametrize("told", [True, False])
def test_summer_time_is_no_loss_whether_or_not_the_clock_is_known(told):
    weeks = Weeks(24)
    kept = ~weeks.during(13, 13 + 1 / 24)
    districts = with_clock_change(valley(), 13 * DAY, HOUR) if told else valley()
    assert watched(weeks.times[: kept.sum()], weeks.readings()[kept], districts)[1] == []


@pytest.mark.parametrize(
    ("sensor", "gain", "offset"),
    [
        (MIDDLE, 1, 0.003),
        (MIDDLE, 1, -0.003),
        (MIDDLE, 0.7, 0),
        (MIDDLE, 1.3, 0),
        (MIDDLE, 0, 0),
        (MIDDLE, -1, 0),
        (INLET, 0, 0),
        (INLET, 0, 9.999),
        (LEVEL, 0, 3e38),
        (WORKS, 0, 0),
        (WORKS, 2, 0),
        (LEVEL, 1, 1),
        (LEVEL, 0, 5),
    ],
)
def test_a_meter_that_fails_and_is_mended_is_no_loss(sensor, gain, offset):
    weeks = Weeks(18)
    readings, faulty = weeks.readings(), weeks.during(10.3, 15.6)
    readings[faulty, sensor] = gain * readings[faulty, sensor] + offset
    assert raised(findings(weeks, readings)) == []


def test_nothing_is_judged_while_it_learns():
    weeks = Weeks(12).leak(0, 30, 4, 6)
    assert findings(weeks) == []


def test_the_noticeable_loss_is_about_where_losses_begin_to_be_noticed():
    noticed = {0.5: 0, 1.5: 0}
    for seed in range(3):
        weeks = Weeks(15, seed)
        smallest = watched(weeks.times, weeks.readings())[0].noticeable[0]
        for share in noticed:
            noticed[share] += bool(findings(Weeks(18, seed).leak(0, share * smallest * 1e3, 15)))
    assert noticed == {0.5: 0, 1.5: 3}


@pytest.mark.parametrize("seed", range(2))
def test_cuts_and_saving_change_no_bit(seed):
    rng, districts = np.random.default_rng(seed), with_clock_change(valley(), 12 * DAY, -HOUR)
    weeks = Weeks(16, seed).leak(0, 30, 9.2, 10).leak(1, 3, 11)
    readings = weeks.readings()
    readings[rng.random(readings.shape) < 0.05] = np.nan
    readings[weeks.during(13), seed] = np.nan
    times = weeks.times + rng.integers(0, 2 * seed * 60 + 1, len(readings))
    whole, expected = watched(times, readings, districts)

    state, found = DistrictState.blank(districts), []
    for piece in np.split(np.arange(len(times)), np.sort(rng.integers(0, len(times), 60))):
        state, more = watch_districts(districts, state, times[piece], readings[piece])
        state = SCHEMA.rebuilt(DistrictState, SCHEMA.flattened(state))
        found += more
    assert len(raised(expected)) == 2
    np.testing.assert_equal(SCHEMA.flattened((state, *found)), SCHEMA.flattened((whole, *expected)))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(8))
def test_any_readings_give_sane_findings(seed):
    rng, weeks = np.random.default_rng(seed), Weeks(10, seed).leak(seed % 3, 20, seed)
    readings = weeks.readings()
    for start in rng.uniform(-2, 10, 4):
        nonsense = rng.choice([np.nan, 0, 0, -0.2, 1e300, np.inf])
        readings[weeks.during(start, start + rng.exponential(3)), rng.integers(5)] = nonsense
    every, learning = rng.choice([1, 4, 24, 200]), rng.choice([0, 2 * DAY])
    times = weeks.times + 400 * DAY * weeks.during(rng.uniform(0, 20))
    blank = DistrictState.blank(valley())
    state, found = watch_districts(valley(), blank, times[::every], readings[::every], learning)
    assert all(0 < loss.flow < 1 and loss.onset <= loss.time for loss in found)
    assert (state.areas.sum(axis=0) <= 1).all() and not (state.noticeable <= 0).any()


def test_a_loss_that_one_review_finds_and_rules_out_is_never_told_of():
    found = Losses().begun(np.array([True]), 0, Excess(4e-4, 1e-4), np.nan)
    assert [loss.flow for loss in found.reported(3600, known=0)[1]] == [4e-4]
    losses, findings = found.grown(1, -4e-4, 1e-4).reported(3600, known=0)
    assert (losses.running, findings) == ((), [])
