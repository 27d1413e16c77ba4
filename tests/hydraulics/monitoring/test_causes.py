"""What is no leak is named for what it is, in EPANET's town."""

from dataclasses import replace

import numpy as np
import pytest
from epanet import toolkit as en

from hydraulics.durations import DAY, HOUR
from hydraulics.leaks.epochs import extended
from hydraulics.monitoring.alarms import (
    Cause,
    Change,
    DistrictAlarm,
    EventAlarm,
    Health,
    LeakAlarm,
    SensorAlarm,
)
from hydraulics.monitoring.monitor import Monitor
from hydraulics.network.model import LinkKind
from hydraulics.sensors import SensorKind
from tests.hydraulics.monitoring.field import (
    SETTINGS,
    Hole,
    Operation,
    learnt_monitor,
    town,
    town_telemetry,
)
from tests.hydraulics.monitoring.test_leak_alarms import metres_from, raised

LOGGER = "P_Birch_Gardens"


def watched(field, readings=None):
    return learnt_monitor().update(field.times, field.readings if readings is None else readings)


def test_a_valve_that_is_reset_is_named_with_its_change():
    links = town()[0].network.links
    valve = links.ids[np.flatnonzero(links.kinds == LinkKind.PRV)[0]]
    field = town_telemetry(7, operations=(Operation(4.4, valve, en.SETTING, -2.0),))
    (event,) = watched(field)
    assert (event.cause, event.element) == (Cause.SETTING, valve)
    assert event.size == pytest.approx(-2.0, abs=0.2)
    assert abs(event.onset - 4.4 * DAY) <= HOUR


def test_a_main_that_is_shut_is_named():
    network, main = town()[0].network, "High_Street_12"
    (event,) = raised(watched(town_telemetry(6, operations=(Operation(4.4, main, en.STATUS, -1),))))
    assert event.cause == Cause.SHUT
    hole = Hole(network.nodes.ids[network.links.starts[network.links.index[main]]], 0, 0)
    assert metres_from(hole)[network.links.index[event.element]] < 300


def test_loggers_whose_zeros_creep_raise_nothing_and_their_rates_are_learnt():
    field, monitor, sensors = town_telemetry(32), learnt_monitor(), town()[1]
    loggers = sensors.kinds == SensorKind.PRESSURE
    rates = loggers * np.random.default_rng(0).normal(0, 0.001, len(sensors)) / DAY
    assert not monitor.update(field.times, field.readings + np.outer(field.times, rates))
    found = monitor.state()["inquiry.belief.calibration.creep"]
    assert np.corrcoef(found, rates[monitor._unknowns.model.columns])[0, 1] > 0.7


def test_a_meter_that_is_dead_from_the_start_does_not_make_its_pipe_seem_shut():
    solver, sensors = town()
    field, main = town_telemetry(6), solver.network.links.index["High_Street_12"]
    more = {"ids": (*sensors.ids, "dead"), "kinds": SensorKind.FLOW, "elements": main}
    listed = {
        name: np.append(old, more.get(name, old[-1])).astype(old.dtype)
        for name, old in vars(sensors).items()
        if isinstance(old, np.ndarray)
    }
    monitor = Monitor(solver, replace(sensors, ids=more["ids"], **listed), SETTINGS)
    events = monitor.update(field.times, np.pad(field.readings, ((0, 0), (0, 1))))
    assert not [event for event in events if isinstance(event, EventAlarm | LeakAlarm)]


def test_a_hydrant_that_is_flushed_is_no_leak():
    flush = Hole("J150", 8.0, start=4 + 10 / 24, end=4 + 11.5 / 24)
    events = watched(town_telemetry(6, flush))
    assert {(type(event), event.cause) for event in events} == {(EventAlarm, Cause.HYDRANT)}
    assert metres_from(flush)[town()[0].network.links.index[events[0].element]] < 300


def test_a_hot_spell_is_put_down_to_the_customers():
    events = watched(town_telemetry(16, hot=(5, 6, 7, 8, 9)))
    assert {(type(event), event.cause) for event in events} == {(EventAlarm, Cause.DEMAND)}
    assert events[0].size > 0
    assert events[-1].change == Change.CLOSED


def test_one_quiet_hour_does_not_make_the_next_days_demand_an_event():
    monitor, field = learnt_monitor(), town_telemetry(10)
    state = monitor._loop.state
    hour = extended(monitor._unknowns.model, state.schedule.hypothesis, state.schedule.waiting[:1])
    hour.levels[-1] = -0.3
    state.schedule = replace(state.schedule, hypothesis=hour, waiting=None)
    assert monitor.update(field.times, field.readings) == []


def test_the_first_epoch_after_a_gap_is_a_whole_day():
    monitor, field = learnt_monitor(), town_telemetry(10)
    kept = (field.times < 5 * DAY) | (field.times > 8.5 * DAY)
    monitor.update(field.times[kept], field.readings[kept])
    start, end = monitor._loop.state.schedule.hypothesis.spans[-1]
    assert (start, end - start) == pytest.approx((8.5 * DAY, DAY), abs=HOUR)


def test_a_leak_is_placed_in_a_hot_spell():
    hole = Hole("J150", 3.0, start=6.5)
    events = raised(watched(town_telemetry(10, hole, hot=(5, 6, 7, 8, 9))))
    (alarm,) = (event for event in events if isinstance(event, LeakAlarm))
    assert alarm.time > hole.start * DAY
    assert metres_from(hole)[alarm.pipes[0]] < 300


def test_a_logger_that_comes_back_with_a_new_datum_is_no_leak_and_no_fault():
    field = town_telemetry(10)
    readings, column = field.readings.copy(), town()[1].index[LOGGER]
    readings[field.times >= 4.2 * DAY, column] -= 1.0
    readings[(field.times >= 4.2 * DAY) & (field.times < 5.5 * DAY), column] = np.nan
    silence, datum = raised(watched(field, readings))
    assert silence.fault == Health.SILENT
    assert (datum.cause, datum.element) == (Cause.LOGGER, LOGGER)
    assert datum.size == pytest.approx(-1.0, abs=0.3)

    # It is no surprise either, so the review comes in its own time.
    monitor, early = learnt_monitor(), field.times < 6 * DAY
    before = monitor._loop.state.schedule.due
    monitor.update(field.times[early], readings[early])
    assert monitor._loop.state.schedule.due == before


def test_a_logger_that_fails_again_before_it_has_a_past_is_not_said_to_have_a_new_datum():
    field = town_telemetry(10)
    readings, column = field.readings.copy(), town()[1].index[LOGGER]
    readings[field.times >= 6 * DAY, column] -= 1.0
    for start, end in ((4.2, 5.5), (5.8, 7)):
        readings[(field.times >= start * DAY) & (field.times < end * DAY), column] = np.nan
    assert {type(event) for event in watched(field, readings)} == {SensorAlarm}


def test_loggers_that_round_to_a_tenth_of_a_metre_are_sound():
    field, (solver, sensors) = town_telemetry(10), town()
    pressures = np.char.startswith(sensors.ids, "P_")
    readings = np.where(pressures, field.readings.round(1), field.readings)
    assert Monitor(solver, sensors, SETTINGS).update(field.times, readings) == []


def test_blindness_is_an_alarm_at_once_and_ends_with_the_silence():
    field = town_telemetry(7)
    silent = (field.times >= 4.5 * DAY) & (field.times < 5.5 * DAY)
    events = watched(field, np.where(silent[:, None], np.nan, field.readings))
    began, ended = (event for event in events if not isinstance(event, SensorAlarm))
    assert (began.cause, ended.change, ended.number) == (Cause.BLIND, Change.CLOSED, began.number)
    assert "silent" in began.detail
    assert began.time <= 4.5 * DAY + SETTINGS.silence + HOUR
    assert 0 <= ended.time - 5.5 * DAY <= HOUR


def test_a_districts_loss_and_the_leak_that_places_it_are_one_story():
    monitor, field = learnt_monitor(), town_telemetry(7, Hole("J150", 3.0, start=4.3))
    monitor.update(field.times, field.readings)
    (leak,) = (alarm for alarm in monitor.alarms if isinstance(alarm, LeakAlarm))
    (loss,) = (alarm for alarm in monitor.alarms if isinstance(alarm, DistrictAlarm))
    assert loss.leak == leak.number
    assert loss.flow == pytest.approx(leak.flow, rel=1 / 3)


def test_a_calibration_that_has_run_away_is_dropped_and_leaks_are_found_again():
    hole = Hole("J150", 3.0, start=11.3)
    monitor, field = learnt_monitor(), town_telemetry(13, hole)
    state = monitor._loop.state
    hypothesis = state.schedule.hypothesis
    wild = {name: hypothesis.calibration[name] + 3.7 for name in ("groups", "demands", "friction")}
    hypothesis = replace(hypothesis, calibration=hypothesis.calibration | wild)
    state.schedule = replace(state.schedule, hypothesis=hypothesis)
    events = raised(monitor.update(field.times, field.readings))
    assert events[0].cause == Cause.BLIND
    (alarm,) = (event for event in events if isinstance(event, LeakAlarm))
    assert metres_from(hole)[alarm.pipes[0]] < 300


def test_an_open_alarm_goes_on_when_a_sensor_is_taken_off_the_list():
    hole, (solver, sensors) = Hole("J150", 3.0, start=4.3, end=6.1), town()
    monitor, field = learnt_monitor(), town_telemetry(7, hole)
    early = field.times < 5.5 * DAY
    (alarm,) = raised(monitor.update(field.times[early], field.readings[early]))
    kept = np.flatnonzero(np.array(sensors.ids) != LOGGER)[::-1]
    columns = {name: value for name, value in vars(sensors).items() if np.ndim(value) == 1}
    fewer = {name: np.asarray(value)[kept] for name, value in columns.items()}
    fewer = replace(sensors, **fewer | {"ids": tuple(fewer["ids"].tolist())})
    events = monitor.carried_over(solver, fewer).update(field.times, field.readings[:, kept])
    assert raised(events) == []
    closed = [event for event in events if isinstance(event, LeakAlarm)][-1]
    assert (closed.number, closed.change, closed.withdrawn) == (alarm.number, Change.CLOSED, False)
