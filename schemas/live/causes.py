"""Events that are no leak, in words: what has happened, to which element, and by how much."""

from dataclasses import dataclass
from typing import Literal, Self

from hydraulics.durations import DAY
from hydraulics.monitoring.alarms import Cause, Change, EventAlarm
from hydraulics.network.model import LinkKind, Network, NodeKind
from hydraulics.sensors import SensorKind, Sensors
from schemas.choices import UnitSystem
from schemas.clock import Clock
from schemas.parsing.sensor_rows import measure_of
from schemas.units import Measure, Unit, output_units

Place = Literal["link", "node", "sensor"]

NO_UNIT = Unit("", 1.0)
_QUANTITIES = {Measure.PRESSURE: "pressures", Measure.LENGTH: "heads", Measure.FLOW: "flows"}
_PLACES: dict[Cause, Place] = {
    Cause.SHUT: "link",
    Cause.SETTING: "link",
    Cause.HEAD: "node",
    Cause.HYDRANT: "node",
    Cause.LOGGER: "sensor",
    Cause.REPAIRED: "link",
}


@dataclass(frozen=True)
class Subject:
    """What an event is about."""

    place: Place | None
    """None if it names no element of the network or the sensor list."""
    words: str
    """Such as `pipe p264`."""
    quantity: str | None
    """Whose unit its size has: `flows`, `heads` or `pressures`. None for a plain number."""

    @classmethod
    def of(cls, alarm: EventAlarm, network: Network, sensors: Sensors) -> Self:
        name, cause = alarm.element, alarm.cause
        indices = {
            "link": network.links.index,
            "node": network.nodes.index,
            "sensor": sensors.index,
        }
        places: tuple[Place | None, ...] = (_PLACES.get(cause), "link", "node", "sensor")
        sought = places if cause in _PLACES else ()
        place = next((place for place in sought if place and name in indices[place]), None)
        index = indices[place][name] if place else -1
        noun, measure = "", {Cause.HEAD: Measure.LENGTH}.get(cause)
        if cause in (Cause.HYDRANT, Cause.DEMAND, Cause.REPAIRED):
            measure = Measure.FLOW
        if place == "link":
            kind = LinkKind(network.links.kinds[index])
            noun = "pipe" if kind <= LinkKind.PIPE else "pump" if kind == LinkKind.PUMP else "valve"
            if cause == Cause.SETTING and noun != "pipe" and kind != LinkKind.GPV:
                measure = measure_of(SensorKind.SETTING, index, network)
        elif place == "node":
            noun = NodeKind(network.nodes.kinds[index]).name.lower()
        elif place == "sensor":
            noun, read = "sensor", SensorKind(sensors.kinds[index])
            measure = measure or measure_of(read, sensors.elements[index], network)
        return cls(place, f"{noun} {name}".strip(), _QUANTITIES.get(measure) if measure else None)


def summary_of(alarm: EventAlarm, subject: Subject, network: Network, clock: Clock) -> str:
    """One sentence, in the model's units."""
    unit = output_units(network.options, UnitSystem.MODEL).get(subject.quantity or "", NO_UNIT)
    size, it, day = about(abs(alarm.size), unit), subject.words, _day(clock, alarm.onset)
    higher, more = ("lower", "less") if alarm.size < 0 else ("higher", "more")
    near, within = (f" near {it}", f" in {it}") if it else ("", "")
    why = f": {alarm.detail.rstrip('.')}" if alarm.detail else ""
    running, over = {
        Cause.SHUT: (f"{it} seems shut since {day}", f"{it} no longer seems shut"),
        Cause.SETTING: (
            f"the setting of {it} seems {size} {higher} since {day}",
            f"the setting of {it} is no longer in question",
        ),
        Cause.HEAD: (
            f"the head of {it} seems {size} {higher} since {day}",
            f"the head of {it} is no longer in question",
        ),
        Cause.HYDRANT: (
            f"{size} was drawn{near} on {day}, as from a hydrant",
            f"the draw of {size}{near} has stopped",
        ),
        Cause.DEMAND: (
            f"customers{within} seem to use {size} {more} than usual since {day}",
            f"customers' use{within} is no longer unusual",
        ),
        Cause.LOGGER: (
            f"{it} reads {size} {higher} since {day}, as if it was replaced or moved",
            f"the new level of {it} is no longer in question",
        ),
        Cause.BLIND: (f"leaks cannot be looked for since {day}{why}", "leaks are looked for again"),
        Cause.REPAIRED: (alarm.detail + (f", which saves {size}" if alarm.size else ""),) * 2,
    }[alarm.cause]
    sentence = over if alarm.change == Change.CLOSED else running
    # An ID that stands first keeps its case.
    named_first = subject.place is None and it and sentence.startswith(it)
    return f"{sentence if named_first else sentence[0].upper() + sentence[1:]}."


def about(value: float, unit: Unit) -> str:
    """To two figures."""
    return f"about {float(f'{value / unit.size:.2g}'):,g} {unit.name}".rstrip()


def _day(clock: Clock, seconds: int) -> str:
    if clock.zero is None:
        return f"day {seconds // DAY + 1}"
    moment = clock.moment(seconds)
    return f"{moment.day} {moment:%B}"
