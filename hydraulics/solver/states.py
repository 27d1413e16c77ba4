"""What goes into the solver and what comes out. The first axis is the scenario; SI units."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from hydraulics.arrays import Bools, Codes, Floats, Ints, Rows


@dataclass(frozen=True, eq=False)
class States(Rows):
    """Hydraulic states, one per row: a time of a run, or a scenario of a batch.

    A row holds all that is needed to start from it. To ask "what if", replace its `demands`,
    `statuses`, `settings` or the `heads` of reservoirs and tanks, and solve again.
    """

    times: Ints
    """(rows,) seconds from the model's time zero."""
    heads: Floats
    """(rows, nodes) [m]; NaN at a node cut off from every source."""
    flows: Floats
    """(rows, links) [m3/s], at the link's start."""
    demands: Floats
    """(rows, nodes) [m3/s] that consumers ask for."""
    outflows: Floats
    """(rows, nodes) [m3/s] that leave the network: demand delivered, emitters and background
    leakage at a junction, net inflow at a tank or reservoir. `Leaks` are not in it."""
    statuses: Codes
    """(rows, links) `Status`."""
    settings: Floats
    """(rows, links), as `Links.settings`."""
    leak_flows: Floats
    """(rows, leaks) [m3/s] lost at each of the `Leaks` asked for."""
    converged: Bools
    iterations: Ints


@dataclass(frozen=True, eq=False)
class Leaks:
    """Leaks in the middle of pipes. Each loses its `flows` + `areas` x sqrt(2 g pressure).

    In a batch all three are (scenarios, leaks). In `Series`, `pipes` is (series, leaks) and the
    others are (series, times, leaks), each value holding until the next time.
    """

    pipes: Ints
    """Link indices; -1 for none."""
    flows: Floats | None = None
    """[m3/s], whatever the pressure."""
    areas: Floats | None = None
    """[m2]: a hole's area times its discharge coefficient."""


@dataclass(frozen=True, eq=False)
class Pipework:
    """Links that differ from the model's. Each is (links,) for all, or (scenarios, links)."""

    friction: Floats | None = None
    """Multiplies the head loss of each pipe (minor loss included)."""
    roughness: Floats | None = None
    diameters: Floats | None = None
    speeds: Floats | None = None
    """Multiplies the speed of each pump, whatever it is set to: below 1 for one that is worn."""


@dataclass(frozen=True, eq=False)
class Scenarios:
    """A batch of snapshots, each a variation on one row of `base`."""

    base: States
    rows: Ints | None = None
    """(scenarios,) the row of `base` that each starts from; by default one scenario a row."""
    demands: Floats | None = None
    """(scenarios, nodes), in place of the base's."""
    leaks: Leaks | None = None
    pipework: Pipework | None = None
    controlled: bool = True
    """Whether controls on junction pressures may switch links."""


@dataclass(frozen=True, eq=False)
class Overrides:
    """Values known from outside, (times, elements) with NaN where unknown. They beat the model.

    A tank moves on from the head it is given; everything else holds until the next time.
    """

    nodes: Ints
    heads: Floats
    """[m] of the tanks and reservoirs in `nodes`."""
    links: Ints
    statuses: Floats
    """Of `links`: 0 closed, 1 open."""
    settings: Floats


@dataclass(frozen=True, eq=False)
class Series:
    """How each of several extended-period runs differs from the model."""

    count: int = 1
    start: States | None = None
    """One row a series, to go on from; by default the model's state at time zero."""
    demand_factors: Floats | None = None
    """(series, times, nodes) on the model's demands, each holding until the next time."""
    leaks: Leaks | None = None
    pipework: Pipework | None = None
    overrides: Overrides | None = None


class Quantity(IntEnum):
    """What a probe reads."""

    HEAD = 0
    FLOW = 1
    OUTFLOW = 2


@dataclass(frozen=True, eq=False)
class Probes:
    """Chosen entries of `States.heads`, `.flows` and `.outflows`."""

    quantities: Codes
    elements: Ints

    def __len__(self) -> int:
        return len(self.elements)

    def read(self, states: States) -> Floats:
        """(rows, probes)."""
        values = np.empty((len(states), len(self)))
        tables = (states.heads, states.flows, states.outflows)
        for quantity, table in zip(Quantity, tables, strict=True):
            chosen = self.quantities == quantity
            values[:, chosen] = table[:, self.elements[chosen]]
        return values


@dataclass(frozen=True, eq=False)
class Measurements:
    """A batch seen through probes alone, which is much less to write than `States`."""

    values: Floats
    """(scenarios, probes)."""
    leak_flows: Floats
    lowest_pressures: Floats
    """(scenarios,) [m], over the junctions that are not cut off; NaN if all are."""
    converged: Bools
    iterations: Ints


@dataclass(frozen=True, eq=False)
class Sensitivities:
    """Derivatives of probes at solved states, with statuses held: (scenarios, probes, ...).

    Those that were not asked for have no columns.
    """

    values: Floats
    """(scenarios, probes): the probes themselves."""
    converged: Bools
    demands: Floats
    """By each node's demand [m3/s]."""
    heads: Floats
    """By the head of each reservoir and tank: node `junction_count + column`."""
    friction: Floats
    """By the logarithm of each link's `Pipework.friction`; 0 for pumps and valves."""
    leaks: Floats
    """By a leak [m3/s] in the middle of each link; 0 for pumps and valves."""
    settings: Floats
    """By each link's setting; 0 where it has none or is not following it."""
