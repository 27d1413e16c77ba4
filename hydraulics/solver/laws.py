"""The head loss of every link at its present flow, and its gradient."""

from hydraulics.compiled.kernel import formula, step
from hydraulics.compiled.lanes import Lanes, Mask, any_lane, spread, where
from hydraulics.network.controls import Status
from hydraulics.network.model import LinkKind
from hydraulics.solver.block import Block
from hydraulics.solver.constants import CLOSED_GRADIENT
from hydraulics.solver.devices import device_law
from hydraulics.solver.equations import add_to_chain
from hydraulics.solver.model import Model
from hydraulics.solver.outlets import evaluate_outlets
from hydraulics.solver.pipes import Law, half_pipe, step_pipes


@formula
def leak_flow(block: Block, link: int) -> Lanes:
    flow: Lanes = block.leaking.fixed_flows[link] + block.leaking.hole_flows[link]
    return flow


@step
def evaluate_laws(model: Model, block: Block, everywhere: bool) -> None:
    """Finish the pending step, then find each link's law and each chain's sums.

    Loop flows do not reach pipes that lie on no loop, so only `everywhere` includes those.
    """
    evaluate_intact(model, block, everywhere)
    anchor_pumps(model, block)
    for link in block.leaking.pipes[: block.leaking.count[0]]:
        if everywhere or not model.is_bridge_pipe[link]:
            _allow_for_leak(model, block, link)


@step
def evaluate_intact(model: Model, block: Block, everywhere: bool) -> None:
    """The same, as if no pipe leaked."""
    system, equations = model.system, block.equations
    step_pipes(model, block, system.chain_count if everywhere else system.chain_count - 1)
    evaluate_outlets(model, block)
    for link in model.particular:
        if link < model.graph.first_source:
            _evaluate_link(model, block, link)
        add_to_chain(system, equations, link, block.losses[link])
        equations.chain_gradients[system.chains[link]] += block.gradients[link]


@formula
def anchor_pumps(model: Model, block: Block) -> None:
    for link in model.powered_pumps:
        block.anchors[link] = block.flows[link]


@step
def linearise_leaks(model: Model, block: Block) -> None:
    """After `evaluate_intact`: take each leak from its pipe's second half, along the tangent."""
    for link in block.leaking.pipes[: block.leaking.count[0]]:
        gradient = half_pipe(model, block, link, block.flows[link])[1]
        gradient = where(_blocked_at_end(model, block, link), CLOSED_GRADIENT, gradient)
        loss = -gradient * leak_flow(block, link)
        block.losses[link] += loss
        add_to_chain(model.system, block.equations, link, loss)


@step
def clear_steps(block: Block) -> None:
    for chain in range(len(block.equations.chain_steps)):
        block.equations.chain_steps[chain] = 0.0


@step
def _evaluate_link(model: Model, block: Block, link: int) -> None:
    """A pipe is two halves, with any valve or fitting on the first."""
    flow, status = block.flows[link], block.statuses[link]
    closed = status <= Status.CLOSED
    loss = gradient = second_loss = second_gradient = spread(0.0)
    if model.kinds[link] <= LinkKind.PIPE:
        second_loss, second_gradient = half_pipe(model, block, link, flow)
        minor = block.minor_resistances[link] * abs(flow)
        loss, gradient = second_loss + minor * flow, second_gradient + 2.0 * minor
    elif any_lane(~closed):
        loss, gradient = device_law(model, block, link, block.settings[link])
        if model.kinds[link] == LinkKind.PRV or model.kinds[link] == LinkKind.PSV:
            loss = where(status == Status.ACTIVE, block.losses[link], loss)
    block.losses[link] = where(closed, CLOSED_GRADIENT * flow, loss) + second_loss
    block.gradients[link] = where(closed, CLOSED_GRADIENT, gradient) + second_gradient


@formula
def _blocked_at_end(model: Model, block: Block, link: int) -> Mask:
    """A full or empty tank shuts the half of a pipe that is next to it."""
    graph = model.graph
    end = graph.ends[link]
    head = block.losses[graph.first_source + max(end - graph.junctions, 0)]
    # At a junction these limits are infinite, so it does not matter whose head that was.
    at_limit = (head >= model.full_heads[end]) | (head <= model.empty_heads[end])
    blocked: Mask = at_limit & (block.statuses[link] == Status.BLOCKED)
    return blocked


@step
def second_half(model: Model, block: Block, link: int) -> Law:
    """The law of a pipe beyond its middle, where it carries what any leak has left."""
    flow = block.flows[link] - leak_flow(block, link)
    loss, gradient = half_pipe(model, block, link, flow)
    blocked = _blocked_at_end(model, block, link)
    return where(blocked, CLOSED_GRADIENT * flow, loss), where(blocked, CLOSED_GRADIENT, gradient)


@step
def seepage(model: Model, block: Block, link: int) -> Lanes:
    """What passes the high resistance that stands for a closure; 0 if the link is open."""
    flow = block.flows[link]
    if block.leaking.listed[link]:
        flow = flow - where(_blocked_at_end(model, block, link), leak_flow(block, link), 0.0)
    return where(block.statuses[link] > Status.CLOSED, 0.0, flow)


@step
def _allow_for_leak(model: Model, block: Block, link: int) -> None:
    """Replace the second half of a pipe's law, as it was found without the leak."""
    flow, leaks = block.flows[link], leak_flow(block, link) != 0
    old_loss, old_gradient = half_pipe(model, block, link, flow)
    blocked = _blocked_at_end(model, block, link)
    minor = block.minor_resistances[link] * abs(flow)
    old_loss = where(blocked, (CLOSED_GRADIENT - minor) * flow, old_loss)
    old_gradient = where(blocked, CLOSED_GRADIENT - 2.0 * minor, old_gradient)
    loss, gradient = second_half(model, block, link)
    loss, gradient = where(leaks, loss - old_loss, 0.0), where(leaks, gradient - old_gradient, 0.0)
    block.losses[link] += loss
    block.gradients[link] += gradient
    add_to_chain(model.system, block.equations, link, loss)
    block.equations.chain_gradients[model.system.chains[link]] += gradient
