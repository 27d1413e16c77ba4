"""Columns of a table against time, in matplotlib."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any

import numpy as np

from hydraulics.arrays import Floats
from hydraulics.durations import HOUR
from hydraulics.sensors import SensorKind
from schemas.choices import UnitSystem
from schemas.extras import require
from schemas.labelled import Table
from schemas.units import output_units
from workers.library.named_tables import NamedTables
from workers.library.network_plot import ALARM_COLOUR, caption, new_axes, plain

MAIN_TABLES = ("group_demands", "pressures", "flows", "pressures_after", "misses_after", "readings")
"""In the order in which they are tried, where none is named."""
BESIDE = {
    "group_demands": ("group_forecast", "Forecast"),
    "demands": ("forecast", "Forecast"),
    "pressures_after": ("pressures_before", "Before"),
    "misses_after": ("misses_before", "Before"),
}
"""What is drawn dashed beside a table."""
READ_BY = {
    "pressures": SensorKind.PRESSURE,
    "heads": SensorKind.HEAD,
    "flows": SensorKind.FLOW,
    "demands": SensorKind.DEMAND,
}
MOST_UNASKED = 4


def plot_history(results: NamedTables, ids: Any, name: str | None, ax: Any) -> Any:
    if ids is not None:
        ids = list(map(str, [ids] if isinstance(ids, str | int) else ids))
    name = name or _main_table(results, ids or ())
    table = results[name]
    if not table.index_name:
        raise KeyError(f"{name} does not have a row for each time")
    ids = ids or _main_columns(results, name)
    for one in ids:
        table[one]  # An unknown ID is refused before a figure is opened.
    ax, keys, others = ax or new_axes(9, 4), {}, dict[str, Any]()
    beside, word = BESIDE.get(name, ("", ""))
    for one in ids:
        keys[plain(one)], limits = _draw(ax, results, name, one)
        others.setdefault("Limits", limits)
        if beside in results and one in results[beside]:
            style = {"color": keys[plain(one)].get_color(), "linestyle": "--"}
            others.setdefault(word, _draw(ax, results, beside, one, **style)[0])
    ax.set_ylim(ax.get_ylim())  # A reading such as 9999 is not to set the scale.
    for one in ids:
        for values in _readings(results, name, one):
            [dots] = ax.plot(_across(results["readings"]), values, "k.", markersize=2, alpha=0.6)
            others["Readings"] = dots
    for events, column, label in (("alarms", "time", "Leak alarm"), ("leaks", "start", "Leak")):
        if events in results:
            for time in _axis(results[events].to_arrow()[column].to_pylist()):
                others[label] = ax.axvline(time, color=ALARM_COLOUR, linestyle=":")
    keys |= {label: artist for label, artist in others.items() if artist}
    units = dict.fromkeys(filter(None, map(table.units.get, ids)))
    ax.set_ylabel(plain(caption(name, ", ".join(units))))
    _label_times(ax, table)
    ax.grid(alpha=0.3)
    ax.legend(keys.values(), keys, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return ax


def _draw(ax: Any, results: NamedTables, name: str, column: str, **style: Any) -> tuple[Any, Any]:
    """The line, and the band of its limits if it has any."""
    times = _across(results[name])
    marker = "o" if len(times) == 1 else ""
    [line] = ax.plot(times, results[name][column], linewidth=1.2, marker=marker, **style)
    if f"{name}_lower" not in results:
        return line, None
    lower, upper = (results[f"{name}_{side}"][column] for side in ("lower", "upper"))
    return line, ax.fill_between(times, lower, upper, color=line.get_color(), alpha=0.2, lw=0)


def _main_table(results: NamedTables, ids: Sequence[str]) -> str:
    names = [name for name in MAIN_TABLES if name in results]
    if not names:
        raise KeyError(f"name a table that has a row for each time; there are {', '.join(results)}")
    # Groups are numbered, as nodes often are, and an ID is first of all a node's.
    ranked = sorted(names, key=lambda name: bool(ids) and name == "group_demands")
    return next((name for name in ranked if all(one in results[name] for one in ids)), ranked[0])


def _main_columns(results: NamedTables, name: str) -> list[str]:
    table, network = results[name], results.network
    if name == "pressures":
        lowest = np.nan_to_num(np.fmin.reduce(table.values), nan=np.inf)
        served = (network.demands_at(HOUR * np.arange(24)) > 0).any(axis=0)
        return [table.columns[np.where(served, lowest, np.inf).argmin()]]
    unit = table.units.get(table.columns[0])
    alike = [one for one in table.columns if table.units.get(one) == unit]
    if name == "misses_after":
        return [max(alike, key=lambda one: np.nansum(results["misses_before"][one] ** 2))]
    return alike[:MOST_UNASKED]


def _readings(results: NamedTables, name: str, element: str) -> Iterator[Floats]:
    """Of the sensors that read this very thing, in the table's unit."""
    listed, record, network = results._sensor_list, results._readings, results.network
    if not (listed and record and name in READ_BY):
        return
    units = (output_units(network.options, system)[name] for system in UnitSystem)
    unit = next(unit for unit in units if unit.name == results[name].unit)
    position = (network.links if name == "flows" else network.nodes).index[element]
    here = (listed.sensors.kinds == READ_BY[name]) & (listed.sensors.elements == position)
    yield from record.values[:, here].T / unit.size


def _across(table: Table) -> Any:
    return _axis(table.index) if table.index_name == "time" else table.index


def _axis(times: Sequence[Any]) -> list[Any]:
    return [time if isinstance(time, datetime) else time / HOUR for time in times]


def _label_times(ax: Any, table: Table) -> None:
    if isinstance(first := next(iter(table.index), None), datetime):
        dates = require("matplotlib.dates", "plot")
        ax.xaxis.set_major_locator(ticks := dates.AutoDateLocator(tz=first.tzinfo))
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ticks, tz=first.tzinfo))
    else:
        timed = table.index_name == "time"
        ax.set_xlabel("Hours from time zero" if timed else "Scenario")
