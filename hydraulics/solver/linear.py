"""The network's response to a small change, from the factor at a solved state.

Statuses and leak flows are held. The equations are symmetric but for the pressure valves, so the
transposed response to a unit change at a probe is that probe's derivative by everything at once.
"""

from hydraulics.compiled.kernel import formula, step
from hydraulics.compiled.lanes import Lanes, spread, where
from hydraulics.solver.block import Block
from hydraulics.solver.equations import (
    add_to_chain,
    factorise,
    flow_step,
    step_chains,
    substitute,
    sum_rows,
)
from hydraulics.solver.model import Model
from hydraulics.solver.states import Quantity


@step
def linearise(model: Model, block: Block) -> None:
    """Factorise at the block's present gradients."""
    sum_rows(model.system, block.equations, True)
    factorise(model.system, block)


@step
def respond(model: Model, block: Block) -> None:
    """From `change.demands`, `.losses` and `.targets`, which it clears, to `.flows` and `.heads`.

    The loss of a source link is the head of its reservoir or tank, and its flow the net inflow.
    """
    change = block.change
    for outlet in range(len(model.outlets.nodes)):
        demand = change.demands[model.outlets.nodes[outlet]]
        change.losses[model.graph.first_outlet + outlet] += _leverage(model, block, outlet) * demand
    propagate(model, block, False)


@step
def differentiate(model: Model, block: Block, quantity: int, element: int, weight: Lanes) -> None:
    """Derivatives of one probe, times `weight`.

    `change.heads` is by the water drawn at each node, minus `change.flows` by each link's loss,
    and minus `equations.rows[loops + valve]` by each valve's target.
    """
    graph, change, outlets = model.graph, block.change, model.outlets
    is_demand = quantity == Quantity.OUTFLOW and element < graph.junctions
    if quantity == Quantity.HEAD:
        change.demands[element] = weight
    elif quantity == Quantity.FLOW:
        change.losses[element] = -weight
    elif not is_demand:
        change.losses[graph.first_source + element - graph.junctions] = -weight
    for outlet in range(len(outlets.nodes)):
        if is_demand and outlets.nodes[outlet] == element:
            change.losses[graph.first_outlet + outlet] = -weight
    propagate(model, block, True)


@step
def differentiate_by_demands(
    model: Model, block: Block, quantity: int, element: int, weight: Lanes
) -> None:
    """After `differentiate`: a demand is water drawn, but also bounds its shortfall and is seen."""
    graph, change, outlets = model.graph, block.change, model.outlets
    for outlet in range(len(outlets.nodes)):
        by_loss = -change.flows[graph.first_outlet + outlet]
        change.heads[outlets.nodes[outlet]] += by_loss * _leverage(model, block, outlet)
    if quantity == Quantity.OUTFLOW and element < graph.junctions:
        change.heads[element] += weight


@formula
def _leverage(model: Model, block: Block, outlet: int) -> Lanes:
    """How the loss of a demand's shortfall changes with that demand."""
    if model.outlets.coefficients[outlet] > 0:
        return spread(0.0)
    link, demand = model.graph.first_outlet + outlet, block.demands[model.outlets.nodes[outlet]]
    short = (demand > 0) & (block.flows[link] < 0)
    return where(short, -block.gradients[link] * block.flows[link] / demand, 0.0)


@step
def propagate(model: Model, block: Block, transposed: bool) -> None:
    """As `respond`, but `change.demands` is water that is drawn whatever the pressure."""
    graph, system, equations, change = model.graph, model.system, block.equations, block.change
    for chain in range(system.chain_count):
        equations.chain_losses[chain] = 0.0
    for link in graph.chords:
        change.flows[link] = 0.0
        add_to_chain(system, equations, link, change.losses[link])
    for turn in range(len(graph.order) - 1, -1, -1):
        node = graph.order[turn]
        link, carried = graph.branches[node], change.demands[node]
        change.demands[graph.parents[node]] += carried
        flow = change.flows[link] = graph.directions[node] * carried
        add_to_chain(system, equations, link, change.losses[link] + block.gradients[link] * flow)

    sum_rows(system, equations, False)
    paths, throttles = system.loops, system.loops + len(system.valves)
    for valve in range(len(system.valves)):
        equations.rows[paths + valve] -= change.targets[valve]
        equations.rows[throttles + valve] = -change.flows[system.valves[valve]]
        change.targets[valve] = 0.0

    substitute(system, equations, transposed)
    step_chains(system, equations, spread(0.0) == 0)
    for valve in range(len(system.valves)):
        change.losses[system.valves[valve]] += equations.rows[throttles + valve]
    for link in graph.chords:
        change.flows[link] = flow_step(system, equations, link)
        change.losses[link] = 0.0
    change.demands[graph.ground] = 0.0
    for node in graph.order:
        link = graph.branches[node]
        flow = change.flows[link] + flow_step(system, equations, link)
        loss = change.losses[link] + block.gradients[link] * flow
        change.flows[link], change.losses[link], change.demands[node] = flow, 0.0, 0.0
        change.heads[node] = change.heads[graph.parents[node]] - graph.directions[node] * loss
