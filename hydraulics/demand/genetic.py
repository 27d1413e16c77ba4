"""The elitist genetic search for groups (Jung, Choi and Kim, sections 2.5 and 2.6).

A chromosome is the group of each node that has a demand. Its cost is the sum of the groups' root
mean square errors in a trial, and a penalty for each group that the sensors cannot tell apart.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from hydraulics.arrays import Floats, Ints
from hydraulics.demand.estimator import require_sensors
from hydraulics.demand.frames import DemandSensors
from hydraulics.demand.grouping import default_groups, proximity_groups
from hydraulics.demand.observability import FILTERED_FRAMES, Observability
from hydraulics.demand.settings import GroupingSettings
from hydraulics.demand.shares import Shares, consumers
from hydraulics.demand.trials import LinearTrial, NonlinearTrial
from hydraulics.inference.blas import one_blas_thread
from hydraulics.inference.uncertainty import Uncertainty
from hydraulics.sensors import SensorKind, Sensors
from hydraulics.solver.solver import Solver

PAIRS = 16
"""Iterations that are bred at once and judged on all cores. Fixed, so that cores change nothing."""
MOST_MUTATIONS = 3.0
"""In a child, on average: about the paper's 5 % of 47 nodes. More only scramble a large network."""


@dataclass(frozen=True, eq=False)
class Grouping:
    """The errors are (groups,) [m3/s] root mean squares, on noise that the search never saw."""

    groups: Ints
    """(nodes,); -1 for those without a demand."""
    errors: Floats
    proximity_errors: Floats
    """Of grouping by nearness alone."""
    unseen: Ints
    iterations: int


def optimise_groups(
    solver: Solver,
    sensors: Sensors,
    count: int | None = None,
    settings: GroupingSettings | None = None,
    seed: int = 0,
    advance: Callable[[float], None] = lambda iterations: None,
) -> Grouping:
    """Search for the `count` groups whose demands the Kalman filter estimates best.

    By default there is one for each flow meter, or without those as many as `default_groups` has.
    """
    settings, network = settings or GroupingSettings(), solver.network
    uncertainty = Uncertainty(settings.demand_variability, roughness_uncertainty=0.0)
    roles = DemandSensors(solver, sensors, uncertainty)
    require_sensors(roles)
    count = count or _usual_count(solver, sensors)
    near, nodes = proximity_groups(network, count, seed), consumers(network)
    times = np.arange(0, settings.duration, settings.step)
    for_search, for_trial, for_judging = np.random.default_rng(seed).spawn(3)

    with one_blas_thread(), ThreadPoolExecutor(solver.threads) as pool:
        observability, trial = Observability.of(roles), LinearTrial.of(roles, times, for_trial)
        nearby = Shares.of(network, near)
        # Enough that hiding a group from the sensors does not pay. The paper's penalty is fatal,
        # but where meters repeat each other that buys conditioning at any price in error.
        penalty = trial.errors(nearby).mean()

        def shares_of(genes: Ints) -> Shares:
            members = near.copy()
            members[nodes] = genes
            return replace(nearby, members=members)

        def cost(genes: Ints) -> float:
            shares = shares_of(genes)
            unseen = len(observability.unseen(shares, FILTERED_FRAMES))
            empty = count - len(np.unique(genes))
            errors = trial.errors(shares).sum()
            return float(errors + penalty * unseen + nearby.usual.sum() * empty)

        population = for_search.integers(count, size=(settings.population, len(nodes)))
        population[0] = near[nodes]
        if settings.warm_start:
            for row in population[1:]:
                compact = proximity_groups(network, count, int(for_search.integers(2**62)))
                row[:] = _named_like(compact[nodes], population[0], count)
        genes, iterations = evolve(
            population,
            lambda rows: np.fromiter(pool.map(cost, rows), np.float64),
            count,
            settings,
            for_search,
            advance,
        )
    best, judge = shares_of(genes), NonlinearTrial.of(roles, times, for_judging)
    errors = judge.errors(best.members), judge.errors(near)
    return Grouping(best.members, *errors, observability.unseen(best, FILTERED_FRAMES), iterations)


def evolve(
    population: Ints,
    judge: Callable[[Ints], Floats],
    count: int,
    settings: GroupingSettings,
    random: np.random.Generator,
    advance: Callable[[float], None],
) -> tuple[Ints, int]:
    """The cheapest chromosome that was found, and the iterations that were run."""
    population, costs = population.copy(), judge(population)
    iterations = improved = 0
    while iterations - improved < settings.plateau and iterations < settings.iterations:
        pairs, best = min(PAIRS, settings.iterations - iterations), costs.min()
        fitness = 1 / np.maximum(costs, 1e-30)
        wheel = fitness / fitness.sum()
        parents = np.array([random.choice(len(costs), 2, False, wheel) for _ in range(pairs)])
        children = _bred(population[parents], count, settings, random)
        prices = judge(children.reshape(2 * pairs, -1)).reshape(pairs, 2)
        for places, young, young_costs in zip(parents, children, prices, strict=True):
            family_costs = np.concatenate([costs[places], young_costs])
            winners = np.argsort(family_costs, kind="stable")[:2]
            population[places] = np.concatenate([population[places], young])[winners]
            costs[places] = family_costs[winners]
        iterations += pairs
        improved = iterations if costs.min() < best else improved
        advance(pairs)
    return population[costs.argmin()], iterations


def _bred(
    parents: Ints, count: int, settings: GroupingSettings, random: np.random.Generator
) -> Ints:
    """Two children of each of (pairs, 2, genes): crossed at scattered points, then mutated."""
    pairs, _, genes = parents.shape
    crossed = random.random((pairs, 1, 1)) < settings.crossover
    swapped = crossed & (random.random((pairs, 1, genes)) < 0.5)
    children = np.where(swapped, parents[:, ::-1], parents)
    mutated = random.random(parents.shape) < min(settings.mutation, MOST_MUTATIONS / genes)
    return np.where(mutated, random.integers(count, size=parents.shape), children)


def _named_like(genes: Ints, other: Ints, count: int) -> Ints:
    """The same groups, each under the number of its likeness in `other`, so they can be crossed."""
    overlaps = np.bincount(genes * count + other, minlength=count**2).reshape(count, count)
    return np.asarray(linear_sum_assignment(overlaps, maximize=True)[1][genes])


def _usual_count(solver: Solver, sensors: Sensors) -> int:
    meters = int(np.isin(sensors.kinds, (SensorKind.FLOW, SensorKind.INFLOW)).sum())
    if meters > 1:
        return min(meters, len(consumers(solver.network)))
    return int(default_groups(solver, sensors).max()) + 1
