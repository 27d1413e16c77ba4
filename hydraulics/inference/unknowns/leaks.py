"""A leak: a hole in the middle of a pipe, by what it loses [m3/s] at the pipe's usual pressure."""

from functools import cached_property

import numpy as np

from hydraulics.arrays import Floats, Ints
from hydraulics.inference.measurement import MeasurementModel, pipe_pressures
from hydraulics.inference.screening import LARGE_BURST, WILD_FACTOR
from hydraulics.inference.unknowns.kind import Derivatives, Inputs, Kind, scaled
from hydraulics.solver.constants import GRAVITY
from hydraulics.solver.states import Leaks, States


class Leak(Kind):
    name = "leaks"

    @cached_property
    def deviations(self) -> Floats:
        return np.zeros(len(self.model.network.links))

    @cached_property
    def limits(self) -> tuple[float, float]:
        return 0.0, WILD_FACTOR * max(self.model.largest_flow, LARGE_BURST)

    @cached_property
    def odds(self) -> Floats:
        """Pipes fail along their length and at their fittings, taken as equally likely."""
        network = self.model.network
        lengths, pipes = network.links.lengths, network.pipes
        odds = np.zeros(len(lengths))
        odds[pipes] = (lengths[pipes] / lengths.sum() + 1 / max(len(pipes), 1)) / 2
        return odds

    def apply(self, values: Floats, inputs: Inputs) -> None:
        pipes, rows = np.flatnonzero(values.any(axis=0)), len(inputs.snapshots)
        areas = hole_areas(self.model, pipes, values[:, pipes]) + np.zeros((rows, 1))
        inputs.leaks = Leaks(np.tile(pipes, (rows, 1)), areas=areas)

    def slopes(self, at: Derivatives, values: Floats) -> Floats:
        return scaled(at.by.leaks, outflows(self.model, at.states))


def outflows(model: MeasurementModel, states: States) -> Floats:
    """(rows, links) the flow of a leak of unit size."""
    return np.sqrt(pipe_pressures(model.network, states.heads) / model.usual_pressures)


def hole_areas(model: MeasurementModel, pipes: Ints, sizes: Floats) -> Floats:
    """[m2] of the holes that lose `sizes` at the usual pressures of `pipes`."""
    return sizes / np.sqrt(2 * GRAVITY * model.usual_pressures[pipes])
