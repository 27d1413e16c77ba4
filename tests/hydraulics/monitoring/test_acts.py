"""Operators close alarms and announce work, in EPANET's town."""

import pytest

from hydraulics import Disposition, InputError, Monitor, PlannedWork, Resolution
from hydraulics.durations import DAY, HOUR
from hydraulics.monitoring.alarms import Cause, Change, EventAlarm, LeakAlarm
from tests.hydraulics.monitoring.field import Hole, learnt_monitor, town, town_telemetry

LEAK = Hole("J150", 4.0, start=4.1)
MENDED = Hole("J150", 4.0, start=4.1, end=5.05)


def resumed(monitor):
    return Monitor(monitor.solver, monitor.sensors, monitor.settings, monitor.state())


def closed_on_day_five(disposition, *holes):
    """The alarm, and all that is told after it has been closed."""
    field, monitor = town_telemetry(9, *holes), learnt_monitor()
    early = field.times <= 5 * DAY
    monitor.update(field.times[early], field.readings[early])
    (alarm,) = (alarm for alarm in monitor.alarms if isinstance(alarm, LeakAlarm))
    story = {each.number for each in monitor.alarms}
    events = monitor.take(Resolution(alarm.number, disposition))
    assert {(event.number, event.change) for event in events} == {(n, "closed") for n in story}
    assert not monitor.alarms
    assert not monitor.take(Resolution(alarm.number, disposition))
    return alarm, resumed(monitor).update(field.times, field.readings)


def test_a_repair_is_confirmed_with_the_water_that_it_saves():
    alarm, events = closed_on_day_five(Disposition.REPAIRED, MENDED)
    assert {(type(event), event.cause) for event in events} == {(EventAlarm, Cause.REPAIRED)}
    assert events[0].detail.endswith(f"alarm {alarm.number}")
    assert events[0].size == alarm.flow
    assert events[-1].change == Change.CLOSED


def test_a_repair_that_stopped_nothing_reopens_the_alarm():
    alarm, events = closed_on_day_five(Disposition.REPAIRED, LEAK)
    again = next(event for event in events if isinstance(event, LeakAlarm))
    assert (again.number, again.change, again.time) == (alarm.number, Change.RAISED, 8 * DAY)


def test_a_known_use_is_not_told_of_again():
    assert not closed_on_day_five(Disposition.KNOWN_USE, LEAK)[1]


def test_a_known_use_that_doubles_is():
    alarm, events = closed_on_day_five(Disposition.KNOWN_USE, LEAK, Hole("J150", 5.0, start=5.6))
    assert events[0].change == Change.RAISED
    assert events[0].flow > 1.5 * alarm.flow


def test_planned_work_holds_back_only_what_ends_with_it():
    work = PlannedWork(4 * DAY, 5 * DAY + 2 * HOUR)
    told = {}
    for hole in (MENDED, LEAK):
        field, monitor = town_telemetry(9, hole), learnt_monitor()
        monitor.take(work)
        events = resumed(monitor).update(field.times, field.readings)
        told[hole] = [event for event in events if isinstance(event, LeakAlarm)]
    assert not told[MENDED]
    assert (told[LEAK][0].change, told[LEAK][0].time) == (Change.RAISED, work.end + 12 * HOUR)


def test_work_can_be_planned_before_the_first_reading():
    monitor = Monitor(*town())
    monitor.take(PlannedWork(0, DAY))
    assert resumed(monitor).state()["ledger.acts.works.0.end"] == DAY
    with pytest.raises(InputError, match="no district 'Nowhere'"):
        monitor.take(PlannedWork(0, DAY, "Nowhere"))
