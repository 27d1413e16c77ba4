"""Sensors as arrays: what each one measures, where, and how well. SI units."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property

import numpy as np

from hydraulics.arrays import Codes, Floats, Ints

BOUND_IN_DEVIATIONS = 3.0
"""A stated +/- bound is this many standard deviations."""


class SensorKind(IntEnum):
    """What a sensor measures."""

    PRESSURE = 0
    HEAD = 1
    LEVEL = 2
    DEMAND = 3
    INFLOW = 4
    FLOW = 5
    STATUS = 6
    """Reads 0 when closed and 1 when open."""
    SETTING = 7
    OPENING = 8
    """Of a motor valve, in per cent."""

    @property
    def on_link(self) -> bool:
        return self >= SensorKind.FLOW


@dataclass(frozen=True, eq=False)
class Sensors:
    """What each sensor measures, where, and how well."""

    ids: tuple[str, ...]
    kinds: Codes
    elements: Ints
    """The node or link that each is on."""
    absolute_accuracy: Floats
    """The +/- bound in the reading's SI unit; 0 where it is relative."""
    relative_accuracy: Floats
    """The +/- bound as a fraction of the reading; 0 where it is absolute."""
    local_errors: Floats = field(default_factory=lambda: np.zeros(0))
    """[m] of each sensor of head, or empty: the +/- bound on what the model lacks around a junction
    like its own, as `Calibration.local_errors`. Their median widens the limits on heads."""
    roughness_error: float = 0.0
    """The +/- bound, as a fraction, on the capacity of the pipes that these sensors do not see, as
    `Calibration.roughness_error`. The limits use it if it is above the stated uncertainty."""

    def __len__(self) -> int:
        return len(self.ids)

    @cached_property
    def index(self) -> Mapping[str, int]:
        return {name: sensor for sensor, name in enumerate(self.ids)}

    def bounds(self, readings: Floats) -> Floats:
        """The +/- bound on each of (..., sensors) readings."""
        return self.absolute_accuracy + self.relative_accuracy * np.abs(readings)
