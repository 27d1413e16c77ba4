"""The head loss of every link at its present flow, and its gradient."""

from hydraulics.compiled.kernel import formula, step
from hydraulics.compiled.lanes import Lanes, any_lane, where
from hydraulics.network.controls import Status
from hydraulics.network.model import LinkKind
from hydraulics.solver.block import Block
from hydraulics.solver.constants import CLOSED_GRADIENT
from hydraulics.solver.devices import device_law
from hydraulics.solver.model import Model
from hydraulics.solver.outlets import evaluate_outlets
from hydraulics.solver.pipes import evaluate_friction, half_pipe


@formula
def leak_flow(block: Block, link: int) -> Lanes:
    return block.leaking.fixed_flows[link] + block.leaking.hole_flows[link]


@step
def evaluate_laws(model: Model, block: Block, everywhere: bool) -> None:
    """Loop flows do not reach pipes that lie on no loop, so only `everywhere` includes those."""
    evaluate_friction(model, block, model.looped_pipes)
    if everywhere:
        evaluate_friction(model, block, model.bridge_pipes)
    evaluate_outlets(model, block)
    for link in model.particular:
        _evaluate_link(model, block, link)
    for link in block.leaking.pipes[: block.leaking.count[0]]:
        _evaluate_link(model, block, link)


@step
def _evaluate_link(model: Model, block: Block, link: int) -> None:
    """A pipe is two halves, with any leak between them and any valve or fitting on the first."""
    flow, status = block.flows[link], block.statuses[link]
    closed = status <= Status.CLOSED
    loss, gradient = flow, flow
    second_loss = second_gradient = 0.0 * flow
    if model.kinds[link] <= LinkKind.PIPE:
        loss, gradient = half_pipe(model, block, link, flow)
        second_loss, second_gradient = loss, gradient
        if block.leaking.listed[link]:
            beyond = flow - leak_flow(block, link)
            second_loss, second_gradient = half_pipe(model, block, link, beyond)
        minor = block.minor_resistances[link] * abs(flow)
        loss, gradient = loss + minor * flow, gradient + 2.0 * minor
    elif any_lane(~closed):
        loss, gradient = device_law(model, block, link, block.settings[link])
        if model.kinds[link] == LinkKind.PRV or model.kinds[link] == LinkKind.PSV:
            loss = where(status == Status.ACTIVE, block.losses[link], loss)
    block.losses[link] = where(closed, CLOSED_GRADIENT * flow, loss) + second_loss
    block.gradients[link] = where(closed, CLOSED_GRADIENT, gradient) + second_gradient
