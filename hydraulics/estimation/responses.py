"""Compiled sums of the whole network's responses to many small errors, one error to a lane.

No response is kept, so memory stays linear in the network's size however many errors there are.
A frame has one lane or all of them (`Summing.lanes`), and deals its errors out among those.
"""

from hydraulics.arrays import Floats, Ints
from hydraulics.compiled.kernel import formula, lane_kernel, step
from hydraulics.compiled.lanes import LANES, Lanes, spread, where
from hydraulics.compiled.spans import LaneRows, Table
from hydraulics.compiled.structs import Struct
from hydraulics.compiled.tiles import load_rows, store_rows
from hydraulics.estimation.layout import CorrectionLayout
from hydraulics.network.controls import Status
from hydraulics.solver.block import Block
from hydraulics.solver.devices import setting_slope
from hydraulics.solver.linear import respond
from hydraulics.solver.model import Model


class Summing(Struct):
    lanes: int
    squared: bool
    """Whether to sum squares, or sizes."""
    layout: CorrectionLayout
    # By frame.
    movable: Table
    singles: Table
    """Errors of one fixed head or setting alone: the size of each, or 0."""
    sums: Table
    """A row for each of a frame's lanes: heads, demands, flows (sources' too), outflows."""
    # Room to work in.
    totals: LaneRows
    error: LaneRows
    moving: LaneRows
    slopes: LaneRows
    drawn: LaneRows
    rows: Ints


class ErrorVectors(Struct):
    """Errors of all the unknowns at once: the same number for each frame from `first_frame` on."""

    first_frame: int
    table: Table
    signs: Floats
    """One for each of a frame's errors: whether its part is added or taken away."""


@lane_kernel
def add_responses(model: Model, block: Block, summing: Summing, errors: ErrorVectors) -> None:
    """Add to `sums` the responses of a linearised block to `singles` and to `errors`."""
    rows, lanes, count = summing.rows, summing.lanes, len(errors.signs)
    load_rows(summing.totals, summing.sums, block.scenarios)
    for lane in range(LANES):
        rows[lane] = block.scenarios[lane] // lanes
    load_rows(summing.moving, summing.movable, rows)
    for device in range(len(summing.slopes)):
        summing.slopes[device] = setting_slope(model, block, summing.layout.devices[device])

    for first in range(0, count, lanes):
        for lane in range(LANES):
            frame, turn = divmod(block.scenarios[lane], lanes)
            rows[lane] = (frame - errors.first_frame) * count + min(first + turn, count - 1)
            block.scratch[0, lane] = errors.signs[first + turn] if first + turn < count else 0.0
        load_rows(summing.error, errors.table, rows)
        _set_error(model, block, summing)
        _add_response(model, block, summing, block.scratch[0])

    for lane in range(LANES):
        rows[lane] = block.scenarios[lane] % lanes
    while _set_singles(model, block, summing):
        _add_response(model, block, summing, spread(1.0))
    store_rows(summing.totals, summing.sums, block.scenarios)


@formula
def _set_error(model: Model, block: Block, summing: Summing) -> None:
    graph, change, error, layout = model.graph, block.change, summing.error, summing.layout
    for node in range(graph.junctions):
        zone = layout.first_zone + layout.zone_of[node]
        change.demands[node] = error[node] + summing.moving[node] * error[zone]
    for link in range(layout.first_head - layout.first_friction):
        loss = block.losses[link] * error[layout.first_friction + link]
        change.losses[link] = where(block.statuses[link] > Status.CLOSED, loss, 0.0)
    for source in range(layout.first_setting - layout.first_head):
        change.losses[graph.first_source + source] = error[layout.first_head + source]
    valves, valve = model.system.valves, 0
    for device in range(len(layout.devices)):
        link, setting = layout.devices[device], error[layout.first_setting + device]
        change.losses[link] = summing.slopes[device] * setting
        if valve < len(valves) and valves[valve] == link:
            change.targets[valve] = setting
            valve += 1


@formula
def _set_singles(model: Model, block: Block, summing: Summing) -> bool:
    """Give each lane its next single error, counting in `rows`. Returns whether any had one."""
    found = False
    for lane in range(LANES):
        sizes, unknown = summing.singles[block.scenarios[lane] // summing.lanes], summing.rows[lane]
        while unknown < len(sizes) and sizes[unknown] == 0:
            unknown += summing.lanes
        summing.rows[lane] = unknown + summing.lanes
        if unknown < len(sizes):
            _set_single(model, block, summing, lane, unknown, sizes[unknown])
            found = True
    return found


@formula
def _set_single(
    model: Model, block: Block, summing: Summing, lane: int, unknown: int, size: float
) -> None:
    change, layout = block.change, summing.layout
    sources = layout.first_setting - layout.first_head
    if unknown < sources:
        change.losses[model.graph.first_source + unknown, lane] = size
    else:
        device = unknown - sources
        change.losses[layout.devices[device], lane] = size * summing.slopes[device, lane]
        for valve in range(len(model.system.valves)):
            if model.system.valves[valve] == layout.devices[device]:
                change.targets[valve, lane] = size


@step
def _add_response(model: Model, block: Block, summing: Summing, sign: Lanes) -> None:
    graph, change, drawn, outlets = model.graph, block.change, summing.drawn, model.outlets.nodes
    heads, squared = summing.totals[: graph.ground], summing.squared
    demands = summing.totals[graph.ground : graph.ground + graph.junctions]
    flows = summing.totals[graph.ground + graph.junctions :]
    _add(demands, change.demands, sign, squared)
    for node in range(len(drawn)):
        drawn[node] = change.demands[node]
    respond(model, block)
    for outlet in range(len(outlets)):
        drawn[outlets[outlet]] += change.flows[graph.first_outlet + outlet]
    _add(heads, change.heads, sign, squared)
    _add(flows[: graph.first_outlet], change.flows, sign, squared)
    _add(flows[graph.first_outlet :], drawn, sign, squared)


@formula
def _add(totals: LaneRows, changes: LaneRows, sign: Lanes, squared: bool) -> None:
    for row in range(len(totals)):
        change = changes[row]
        totals[row] += sign * (change * change if squared else abs(change))
