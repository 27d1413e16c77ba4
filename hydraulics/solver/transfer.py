"""Moving scenarios into a block, and their results out of it."""

import numpy as np

from hydraulics.arrays import Bools, Ints
from hydraulics.compiled.kernel import step
from hydraulics.compiled.lanes import any_lane, is_nan, lane_count, maximum, minimum, where
from hydraulics.compiled.spans import CodeTable, LaneRows, Table
from hydraulics.compiled.structs import Struct
from hydraulics.compiled.tiles import load_rows, store_rows
from hydraulics.network.controls import Status
from hydraulics.solver.block import CONVERGED, ITERATIONS, Block
from hydraulics.solver.holes import start_holes
from hydraulics.solver.laws import seepage
from hydraulics.solver.leaks import LeakTables, store_leaks
from hydraulics.solver.model import Model, PipeTables
from hydraulics.solver.outlets import start_outlets


class StateTables(Struct):
    """`States` for kernels. A table without columns is not written."""

    times: Ints
    heads: Table
    flows: Table
    demands: Table
    outflows: Table
    statuses: CodeTable
    settings: Table
    leak_flows: Table
    converged: Bools
    iterations: Ints


@step
def seat(block: Block, first: int, last: int) -> int:
    """Seat scenarios from `first` in the lanes; spare lanes repeat the last. Returns how many."""
    for lane in range(lane_count()):
        block.scenarios[lane] = min(first + lane, last - 1)
    return min(lane_count(), last - first)


@step
def load_pipes(block: Block, pipes: PipeTables, shared_too: bool) -> None:
    _load_coefficients(block, block.resistances, pipes.resistances, shared_too)
    _load_coefficients(block, block.minor_resistances, pipes.minor_resistances, shared_too)
    _load_coefficients(block, block.relative_roughness, pipes.relative_roughness, shared_too)
    _load_coefficients(block, block.reynolds_per_flow, pipes.reynolds_per_flow, shared_too)
    _load_coefficients(block, block.speeds, pipes.speeds, shared_too)


@step
def _load_coefficients(block: Block, lanes: LaneRows, table: Table, shared_too: bool) -> None:
    if len(table) > 1:
        load_rows(lanes, table, block.scenarios)
    elif shared_too:
        for link in range(len(table[0])):
            lanes[link] = table[0][link]


@step
def load_state(model: Model, block: Block, states: StateTables, all_heads: bool) -> None:
    """The flows, statuses, settings and heads in `block.base_rows`."""
    graph, rows = model.graph, block.base_rows
    load_rows(block.flows, states.flows, rows)
    if all_heads:
        load_rows(block.heads, states.heads, rows)
    for lane in range(lane_count()):
        statuses, settings = states.statuses[rows[lane]], states.settings[rows[lane]]
        for link in graph.switches:
            block.statuses[link, lane], block.settings[link, lane] = statuses[link], settings[link]
        for node in range(graph.junctions, graph.ground):
            head = states.heads[rows[lane]][node]
            block.losses[graph.first_source + node - graph.junctions, lane] = head
            block.flows[graph.first_source + node - graph.junctions, lane] = 0.0


@step
def restart(model: Model, block: Block, from_heads: bool) -> None:
    """Derive all that `States` leaves out, so that a stored row goes on as if it had never left."""
    block.outcome[CONVERGED], block.outcome[ITERATIONS] = 1.0, 0.0
    for link in model.throttles:
        block.losses[link] = 0.0
    if from_heads:
        for node in range(model.graph.ground):
            head = where(is_nan(block.heads[node]), model.elevations[node], block.heads[node])
            block.heads[node] = block.last_heads[node] = head
        start_outlets(model, block)
        start_holes(model, block)


@step
def sum_outflows(model: Model, block: Block) -> None:
    """What seeps through a closed link does not count as filling a tank."""
    graph, outflows = model.graph, block.outflows
    for node in range(graph.junctions):
        outflows[node] = block.demands[node]
    for link in range(graph.first_source, len(graph.starts)):
        if link < graph.first_outlet:
            outflows[graph.starts[link]] = 0.0
        outflows[graph.starts[link]] += block.flows[link]
    for link in graph.switches:
        if graph.starts[link] >= graph.junctions:
            outflows[graph.starts[link]] += seepage(model, block, link)
        if graph.ends[link] >= graph.junctions:
            outflows[graph.ends[link]] -= seepage(model, block, link)


@step
def blank_closed(model: Model, block: Block) -> None:
    """Report no flow in closed links, and no head at the nodes that they cut off."""
    graph, supplied = model.graph, block.supplied
    for link in graph.switches:
        block.flows[link] -= seepage(model, block, link)
    for zone in range(len(supplied)):
        supplied[zone] = 1.0 if zone == 0 else 0.0
    spreading = True
    while spreading:
        spreading = False
        for link in graph.switches:
            one, other = graph.zones[graph.starts[link]], graph.zones[graph.ends[link]]
            joins = (block.statuses[link] > Status.CLOSED) & (supplied[one] != supplied[other])
            if any_lane(joins):
                supplied[one] = maximum(supplied[one], where(joins, 1.0, 0.0))
                supplied[other] = maximum(supplied[other], where(joins, 1.0, 0.0))
                spreading = True
    least = supplied[0]
    for zone in supplied:
        least = minimum(least, zone)
    if any_lane(least == 0):
        for node in range(graph.junctions):
            block.heads[node] = where(supplied[graph.zones[node]] > 0, block.heads[node], np.nan)


@step
def store_state(
    model: Model, block: Block, leaks: LeakTables, states: StateTables, rows: Ints, count: int
) -> None:
    """Write the first `count` lanes to `rows`. Statuses and settings are written at switches."""
    store_rows(block.heads, states.heads, rows)
    store_rows(block.flows, states.flows, rows)
    store_rows(block.demands, states.demands, rows)
    store_rows(block.outflows, states.outflows, rows)
    for lane in range(count):
        row = rows[lane]
        states.converged[row] = block.outcome[CONVERGED, lane] > 0
        states.iterations[row] = int(block.outcome[ITERATIONS, lane])
        store_leaks(block, leaks, rows, lane, states.leak_flows[row])
        if len(states.statuses[row]) > 0:
            for link in model.graph.switches:
                states.statuses[row][link] = block.statuses[link, lane]
                states.settings[row][link] = block.settings[link, lane]
