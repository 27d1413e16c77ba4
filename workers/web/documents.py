"""What the API answers and reports embed: JSON in the model's units, null where unknown.

docs/http-api.md lists the fields. Version 1 of the API may gain fields, and never loses one.
"""

import math
from dataclasses import asdict
from datetime import UTC, datetime
from typing import Any

import numpy as np

from hydraulics.arrays import Floats, Ints
from hydraulics.monitoring.alarms import Health
from hydraulics.network.model import LinkKind, Network, NodeKind
from hydraulics.network.units import units_of
from hydraulics.sensors import SensorKind
from schemas.clock import Clock
from schemas.live.acts import Act
from schemas.live.alarms import stamp
from schemas.live.registration import Registration
from schemas.live.state import Latest
from schemas.sensor_list import SensorList
from workers.web.layout import layout_of

Document = dict[str, Any]


def numbers(values: Floats, digits: int = 6) -> list[float | None]:
    """Rounded to so many significant digits, which makes a large state a third of the size."""
    sizes = np.abs(np.where(np.isfinite(values), values, 1.0))
    decimals = digits - 1 - np.floor(np.log10(np.maximum(sizes, 1e-12)))
    scales = 10.0 ** np.maximum(decimals, 0)
    rounded = (np.rint(values * scales) / scales).tolist()
    return [value if math.isfinite(value) else None for value in rounded]


def number(value: float | None) -> float | None:
    return numbers(np.array([value], float))[0]


def stamps(clock: Clock, times: Ints) -> list[str | int]:
    return [stamp(clock, time) for time in times.tolist()]


def instant(seconds_since_1970: float) -> str:
    return datetime.fromtimestamp(seconds_since_1970, UTC).isoformat(timespec="seconds")


def map_document(name: str, network: Network, listed: SensorList) -> Document:
    nodes, links, units = network.nodes, network.links, units_of(network.options)
    layout = layout_of(network)
    # Bends are in the model's coordinates, and mean nothing between ends that we placed.
    anchored = layout.given[links.starts] & layout.given[links.ends]
    return {
        "name": name,
        "title": network.title,
        "placed": int(np.count_nonzero(~layout.given)),
        "units": {
            "pressure": units.pressure_name,
            "flow": units.flow_name,
            "length": units.length_name,
            "diameter": "mm" if units.metric else "in",
        },
        "nodes": {
            "ids": nodes.ids,
            "kinds": [word(NodeKind(kind)) for kind in nodes.kinds],
            "x": numbers(layout.coordinates[:, 0], 11),
            "y": numbers(layout.coordinates[:, 1], 11),
            "elevations": numbers(nodes.elevations / units.length),
        },
        "links": {
            "ids": links.ids,
            "kinds": [word(LinkKind(kind)) for kind in links.kinds],
            "starts": links.starts.tolist(),
            "ends": links.ends.tolist(),
            "lengths": numbers(links.lengths / units.length),
            "diameters": numbers(links.diameters / units.diameter),
            "vertices": {str(k): at.tolist() for k, at in links.vertices.items() if anchored[k]},
        },
        "sensors": [
            sensor_document(network, listed, sensor) for sensor in range(len(listed.sensors))
        ],
    }


def summary_document(latest: Latest | None, now: float) -> Document:
    """When a network was last heard of."""
    if latest is None:
        return {"time": None, "updated": None, "age": None, "stale": False}
    return {
        "time": stamp(latest.clock, latest.time),
        "updated": instant(latest.updated),
        "age": round(max(now - latest.updated, 0.0), 1),
        "stale": latest.is_stale(now),
    }


def state_document(registration: Registration, latest: Latest | None, now: float) -> Document:
    if latest is None:
        return summary_document(latest, now)
    network, units = registration.network, units_of(registration.network.options)
    return summary_document(latest, now) | {
        "learning": latest.learning,
        "converged": latest.converged,
        "units": {"pressure": units.pressure_name, "flow": units.flow_name},
        "pressures": numbers((latest.heads - network.nodes.elevations) / units.pressure),
        "pressure_margins": numbers(latest.head_margins / units.pressure, 3),
        "flows": numbers(latest.flows / units.flow),
        "flow_margins": numbers(latest.flow_margins / units.flow, 3),
        "leak_likelihoods": numbers(latest.leak_likelihood.round(4)),
        "readings": numbers(registration.sensor_list.from_si(latest.readings)),
        "health": [word(Health(health)) for health in latest.health],
        "advice": latest.advice
        and asdict(latest.advice) | {"time": stamp(latest.clock, latest.advice.time)},
    }


def act_document(act: Act, clock: Clock) -> Document:
    times = {"time": act.seconds, "start": act.start, "end": act.end}
    return {
        **{name: getattr(act, name) for name in ("id", "action", "by", "verified", "text")},
        **{name: getattr(act, name) or None for name in ("alarm", "outcome", "district", "work")},
        **{name: None if time is None else stamp(clock, time) for name, time in times.items()},
        "at": instant(act.at),
        "until": act.until and instant(act.until),
    }


def sensor_document(network: Network, listed: SensorList, sensor: int) -> Document:
    kind, element = SensorKind(listed.sensors.kinds[sensor]), listed.sensors.elements[sensor]
    place, elements = ("link", network.links) if kind.on_link else ("node", network.nodes)
    return {
        "id": listed.sensors.ids[sensor],
        "kind": word(kind),
        place: elements.ids[element],
        "unit": listed.units[sensor].name,
    }


def word(member: NodeKind | LinkKind | SensorKind | Health) -> str:
    return member.name.lower().replace("_", "-")
