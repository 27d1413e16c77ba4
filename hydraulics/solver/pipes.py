"""Head loss in pipes, and its gradient dh/dq.

Hazen-Williams   h = r |q|^0.852 q
Chezy-Manning    h = r |q| q
Darcy-Weisbach   h = r f(Re) |q| q
minor loss       h = m |q| q
"""

from math import log

from hydraulics.arrays import Ints
from hydraulics.compiled.kernel import formula, step
from hydraulics.compiled.lanes import Lanes, any_lane, maximum, where
from hydraulics.compiled.powers import log2, power
from hydraulics.network.model import HeadLoss
from hydraulics.solver.block import Block
from hydraulics.solver.constants import LEAST_GRADIENT, TINY
from hydraulics.solver.model import Model

Law = tuple[Lanes, Lanes]
"""A head loss and its gradient."""

_LAMINAR, _TURBULENT = 2000.0, 4000.0
"""Reynolds numbers, with a transition between them."""
_LOG10 = log(2) / log(10)


@formula
def _power_law(slope: Lanes, exponent: float, flow: Lanes) -> Law:
    """h = slope q, for a slope that grows as |q|^(exponent - 1)."""
    slope = maximum(slope, LEAST_GRADIENT / exponent)
    return slope * flow, exponent * slope


@formula
def _hazen_williams(resistance: Lanes, flow: Lanes) -> Law:
    return _power_law(resistance * power(abs(flow) + TINY, 0.852), 1.852, flow)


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
def _friction(model: Model, block: Block, link: int, flow: Lanes) -> Law:
    if model.head_loss == HeadLoss.HAZEN_WILLIAMS:
        return _hazen_williams(block.resistances[link], flow)
    if model.head_loss == HeadLoss.CHEZY_MANNING:
        return quadratic(block.resistances[link], flow)
    return _darcy_weisbach(block, link, flow)


@step
def half_pipe(model: Model, block: Block, link: int, flow: Lanes) -> Law:
    """Friction along half of a pipe."""
    loss, gradient = _friction(model, block, link, flow)
    return 0.5 * loss, 0.5 * gradient


@step
def evaluate_friction(model: Model, block: Block, links: Ints) -> None:
    """Treat all these links as open pipes. The few that are not are put right afterwards."""
    for link in links:
        block.losses[link], block.gradients[link] = _friction(model, block, link, block.flows[link])
