"""A first Newton step whose laws and factor are those of the base state, without the leaks.

They are then the same for all scenarios of one base, so a block takes them over from the block
before it. One that cannot works out the same numbers, and so results do not depend on the batch.
"""

from hydraulics.compiled.kernel import step
from hydraulics.compiled.lanes import lane_count
from hydraulics.solver.block import KEPT, SHARED, UNSHARED, Block
from hydraulics.solver.laws import anchor_pumps, clear_steps, evaluate_intact, linearise_leaks
from hydraulics.solver.linear import linearise
from hydraulics.solver.model import Model, PipeTables


@step
def note_base(model: Model, block: Block, pipes: PipeTables, first_block: bool) -> None:
    """Find the row that all lanes start from, if nothing else sets their laws apart."""
    # Roughness, diameters and friction all enter the resistances; outlets follow the demands.
    alike = len(pipes.resistances) == len(pipes.speeds) == 1 and len(model.outlets.nodes) == 0
    for lane in range(lane_count()):
        alike &= block.base_rows[lane] == block.base_rows[0]
    block.base.rows[SHARED] = block.base_rows[0] if alike else UNSHARED
    if first_block:
        block.base.rows[KEPT] = UNSHARED


@step
def linearise_base(model: Model, block: Block) -> None:
    """Find the laws and the factor at the flows just loaded. Leaks follow the tangents."""
    rows = block.base.rows
    if rows[SHARED] == rows[KEPT] != UNSHARED:
        _copy(block, False)
    else:
        clear_steps(block)
        evaluate_intact(model, block, True)
        linearise(model, block)
        if rows[SHARED] != UNSHARED:
            _copy(block, True)
            rows[KEPT] = rows[SHARED]
    anchor_pumps(model, block)
    linearise_leaks(model, block)


@step
def _copy(block: Block, keeping: bool) -> None:
    """From the first lane to `base.values`, or from there back to every lane."""
    equations, values = block.equations, block.base.values
    for lanes in (
        block.losses,
        block.gradients,
        equations.chain_losses,
        equations.chain_gradients,
        equations.factor,
        equations.border,
        equations.holding,
    ):
        for row in range(len(lanes)):
            if keeping:
                values[row] = lanes[row, 0]
            else:
                lanes[row] = values[row]
        values = values[len(lanes) :]
