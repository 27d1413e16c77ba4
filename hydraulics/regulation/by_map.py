"""Advice from history alone (Awad, Kawamura and Jinno, 2005).

A row's flows pick a unit of the map. The settings of the well-regulated cases in that unit and
around it are tried on the surrogate, and the best is proposed. Beyond the paper, that is then
trimmed on the surrogate, since no past case has quite the present demand.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hydraulics.arrays import Floats, Ints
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
from hydraulics.regulation.trained import Record, TrainedMap

CANDIDATES = 48
TRIM = 0.25
"""The first steps of trimming, as a share of a valve's usual move."""
STRAYING = 0.1
"""[m] that trimming costs, times the square of its size in usual moves. The surrogate is to be
trusted near what it has seen, and a free search would find its errors."""


@dataclass(frozen=True, eq=False)
class Forecast:
    """What the surrogate expects of each row under other settings."""

    trained: TrainedMap
    goal: Goal
    present: Floats
    totals: Floats
    flow_errors: Floats
    pressure_errors: Floats
    """What it misses the row as read by, as far as that can be expected to stay."""

    @classmethod
    def of(cls, trained: TrainedMap, goal: Goal, record: Record) -> Self:
        surrogate = trained.surrogate
        totals = record.flows @ surrogate.inlets
        flows = surrogate.flows(totals, record.settings[:, None])[:, 0]
        pressures = surrogate.pressures(record.flows, record.settings)
        # Far from the band the error is mostly the surrogate's own, which the move leaves behind.
        distances = np.fmax.reduce(cost.excess(goal, record.pressures), axis=1, initial=0.0)
        staying = 1 / (1 + (distances[:, None] / np.ptp(goal.band)) ** 2)
        errors = (record.flows - flows, np.nan_to_num(record.pressures - pressures))
        return cls(trained, goal, record.settings, totals, *(staying * e for e in errors))

    def pressures(self, rows: Ints, settings: Floats) -> Floats:
        """(rows, trials, gauges) under (rows, trials, valves) settings."""
        surrogate = self.trained.surrogate
        flows = surrogate.flows(self.totals[rows], settings) + self.flow_errors[rows, None]
        return surrogate.pressures(flows, settings) + self.pressure_errors[rows, None]

    def cost(self, rows: Ints, settings: Floats) -> Floats:
        goal, pressures = self.goal, self.pressures(rows, settings)
        leakage = goal.objective == Objective.LEAKAGE
        objective = (cost.leaking_pressure if leakage else cost.distance_from_target)(
            goal, pressures
        )
        moves = cost.move_cost(goal, self.present[rows, None], settings)
        return cost.band_cost(goal, pressures) + objective + moves


def advise_by_map(
    trained: TrainedMap, district: District, goal: Goal, readings: Floats, trim: bool = True
) -> Draft:
    """Of (rows, sensors) readings. The consumers' pressures, if they are held, stay unknown."""
    record, before = trained.record(district, readings), district.pressures(readings)
    if goal.hold == Held.NODES:
        before = np.hstack([before, np.full((len(before), len(district.consumers)), np.nan)])
    draft = Draft.of(goal, record.settings, before)
    rows = np.flatnonzero(draft.unsettled & np.isfinite(record.inputs).all(axis=1))
    if len(rows):
        forecast = Forecast.of(trained, goal, record)
        settings = _best_case(forecast, rows, trained.units(record.flows[rows]))
        if trim:
            settings = _trimmed(forecast, district, rows, settings)
        settings = _or_as_they_are(forecast, rows, settings)
        after = before[rows]
        after[:, trained.gauge_places(district)] = forecast.pressures(rows, settings[:, None])[:, 0]
        draft.enter(rows, settings, after, Outcome.SOM)
    return draft


def _best_case(forecast: Forecast, rows: Ints, units: Ints) -> Floats:
    """Candidates are from the unit and its neighbours, then from further out if those have few.
    Where there are too many, those nearest in total flow go first."""
    som, cases = forecast.trained.som, forecast.trained.cases
    rings = np.maximum(som.steps[units][:, cases.units], 1)
    gaps = np.abs(forecast.totals[rows, None] - cases.totals)
    tried = cases.settings[np.lexsort((gaps, rings))[:, :CANDIDATES]].round(DECIMALS)
    return np.asarray(tried[np.arange(len(rows)), forecast.cost(rows, tried).argmin(axis=1)])


def _trimmed(forecast: Forecast, district: District, rows: Ints, start: Floats) -> Floats:
    """Within the range that each valve had in the history."""
    valves, trained = district.valves, forecast.trained
    lowest, highest = np.clip(trained.ranges[:, len(trained.meters) :], 0.0, valves.highest)
    moves = valves.usual_moves(start)

    def priced(some: Ints, settings: Floats) -> Floats:
        strayed = np.square((settings - start[some, None]) / moves[some, None]).sum(axis=2)
        return np.asarray(forecast.cost(rows[some], settings) + STRAYING * strayed)

    region = Region(start, TRIM * moves, *np.broadcast_arrays(lowest, highest, start)[:2])
    order = np.arange(len(rows))
    found = evolve(priced, order, region, population_for(len(valves)))
    return without_idle_moves(priced, order, forecast.present[rows], found)


def _or_as_they_are(forecast: Forecast, rows: Ints, settings: Floats) -> Floats:
    pair = np.stack([forecast.present[rows], settings], axis=1)
    return np.asarray(pair[np.arange(len(rows)), forecast.cost(rows, pair).argmin(axis=1)])
