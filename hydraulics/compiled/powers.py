"""Logarithms and powers in lanes. The C library's do not vectorise; these short series do."""

from collections.abc import Callable
from math import factorial, log, sqrt

import numpy as np

from hydraulics.arrays import Floats
from hydraulics.compiled.binades import has_register_tables, tabulated_power
from hydraulics.compiled.kernel import formula
from hydraulics.compiled.lanes import (
    Lanes,
    Operand,
    binary_exponent,
    binary_mantissa,
    is_single,
    maximum,
    minimum,
    rint,
    scale_by_two,
)

_TINY = 1e-30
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
    """For |x| below 1,000, to a relative 1e-12. Singles stop at the ends of their range."""
    if is_single():
        x = minimum(120.0, maximum(-120.0, x))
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


def fixed_power(exponent: float) -> Callable[[Lanes], Lanes]:
    """A formula for |x|**exponent, to a relative 2e-9 (single: 2e-6), much quicker than `power`.

    With x = m 2^e, that is a polynomial in m times a power of two, and neither waits for the other.
    The exponent lies between 0 and 1, and |x| below 1e38. Up to 1e-30 is added to |x|.
    """
    a = _fit(lambda m: m**exponent, 1.0, 2.0, degree=8)
    b = _fit(lambda m: m**exponent, 1.0, 2.0, degree=5)
    tabulated = has_register_tables()
    of_exponent = (tabulated_power if tabulated else _computed_power)(exponent)

    def raised(x: Lanes) -> Lanes:
        if not (tabulated and is_single()):  # The tables span all singles, and ignore the sign.
            x = abs(x) + _TINY
        m = binary_mantissa(x)
        if is_single():
            of_m = b[0] + m * (b[1] + m * (b[2] + m * (b[3] + m * (b[4] + m * b[5]))))
        else:
            of_m = a[4] + m * (a[5] + m * (a[6] + m * (a[7] + m * a[8])))
            of_m = a[0] + m * (a[1] + m * (a[2] + m * (a[3] + m * of_m)))
        return of_m * of_exponent(x)

    return formula(raised)


def _computed_power(exponent: float) -> Callable[[Lanes], Lanes]:
    """As `tabulated_power`, on any processor."""
    a, b = _fit(np.exp2, -0.5, 0.5, degree=7), _fit(np.exp2, -0.5, 0.5, degree=5)

    def raised(x: Lanes) -> Lanes:
        scaled = exponent * binary_exponent(x)
        whole = rint(scaled)
        f = scaled - whole
        if is_single():
            of_f = b[0] + f * (b[1] + f * (b[2] + f * (b[3] + f * (b[4] + f * b[5]))))
        else:
            of_f = a[3] + f * (a[4] + f * (a[5] + f * (a[6] + f * a[7])))
            of_f = a[0] + f * (a[1] + f * (a[2] + f * of_f))
        return scale_by_two(of_f, whole)

    return formula(raised)


def _fit(
    function: Callable[[Floats], Floats], low: float, high: float, degree: int
) -> tuple[float, ...]:
    """The polynomial through Chebyshev points that include both ends, so that pieces join up."""
    points = low + (high - low) * (1 - np.cos(np.pi * np.arange(degree + 1) / degree)) / 2
    return tuple(np.linalg.solve(np.vander(points, increasing=True), function(points)).tolist())
