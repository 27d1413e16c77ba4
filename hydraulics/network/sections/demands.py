"""Demands, from [JUNCTIONS] and [DEMANDS]."""

from dataclasses import dataclass

import numpy as np

from hydraulics.arrays import Ints
from hydraulics.network.model import NO_PATTERN, Demands
from hydraulics.network.sections.findings import InpProblems
from hydraulics.network.sections.nodes import NodeRows
from hydraulics.network.sections.options import OptionsSection
from hydraulics.network.sections.rows import Names, SectionTable
from hydraulics.network.units import units_of

JUNCTION_COLUMN, CATEGORY_COLUMN = 2, 1


@dataclass(frozen=True)
class DemandRows:
    """The demands, and where in the file each base demand stands."""

    demands: Demands
    lines: Ints
    columns: Ints
    unit: float
    """[m3/s] that a 1 in the file comes to, with the demand multiplier."""


def read_demands(
    table: SectionTable, nodes: NodeRows, patterns: Names, settings: OptionsSection
) -> DemandRows:
    """A junction's rows in [DEMANDS] add up, and replace the demand in its own row."""
    junctions, count = nodes.junctions, len(nodes.junctions)
    default = _default_pattern(patterns, settings, table.findings)
    table.end_at(3)
    listed = table.find(0, nodes.names)
    for row in table.rows_where(listed >= count):
        row.warn("source demand", "is passed over, as in EPANET: only a junction can have one")

    owners = np.concatenate([np.arange(count), listed])
    bases = [
        junctions.numbers(JUNCTION_COLUMN, "demand", default=0),
        table.numbers(CATEGORY_COLUMN, "base demand"),
    ]
    in_force = [
        junctions.find(JUNCTION_COLUMN + 1, patterns, "has pattern", blank=default),
        table.find(CATEGORY_COLUMN + 1, patterns, "has pattern", blank=default),
    ]
    counts = np.concatenate([~np.isin(np.arange(count), listed), (listed >= 0) & (listed < count)])
    kept = np.flatnonzero(counts)
    kept = kept[np.argsort(owners[kept], kind="stable")]

    unit = units_of(settings.options).flow * settings.demand_multiplier
    return DemandRows(
        Demands(owners[kept], np.concatenate(bases)[kept] * unit, np.concatenate(in_force)[kept]),
        lines=np.array(junctions.lines + table.lines, np.int64)[kept],
        columns=np.where(kept < count, JUNCTION_COLUMN, CATEGORY_COLUMN),
        unit=unit,
    )


def _default_pattern(patterns: Names, settings: OptionsSection, findings: InpProblems) -> int:
    name = settings.default_pattern
    # EPANET writes "PATTERN 1" into every model, whether or not it has such a pattern.
    if name not in patterns.index and name not in ("1", ""):
        guess = findings.guess(name, patterns.index)
        cause = f"the default pattern {name} does not exist{guess}, so demands that name no "
        cause += "pattern are constant, as in EPANET"
        findings.warn("default pattern", settings.default_pattern_line, cause, name)
    return patterns.index.get(name, NO_PATTERN)
