"""[JUNCTIONS], [RESERVOIRS], [TANKS] and [EMITTERS]."""

from dataclasses import dataclass, replace
from math import pi, sqrt
from typing import NamedTuple

import numpy as np

from hydraulics.arrays import Floats
from hydraulics.network.model import NO_PATTERN, Curve, NodeKind, Nodes, Tanks
from hydraulics.network.sections.layout import InpSections
from hydraulics.network.sections.rows import Names, Row, SectionTable, Sign, in_file_order, joined
from hydraulics.network.sections.series import CurveSection, scaled
from hydraulics.network.units import Units

_LEVEL_TOLERANCE = 1e-6


@dataclass(frozen=True)
class NodeRows:
    """The nodes, and what later sections need to know of how they were written."""

    nodes: Nodes
    tanks: Tanks
    names: Names
    table: SectionTable
    junctions: SectionTable
    datums: Floats
    """[m] that levels count from. A tank of no area keeps its floor here."""


class _Tank(NamedTuple):
    """In the file's units."""

    initial_level: float
    min_level: float
    max_level: float
    diameter: float
    overflows: bool
    curve: Curve | None


def read_nodes(
    layout: InpSections, units: Units, patterns: Names, curves: CurveSection
) -> NodeRows:
    junctions = layout.table("JUNCTIONS")
    junctions.end_at(4)
    sources = in_file_order(joined("", layout.table("RESERVOIRS"), layout.table("TANKS")))
    table = joined("node", junctions, sources)
    names, count = table.names(), len(table)
    nodes = Nodes(
        ids=tuple(table.column(0)),
        kinds=np.full(count, NodeKind.JUNCTION, np.int8),
        elevations=np.zeros(count),
        head_patterns=np.full(count, NO_PATTERN, np.int64),
        emitters=_emitters(layout.table("EMITTERS"), names, len(junctions), count) * units.emitter,
        coordinates=np.full((count, 2), np.nan),
    )
    nodes.elevations[: len(junctions)] = junctions.numbers(1, "elevation", default=0) * units.length
    datums = nodes.elevations.copy()
    tanks: dict[int, _Tank] = {}
    for node, row in enumerate(sources, len(junctions)):
        # Whichever section it is in, the length of a row tells a reservoir from a tank.
        is_tank = len(row) > 3
        row = replace(row, subject=f"{'tank' if is_tank else 'reservoir'} {row.words[0]}")
        datums[node] = row.number(1, "elevation" if is_tank else "head") * units.length
        nodes.kinds[node], nodes.elevations[node] = NodeKind.RESERVOIR, datums[node]
        if not is_tank:
            if row.word(2):
                nodes.head_patterns[node] = row.find(2, patterns, "has pattern")
        elif tank := _tank(row, curves):
            if tank.diameter == 0:
                nodes.elevations[node] += tank.initial_level * units.length
            else:
                nodes.kinds[node], tanks[node] = NodeKind.TANK, tank
    return NodeRows(nodes, _stacked(tanks, units.length), names, table, junctions, datums)


def _tank(row: Row, curves: CurveSection) -> _Tank | None:
    if len(row) < 6:
        row.error("needs an elevation, an initial, a minimum and a maximum level, and a diameter")
        return None
    row.end_at(9)
    labels = ("initial level", "minimum level", "maximum level", "diameter", "minimum volume")
    initial, lowest, highest, diameter, *_ = (
        row.number(column, what, Sign.NOT_NEGATIVE)
        for column, what in zip(range(2, len(row)), labels, strict=False)
    )
    overflows = len(row) > 8 and bool(row.choice(8, "overflow", {"YES": True, "NO": False}))
    curve = curves.named_by(row, 7) if row.word(7)[:1] not in ("", "*") else None
    if diameter == 0:
        unused = "; give it any diameter for its volume curve to count" if curve else ""
        row.warn("no area", f"has diameter 0, so its level never changes, as in EPANET{unused}")
    elif lowest > highest:
        row.error(f"has minimum level {lowest:g} above its maximum level {highest:g}")
    elif initial < lowest or initial > highest:
        row.error(f"has initial level {initial:g}, outside its range of {lowest:g} to {highest:g}")
    elif curve and _is_volume_curve(row, curve, lowest, highest):
        mean_area = (curve.y[-1] - curve.y[0]) / (curve.x[-1] - curve.x[0])
        diameter = sqrt(4 * mean_area / pi)
    return _Tank(initial, lowest, highest, diameter, overflows, curve)


def _is_volume_curve(row: Row, curve: Curve, lowest: float, highest: float) -> bool:
    has_curve = f"has volume curve {row.words[7]}"
    if curve.y[-1] <= curve.y[0] or (np.diff(curve.y) < 0).any():
        row.error(f"{has_curve}, which needs two or more points, with volume rising with level")
    elif lowest < curve.x[0] - _LEVEL_TOLERANCE or highest > curve.x[-1] + _LEVEL_TOLERANCE:
        covered = f"{curve.x[0]:g} to {curve.x[-1]:g}"
        row.error(f"{has_curve}, which covers levels {covered}, not {lowest:g} to {highest:g}")
    else:
        return True
    return False


def _stacked(by_node: dict[int, _Tank], length: float) -> Tanks:
    tanks = by_node.values()
    return Tanks(
        nodes=np.array(list(by_node), np.int64),
        initial_levels=np.array([tank.initial_level for tank in tanks]) * length,
        min_levels=np.array([tank.min_level for tank in tanks]) * length,
        max_levels=np.array([tank.max_level for tank in tanks]) * length,
        diameters=np.array([tank.diameter for tank in tanks]) * length,
        overflows=np.array([tank.overflows for tank in tanks], np.bool_),
        curves={at: scaled(t.curve, length, length**3) for at, t in enumerate(tanks) if t.curve},
    )


def _emitters(table: SectionTable, names: Names, junction_count: int, count: int) -> Floats:
    table.end_at(2)
    nodes = table.find(0, names)
    coefficients = table.numbers(1, "coefficient", Sign.NOT_NEGATIVE)
    for row in table.rows_where((nodes >= junction_count) & (coefficients > 0)):
        row.warn("source emitter", "is passed over, as in EPANET: only a junction can have one")
    emitters = np.zeros(count)
    at_junction = (nodes >= 0) & (nodes < junction_count)
    emitters[nodes[at_junction]] = coefficients[at_junction]
    return emitters
