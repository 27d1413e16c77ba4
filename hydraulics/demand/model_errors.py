"""The model's lasting errors, which a filter must learn lest it take them for demand.

They are the patterns of pipe friction that the gauges feel, at most one a gauge, and an offset for
each gauge of head, as a wrong elevation gives. Each unknown is in its own standard deviations.
The core has the same errors, but fits them to a whole record, and a filter has only its past.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hydraulics.arrays import Floats
from hydraulics.demand.frames import DemandSensors, FrameSlopes
from hydraulics.demand.observability import model_slopes
from hydraulics.demand.stacks import applied, squared
from hydraulics.inference.unknowns.friction import ROUGHEST, SMOOTHEST

OFFSET_DEVIATION = 0.3
"""[m]. Saved states hold the offsets in this unit, so it cannot follow the calibration's prior."""
_FAINTEST = 1e-4


@dataclass(frozen=True, eq=False)
class ModelErrors:
    patterns: Floats
    """(links, patterns), orthonormal but for those that no gauge feels."""
    deviation: float
    """Of the logarithm of friction."""
    offsets: Floats
    """(gauges, offsets) [m]."""

    @classmethod
    def of(cls, roles: DemandSensors) -> Self:
        gauges, links = len(roles.gauges), len(roles.network.links)
        if not (roles.friction_deviation and gauges):
            return cls(np.zeros((links, 0)), 0.0, np.zeros((gauges, 0)))
        linear = model_slopes(roles)
        deviations = np.sqrt(np.diagonal(linear.noise, axis1=1, axis2=2))[..., None]
        felt = (linear.by_friction / deviations).sum(axis=0)[:gauges]
        # The polar factor has no free signs, so a saved state means the same on any machine.
        left, strengths, right = np.linalg.svd(felt, full_matrices=False)
        kept = strengths > _FAINTEST * max(strengths[0], 1.0)
        offsets = OFFSET_DEVIATION * np.eye(gauges)[:, roles.reads_head]
        return cls(right[kept].T @ left[:, kept].T, roles.friction_deviation, offsets)

    def __len__(self) -> int:
        return len(self.patterns.T) + len(self.offsets.T)

    def friction(self, unknowns: Floats) -> Floats:
        """(frames, links) factors on the pipes' head losses; no columns if it has no unknowns."""
        if not len(self):
            return unknowns
        logarithms = self.deviation * applied(self.patterns, unknowns[:, : self.patterns.shape[1]])
        return np.asarray(np.exp(np.clip(logarithms, SMOOTHEST, ROUGHEST)))

    def linearised(self, linear: FrameSlopes, unknowns: Floats) -> tuple[Floats, Floats, Floats]:
        """For frames linearised at `friction(unknowns)`: their residuals less the offsets, the
        slopes by the unknowns, and the noise, with the friction that the patterns leave out."""
        by_offsets = np.zeros((*linear.read.shape, self.offsets.shape[1]))
        by_offsets[:, : len(self.offsets)] = self.offsets
        by_offsets *= linear.read[..., None]
        by_patterns = linear.by_friction @ self.patterns
        others = squared(linear.by_friction) - squared(by_patterns) if len(self) else 0.0
        residuals = linear.residuals - applied(by_offsets, unknowns[:, self.patterns.shape[1] :])
        by_errors = np.dstack([self.deviation * by_patterns, by_offsets])
        return residuals, by_errors, linear.noise + self.deviation**2 * others
