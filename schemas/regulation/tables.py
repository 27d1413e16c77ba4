"""The tables of `cotree regulate`, each given by column, in SI units."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hydraulics.arrays import Bools, Floats, Ints
from hydraulics.regulation.advice import NO_NODE, Outcome, Regulation
from hydraulics.regulation.cost import worst_first
from hydraulics.regulation.district import District
from hydraulics.regulation.goal import Goal
from hydraulics.regulation.valves import Valves
from schemas.clock import Clock
from schemas.tables import Tables
from schemas.units import Unit

Columns = dict[str, Any]

OPENING = Unit("%", 1.0)
HOURS_A_ROW = 2
"""Of the table by time of day, as in the paper."""
EXTREMES = ("lowest_before", "highest_before", "lowest_after", "highest_after")


def setting_units(valves: Valves, pressure: Unit) -> list[Unit]:
    return [OPENING if motorised else pressure for motorised in valves.motorised]


@dataclass(frozen=True, eq=False)
class RegulationTables:
    district: District
    goal: Goal
    clock: Clock
    times: Ints
    regulation: Regulation

    @cached_property
    def outside(self) -> Bools:
        """The rows that were known to be outside the band."""
        return np.asarray(self.regulation.before.outside > 0)

    def write(self, tables: Tables) -> None:
        district, result, pressure = self.district, self.regulation, tables.units["pressures"]
        names = ["time (valve)" if name == "time" else name for name in district.valves.ids]
        tables.write_records(
            "settings",
            {
                "time": self.clock.column(self.times),
                **dict(zip(names, result.settings.T, strict=True)),
            },
            dict(zip(names, setting_units(district.valves, pressure), strict=True)),
        )
        extremes = dict.fromkeys(EXTREMES, pressure)
        tables.write_records("outcomes", self.outcomes(), extremes)
        tables.write_records("time_of_day", self.time_of_day(), {"share": Unit("%", 0.01)})
        tables.write_records("unmet", self.unmet(), {"worst": pressure})
        if gauges := district.sensor_ids(district.gauges):
            tables.write_records("gauges", self.gauges(), extremes)
            tables.write("pressures_before", self.times, result.before.gauges, gauges)
            tables.write("pressures_after", self.times, result.after.gauges, gauges)

    def outcomes(self) -> Columns:
        result, ids = self.regulation, self.district.network.nodes.ids
        before, after = result.before, result.after
        extremes = (before.lowest, before.highest, after.lowest, after.highest)
        return {
            "time": self.clock.column(self.times),
            "outcome": [Outcome(code).name.lower().replace("_", "-") for code in result.outcomes],
            "outside_history": result.outside_history,
            **dict(zip(EXTREMES, extremes, strict=True)),
            "outside_before": before.outside,
            "outside_after": after.outside,
            "worst_node": [
                None if node == NO_NODE else ids[node] for node in after.worst_nodes[:, 0]
            ],
        }

    def time_of_day(self) -> Columns:
        """The paper's table 1."""
        starts = range(0, 24, HOURS_A_ROW)
        periods, result = self._hours() // HOURS_A_ROW, self.regulation
        in_band, outside, regulated = (
            np.bincount(periods[rows], minlength=len(starts))
            for rows in (result.outcomes == Outcome.IN_BAND, self.outside, result.regulated)
        )
        return {
            "from": [f"{hour:02}:00" for hour in starts],
            "to": [f"{hour + HOURS_A_ROW:02}:00" for hour in starts],
            "in_band": in_band,
            "outside": outside,
            "regulated": regulated,
            "left": outside - regulated,
            "share": regulated / np.where(outside > 0, outside, np.nan),
        }

    def gauges(self) -> Columns:
        """The paper's table 2: the rows below and above the band at each gauge."""
        low, high = self.goal.band
        columns: Columns = {"gauge": self.district.sensor_ids(self.district.gauges)}
        for when in ("before", "after"):
            pressures: Floats = getattr(self.regulation, when).gauges
            columns |= {
                f"below_{when}": (pressures < low).sum(axis=0),
                f"above_{when}": (pressures > high).sum(axis=0),
                f"lowest_{when}": np.fmin.reduce(pressures),
                f"highest_{when}": np.fmax.reduce(pressures),
            }
        return columns

    def unmet(self) -> Columns:
        """Where the band cannot be met: each node and side, worst first."""
        after, high = self.regulation.after, self.goal.band[1]
        named = (after.worst_nodes != NO_NODE) & (self.regulation.outcomes == Outcome.UNMET)[
            :, None
        ]
        nodes, pressures = after.worst_nodes[named], after.at_worst[named]
        order = worst_first(self.goal, pressures)
        places = (2 * nodes + (pressures > high))[order]
        _, firsts, counts = np.unique(places, return_index=True, return_counts=True)
        worst = order[np.sort(firsts)]
        return {
            "node": [self.district.network.nodes.ids[node] for node in nodes[worst]],
            "side": ["above" if pressure > high else "below" for pressure in pressures[worst]],
            "rows": counts[np.argsort(firsts)],
            "worst": pressures[worst],
        }

    def _hours(self) -> Ints:
        if self.clock.zero is None:
            return (self.times + self.district.network.times.start_clock) // 3600 % 24
        return np.array([self.clock.moment(time).hour for time in self.times])
