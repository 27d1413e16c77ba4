"""What the independent errors of all demands and pipes do to every head and flow, in linear time.

Linearised, the network is one of conductances c = dq/dh. An error is a flow forced along one of
them, or out to the ground for a demand. Let each c grow by t times the variance of that flow, and
let r be the effective resistance between two nodes. Then the variance of the head between them is
-dr/dt at t = 0. So every quantity here is a pair: its value, and its slope by t.

The nodes are eliminated one by one, each leaving conductances among its neighbours. Going back,
r is found between each node and those neighbours, by Takahashi's selected inversion (1973) written
for resistances. With w the shares of a node k's total conductance d,

    r(k, a) = 1 / d + sum over b of w(b) r(a, b) - sum over a < b of w(a) w(b) r(a, b)

Unlike the inverse's own entries, these lose no digits where a link has all but no resistance.
A pressure valve counts as an open link here; `limits` corrects for those that hold their targets.
"""

from typing import Self

import numpy as np

from hydraulics.arrays import Floats, Ints
from hydraulics.compiled.kernel import formula, lane_kernel, step
from hydraulics.compiled.lanes import Lanes, maximum, spread, where
from hydraulics.compiled.spans import LaneRows, Ragged, Table, lane_rows
from hydraulics.compiled.structs import Struct
from hydraulics.compiled.tiles import load_rows, store_rows
from hydraulics.estimation.layout import CorrectionLayout
from hydraulics.network.controls import Status
from hydraulics.solver.block import Block
from hydraulics.solver.constants import LEAST_GRADIENT
from hydraulics.solver.graph import Graph
from hydraulics.solver.linear import differentiate_by_demands
from hydraulics.solver.model import Model
from hydraulics.solver.ordering import eliminate
from hydraulics.solver.states import Quantity


class Elimination(Struct):
    """Nodes are numbered in the order that they go in. An *entry* is a pair that is ever joined."""

    columns: Ints
    """Each node's first entry, then their count."""
    neighbours: Ints
    """By entry: the later node of the pair, rising. Each node's last is the ground."""
    of_links: Ints
    of_nodes: Ints
    """The entry of each link of the graph, and of each of the model's nodes with the ground."""

    @classmethod
    def of(cls, graph: Graph) -> Self:
        ground, size = graph.ground, graph.ground + 1
        one = np.append(graph.starts, np.arange(ground))
        other = np.append(graph.ends, np.full(ground, ground))
        keys = np.unique(np.append(one * size + other, other * size + one))
        joined = Ragged.from_pairs(keys // size, keys % size, size)
        first, degrees = joined.starts[:-1].copy(), np.diff(joined.starts)
        order, filled = eliminate(first, degrees, joined.values, ground)
        turns, columns = np.append(np.argsort(order), ground), np.append(0, degrees[order].cumsum())
        places = np.repeat(first[order] - columns[:-1], degrees[order]) + np.arange(columns[-1])
        keys = np.sort(np.repeat(np.arange(ground), degrees[order]) * size + turns[filled[places]])
        earlier, later = np.sort([turns[one], turns[other]], axis=0)
        entries = np.searchsorted(keys, earlier * size + later)
        return cls(columns, keys % size, *np.split(entries, [len(graph.starts)]))


class PriorVariances(Struct):
    # By frame.
    given: Table
    """Of the unknowns."""
    found: Table
    """Of heads, demands, flows (sources' too), and junctions' outflows if there are outlets."""
    # Room to work in. All but the first two have a value and a slope in turn.
    errors: LaneRows
    results: LaneRows
    shares: LaneRows
    """By entry: c, and once its first node has gone, w."""
    resistances: LaneRows
    """By entry: r, and until that is found, 1 / d."""

    @classmethod
    def of(cls, order: Elimination, given: Floats, outputs: int) -> Self:
        sizes = given.shape[1], outputs, 2 * len(order.neighbours), 2 * len(order.neighbours)
        return cls(given, np.empty((len(given), outputs)), *map(lane_rows, sizes))


@lane_kernel
def find_variances(
    model: Model, block: Block, layout: CorrectionLayout, order: Elimination, work: PriorVariances
) -> None:
    """Of the frames of a linearised block."""
    graph, outlets, shares = model.graph, model.outlets.nodes, work.shares
    load_rows(work.errors, work.given, block.scenarios)
    demands = work.results[graph.ground :]
    flows = demands[graph.junctions :]
    outflows = flows[graph.first_outlet :]

    # Under pressure-driven demand, only a share of a demand's error is drawn.
    drawn, conductances = block.change.heads, block.change.flows
    for link in range(len(graph.starts)):
        conductances[link] = 1.0 / maximum(block.gradients[link], LEAST_GRADIENT)
    for node in range(graph.junctions):
        drawn[node] = 1.0
    differentiate_by_demands(model, block, Quantity.HEAD, 0, spread(0.0))

    for entry in range(len(shares)):
        shares[entry] = 0.0
    for node in range(graph.junctions):
        demands[node] = work.errors[node]
        drawn[node] *= drawn[node] * demands[node]
        shares[2 * order.of_nodes[node] + 1] = drawn[node]
    for link in range(len(graph.starts)):
        forced = spread(0.0)
        if link < layout.first_head - layout.first_friction:
            flow = where(block.statuses[link] > Status.CLOSED, block.losses[link], 0.0)
            flow *= conductances[link]
            forced = flow * flow * work.errors[layout.first_friction + link]
        if link < graph.first_outlet:
            flows[link] = forced
        shares[2 * order.of_links[link]] += conductances[link]
        shares[2 * order.of_links[link] + 1] += forced

    _eliminate(order, work)
    _find_resistances(order, work)

    for node in range(graph.ground):
        work.results[node] = -work.resistances[2 * order.of_nodes[node] + 1]
    for link in range(graph.first_outlet):
        flows[link] = _of_flow(work, order.of_links[link], conductances[link], flows[link])
    for node in range(len(outflows)):
        outflows[node] = 0.0
    for outlet in range(len(outlets)):
        outflows[outlets[outlet]] += conductances[graph.first_outlet + outlet]
    for node in range(len(outflows)):
        outflows[node] = _of_flow(work, order.of_nodes[node], outflows[node], drawn[node])
    store_rows(work.results, work.found, block.scenarios)


@formula
def _of_flow(work: PriorVariances, entry: int, conductance: Lanes, forced: Lanes) -> Lanes:
    """The variance of a flow that is driven by a head, and `forced` too, which lowers that head."""
    resistance, slope = work.resistances[2 * entry], work.resistances[2 * entry + 1]
    variance: Lanes = forced - conductance * (2.0 * resistance * forced + conductance * slope)
    return variance


@step
def _eliminate(order: Elimination, work: PriorVariances) -> None:
    shares, neighbours = work.shares, order.neighbours
    for node in range(len(order.columns) - 1):
        first, last = order.columns[node], order.columns[node + 1]
        total = slope = spread(0.0)
        for a in range(first, last):
            total, slope = total + shares[2 * a], slope + shares[2 * a + 1]
        reciprocal = 1.0 / total
        for a in range(last - 1, first - 1, -1):
            c, dc = shares[2 * a], shares[2 * a + 1]
            pair = order.columns[neighbours[a]]
            for b in range(a + 1, last):
                while neighbours[pair] != neighbours[b]:
                    pair += 1
                shares[2 * pair] += c * shares[2 * b]
                shares[2 * pair + 1] += dc * shares[2 * b] + c * shares[2 * b + 1]
            shares[2 * a] = c * reciprocal
            shares[2 * a + 1] = (dc - shares[2 * a] * slope) * reciprocal
            work.resistances[2 * a] = reciprocal
            work.resistances[2 * a + 1] = -slope * reciprocal * reciprocal


@step
def _find_resistances(order: Elimination, work: PriorVariances) -> None:
    shares, resistances, neighbours = work.shares, work.resistances, order.neighbours
    for node in range(len(order.columns) - 2, -1, -1):
        first, last = order.columns[node], order.columns[node + 1]
        common = slope = spread(0.0)
        for a in range(first, last):
            wa, dwa = shares[2 * a], shares[2 * a + 1]
            pair = order.columns[neighbours[a]]
            for b in range(a + 1, last):
                while neighbours[pair] != neighbours[b]:
                    pair += 1
                r, dr = resistances[2 * pair], resistances[2 * pair + 1]
                by_b, by_b_slope = shares[2 * b] * r, shares[2 * b + 1] * r + shares[2 * b] * dr
                resistances[2 * a] += by_b
                resistances[2 * a + 1] += by_b_slope
                resistances[2 * b] += wa * r
                resistances[2 * b + 1] += dwa * r + wa * dr
                common, slope = common + wa * by_b, slope + dwa * by_b + wa * by_b_slope
        for a in range(first, last):
            resistances[2 * a] -= common
            resistances[2 * a + 1] -= slope
