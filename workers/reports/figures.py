"""The parts of a report, from arrays in SI units."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from hydraulics.arrays import Floats, Ints
from hydraulics.network.model import Network, NodeKind
from hydraulics.sensors import SensorKind, Sensors
from schemas.clock import Clock
from schemas.units import Unit
from workers.web.documents import Document, numbers
from workers.web.histories import Histories, Place

PER_CENT = Unit("%", 0.01)
MOST_POINTS = 1000
"""Along one line of a chart."""
MOST_CHARTED = 4000
"""Nodes and links. In a larger network only the sources and those with a sensor get a history."""
HISTORY_POINTS = 500_000
"""In all the histories together, which keeps the file to a few MB."""


def layer(
    name: str, unit: Unit, ramp: str, place: Place, values: Floats, **options: Any
) -> Document:
    shown = numbers(values / unit.size, 4)
    return {"name": name, "unit": unit.name, "ramp": ramp, f"{place}s": shown, **options}


def series(label: str, style: str, x: Sequence[object], unit: Unit, **values: Floats) -> Document:
    """`values` are `y`, or `lower` and `upper` for a band."""
    shown = {name: numbers(column / unit.size, 5) for name, column in values.items()}
    return {"label": label, "style": style, "x": x, **shown}


def plot(title: str, unit: Unit, *lines: Document, **options: Any) -> Document:
    return {"title": title, "unit": unit.name, "series": lines, **options}


def table(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> Document:
    """A cell is text, a number, or None."""
    return {"columns": columns, "rows": list(rows)}


def period(clock: Clock, times: Ints) -> str:
    first, last = clock.labels(times[[0, -1]])
    return f"{first[:16]} to {last[:16]}" if clock.zero else f"{first} s to {last} s"


def spread(count: int, most: int) -> Ints:
    """At most `most` of `count` rows, evenly apart and ending with the last."""
    return np.arange(count)[:: -max(-(-count // most), 1)][::-1]


def root_mean_square(values: Floats, axis: int | None = None) -> Floats:
    """Of those that are known; NaN where none is."""
    counts = np.isfinite(values).sum(axis=axis)
    squares: Floats = np.nansum(values**2, axis=axis) / np.where(counts, counts, np.nan)
    return np.sqrt(squares)


def charted(network: Network, sensors: Sensors) -> dict[Place, Ints]:
    """The nodes and links whose history a report holds."""
    if len(network.nodes) + len(network.links) <= MOST_CHARTED:
        return {"node": np.arange(len(network.nodes)), "link": np.arange(len(network.links))}
    on_link = sensors.kinds >= SensorKind.FLOW
    sources = np.flatnonzero(network.nodes.kinds != NodeKind.JUNCTION)
    nodes = np.union1d(sources, sensors.elements[~on_link])
    return {"node": nodes, "link": np.unique(sensors.elements[on_link])}


def history_length(places: dict[Place, Ints]) -> int:
    return min(HISTORY_POINTS // sum(map(len, places.values())), MOST_POINTS)


def histories_of(histories: Histories, places: dict[Place, Ints]) -> Document:
    """By place and index. All have the same times, which are given once."""
    curves: Document = {
        place: {
            index: histories.curves(place, index, histories.read(place, index))
            for index in indices.tolist()
        }
        for place, indices in places.items()
    }
    return {"times": histories.document("node", int(places["node"][0]))["times"], **curves}
