"""What operators tell the monitor, and the alarms that it keeps quiet about as a result.

No act changes what is believed of the network. A leak that is closed as a known use stays in the
model, and one that is said to be repaired stays there until the readings agree.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from math import inf

from hydraulics.districts.layout import Districts, is_named_in
from hydraulics.durations import DAY, HOUR
from hydraulics.errors import InputError
from hydraulics.monitoring.alarms import (
    Alarm,
    Cause,
    Change,
    DistrictAlarm,
    EventAlarm,
    LeakAlarm,
    SensorAlarm,
)
from hydraulics.monitoring.cases import RENEWAL

PROOF = 3 * DAY
"""[s] in which the readings must bear a repair out: as long as a small loss takes to be noticed."""
SETTLING = 12 * HOUR
"""[s] after planned work in which its traces may still be closing."""


class Disposition(StrEnum):
    """Why an operator closes an alarm."""

    REPAIRED = "repaired"
    KNOWN_USE = "known-use"
    FALSE = "false"


@dataclass(frozen=True)
class Resolution:
    """An operator closes the alarm of this number."""

    alarm: int
    disposition: Disposition


@dataclass(frozen=True)
class PlannedWork:
    """Crews will be at work, so new leak, district and event alarms wait until it is over."""

    start: int
    end: int
    district: str = ""
    """Its name; empty for the whole network."""

    def __post_init__(self) -> None:
        if self.end <= self.start:
            raise InputError("planned work must end after it starts")


@dataclass(frozen=True)
class Suppression:
    """An alarm that the monitor holds open, and operators do not."""

    alarm: int
    until: int | None
    """When it is raised if it is still open; None for never."""
    flow: float = 0.0
    """[m3/s] that it lost when an operator closed it. Half as much again is news."""
    repaired: bool = False


@dataclass(eq=False)
class Acts:
    works: tuple[PlannedWork, ...] = ()
    suppressed: tuple[Suppression, ...] = ()

    @property
    def due(self) -> float:
        """When the next suppression ends."""
        return min((s.until for s in self.suppressed if s.until is not None), default=inf)

    def told(self, alarms: Sequence[Alarm]) -> tuple[Alarm, ...]:
        quiet = {each.alarm for each in self.suppressed}
        return tuple(alarm for alarm in alarms if alarm.number not in quiet)

    def plan(self, work: PlannedWork) -> None:
        self.works += (work,) * (work not in self.works)

    def end(
        self, work: PlannedWork, alarms: Sequence[Alarm], districts: Districts, time: int
    ) -> None:
        """Ends work early. Those of the open `alarms` that waited for it wait so much less."""
        if work not in self.works or work.end <= time:
            return
        done = (replace(work, end=time),) if time > work.start else ()
        self.works = (*(other for other in self.works if other != work), *done)
        raised = {a.number: replace(a, change=Change.RAISED, time=a.onset) for a in alarms}

        def shortened(held: Suppression) -> Suppression:
            if held.repaired or held.until != work.end + SETTLING or held.alarm not in raised:
                return held
            ends = [w.end for w in self.works if _explains(w, raised[held.alarm], districts)]
            return replace(held, until=max([time, *ends]) + SETTLING)

        self.suppressed = tuple(map(shortened, self.suppressed))

    def resolve(self, act: Resolution, alarms: Sequence[Alarm], time: int) -> list[Alarm]:
        """Closes one of the open `alarms`. A district's loss and its leak close together."""
        alarms, repaired = self.told(alarms), act.disposition == Disposition.REPAIRED
        pairs = [{a.number, a.leak} for a in alarms if isinstance(a, DistrictAlarm)]
        story = next((pair for pair in pairs if act.alarm in pair), {act.alarm})
        closed = [alarm for alarm in alarms if alarm.number in story]
        until = time + PROOF if repaired else None
        self.suppressed += tuple(Suppression(a.number, until, _flow(a), repaired) for a in closed)
        return [replace(alarm, change=Change.CLOSED, time=time) for alarm in closed]

    def passed(self, events: list[Alarm], districts: Districts) -> list[Alarm]:
        """The events that are to be told. One that confirms a repair has no number yet."""
        quiet = {each.alarm: each for each in self.suppressed}
        told: list[Alarm] = []
        for event in events:
            raised = event.change == Change.RAISED
            if raised and isinstance(event, DistrictAlarm) and event.leak in quiet:
                quiet[event.number] = replace(quiet[event.leak], alarm=event.number)
            elif (held := quiet.get(event.number)) is None:
                ends = [work.end for work in self.works if _explains(work, event, districts)]
                if ends:
                    quiet[event.number] = Suppression(event.number, max(ends) + SETTLING)
                else:
                    told.append(event)
            elif event.change == Change.CLOSED:
                del quiet[event.number]
                withdrawn = isinstance(event, LeakAlarm) and event.withdrawn
                if held.repaired and not withdrawn:
                    told.append(_confirmation(event, held.flow, districts))
            elif 0 < (1 + RENEWAL) * held.flow < _flow(event):
                del quiet[event.number]
                told.append(replace(event, change=Change.RAISED))
        self.suppressed = tuple(quiet.values())
        return told

    def overdue(self, alarms: Sequence[Alarm], time: int) -> list[Alarm]:
        """Raises those of the open `alarms` that should have been over by now."""
        due = {s.alarm for s in self.suppressed if s.until is not None and s.until <= time}
        self.suppressed = tuple(s for s in self.suppressed if s.alarm not in due)
        self.works = tuple(work for work in self.works if work.end + SETTLING > time)
        return [replace(a, change=Change.RAISED, time=time) for a in alarms if a.number in due]


def _confirmation(closed: Alarm, saved: float, districts: Districts) -> EventAlarm:
    match closed:
        case LeakAlarm():
            element = districts.network.links.ids[closed.pipes[0]]
        case DistrictAlarm():
            element = closed.district
        case SensorAlarm():
            element = districts.sensors.ids[closed.sensor]
        case _:
            element = closed.element if isinstance(closed, EventAlarm) else ""
    detail = f"the readings confirm the repair of alarm {closed.number}"
    time = closed.time
    return EventAlarm(0, Change.RAISED, time, time, Cause.REPAIRED, element, saved, detail)


def _flow(alarm: Alarm) -> float:
    return alarm.flow if isinstance(alarm, LeakAlarm | DistrictAlarm) else 0.0


def _explains(work: PlannedWork, event: Alarm, districts: Districts) -> bool:
    """Whether it raises an alarm for what may be this work. An older trouble is not."""
    during = work.start - HOUR <= event.onset <= work.end and event.time < work.end + SETTLING
    if event.change != Change.RAISED or not during:
        return False
    links = districts.network.links
    match event:
        case DistrictAlarm():
            return not work.district or is_named_in(work.district, event.district)
        case LeakAlarm():
            link = int(event.pipes[0])
        case EventAlarm(cause=Cause.SHUT | Cause.SETTING | Cause.HYDRANT):
            link = links.index[event.element]
        case EventAlarm(cause=Cause.HEAD | Cause.DEMAND):
            return not work.district
        case _:
            return False
    inside = districts.nodes[[links.starts[link], links.ends[link]]]
    return not work.district or work.district in (districts.names[d] for d in inside if d >= 0)
