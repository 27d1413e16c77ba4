"""Leaks in mid-pipe, which need no new node and no new tree.

A leak joins the demand at its pipe's end, and the second half of the pipe carries that much less.
The flow through a hole, C sqrt(p), is found alongside the loop flows, from the network's response.
"""

from hydraulics.arrays import Floats, Ints
from hydraulics.compiled.kernel import formula, step
from hydraulics.compiled.lanes import LANES, Lanes, Mask, any_lane, maximum, spread, sqrt, where
from hydraulics.compiled.spans import Table
from hydraulics.compiled.structs import Struct
from hydraulics.solver.block import Block
from hydraulics.solver.laws import second_half
from hydraulics.solver.linear import propagate
from hydraulics.solver.model import Model

_FREE_MOVES = 6
"""Iterations in which a hole follows the network's response without restraint."""


class LeakTables(Struct):
    """`Leaks` for kernels. `pipes` is (scenarios, leaks), flattened."""

    pipes: Ints
    flows: Table
    holes: Table


@formula
def _pipes_of(leaks: LeakTables, scenario: int) -> Ints:
    count = len(leaks.flows[0])
    return leaks.pipes[scenario * count : (scenario + 1) * count]


@step
def load_leaks(block: Block, leaks: LeakTables, rows: Ints) -> None:
    """Open the leaks of the block's scenarios, with the sizes in `rows`, in place of any others."""
    leaking, count = block.leaking, 0
    for link in leaking.pipes[: leaking.count[0]]:
        leaking.listed[link] = False
        leaking.fixed_flows[link] = leaking.holes[link] = leaking.hole_flows[link] = 0.0
    for lane in range(LANES):
        pipes = _pipes_of(leaks, block.scenarios[lane])
        for leak in range(len(pipes)):
            link, flow, hole = (
                pipes[leak],
                leaks.flows[rows[lane]][leak],
                leaks.holes[rows[lane]][leak],
            )
            if link < 0 or (flow == 0 and hole == 0):
                continue
            leaking.fixed_flows[link, lane] += flow
            leaking.holes[link, lane] += hole
            if not leaking.listed[link]:
                # In link order, so that a lane's sums do not depend on what the others hold.
                place = count
                while place > 0 and leaking.pipes[place - 1] > link:
                    leaking.pipes[place] = leaking.pipes[place - 1]
                    place -= 1
                leaking.pipes[place], leaking.listed[link] = link, True
                count += 1
    leaking.count[0] = count


@step
def store_leaks(block: Block, leaks: LeakTables, rows: Ints, lane: int, lost: Floats) -> None:
    """What each of a lane's leaks loses. Holes in one pipe share its flow by their size."""
    pipes = _pipes_of(leaks, block.scenarios[lane])
    for leak in range(len(pipes)):
        link, hole = pipes[leak], leaks.holes[rows[lane]][leak]
        lost[leak] = leaks.flows[rows[lane]][leak] if link >= 0 else 0.0
        if link >= 0 and hole > 0:
            lost[leak] += (
                block.leaking.hole_flows[link, lane] * hole / block.leaking.holes[link, lane]
            )


@formula
def _middle_elevation(model: Model, link: int) -> float:
    graph = model.graph
    return float(0.5 * (model.elevations[graph.starts[link]] + model.elevations[graph.ends[link]]))


@step
def start_holes(model: Model, block: Block) -> None:
    """Give each hole the flow that the last state's heads would drive through it."""
    graph, leaking = model.graph, block.leaking
    for link in leaking.pipes[: leaking.count[0]]:
        head = 0.5 * (block.last_heads[graph.starts[link]] + block.last_heads[graph.ends[link]])
        pressure = maximum(head - _middle_elevation(model, link), 0.0)
        leaking.hole_flows[link] = leaking.holes[link] * sqrt(pressure)


@step
def has_holes(block: Block) -> bool:
    found = False
    for link in block.leaking.pipes[: block.leaking.count[0]]:
        found |= any_lane(block.leaking.holes[link] > 0)
    return found


@step
def measure_stiffness(model: Model, block: Block) -> None:
    """Open all holes a little further at once. That is exact for one, and cautious for several."""
    graph, leaking, change = model.graph, block.leaking, block.change
    pipes = leaking.pipes[: leaking.count[0]]
    for link in pipes:
        gradient = second_half(model, block, link)[1]
        change.demands[graph.ends[link]] += leaking.holes[link]
        change.losses[link] = -gradient * leaking.holes[link]
        leaking.stiffness[link] = gradient
    propagate(model, block, False)
    for link in pipes:
        hole, gradient = leaking.holes[link], leaking.stiffness[link]
        rise = change.heads[graph.ends[link]] + gradient * (change.flows[link] - hole)
        leaking.stiffness[link] = maximum(-rise / hole, 0.0)


@formula
def _balanced_flow(hole: Lanes, stiffness: Lanes, pressure_when_shut: Lanes) -> Lanes:
    """The root of (q / hole)^2 = pressure_when_shut - stiffness q."""
    root = sqrt(stiffness * stiffness + 4.0 * pressure_when_shut / (hole * hole))
    return where(pressure_when_shut > 0, 2.0 * pressure_when_shut / (stiffness + root), 0.0)


@step
def adjust_holes(model: Model, block: Block, live: Mask, tolerance: float, iteration: int) -> Mask:
    """Move each hole's flow to suit the block's heads; return the lanes where any moved."""
    leaking, moved, wary = block.leaking, live & ~live, spread(iteration) > _FREE_MOVES
    for link in leaking.pipes[: leaking.count[0]]:
        hole, flow, stiffness = (
            leaking.holes[link],
            leaking.hole_flows[link],
            leaking.stiffness[link],
        )
        loss = second_half(model, block, link)[0]
        pressure = block.heads[model.graph.ends[link]] + loss - _middle_elevation(model, link)
        wanted = _balanced_flow(hole, stiffness, pressure + stiffness * flow)
        off = live & (hole > 0) & (abs(wanted - flow) * maximum(stiffness, 10.0) > tolerance)
        # A move that turns back goes at most halfway, which ends any jumping to and fro.
        move, last = wanted - flow, leaking.last_moves[link]
        move = where(wary & (move * last < -0.5 * last * last), -0.5 * last, move)
        leaking.hole_flows[link] = where(off, flow + move, flow)
        leaking.last_moves[link] = where(off, move, where(wary, last, 0.0))
        moved |= off
    return moved
