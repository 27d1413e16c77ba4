"""Alarms, suspect pipes and results as GeoJSON (RFC 7946), which QGIS and other GIS open.

Properties are flat, so that each is a column there, and each unit is named in a property beside
its values. A feature whose place is not known has a null geometry.
"""

import json
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from hydraulics.arrays import Floats
from hydraulics.network.model import LinkKind, NodeKind
from hydraulics.sensors import Sensors
from schemas.choices import UnitSystem
from schemas.georeference import Georeference, Position, subject_of
from schemas.live.alarms import AlarmEvent
from schemas.live.state import Latest
from schemas.units import output_units

__all__ = [
    "MEDIA_TYPE",
    "Georeference",
    "alarm_features",
    "encode_geojson",
    "latest_features",
    "result_features",
    "suspect_features",
]

VERSION = 1
MEDIA_TYPE = "application/geo+json"
FIGURES = 7

GeoJson = dict[str, Any]


def alarm_features(
    georeference: Georeference,
    events: Iterable[AlarmEvent],
    sensors: Sensors,
    units: UnitSystem = UnitSystem.MODEL,
) -> GeoJson:
    """A point for each alarm, as it stands after its `events`, which are oldest first."""
    flow, features = output_units(georeference.network.options, units)["flows"], []
    for first, last in _ends(events):
        properties = {
            "alarm": last["number"],
            "kind": last["kind"],
            "status": _status(last),
            "element": subject_of(last)[1],
            "summary": last["summary"],
            "onset": last["onset"],
            "raised": first["time"],
            "updated": last["time"],
            "flow": _number(last.get("flow"), flow.size),
            "flow_unit": flow.name,
            "confidence": _number(last.get("confidence")),
        }
        features.append(_feature(_point(georeference.alarm(last, sensors)), properties))
    return _collection(features)


def suspect_features(
    georeference: Georeference, events: Iterable[AlarmEvent], units: UnitSystem = UnitSystem.MODEL
) -> GeoJson:
    """A line for each pipe that the latest event of a leak names. Send a crew to rank 1."""
    network, features = georeference.network, []
    flow = output_units(network.options, units)["flows"]
    for _, leak in _ends(event for event in events if event["kind"] == "leak"):
        suspects = zip(leak["pipes"], leak["probabilities"], strict=True)
        for rank, (pipe, probability) in enumerate(suspects, 1):
            link = network.links.index.get(pipe)
            properties = {
                "alarm": leak["number"],
                "status": _status(leak),
                "pipe": pipe,
                "rank": rank,
                "probability": _number(probability),
                "flow": _number(leak["flow"], flow.size),
                "flow_unit": flow.name,
            }
            line = None if link is None else georeference.line(link)
            features.append(_feature(_line(line), properties))
    return _collection(features)


def result_features(
    georeference: Georeference, results: Mapping[str, Floats], units: UnitSystem = UnitSystem.MODEL
) -> GeoJson:
    """A point for each node and a line for each link.

    `results` are in SI units, by property. One whose name is or begins with `head`, `pressure` or
    `demand`, such as `pressure_min`, has a value for each node. A `flow` has one for each link.
    """
    network = georeference.network
    known = output_units(network.options, units)
    of_nodes: dict[str, list[Any]] = {}
    of_links: dict[str, list[Any]] = {}
    for name, values in results.items():
        quantity = name.partition("_")[0]
        unit = known[f"{quantity}s"]
        columns = of_links if quantity == "flow" else of_nodes
        columns[f"{quantity}_unit"] = [unit.name] * len(values)
        columns[name] = [_number(value, unit.size) for value in values.tolist()]
    points = (_point(georeference.node(node)) for node in range(len(network.nodes)))
    lines = (_line(georeference.line(link)) for link in range(len(network.links)))
    features = []
    for elements, kinds, geometries, columns in (
        (network.nodes, NodeKind, points, of_nodes),
        (network.links, LinkKind, lines, of_links),
    ):
        for index, geometry in enumerate(geometries):
            named = {
                "element": elements.ids[index],
                "kind": kinds(elements.kinds[index]).name.lower(),
            }
            found = {name: column[index] for name, column in columns.items()}
            features.append(_feature(geometry, named | found))
    return _collection(features)


def latest_features(
    georeference: Georeference, latest: Latest, units: UnitSystem = UnitSystem.MODEL
) -> GeoJson:
    """The newest estimate of a live network, with its 95 % limits."""
    results = {"demand": latest.demands}
    for name, values, margins in (
        ("pressure", latest.heads - georeference.network.nodes.elevations, latest.head_margins),
        ("head", latest.heads, latest.head_margins),
        ("flow", latest.flows, latest.flow_margins),
    ):
        limits = {f"{name}_lower": values - margins, f"{name}_upper": values + margins}
        results |= {name: values} | limits
    return result_features(georeference, results, units)


def encode_geojson(collection: GeoJson) -> bytes:
    return json.dumps(collection, allow_nan=False, separators=(",", ":")).encode() + b"\n"


def _ends(events: Iterable[AlarmEvent]) -> list[tuple[AlarmEvent, AlarmEvent]]:
    """The first and the last event of each alarm."""
    ends: dict[int, tuple[AlarmEvent, AlarmEvent]] = {}
    for event in events:
        ends[event["number"]] = ends.get(event["number"], (event,))[0], event
    return list(ends.values())


def _status(event: AlarmEvent) -> str:
    if event["change"] != "closed":
        return "open"
    return "withdrawn" if event.get("withdrawn") else "closed"


def _number(value: float | None, unit: float = 1.0) -> float | None:
    known = value is not None and math.isfinite(value)
    return float(f"{(value or 0) / unit:.{FIGURES}g}") if known else None


def _point(position: Position | None) -> GeoJson | None:
    return {"type": "Point", "coordinates": list(position)} if position else None


def _line(line: Floats | None) -> GeoJson | None:
    if line is None:
        return None
    if np.ptp(line[:, 0]) <= 180:
        return {"type": "LineString", "coordinates": line.tolist()}
    # It crosses the antimeridian, where it must be cut, or else it is drawn around the Earth.
    parts = [[line[0].tolist()]]
    for point in line[1:].tolist():
        longitude, latitude = parts[-1][-1]
        if abs(point[0] - longitude) > 180:
            edge = math.copysign(180, longitude)
            share = (edge - longitude) / (point[0] + 2 * edge - longitude or 1)
            crossing = latitude + share * (point[1] - latitude)
            parts[-1].append([edge, crossing])
            parts.append([[-edge, crossing]])
        parts[-1].append(point)
    return {"type": "MultiLineString", "coordinates": parts}


def _feature(geometry: GeoJson | None, properties: Mapping[str, Any]) -> GeoJson:
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def _collection(features: list[GeoJson]) -> GeoJson:
    return {"type": "FeatureCollection", "format_version": VERSION, "features": features}
