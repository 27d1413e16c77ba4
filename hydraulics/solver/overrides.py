"""Measured heads, statuses and settings, which beat the model's patterns, controls and rules."""

import math

from hydraulics.arrays import Floats, Ints
from hydraulics.compiled.kernel import step
from hydraulics.compiled.spans import Table
from hydraulics.compiled.structs import Struct
from hydraulics.network.controls import Status
from hydraulics.network.model import LinkKind
from hydraulics.solver.block import Block
from hydraulics.solver.model import Model
from hydraulics.solver.rules import change_setting
from hydraulics.solver.tanks import Storage, set_head


class OverrideTables(Struct):
    """`Overrides` for kernels. At index -1, before the first time, nothing is known."""

    nodes: Ints
    heads: Table
    links: Ints
    statuses: Table
    settings: Table
    usual_settings: Floats
    """What each of `links` runs at if it is seen open after a control has closed it."""


@step
def override_heads(
    storage: Storage,
    overrides: OverrideTables,
    index: int,
    block: Block,
    lane: int,
    tanks_too: bool,
) -> None:
    for column in range(len(overrides.nodes) if index >= 0 else 0):
        node, head = overrides.nodes[column], overrides.heads[index][column]
        if not math.isnan(head) and (tanks_too or not storage.is_tank[node]):
            set_head(storage, block, node, lane, head)


@step
def override_links(
    model: Model, overrides: OverrideTables, index: int, block: Block, lane: int
) -> None:
    for column in range(len(overrides.links)):
        link, status, setting = overrides.links[column], math.nan, math.nan
        if index >= 0:
            status, setting = overrides.statuses[index][column], overrides.settings[index][column]
        block.held[link] = not (math.isnan(status) and math.isnan(setting))
        if block.statuses[link, lane] == Status.SHUT:
            block.statuses[link, lane] = Status.CLOSED
        if status > 0 and block.statuses[link, lane] <= Status.CLOSED:
            _open(model, block, link, lane, overrides.usual_settings[column])
        if not math.isnan(setting) and setting != block.settings[link, lane]:
            change_setting(model, block, link, lane, setting)
        if status == 0:
            block.statuses[link, lane] = Status.SHUT


@step
def _open(model: Model, block: Block, link: int, lane: int, usual: float) -> None:
    is_pump, setting = model.kinds[link] == LinkKind.PUMP, block.settings[link, lane]
    if math.isnan(setting) or (is_pump and setting == 0):
        setting = block.settings[link, lane] = usual
    block.statuses[link, lane] = Status.OPEN if is_pump or math.isnan(setting) else Status.ACTIVE
