"""How good a set of pressures is. Costs are in metres, and the last axis is the place.

The objectives are equations 1 and 2 of Awad, Kawamura and Jinno (2005), each put through a rising
function that makes it a pressure, and so comparable with the cost of a move on any network.
"""

import numpy as np

from hydraulics.arrays import Bools, Floats, Ints
from hydraulics.regulation.goal import Goal

OUTSIDE = 300.0
"""The cost of a metre outside the band, which neither objective can outweigh."""
CLEARANCE = 1 / 8
AT_EDGE = 10.0
"""Advice is acted on with errors. So a pressure that is within CLEARANCE of the band's width from
an edge has a cost too, which rises steeply to AT_EDGE."""


def excess(goal: Goal, pressures: Floats) -> Floats:
    """[m] by which each pressure is outside the band; negative inside it."""
    low, high = goal.band
    return np.maximum(low - pressures, pressures - high)


def in_band(goal: Goal, pressures: Floats) -> Bools:
    """Whether some pressures are known, and none of those is outside the band."""
    return np.asarray(np.fmax.reduce(excess(goal, pressures), axis=-1, initial=np.nan) <= 0)


def worst_first(goal: Goal, pressures: Floats) -> Ints:
    """The order that has those below the band first, and the furthest outside it before others."""
    return np.lexsort((-excess(goal, pressures), ~(pressures < goal.band[0])))


def is_clear(goal: Goal, pressures: Floats) -> Bools:
    """Whether all pressures are in the band with something to spare."""
    spare = CLEARANCE / 4 * (goal.band[1] - goal.band[0])
    return np.asarray((excess(goal, pressures) <= -spare).all(axis=-1))


def dry_cost(pressures: Floats) -> Floats:
    """Of leaving consumers without pressure, even where the band is only for the gauges."""
    return np.asarray(OUTSIDE * np.maximum(-pressures, 0.0).sum(axis=-1))


def band_cost(goal: Goal, pressures: Floats) -> Floats:
    """Supply comes first: a metre too little at one place is worse than a metre too much at all.

    Where both edges cannot be kept, the lowest place is left just above the lower one.
    """
    low, high = goal.band
    clearance = CLEARANCE * (high - low)
    under = np.maximum(low + clearance / 16 - pressures, 0.0)
    outside = 2 * under.sum(axis=-1) + _worst_and_all(np.maximum(pressures - high, 0.0))
    nearness = np.clip(1 + excess(goal, pressures) / clearance, 0.0, 1.0)
    return np.asarray(OUTSIDE * outside + AT_EDGE * _worst_and_all(np.square(np.square(nearness))))


def distance_from_target(goal: Goal, pressures: Floats) -> Floats:
    """The root mean square."""
    target = sum(goal.band) / 2 if goal.target is None else goal.target
    return np.asarray(np.sqrt(np.square(pressures - target).mean(axis=-1)))


def leaking_pressure(goal: Goal, pressures: Floats, lengths: Floats | None = None) -> Floats:
    """The one pressure at which pipes of these `lengths` would leak as much as at their own."""
    leakage = np.maximum(pressures, 0.0) ** goal.leakage_exponent
    return np.asarray(np.average(leakage, -1, lengths) ** (1 / goal.leakage_exponent))


def move_cost(goal: Goal, present: Floats, settings: Floats) -> Floats:
    return np.asarray(goal.move_cost * np.nansum(np.abs(settings - present), axis=-1))


def _worst_and_all(values: Floats) -> Floats:
    """The worst alone would hide the other places whenever no valve can help it."""
    return np.asarray((values.max(axis=-1) + values.mean(axis=-1)) / 2)
