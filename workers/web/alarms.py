"""An alarm as the page shows it: where it stands now, in the units of the model and sensors."""

from hydraulics.districts.layout import meters_named_in
from hydraulics.monitoring.alarms import Cause
from hydraulics.network.units import units_of
from schemas.choices import UnitSystem
from schemas.clock import Clock
from schemas.live.alarms import AlarmEvent
from schemas.live.causes import NO_UNIT
from schemas.live.registration import Registration
from schemas.live.state import AlarmStatus
from schemas.units import output_units
from workers.web.districts import district_of_link
from workers.web.documents import Document, act_document, instant, number

_TITLES = {
    Cause.SHUT: "Shut",
    Cause.SETTING: "Changed setting",
    Cause.HEAD: "Changed head",
    Cause.HYDRANT: "Brief draw",
    Cause.DEMAND: "Unusual demand",
    Cause.LOGGER: "Changed logger",
    Cause.BLIND: "Not looking for leaks",
    Cause.REPAIRED: "Repair confirmed",
}


def alarm_document(registration: Registration, status: AlarmStatus, clock: Clock) -> Document:
    event, signed = status.latest, status.acknowledgement
    details = _DETAILS[event["kind"]]
    return {
        "number": event["number"],
        "kind": event["kind"],
        "open": status.is_open,
        "acknowledged": signed and {"at": instant(signed.at), "by": signed.by},
        "onset": event["onset"],
        "raised": status.raised["time"],
        "updated": event["time"],
        "text": event["summary"],
        "outcome": event.get("outcome"),
        "shelved": status.shelving and act_document(status.shelving, clock),
        "acts": [act_document(act, clock) for act in status.acts],
        **details(registration, event),
    }


def _leak(registration: Registration, event: AlarmEvent) -> Document:
    odds = zip(event["pipes"], event["probabilities"], strict=True)
    return {
        "title": f"Leak near {event['pipes'][0]}",
        "flow": number(event["flow"] / units_of(registration.network.options).flow),
        "within": district_of_link(registration, event["pipes"][0]),
        "confidence": number(event["confidence"]),
        "pipes": [{"id": pipe, "probability": number(chance)} for pipe, chance in odds],
        "evidence": [
            _movement(registration, event["evidence"], row)
            for row, sensor in enumerate(event["evidence"]["sensors"])
            if sensor in registration.sensors.index  # It may have left the list since.
        ],
    }


def _movement(registration: Registration, evidence: Document, row: int) -> Document:
    sensor = evidence["sensors"][row]
    unit = registration.sensor_list.units[registration.sensors.index[sensor]]
    observed, expected, deviation = (
        _in_unit(evidence[name][row], unit.size) for name in ("observed", "expected", "deviations")
    )
    return {
        "sensor": sensor,
        "unit": unit.name,
        "observed": observed,
        "expected": expected,
        "deviation": deviation,
    }


def _sensor(_: Registration, event: AlarmEvent) -> Document:
    title = f"{event['fault'].capitalize()} sensor {event['sensor']}"
    return {"title": title, "sensor": event["sensor"], "fault": event["fault"]}


def _pressure(registration: Registration, event: AlarmEvent) -> Document:
    size = units_of(registration.network.options).pressure
    limits = zip(event["nodes"], event["limits"], strict=True)
    return {
        "title": f"{event['side'].capitalize()} pressure",
        "side": event["side"],
        "node_count": event["node_count"],
        "nodes": [{"id": node, "limit": _in_unit(limit, size)} for node, limit in limits],
    }


def _district(registration: Registration, event: AlarmEvent) -> Document:
    name = event["district"]
    return {
        "title": f"Water lost in {name}",
        "district": name,
        "flow": number(event["flow"] / units_of(registration.network.options).flow),
        "leak": event["leak"],
        "meters": meters_named_in(name, registration.sensors),
    }


def _event(registration: Registration, event: AlarmEvent) -> Document:
    unit = output_units(registration.network.options, UnitSystem.MODEL).get(
        event["quantity"], NO_UNIT
    )
    title = _TITLES[Cause(event["cause"])]
    return {
        "title": f"{title}: {event['element']}" if event["element"] else title,
        **{name: event[name] for name in ("cause", "element", "place")},
        "repaired": event.get("repaired"),
        "size": _in_unit(event["size"], unit.size),
        "unit": unit.name,
    }


_DETAILS = {
    "leak": _leak,
    "sensor": _sensor,
    "pressure": _pressure,
    "district": _district,
    "event": _event,
}


def _in_unit(value: float | None, size: float) -> float | None:
    return None if value is None else number(value / size)
