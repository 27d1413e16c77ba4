"""The gauges' derivatives by a frame's unknowns, compiled: one adjoint solve for each gauge.

`Solver.sensitivities` gives a lane to each scenario, so a live frame would use one in eight. Here a
frame that has a block to itself deals its gauges out among the lanes, with the same bits.
"""

import math

from hydraulics.arrays import Bools, Codes, Ints
from hydraulics.compiled.kernel import formula, lane_kernel, step
from hydraulics.compiled.lanes import LANES, spread, where
from hydraulics.compiled.spans import LaneRows, Table
from hydraulics.compiled.structs import Struct
from hydraulics.compiled.tiles import load_rows, store_rows
from hydraulics.estimation.layout import CorrectionLayout
from hydraulics.network.controls import Status
from hydraulics.network.model import LinkKind
from hydraulics.solver.block import CONVERGED, Block
from hydraulics.solver.devices import setting_slope
from hydraulics.solver.linear import differentiate_by_demands, propagate
from hydraulics.solver.model import Model
from hydraulics.solver.states import Quantity


class Linearised(Struct):
    """Some frames' gauges, about given corrections."""

    quantities: Codes
    elements: Ints
    frames: Ints
    """Of the whole batch, for each case."""
    # By case.
    values: Table
    """What the gauges read."""
    noise: Table
    """The readings' variances..."""
    datums: Table
    """...and the shape of what to add to those if the readings refute them."""
    movable: Table
    solved: Bools
    misfits: Table
    """Read less modelled; NaN for a gauge with no reading, or one cut off."""
    jacobian: Table
    """A row for each case and gauge, padded to whole lanes; zeros where the misfit is NaN. If
    there is room for one block only, each block takes the place of the last."""
    jacobian_lanes: LaneRows
    # Room to work in.
    row: LaneRows
    moving: LaneRows
    slopes: LaneRows


@formula
def first_row(fit: Linearised, case: int) -> int:
    return case * len(fit.elements) % max(len(fit.jacobian), 1)


@lane_kernel
def differentiate_gauges(
    model: Model, block: Block, layout: CorrectionLayout, fit: Linearised
) -> None:
    """Fill in the cases of a linearised block."""
    cases, gauges = block.scenarios, len(fit.elements)
    at_once = LANES if cases[0] == cases[LANES - 1] else 1
    load_rows(fit.moving, fit.movable, cases)
    for device in range(len(layout.devices)):
        fit.slopes[device] = setting_slope(model, block, layout.devices[device])
    for lane in range(LANES):
        fit.solved[cases[lane]] = block.outcome[CONVERGED, lane] > 0
    for first in range(0, gauges, at_once):
        for lane in range(LANES):
            gauge = min(first + lane % at_once, gauges - 1)
            block.rows[lane] = first_row(fit, cases[lane]) + gauge
            _seed(model, block, fit, lane, gauge)
        propagate(model, block, True)
        _fill_row(model, block, layout, fit)
        for lane in range(LANES):
            gauge = min(first + lane % at_once, gauges - 1)
            if math.isnan(fit.misfits[cases[lane]][gauge]):
                for unknown in range(layout.size):
                    fit.row[unknown, lane] = 0.0
            elif fit.quantities[gauge] == Quantity.OUTFLOW and (
                fit.elements[gauge] < layout.first_zone
            ):
                fit.row[fit.elements[gauge], lane] += 1.0
        for node in range(layout.first_zone):
            if layout.zone_of[node] >= 0:
                fit.row[layout.first_zone + layout.zone_of[node]] += (
                    fit.row[node] * fit.moving[node]
                )
        store_rows(fit.row, fit.jacobian, block.rows)


@formula
def _seed(model: Model, block: Block, fit: Linearised, lane: int, gauge: int) -> None:
    """Note one lane's misfit, and put a unit change at its gauge, as `linear.differentiate`."""
    graph, change, element = model.graph, block.change, fit.elements[gauge]
    if fit.quantities[gauge] == Quantity.HEAD:
        value, change.demands[element, lane] = block.heads[element, lane], 1.0
    elif fit.quantities[gauge] == Quantity.FLOW:
        value = block.flows[element, lane]
        change.losses[element, lane] = -1.0 * (block.statuses[element, lane] > Status.CLOSED)
    else:
        value = block.outflows[element, lane]
        if element >= graph.junctions:
            change.losses[graph.first_source + element - graph.junctions, lane] = -1.0
        for outlet in range(len(model.outlets.nodes)):
            if model.outlets.nodes[outlet] == element:
                change.losses[graph.first_outlet + outlet, lane] = -1.0
    case = block.scenarios[lane]
    misfit = fit.values[case][gauge] - value
    fit.misfits[case][gauge] = misfit if fit.solved[case] and math.isfinite(misfit) else math.nan


@step
def _fill_row(model: Model, block: Block, layout: CorrectionLayout, fit: Linearised) -> None:
    change, row, system = block.change, fit.row, model.system
    for link in range(layout.first_head - layout.first_friction):
        loss = where(block.statuses[link] > Status.CLOSED, block.losses[link], 0.0)
        is_pipe = model.kinds[link] <= LinkKind.PIPE
        row[layout.first_friction + link] = -change.flows[link] * loss if is_pipe else spread(0.0)
    for source in range(layout.first_setting - layout.first_head):
        row[layout.first_head + source] = -change.flows[model.graph.first_source + source]
    valve = 0
    for device in range(len(layout.devices)):
        link, setting = layout.devices[device], layout.first_setting + device
        row[setting] = -change.flows[link] * fit.slopes[device]
        if valve < len(system.valves) and system.valves[valve] == link:
            row[setting] = -block.equations.rows[system.loops + valve]
            valve += 1
    differentiate_by_demands(model, block, Quantity.HEAD, 0, spread(0.0))
    for node in range(layout.first_zone):
        row[node] = change.heads[node]
    for zone in range(layout.first_zone, layout.first_friction):
        row[zone] = 0.0
