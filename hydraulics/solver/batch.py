"""The kernel that solves a batch of snapshots, a block at a time."""

from hydraulics.arrays import Ints
from hydraulics.compiled.kernel import lane_kernel
from hydraulics.compiled.lanes import is_single, lane_count, spread
from hydraulics.compiled.spans import Table
from hydraulics.compiled.structs import Struct
from hydraulics.compiled.tiles import load_rows
from hydraulics.solver.block import Block
from hydraulics.solver.controls import Controls
from hydraulics.solver.derivatives import ProbeTables, store_derivatives, store_probes
from hydraulics.solver.holes import has_holes
from hydraulics.solver.leaks import LeakTables, load_leaks
from hydraulics.solver.linear import linearise
from hydraulics.solver.model import Model, PipeTables
from hydraulics.solver.newton import balance
from hydraulics.solver.shared_base import note_base
from hydraulics.solver.single import raise_heads
from hydraulics.solver.transfer import (
    StateTables,
    blank_closed,
    load_pipes,
    load_state,
    restart,
    seat,
    store_state,
    sum_outflows,
)


class SnapshotTables(Struct):
    base: StateTables
    rows: Ints
    queue: Ints
    """The scenarios to solve."""
    demands: Table
    """A row for each scenario, or none to take the base's."""
    leaks: LeakTables
    pipes: PipeTables
    controls: Controls
    tolerance: float
    with_outflows: bool
    linearised: bool
    differentiated: bool
    results: StateTables
    probes: ProbeTables


@lane_kernel
def solve_batch(model: Model, block: Block, batch: SnapshotTables, begin: int, end: int) -> None:
    """Solve the scenarios of `queue[begin:end]`. Derivatives need a block of double precision."""
    for link in model.graph.switches:
        block.held[link] = False
    for first in range(begin, end, lane_count()):
        count = seat(block, first, end)
        for lane in range(lane_count()):
            block.scenarios[lane] = batch.queue[block.scenarios[lane]]
            block.base_rows[lane] = batch.rows[block.scenarios[lane]]
        load_pipes(block, batch.pipes, first == begin)
        load_leaks(block, batch.leaks, block.scenarios)
        if len(batch.demands) > 0:
            load_rows(block.demands, batch.demands, block.scenarios)
        else:
            load_rows(block.demands, batch.base.demands, block.base_rows)
        under_pressure = has_holes(block) or len(model.outlets.nodes) > 0
        load_state(model, block, batch.base, under_pressure)
        restart(model, block, under_pressure)
        if is_single():
            note_base(model, block, batch.pipes, first == begin)

        balance(model, batch.controls, block, spread(0.0) == 0, batch.tolerance)

        if batch.linearised and not is_single():
            linearise(model, block)
        if batch.with_outflows:
            sum_outflows(model, block)
        blank_closed(model, block)
        if is_single():
            raise_heads(model, block, batch.tolerance)
        store_state(model, block, batch.leaks, batch.results, block.scenarios, count)
        store_probes(model, block, batch.probes)
        if batch.differentiated and not is_single():
            store_derivatives(model, block, batch.probes)
