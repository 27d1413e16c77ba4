"""What `cotree check` says of a model, its sensors and readings, in the model's own units."""

from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

from hydraulics.arrays import Bools, Floats
from hydraulics.diagnosis.coverage import gaps, visible_draws
from hydraulics.diagnosis.plausibility import frozen
from hydraulics.districts.layout import OUTSIDE, Districts
from hydraulics.durations import HOUR
from hydraulics.inference.gauges import HEAD_KINDS, SWITCH_KINDS
from hydraulics.network.model import LinkKind, Network, NodeKind
from hydraulics.sensors import SensorKind, Sensors
from hydraulics.solver.solver import Solver
from hydraulics.solver.states import States
from schemas.choices import UnitSystem
from schemas.exports.explanation import Explanation, RowAsRead
from schemas.parsing.names import listing
from schemas.readings import Readings
from schemas.sensor_list import SensorList
from schemas.units import Unit, output_units
from workers.library.district_checks import districts_in_words
from workers.library.wording import amount, count, extent, named, span

_MILE = 1609.344
_MOST_COLUMNS = 8
_MOST_UNSEEN = 50


def units_of(network: Network) -> dict[str, Unit]:
    return output_units(network.options, UnitSystem.MODEL)


def of_model(network: Network) -> str:
    options, times, units = network.options, network.times, units_of(network)
    nodes = [NodeKind(kind).name.lower() for kind in np.sort(network.nodes.kinds)]
    links = [_link_word(LinkKind(kind)) for kind in np.sort(network.links.kinds)]
    length = Unit("km", 1000) if units["heads"].name == "m" else Unit("miles", _MILE)
    formula = options.head_loss.name.title().replace("_", "-")
    driver = "pressure" if options.pressure_driven else "demand"
    operation = (
        count(len(network.patterns), "pattern"),
        count(len(network.controls), "control"),
        count(len(network.rules), "rule"),
    )
    steps = f"steps of {span(times.hydraulic_step)}, reported every {span(times.report_step)}"
    return _section(
        ": ".join(["Model", *network.title.strip().splitlines()[:1]]),
        ("Nodes", _tally(nodes)),
        ("Links", f"{_tally(links)}; {amount(network.links.lengths.sum(), length)} of pipe"),
        ("Units", ", ".join(f"{n} in {units[n].name}" for n in ("flows", "heads", "pressures"))),
        ("Hydraulics", f"{formula}, {driver}-driven; {', '.join(operation)}"),
        ("Duration", f"{span(times.duration)} in {steps}" if times.duration else "one snapshot"),
    )


def of_run(network: Network, states: States, duration: int) -> str:
    units, pressures = units_of(network), _served_pressures(network, states)
    rows = [("Total demand", extent(_total_demands(states), units["demands"]))]
    if len(served := pressures[~np.isnan(pressures)]):
        rows.append(("At consumers", extent(served, units["pressures"])))
    return _section(f"The first {span(duration)}" if duration else "At time zero", *rows)


def extremes(network: Network, states: States) -> Bools:
    """The rows that hold the ends of the ranges in `of_run`."""
    chosen = np.zeros(len(states), bool)
    for values in (_total_demands(states)[:, None], _served_pressures(network, states)):
        if not np.isnan(values).all():
            chosen[np.array([np.nanargmin(values), np.nanargmax(values)]) // values.shape[1]] = True
    return chosen


def _total_demands(states: States) -> Floats:
    return np.asarray(states.demands.clip(min=0).sum(axis=1))


def _served_pressures(network: Network, states: States) -> Floats:
    """(rows, junctions), NaN where there is no demand."""
    pressures = np.where(states.demands > 0, states.heads - network.nodes.elevations, np.nan)
    return pressures[:, : network.junction_count]


def of_sensors(solver: Solver, sensor_list: SensorList) -> str:
    network, sensors = solver.network, sensor_list.sensors
    nodes, missing = network.nodes.ids, gaps(network, sensors)
    kinds = Counter(SensorKind(kind).name.lower() for kind in np.sort(sensors.kinds))
    zones = [f"that of {nodes[zone[0]]} ({count(len(zone), 'junction')})" for zone in missing.zones]
    return _section(
        "Sensors",
        ("Kinds", ", ".join(f"{number:,} {kind}" for kind, number in kinds.items())),
        ("Zones with no gauge", listing(zones) or "none"),
        ("Unmetered sources", named(nodes, missing.reservoirs)),
        ("Tanks with no level", named(nodes, missing.tanks)),
        ("Unwatched pumps", named(network.links.ids, missing.pumps)),
        ("Metered districts", districts_in_words(network, sensors)),
        *_visibility(solver, sensors),
    )


def noticed_draws(solver: Solver, sensors: Sensors) -> tuple[Floats, Floats]:
    """(junctions,) the least draw that the gauges notice, and the meters. Infinite if even the
    whole network's demand would go unnoticed, and NaN if the model has no solution.

    It is over a whole day, whatever the model's duration.
    """
    day = solver.simulate(HOUR * np.arange(25))
    if not len(states := day[day.converged]) or not solver.network.junction_count:
        return (np.full(solver.network.junction_count, np.nan),) * 2
    # The quietest and the busiest hour, and one between: sensors see different things in each.
    totals = _total_demands(states)
    rows = np.unique(np.argsort(totals)[[0, len(totals) // 2, -1]])
    most = totals.max() or np.finfo(float).max
    gauges = np.isin(sensors.kinds, HEAD_KINDS)
    draws = np.array([visible_draws(solver, sensors, k, states[rows]) for k in (gauges, ~gauges)])
    draws[draws > most] = np.inf
    return draws[0], draws[1]


def _visibility(solver: Solver, sensors: Sensors) -> Iterator[tuple[str, str]]:
    network, unit = solver.network, units_of(solver.network)["flows"]
    by_gauges, by_meters = noticed_draws(solver, sensors)
    if np.isnan(by_gauges).all():
        return
    yield "Gauges notice", _noticed(by_gauges, unit)
    yield "Meters notice", _noticed(by_meters, unit)
    # A tank hides a draw from the meters at the time, but not from the day's balance.
    balanced = Districts.of(network, sensors).nodes[: network.junction_count] != OUTSIDE
    if (balanced & np.isinf(by_meters)).any():
        yield "", f"and within days, a loss at any of the {balanced.sum():,} in metered districts"
    yield "", "these go by the sensors' accuracy alone, and changing demand hides far larger leaks"
    if balanced.any():
        yield "", "`cotree monitor` gives the meters' real limit, as `noticeable` in districts.csv"
    unseen = np.flatnonzero(np.isinf(by_gauges) & np.isinf(by_meters))
    names = named(network.nodes.ids, unseen, _MOST_UNSEEN)
    yield "Unseen junctions", f"{len(unseen):,}: {names}" if len(unseen) else names
    if len(unseen):
        yield "", "a leak there is hard to place; `cotree place` proposes where to add gauges"


def _noticed(draws: Floats, unit: Unit) -> str:
    if not len(seen := draws[np.isfinite(draws)]):
        return "no extra draw"
    return (
        f"an extra draw at {len(seen):,} of {count(len(draws), 'junction')}, "
        f"typically one of {amount(float(np.median(seen)), unit)} or more"
    )


def of_sheet(sheet: Explanation) -> str:
    """What each column of a readings file was taken for, and its first and last rows as read."""
    rows = [("Layout", str(sheet.shape))]
    # Columns that are plainly one sensor's go in one line, as there may be hundreds.
    plain = [heading for heading, role in sheet.roles if role == f"readings of {heading}"]
    listed = set(plain) if len(plain) > _MOST_COLUMNS else set()
    rows += [(" ".join(name.split()), role) for name, role in sheet.roles if name not in listed]
    if listed:
        rows.append((count(len(plain), "column"), f"readings of {listing(plain)}"))
    for first, last in sheet.ends[:_MOST_COLUMNS]:
        rows += [("First row", _as_read(first)), ("Last row", _as_read(last))]
    return _section(f"File {sheet.name}", *rows)


def _as_read(row: RowAsRead) -> str:
    readings = (f"{name} {value:.10g} {unit}".rstrip() for name, value, unit in row.readings)
    return f"{row.time} (line {row.line:,}): {listing(readings)}"


def of_readings(sensor_list: SensorList, readings: Readings) -> str:
    sensors, times, values = sensor_list.sensors, readings.times, readings.values
    first, last = readings.clock.labels(times[[0, -1]])
    zero, steps = readings.clock.zero, np.diff(times)
    shares = 1 - np.isnan(values).mean(axis=0)
    patchy = [f"{sensors.ids[s]} ({shares[s]:.0%})" for s in np.argsort(shares) if shares[s] < 0.9]
    rows = [("Times", f"{len(times):,}, from {first} to {last}{'' if zero else ' s'}")]
    if zero:
        rows.append(("Time zero", f"{zero:%A} {zero}"))
    if len(steps):
        usual = int(np.quantile(steps, 0.5, method="lower"))
        rows.append(("Step", f"usually {span(usual)}, at most {span(steps.max())}"))
    rows.append(("Present", f"{shares.mean():.1%} of the readings"))
    rows.append(("Under 90% present", listing(patchy) or "none"))
    switches = np.flatnonzero(np.isin(sensors.kinds, SWITCH_KINDS))
    steady = switches[(np.fmax.reduce(values) == np.fmin.reduce(values))[switches]]
    still = [sensors.ids[s] for s in frozen(sensors, values)]
    still += [f"{sensors.ids[s]} ({SensorKind(sensors.kinds[s]).name.lower()})" for s in steady]
    rows.append(("Never changing", listing(still) or "none"))
    return _section("Readings", *rows)


def _link_word(kind: LinkKind) -> str:
    return kind.name.lower().replace("_", " ") if kind <= LinkKind.PUMP else kind.name


def _tally(things: Iterable[str]) -> str:
    return ", ".join(count(number, thing) for thing, number in Counter(things).items())


def _section(title: str, *rows: tuple[str, str]) -> str:
    return "\n".join([title, *(f"  {label:<20} {text}" for label, text in rows), ""])
