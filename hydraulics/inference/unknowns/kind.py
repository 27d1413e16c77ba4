"""What a kind of unknown must say of itself. Every value is a departure from the model, so 0 is
the model as it came."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from hydraulics.arrays import Floats, Ints
from hydraulics.inference.measurement import MeasurementModel
from hydraulics.inference.snapshots import Snapshots
from hydraulics.inference.uncertainty import Uncertainty
from hydraulics.solver.states import Leaks, Sensitivities, States


@dataclass(eq=False)
class Inputs:
    """What the solver is given for some snapshots, while the unknowns are being written in.

    A table with one row holds for all.
    """

    snapshots: Snapshots
    ages: Floats
    """(rows, 1) [s] by which each is older than the last epoch."""
    unmetered: Floats
    """(rows, nodes) [m3/s] the usual demands, where no meter was read."""
    demand_factors: Floats
    background: Floats
    metered: Floats
    heads: Floats
    settings: Floats
    """(rows, links), as `valve_flows` is."""
    valve_flows: Floats
    friction: Floats
    """(rows, links) the logarithm of the factor on each pipe's head loss."""
    friction_slopes: Floats
    throttling: Floats
    """(rows, links) a further factor, for stop valves."""
    speeds: Floats
    leaks: Leaks | None
    gains: Floats
    """(rows, channels). A channel reads (1 + gain) x its true value + offset."""
    offsets: Floats

    @property
    def drawn(self) -> Floats:
        """(rows, nodes) [m3/s] where no meter was read."""
        return self.unmetered * self.demand_factors

    @property
    def resistances(self) -> Floats:
        """(rows, links) the whole factor on each pipe's head loss."""
        return np.asarray(np.exp(self.friction) * self.throttling)


@dataclass(frozen=True, eq=False)
class Derivatives:
    """Of what the channels read, where the solver has solved some `inputs`."""

    inputs: Inputs
    states: States
    by: Sensitivities
    """In single precision. Those by settings are for the model's `devices` alone."""

    def by_settings(self, model: MeasurementModel, links: Ints) -> Floats:
        return self.by.settings[:, :, np.searchsorted(model.devices, links)].astype(np.float64)

    def by_shares(self, members: Floats) -> Floats:
        """By the logarithm of the demand drawn in each of some (nodes, sets)."""
        return combined(self.by.demands, self.inputs.drawn[:, :, None] * members)


def scaled(table: Floats, factors: Floats) -> Floats:
    """(rows, channels, elements) times (rows or 1, elements), in the table's own precision."""
    return table * factors[:, None, :].astype(table.dtype)


def combined(table: Floats, weights: Floats) -> Floats:
    """(rows, channels, sets) sums of a table's elements, which is not copied to a finer type."""
    return np.asarray(table @ weights.astype(table.dtype), dtype=np.float64)


@dataclass(frozen=True, eq=False)
class Kind(ABC):
    """A kind may last for good, and be calibrated; or change in steps, and be found by a scan."""

    model: MeasurementModel
    uncertainty: Uncertainty

    name: ClassVar[str]
    rank: ClassVar[float] = np.inf
    """For each channel, how many combinations of the elements the sensors can tell apart."""

    @cached_property
    @abstractmethod
    def deviations(self) -> Floats:
        """(elements,) the prior standard deviation of a lasting error; 0 where there is none."""

    def prior(self, values: Floats) -> Floats:
        """`deviations`, unless a value that has been found widens its own."""
        return self.deviations

    @cached_property
    @abstractmethod
    def limits(self) -> tuple[Floats | float, Floats | float]:
        """The least and the most that a value can physically be."""

    @cached_property
    def odds(self) -> Floats:
        """(elements,) on a step in each, against a leak anywhere."""
        return np.zeros(len(self.deviations))

    @abstractmethod
    def apply(self, values: Floats, inputs: Inputs) -> None:
        """Write (rows or 1, elements) values in."""

    @abstractmethod
    def slopes(self, at: Derivatives, values: Floats) -> Floats:
        """(rows, channels, elements), at these (rows or 1, elements) values."""
