"""One faulty sensor raises a sensor alarm and no leak alarm, and is taken back when it recovers."""

import numpy as np
import pytest

from hydraulics.durations import DAY, HOUR
from hydraulics.inference.bad_data import SIGNIFICANCE, chi_squares, failing, outliers
from hydraulics.monitoring.alarms import Change, Health, LeakAlarm, SensorAlarm
from hydraulics.monitoring.monitor import Monitor
from hydraulics.network.town import town_path, town_sensors_path
from schemas.sensor_list import read_sensor_list
from tests.hydraulics.monitoring.field import (
    SETTINGS,
    Hole,
    learnt_monitor,
    telemetry,
    town,
    town_telemetry,
)
from tests.hydraulics.monitoring.test_leak_alarms import metres_from, raised

START, END = 4.2 * DAY, 7.3 * DAY
PRESSURE, INFLOW, PUMP, LEVEL = "P_Birch_Gardens", "inflow", "pump_flow", "tank_level"
FAULTS = {
    "silent": (Health.SILENT, lambda values, size: values * np.nan),
    "stuck": (Health.STUCK, lambda values, size: np.full_like(values, values[0])),
    "zero": (Health.STUCK, lambda values, size: np.zeros_like(values)),
    "error code": (Health.STUCK, lambda values, size: np.full_like(values, -9999.0)),
    "garbage": (Health.SPIKING, lambda values, size: 1e4 + np.arange(len(values))),
    "spikes": (
        Health.SPIKING,
        lambda values, size: values + 2 * size * (np.arange(len(values)) % 9 == 0),
    ),
    "jump": (Health.DRIFTING, lambda values, size: values + size),
    "creep": (Health.DRIFTING, lambda values, size: values - np.linspace(0, size, len(values))),
}
SIZES = {PRESSURE: 0.8, INFLOW: 0.004, PUMP: 0.004, LEVEL: 0.4}


def spoilt(field, sensor, fault):
    readings, column = field.readings.copy(), town()[1].index[sensor]
    rows = (field.times >= START) & (field.times < END)
    readings[rows, column] = FAULTS[fault][1](readings[rows, column], SIZES[sensor])
    return readings


@pytest.mark.parametrize("sensor", SIZES)
@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named_and_is_no_leak(sensor, fault):
    monitor, field = learnt_monitor(), town_telemetry(10)
    events = monitor.update(field.times, spoilt(field, sensor, fault))
    assert all(isinstance(event, SensorAlarm) for event in events)
    assert {town()[1].ids[event.sensor] for event in events} == {sensor}
    assert FAULTS[fault][0] in {event.fault for event in events}
    assert START < events[0].time < END
    assert events[-1].change == Change.CLOSED
    assert events[-1].time > END - 3 * HOUR
    assert not monitor.health.any()


def test_a_pumps_meter_that_reads_high_is_named_once_though_it_is_right_at_rest():
    monitor, field = learnt_monitor(), town_telemetry(10)
    readings, rows = field.readings.copy(), (field.times >= START) & (field.times < END)
    readings[rows, town()[1].index[PUMP]] *= 1.2
    named, closed = monitor.update(field.times, readings)
    assert (town()[1].ids[named.sensor], named.fault) == (PUMP, Health.DRIFTING)
    assert closed.change == Change.CLOSED
    assert closed.time > END


def test_a_pressure_that_now_and_then_passes_through_nothing_is_not_spiking():
    field = town_telemetry(7)
    readings, early = field.readings.copy(), field.times < 5 * DAY
    readings[np.flatnonzero(field.times >= START)[::9], town()[1].index[PRESSURE]] = 0.2
    assert learnt_monitor().update(field.times[early], readings[early]) == []


def test_the_dead_outlet_logger_of_a_pressure_valve_is_named(tmp_path):
    (path := tmp_path / "sensors.csv").write_text(
        town_sensors_path().read_text() + "outlet,setting,Riverside_PRV,m,0.1\n"
    )
    solver, field = town()[0], town_telemetry(5)
    sensors = read_sensor_list(path, solver.network).sensors
    noise = np.random.default_rng(0).normal(0, 0.03, len(field.times))
    outlet = solver.network.links.settings[sensors.elements[-1]] * (field.times < START) + noise
    readings = np.column_stack([field.readings, outlet])
    (alarm,) = Monitor(solver, sensors, SETTINGS).update(field.times, readings)
    assert sensors.ids[alarm.sensor] == "outlet"
    assert START < alarm.time <= START + 3 * HOUR


@pytest.fixture(scope="module")
def metered_factory(tmp_path_factory):
    """The town with a meter on its largest consumer, and telemetry with a burst next door."""
    path = tmp_path_factory.mktemp("town") / "sensors.csv"
    path.write_text(town_sensors_path().read_text() + "factory,demand,J274,L/s,2%\n")
    solver = town()[0]
    sensors = read_sensor_list(path, solver.network).sensors
    hole = Hole("J274", 1.0, start=10.3)
    field = telemetry(town_path(), solver.network, sensors, 13, [hole])
    monitor = Monitor(solver, sensors, SETTINGS)
    monitor.update(field.times[field.times < START], field.readings[field.times < START])
    return Monitor(solver, sensors, SETTINGS, monitor.state()), field, hole


@pytest.mark.parametrize("gain", [0.0, 0.3, 2.0])
def test_a_demand_meter_that_is_off_is_named_and_a_leak_beside_it_is_still_a_leak(
    metered_factory, gain
):
    learnt, field, hole = metered_factory
    readings = field.readings.copy()
    readings[(field.times >= START) & (field.times < END), -1] *= gain
    monitor = Monitor(learnt.solver, learnt.sensors, SETTINGS, learnt.state())
    fault, leak = raised(monitor.update(field.times, readings))
    assert (learnt.sensors.ids[fault.sensor], fault.fault) == ("factory", Health.DRIFTING)
    assert START < fault.time < END
    assert leak.time > hole.start * DAY
    assert metres_from(hole)[leak.pipes[0]] < 300
    assert not monitor.health.any()


def test_a_leak_is_found_while_a_sensor_is_off():
    hole = Hole("J150", 3.0, start=5.6)
    monitor, field = learnt_monitor(), town_telemetry(7, hole)
    fault, leak = raised(monitor.update(field.times, spoilt(field, PRESSURE, "jump")))
    assert fault.fault == Health.DRIFTING
    assert isinstance(leak, LeakAlarm)
    assert metres_from(hole)[leak.pipes[0]] < 300


def test_coarse_slow_and_patchy_sensors_are_not_faulty():
    field, sensors = town_telemetry(12), town()[1]
    readings = field.readings.copy()
    readings[:, :10] = np.round(readings[:, :10], 1)
    readings[field.times % (3 * HOUR) != 0, 10] = np.nan
    readings[field.times % HOUR != 0, sensors.index[LEVEL]] = np.nan
    readings[:, 11:20][np.random.default_rng(0).random((len(readings), 9)) < 0.1] = np.nan
    gap = (field.times > 6 * DAY) & (field.times < 8 * DAY)
    events = Monitor(*town(), SETTINGS).update(field.times[~gap], readings[~gap])
    # Until it has reported twice, the three-hourly sensor cannot be told from a silent one.
    assert [event for event in events if event.time > 6 * HOUR] == []


def test_good_frames_fail_the_chi_square_test_as_often_as_it_says():
    random = np.random.default_rng(0)
    mixing = random.normal(size=(6, 6))
    residuals = random.normal(size=(40_000, 6)) @ mixing
    residuals[::2, 3] = np.nan
    squares, normalised = chi_squares(residuals, mixing.T @ mixing)
    assert failing(squares, residuals).mean() == pytest.approx(SIGNIFICANCE, rel=0.5)
    assert np.nanstd(normalised, axis=0) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("seed", range(3))
def test_a_frame_with_gaps_is_tested_as_if_those_sensors_were_not_there(seed):
    random = np.random.default_rng(seed)
    mixing = random.normal(size=(9, 7)) * 10 ** random.uniform(-4, 1, 7)
    covariance, residuals = mixing.T @ mixing, random.normal(size=(30, 9)) @ mixing
    residuals[random.random((30, 7)) < np.linspace(0, 1, 30)[:, None]] = np.nan
    for row, square, normalised in zip(residuals, *chi_squares(residuals, covariance), strict=True):
        read = ~np.isnan(row)
        inverse = np.linalg.inv(covariance[np.ix_(read, read)])
        assert square == pytest.approx(row[read] @ inverse @ row[read])
        assert normalised[read] == pytest.approx(inverse @ row[read] / inverse.diagonal() ** 0.5)
        assert np.isnan(normalised[~read]).all()


def test_the_reading_that_disagrees_with_the_rest_is_blamed_and_not_the_largest():
    together = np.ones((8, 8)) + 1e-4 * np.eye(8)
    odd_one_out = [1.0, 1.0, 0.0, 1.0, 1.0, 1.0, 1.0, np.nan]
    blamed, _ = outliers(np.array([odd_one_out, np.linspace(-1, 1, 8)]), together)
    assert np.argwhere(blamed).tolist() == [[0, 2]]
