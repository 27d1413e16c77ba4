"""Head loss across pumps and valves, and its gradient dh/dq. A pump's loss is negative."""

from hydraulics.compiled.kernel import formula, step
from hydraulics.compiled.lanes import Lanes, is_nan, is_single, maximum, minimum, spread, where
from hydraulics.compiled.powers import power
from hydraulics.network.controls import Status
from hydraulics.network.model import LinkKind
from hydraulics.solver.block import Block
from hydraulics.solver.constants import (
    CLOSED_GRADIENT,
    LARGEST_LOSS_COEFFICIENT,
    LEAST_GRADIENT,
    NO_FLOW,
    OPEN_GRADIENT,
)
from hydraulics.solver.curves import has_curve, line_at
from hydraulics.solver.model import Model
from hydraulics.solver.pipes import Law, quadratic

_LAST_DIGITS = 5e-7
"""The share of a single that a few roundings may change."""
_THROTTLING_GRADIENT = 1.0
"""Any value serves a valve whose loss is an unknown; a pipe's keeps its loop well posed."""


@formula
def setting_slope(model: Model, block: Block, link: int) -> Lanes:
    """A device's head loss by its setting. A pressure valve moves its target instead."""
    setting, rise = block.settings[link], spread(0.0)
    nudge = 1e-6 * maximum(abs(setting), 1e-3)
    for side in range(-1, 2, 2):
        rise += side * device_law(model, block, link, setting + side * nudge)[0]
    in_force = (block.statuses[link] > Status.CLOSED) & ~is_nan(setting)
    return where(in_force, rise / (2.0 * nudge), 0.0)


@step
def device_law(model: Model, block: Block, link: int, setting: Lanes) -> Law:
    """The law of a pump or valve that is not closed."""
    kind, flow = model.kinds[link], block.flows[link]
    if kind == LinkKind.PUMP:
        return _pump(model, link, flow, maximum(setting * block.speeds[link], 1e-6))
    if kind == LinkKind.GPV:
        intercept, slope = line_at(model.curves, link, abs(flow))
        slope = maximum(slope, OPEN_GRADIENT)
        return where(flow < 0, -intercept, intercept) + slope * flow, slope

    resistance = spread(model.minor_resistances[link])
    if kind == LinkKind.TCV:
        resistance = where(is_nan(setting), resistance, setting * model.resistances_per_k[link])
    elif kind == LinkKind.PCV:
        resistance = where(setting < 100, _part_open(model, link, setting), resistance)
    loss, gradient = quadratic(resistance, flow)
    loss = where(resistance > 0, loss, OPEN_GRADIENT * flow)
    gradient = where(resistance > 0, gradient, OPEN_GRADIENT)

    active = block.statuses[link] == Status.ACTIVE
    if kind == LinkKind.PBV:
        breaking = (setting > 0) & (abs(loss) <= setting)
        return where(breaking, setting, loss), where(breaking, LEAST_GRADIENT, gradient)
    if kind == LinkKind.FCV:
        excess = CLOSED_GRADIENT * (flow - setting)
        if is_single():
            # The flow's last digit is worth a metre here, so the loss along the tangent is finer.
            blurred = abs(block.losses[link] - excess) < CLOSED_GRADIENT * _LAST_DIGITS * setting
            excess = where(blurred, block.losses[link], excess)
        return where(active, excess, loss), where(active, CLOSED_GRADIENT, gradient)
    if kind == LinkKind.PRV or kind == LinkKind.PSV:
        return where(active, 0.0, loss), where(active, _THROTTLING_GRADIENT, gradient)
    return loss, gradient


@step
def _pump(model: Model, link: int, flow: Lanes, speed: Lanes) -> Law:
    """By the affinity laws: flow goes with speed, and head with its square."""
    pumps = model.pumps
    if pumps.lifts[link] > 0:
        lift = pumps.lifts[link] * speed * speed * speed
        gradient = lift / (flow * flow)
        bounded = minimum(maximum(gradient, OPEN_GRADIENT), CLOSED_GRADIENT)
        return where(bounded == gradient, -lift / flow, bounded * flow), bounded
    rated = maximum(abs(flow), 1e-6 * NO_FLOW) / speed
    if has_curve(model.curves, link):
        shutoff, slope = line_at(model.curves, link, rated)
        return -speed * (speed * shutoff + slope * flow), -speed * slope
    exponent = pumps.exponents[link]
    slope = speed * pumps.droops[link] * power(rated, exponent - 1.0)
    slope = maximum(slope, LEAST_GRADIENT / exponent)
    return slope * flow - speed * speed * pumps.shutoffs[link], exponent * slope


@step
def _part_open(model: Model, link: int, opening: Lanes) -> Lanes:
    """A PCV's resistance grows as the inverse square of the share of full flow that it passes."""
    percent = opening
    if has_curve(model.curves, link):
        intercept, slope = line_at(model.curves, link, opening)
        percent = intercept + slope * opening
    share = minimum(maximum(percent / 100.0, 1e-6), 1.0)
    resistance = minimum(model.minor_resistances[link] / (share * share), LARGEST_LOSS_COEFFICIENT)
    return where(opening > 0, resistance, LARGEST_LOSS_COEFFICIENT)
