"""An alarm's events as they are published: JSON, with IDs and dates, in SI units."""

import json
import math
import re
from collections.abc import Sequence
from typing import Any

from hydraulics.arrays import Floats
from hydraulics.monitoring.alarms import (
    Alarm,
    Cause,
    Change,
    DistrictAlarm,
    EventAlarm,
    Evidence,
    Health,
    LeakAlarm,
    PressureAlarm,
    SensorAlarm,
)
from schemas.choices import UnitSystem
from schemas.clock import Clock
from schemas.live.acts import Act
from schemas.live.causes import Subject, about, summary_of
from schemas.live.registration import Registration
from schemas.units import output_units

VERSION = 1
KINDS = ("leak", "sensor", "pressure", "district", "event")
NOUNS = {kind: f"{kind} alarm" for kind in KINDS} | {"event": "other event"}
NODES_NAMED = 50

AlarmEvent = dict[str, Any]
"""Its fields are listed in docs/alarms.md."""

_OUTCOMES = {"repaired": "repaired", "known-use": "a known use", "false": "a false alarm"}
_FAULTS = {
    Health.SILENT: "has fallen silent",
    Health.STUCK: "is stuck at one value",
    Health.SPIKING: "is spiking",
    Health.DRIFTING: "has drifted from what the others imply",
}


def alarm_event(alarm: Alarm, registration: Registration, clock: Clock) -> AlarmEvent:
    match alarm:
        case LeakAlarm():
            details = _leak(alarm, registration)
        case SensorAlarm():
            details = _sensor(alarm, registration)
        case PressureAlarm():
            details = _pressure(alarm, registration)
        case DistrictAlarm():
            details = _district(alarm, registration)
        case EventAlarm():
            details = _event(alarm, registration, clock)
    return {
        "version": VERSION,
        "id": f"{registration.watch}-{alarm.number}-{alarm.change}-{alarm.time}",
        "network": registration.name,
        "watch": registration.watch,
        "number": int(alarm.number),
        "change": alarm.change.value,
        "time": stamp(clock, alarm.time),
        "seconds": int(alarm.time),
        "onset": stamp(clock, alarm.onset),
        "onset_seconds": int(alarm.onset),
        **details,
    }


def closed_by(act: Act, event: AlarmEvent) -> AlarmEvent:
    """The `event` of an open alarm as an operator closes it. Its trouble may not be over."""
    summary = f"{act.by} has closed this as {_OUTCOMES[act.outcome]}: {event['summary']}"
    return event | {"summary": summary, "outcome": act.outcome, "by": act.by}


def first_raised(events: Sequence[AlarmEvent]) -> list[AlarmEvent]:
    """One event for each alarm. That of a leak is raised again if it was closed by mistake."""
    firsts: dict[int, AlarmEvent] = {}
    for event in events:
        if event["change"] == "raised":
            firsts.setdefault(event["number"], event)
    return list(firsts.values())


def without_evidence(event: AlarmEvent) -> AlarmEvent:
    return {name: value for name, value in event.items() if name != "evidence"}


def encode_alarm(event: AlarmEvent) -> bytes:
    return json.dumps(event, allow_nan=False).encode()


def stamp(clock: Clock, seconds: int) -> str | int:
    """A time for JSON: ISO 8601, or seconds on a clock without dates."""
    return clock.moment(seconds).isoformat() if clock.zero else int(seconds)


def _leak(alarm: LeakAlarm, registration: Registration) -> AlarmEvent:
    network = registration.network
    pipes = [network.links.ids[pipe] for pipe in alarm.pipes]
    unit = output_units(network.options, UnitSystem.MODEL)["flows"]
    leak = f"of {about(alarm.flow, unit)} near pipe {pipes[0]}"
    if alarm.change != Change.CLOSED:
        length = output_units(network.options, UnitSystem.MODEL)["heads"]
        reach = f"{registration.settings.reach / length.size:,.0f} {length.name}"
        summary = f"A leak {leak}, {min(alarm.confidence, 0.99):.0%} likely within {reach} of it."
    elif alarm.withdrawn:
        summary = f"Later readings do not bear out a leak {leak}."
    else:
        summary = f"The leak {leak} has stopped."
    return {
        "kind": "leak",
        "summary": summary,
        "pipes": pipes,
        "probabilities": _numbers(alarm.probabilities),
        "flow": float(alarm.flow),
        "confidence": float(alarm.confidence),
        "withdrawn": bool(alarm.withdrawn),
        "evidence": _evidence(alarm.evidence, registration),
    }


def _evidence(evidence: Evidence, registration: Registration) -> dict[str, Any]:
    return {
        "sensors": [registration.sensors.ids[sensor] for sensor in evidence.sensors],
        "observed": _numbers(evidence.observed),
        "expected": _numbers(evidence.expected),
        "deviations": _numbers(evidence.deviations),
        "seconds": evidence.times.tolist(),
        "flows": _numbers(evidence.flows),
    }


def _sensor(alarm: SensorAlarm, registration: Registration) -> AlarmEvent:
    sensor, closed = registration.sensors.ids[alarm.sensor], alarm.change == Change.CLOSED
    news = "has recovered" if closed else f"{_FAULTS[alarm.fault]}, and is left out"
    return {
        "kind": "sensor",
        "summary": f"Sensor {sensor} {news}.",
        "sensor": sensor,
        "fault": alarm.fault.name.lower(),
    }


def _pressure(alarm: PressureAlarm, registration: Registration) -> AlarmEvent:
    network, count = registration.network, len(alarm.nodes)
    nodes = [network.nodes.ids[node] for node in alarm.nodes[:NODES_NAMED]]
    unit = output_units(network.options, UnitSystem.MODEL)["pressures"]
    side = "below" if alarm.low else "above"
    where = f"at {nodes[0]}" if count == 1 else f"at {count:,} nodes, worst at {nodes[0]}"
    summary = (
        f"Pressures are no longer {side} the band."
        if alarm.change == Change.CLOSED
        else f"Pressure may be {side} the band {where}: "
        f"as {'low' if alarm.low else 'high'} as {alarm.limits[0] / unit.size:.1f} {unit.name}."
    )
    return {
        "kind": "pressure",
        "summary": summary,
        "side": "low" if alarm.low else "high",
        "node_count": count,
        "nodes": nodes,
        "limits": _numbers(alarm.limits[:NODES_NAMED]),
    }


def _district(alarm: DistrictAlarm, registration: Registration) -> AlarmEvent:
    flow = about(alarm.flow, output_units(registration.network.options, UnitSystem.MODEL)["flows"])
    if alarm.change == Change.CLOSED:
        news = f"is no longer losing {flow}"
    elif alarm.leak is None:
        news = f"is losing {flow}, which has not been placed yet"
    else:
        news = f"is losing {flow}, which has been placed by a leak alarm"
    return {
        "kind": "district",
        "summary": f"District {alarm.district} {news}.",
        "district": alarm.district,
        "flow": float(alarm.flow),
        "leak": None if alarm.leak is None else int(alarm.leak),
    }


def _event(alarm: EventAlarm, registration: Registration, clock: Clock) -> AlarmEvent:
    subject = Subject.of(alarm, registration.network, registration.sensors)
    repaired = alarm.cause == Cause.REPAIRED and re.search(r"alarm (\d+)", alarm.detail)
    return {
        "kind": "event",
        "summary": summary_of(alarm, subject, registration.network, clock),
        "cause": alarm.cause.value,
        "element": alarm.element,
        "place": subject.place,
        "size": float(alarm.size) if math.isfinite(alarm.size) else None,
        "quantity": subject.quantity,
        "detail": alarm.detail,
    } | ({"repaired": int(repaired[1])} if repaired else {})


def _numbers(values: Floats) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.tolist()]
