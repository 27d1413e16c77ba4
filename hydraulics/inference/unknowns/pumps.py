"""A worn or misstated pump curve, as the logarithm of a factor on the pump's speed."""

from functools import cached_property

import numpy as np

from hydraulics.arrays import Floats
from hydraulics.inference.unknowns.kind import Derivatives, Inputs, Kind, scaled

SPEED = 0.05
"""A tenth of the head, which is what wear takes between overhauls."""
FURTHEST = 0.7
"""Half or twice the speed. Beyond that it is another pump."""


class PumpSpeed(Kind):
    name = "speeds"

    @cached_property
    def deviations(self) -> Floats:
        return np.full(len(self.model.network.pumps), SPEED)

    @cached_property
    def limits(self) -> tuple[float, float]:
        return -FURTHEST, FURTHEST

    def apply(self, values: Floats, inputs: Inputs) -> None:
        inputs.speeds[self.model.network.pumps] = np.exp(values[0])

    def slopes(self, at: Derivatives, values: Floats) -> Floats:
        pumps = self.model.network.pumps
        return scaled(
            at.by_settings(self.model, pumps), np.nan_to_num(at.states.settings[:, pumps])
        )
