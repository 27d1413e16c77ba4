"""When pumps, valves and the links of tanks change status by themselves. The rules are EPANET's.

Each function acts in the `live` lanes and returns those in which something changed.
"""

from hydraulics.compiled.kernel import formula, step
from hydraulics.compiled.lanes import Lanes, Mask, any_lane, is_nan, spread, where
from hydraulics.network.controls import Status
from hydraulics.network.model import LinkKind
from hydraulics.solver.block import Block
from hydraulics.solver.constants import FLOW_MARGIN, HEAD_MARGIN, NO_FLOW
from hydraulics.solver.laws import leak_flow, second_half
from hydraulics.solver.model import Model


@formula
def _update(block: Block, link: int, live: Mask, status: Lanes) -> Mask:
    changed: Mask = live & (status != block.statuses[link])
    block.statuses[link] = where(changed, status, block.statuses[link])
    return changed


@step
def check_statuses(model: Model, block: Block, live: Mask, switches_too: Mask) -> Mask:
    """Pressure valves in every live lane, and the other links in some."""
    changed = _check_pressure_valves(model, block, live, live, False)
    if any_lane(switches_too):
        changed |= _check_switches(model, block, switches_too, False)
    return changed


@step
def check_warily(model: Model, block: Block, live: Mask) -> Mask:
    """For statuses that chase one another round: make one change, opening a valve only last.

    A valve that cannot do what it is trying to gives heads that would mislead all the others.
    """
    changed = _check_pressure_valves(model, block, live, live & ~live, True)
    changed |= _check_switches(model, block, live & ~changed, True)
    return changed | _check_pressure_valves(model, block, live & ~changed, live, True)


@step
def _check_pressure_valves(
    model: Model, block: Block, live: Mask, may_open: Mask, one_only: bool
) -> Mask:
    """A PSV is a PRV seen from the other side: turn its heads over, and the same rules serve."""
    graph, system, changed = model.graph, model.system, live & ~live
    for valve in range(len(system.valves)):
        link, node = system.valves[valve], system.targets[valve]
        side = 1.0 if model.kinds[link] == LinkKind.PRV else -1.0
        target = model.elevations[node] + block.settings[link]
        other = graph.starts[link] + graph.ends[link] - node
        excess, reserve = side * (block.heads[node] - target), side * (block.heads[other] - target)
        flow, status = block.flows[link], block.statuses[link]
        forward = reserve - excess > HEAD_MARGIN

        open_loss = model.minor_resistances[link] * flow * flow
        from_active = where(reserve - open_loss < -HEAD_MARGIN, Status.OPEN, status)
        # A valve that cannot move its target shuts, unless it is the only way to what lies beyond.
        stuck = Status.CLOSED if model.is_looped[link] else Status.UNABLE
        powerless = block.equations.holding[valve] == 0
        from_active = where(powerless, where(excess > HEAD_MARGIN, stuck, Status.OPEN), from_active)
        from_closed = where((reserve < -HEAD_MARGIN) & forward, Status.OPEN, status)
        wanted = (excess < -HEAD_MARGIN) & forward & (reserve >= side * HEAD_MARGIN)
        from_closed = where(wanted, Status.ACTIVE, from_closed)

        new = where(status == Status.ACTIVE, from_active, status)
        new = where((status == Status.OPEN) & (excess >= HEAD_MARGIN), Status.ACTIVE, new)
        new = where((status == Status.UNABLE) & (excess < 0), Status.OPEN, new)
        new = where((status > Status.CLOSED) & (flow < -FLOW_MARGIN), Status.CLOSED, new)
        new = where(may_open & (status == Status.CLOSED), from_closed, new)
        changed |= _update(block, link, live & ~is_nan(target), new)
        if one_only:
            live &= ~changed
    return changed


@step
def _check_switches(model: Model, block: Block, live: Mask, one_only: bool) -> Mask:
    """Check valves, pumps, FCVs, and links that would overfill or drain a tank."""
    graph, changed = model.graph, live & ~live
    for link in graph.automatic:
        start, end, kind = graph.starts[link], graph.ends[link], model.kinds[link]
        drop, flow = block.heads[start] - block.heads[end], block.flows[link]
        setting, status = block.settings[link], block.statuses[link]
        status = where(status == Status.BLOCKED, Status.OPEN, status)
        leak = spread(0.0)
        if block.leaking.listed[link]:
            # A check valve is on the first half, and sees the head at the leak.
            leak = leak_flow(block, link)
            drop -= where(leak != 0, second_half(model, block, link)[0], 0.0)
        backward = (drop < -HEAD_MARGIN) | (flow < -FLOW_MARGIN)
        if kind == LinkKind.CHECK_VALVE:
            new = where(backward, Status.CLOSED, where(drop > HEAD_MARGIN, Status.OPEN, status))
            status = where(status == Status.SHUT, status, new)
        elif kind == LinkKind.PUMP:
            speed = setting * block.speeds[link]
            stalled = -drop > speed * speed * model.pumps.shutoffs[link] + HEAD_MARGIN
            if model.pumps.lifts[link] > 0:
                stalled = flow < NO_FLOW
            status = where((status > Status.CLOSED) & stalled, Status.BLOCKED, status)
            flow = abs(flow)  # A pump that is opened runs forward, whichever way it seeps.
        elif kind == LinkKind.FCV:
            starved = (status == Status.ACTIVE) & (
                drop < model.minor_resistances[link] * flow * flow
            )
            new = where((status != Status.ACTIVE) & (flow >= setting), Status.ACTIVE, status)
            new = where(backward | starved, Status.UNABLE, new)
            status = where(is_nan(setting) | (status <= Status.CLOSED), status, new)
        blocked = _stops_inflow(model, block, end, flow - leak)
        blocked |= _stops_inflow(model, block, start, -flow)
        status = where(blocked & (status > Status.CLOSED), Status.BLOCKED, status)
        changed |= _update(block, link, live, status)
        if one_only:
            live &= ~changed
    return changed


@formula
def _stops_inflow(model: Model, block: Block, node: int, inflow: Lanes) -> Mask:
    head = block.heads[node]
    full, empty = head >= model.full_heads[node], head <= model.empty_heads[node]
    stops: Mask = (full & (inflow > 0)) | (empty & (inflow < 0))
    return stops
