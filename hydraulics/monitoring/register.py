"""The alarms that are open, and the events that bring them into line with what is believed."""

from dataclasses import dataclass, field, replace
from typing import TypeVar

from hydraulics.arrays import Bools, Codes, Floats, Ints
from hydraulics.districts.layout import Districts
from hydraulics.districts.losses import Loss
from hydraulics.durations import DAY, HOUR
from hydraulics.monitoring.acts import Acts
from hydraulics.monitoring.alarms import (
    Alarm,
    Cause,
    Change,
    DistrictAlarm,
    EventAlarm,
    Health,
    PressureAlarm,
    SensorAlarm,
)
from hydraulics.monitoring.assessment import CUSTOMERS, Assessment
from hydraulics.monitoring.association import AlarmAssociation
from hydraulics.monitoring.cases import LeakCase

CALM = 3 * HOUR
"""[s] back within the band, for a pressure alarm to close: longer than a morning's peak."""
RELAPSE = 7 * DAY
"""[s] within which a trouble that comes back is the same one, and takes up its old number."""
SAME_LOSS = 60 * DAY
"""[s] between the onsets of a district's loss and of the leak that places it, which may be slow."""

Event = TypeVar("Event", bound=Alarm)


@dataclass(frozen=True, eq=False)
class Breach:
    alarm: PressureAlarm
    seen: int
    """When the limits were last outside the band."""


@dataclass(frozen=True, eq=False)
class NamedCause:
    alarm: EventAlarm
    suspect: int
    """Below 0 where there is none."""


@dataclass(frozen=True, eq=False)
class DistrictCase:
    alarm: DistrictAlarm
    loss: int
    area: Bools


@dataclass(eq=False)
class AlarmRegister:
    cases: tuple[LeakCase, ...] = ()
    faults: tuple[SensorAlarm, ...] = ()
    breaches: tuple[Breach, ...] = ()
    count: int = 0
    """Of the alarms ever raised, which are numbered from 1."""
    closed: tuple[LeakCase, ...] = ()
    """Of late, in case their leaks turn out to be running still."""
    recovered: tuple[SensorAlarm, ...] = ()
    """The sensors' alarms that have lately closed."""
    causes: tuple[NamedCause, ...] = ()
    losses: tuple[DistrictCase, ...] = ()
    blindness: EventAlarm | None = None
    """The latest event of the last such alarm, open or closed."""
    acts: Acts = field(default_factory=Acts)

    @property
    def alarms(self) -> tuple[Alarm, ...]:
        held: tuple[LeakCase | Breach | NamedCause | DistrictCase, ...]
        held = (*self.cases, *self.breaches, *self.causes, *self.losses)
        alarms = [*(one.alarm for one in held), *self.faults]
        alarms += [self.blindness] if self.blindness and self.is_blind else []
        return tuple(sorted(alarms, key=lambda alarm: alarm.number))

    @property
    def is_blind(self) -> bool:
        return self.blindness is not None and self.blindness.change != Change.CLOSED

    @property
    def suspects(self) -> set[int]:
        """Those that have an alarm."""
        return {case.suspect for case in self.cases} | {cause.suspect for cause in self.causes}

    def _raised(self, alarm: Event) -> Event:
        self.count += 1
        return replace(alarm, number=self.count, change=Change.RAISED)

    def told(self, events: list[Alarm], districts: Districts) -> list[Alarm]:
        """Those that operators are to hear of, and word of each repair that the others prove."""
        told: list[Alarm] = []
        for event in self.acts.passed(events, districts):
            told.append(event if event.number else self._raised(event))
            told += [] if event.number else [replace(told[-1], change=Change.CLOSED)]
        return told

    def note_health(self, time: int, health: Codes, onsets: dict[int, int]) -> list[Alarm]:
        """`onsets` are those of the sensors that are not good."""
        events: list[Alarm] = []
        faults = {}
        for alarm in self.faults:
            fault = Health(health[alarm.sensor])
            if fault == Health.GOOD:
                events.append(replace(alarm, change=Change.CLOSED, time=time))
                continue
            if fault != alarm.fault:
                alarm = replace(alarm, change=Change.REFINED, time=time, fault=fault)
                events.append(alarm)
            faults[alarm.sensor] = alarm
        lately = {a.sensor: a for a in self.recovered if time - a.time < RELAPSE}
        lately |= {
            a.sensor: a for a in events if isinstance(a, SensorAlarm) and a.change == Change.CLOSED
        }
        for sensor in sorted(onsets.keys() - faults.keys()):
            alarm = SensorAlarm(
                0, Change.RAISED, time, onsets[sensor], sensor, Health(health[sensor])
            )
            earlier = lately.pop(sensor, None)
            faults[sensor] = (
                replace(alarm, number=earlier.number) if earlier else self._raised(alarm)
            )
            events.append(faults[sensor])
        self.faults, self.recovered = tuple(faults.values()), tuple(lately.values())
        return events

    def note_pressures(self, time: int, low: bool, nodes: Ints, limits: Floats) -> list[Alarm]:
        """`nodes` are those whose limits are beyond one side of the band, worst first."""
        others = tuple(breach for breach in self.breaches if breach.alarm.low != low)
        breach = next((breach for breach in self.breaches if breach.alarm.low == low), None)
        if not len(nodes):
            if breach is None or time - breach.seen < CALM:
                return []
            self.breaches = others
            return [replace(breach.alarm, change=Change.CLOSED, time=time)]
        if breach is None:
            alarm = self._raised(PressureAlarm(0, Change.RAISED, time, time, low, nodes, limits))
        elif len(nodes) >= 2 * len(breach.alarm.nodes) or nodes[0] not in breach.alarm.nodes:
            alarm = replace(
                breach.alarm, change=Change.REFINED, time=time, nodes=nodes, limits=limits
            )
        else:
            alarm = breach.alarm
        self.breaches = (*others, Breach(alarm, time))
        return [alarm] if alarm.time == time else []

    def note_leaks(self, assessment: Assessment) -> list[Alarm]:
        work = AlarmAssociation(assessment, self._raised, self.cases, list(self.closed))
        work.settle()
        self.cases, self.closed = tuple(work.cases), tuple(work.closed)
        return sorted(work.events, key=lambda event: event.change != Change.CLOSED)

    def note_causes(self, assessment: Assessment) -> list[Alarm]:
        named = {cause.suspect: cause.alarm for cause in self.causes}
        found, events, kept = assessment.causes(set(named)), list[Alarm](), []
        for suspect, told in named.items():
            if suspect not in found or found[suspect].cause != told.cause:
                events.append(replace(told, change=Change.CLOSED, time=assessment.time))
                continue
            alarm = replace(found.pop(suspect), number=told.number, change=Change.REFINED)
            events += [alarm] * (alarm.element != told.element)
            kept.append(NamedCause(alarm if alarm.element != told.element else told, suspect))
        leaks = {case.suspect for case in (*self.cases, *self.closed)}
        for suspect, alarm in found.items():
            if alarm.cause != Cause.HYDRANT or suspect not in leaks:
                kept.append(NamedCause(self._raised(alarm), suspect))
                events.append(kept[-1].alarm)
        self.causes = tuple(kept)
        return events

    def note_new_datum(self, time: int, sensor: int, name: str, size: float) -> Alarm:
        """It stays open until the next review, which fits the datum."""
        alarm = self._raised(EventAlarm(0, Change.RAISED, time, time, Cause.LOGGER, name, size))
        self.causes += (NamedCause(alarm, CUSTOMERS - 1 - sensor),)
        return alarm

    def note_losses(self, time: int, districts: Districts, losses: list[Loss]) -> list[Alarm]:
        """With the news of some losses, and with each tied to the leak alarm that places it."""
        cases, changed = {case.loss: case for case in self.losses}, set()
        for loss in losses:
            change = Change.CLOSED if loss.ended else Change.REFINED
            alarm = DistrictAlarm(0, change, time, loss.onset, districts.name(loss.area), loss.flow)
            if told := cases.get(loss.number):
                alarm = replace(alarm, number=told.alarm.number, leak=told.alarm.leak)
            cases[loss.number] = DistrictCase(
                alarm if told else self._raised(alarm), loss.number, loss.area
            )
            changed.add(loss.number)
        for number, case in cases.items():
            taken = {other.alarm.leak for other in cases.values()}
            leaks = [c.alarm for c in self.cases if c.alarm.number not in taken]
            inside = districts.nodes[districts.network.links.starts[[a.pipes[0] for a in leaks]]]
            leaks = [
                a
                for a, district in zip(leaks, inside, strict=True)
                if district >= 0 and case.area[district]
            ]
            leaks = [a for a in leaks if abs(a.onset - case.alarm.onset) < SAME_LOSS]
            if case.alarm.leak is None and leaks:
                leak = min(leaks, key=lambda alarm: abs(alarm.flow - case.alarm.flow))
                change = case.alarm.change if number in changed else Change.REFINED
                alarm = replace(case.alarm, change=change, time=time, leak=leak.number)
                cases[number], changed = replace(case, alarm=alarm), changed | {number}
        self.losses = tuple(case for case in cases.values() if case.alarm.change != Change.CLOSED)
        return [cases[number].alarm for number in sorted(changed)]

    def note_blindness(self, time: int, onset: int, why: str) -> list[Alarm]:
        """`why` is empty while it can see. Spells that follow each other share one alarm."""
        told = self.blindness
        if bool(why) == self.is_blind:
            return []
        if not why and told:
            self.blindness = replace(told, change=Change.CLOSED, time=time)
        elif told and time - told.time < RELAPSE:
            self.blindness = replace(told, change=Change.RAISED, time=time, onset=onset, detail=why)
        else:
            self.blindness = self._raised(
                EventAlarm(0, Change.RAISED, time, onset, Cause.BLIND, detail=why)
            )
        return [self.blindness]
