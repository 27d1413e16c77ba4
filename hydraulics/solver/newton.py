"""Newton's method on loop flows, for the scenarios of a block.

Flows satisfy continuity by construction, so what is left is to make the head loss around each loop
vanish. A lane stops moving once it has converged, so its result owes nothing to its neighbours.
"""

from hydraulics.arrays import Ints
from hydraulics.compiled.kernel import step
from hydraulics.compiled.lanes import (
    Lanes,
    Mask,
    any_lane,
    is_nan,
    is_single,
    maximum,
    minimum,
    spread,
    where,
)
from hydraulics.network.controls import Status
from hydraulics.solver.block import CONVERGED, ITERATIONS, Block
from hydraulics.solver.constants import NO_FLOW
from hydraulics.solver.controls import Controls, apply_pressure_controls
from hydraulics.solver.equations import (
    add_to_chain,
    factorise,
    flow_step,
    least_authority,
    step_chains,
    substitute,
    sum_rows,
)
from hydraulics.solver.holes import adjust_holes, has_holes, measure_stiffness
from hydraulics.solver.laws import clear_steps, evaluate_laws, leak_flow
from hydraulics.solver.model import Model
from hydraulics.solver.outlets import damp_outlets, release_outlets, restrain_outlets
from hydraulics.solver.shared_base import linearise_base
from hydraulics.solver.statuses import check_statuses, check_warily

TOLERANCE = 1e-6
"""[m] of head loss that may be left around any loop."""

_PATIENCE = 30
"""Iterations after which outlets are damped, and statuses change singly, from balanced flows."""
_FLOW_PER_HEAD = 10.0
"""A tolerance of 1e-6 m also asks for loop flows within 1e-5 m3/s."""
_ROUNDING = 1e-15
"""A loop flow [m3/s] that is lost in rounding."""


@step
def balance(model: Model, controls: Controls, block: Block, live: Mask, tolerance: float) -> None:
    """Solve the live lanes, from whatever flows they hold, and note how that went in `outcome`."""
    holes = has_holes(block)
    displaced = live  # the lanes whose flows do not satisfy continuity
    next_check = spread(model.check_frequency)
    release_outlets(block)
    _prime_pumps(model, block, live)
    if is_single():
        linearise_base(model, block)
    else:
        _evaluate_afresh(model, block)
    for iteration in range(1, model.max_iterations + 1):
        restored = any_lane(displaced)
        if restored:
            _restore_continuity(model, block, displaced)
            _sum_residuals(model, block, tolerance)
        if iteration > 1 or not is_single():
            factorise(model.system, block)
        _take_step(model, block, live, holes or len(model.outlets.nodes) > 0)
        block.outcome[ITERATIONS] += where(live, 1.0, 0.0)

        displaced = _restrain_pumps(model, block, live)
        if iteration <= _PATIENCE:
            displaced |= restrain_outlets(model, block, live, iteration)
        else:
            displaced |= damp_outlets(model, block, live)
        changed = live & ~live
        if iteration <= _PATIENCE:
            due = live & (next_check == iteration) & (next_check <= model.max_check)
            next_check = where(due, next_check + model.check_frequency, next_check)
            changed = check_statuses(model, block, live, due)
        if holes:
            displaced |= _follow_holes(model, block, live, tolerance, iteration)

        evaluate_laws(model, block, restored or any_lane(displaced))
        error = _sum_residuals(model, block, tolerance)
        balanced = live & (error == 0) & ~changed & ~displaced
        if any_lane(balanced):
            changed, moved = _review(model, controls, block, balanced, iteration, tolerance)
            next_check = where(changed, iteration + model.check_frequency, next_check)
            live &= ~balanced | changed
            displaced |= moved
        block.outcome[CONVERGED] = where(live & is_nan(error), 0.0, block.outcome[CONVERGED])
        live &= ~is_nan(error)
        if not any_lane(live):
            break
    block.outcome[CONVERGED] = where(live, 0.0, block.outcome[CONVERGED])
    sweep_heads(model, block, model.graph.order)


@step
def _review(
    model: Model, controls: Controls, block: Block, balanced: Mask, iteration: int, tolerance: float
) -> tuple[Mask, Mask]:
    """See whether the heads of balanced flows upset a status, a control or a hole.

    Returns the lanes in which they did, and those of them whose flows were moved.
    """
    holes = has_holes(block)
    sweep_heads(model, block, model.graph.order if holes else model.graph.watched)
    if iteration <= _PATIENCE:
        changed = check_statuses(model, block, balanced, balanced)
    else:
        changed = check_warily(model, block, balanced)
    switched = apply_pressure_controls(model, controls, block, balanced)
    moved = _prime_pumps(model, block, switched)
    if holes:
        moved |= adjust_holes(model, block, balanced, tolerance, iteration)
    changed |= switched | moved
    if any_lane(changed):
        _evaluate_afresh(model, block)
        _sum_residuals(model, block, tolerance)
    return changed, moved


@step
def _evaluate_afresh(model: Model, block: Block) -> None:
    clear_steps(block)
    evaluate_laws(model, block, True)


@step
def _follow_holes(model: Model, block: Block, live: Mask, tolerance: float, iteration: int) -> Mask:
    _move_flows(model, block, model.looped_pipes)
    measure_stiffness(model, block)
    if iteration > _PATIENCE and len(model.outlets.nodes) > 0:
        live &= ~live  # Outlets and holes may be chasing each other: let the outlets settle.
    moved = adjust_holes(model, block, live, tolerance, iteration)
    clear_steps(block)
    return moved


@step
def _restore_continuity(model: Model, block: Block, displaced: Mask) -> None:
    """Let the tree carry what the demands and chords leave over; losses follow their tangents."""
    graph, carried = model.graph, block.carried
    for node in range(len(carried)):
        carried[node] = block.demands[node]
    for link in block.leaking.pipes[: block.leaking.count[0]]:
        carried[graph.ends[link]] += leak_flow(block, link)
    for link in graph.chords:
        carried[graph.starts[link]] += block.flows[link]
        carried[graph.ends[link]] -= block.flows[link]
    for turn in range(len(graph.order) - 1, -1, -1):
        node = graph.order[turn]
        carried[graph.parents[node]] += carried[node]
    for node in range(graph.ground):  # A pass of its own reads memory more nearly in order.
        link = graph.branches[node]
        flow = where(displaced, graph.directions[node] * carried[node], block.flows[link])
        rise = block.gradients[link] * (flow - block.flows[link])
        add_to_chain(model.system, block.equations, link, rise)
        block.losses[link] += rise
        block.flows[link] = flow


@step
def _sum_residuals(model: Model, block: Block, tolerance: float) -> Lanes:
    """Fill the right-hand side. Returns 0 where every equation holds, and NaN if any is NaN."""
    system, equations, error = model.system, block.equations, spread(0.0)
    sum_rows(system, equations, True)
    for loop in range(system.loops):
        gradient, residual = equations.diagonal[loop], abs(equations.rows[loop])
        allowed = tolerance * minimum(_FLOW_PER_HEAD * gradient, 1.0) + _ROUNDING * gradient
        error += where(residual <= allowed, 0.0, residual)
    at_targets = maximum(tolerance * least_authority(system, equations), min(tolerance, TOLERANCE))
    for valve in range(len(system.valves)):
        link, row = system.valves[valve], system.loops + valve
        target = model.elevations[system.targets[valve]] + block.settings[link]
        residual = where(block.statuses[link] == Status.ACTIVE, equations.rows[row] - target, 0.0)
        equations.rows[row], equations.rows[row + len(system.valves)] = residual, 0.0
        allowed = at_targets + _ROUNDING * equations.diagonal[row]
        error += where(abs(residual) <= allowed, 0.0, abs(residual))
    return error


@step
def _move_flows(model: Model, block: Block, links: Ints) -> None:
    for link in links:
        block.flows[link] += flow_step(model.system, block.equations, link)


@step
def _take_step(model: Model, block: Block, live: Mask, everywhere: bool) -> None:
    """Solve, and predict heads along the tangents: `everywhere`, or just at switches.

    The step of plain pipes is left pending, for `evaluate_laws` to take.
    """
    graph, system, equations = model.graph, model.system, block.equations
    substitute(system, equations, False)
    step_chains(system, equations, live)
    _move_flows(model, block, model.particular)
    for valve in range(len(system.valves)):
        throttle = equations.rows[system.loops + len(system.valves) + valve]
        block.losses[system.valves[valve]] += throttle
    for link in model.all_links if everywhere else model.watched_links:
        block.losses[link] += block.gradients[link] * flow_step(system, equations, link)
    sweep_heads(model, block, graph.order if everywhere else graph.watched)


@step
def sweep_heads(model: Model, block: Block, nodes: Ints) -> None:
    graph = model.graph
    for node in nodes:
        loss = graph.directions[node] * block.losses[graph.branches[node]]
        block.heads[node] = block.heads[graph.parents[node]] - loss


@step
def _prime_pumps(model: Model, block: Block, live: Mask) -> Mask:
    """A constant-power pump has no finite head at rest, so one that is switched on gets a flow."""
    primed = live & ~live
    for link in model.powered_pumps:
        at_rest = live & (block.statuses[link] > Status.CLOSED) & (block.flows[link] < NO_FLOW)
        block.flows[link] = where(at_rest, model.first_flows[link], block.flows[link])
        primed |= at_rest
    return primed


@step
def _restrain_pumps(model: Model, block: Block, live: Mask) -> Mask:
    """Nor may a step take it through rest: its flow is halved instead."""
    restrained = live & ~live
    for link in model.powered_pumps:
        flow, before = block.flows[link], block.anchors[link]
        stalls = live & (block.statuses[link] > Status.CLOSED) & (flow < 0) & (before > NO_FLOW)
        block.flows[link] = where(stalls, 0.5 * before, flow)
        restrained |= stalls
    return restrained
