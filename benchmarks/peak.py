"""The processor's limit, and how much of it the solver's kernels use.

Both are counted in multiplications, with or without an addition, since those share one unit.
"""

import time

import numpy as np

from hydraulics.arrays import Ints
from hydraulics.compiled.kernel import lane_kernel
from hydraulics.compiled.precision import SINGLE
from hydraulics.compiled.spans import LaneRows, lane_rows
from hydraulics.compiled.structs import Struct
from hydraulics.solver.model import Model

PER_PIPE = 12
"""In Hazen-Williams' law with AVX-512: eight for the power, and four around it."""
_CHAINS, _ROUNDS = 6, 2_000_000


class _Registers(Struct):
    values: LaneRows


@lane_kernel
def _multiply_and_add(registers: _Registers) -> None:
    """Six sums that do not wait for one another: enough to fill the unit, and few for AVX2."""
    values = registers.values
    a, b, c, d, e, f = values[0], values[1], values[2], values[3], values[4], values[5]
    for _ in range(_ROUNDS):
        a, b, c = 0.3 * a + 1.0, 0.3 * b + 1.0, 0.3 * c + 1.0
        d, e, f = 0.3 * d + 1.0, 0.3 * e + 1.0, 0.3 * f + 1.0
    values[0] = a + b + c + d + e + f


def peak_rate() -> float:
    """Multiplications a second that one core can do in single precision."""
    registers, seconds = _Registers(lane_rows(_CHAINS, SINGLE)), []
    for _ in range(5):
        start = time.process_time()
        _multiply_and_add(registers)
        seconds.append(time.process_time() - start)
    return _CHAINS * _ROUNDS * SINGLE.count / min(seconds)


def multiplications(model: Model, iterations: Ints) -> int:
    """What Newton's method needs for scenarios that took so many iterations each."""
    system, below = model.system, np.diff(model.system.columns) - 1
    looped, pipes = len(model.looped_pipes), len(model.chain_pipes.values)
    factorising = len(system.couplings.signs) + (below * (below + 1) // 2 + 2 * below).sum()
    substituting = 2 * below.sum() + 2 * len(system.row_chains.signs)
    each = PER_PIPE * looped + factorising + substituting
    once = PER_PIPE * (2 * pipes - looped) + 4 * len(model.graph.order)
    return int(each * iterations.sum() + once * len(iterations))
