"""`Lanes`: one number for each of eight scenarios, held in a SIMD register.

Inside a kernel, arithmetic and comparisons on lanes are single vector instructions, and scalars
broadcast. Saying so in the type, rather than hoping that a loop gets vectorised, lets a link law
read like its equation. To Python and to mypy, lanes are small numpy arrays.

In single `precision` there are sixteen lanes.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, lower_cast, type_callable

from hydraulics.arrays import Bools, Floats
from hydraulics.compiled.precision import DOUBLE, LanesType, MaskType, precision

LANES = DOUBLE.count

Lanes = Floats
Mask = Bools
Operand = Lanes | float


def is_single() -> bool:
    """Whether this kernel works in single precision. The compiler drops the other branch."""
    return False


def lane_count() -> int:
    """LANES, or twice as many in single precision."""
    return LANES


def spread(value: float) -> Lanes:
    """The same number in every lane."""
    return np.full(LANES, value, dtype=np.float64)


def where(mask: Mask, chosen: Operand, otherwise: Operand) -> Lanes:
    return np.where(mask, chosen, otherwise)


def maximum(a: Operand, b: Operand) -> Lanes:
    """The larger of the two; `b` where either is NaN."""
    return np.where(a > b, a, b)


def minimum(a: Operand, b: Operand) -> Lanes:
    """The smaller of the two; `b` where either is NaN."""
    return np.where(a < b, a, b)


def sqrt(x: Lanes) -> Lanes:
    return np.sqrt(x)


def rint(x: Lanes) -> Lanes:
    return np.rint(x)


def is_nan(x: Lanes) -> Mask:
    return np.isnan(x)


def any_lane(mask: Mask) -> bool:
    return bool(mask.any())


def binary_exponent(x: Lanes) -> Lanes:
    """floor(log2(x)) of a positive, normal x."""
    return np.frexp(x)[1] - 1.0


def binary_mantissa(x: Lanes) -> Lanes:
    """x over 2 to its `binary_exponent`: from 1 up to 2."""
    return 2.0 * np.frexp(x)[0]


def scale_by_two(x: Lanes, exponent: Lanes) -> Lanes:
    """x times 2 to a whole power, for as long as the result is a normal number."""
    return np.ldexp(x, exponent.astype(np.int64))


def as_lanes(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """Emit a broadcast of `value` if it is a scalar."""
    if isinstance(kind, LanesType | MaskType):
        return value
    lanes = precision()
    number = context.cast(builder, value, getattr(kind, "dtype", kind), lanes.number)
    first = builder.insert_element(lanes.vector(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), lanes.count)(None))


def _enum_to_float(context: Any, builder: Any, enum: Any, number: Any, value: Any) -> Any:
    """Lanes hold codes such as statuses as floats, so a single lane compares with its enum."""
    return context.cast(builder, value, enum.dtype, number)


lower_cast(types.IntEnumMember, types.Float)(_enum_to_float)

_SCALARS = (types.Number, types.IntEnumMember)
_ONE = [(LanesType,)]
_TWO = [(LanesType, LanesType)] + [p for s in _SCALARS for p in ((LanesType, s), (s, LanesType))]
_OPERANDS = (LanesType, *_SCALARS)


def _mask() -> MaskType:
    return MaskType(precision())


def _define(
    function: Any, accepts: list[Any], result: Callable[[], Any], emit: Callable[..., Any]
) -> None:
    """Teach numba that `function` of any signature in `accepts` is the instructions of `emit`."""

    def typer(*kinds: Any) -> Any:
        fits = (len(s) == len(kinds) and all(map(isinstance, kinds, s)) for s in accepts)
        return result() if any(fits) else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(as_lanes(context, builder, *pair) for pair in pairs))

    by_arity = (lambda a: typer(a), lambda a, b: typer(a, b), lambda a, b, c: typer(a, b, c))
    type_callable(function)(lambda _: by_arity[len(accepts[0]) - 1])
    for signature in accepts:
        lower_builtin(function, *signature)(lower)


def _instruction(name: str, *leading: str, **options: Any) -> Callable[..., Any]:
    return lambda builder, *values: getattr(builder, name)(*leading, *values, **options)


def _intrinsic(name: str) -> Callable[..., Any]:
    def emit(builder: Any, x: Any) -> Any:
        signature = ir.FunctionType(x.type, [x.type])
        full_name = f"llvm.{name}.v{x.type.count}f{precision().format.bits}"
        return builder.call(
            cgutils.get_or_insert_function(builder.module, signature, full_name), [x]
        )

    return emit


def _extreme(relation: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(relation, a, b), a, b)


def _emit_any(builder: Any, mask: Any) -> Any:
    bits = builder.bitcast(mask, ir.IntType(mask.type.count))
    return builder.icmp_unsigned("!=", bits, bits.type(0))


def _layout() -> tuple[Any, Any, int, int]:
    """The types of lanes and of their bits, the bits in a fraction, and the exponent's bias."""
    lanes = precision()
    return lanes.vector, lanes.integers, lanes.format.nmant, lanes.format.maxexp - 1


def _emit_exponent(builder: Any, x: Any) -> Any:
    # Dropped into the fraction of 2**digits, the exponent becomes a float without a conversion.
    vector, words, digits, bias = _layout()
    field = builder.lshr(builder.bitcast(x, words), words(digits))
    offset = builder.bitcast(builder.or_(field, words((bias + digits) << digits)), vector)
    return builder.fsub(offset, vector(2.0**digits + bias))


def _emit_mantissa(builder: Any, x: Any) -> Any:
    vector, words, digits, bias = _layout()
    fraction = builder.and_(builder.bitcast(x, words), words(2**digits - 1))
    return builder.bitcast(builder.or_(fraction, words(bias << digits)), vector)


def _emit_scale(builder: Any, x: Any, exponent: Any) -> Any:
    vector, words, digits, _ = _layout()
    whole = builder.bitcast(builder.fadd(exponent, vector(1.5 * 2.0**digits)), words)
    shifted = builder.shl(whole, words(digits))
    return builder.bitcast(builder.add(builder.bitcast(x, words), shifted), vector)


def _define_constant(function: Any, kind: Any, value: Callable[[], int]) -> None:
    type_callable(function)(lambda _: lambda: kind)
    lower_builtin(function)(lambda context, *_: context.get_constant(kind, value()))


_define_constant(is_single, types.boolean, lambda: precision().single)
_define_constant(lane_count, types.intp, lambda: precision().count)
for _name, _opcode in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    for _function in (getattr(operator, _name), getattr(operator, f"i{_name}")):
        _define(_function, _TWO, precision, _instruction(_opcode, flags=["contract"]))
for _name, _relation in (("lt", "<"), ("le", "<="), ("gt", ">"), ("ge", ">="), ("eq", "==")):
    _define(getattr(operator, _name), _TWO, _mask, _instruction("fcmp_ordered", _relation))
for _function, _opcode in (
    (operator.and_, "and_"),
    (operator.iand, "and_"),
    (operator.or_, "or_"),
    (operator.ior, "or_"),
):
    _define(_function, [(MaskType, MaskType)], _mask, _instruction(_opcode))
_define(operator.ne, _TWO, _mask, _instruction("fcmp_unordered", "!="))
_define(operator.invert, [(MaskType,)], _mask, _instruction("not_"))
_define(operator.neg, _ONE, precision, _instruction("fneg"))
_define(abs, _ONE, precision, _intrinsic("fabs"))
_define(sqrt, _ONE, precision, _intrinsic("sqrt"))
_define(rint, _ONE, precision, _intrinsic("rint"))
_define(maximum, _TWO, precision, _extreme(">"))
_define(minimum, _TWO, precision, _extreme("<"))
_define(is_nan, _ONE, _mask, lambda builder, x: builder.fcmp_unordered("uno", x, x))
_define(any_lane, [(MaskType,)], lambda: types.boolean, _emit_any)
_define(binary_exponent, _ONE, precision, _emit_exponent)
_define(binary_mantissa, _ONE, precision, _emit_mantissa)
_define(scale_by_two, _TWO, precision, _emit_scale)
_define(spread, [(scalar,) for scalar in _SCALARS], precision, lambda _, value: value)
_define(
    where,
    [(MaskType, a, b) for a in _OPERANDS for b in _OPERANDS],
    precision,
    _instruction("select"),
)
