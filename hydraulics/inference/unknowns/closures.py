"""A pipe shut or throttled at a stop valve: a share from 0, open, to all but 1.

The valve adds the head loss of LOOP x ((1 - share)^-1.852 - 1) metres of the pipe. So in a loop of
about that length, the pipe's flow falls in step with the share, and the slope never vanishes.
"""

from functools import cached_property

import numpy as np

from hydraulics.arrays import Floats, Ints
from hydraulics.inference.unknowns.friction import FRICTION_PER_CAPACITY
from hydraulics.inference.unknowns.kind import Derivatives, Inputs, Kind, scaled

LOOP = 500.0
"""[m] round a town block. It only sets the scale of a share that is short of SHUT."""
SHUT = 0.998
"""A fifth of a per cent of the flow is left, which no sensor can tell from none."""
ODDS = 0.3
"""Valves are left shut after some repairs, and so are rarer than leaks, but of the same order."""


def throttled(linear: Floats) -> Floats:
    """The shares that add as much resistance as `linear` ones would, by the slope when open."""
    rises = 1 + FRICTION_PER_CAPACITY * np.maximum(linear, 0.0)
    return np.minimum(1 - rises ** (-1 / FRICTION_PER_CAPACITY), SHUT)


class Closure(Kind):
    """No pipe is expected to be shut, so one has a prior only once it has been found to be
    throttled. One that has been found to be shut stays so."""

    name = "closures"

    @cached_property
    def deviations(self) -> Floats:
        return np.zeros(len(self.model.network.links))

    def prior(self, values: Floats) -> Floats:
        return values * (values < SHUT)

    @cached_property
    def limits(self) -> tuple[float, float]:
        return 0.0, SHUT

    @cached_property
    def odds(self) -> Floats:
        pipes = self.model.network.pipes
        return np.asarray(
            ODDS / max(len(pipes), 1) * np.isin(np.arange(len(self.deviations)), pipes)
        )

    def factors(self, values: Floats, links: Ints | slice = slice(None)) -> Floats:
        """On the head loss of each of `links`."""
        return np.asarray(1 + self._loops[links] * ((1 - values) ** -FRICTION_PER_CAPACITY - 1))

    def apply(self, values: Floats, inputs: Inputs) -> None:
        inputs.throttling = self.factors(values)

    def slopes(self, at: Derivatives, values: Floats) -> Floats:
        rises = self._loops * FRICTION_PER_CAPACITY * (1 - values) ** (-FRICTION_PER_CAPACITY - 1)
        return scaled(at.by.friction, rises / self.factors(values))

    @cached_property
    def _loops(self) -> Floats:
        lengths = self.model.network.links.lengths
        return np.divide(LOOP, lengths, out=np.zeros(len(lengths)), where=lengths > 0)
