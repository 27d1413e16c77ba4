"""An evolutionary search for many rows at once, so that each generation is one batch.

It is the matrix adaptation evolution strategy of Beyer and Sendhoff (2017). Each row draws trials
around a mean, moves the mean towards the best half, and stretches its distribution along the steps
that did well. It needs no derivatives, which a PRV that opens or closes does not have.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import ceil, log
from typing import Self

import numpy as np

from hydraulics.arrays import Floats, Ints

Cost = Callable[[Ints, Floats], Floats]
"""(rows, trials) costs of some rows' (rows, trials, valves) settings."""

DECIMALS = 2
"""Of a setting in per cent or metres. A search ends when its steps are smaller."""
BASE_GENERATIONS, GENERATIONS_A_VALVE = 30, 12
IDLE_GAIN = 0.02
"""No move is worth making for this little."""


@dataclass(frozen=True, eq=False)
class Region:
    """Where to look. Each is (rows, valves)."""

    start: Floats
    spread: Floats
    """The standard deviation of the first trials."""
    lowest: Floats
    highest: Floats


@dataclass(frozen=True, eq=False)
class _Rates:
    """The strategy's constants, as its authors set them."""

    weights: Floats
    """Of the trials, best first."""
    mass: float
    path: float
    rank_one: float
    rank_many: float

    @classmethod
    def of(cls, size: int, population: int) -> Self:
        weights = np.maximum(np.log((population + 1) / 2 / np.arange(1, population + 1)), 0.0)
        weights /= weights.sum()
        mass = 1 / float(weights @ weights)
        rank_one = 2 / ((size + 1.3) ** 2 + mass)
        rank_many = min(1 - rank_one, 2 * (mass - 2 + 1 / mass) / ((size + 2) ** 2 + mass))
        return cls(weights, mass, (mass + 2) / (mass + size + 5), rank_one, rank_many)


def population_for(valves: int) -> int:
    """The usual 4 + 3 ln n, rounded up to the eight scenarios that the solver takes at a time."""
    return 8 * ceil(int(4 + 3 * log(valves)) / 8)


def evolve(cost: Cost, rows: Ints, region: Region, population: int) -> Floats:
    """(rows, valves): the cheapest settings found, which are never worse than the start.

    All rows share one fixed sequence of random numbers, so that none depends on its company.
    """
    count, size = region.start.shape
    random, rates = np.random.default_rng(population), _Rates.of(size, population)
    best, means, paths = region.start.copy(), region.start.copy(), np.zeros((count, size))
    least = cost(rows, best[:, None])[:, 0]
    shapes = region.spread[:, :, None] * np.eye(size)
    for _ in range(BASE_GENERATIONS + GENERATIONS_A_VALVE * size):
        live = np.flatnonzero(np.abs(shapes).max(axis=(1, 2)) > 10.0**-DECIMALS)
        if not len(live):
            break
        draws = random.standard_normal((population, size))
        drawn = means[live, None] + draws @ shapes[live].transpose(0, 2, 1)
        allowed = np.clip(drawn, region.lowest[live, None], region.highest[live, None])
        trials = allowed.round(DECIMALS)
        costs = cost(rows[live], trials)
        better = costs.min(axis=1) < least[live]
        best[live[better]] = trials[better, costs[better].argmin(axis=1)]
        least[live[better]] = costs[better].min(axis=1)

        ranks = _ranks(costs, drawn - allowed, shapes[live])
        weights = rates.weights[ranks][:, :, None]
        means[live] = (weights * drawn).sum(axis=1)
        paths[live], shapes[live] = _adapted(rates, paths[live], shapes[live], draws, weights)
    return best


def without_idle_moves(cost: Cost, rows: Ints, present: Floats, settings: Floats) -> Floats:
    """`settings`, with each valve left where it is if moving it gains next to nothing."""
    for valve in range(settings.shape[1]):
        pair = np.stack([settings, settings], axis=1)
        pair[:, 1, valve] = present[:, valve]
        moved, left = cost(rows, pair).T
        idle = left <= moved + IDLE_GAIN
        settings = np.where(idle[:, None], pair[:, 1], settings)
    return settings


def _ranks(costs: Floats, beyond: Floats, shapes: Floats) -> Ints:
    """A trial `beyond` a valve's range was tried at its end, and is marked down in proportion to
    the differences among the costs, so that the mean is drawn back whatever their scale."""
    variances = np.square(shapes).sum(axis=2)[:, None] + 1e-12
    usual = np.median(costs, axis=1, keepdims=True) - costs.min(axis=1, keepdims=True) + 1e-9
    marked = costs + usual * (np.square(beyond) / variances).mean(axis=2)
    return np.argsort(np.argsort(marked, kind="stable"))


def _adapted(
    rates: _Rates, paths: Floats, shapes: Floats, draws: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    """The paths (the recent good steps, summed) and the shapes, step size included."""
    size, weighted = draws.shape[1], weights * draws
    gain = np.sqrt(rates.mass * rates.path * (2 - rates.path))
    paths = (1 - rates.path) * paths + gain * weighted.sum(axis=1)
    along_path = paths[:, :, None] * paths[:, None, :] - np.eye(size)
    along_best = weighted.transpose(0, 2, 1) @ draws - np.eye(size)
    stretch = np.eye(size) + (rates.rank_one * along_path + rates.rank_many * along_best) / 2
    growth = np.exp(np.minimum(rates.path / 2 * ((paths**2).mean(axis=1) - 1), 1.0))
    return paths, growth[:, None, None] * (shapes @ stretch)
