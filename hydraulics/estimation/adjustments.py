"""What calibration may change in a model, and how far each change is expected to go.

A pipe's error is the sum of one that all pipes share, one of its cohort (pipes of one roughness
and size, likely of one material and age) and its own. A demand's is that of its pattern within its
zone, and its node's own. So a few sensors move the shared terms, and single elements move only
where the readings insist.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.sparse import block_diag, csr_array, hstack

from hydraulics.arrays import Bools, Floats, Ints
from hydraulics.estimation.pseudo_measurements import FRICTION_PER_CAPACITY
from hydraulics.network.model import HeadLoss, Network
from hydraulics.solver.constants import MINOR_LOSS
from hydraulics.solver.states import States

# Standard deviations of logarithms: of a pipe's head loss, and of a demand.
ALL_PIPES, COHORT, ONE_PIPE = 0.3, 0.2, 0.2
PATTERN, ONE_NODE = 0.3, 0.1

LARGEST_CHANGE = 5.0
"""Of either logarithm: a hundred and fifty times the head loss is a pipe as good as shut."""
ROUGHNESS_PER_LOSS = {
    HeadLoss.HAZEN_WILLIAMS: -1 / FRICTION_PER_CAPACITY,
    HeadLoss.CHEZY_MANNING: 1 / 2,
    HeadLoss.DARCY_WEISBACH: 4.0,
}
"""The power of the head loss that roughness goes as; for Darcy-Weisbach, a usual value."""
ROUGHEST = 0.2
"""A Darcy-Weisbach roughness stays under this share of the diameter."""
LAMINAR_REYNOLDS = 2000.0


@dataclass(frozen=True, eq=False)
class Adjustments:
    """A vector of parameters stands for changes to (links + demand categories + gauges)."""

    network: Network
    effects: csr_array
    """(changes, parameters). Changes are logarithms of head loss and of demand, then offsets."""
    deviations: Floats
    """(parameters,) before any reading."""
    singular: Bools
    """(parameters,) those of one pipe or one sensor, which may be far out: a valve left shut, a
    logger at the wrong height."""

    @classmethod
    def of(cls, network: Network, zones: Ints, offset_deviations: Floats) -> Self:
        links, demands = network.links, network.demands
        is_pipe = np.isin(np.arange(len(links)), network.pipes)
        sizes = np.round(np.log2(np.where(is_pipe, links.diameters, 1.0)))
        drawn = demands.bases != 0
        families = [
            [
                (_members(is_pipe, np.zeros(len(links))), ALL_PIPES, False),
                (_members(is_pipe, links.roughness, sizes), COHORT, False),
                (_members(is_pipe, np.arange(len(links))), ONE_PIPE, True),
            ],
            [
                (_members(drawn, demands.patterns, zones[demands.nodes]), PATTERN, False),
                (_members(drawn, demands.nodes), ONE_NODE, False),
            ],
        ]
        offset = offset_deviations > 0
        families.append(
            [(_members(offset, np.arange(len(offset))), offset_deviations[offset], True)]
        )
        terms = [term for family in families for term in family]
        return cls(
            network,
            csr_array(block_diag([hstack([term[0] for term in family]) for family in families])),
            np.concatenate([np.broadcast_to(size, table.shape[1]) for table, size, _ in terms]),
            np.concatenate([np.full(table.shape[1], alone) for table, _, alone in terms]),
        )

    def changes(self, parameters: Floats) -> list[Floats]:
        """Of (links,) head losses and (categories,) demands as logarithms, and (gauges,) offsets."""
        links, categories = len(self.network.links), len(self.network.demands.bases)
        return np.split(self.effects @ parameters, [links, links + categories])

    def applied(self, parameters: Floats) -> Network:
        network, links = self.network, self.network.links
        losses, demands = (
            np.clip(logs, -LARGEST_CHANGE, LARGEST_CHANGE) for logs in self.changes(parameters)[:2]
        )
        roughness = links.roughness * np.exp(ROUGHNESS_PER_LOSS[network.options.head_loss] * losses)
        if network.options.head_loss == HeadLoss.DARCY_WEISBACH:
            roughness = np.minimum(
                roughness, np.maximum(ROUGHEST * links.diameters, links.roughness)
            )
        return replace(
            network,
            links=replace(links, roughness=roughness),
            demands=replace(network.demands, bases=network.demands.bases * np.exp(demands)),
        )


def loss_slopes(network: Network, states: States) -> Floats:
    """(rows, links) the change in the logarithm of a pipe's head loss for a unit adjustment.

    It is 1 but for the minor loss, which roughness leaves alone, and under Darcy-Weisbach.
    """
    links, pipes = network.links, network.pipes
    flows, diameters = np.abs(states.flows[:, pipes]), links.diameters[pipes]
    losses = np.abs(states.heads[:, links.starts[pipes]] - states.heads[:, links.ends[pipes]])
    minor = MINOR_LOSS * links.minor_losses[pipes] / diameters**4 * flows**2
    shares = 1 - minor / np.fmax(losses, minor + 1e-12)
    if network.options.head_loss == HeadLoss.DARCY_WEISBACH:
        # Swamee and Jain: the friction factor goes as 1 / log(wall + viscous)^2.
        reynolds = 4 * flows / (np.pi * diameters * network.options.viscosity)
        wall = links.roughness[pipes] / (3.7 * diameters)
        both = wall + 5.74 / np.maximum(reynolds, LAMINAR_REYNOLDS) ** 0.9
        power = -2 * wall / (both * np.log(both)) * (reynolds > LAMINAR_REYNOLDS)
        shares *= power * ROUGHNESS_PER_LOSS[HeadLoss.DARCY_WEISBACH]
    slopes = np.zeros(states.flows.shape)
    slopes[:, pipes] = shares
    return slopes


def _members(included: Bools, *keys: Floats | Ints) -> csr_array:
    """(elements, groups) ones, with a group for each combination of keys among the `included`."""
    rows = np.flatnonzero(included)
    groups, columns = np.unique(np.stack(keys, axis=1)[rows], axis=0, return_inverse=True)
    shape = (len(included), len(groups))
    return csr_array((np.ones(len(rows)), (rows, columns.ravel())), shape=shape)
