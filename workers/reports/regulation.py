"""The report of `cotree regulate`: pressures before and after, and the settings between them."""

import numpy as np

from hydraulics.arrays import Ints
from hydraulics.regulation.goal import Held
from schemas.regulation.summary import Summary
from schemas.regulation.tables import setting_units
from schemas.sensor_list import SensorList
from workers.reports import figures
from workers.reports.figures import series
from workers.reports.page import Report
from workers.web.documents import Document, map_document, stamps

VALVES_PLOTTED = 24


def regulation_report(name: str, listed: SensorList, summary: Summary) -> Report:
    found = summary.tables
    rows = figures.spread(len(found.times), figures.MOST_POINTS)
    tables = [
        {
            "title": title,
            "table": figures.table([cell.capitalize() for cell in cells[0]], cells[1:]),
        }
        for title, cells in summary.sections()
    ]
    return Report(
        f"Regulation of {name}",
        [("Period", figures.period(found.clock, found.times)), *summary.facts()],
        map_document(name, found.district.network, listed),
        _layers(summary),
        [_pressures(summary, rows), *tables, _settings(summary, rows)],
    )


def _layers(summary: Summary) -> list[Document]:
    district, result = summary.tables.district, summary.tables.regulation
    low, high = summary.tables.goal.band
    layers = []
    for when, pressures in (("before", result.before), ("after", result.after)):
        values = np.full(len(district.network.nodes), np.nan)
        named = np.isfinite(pressures.at_worst)
        nodes = np.append(
            np.tile(district.places(Held.GAUGES), len(result)), pressures.worst_nodes[named]
        )
        seen = np.append(pressures.gauges, pressures.at_worst[named])
        beyond = np.nan_to_num(seen - np.clip(seen, low, high))
        order = np.argsort(np.abs(beyond))
        values[nodes[order]] = beyond[order]
        layers.append(
            figures.layer(f"Beyond the band {when}", summary.unit, "diverging", "node", values)
        )
    return layers


def _pressures(summary: Summary, rows: Ints) -> Document:
    found, unit = summary.tables, summary.unit
    times = stamps(found.clock, found.times[rows])
    low, high = (np.full(len(rows), edge) for edge in found.goal.band)
    plots = [
        figures.plot(
            title,
            unit,
            series("Band", "band", times, unit, lower=low, upper=high),
            series("Lowest", "line", times, unit, y=pressures.lowest[rows]),
            series("Highest", "dots", times, unit, y=pressures.highest[rows]),
        )
        for title, pressures in (
            ("Before", found.regulation.before),
            ("After", found.regulation.after),
        )
    ]
    note = "Over the places that are held in the band. Those after are predicted."
    return {"title": "Pressures", "note": note, "plots": plots}


def _settings(summary: Summary, rows: Ints) -> Document:
    found, result, valves = (
        summary.tables,
        summary.tables.regulation,
        summary.tables.district.valves,
    )
    times, units = stamps(found.clock, found.times[rows]), setting_units(valves, summary.unit)
    plots = [
        figures.plot(
            valves.ids[k],
            units[k],
            series("Present", "dots", times, units[k], y=result.present[rows, k]),
            series("Advised", "line", times, units[k], y=result.settings[rows, k]),
        )
        for k in range(min(len(valves), VALVES_PLOTTED))
    ]
    return {"title": "Settings", "plots": plots}
