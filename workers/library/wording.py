"""Counts, amounts and the troubles of a run, in words."""

from collections.abc import Mapping, Sequence

import numpy as np

from hydraulics.arrays import Floats, Ints
from hydraulics.diagnosis.runs import Troubles
from hydraulics.errors import Problem, warn_of_input
from schemas.parsing.names import listing
from schemas.units import Unit


def warn_of(troubles: Troubles, units: Mapping[str, Unit]) -> None:
    """Warn of nodes that were cut off, and of negative pressures."""
    ids = troubles.network.nodes.ids
    if len(nodes := troubles.cut_off):
        unserved = troubles.unserved.sum()
        demand = f"; demand goes unmet at {count(unserved, 'node')}" if unserved else ""
        warn(
            f"{count(len(nodes), 'node')} cut off from every source, first at "
            f"{clock_time(troubles.cut_off_since[nodes[0]])}, and then without a head: "
            f"{named(ids, nodes, 20)}{demand}",
            [ids[node] for node in nodes],
        )
    if len(nodes := troubles.under_suction):
        lowest = amount(troubles.lowest_pressures[nodes[0]], units["pressures"])
        link = troubles.losses_at_lowest.argmax()
        loss = amount(troubles.losses_at_lowest[link], units["heads"])
        warn(
            f"negative pressure at {count(len(nodes), 'node')} with demand, down to {lowest} at "
            f"{clock_time(troubles.lowest_at[nodes[0]])}: {named(ids, nodes)}; "
            f"the largest head loss then is {loss}, in link {troubles.network.links.ids[link]}",
            [ids[node] for node in nodes],
        )


def not_converged(troubles: Troubles) -> str:
    failed = troubles.unconverged
    switching = np.flatnonzero(troubles.switching)
    suspects = (
        f", first of all {named(troubles.network.links.ids, switching)}" if len(switching) else ""
    )
    return (
        f"no solution was found at {len(failed):,} of {count(troubles.times, 'time')} "
        f"({listing(map(clock_time, failed))}), and tank levels after the first are in doubt; "
        f"look for valves, pumps or controls that work against each other{suspects}"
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


def clock_time(seconds: int) -> str:
    return f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def named(ids: Sequence[str], chosen: Ints, most: int = 5) -> str:
    return listing((ids[position] for position in chosen), most) or "none"


def _figure(value: float) -> str:
    return f"{value:,.0f}" if 999.5 <= abs(value) < 1e7 else f"{value + 0.0:.3g}"


def amount(value: float, unit: Unit) -> str:
    return f"{_figure(value / unit.size)} {unit.name}".rstrip()


def extent(values: Floats, unit: Unit) -> str:
    low, high = _figure(values.min() / unit.size), _figure(values.max() / unit.size)
    return f"{low} {unit.name}" if low == high else f"{low} to {high} {unit.name}"


def warn(cause: str, ids: Sequence[str]) -> None:
    warn_of_input(Problem(cause, ids=tuple(ids)))
