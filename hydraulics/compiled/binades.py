"""Powers of a number's binary exponent, from tables that are held in registers.

AVX-512 picks from sixteen values for each lane in one instruction, so two such tables span 256
exponents. Other processors have no such instruction, and use a polynomial.
"""

from collections.abc import Callable
from typing import Any, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, codegen
from numba.extending import intrinsic

from hydraulics.compiled.lanes import Lanes
from hydraulics.compiled.precision import precision


def has_register_tables() -> bool:
    features = numba.config.CPU_FEATURES
    return "+avx512f" in (codegen.get_host_cpu_features() if features is None else features)


def tabulated_power(exponent: float) -> Callable[[Lanes], Lanes]:
    """A formula for 2 to the power of exponent x floor(log2 x), for x from 1e-38 to 1e38."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = precision()
        bits, bias = builder.bitcast(values[0], lanes.integers), lanes.format.maxexp - 1
        sixteens = (bias + 1) // 16 + np.arange(-8, 8)
        coarse = np.roll(16.0 * sixteens - bias, sixteens[0])
        fine, digits = np.arange(16), lanes.format.nmant
        factors = [
            _pick(builder, 2 ** (exponent * powers), builder.lshr(bits, lanes.integers(shift)))
            for powers, shift in ((fine, digits), (coarse, digits + 4))
        ]
        return builder.fmul(*factors)

    return cast(Callable[[Lanes], Lanes], intrinsic(lambda _, x: (x(x), emit)))


def _pick(builder: Any, table: Any, indices: Any) -> Any:
    """table[indices % 16]. Sixteen doubles take two registers."""
    lanes = precision()
    first, *rest = (lanes.vector(part) for part in table.reshape(-1, lanes.count).tolist())
    operands = [first, indices, *rest]
    name = "llvm.x86.avx512." + ("vpermi2var.pd.512" if rest else "permvar.sf.512")
    kind = ir.FunctionType(lanes.vector, [operand.type for operand in operands])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), operands)
