"""Which leak each scenario has, and when. A plan answers from the scenario's number alone."""

from dataclasses import dataclass

import numpy as np

from hydraulics.arrays import Floats, Ints
from hydraulics.randomness import Stream, uniforms
from hydraulics.solver.states import Leaks

NO_LEAK = -1

DISCHARGE_COEFFICIENT = 0.75
"""Of a hole in a pipe: the value that WNTR and the BattLeDIM data use."""


@dataclass(frozen=True, eq=False)
class Cases:
    """One entry per scenario."""

    hours: Ints
    pipes: Ints
    """Link indices, or NO_LEAK."""
    sizes: Floats
    """A fixed flow [m3/s] or a hole's diameter [m]; 0 without a leak."""


@dataclass(frozen=True, eq=False)
class Sweep:
    """Hour by hour: the network without a leak, then every size in every pipe in turn."""

    hours: int
    pipes: Ints
    sizes: Floats

    @property
    def per_hour(self) -> int:
        return 1 + len(self.pipes) * len(self.sizes)

    def __len__(self) -> int:
        return self.hours * self.per_hour

    def cases(self, scenarios: Ints) -> Cases:
        hours, place = np.divmod(scenarios, self.per_hour)
        pipe, size = np.divmod(place - 1, len(self.sizes))
        return Cases(
            hours,
            np.where(place > 0, self.pipes[pipe], NO_LEAK),
            np.where(place > 0, self.sizes[size], 0.0),
        )


@dataclass(frozen=True, eq=False)
class RandomLeaks:
    """Without end: any hour, any of the pipes, any size from the least to the greatest."""

    hours: int
    pipes: Ints
    sizes: Floats
    seed: int
    leak_share: float
    """The chance that a scenario has a leak."""

    def cases(self, scenarios: Ints) -> Cases:
        hour, chance, pipe, size = uniforms(self.seed, Stream.LEAK, scenarios, 4).T
        leaking = chance < self.leak_share
        return Cases(
            (hour * self.hours).astype(np.int64),
            np.where(leaking, pick(self.pipes, pipe), NO_LEAK),
            np.where(leaking, between(self.sizes, size), 0.0),
        )


def pick(choices: Ints, draws: Floats) -> Ints:
    """Each uniform draw as one of the choices."""
    return choices[(draws * len(choices)).astype(np.int64)]


def between(values: Floats, draws: Floats) -> Floats:
    """Each uniform draw as a number from the least of the values to the greatest."""
    return float(values.min()) + draws * float(np.ptp(values))


def as_leaks(pipes: Ints, sizes: Floats, holes: bool) -> Leaks:
    """`sizes` are the diameters [m] of holes, or else fixed flows [m3/s]."""
    if holes:
        return Leaks(pipes, areas=DISCHARGE_COEFFICIENT * np.pi / 4 * sizes**2)
    return Leaks(pipes, flows=sizes)
