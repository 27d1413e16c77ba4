"""Where a model's nodes and links are on the Earth, as longitude and latitude on WGS 84."""

from itertools import pairwise
from typing import Any

import numpy as np

from hydraulics.arrays import Floats
from hydraulics.errors import InputError, Problem, warn_of_input
from hydraulics.network.model import Network
from hydraulics.sensors import SensorKind, Sensors
from schemas.extras import require
from schemas.live.alarms import AlarmEvent

Position = tuple[float, float]
"""(longitude, latitude) in degrees, the order of GeoJSON."""

DECIMALS = 7
"""Of a degree, which is about a centimetre."""
MARGIN = 3.0
"""Degrees by which a system may be used beyond its stated area: half a UTM zone, as countries
stretch one zone over all their land."""
SCALE_TOLERANCE = 2.0
"""Between pipes as drawn and as stated. Feet taken for metres give 3.3."""
AS_DEGREES = 1e-4
"""Degrees taken for metres draw pipes about 1e-5 of their length."""


class Georeference:
    """`crs` is the coordinate system of the model's coordinates, such as `EPSG:27700`.

    Raises InputError if it is unknown, or if the coordinates cannot be in it.
    """

    def __init__(self, network: Network, crs: str | int) -> None:
        pyproj = require("pyproj", "gis")
        self.network, self._system = network, coordinate_system(crs)
        self._name = f"{crs!s:.60} ({self._system.name})".removesuffix(" (unknown)")
        self._transformer = pyproj.Transformer.from_crs(self._system, "OGC:CRS84", always_xy=True)
        self._ellipsoid = pyproj.Geod(ellps="WGS84")
        self.nodes = self._positions(network.nodes.coordinates)
        """(nodes, 2) longitudes and latitudes; NaN where a node's place is not known."""
        self._require_fit()
        self._lines = self._drawn_links()
        self._check_scale()

    def node(self, node: int) -> Position | None:
        longitude, latitude = self.nodes[node].tolist()
        return None if np.isnan(longitude) else (longitude, latitude)

    def line(self, link: int) -> Floats | None:
        """(points, 2), from its start through its bends to its end. None if an end has no place."""
        return self._lines[link]

    def link(self, link: int) -> Position | None:
        """The point halfway along it."""
        if (line := self._lines[link]) is None:
            return None
        along = np.cumsum([0, *self._ellipsoid.line_lengths(*line.T)])
        unbroken = np.unwrap(line[:, 0], period=360), line[:, 1]
        longitude, latitude = (float(np.interp(along[-1] / 2, along, one)) for one in unbroken)
        return round((longitude + 180) % 360 - 180, DECIMALS), round(latitude, DECIMALS)

    def alarm(self, event: AlarmEvent, sensors: Sensors) -> Position | None:
        """Its likeliest pipe, its sensor, its worst node or its element. A district has no one."""
        place, name = subject_of(event)
        if place == "sensor" and (sensor := sensors.index.get(name)) is not None:
            on_link = SensorKind(sensors.kinds[sensor]).on_link
            return (self.link if on_link else self.node)(int(sensors.elements[sensor]))
        if place == "link" and name in self.network.links.index:
            return self.link(self.network.links.index[name])
        if place == "node" and name in self.network.nodes.index:
            return self.node(self.network.nodes.index[name])
        return None

    def _positions(self, points: Floats) -> Floats:
        found = np.array(self._transformer.transform(*points.T.tolist()), float).T
        with np.errstate(invalid="ignore"):
            known = _is_given(points) & (np.abs(found) <= (180, 90)).all(axis=1)
            if area := self._system.area_of_use:
                width = area.east - area.west + 360 * (area.east < area.west)
                known &= (found[:, 0] - area.west + MARGIN) % 360 <= width + 2 * MARGIN
                known &= (area.south - MARGIN <= found[:, 1]) & (found[:, 1] <= area.north + MARGIN)
        return np.where(known[:, None], found, np.nan).round(DECIMALS)

    def _require_fit(self) -> None:
        nodes = self.network.nodes
        given, placed = _is_given(nodes.coordinates), ~np.isnan(self.nodes[:, 0])
        if not given.any():
            raise InputError(
                f"the model has no [COORDINATES], so {self._name} cannot place it on a map"
            )
        if 2 * placed.sum() <= given.sum():
            (west, east), (south, north) = np.sort(nodes.coordinates[given].T)[:, [0, -1]]
            area = self._system.area_of_use
            covered = (
                f"longitudes {area.west:g} to {area.east:g} and latitudes {area.south:g} to "
                f"{area.north:g}, for which it is made"
                if area
                else "the Earth"
            )
            raise InputError(
                f"the model's coordinates do not fit {self._name}: x from {west:.10g} to "
                f"{east:.10g} and y from {south:.10g} to {north:.10g} lie outside {covered}; "
                "give the coordinate system of the GIS that the model was made from"
            )
        if len(lost := np.flatnonzero(~placed)):
            cause = (
                f"{len(lost):,} of {len(nodes):,} nodes have no coordinates that fit {self._name}, "
                f"such as {nodes.ids[lost[0]]}; they and their links get no place on the map"
            )
            warn_of_input(Problem(cause))

    def _drawn_links(self) -> list[Floats | None]:
        links = self.network.links
        ends = self.nodes[np.stack([links.starts, links.ends], axis=1)]
        lines = list(ends)
        bends = self._positions(np.vstack([np.zeros((0, 2)), *links.vertices.values()]))
        bounds = np.cumsum([0, *map(len, links.vertices.values())])
        for link, (first, last) in zip(links.vertices, pairwise(bounds), strict=True):
            line = np.vstack([ends[link, :1], bends[first:last], ends[link, 1:]])
            lines[link] = line[~np.isnan(line[:, 0])]
        lost = np.isnan(ends.sum(axis=(1, 2)))
        return [None if unplaced else line for line, unplaced in zip(lines, lost, strict=True)]

    def _check_scale(self) -> None:
        """A system in the wrong unit can leave the network inside its area, at the wrong size."""
        lengths = self.network.links.lengths
        ratios = [
            self._ellipsoid.line_length(*line.T) / lengths[pipe]
            for pipe in self.network.pipes
            if (line := self._lines[pipe]) is not None and lengths[pipe] > 0
        ]
        ratio = float(np.median(ratios)) if ratios else 1.0
        reach = np.nanmax(np.abs(self.network.nodes.coordinates), axis=0)
        if 0 < ratio < AS_DEGREES and (reach <= (180, 90)).all():
            raise InputError(
                f"the model's coordinates do not fit {self._name}: they look like degrees of "
                "longitude and latitude; for those, give EPSG:4326"
            )
        if not 1 / SCALE_TOLERANCE <= ratio <= SCALE_TOLERANCE:
            cause = (
                f"in {self._name} the pipes are drawn {ratio:,.2g} times as long as the model says "
                "that they are, so places may be wrong; check the system's unit, and that the "
                "model is not a schematic"
            )
            warn_of_input(Problem(cause))


def coordinate_system(crs: str | int) -> Any:
    """The `pyproj.CRS` of a code, a name, WKT or a PROJ string, or else InputError."""
    pyproj = require("pyproj", "gis")
    try:
        system = pyproj.CRS.from_user_input(crs)
    except (pyproj.exceptions.CRSError, UnicodeError):
        cause = "is not a known coordinate system"
    else:
        earthly = system.ellipsoid and abs(system.ellipsoid.semi_major_metre - 6.37e6) < 1e5
        if earthly and (system.is_projected or system.is_geographic):
            return system
        cause = f"({system.name}) is not a coordinate system of maps"
    raise InputError(f"'{crs!s:.60}' {cause}; give its EPSG code, as in EPSG:27700")


def subject_of(event: AlarmEvent) -> tuple[str | None, str]:
    """Whether an alarm is about a `link`, `node`, `sensor`, `district` or none, and its ID."""
    match event["kind"]:
        case "leak":
            return "link", event["pipes"][0]
        case "pressure":
            return ("node", event["nodes"][0]) if event["nodes"] else (None, "")
        case "sensor" | "district" as kind:
            return kind, event[kind]
    return event.get("place"), event.get("element", "")


def _is_given(points: Floats) -> Any:
    """Exports write (0, 0) for a place that they do not know."""
    return np.isfinite(points).all(axis=1) & points.any(axis=1)
