"""Advice from history alone (Awad, Kawamura and Jinno, 2005).

A row's flows pick a unit of the map. The settings of the well-regulated cases in that unit and
around it are tried on the surrogate, and the best is proposed. Beyond the paper, that is then
trimmed on the surrogate, since no past case has quite the present demand.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hydraulics.arrays import Bools, Floats, Ints
from hydraulics.regulation import cost
from hydraulics.regulation.advice import Draft, Outcome
from hydraulics.regulation.district import District
from hydraulics.regulation.evolution import (
    DECIMALS,
    Region,
    evolve,
    population_for,
    without_idle_moves,
)
from hydraulics.regulation.goal import Goal, Held, Objective
from hydraulics.regulation.precedents import Precedents
from hydraulics.regulation.trained import TrainedMap, ValveRecord
from hydraulics.regulation.valves import Valves

TRIM = 0.25
"""The first steps of trimming, as a share of a valve's usual move."""
STRAYING = 3.0
"""[m] times the square of the distance from any precedent. A free search of the surrogate would
find its errors, not the best settings."""


@dataclass(frozen=True, eq=False)
class SurrogateWhatIf:
    """What the surrogate expects of some rows under other settings."""

    trained: TrainedMap
    goal: Goal
    present: Floats
    totals: Floats
    flow_errors: Floats
    pressure_errors: Floats
    """What it misses the row as read by, as far as that can be expected to stay."""
    proposed: Precedents
    seen: Precedents

    @classmethod
    def of(cls, trained: TrainedMap, goal: Goal, valves: Valves, record: ValveRecord) -> Self:
        surrogate = trained.surrogate
        totals = record.flows @ surrogate.inlets
        flows = surrogate.flows(totals, record.settings[:, None])[:, 0]
        pressures = surrogate.pressures(record.flows, record.settings)
        # Far from the band the error is mostly the surrogate's own, which the move leaves behind.
        distances = np.fmax.reduce(cost.excess(goal, record.pressures), axis=1, initial=0.0)
        staying = 1 / (1 + (distances[:, None] / np.ptp(goal.band)) ** 2)
        return cls(
            trained,
            goal,
            record.settings,
            totals,
            staying * (record.flows - flows),
            staying * np.nan_to_num(record.pressures - pressures),
            Precedents.on_map(trained, valves, record.flows),
            Precedents.in_history(trained, valves, record.flows),
        )

    def pressures(self, rows: Ints, settings: Floats) -> Floats:
        """(rows, trials, gauges) under (rows, trials, valves) settings."""
        surrogate = self.trained.surrogate
        flows = surrogate.flows(self.totals[rows], settings) + self.flow_errors[rows, None]
        return surrogate.pressures(flows, settings) + self.pressure_errors[rows, None]

    def cost(self, rows: Ints, settings: Floats) -> Floats:
        goal, pressures = self.goal, self.pressures(rows, settings)
        if goal.objective == Objective.LEAKAGE:
            objective = cost.leaking_pressure(goal, pressures)
        else:
            objective = cost.distance_from_target(goal, pressures)
        moves = cost.move_cost(goal, self.present[rows, None], settings)
        strayed = np.minimum(
            self.proposed.strayed(rows, settings), self.seen.strayed(rows, settings)
        )
        return np.asarray(cost.band_cost(goal, pressures) + objective + moves + STRAYING * strayed)

    def cheapest(self, rows: Ints, trials: Floats) -> Floats:
        return np.asarray(trials[np.arange(len(rows)), self.cost(rows, trials).argmin(axis=1)])


def advise_by_map(
    trained: TrainedMap, district: District, goal: Goal, readings: Floats
) -> tuple[Draft, Bools]:
    """The advice for (rows, sensors) readings, and where they or it are outside the history.

    The consumers' pressures, if they are held, stay unknown.
    """
    record, before = trained.record(district, readings), district.pressures(readings)
    if goal.hold == Held.NODES:
        before = np.hstack([before, np.full((len(before), len(district.consumers)), np.nan)])
    draft, strange = Draft.of(goal, record.settings, before), trained.outside_history(record)
    chosen = np.flatnonzero(draft.unsettled & np.isfinite(record.inputs).all(axis=1))
    if len(chosen):
        what_if = SurrogateWhatIf.of(trained, goal, district.valves, record[chosen])
        rows, after = np.arange(len(chosen)), before[chosen]
        settings = _settings(what_if, district.valves, rows)
        after[:, trained.gauge_places(district)] = what_if.pressures(rows, settings[:, None])[:, 0]
        draft.enter(chosen, settings, after, Outcome.SOM)
        strange[chosen] |= what_if.seen.strayed(rows, settings[:, None])[:, 0] > 1
    return draft, strange


def _settings(what_if: SurrogateWhatIf, valves: Valves, rows: Ints) -> Floats:
    """The best proposal, trimmed; or the present settings, if even that is worse."""
    start = what_if.cheapest(rows, what_if.proposed.settings.round(DECIMALS))
    highest = np.broadcast_to(valves.highest, start.shape)
    region = Region(start, TRIM * valves.usual_moves(start), np.zeros_like(start), highest)
    found = evolve(what_if.cost, rows, region, population_for(len(valves)))
    found = without_idle_moves(what_if.cost, rows, what_if.present, found)
    return what_if.cheapest(rows, np.stack([what_if.present, found], axis=1))
