"""The report of `cotree regulate`, in words and aligned tables."""

from dataclasses import dataclass

import numpy as np

from hydraulics.regulation.advice import Outcome
from hydraulics.regulation.goal import Held, Method
from hydraulics.regulation.trained import TrainedMap
from schemas.regulation.tables import Columns, RegulationTables
from schemas.units import Unit

MOST_NODES = 10


@dataclass(frozen=True, eq=False)
class Summary:
    tables: RegulationTables
    trained: TrainedMap | None
    method: Method | None
    unit: Unit
    """Of pressure."""

    def text(self) -> str:
        width = max(len(name) for name, _ in self.facts())
        parts = ["\n".join(f"{name:<{width}}  {fact}" for name, fact in self.facts())]
        parts += [f"{title}\n{_aligned(cells)}" for title, cells in self.sections()]
        return "\n\n".join(parts)

    def facts(self) -> list[tuple[str, str]]:
        result, goal = self.tables.regulation, self.tables.goal
        counts = np.bincount(result.outcomes, minlength=len(Outcome))
        outside, regulated = self.tables.outside.sum(), result.regulated.sum()
        low, high = (f"{edge / self.unit.size:.4g}" for edge in goal.band)
        places = "the gauges" if goal.hold == Held.GAUGES else "the gauges and every consumer"
        judge = "the surrogate" if self.method == Method.SOM else "the model"
        share = f" ({regulated / outside:.1%}), as {judge} predicts" if outside else ""
        facts = [
            ("Band", f"{low} to {high} {self.unit.name}, at {places}"),
            (
                "Rows",
                f"{len(result):,}: {counts[Outcome.IN_BAND]:,} in the band, {outside:,} outside",
            ),
            ("Regulated", f"{regulated:,} of {outside:,}{share}"),
        ]
        if self.trained and not self.method:
            by = f"{counts[Outcome.SOM]:,} by the map, {counts[Outcome.MODEL]:,} by the search"
            facts.append(("Method", by))
        if counts[Outcome.UNMET]:
            facts.append(
                ("Unmet", f"{counts[Outcome.UNMET]:,}, which get the nearest settings found")
            )
        if counts[Outcome.UNKNOWN]:
            why = "for want of readings or of a solution"
            facts.append(("No advice", f"{counts[Outcome.UNKNOWN]:,}, {why}"))
        return facts + (self._map_facts(self.trained) if self.trained else [])

    def sections(self) -> list[tuple[str, list[list[str]]]]:
        """Titled tables, each with its header first."""
        tables, unit = self.tables, self.unit.name
        sections = [("Rows by time of day", self._cells(tables.time_of_day()))]
        if len(tables.district.gauges):
            title = f"Rows outside the band at each gauge, and its pressures [{unit}]"
            sections.append((title, self._cells(tables.gauges())))
        if (unmet := tables.unmet())["node"]:
            title = f"Where the band is not met, worst first [{unit}]"
            sections.append((title, self._cells(unmet)[: MOST_NODES + 1]))
        return sections

    def _map_facts(self, trained: TrainedMap) -> list[tuple[str, str]]:
        result, som = self.tables.regulation, trained.som
        facts = [
            (
                "Map",
                f"{som.rows} x {som.columns} units for {len(trained.regulated):,} well-regulated "
                f"cases; quantisation error {trained.quantisation_error:.3f}, "
                f"topographic error {trained.topographic_error:.1%}",
            ),
            ("Outside the history", f"{result.outside_history.sum():,} of the rows"),
        ]
        if len(misses := result.surrogate_misses[np.isfinite(result.surrogate_misses)]):
            error = np.sqrt(np.mean(misses**2)) / self.unit.size
            facts.append(("Surrogate", f"RMSE {error:.2f} {self.unit.name} on these readings"))
        return facts

    def _cells(self, columns: Columns) -> list[list[str]]:
        def cell(name: str, value: object) -> str:
            if not isinstance(value, float):
                return value if isinstance(value, str) else f"{value:,}"
            if np.isnan(value):
                return "-"
            return f"{value:.1%}" if name == "share" else f"{value / self.unit.size:.1f}"

        shown = [
            [name.replace("_", " "), *(cell(name, v) for v in values)]
            for name, values in columns.items()
        ]
        return [list(row) for row in zip(*shown, strict=True)]


def _aligned(cells: list[list[str]]) -> str:
    """A header of two words takes two lines."""
    first, _, second = zip(*(name.rpartition(" ") for name in cells[0]), strict=True)
    rows = [*([first] if any(first) else []), second, *cells[1:]]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in rows
    )
