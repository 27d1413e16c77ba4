"""The flow q = C sqrt(p) through holes, found alongside the loop flows.

Each iteration moves a hole to where its law meets the network's linear response. Holes that drain
the pipes between them draw on the same water, and moved one by one they would take hundreds of
iterations to share it out. If they have not settled soon, they take Newton steps together:

    (S + D) moves = p - (q / C)^2

S is the pressure that each hole loses by the flow of each, and D holds the slopes of their laws.
"""

import math

from hydraulics.compiled.kernel import formula, step
from hydraulics.compiled.lanes import Lanes, Mask, any_lane, maximum, minimum, spread, sqrt, where
from hydraulics.compiled.spans import LaneRows
from hydraulics.solver.block import Block
from hydraulics.solver.laws import second_half
from hydraulics.solver.linear import propagate
from hydraulics.solver.model import Model

_FREE_MOVES = 6
"""Iterations in which a hole follows the network's response on its own, and without restraint."""
_FORGIVEN_MOVES = 30
"""Iterations after which a hole that has turned back regains its reach only by degrees."""
_REGROWTH = 1.4
"""Below the root of two, so that a cycle of two moves forth and one back dies out."""
_SEARCH_STEPS = 8
"""Conjugate gradients need a step for each hole that matters to the others."""
_SEARCH_GAIN = 1e-10
"""The fall in the squared residual that ends them sooner."""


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
def _pressure_losses(model: Model, block: Block, flows: LaneRows, losses: LaneRows) -> None:
    """What each hole loses in pressure when all of them pass `flows` more."""
    graph, leaking, change = model.graph, block.leaking, block.change
    pipes = leaking.pipes[: leaking.count[0]]
    for link in pipes:
        gradient = losses[link] = second_half(model, block, link)[1]
        change.demands[graph.ends[link]] += flows[link]
        change.losses[link] = -gradient * flows[link]
    propagate(model, block, False)
    for link in pipes:
        gradient, beyond = losses[link], change.flows[link] - flows[link]
        losses[link] = -(change.heads[graph.ends[link]] + gradient * beyond)


@step
def measure_stiffness(model: Model, block: Block) -> None:
    """Open all holes a little further at once. That is exact for one, and cautious for several."""
    leaking = block.leaking
    _pressure_losses(model, block, leaking.holes, leaking.stiffness)
    for link in leaking.pipes[: leaking.count[0]]:
        leaking.stiffness[link] = maximum(leaking.stiffness[link] / leaking.holes[link], 0.0)


@formula
def _balanced_flow(hole: Lanes, stiffness: Lanes, pressure_when_shut: Lanes) -> Lanes:
    """The root of (q / hole)^2 = pressure_when_shut - stiffness q."""
    root = sqrt(stiffness * stiffness + 4.0 * pressure_when_shut / (hole * hole))
    return where(pressure_when_shut > 0, 2.0 * pressure_when_shut / (stiffness + root), 0.0)


@step
def adjust_holes(model: Model, block: Block, live: Mask, tolerance: float, iteration: int) -> Mask:
    """Move each hole's flow to suit the block's heads; return the lanes where any moved."""
    leaking, search = block.leaking, block.leaking.search
    pipes, moved, count = leaking.pipes[: leaking.count[0]], live & ~live, spread(0.0)
    for link in pipes:
        hole, flow = leaking.holes[link], leaking.hole_flows[link]
        stiffness, loss = leaking.stiffness[link], second_half(model, block, link)[0]
        pressure = block.heads[model.graph.ends[link]] + loss - _middle_elevation(model, link)
        wanted = _balanced_flow(hole, stiffness, pressure + stiffness * flow)
        off = live & (hole > 0) & (abs(wanted - flow) * maximum(stiffness, 10.0) > tolerance)
        search.moves[link] = where(off, wanted - flow, 0.0)
        moved |= off
        wet = (hole > 0) & (wanted > 0)
        search.slopes[link] = where(wet, (flow + wanted) / (hole * hole), 0.0)
        search.residuals[link] = pressure - flow * flow / (hole * hole)
        count += where(hole > 0, 1.0, 0.0)
    together = moved & (count > 1)
    if iteration > _FREE_MOVES and any_lane(together):
        _move_together(model, block, together)
    for link in pipes:
        move = _restrained_move(block, link, live, iteration)
        leaking.hole_flows[link] = maximum(leaking.hole_flows[link] + move, 0.0)
    return moved


@formula
def _restrained_move(block: Block, link: int, live: Mask, iteration: int) -> Lanes:
    """A move that turns back goes at most halfway, which ends any jumping to and fro."""
    leaking, now = block.leaking, spread(iteration)
    move, last, wary = leaking.search.moves[link], leaking.last_moves[link], now > _FREE_MOVES
    reach = where(now > _FORGIVEN_MOVES, leaking.reaches[link], math.inf)
    reach = where(wary & (move * last < -0.5 * last * last), 0.5 * abs(last), reach)
    regrown = where(abs(move) > reach, _REGROWTH * reach, reach)
    leaking.reaches[link] = where(live, regrown, leaking.reaches[link])
    move = minimum(reach, maximum(-reach, move))
    leaking.last_moves[link] = where((move != 0) | (live & ~wary), move, last)
    return move


@step
def _move_together(model: Model, block: Block, live: Mask) -> None:
    """Solve for the moves of the holes that have a slope, by conjugate gradients.

    They need S only as a product, so any number of holes can do without a matrix.
    """
    leaking, search, size = block.leaking, block.leaking.search, spread(0.0)
    pipes = leaking.pipes[: leaking.count[0]]
    for link in pipes:
        free = live & (search.slopes[link] > 0)
        residual = where(free, search.residuals[link], 0.0)
        search.residuals[link] = search.directions[link] = residual
        search.moves[link] = where(free, 0.0, search.moves[link])
        size += residual * residual
    enough = _SEARCH_GAIN * size
    for _ in range(_SEARCH_STEPS):
        _pressure_losses(model, block, search.directions, search.products)
        curvature = spread(0.0)
        for link in pipes:
            slope, direction = search.slopes[link], search.directions[link]
            search.products[link] = where(slope > 0, search.products[link] + slope * direction, 0.0)
            curvature += direction * search.products[link]
        live &= curvature > 0
        length, before, size = size / curvature, size, spread(0.0)
        for link in pipes:
            search.moves[link] += where(live, length * search.directions[link], 0.0)
            search.residuals[link] -= length * search.products[link]
            size += search.residuals[link] * search.residuals[link]
        live &= size > enough
        if not any_lane(live):
            break
        for link in pipes:
            direction = search.residuals[link] + size / before * search.directions[link]
            search.directions[link] = where(live, direction, 0.0)
