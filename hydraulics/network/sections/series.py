"""[PATTERNS] and [CURVES]: lists of numbers that other sections refer to by ID."""

from dataclasses import dataclass
from itertools import pairwise
from math import isnan

import numpy as np

from hydraulics.arrays import Floats
from hydraulics.network.model import Curve
from hydraulics.network.sections.rows import LARGEST, MISSING, Names, Row, SectionTable

_MOST_WORDS = 40
"""EPANET reads no further along a row."""


@dataclass(frozen=True)
class Patterns:
    names: Names
    multipliers: tuple[Floats, ...]


def read_patterns(table: SectionTable) -> Patterns:
    values: dict[str, list[float]] = {name: [] for name in table.column(0)}
    for row in table:
        values[row.words[0]] += _multipliers(row)
    for row in table.rows_where(table.widths() == 1):
        row.respell()
        if not values[row.words[0]]:
            row.error("has no multipliers")
    names = Names("pattern", {name: position for position, name in enumerate(values)})
    return Patterns(names, tuple(np.array(multipliers) for multipliers in values.values()))


def _multipliers(row: Row) -> list[float]:
    if len(row) > _MOST_WORDS:
        kept = f"only the first {_MOST_WORDS - 1} count, as in EPANET; start a new row for the rest"
        row.warn("long pattern", f"has {len(row) - 1} multipliers in one row, and {kept}")
    words = row.words[1:_MOST_WORDS]
    try:
        values = list(map(float, words))
        if sum(map(abs, values)) <= LARGEST and "_" not in "".join(words):
            return values
    except ValueError:
        pass
    return [row.number(column + 1, "multiplier") for column in range(len(words))]


class CurveSection:
    """A curve's units, and what shape is valid, depend on what uses it."""

    def __init__(self, table: SectionTable) -> None:
        points: dict[str, list[tuple[float, float, Row]]] = {}
        for row in table:
            point = (row.number(1, "x value"), row.number(2, "y value"), row)
            points.setdefault(row.words[0], []).append(point)
            row.end_at(3 if len(row) > 3 and not row.words[3].isalpha() else 4)
        self.names = Names("curve", {name: position for position, name in enumerate(points)})
        self._points = list(points.values())
        self._valid: dict[int, bool] = {}
        self.adopted: dict[str, Curve] = {}
        """CurveSection that the file gives outside [CURVES], under IDs made up for them."""

    def adopt(self, curve: Curve) -> str:
        name = f"pump_curve_{len(self.adopted) + 1}"
        while name in self.names.index:
            name += "_"
        self.adopted[name] = curve
        return name

    def named_by(self, row: Row, column: int) -> Curve | None:
        """In the file's units; None if there is no such curve, or it is faulty."""
        position = row.find(column, self.names, "has curve")
        if position == MISSING:
            return None
        points = self._points[position]
        if position not in self._valid:
            self._valid[position] = _rises(points)
        if not self._valid[position]:
            return None
        return Curve(np.array([x for x, _, _ in points]), np.array([y for _, y, _ in points]))


def scaled(curve: Curve, x_unit: float, y_unit: float) -> Curve:
    return Curve(curve.x * x_unit, curve.y * y_unit)


def _rises(points: list[tuple[float, float, Row]]) -> bool:
    for (before, _, _), (x, _, row) in pairwise(points):
        if x <= before:
            row.error(f"has x value {x:g} after {before:g}; list its points with x rising")
            return False
    return not any(isnan(x + y) for x, y, _ in points)
