"""How the channels respond to the solver's inputs, and to a step at each place.

A table of snapshots x channels x pipes is the largest thing that inference holds. So such tables
are in single precision, are solved a few snapshots at a time, and only two are kept.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from hydraulics.arrays import Floats
from hydraulics.inference.prediction import TOLERANCE, OperatingPoint
from hydraulics.inference.snapshots import Snapshots
from hydraulics.inference.unknowns.friction import PipeFriction, without_friction
from hydraulics.inference.unknowns.kind import Derivatives
from hydraulics.solver.states import Sensitivities
from hydraulics.solver.tables import DERIVATIVES

AT_ONCE = 2_000_000
"""Entries of each table that the solver fills in one call, in double precision: 16 MB."""
FAR = 2.0
"""Prior standard deviations, in the root mean square over all pipes. Errors that the user has
allowed for come to 1 at most, and a few pipes that are shut or leak add little to that."""


def differentiated(point: OperatingPoint, snapshots: Snapshots) -> Derivatives:
    model, inputs = point.unknowns.model, point.inputs(snapshots)
    scenarios, shape = point.scenarios(inputs), (len(snapshots), len(model))
    states = model.solver.solve(scenarios, TOLERANCE)
    gains = np.broadcast_to(1.0 + inputs.gains * ~model.of_heads, shape)
    values, tables = np.empty(shape), dict[str, Floats]()
    step = max(AT_ONCE // (len(model) * len(model.network.links)), 1)
    for rows in (slice(first, first + step) for first in range(0, len(snapshots), step)):
        some = point[rows].scenarios(point[rows].inputs(snapshots[rows]), states[rows])
        by = model.solver.sensitivities(some, model.probes, DERIVATIVES, TOLERANCE)
        values[rows] = model.credible(by.values, by.converged)
        by = replace(by, settings=by.settings[:, :, model.devices])
        for name in DERIVATIVES:
            part = getattr(by, name)
            part[np.isnan(values[rows])] = 0.0
            table = tables.setdefault(name, np.empty((*shape, part.shape[-1]), np.float32))
            np.multiply(part, gains[rows, :, None], out=table[rows])
    return Derivatives(inputs, states, Sensitivities(values, states.converged, **tables))


@dataclass(frozen=True, eq=False)
class StepResponses:
    point: OperatingPoint
    derivatives: Derivatives
    """Without those by each node and link."""
    slopes: dict[str, Floats]
    """For each kind that steps, the (snapshots, channels, elements) response, not whitened."""

    @classmethod
    def of(cls, point: OperatingPoint, at: Derivatives) -> Self:
        kinds, none = point.unknowns.kinds, at.by.heads[:, :, :0]
        slopes = {name: kinds[name].slopes(at, point.values[name]) for name in point.unknowns.spans}
        by = replace(at.by, demands=none, friction=none, leaks=none)
        return cls(point, replace(at, by=by), slopes)

    @cached_property
    def means(self) -> Floats:
        """(channels, places)."""
        return np.hstack([slopes.mean(axis=0) for slopes in self.slopes.values()])

    @cached_property
    def as_drawn(self) -> Self | None:
        """With the model's own friction, if the calibration's is FAR from that."""
        point, inputs = self.point, self.derivatives.inputs
        deviations = point.unknowns.kinds[PipeFriction.name].deviations
        if np.linalg.norm(inputs.friction[0]) <= FAR * np.linalg.norm(deviations):
            return None
        point = replace(point, values=without_friction(point.values))
        return self.of(point, differentiated(point, inputs.snapshots))
