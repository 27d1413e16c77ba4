"""Head loss in pipes, and its gradient dh/dq.

Hazen-Williams   h = r |q|^0.852 q
Chezy-Manning    h = r |q| q
Darcy-Weisbach   h = r f(Re) |q| q
minor loss       h = m |q| q
"""

from math import log

from hydraulics.compiled.kernel import formula, step
from hydraulics.compiled.lanes import Lanes, any_lane, maximum, spread, where
from hydraulics.compiled.powers import fixed_power, log2, power
from hydraulics.network.model import HeadLoss
from hydraulics.solver.block import Block
from hydraulics.solver.constants import LEAST_GRADIENT
from hydraulics.solver.model import Model

Law = tuple[Lanes, Lanes]
"""A head loss and its gradient."""

_LAMINAR, _TURBULENT = 2000.0, 4000.0
"""Reynolds numbers, with a transition between them."""
_LOG10 = log(2) / log(10)
_power_0852 = fixed_power(0.852)


@formula
def _power_law(slope: Lanes, exponent: float, flow: Lanes) -> Law:
    """h = slope q, for a slope that grows as |q|^(exponent - 1)."""
    slope = maximum(slope, LEAST_GRADIENT / exponent)
    return slope * flow, exponent * slope


@formula
def _hazen_williams(resistance: Lanes, flow: Lanes) -> Law:
    return _power_law(resistance * _power_0852(flow), 1.852, flow)


@formula
def quadratic(resistance: Lanes, flow: Lanes) -> Law:
    return _power_law(resistance * abs(flow), 2.0, flow)


@step
def _friction_factor(roughness: Lanes, reynolds: Lanes) -> tuple[Lanes, Lanes]:
    """f and Re df/dRe above laminar flow: Swamee and Jain's formula, then Dunlop's cubic."""
    viscous = 5.74 * power(maximum(reynolds, _TURBULENT), -0.9)
    argument = roughness / 3.7 + viscous
    logarithm = _LOG10 * log2(argument)
    factor = 0.25 / (logarithm * logarithm)
    change = 1.8 / log(10) * factor * viscous / (argument * logarithm)
    transitional = reynolds < _TURBULENT
    if any_lane(transitional):
        # The cubic in t that meets 64 / Re at t = 0 and the turbulent law at t = 1, smoothly.
        t, laminar = reynolds / _LAMINAR - 1.0, 64 / _LAMINAR
        square = 3.0 * factor - 0.5 * change - laminar
        cube = laminar + 0.5 * change - 2.0 * factor
        cubic = laminar + t * (t * (square + t * cube) - laminar)
        slope = t * (2.0 * square + 3.0 * t * cube) - laminar
        return where(transitional, cubic, factor), where(transitional, (t + 1.0) * slope, change)
    return factor, change


@formula
def _darcy_weisbach(block: Block, link: int, flow: Lanes) -> Law:
    per_flow, speed = block.reynolds_per_flow[link], abs(flow)
    factor, change = _friction_factor(block.relative_roughness[link], per_flow * speed)
    is_laminar, laminar = per_flow * speed <= _LAMINAR, 64.0 / per_flow
    slope = where(is_laminar, laminar, factor * speed)
    gradient = where(is_laminar, laminar, (2.0 * factor + change) * speed)
    return block.resistances[link] * slope * flow, block.resistances[link] * gradient


@formula
def _friction(head_loss: int, block: Block, link: int, flow: Lanes) -> Law:
    if head_loss == HeadLoss.HAZEN_WILLIAMS:
        return _hazen_williams(block.resistances[link], flow)
    if head_loss == HeadLoss.CHEZY_MANNING:
        return quadratic(block.resistances[link], flow)
    return _darcy_weisbach(block, link, flow)


@step
def half_pipe(model: Model, block: Block, link: int, flow: Lanes) -> Law:
    """Friction along half of a pipe."""
    loss, gradient = _friction(model.head_loss, block, link, flow)
    return 0.5 * loss, 0.5 * gradient


@step
def step_pipes(model: Model, block: Block, chains: int) -> None:
    """Move the plain pipes of the first `chains` by their steps, and sum their laws by chain.

    Most of the solver's time is spent here. Doing all three at once saves two passes over memory.
    """
    # A loop for each formula, so that it keeps its own constants in registers.
    if model.head_loss == HeadLoss.HAZEN_WILLIAMS:
        for chain in range(chains):
            _step_chain(model, block, chain, HeadLoss.HAZEN_WILLIAMS)
    elif model.head_loss == HeadLoss.CHEZY_MANNING:
        for chain in range(chains):
            _step_chain(model, block, chain, HeadLoss.CHEZY_MANNING)
    else:
        for chain in range(chains):
            _step_chain(model, block, chain, HeadLoss.DARCY_WEISBACH)


@formula
def _step_chain(model: Model, block: Block, chain: int, head_loss: int) -> None:
    equations, losses, gradients = block.equations, spread(0.0), spread(0.0)
    chain_step = equations.chain_steps[chain]
    for link in model.chain_pipes[chain]:
        sign = model.system.signs[link]
        flow = block.flows[link] + sign * chain_step
        loss, gradient = _friction(head_loss, block, link, flow)
        block.flows[link], block.losses[link], block.gradients[link] = flow, loss, gradient
        losses += sign * loss
        gradients += gradient
    equations.chain_losses[chain], equations.chain_gradients[chain] = losses, gradients
