"""The report of `cotree demand`: each group's history, its forecast, and the forecast's skill."""

import numpy as np

from hydraulics.arrays import Floats
from hydraulics.demand.record import DemandForecast, DemandRecord
from hydraulics.districts.balance import FEWEST_HOURS
from hydraulics.durations import DAY, WEEK
from schemas.clock import Clock
from schemas.groups import Groups
from schemas.sensor_list import SensorList
from schemas.units import Unit
from workers.reports import figures
from workers.reports.figures import PER_CENT, layer, plot, series
from workers.reports.page import Report
from workers.web.documents import Document, map_document, numbers, stamps

MOST_PLOTTED = 48
"""Groups, the largest first. The table has them all."""
SKILL = (
    "The forecast was made again from earlier days, each time from the readings up to then, and "
    "compared with the week that followed. Errors are mean absolute errors in {unit}. Skill is the "
    'share of the error of "the same as last week" that the forecast does away with. It needs more '
    "than a week of readings."
)


def demand_report(
    name: str,
    record: DemandRecord,
    forecast: DemandForecast | None,
    groups: Groups,
    listed: SensorList,
    clock: Clock,
    unit: Unit,
    confidence: float,
) -> Report:
    history, shares = record.history, record.estimator.shares
    counts = np.isfinite(history.demands).sum(axis=1)
    means = np.nansum(history.demands, axis=1) / np.where(counts, counts, np.nan)
    largest = np.argsort(-means, kind="stable")[:MOST_PLOTTED]
    plotted, limits = np.sort(largest).tolist(), f"{100 * confidence:g}% limits"

    def on_map(values: Floats) -> Floats:
        return np.where(shares.members >= 0, values[shares.members], np.nan)

    def ahead(forecast: DemandForecast) -> Document:
        shown = history.times > history.times[-1] - max(
            WEEK, forecast.times[-1] - history.times[-1]
        )
        past = np.flatnonzero(shown)[figures.spread(int(shown.sum()), figures.MOST_POINTS)]
        rows = figures.spread(len(forecast.times), figures.MOST_POINTS)
        before, after = stamps(clock, history.times[past]), stamps(clock, forecast.times[rows])
        expected, lower, upper = (table[rows].T for table in vars(forecast.groups).values())
        plots = [
            plot(
                groups.names[group],
                unit,
                series("Estimate", "line", before, unit, y=history.demands[group, past]),
                series(limits, "band", after, unit, lower=lower[group], upper=upper[group]),
                series("Forecast", "dashes", after, unit, y=expected[group]),
            )
            for group in plotted
        ]
        return {"title": "Forecast", "plots": plots}

    facts = [
        ("Period", figures.period(clock, history.times)),
        ("Method", str(record.estimator.settings.method)),
        ("Groups", f"{shares.count:,}, of which {len(plotted):,} are charted"),
    ]
    layers = [layer("Group's mean demand", unit, "blue", "node", on_map(means))]
    sections = [_whole_history(record, groups, plotted, clock, unit)]
    if forecast:
        facts.append(("Forecast", figures.period(clock, forecast.times)))
        sections = [ahead(forecast), _skill(forecast, groups, means, unit), *sections]
        if np.isfinite(score := forecast.skill.score).any():
            layers.append(layer("Skill", PER_CENT, "diverging", "node", on_map(score)))
    network = map_document(name, shares.network, listed)
    return Report(f"Demand in {name}", facts, network, layers, sections)


def _skill(forecast: DemandForecast, groups: Groups, means: Floats, unit: Unit) -> Document:
    skill = forecast.skill
    flows = (numbers(each / unit.size, 4) for each in (means, skill.error, skill.last_week))
    rows = zip(groups.names, *flows, numbers(skill.score / PER_CENT.size, 3), strict=True)
    headings = ("Group", "Mean demand", "Error", "Error of last week", "Skill (%)")
    note = SKILL.format(unit=unit.name)
    return {
        "title": "Skill against last week",
        "note": note,
        "table": figures.table(headings, rows),
    }


def _whole_history(
    record: DemandRecord, groups: Groups, plotted: list[int], clock: Clock, unit: Unit
) -> Document:
    """A long record is shown as each day's mean and range."""
    history = record.history
    times, demands = history.times, history.demands[plotted]
    starts = np.arange(len(times))
    if by_day := len(times) > figures.MOST_POINTS and times[-1] - times[0] > 2 * WEEK:
        starts = np.unique(history.wall_times(times) // DAY, return_index=True)[1]
    elif len(times) > figures.MOST_POINTS:
        starts = starts[:: -(-len(times) // figures.MOST_POINTS)]
    counts = np.add.reduceat(np.isfinite(demands), starts, axis=1, dtype=np.int64)
    means = np.add.reduceat(np.nan_to_num(demands), starts, axis=1) / np.where(
        counts, counts, np.nan
    )
    if by_day:  # The mean of a day with a long gap would look like a change in demand.
        means[counts < FEWEST_HOURS / 24 * np.median(np.diff(starts))] = np.nan
    lower, upper = (extreme.reduceat(demands, starts, axis=1) for extreme in (np.fmin, np.fmax))
    x, plots = stamps(clock, times[starts]), []
    for row, group in enumerate(plotted):
        lines = [series("Daily mean" if by_day else "Estimate", "line", x, unit, y=means[row])]
        if by_day:
            lines.insert(0, series("Range", "band", x, unit, lower=lower[row], upper=upper[row]))
        plots.append(plot(groups.names[group], unit, *lines))
    note = "There is a gap wherever no sensor saw the group."
    return {"title": "History", "note": note, "plots": plots}
