"""Water that leaves a junction under pressure: emitters, background leakage, and demand.

Each law q = C p^n is turned round into a head loss to the ground, elevation + (q / C)^(1/n).
Beyond the flows it allows, the loss rises more steeply than across a closed link.
"""

import numpy as np

from hydraulics.compiled.kernel import formula, step
from hydraulics.compiled.lanes import Lanes, Mask, maximum, minimum, spread, where
from hydraulics.compiled.powers import power
from hydraulics.solver.block import Block
from hydraulics.solver.constants import CLOSED_GRADIENT, LEAST_GRADIENT, NO_FLOW, TINY
from hydraulics.solver.equations import flow_step
from hydraulics.solver.model import Model

_BARRIER = 10 * CLOSED_GRADIENT
_STRIDE = 0.4
"""The share of a demand by which a restrained step may change it; less after ten iterations."""


@formula
def _terms(model: Model, block: Block, outlet: int) -> tuple[float, float, Lanes, Lanes]:
    """The law as q + offset = full ((head - datum) / span)^n: datum, span, full and offset."""
    outlets = model.outlets
    node = outlets.nodes[outlet]
    if outlets.coefficients[outlet] > 0:
        return model.elevations[node], 1.0, spread(outlets.coefficients[outlet]), spread(0.0)
    demand = maximum(block.demands[node], 0.0)
    datum = model.elevations[node] + outlets.minimum_pressure
    return datum, outlets.pressure_range, maximum(demand, TINY), demand


@formula
def _bounds(model: Model, outlet: int, offset: Lanes) -> tuple[Lanes, Lanes]:
    outlets = model.outlets
    least = -offset if outlets.one_way[outlet] else spread(-np.inf)
    return least, spread(np.inf if outlets.coefficients[outlet] > 0 else 0.0)


@step
def evaluate_outlets(model: Model, block: Block) -> None:
    for outlet in range(len(model.outlets.nodes)):
        link, exponent = model.graph.first_outlet + outlet, 1.0 / model.outlets.exponents[outlet]
        datum, span, full, offset = _terms(model, block, outlet)
        least, most = _bounds(model, outlet, offset)
        flow = block.flows[link]
        allowed = minimum(maximum(flow, least), most)
        leaving = allowed + offset
        size = maximum(abs(leaving), 1e-6 * NO_FLOW)
        slope = maximum(span * power(size / full, exponent) / size, LEAST_GRADIENT)
        barred = (flow <= least) | (flow >= most)
        block.losses[link] = datum + slope * leaving + _BARRIER * (flow - allowed)
        block.gradients[link] = where(barred, _BARRIER, exponent * slope)


@step
def _flow_under_pressure(model: Model, block: Block, outlet: int, head: Lanes) -> Lanes:
    datum, span, full, offset = _terms(model, block, outlet)
    least, most = _bounds(model, outlet, offset)
    leaving = full * power(abs(head - datum) / span + TINY, model.outlets.exponents[outlet])
    return minimum(maximum(where(head > datum, leaving, -leaving) - offset, least), most)


@step
def start_outlets(model: Model, block: Block) -> None:
    """Give each outlet the flow that the block's heads would drive through it."""
    for outlet in range(len(model.outlets.nodes)):
        head = block.heads[model.outlets.nodes[outlet]]
        flow = _flow_under_pressure(model, block, outlet, head)
        block.flows[model.graph.first_outlet + outlet] = flow


@step
def restrain_outlets(model: Model, block: Block, live: Mask, iteration: int) -> Mask:
    """Pull back outlets that a step took across a bend in their law; return the lanes changed.

    The tangent on one side of a bend says nothing about the other, and Newton would jump to and
    fro. An outlet that leaves a bound restarts from the flow its pressure allows, and one that
    crosses a bound goes only part of the way there, until its pressure agrees.
    """
    changed, stride = live & ~live, min(_STRIDE, _STRIDE * 10 / iteration)
    for outlet in range(len(model.outlets.nodes)):
        if not model.outlets.one_way[outlet]:
            continue
        link = model.graph.first_outlet + outlet
        offset = _terms(model, block, outlet)[3]
        least, most = _bounds(model, outlet, offset)
        flow = block.flows[link]
        moved = flow_step(model.system, block.equations, link)
        before, head = flow - moved, block.heads[model.outlets.nodes[outlet]]
        driven = _flow_under_pressure(model, block, outlet, head)
        left_bottom = (before <= least) & (flow > least) & (least < most)
        left_top = (before >= most) & (flow < most) & (least < most)
        crossed = (before > least) & (before < most) & ((flow < least) | (flow > most))
        reach = where(offset > 0, stride * offset, np.inf)
        wanted = where(crossed, flow, driven)
        restrained = before + minimum(maximum(wanted - before, -reach), reach)
        pulled = (
            live & (left_bottom | left_top | crossed) & (abs(restrained - flow) > 1e-6 * NO_FLOW)
        )
        block.flows[link] = where(pulled, restrained, flow)
        changed |= pulled
    return changed
