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

LARGEST_FALL, LARGEST_RISE = 0.8, 6.0
"""The logarithm of a pipe's head loss levels off at these: C half as high again, and as if shut."""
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
    """Parameters, and the changes to a network that they stand for."""

    network: Network
    effects: csr_array
    """(links + demand categories, parameters), on the logarithms of head loss and of demand."""
    deviations: Floats
    """(parameters,) before any reading."""
    single_pipes: Bools
    """(parameters,) those that may be far above what `deviations` allows, as for a shut valve."""

    @classmethod
    def of(cls, network: Network, zones: Ints) -> Self:
        links, demands = network.links, network.demands
        is_pipe, drawn = np.isin(np.arange(len(links)), network.pipes), demands.bases != 0
        sizes = np.log2(np.where(is_pipe, links.diameters, 1.0)).round()
        of_pipes = [
            _members(is_pipe, np.arange(len(links))),
            _members(is_pipe, links.roughness, sizes),
            _members(is_pipe, np.zeros(len(links))),
        ]
        of_demands = [
            _members(drawn, demands.nodes),
            _members(drawn, demands.patterns, zones[demands.nodes]),
        ]
        counts = [table.shape[1] for table in of_pipes + of_demands]
        return cls(
            network,
            csr_array(block_diag([hstack(of_pipes), hstack(of_demands)])),
            np.repeat([ONE_PIPE, COHORT, ALL_PIPES, ONE_NODE, PATTERN], counts),
            np.arange(sum(counts)) < counts[0],
        )

    def changes(self, parameters: Floats) -> list[Floats]:
        """In the logarithms of the (links,) head losses and of the (categories,) demands."""
        return np.split(self.effects @ parameters, [len(self.network.links)])

    def applied(self, parameters: Floats) -> Network:
        network, links = self.network, self.network.links
        losses, demands = self.changes(parameters)
        losses = _levelled(losses)[0]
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

    def loss_slopes(self, parameters: Floats, states: States) -> Floats:
        """(rows, links) the logarithm of each pipe's head loss by its change, at these states."""
        slopes = _roughness_shares(self.applied(parameters), states)
        return np.asarray(slopes * _levelled(self.changes(parameters)[0])[1])


def _levelled(losses: Floats) -> tuple[Floats, Floats]:
    """The changes in head loss eased into their limits, and the slope of that easing."""
    limits = np.where(losses < 0, LARGEST_FALL, LARGEST_RISE)
    shares = np.tanh(losses / limits)
    return limits * shares, 1 - shares**2


def _roughness_shares(network: Network, states: States) -> Floats:
    """(rows, links) how much of the change that is meant for a pipe's head loss comes about.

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
