"""What the sensors can see of demands, judged on a day of the model before any is read."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hydraulics.arrays import Bools, Floats, Ints
from hydraulics.demand.frames import SAMPLING_ERROR, DemandSensors, FrameSlopes
from hydraulics.demand.shares import NO_GROUP, Shares
from hydraulics.demand.stacks import squared
from hydraulics.durations import DAY, HOUR
from hydraulics.inference.gauges import exact_readings
from hydraulics.inference.gaussian import whiteners
from hydraulics.inference.tracking import Track

TIMES = np.arange(0, DAY, 2 * HOUR)
UNSEEN = 0.5
"""The error in a group's demand, as a fraction of it, that makes its estimate a guess."""
FILTERED_FRAMES = 12
"""That a filter is taken to gather before demands move on."""


def model_slopes(
    roles: DemandSensors, working: Bools | None = None, times: Ints = TIMES
) -> FrameSlopes:
    """Of the readings that the model itself would give, from the `working` (sensors,)."""
    network, states = roles.network, roles.solver.simulate(times)
    readings = exact_readings(network, roles.sensors, states)
    if working is not None:
        readings[:, ~working] = np.nan
    readings[:, roles.meters] = np.nan
    tracked = Track(states, np.zeros((len(times), len(network.tanks.nodes))))
    shares = Shares.of(network, np.where(roles.mean_demands > 0, 0, NO_GROUP))
    split = shares.at(times)
    return roles.frames(split, tracked, readings).linearised(split.totals)


def is_linear(roles: DemandSensors) -> bool:
    """Whether no gauge feels the pipes' friction, so that each reads a plain sum of demands."""
    linear = model_slopes(roles)
    felt = (linear.by_friction**2).sum(axis=2) / np.diagonal(linear.noise, axis1=1, axis2=2)
    return bool(linear.read.any() and felt.max() < 1e-4)


@dataclass(frozen=True, eq=False)
class Observability:
    signatures: Floats
    """(times x gauges, nodes) what a unit of demand at each node does to the readings, in standard
    deviations of their noise."""
    metered: Bools
    """(nodes,)."""

    @classmethod
    def of(
        cls, roles: DemandSensors, working: Bools | None = None, pipes_known: bool = True
    ) -> Self:
        nodes, linear = len(roles.network.nodes), model_slopes(roles, working)
        by_pipes = linear.by_friction * (0.0 if pipes_known else roles.friction_deviation)
        signatures = whiteners(linear.noise + squared(by_pipes)) @ linear.by_nodes
        signatures = signatures[:, : len(roles.gauges)]
        meters = roles.meters if working is None else roles.meters[working[roles.meters]]
        metered = np.isin(np.arange(nodes), roles.sensors.elements[meters])
        return cls(signatures.reshape(-1, nodes), metered)

    def errors(self, shares: Shares, frames: int = 1) -> Floats:
        """(times, groups) the error after some frames, as a fraction of the demand; at most 1.

        It is near 1 for a group that moves no reading, or moves them just as another does.
        """
        slopes = shares.totals(self.signatures * (shares.usual * ~self.metered))
        slopes = slopes.reshape(len(TIMES), len(slopes) // len(TIMES), shares.count)
        sampled = shares.usual * self.metered
        unlike = SAMPLING_ERROR**2 * shares.totals(sampled**2)
        samples = shares.totals(sampled) ** 2 / np.where(unlike > 0, unlike, 1.0)
        information = frames * (slopes.mT @ slopes + np.diag(samples))
        covariances = np.linalg.inv(information + np.eye(shares.count))
        return np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))

    def unseen(self, shares: Shares, frames: int) -> Ints:
        """The groups that the sensors can at no time of day see, or tell from others."""
        return np.flatnonzero(self.errors(shares, frames).min(axis=0) > UNSEEN)
