"""The network as a map, in matplotlib."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from hydraulics.arrays import Floats
from hydraulics.network.model import Network, NodeKind
from hydraulics.network.spelling import did_you_mean
from hydraulics.sensors import SensorKind
from schemas.extras import require
from workers.library.named_tables import NamedTables
from workers.library.wording import clock_time
from workers.web.layout import layout_of

ALARM_COLOUR = "#d62728"


@dataclass(frozen=True, eq=False)
class _Colouring:
    values: Floats
    """For each node or link; NaN where there is none."""
    label: str
    categories: Sequence[str] = ()
    """What the values stand for, if they are not amounts."""


def new_axes(width: float, height: float) -> Any:
    pyplot = require("matplotlib.pyplot", "plot")
    return pyplot.subplots(figsize=(width, height), layout="constrained")[1]


def plain(text: object) -> str:
    """Between dollar signs, matplotlib would take an ID for a formula."""
    return str(text).replace("$", r"\$")


def caption(name: str, unit: str | None) -> str:
    return name.replace("_", " ").capitalize() + (f" [{unit}]" if unit and unit != "1" else "")


def plot_network(results: NamedTables, nodes: Any, links: Any, at: Any, ax: Any) -> Any:
    network = results.network
    if nodes is None and links is None:
        nodes = next((n for n in ("pressures", "groups", "true_heads") if n in results), None)
        links = "roughness" if "roughness" in results else None
    on_nodes = None if nodes is None else _layer(results, nodes, at, on_links=False)
    on_links = None if links is None else _layer(results, links, at, on_links=True)
    ax = ax or new_axes(8, 6)
    points = layout_of(network).coordinates
    paths = _paths(network, points)
    lines = require("matplotlib.collections", "plot").LineCollection
    ax.add_collection(lines(paths, colors="0.7", linewidths=0.8, zorder=1))
    if on_links:
        drawn = lines(paths, array=on_links.values, linewidths=2, zorder=2)
        _colour(ax, ax.add_collection(drawn), on_links, "plasma")
    if on_nodes:
        size = np.clip(8000 / len(points), 2, 36)
        dots = ax.scatter(*points.T, s=size, c=on_nodes.values, linewidths=0, zorder=3)
        _colour(ax, dots, on_nodes, "viridis_r")  # Dark is high, as on the page.
    _mark(ax, results, points, np.array([_middle(path) for path in paths]).reshape(-1, 2), at)
    for name in (nodes, links):
        if isinstance(name, str) and (index := results[name].index_name):
            ax.set_title(_title(index, at))
    ax.set_aspect("equal")
    ax.autoscale_view()
    ax.set_axis_off()
    return ax


def _title(index: str, at: Any) -> str:
    if at is None:
        return f"Mean over all {index}s"
    if index == "scenario":
        return f"Scenario {at}"
    return f"At {clock_time(int(float(at)))} from time zero" if isinstance(at, Real) else f"At {at}"


def _layer(
    results: NamedTables, given: str | Mapping[str, Any], at: Any, on_links: bool
) -> _Colouring:
    network, word = results.network, "link" if on_links else "node"
    index = (network.links if on_links else network.nodes).index
    if not isinstance(given, str):
        by_id = {str(name): value for name, value in given.items()}
        label = str(getattr(given, "name", None) or "")
    elif results[given].index_name:
        # A node and a link may have the same ID, so the IDs do not show which a table is of.
        if ("flows" in given) != on_links:
            raise KeyError(f"{given} is not a table of {word}s")
        table = results[given]
        rows = table.values if at is None else np.array([list(table.at(at).values())])
        rows = np.ma.masked_invalid(np.abs(rows) if on_links else rows)
        by_id = dict(zip(table.columns, rows.mean(axis=0).filled(np.nan), strict=True))
        # A reservoir's pressure is nil and its demand is the whole supply: both swamp the scale.
        if given.startswith(("pressures", "demand")):
            by_id = {name: by_id[name] for name in by_id if not _is_source(network, name)}
        label = caption(given, table.unit)
    else:
        table = results[given]
        key, *_, last = table.columns
        by_id = dict(zip(table[key], table[last], strict=True))
        label = caption(last if given == f"{last}s" else f"{given} {last}", table.units.get(last))
    if (unknown := next((name for name in by_id if name not in index), None)) is not None:
        raise KeyError(f"{unknown} is not a {word} of the model{did_you_mean(unknown, index)}")
    names = {value for value in by_id.values() if isinstance(value, str)}
    codes = {name: k for k, name in enumerate(sorted(names, key=lambda name: (len(name), name)))}
    values = np.full(len(index), np.nan)
    values[[index[name] for name in by_id]] = [codes.get(v, v) for v in by_id.values()]
    return _Colouring(values, label, list(codes))


def _is_source(network: Network, name: str) -> bool:
    return network.nodes.index.get(name, 0) >= network.junction_count


def _colour(ax: Any, drawn: Any, layer: _Colouring, colours: str) -> None:
    """Choose the scale, and draw its key."""
    known, count = layer.values[np.isfinite(layer.values)], len(layer.categories)
    if count:
        maps = require("matplotlib", "plot").colormaps
        listed = require("matplotlib.colors", "plot").ListedColormap
        few = listed(maps["tab10"].colors[:count]) if count <= 10 else None
        drawn.set(cmap=few or maps["turbo"].resampled(count), clim=(-0.5, count - 0.5))
    elif "change" in layer.label:
        reach = np.abs(known).max(initial=0) or 1
        drawn.set(cmap="coolwarm", clim=(-reach, reach))
    else:
        drawn.set_cmap(colours)
    bar = ax.figure.colorbar(drawn, ax=ax, label=plain(layer.label), shrink=0.7)
    if count:
        step = -(-count // 20)
        bar.set_ticks(range(0, count, step), labels=map(plain, layer.categories[::step]))


def _mark(ax: Any, results: NamedTables, points: Floats, middles: Floats, at: Any) -> None:
    network = results.network

    def mark(places: Floats, label: str, marker: str, names: Any = (), **style: Any) -> None:
        if len(places):
            style = {"s": 45, "facecolors": "none", "edgecolors": "black"} | style
            ax.scatter(*places.T, marker=marker, label=label, zorder=4, **style)
        box = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1}
        for name, place in zip(names, places, strict=False):
            ax.annotate(plain(name), place, (9, 9), textcoords="offset points", bbox=box, zorder=5)

    mark(points[network.nodes.kinds == NodeKind.RESERVOIR], "Reservoir", "s", facecolors="black")
    mark(points[network.nodes.kinds == NodeKind.TANK], "Tank", "D", facecolors="black", s=35)
    if listed := results._sensor_list:
        sensors = listed.sensors
        on_link = np.array([SensorKind(kind).on_link for kind in sensors.kinds], bool)
        places = np.vstack([points[sensors.elements[~on_link]], middles[sensors.elements[on_link]]])
        mark(places, "Sensor", "o", s=80)
    red = {"s": 220, "facecolors": ALARM_COLOUR, "edgecolors": "white"}
    for table, column, label in (
        ("alarms", "pipe", "Leak alarm"),
        ("leaks", "pipe", "Leak"),
        ("proposed", "node", "Proposed sensor"),
    ):
        if table in results:
            ids, where = (network.links, middles) if column == "pipe" else (network.nodes, points)
            names = [name for name in results[table][column] if name is not None]
            mark(where[[ids.index[name] for name in names]], label, "*", names, **red)
    if at is not None and "labels" in results and (pipe := results["labels"].at(at)["leak_pipe"]):
        mark(middles[[network.links.index[pipe]]], "Leak", "*", [pipe], **red)
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=4, frameon=False)


def _paths(network: Network, points: Floats) -> list[Floats]:
    links, straight = network.links, np.empty((0, 2))
    return [
        np.vstack([points[start], links.vertices.get(link, straight), points[end]])
        for link, (start, end) in enumerate(zip(links.starts, links.ends, strict=True))
    ]


def _middle(path: Floats) -> Floats:
    middle: Floats = (path[(len(path) - 1) // 2] + path[len(path) // 2]) / 2
    return middle
