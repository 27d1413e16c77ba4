"""A run in which no time depends on the one before is a batch, and can fill all the lanes."""

from dataclasses import replace

import numpy as np

from hydraulics.arrays import Ints
from hydraulics.network.model import NO_PATTERN, Network
from hydraulics.solver.model import Model
from hydraulics.solver.states import Scenarios, Series, States


def is_memoryless(network: Network, model: Model, series: Series) -> bool:
    """No tank stores water, no link changes status, and the run is the model's own."""
    changes = len(network.tanks.nodes) + len(network.controls) + len(network.rules)
    variations = (series.demand_factors, series.leaks, series.pipework, series.overrides)
    return (
        changes + len(model.graph.automatic) == 0
        and series.count == 1
        and all(variation is None for variation in variations)
    )


def as_batch(network: Network, at_zero: States, start: States, times: Ints) -> Scenarios:
    """Every time starts from the flows at time zero, so that a run in pieces is the same run."""
    nodes, reservoirs = network.nodes, slice(network.junction_count, None)
    distinct = times if (nodes.head_patterns != NO_PATTERN).any() else times[:1]
    base = replace(at_zero, statuses=start.statuses, settings=start.settings)
    base = base[np.zeros(len(distinct), np.int64)]
    multipliers = network.multipliers_at(times)
    patterned = multipliers[: len(distinct), nodes.head_patterns[reservoirs]]
    base.heads[:, reservoirs] = nodes.elevations[reservoirs] * patterned
    # Summed in one order, where a matrix product's rounding would depend on the number of times.
    demands = network.demands
    rows = [
        np.bincount(demands.nodes, demands.bases * row[demands.patterns], len(nodes))
        for row in multipliers
    ]
    return Scenarios(base, np.arange(len(times)) % len(distinct), np.array(rows, np.float64))
