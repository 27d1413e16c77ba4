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
from hydraulics.solver.pipes import Law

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


@formula
def _law(model: Model, block: Block, outlet: int, flow: Lanes) -> Law:
    exponent = 1.0 / model.outlets.exponents[outlet]
    datum, span, full, offset = _terms(model, block, outlet)
    least, most = _bounds(model, outlet, offset)
    allowed = minimum(maximum(flow, least), most)
    leaving = allowed + offset
    size = maximum(abs(leaving), 1e-6 * NO_FLOW)
    slope = maximum(span * power(size / full, exponent) / size, LEAST_GRADIENT)
    barred = (flow <= least) | (flow >= most)
    loss = datum + slope * leaving + _BARRIER * (flow - allowed)
    return loss, where(barred, _BARRIER, exponent * slope)


@step
def evaluate_outlets(model: Model, block: Block) -> None:
    for outlet in range(len(model.outlets.nodes)):
        link = model.graph.first_outlet + outlet
        block.losses[link], gradient = _law(model, block, outlet, block.flows[link])
        block.gradients[link] = maximum(block.secants[outlet], gradient)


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


@step
def damp_outlets(model: Model, block: Block, live: Mask) -> Mask:
    """For outlets that still jump between their bounds; returns the lanes whose flows it moved.

    A steep law, such as a demand that is lost within a few centimetres of pressure, has a tangent
    that holds the head and lets the flow go anywhere. The secant to the flow that the present head
    would drive aims at that flow instead, and turns into the tangent as the two meet.
    """
    changed = live & ~live
    for outlet in range(len(model.outlets.nodes)):
        if not model.outlets.one_way[outlet]:
            continue
        link, head = model.graph.first_outlet + outlet, block.heads[model.outlets.nodes[outlet]]
        least, most = _bounds(model, outlet, _terms(model, block, outlet)[3])
        flow = block.flows[link]
        before = flow - flow_step(model.system, block.equations, link)
        crossed = live & (before > least) & (before < most) & ((flow < least) | (flow > most))
        flow = block.flows[link] = where(crossed, minimum(maximum(flow, least), most), flow)
        changed |= crossed
        gap = _flow_under_pressure(model, block, outlet, head) - flow
        secant = minimum((head - _law(model, block, outlet, flow)[0]) / gap, _BARRIER)
        secant = where(abs(gap) > 1e-6 * NO_FLOW, secant, 0.0)
        block.secants[outlet] = where(live, secant, block.secants[outlet])
    return changed


@step
def release_outlets(block: Block) -> None:
    """Undo `damp_outlets`."""
    for outlet in range(len(block.secants)):
        block.secants[outlet] = 0.0
