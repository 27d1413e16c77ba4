"""The model's lasting errors, which a filter must learn lest it take them for demand.

They are the patterns of pipe friction that the gauges feel, at most one a gauge, and an offset for
each gauge of head, as a wrong elevation gives. Each unknown is in its own standard deviations.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hydraulics.arrays import Floats
from hydraulics.demand.evidence import Evidence, Witness
from hydraulics.demand.survey import TIMES, model_evidence

OFFSET_DEVIATION = 0.3
"""[m]."""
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
    def of(cls, witness: Witness) -> Self:
        gauges, links = len(witness.gauges), len(witness.solver.network.links)
        if not (witness.friction_deviation and gauges):
            return cls(np.zeros((links, 0)), 0.0, np.zeros((gauges, 0)))
        felt = np.zeros((gauges, links))
        for evidence in model_evidence(witness, TIMES):
            felt[evidence.gauges] += (
                evidence.by_friction / np.sqrt(np.diag(evidence.noise))[:, None]
            )
        # The polar factor has no free signs, so a saved state means the same on any machine.
        left, strengths, right = np.linalg.svd(felt, full_matrices=False)
        kept = strengths > _FAINTEST * max(strengths[0], 1.0)
        offsets = OFFSET_DEVIATION * np.eye(gauges)[:, witness.reads_head]
        return cls((left[:, kept] @ right[kept]).T, witness.friction_deviation, offsets)

    def __len__(self) -> int:
        return len(self.patterns.T) + len(self.offsets.T)

    def friction(self, unknowns: Floats) -> Floats | None:
        """(links,) factors on the pipes' head losses."""
        if not len(self):
            return None
        logarithms = self.deviation * self.patterns @ unknowns[: self.patterns.shape[1]]
        return np.asarray(np.exp(np.clip(logarithms, -3.0, 3.0)))

    def linearised(self, evidence: Evidence, unknowns: Floats) -> tuple[Floats, Floats, Floats]:
        """Given evidence at `friction(unknowns)`: its misses less the offsets, their slopes by the
        unknowns, and their noise, which takes in the friction that the patterns do not."""
        by_pipes = self.deviation * evidence.by_friction
        by_patterns = by_pipes @ self.patterns
        by_offsets = np.zeros((len(by_pipes), self.offsets.shape[1]))
        by_offsets[: len(evidence.gauges)] = self.offsets[evidence.gauges]
        others = by_pipes - by_patterns @ self.patterns.T
        misses = evidence.misses - by_offsets @ unknowns[self.patterns.shape[1] :]
        return misses, np.hstack([by_patterns, by_offsets]), evidence.noise + others @ others.T
