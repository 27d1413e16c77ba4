"""The unknowns of an estimate, and how they enter the solver.

The paper's state is the loop flows and the demand variations. The solver finds the loop flows for
any variations, so only what is uncertain remains, as corrections to the prior:

    demands     [m3/s] at each junction
    zones       a fraction of all the unmetered demands in each zone
    friction    the logarithm of a factor on each link's head loss
    heads       [m] of each tank and reservoir
    settings    of the links whose setting or opening is read
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from hydraulics.arrays import Bools, Floats, Ints
from hydraulics.estimation.frames import some_scenarios
from hydraulics.solver.states import Pipework, Scenarios, Sensitivities


@dataclass(frozen=True, eq=False)
class Unknowns:
    """Where each kind of unknown is in a row of corrections."""

    junction_count: int
    fixed_count: int
    friction_count: int
    """All the links, or none if roughness is taken as known."""
    zone_of: Ints
    """(junctions,), or NO_ZONE."""
    dialled: Ints
    """The links that have an unknown setting."""

    @cached_property
    def _parts(self) -> list[slice]:
        zones = int(self.zone_of.max(initial=-1)) + 1
        sizes = (self.junction_count, zones, self.friction_count, self.fixed_count)
        return [slice(*ends) for ends in pairwise(accumulate((0, *sizes, len(self.dialled))))]

    @property
    def demands(self) -> slice:
        return self._parts[0]

    @property
    def zones(self) -> slice:
        return self._parts[1]

    @property
    def friction(self) -> slice:
        return self._parts[2]

    @property
    def heads(self) -> slice:
        return self._parts[3]

    @property
    def settings(self) -> slice:
        return self._parts[4]

    def __len__(self) -> int:
        return int(self.settings.stop)

    @property
    def by(self) -> tuple[str, ...]:
        """The derivatives to ask the solver for."""
        wanted = {"friction": self.friction_count, "settings": len(self.dialled)}
        return ("demands", "heads", *(name for name, count in wanted.items() if count))

    def jacobian(self, found: Sensitivities, movable: Floats) -> Floats:
        """(frames, probes, unknowns). `movable` is `Belief.movable`."""
        jacobian = np.empty((*found.values.shape, len(self)))
        jacobian[..., self.demands] = found.demands[..., : self.junction_count]
        jacobian[..., self.zones] = self.by_zone(jacobian[..., self.demands] * movable[:, None])
        jacobian[..., self.friction] = found.friction[..., : self.friction_count]
        jacobian[..., self.heads] = found.heads
        jacobian[..., self.settings] = found.settings[..., self.dialled]
        return jacobian

    def by_zone(self, values: Floats) -> Floats:
        """(..., junctions) summed into (..., zones)."""
        members, starts = self._members
        if not len(members):
            return values[..., :0]
        return np.asarray(np.add.reduceat(values.take(members, axis=-1), starts, axis=-1))

    def demand_changes(self, corrections: Floats, movable: Floats) -> Floats:
        """(frames, junctions, ...) from (frames, unknowns, ...) and a `movable` to match."""
        zones = corrections[:, self.zones]
        if not zones.shape[1]:
            return corrections[:, self.demands]
        return np.asarray(corrections[:, self.demands] + movable * zones.take(self.zone_of, axis=1))

    @cached_property
    def _members(self) -> tuple[Ints, Ints]:
        """The junctions that have a zone, zone by zone, and where each zone starts."""
        members = np.argsort(self.zone_of, kind="stable")[np.count_nonzero(self.zone_of < 0) :]
        return members, np.flatnonzero(np.diff(self.zone_of[members], prepend=-1))


@dataclass(frozen=True, eq=False)
class Belief:
    """A batch's prior with the readings of the model's inputs written in, and how sure it is."""

    unknowns: Unknowns
    scenarios: Scenarios
    """With a row of the base for each frame."""
    deviations: Floats
    """(frames, unknowns): the standard deviation of each."""
    extras: tuple[tuple[slice, Floats], tuple[slice, Floats]]
    """Two ways in which the prior may be worse than stated: an outflow at any unmetered junction,
    and a zone far from its pattern. Each is some unknowns and their (frames, those) variances."""
    movable: Floats
    """(frames, junctions) [m3/s]: the demand that moves with its zone."""
    pinned: Bools
    """(frames, unknowns): the heads of tanks read as full or empty. The least change would open or
    shut their links, so the estimate leaves them be, and only the limits count their error."""

    def extra_variances(self, scales: Floats, frames: Ints | slice = slice(None)) -> Floats:
        """(frames, unknowns): the `extras` times their (frames, 2) scales."""
        variances = np.zeros((len(scales), len(self.unknowns)))
        for (part, extra), scale in zip(self.extras, scales.T, strict=True):
            variances[:, part] = scale[:, None] * extra[frames]
        return variances

    def corrected(self, corrections: Floats, frames: Ints | slice = slice(None)) -> Scenarios:
        """Some of the frames, each with its row of `corrections` made."""
        unknowns, scenarios = self.unknowns, some_scenarios(self.scenarios, frames)
        base = scenarios.base[frames]
        demands, heads, settings = base.demands.copy(), base.heads.copy(), base.settings.copy()
        junctions = unknowns.junction_count
        demands[:, :junctions] += unknowns.demand_changes(corrections, self.movable[frames])
        heads[:, junctions:] += corrections[:, unknowns.heads]
        dialled = settings[:, unknowns.dialled]
        moved = dialled + corrections[:, unknowns.settings]
        settings[:, unknowns.dialled] = np.where(dialled > 0, np.maximum(moved, dialled / 8), moved)
        pipework = scenarios.pipework
        if unknowns.friction_count:
            pipework = pipework or Pipework()
            known = 1.0 if pipework.friction is None else pipework.friction
            pipework = replace(pipework, friction=known * np.exp(corrections[:, unknowns.friction]))
        base = replace(base, demands=demands, heads=heads, settings=settings)
        return replace(scenarios, base=base, rows=None, pipework=pipework)
