"""Demand: the logarithm of a factor on that of a node, or of a whole group. None turns negative.

A group's demand by time of week is not fitted with these. It is learnt hour by hour, in
`inference.profiles`, and comes with each snapshot.
"""

from functools import cached_property

import numpy as np

from hydraulics.arrays import Floats
from hydraulics.inference.measurement import MeasurementModel
from hydraulics.inference.snapshots import Snapshots
from hydraulics.inference.unknowns.kind import Derivatives, Inputs, Kind, combined, scaled

NODE_DEMAND = 0.15
"""Billing records place demand to about this; BattLeDIM's model is off by up to 10 %."""
GROUP_DEMAND = 0.3
"""Models are often built for a peak day, and both real ones that we have are off by as much."""
LEAST, MOST = -3.0, 3.0
"""Twentyfold, as between a night and a peak: the most that a misplaced pattern can be off by."""
BACKGROUND = 0.15
"""Of the mean demand. Utilities lose 10 to 30 % of their water, and models seldom say where."""
IDLE_SHARE = 0.1
"""Of its mean demand, that a node is weighted by on top of its present one when learnt demand is
shared out. So there is somebody to draw it at an hour when the model has nobody."""


def unmetered_demands(model: MeasurementModel, snapshots: Snapshots) -> Floats:
    """(rows, nodes) the usual demands where no meter was read."""
    network = model.network
    demands = snapshots.multipliers @ network.bases_by_pattern
    if snapshots.learnt.any():
        shares = np.maximum(demands + IDLE_SHARE * model.mean_demands, 0.0)
        shares[:, model.metered] = 0.0
        rises = snapshots.learnt / np.maximum(shares @ model.groups, 1e-12)
        demands += np.maximum(shares * (rises @ model.groups.T), -np.maximum(demands, 0.0))
    demands[:, model.metered] *= snapshots.unread
    return demands


class NodeDemand(Kind):
    name = "demands"
    rank = 1.2

    @cached_property
    def deviations(self) -> Floats:
        drawing = self.model.network.bases_by_pattern.any(axis=0)
        return np.asarray(NODE_DEMAND * drawing * (self.uncertainty.demand_variability > 0))

    @cached_property
    def limits(self) -> tuple[float, float]:
        return LEAST, MOST

    def apply(self, values: Floats, inputs: Inputs) -> None:
        inputs.demand_factors = inputs.demand_factors * np.exp(values)

    def slopes(self, at: Derivatives, values: Floats) -> Floats:
        return scaled(at.by.demands, at.inputs.drawn)


class GroupDemand(Kind):
    name = "groups"

    @cached_property
    def deviations(self) -> Floats:
        deviation = GROUP_DEMAND * (self.uncertainty.zone_variability > 0)
        return np.full(self.model.groups.shape[1], deviation)

    @cached_property
    def limits(self) -> tuple[float, float]:
        return LEAST, MOST

    def apply(self, values: Floats, inputs: Inputs) -> None:
        inputs.demand_factors = inputs.demand_factors * np.exp(values @ self.model.groups.T)

    def slopes(self, at: Derivatives, values: Floats) -> Floats:
        return at.by_shares(self.model.groups)


class BackgroundLeakage(Kind):
    """What each neighbourhood loses day and night, as a share of its mean demand. It is below 0
    where the model's patterns hold more leakage than there is."""

    name = "background"

    @cached_property
    def deviations(self) -> Floats:
        return np.full(
            self.model.areas.shape[1], BACKGROUND * (self.uncertainty.zone_variability > 0)
        )

    @cached_property
    def limits(self) -> tuple[float, float]:
        return -2 * BACKGROUND, 20 * BACKGROUND

    @cached_property
    def flows(self) -> Floats:
        """(nodes, areas) [m3/s] at a share of 1."""
        flows = np.maximum(self.model.mean_demands, 0.0)[:, None] * self.model.areas
        flows[self.model.metered] = 0.0
        return flows

    def apply(self, values: Floats, inputs: Inputs) -> None:
        inputs.background = values @ self.flows.T

    def slopes(self, at: Derivatives, values: Floats) -> Floats:
        return combined(at.by.demands, self.flows)
