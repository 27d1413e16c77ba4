"""Probes of a solved block, and their derivatives."""

import math

from hydraulics.arrays import Codes, Floats, Ints
from hydraulics.compiled.kernel import formula, step
from hydraulics.compiled.lanes import Lanes, Mask, is_nan, lane_count, minimum, spread, where
from hydraulics.compiled.spans import Table
from hydraulics.compiled.structs import Struct
from hydraulics.compiled.tiles import store_columns, store_rows
from hydraulics.network.controls import Status
from hydraulics.network.model import LinkKind
from hydraulics.solver.block import Block
from hydraulics.solver.devices import setting_slope
from hydraulics.solver.laws import second_half
from hydraulics.solver.linear import differentiate, differentiate_by_demands
from hydraulics.solver.model import Model
from hydraulics.solver.states import Quantity

_PROBES_AT_ONCE = 64
"""Few enough to stay in the nearest cache."""


class ProbeTables(Struct):
    """Probes, and where their results go. Derivatives have a row for each scenario and probe."""

    quantities: Codes
    elements: Ints
    values: Table
    lowest_pressures: Floats
    by_demands: Table
    by_heads: Table
    by_friction: Table
    by_leaks: Table
    by_settings: Table


@formula
def _read(block: Block, quantity: int, element: int) -> Lanes:
    table = block.heads if quantity == Quantity.HEAD else block.outflows
    value: Lanes = block.flows[element] if quantity == Quantity.FLOW else table[element]
    return value


@step
def store_probes(model: Model, block: Block, probes: ProbeTables) -> None:
    scratch, count = block.scratch, len(probes.elements)
    piece = min(len(scratch), _PROBES_AT_ONCE)
    for first in range(0, count, piece):
        last = min(first + piece, count)
        for probe in range(first, last):
            scratch[probe - first] = _read(block, probes.quantities[probe], probes.elements[probe])
        store_columns(scratch, probes.values, block.scenarios, first, last)
    lowest = spread(math.inf)
    for node in range(model.graph.junctions):
        lowest = minimum(block.heads[node] - (model.elevations[node] + model.datum), lowest)
    block.scratch[0] = where(lowest < math.inf, lowest, math.nan)
    for lane in range(lane_count()):
        probes.lowest_pressures[block.scenarios[lane]] = block.scratch[0, lane]


@step
def store_derivatives(model: Model, block: Block, probes: ProbeTables) -> None:
    """The block must be linearised. A probe that is cut off or closed has none."""
    graph, change, scratch, rows = model.graph, block.change, block.scratch, block.rows
    links = graph.first_source
    _prepare_slopes(model, block, len(probes.by_leaks[0]) > 0, len(probes.by_settings[0]) > 0)
    for probe in range(len(probes.elements)):
        quantity, element = probes.quantities[probe], probes.elements[probe]
        seen: Mask = ~is_nan(_read(block, quantity, element))
        if quantity == Quantity.FLOW:
            seen = block.statuses[element] > Status.CLOSED
        weight = where(seen, 1.0, 0.0)
        differentiate(model, block, quantity, element, weight)
        for lane in range(lane_count()):
            rows[lane] = block.scenarios[lane] * len(probes.elements) + probe
        for source in range(len(probes.by_heads[0])):
            scratch[source] = -change.flows[links + source]
        store_rows(scratch, probes.by_heads, rows)
        for link in range(len(probes.by_friction[0])):
            has_friction = model.kinds[link] <= LinkKind.PIPE
            rubs = block.statuses[link] > (Status.CLOSED if has_friction else Status.UNABLE)
            scratch[link] = where(rubs, -change.flows[link] * block.losses[link], 0.0)
        store_rows(scratch, probes.by_friction, rows)
        for link in range(len(probes.by_leaks[0])):
            by_leak = change.heads[graph.ends[link]] + change.flows[link] * block.slopes[link]
            scratch[link] = by_leak if model.kinds[link] <= LinkKind.PIPE else spread(0.0)
        store_rows(scratch, probes.by_leaks, rows)
        if len(probes.by_settings[0]) > 0:
            _by_settings(model, block)
            store_rows(scratch, probes.by_settings, rows)
        differentiate_by_demands(model, block, quantity, element, weight)
        store_rows(change.heads, probes.by_demands, rows)


@step
def _prepare_slopes(model: Model, block: Block, of_pipes: bool, of_devices: bool) -> None:
    """For a pipe, the gradient of its second half; for a device, its loss by its setting."""
    for link in range(model.graph.first_source):
        if model.kinds[link] <= LinkKind.PIPE:
            if of_pipes:
                block.slopes[link] = second_half(model, block, link)[1]
        elif of_devices:
            block.slopes[link] = setting_slope(model, block, link)


@step
def _by_settings(model: Model, block: Block) -> None:
    system = model.system
    for link in range(model.graph.first_source):
        by_setting = -block.change.flows[link] * block.slopes[link]
        block.scratch[link] = by_setting if model.kinds[link] > LinkKind.PIPE else spread(0.0)
    for valve in range(len(system.valves)):
        block.scratch[system.valves[valve]] = -block.equations.rows[system.loops + valve]
