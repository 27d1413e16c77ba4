"""How a group's demand is shared among its nodes: as in the model, at the same time."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from hydraulics.arrays import Floats, Ints, Selection
from hydraulics.errors import InputError
from hydraulics.network.model import Network
from hydraulics.network.zones import mean_demands

NO_GROUP = -1
LEAST_SIZE = 0.3
"""Of a group's usual demand: where the model has next to none, there may yet be some."""
FEW_GROUPS = 64
"""Up to which a dense product sums a stack of matrices faster than a sparse one."""


def consumers(network: Network) -> Ints:
    """The nodes that draw water."""
    nodes = np.flatnonzero(mean_demands(network) > 0)
    if not len(nodes):
        raise InputError("no junction of the model has a demand; give it base demands to adjust")
    return nodes


def each_node(network: Network) -> Ints:
    """(nodes,) groups of one node each."""
    members, nodes = np.full(len(network.nodes), NO_GROUP), consumers(network)
    members[nodes] = np.arange(len(nodes))
    return members


@dataclass(frozen=True, eq=False)
class Shares:
    network: Network
    members: Ints
    """(nodes,) the group of each. Sources are in none, nor are junctions that supply water."""
    usual: Floats
    """(nodes,) [m3/s]. In a group without any demand, that of the average junction."""
    count: int

    @classmethod
    def of(cls, network: Network, groups: Ints) -> Self:
        """groups: (nodes,) numbered from 0, or NO_GROUP where a node keeps the model's demand."""
        groups, usual = np.asarray(groups, np.int64), mean_demands(network)
        if groups.shape != usual.shape or groups.max() < 0:
            raise InputError(f"groups need a number for each of {len(usual)} nodes, some from 0 up")
        count, junctions = int(groups.max()) + 1, network.junction_count
        drawing = (np.arange(len(usual)) < junctions) & (usual >= 0) & (groups >= 0)
        members = np.where(drawing, groups, NO_GROUP)
        totals = np.bincount(members[drawing], usual[drawing], count)
        average = usual[consumers(network)].sum() / junctions
        usual = np.where(totals[members] > 0, usual, average) * drawing
        return cls(network, members, usual, count)

    def totals(self, values: Floats) -> Floats:
        """(..., groups) sums of (..., nodes) values."""
        if values.ndim > 2 and self.count <= FEW_GROUPS:
            return np.asarray(values @ self._dense)
        rows = values.reshape(-1, len(self.members))
        totals = np.ascontiguousarray((self._matrix @ rows.T).T)
        return totals.reshape(*values.shape[:-1], self.count)

    def of_nodes(self, values: Floats) -> Floats:
        """(..., nodes) each node's group's value, from (..., groups); 0 where it is in none."""
        return np.where(self.members >= 0, values[..., self.members], 0.0)

    @cached_property
    def usual_totals(self) -> Floats:
        """(groups,) [m3/s], never zero, so that demands can be measured against it."""
        totals = self.totals(self.usual)
        return np.asarray(np.maximum(totals, 1e-9 * totals.sum()))

    def at(self, times: Ints) -> "Split":
        # Row by row, so that no sum depends on how many times are asked for.
        model = (self.network.multipliers_at(times)[:, None] @ self.network.bases_by_pattern)[:, 0]
        drawn = np.maximum(model, 0.0)
        totals = self.totals(drawn)
        weights = np.where(self.of_nodes(totals) > 0, drawn, self.usual)
        sums = self.of_nodes(self.totals(weights))
        fractions = np.divide(weights, sums, out=np.zeros_like(sums), where=sums > 0)
        kept = np.where(self.members >= 0, model - drawn, model)
        sizes = np.maximum(totals, LEAST_SIZE * self.usual_totals)
        return Split(self, times, self.network.local_times(times), totals, sizes, fractions, kept)

    @cached_property
    def _dense(self) -> Floats:
        return np.asarray(1.0 * (self.members[:, None] == np.arange(self.count)))

    @cached_property
    def _matrix(self) -> csr_array:
        nodes = np.flatnonzero(self.members >= 0)
        entries = np.ones(len(nodes)), (self.members[nodes], nodes)
        return csr_array(entries, shape=(self.count, len(self.members)))


@dataclass(frozen=True, eq=False)
class Split:
    """The model's demands at some times, as totals of groups and fractions of those."""

    shares: Shares
    times: Ints
    local_times: Ints
    """`times` as the wall clock counts them, which is what customers' habits follow."""
    totals: Floats
    """(times, groups) [m3/s]."""
    sizes: Floats
    """(times, groups) [m3/s] that errors are in proportion to."""
    fractions: Floats
    kept: Floats
    """(times, nodes) [m3/s] that belong to no group."""

    def __getitem__(self, rows: Selection) -> Self:
        shares, *tables = vars(self).values()
        return type(self)(shares, *(table[rows] for table in tables))

    def demands(self, totals: Floats) -> Floats:
        """(times, nodes) when the groups draw `totals`."""
        return self.kept + self.fractions * self.shares.of_nodes(totals)
