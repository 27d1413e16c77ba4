"""One alarm for each leak, while reviews tell one story after another about a real burst."""

from dataclasses import replace

import numpy as np
import pytest

from hydraulics.durations import DAY, HOUR
from hydraulics.leaks.scan import GONE
from hydraulics.monitoring.alarms import Change
from hydraulics.monitoring.assessment import Assessment
from hydraulics.monitoring.register import AlarmRegister
from tests.hydraulics.monitoring.field import SETTINGS, Hole, learnt_monitor, town_telemetry
from tests.hydraulics.monitoring.test_leak_alarms import metres_from

HOLE = Hole("J150", 3.0, start=4.3)


class Story:
    """A register that has raised alarm 1 for `leak`, and is told a new story every six hours."""

    def __init__(self, channels, hypothesis):
        self.channels, self.hypothesis, self.register = channels, hypothesis, AlarmRegister()
        (self.leak,) = hypothesis.suspects
        self.now = int(hypothesis.spans[-1, 1])
        assert self.tell(self.leak) == [(1, Change.RAISED)]

    def tell(self, *suspects, after=6 * HOUR):
        self.now += after
        spans = self.hypothesis.spans.copy()
        spans[-1, 1] = self.now
        hypothesis = replace(self.hypothesis, suspects=suspects, spans=spans)
        self.events = self.register.note_leaks(
            Assessment(self.channels, SETTINGS, self.now, hypothesis)
        )
        return [(event.number, event.change) for event in self.events]

    def ended(self, absence):
        return replace(self.leak, sizes=np.append(self.leak.sizes[:-1], 0.0), absence=absence)

    def other(self, **changes):
        return replace(self.leak, number=self.leak.number + 1, **changes)


@pytest.fixture(scope="module")
def burst():
    monitor, field = learnt_monitor(), town_telemetry(6, HOLE)
    monitor.update(field.times, field.readings)
    return monitor._loop.unknowns, monitor._loop.state.schedule.hypothesis


@pytest.fixture
def story(burst):
    return Story(*burst)


def test_another_suspect_in_the_same_place_takes_the_alarm_over(story):
    assert story.tell(story.other()) == [(1, Change.REFINED)]


def test_an_alarm_withdrawn_by_mistake_is_raised_again_under_its_number(story):
    assert story.tell() == [(1, Change.CLOSED)]
    assert story.events[0].withdrawn
    assert story.tell(story.other()) == [(1, Change.RAISED)]
    assert [alarm.number for alarm in story.register.alarms] == [1]


def test_a_suspect_elsewhere_gets_an_alarm_of_its_own(story):
    far = np.flatnonzero(np.abs(metres_from(HOLE) - 900) < 100)[:1]
    elsewhere = story.other(place=int(far[0]), candidates=far, probabilities=np.ones(1))
    later = replace(elsewhere, onset=story.leak.onset + 12 * HOUR)
    assert story.tell(later) == [(1, Change.CLOSED), (2, Change.RAISED)]


def test_the_same_flow_since_the_same_hour_is_the_same_leak_wherever_it_is_put(story):
    far = np.flatnonzero(np.abs(metres_from(HOLE) - 900) < 100)[:1]
    elsewhere = story.other(place=int(far[0]), candidates=far, probabilities=np.ones(1))
    assert story.tell(elsewhere) == [(1, Change.REFINED)]


def test_a_leak_that_begins_after_a_repair_is_another(story):
    assert story.tell(story.ended(GONE)) == [(1, Change.CLOSED)]
    assert not story.events[0].withdrawn
    assert story.tell(story.other(onset=story.now + HOUR)) == [(2, Change.RAISED)]


def test_a_smaller_leak_that_a_repair_lays_bare_is_another(story):
    smaller = story.other(sizes=story.leak.sizes / 3, strength=20.0)
    assert story.tell(story.ended(GONE), smaller) == [(1, Change.CLOSED), (2, Change.RAISED)]


def test_an_alarm_stays_open_until_its_leak_is_surely_gone(story):
    assert story.tell(story.ended(GONE / 2)) == []
    assert story.tell(story.leak) == []
    assert story.tell(story.ended(GONE / 2), after=8 * DAY) == [(1, Change.CLOSED)]
    assert story.events[0].withdrawn


def test_a_faint_suspect_beside_a_new_leak_must_stand_out_further(story):
    faint = story.other(sizes=story.leak.sizes / 5, strength=10.0, noticed=story.leak.noticed + DAY)
    assert story.tell(story.leak, faint) == []
    assert story.tell(story.leak, replace(faint, strength=20.0)) == [(2, Change.RAISED)]


def test_a_leak_that_proves_to_be_elsewhere_keeps_its_number(story):
    far = np.array([np.argmax(np.nan_to_num(metres_from(HOLE), posinf=0.0))])
    moved = replace(story.leak, place=int(far[0]), candidates=far, probabilities=np.ones(1))
    assert story.tell(moved) == [(1, Change.REFINED)]
    assert story.events[0].pipes[0] == far[0]
