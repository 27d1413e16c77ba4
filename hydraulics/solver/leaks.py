"""Leaks in mid-pipe, which need no new node and no new tree.

A leak joins the demand at its pipe's end, and the second half of the pipe carries that much less.
"""

from hydraulics.arrays import Floats, Ints
from hydraulics.compiled.kernel import formula, step
from hydraulics.compiled.lanes import (
    lane_count,
)
from hydraulics.compiled.spans import Table
from hydraulics.compiled.structs import Struct
from hydraulics.solver.block import Block


class LeakTables(Struct):
    """`Leaks` for kernels. `pipes` is (scenarios, leaks), flattened."""

    pipes: Ints
    flows: Table
    holes: Table


@formula
def _pipes_of(leaks: LeakTables, scenario: int) -> Ints:
    count = len(leaks.flows[0])
    return leaks.pipes[scenario * count : (scenario + 1) * count]


@step
def load_leaks(block: Block, leaks: LeakTables, rows: Ints) -> None:
    """Open the leaks of the block's scenarios, with the sizes in `rows`, in place of any others."""
    leaking, count = block.leaking, 0
    for link in leaking.pipes[: leaking.count[0]]:
        leaking.listed[link] = False
        leaking.fixed_flows[link] = leaking.holes[link] = leaking.hole_flows[link] = 0.0
    for lane in range(lane_count()):
        pipes = _pipes_of(leaks, block.scenarios[lane])
        for leak in range(len(pipes)):
            link, flow, hole = (
                pipes[leak],
                leaks.flows[rows[lane]][leak],
                leaks.holes[rows[lane]][leak],
            )
            if link < 0 or (flow == 0 and hole == 0):
                continue
            leaking.fixed_flows[link, lane] += flow
            leaking.holes[link, lane] += hole
            if not leaking.listed[link]:
                # In link order, so that a lane's sums do not depend on what the others hold.
                place = count
                while place > 0 and leaking.pipes[place - 1] > link:
                    leaking.pipes[place] = leaking.pipes[place - 1]
                    place -= 1
                leaking.pipes[place], leaking.listed[link] = link, True
                count += 1
    leaking.count[0] = count


@step
def store_leaks(block: Block, leaks: LeakTables, rows: Ints, lane: int, lost: Floats) -> None:
    """What each of a lane's leaks loses. Holes in one pipe share its flow by their size."""
    pipes = _pipes_of(leaks, block.scenarios[lane])
    for leak in range(len(pipes)):
        link, hole = pipes[leak], leaks.holes[rows[lane]][leak]
        lost[leak] = leaks.flows[rows[lane]][leak] if link >= 0 else 0.0
        if link >= 0 and hole > 0:
            lost[leak] += (
                block.leaking.hole_flows[link, lane] * hole / block.leaking.holes[link, lane]
            )
