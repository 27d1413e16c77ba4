"""The readings of a batch as linear functions of the unknowns, about given corrections."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from hydraulics.arrays import Bools, Floats, Ints
from hydraulics.estimation.frames import Rows
from hydraulics.estimation.pseudo_measurements import PseudoMeasurements
from hydraulics.estimation.unknowns import Belief
from hydraulics.sensors import BOUND_IN_DEVIATIONS
from hydraulics.solver.solver import Solver
from hydraulics.solver.states import Quantity

HEAD_RESOLUTION = 1e-4
FLOW_RESOLUTION = 1e-6
"""[m] and [m3/s]. No reading is taken as finer, though 1 % of a zero flow is no error at all."""

SUSPICION = 3.09
"""Standard normal deviations at which a frame's chi-square is too large: once in a thousand."""


@dataclass(frozen=True, eq=False)
class Linearised:
    """A gauge with no reading, or one that is cut off, has a zero row and a zero misfit."""

    jacobian: Floats
    """(frames, gauges, unknowns)."""
    misfits: Floats
    """(frames, gauges): what was read less what the corrected model gives, as probe values."""
    noise: Floats
    """(frames, gauges): the variance of each reading."""
    present: Bools
    solved: Bools

    def __getitem__(self, rows: Rows) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))


@dataclass(frozen=True, eq=False)
class Problem:
    """A batch of weighted least-squares problems, one a frame."""

    solver: Solver
    inputs: PseudoMeasurements
    belief: Belief
    readings: Floats

    def linearised(self, corrections: Floats, frames: Ints | slice = slice(None)) -> Linearised:
        gauges, readings = self.inputs.gauges, self.readings[frames]
        scenarios = self.belief.corrected(corrections, frames)
        found = self.solver.sensitivities(scenarios, gauges.probes, by=self.inputs.unknowns.by)
        jacobian = self.inputs.unknowns.jacobian(found, self.belief.movable[frames])
        misfits = gauges.to_values(readings) - found.values
        present = np.isfinite(misfits) & found.converged[:, None]
        jacobian[~present] = 0.0
        deviations = self.inputs.sensors.bounds(readings)[:, gauges.columns] / BOUND_IN_DEVIATIONS
        finest = np.where(
            gauges.probes.quantities == Quantity.HEAD, HEAD_RESOLUTION, FLOW_RESOLUTION
        )
        noise = np.where(present, np.maximum(deviations, finest) ** 2, 1.0)
        misfits = np.where(present, misfits, 0.0)
        misfits, noise = np.ascontiguousarray(misfits), np.ascontiguousarray(noise)
        return Linearised(jacobian, misfits, noise, present, found.converged)


def critical_chi_square(degrees: Ints) -> Floats:
    """The chi-square that only one sound frame in a thousand exceeds (Wilson and Hilferty)."""
    ninth = 2 / (9 * np.maximum(degrees, 1))
    root = 1 - ninth + SUSPICION * np.sqrt(ninth)
    return np.asarray(np.maximum(degrees, 1) * root * root * root)


def spread_of(jacobian: Floats, variances: Floats) -> Floats:
    """(frames, gauges, gauges) J P J': the covariance that the unknowns lend the readings."""
    return np.asarray((jacobian * variances[:, None]) @ jacobian.mT)
