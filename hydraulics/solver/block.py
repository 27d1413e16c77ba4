"""A block: the working state of the scenarios that are being solved together."""

import numpy as np

from hydraulics.arrays import Bools, Floats, Ints
from hydraulics.compiled.precision import DOUBLE, LanesType
from hydraulics.compiled.spans import LanePool, LaneRows
from hydraulics.compiled.structs import Struct
from hydraulics.network.controls import Status
from hydraulics.solver.model import Model

CONVERGED, ITERATIONS = range(2)
SHARED, KEPT = range(2)
UNSHARED = -1


class Equations(Struct):
    """The numbers that go with a `System`."""

    chain_losses: LaneRows
    chain_gradients: LaneRows
    chain_steps: LaneRows
    rows: LaneRows
    """The right-hand side, and then the solution."""
    diagonal: LaneRows
    """By row: the matrix's diagonal."""
    factor: LaneRows
    """By entry: L below the diagonal, and the reciprocal of D on it. The last is spare."""
    border: LaneRows
    """The valves' (paths, throttles) block, row after row, factorised as L U."""
    holding: LaneRows
    """By valve: 1 where it is holding its target, and can."""


class Search(Struct):
    """By link: the vectors of the conjugate gradients that move several holes together."""

    moves: LaneRows
    residuals: LaneRows
    slopes: LaneRows
    """Of each hole's own law; 0 where it takes no part."""
    directions: LaneRows
    products: LaneRows


class Leaking(Struct):
    """Mid-pipe leaks. `pipes[:count[0]]` are those that leak in any lane; the rest is by link."""

    pipes: Ints
    count: Ints
    listed: Bools
    search: Search
    fixed_flows: LaneRows
    holes: LaneRows
    """The flow through a hole at a pressure of 1 m."""
    hole_flows: LaneRows
    last_moves: LaneRows
    reaches: LaneRows
    """How far a hole's flow may move next."""
    stiffness: LaneRows
    """The pressure that a hole loses for each unit of its flow."""


class Perturbation(Struct):
    """A small change in demands, link losses and valves' targets, and the response to it."""

    demands: LaneRows
    losses: LaneRows
    targets: LaneRows
    flows: LaneRows
    heads: LaneRows


class SharedBase(Struct):
    """The laws and factor of a base state, kept from one block for the next."""

    rows: Ints
    """The base's row that is SHARED by all lanes, and the one that is KEPT; or UNSHARED."""
    values: Floats


class Block(Struct):
    # By node.
    heads: LaneRows
    last_heads: LaneRows
    """Of the state last loaded or stored, which holes start from."""
    demands: LaneRows
    carried: LaneRows
    """Scratch for sums up the tree."""
    outflows: LaneRows
    supplied: LaneRows
    """By zone: 1 where open links lead to a reservoir or tank."""
    # By link.
    flows: LaneRows
    losses: LaneRows
    gradients: LaneRows
    statuses: LaneRows
    settings: LaneRows
    resistances: LaneRows
    minor_resistances: LaneRows
    relative_roughness: LaneRows
    reynolds_per_flow: LaneRows
    speeds: LaneRows
    """The factor on each pump's setting."""
    anchors: LaneRows
    """Where the tangent of each constant-power pump was drawn."""
    slopes: LaneRows
    scratch: LaneRows
    held: Bools
    """Whether a link's state is known from outside, so that pressure controls leave it alone."""

    secants: LaneRows
    """By outlet: the least gradient that it is given."""
    equations: Equations
    base: SharedBase
    leaking: Leaking
    change: Perturbation
    outcome: LaneRows
    """The rows CONVERGED and ITERATIONS."""
    scenarios: Ints
    base_rows: Ints
    rows: Ints
    """By lane: its scenario, the row it started from, and scratch."""


def new_block(model: Model, lanes: LanesType = DOUBLE) -> Block:
    graph, system = model.graph, model.system
    nodes, links, valves = graph.ground + 1, len(graph.starts), len(system.valves)
    chains, rows = system.chain_count, system.loops + 2 * valves
    entries = len(system.entry_rows) + 1
    take = LanePool(slab=100 * links, lanes=lanes).take

    def zeros(*counts: int) -> list[LaneRows]:
        return [take(count) for count in counts]

    statuses = take(links)
    statuses[:] = Status.OPEN
    return Block(
        heads=take(nodes),
        last_heads=take(nodes),
        demands=take(nodes),
        carried=take(nodes),
        outflows=take(nodes),
        supplied=take(graph.zones.max() + 1),
        flows=take(links),
        losses=take(links),
        gradients=take(links),
        statuses=statuses,
        settings=take(links),
        resistances=take(links),
        minor_resistances=take(links),
        relative_roughness=take(links),
        reynolds_per_flow=take(links),
        speeds=take(links),
        anchors=take(links),
        slopes=take(links),
        scratch=take(links),
        held=np.zeros(links, bool),
        secants=take(len(model.outlets.nodes)),
        equations=Equations(*zeros(chains, chains, chains, rows, rows, entries, valves**2, valves)),
        base=SharedBase(
            np.full(2, UNSHARED), np.zeros(2 * links + 2 * chains + entries + valves**2 + valves)
        ),
        leaking=Leaking(
            np.zeros(links, np.int64),
            np.zeros(1, np.int64),
            np.zeros(links, bool),
            Search(*zeros(links, links, links, links, links)),
            *zeros(links, links, links, links, links, links),
        ),
        change=Perturbation(*zeros(nodes, links, valves, links, nodes)),
        outcome=take(2),
        scenarios=np.zeros(lanes.count, np.int64),
        base_rows=np.zeros(lanes.count, np.int64),
        rows=np.zeros(lanes.count, np.int64),
    )
