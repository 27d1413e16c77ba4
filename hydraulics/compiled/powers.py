"""Logarithms and powers in lanes. The C library's do not vectorise; these short series do."""

from math import factorial, log, sqrt

from hydraulics.compiled.kernel import formula
from hydraulics.compiled.lanes import Lanes, Operand, binary_exponent, rint, scale_by_two

_ROOT_TWO = sqrt(2.0)
_ATANH = tuple(2 / log(2) / n for n in range(1, 15, 2))
_EXP = tuple(log(2) ** n / factorial(n) for n in range(11))


@formula
def log2(x: Lanes) -> Lanes:
    """Of a positive x, to 1e-12. With m near 1, ln m = 2 atanh((m - 1) / (m + 1))."""
    exponent = binary_exponent(x * _ROOT_TWO)
    mantissa = scale_by_two(x, -exponent)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    c, s2 = _ATANH, s * s
    s4 = s2 * s2
    series = c[0] + c[1] * s2 + s4 * (c[2] + c[3] * s2 + s4 * (c[4] + c[5] * s2 + s4 * c[6]))
    return exponent + s * series


@formula
def exp2(x: Lanes) -> Lanes:
    """For |x| below 1,000, to a relative 1e-12."""
    whole = rint(x)
    c, f = _EXP, x - whole
    f2 = f * f
    even = c[0] + f2 * (c[2] + f2 * (c[4] + f2 * (c[6] + f2 * (c[8] + f2 * c[10]))))
    odd = c[1] + f2 * (c[3] + f2 * (c[5] + f2 * (c[7] + f2 * c[9])))
    return scale_by_two(even + f * odd, whole)


@formula
def power(x: Lanes, exponent: Operand) -> Lanes:
    """Of a positive x."""
    return exp2(exponent * log2(x))
