"""Models, runs, sensors and readings in words, in the model's own units."""

import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from hydraulics.arrays import Floats, Ints
from hydraulics.diagnosis.runs import Troubles
from hydraulics.errors import InputWarning, Problem
from hydraulics.network.model import LinkKind, Network, NodeKind
from hydraulics.sensors import SensorKind
from hydraulics.solver.solver import Solver
from hydraulics.solver.states import States
from schemas.choices import UnitSystem
from schemas.parsing.names import listing
from schemas.readings import Readings
from schemas.sensor_list import SensorList
from schemas.units import Unit, output_units

_MILE = 1609.344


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
        ("Links", f"{_tally(links)}; {_amount(network.links.lengths.sum(), length)} of pipe"),
        ("Units", ", ".join(f"{n} in {units[n].name}" for n in ("flows", "heads", "pressures"))),
        ("Hydraulics", f"{formula}, {driver}-driven; {', '.join(operation)}"),
        ("Duration", f"{span(times.duration)} in {steps}" if times.duration else "one snapshot"),
    )


def of_run(network: Network, states: States, duration: int) -> str:
    units, junctions = units_of(network), network.junction_count
    totals = states.demands.clip(min=0).sum(axis=1)
    rows = [("Total demand", _extent(totals, units["demands"]))]
    pressures = (states.heads - network.nodes.elevations)[:, :junctions]
    served = pressures[(states.demands[:, :junctions] > 0) & ~np.isnan(pressures)]
    if len(served):
        rows.append(("At consumers", _extent(served, units["pressures"])))
    return _section(f"The first {span(duration)}" if duration else "At time zero", *rows)


def of_sensors(solver: Solver, sensor_list: SensorList, states: States) -> str:
    from hydraulics.diagnosis.coverage import gaps

    network, sensors = solver.network, sensor_list.sensors
    nodes, missing = network.nodes.ids, gaps(network, sensors)
    kinds = Counter(SensorKind(kind).name.lower() for kind in np.sort(sensors.kinds))
    zones = [f"that of {nodes[zone[0]]} ({count(len(zone), 'junction')})" for zone in missing.zones]
    return _section(
        "Sensors",
        ("Kinds", ", ".join(f"{number:,} {kind}" for kind, number in kinds.items())),
        ("Zones with no gauge", listing(zones) or "none"),
        ("Unmetered sources", _named(nodes, missing.reservoirs)),
        ("Tanks with no level", _named(nodes, missing.tanks)),
        ("Unwatched pumps", _named(network.links.ids, missing.pumps)),
        *_visibility(solver, sensor_list, states),
    )


def _visibility(
    solver: Solver, sensor_list: SensorList, states: States
) -> Iterator[tuple[str, str]]:
    from hydraulics.diagnosis.coverage import visible_draws

    network = solver.network
    if not len(states) or not network.junction_count:
        return
    # The quietest and the busiest hour, and one between: sensors see different things in each.
    totals = states.demands.clip(min=0).sum(axis=1)
    rows = np.unique(np.argsort(totals)[[0, len(totals) // 2, -1]])
    draws = visible_draws(solver, sensor_list.sensors, states[rows])
    unseen = draws > (totals.max() or np.finfo(float).max)
    for share, words in ((0.5, "half the"), (0.9, "9 in 10")):
        draw = np.quantile(np.where(unseen, np.inf, draws), share, method="higher")
        if np.isfinite(draw):
            amount = _amount(draw, units_of(network)["flows"])
            yield "An extra draw shows", f"from {amount} at {words} junctions"
    names = _named(network.nodes.ids, np.flatnonzero(unseen))
    yield "Unseen junctions", f"{unseen.sum():,}: {names}" if unseen.any() else names


def of_readings(
    network: Network, sensor_list: SensorList, readings: Readings, states: States
) -> str:
    from hydraulics.diagnosis.doubts import frozen, unlike_the_model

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
    rows.append(("Never changing", _named(sensors.ids, frozen(sensors, values))))
    for sensor, read, modelled in unlike_the_model(network, sensors, values, states):
        unit = sensor_list.units[sensor]
        _warn(
            f"{sensors.ids[sensor]} usually reads {_amount(read, unit)}, and the model has "
            f"{_extent(modelled, unit)}; look at its unit, kind, element and direction",
            [sensors.ids[sensor]],
        )
    return _section("Readings", *rows)


def warn_of(troubles: Troubles, pressure: Unit) -> None:
    """Warn of nodes that were cut off, and of negative pressures."""
    ids = troubles.network.nodes.ids
    if len(nodes := troubles.cut_off):
        unserved = troubles.unserved.sum()
        demand = f"; demand goes unmet at {count(unserved, 'node')}" if unserved else ""
        _warn(
            f"{count(len(nodes), 'node')} cut off from every source, first at "
            f"{_time(troubles.cut_off_since[nodes[0]])}, and then without a head: "
            f"{_named(ids, nodes, 20)}{demand}",
            [ids[node] for node in nodes],
        )
    if len(nodes := troubles.under_suction):
        lowest = _amount(troubles.lowest_pressures[nodes[0]], pressure)
        _warn(
            f"negative pressure at {count(len(nodes), 'node')} with demand, down to {lowest} at "
            f"{_time(troubles.lowest_at[nodes[0]])}: {_named(ids, nodes)}",
            [ids[node] for node in nodes],
        )


def not_converged(troubles: Troubles) -> str:
    failed = troubles.unconverged
    return (
        f"no solution was found at {len(failed):,} of {count(troubles.times, 'time')} "
        f"({listing(map(_time, failed))}), and tank levels after the first are in doubt; "
        "look for valves, pumps or controls that work against each other"
    )


def count(number: int, thing: str) -> str:
    return f"{number:,} {thing}{'' if number == 1 else 's'}"


def span(seconds: int) -> str:
    """A length of time in the largest unit that divides it."""
    if seconds > 86400 and seconds % 86400 == 0:
        return f"{seconds // 86400} days"
    name, size = next(
        unit for unit in (("h", 3600), ("min", 60), ("s", 1)) if not seconds % unit[1]
    )
    return f"{seconds // size} {name}"


def _time(seconds: int) -> str:
    return f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def _link_word(kind: LinkKind) -> str:
    return kind.name.lower().replace("_", " ") if kind <= LinkKind.PUMP else kind.name


def _tally(things: Iterable[str]) -> str:
    return ", ".join(count(number, thing) for thing, number in Counter(things).items())


def _named(ids: Sequence[str], chosen: Ints, most: int = 5) -> str:
    return listing((ids[position] for position in chosen), most) or "none"


def _figure(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value + 0.0:.3g}"


def _amount(value: float, unit: Unit) -> str:
    return f"{_figure(value / unit.size)} {unit.name}".rstrip()


def _extent(values: Floats, unit: Unit) -> str:
    low, high = _figure(values.min() / unit.size), _figure(values.max() / unit.size)
    return f"{low} {unit.name}" if low == high else f"{low} to {high} {unit.name}"


def _section(title: str, *rows: tuple[str, str]) -> str:
    return "\n".join([title, *(f"  {label:<21}{text}" for label, text in rows), ""])


def _warn(cause: str, ids: Sequence[str]) -> None:
    warnings.warn(InputWarning(Problem(cause, ids=tuple(ids))), stacklevel=3)
