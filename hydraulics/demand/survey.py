"""What the sensors can see of demands, judged on a day of the model before any is read."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hydraulics.arrays import Bools, Floats, Ints
from hydraulics.demand.evidence import SAMPLING_ERROR, Evidence, Witness
from hydraulics.demand.gaussian import whitener
from hydraulics.demand.settings import DAY, HOUR
from hydraulics.demand.shares import NO_GROUP, Shares, usual_demands
from hydraulics.estimation.gauges import exact_readings
from hydraulics.estimation.tracking import Track

TIMES = np.arange(0, DAY, 2 * HOUR)
UNSEEN = 0.5
"""The error in a group's demand, as a fraction of it, that makes its estimate a guess."""
FILTERED_FRAMES = 12
"""That a filter is taken to gather before demands move on."""


def model_evidence(witness: Witness, times: Ints, working: Bools | None = None) -> list[Evidence]:
    """Of the readings that the model itself would give, from the `working` (sensors,)."""
    network = witness.solver.network
    states = witness.solver.simulate(times)
    readings = exact_readings(network, witness.sensors, states)
    if working is not None:
        readings[:, ~working] = np.nan
    readings[:, witness.meters] = np.nan
    tracked = Track(states, np.zeros((len(times), len(network.tanks.nodes))))
    shares = Shares.of(network, np.where(usual_demands(network) > 0, 0, NO_GROUP))
    splits = map(shares.at, times.tolist())
    return [
        witness.frame(split, tracked[row : row + 1], readings[row]).evidence(split.totals)
        for row, split in enumerate(splits)
    ]


@dataclass(frozen=True, eq=False)
class Survey:
    signatures: Floats
    """(rows, nodes) what a unit of demand at each node does to the readings, in standard deviations
    of their noise, scaled so that the rows together are worth one average frame."""
    metered: Bools
    """(nodes,)."""

    @classmethod
    def of(cls, witness: Witness, working: Bools | None = None, pipes_known: bool = True) -> Self:
        network, rows = witness.solver.network, []
        for evidence in model_evidence(witness, TIMES, working):
            by_pipes = evidence.by_friction * (0.0 if pipes_known else witness.friction_deviation)
            rows.append(whitener(evidence.noise + by_pipes @ by_pipes.T) @ evidence.by_nodes)
        meters = witness.meters if working is None else witness.meters[working[witness.meters]]
        metered = np.isin(np.arange(len(network.nodes)), witness.sensors.elements[meters])
        return cls(np.vstack(rows) / np.sqrt(len(TIMES)), metered)

    def errors(self, shares: Shares, frames: int = 1) -> Floats:
        """(groups,) each one's error after some frames, as a fraction of its demand; at most 1.

        It is near 1 for a group that moves no reading, or moves them just as another does.
        """
        slopes = shares.totals(self.signatures * (shares.usual * ~self.metered))
        sampled = shares.usual * self.metered
        unlike = SAMPLING_ERROR**2 * shares.totals(sampled**2)
        samples = shares.totals(sampled) ** 2 / np.where(unlike > 0, unlike, 1.0)
        information = frames * (slopes.T @ slopes + np.diag(samples))
        return np.sqrt(np.diag(np.linalg.inv(information + np.eye(shares.count))))

    def unseen(self, shares: Shares, frames: int) -> Ints:
        """The groups that the sensors cannot see, or cannot tell from others."""
        return np.flatnonzero(self.errors(shares, frames) > UNSEEN)
