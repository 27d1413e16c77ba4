"""Piecewise-linear curves, packed for kernels."""

from collections.abc import Mapping

import numpy as np

from hydraulics.arrays import Floats, Ints
from hydraulics.compiled.kernel import step
from hydraulics.compiled.lanes import Lanes, spread, where
from hydraulics.compiled.structs import Struct
from hydraulics.network.model import Curve


class Curves(Struct):
    """Element e's points are those from firsts[e] up to firsts[e + 1]; most have none."""

    firsts: Ints
    x: Floats
    y: Floats


def pack_curves(curves: Mapping[int, Curve], elements: int) -> Curves:
    counts = np.zeros(elements + 1, np.int64)
    for element, curve in curves.items():
        counts[element + 1] = len(curve.x)
    ordered = [curves[element] for element in sorted(curves)]
    return Curves(
        firsts=np.cumsum(counts),
        x=np.concatenate([[], *(curve.x for curve in ordered)]),
        y=np.concatenate([[], *(curve.y for curve in ordered)]),
    )


@step
def has_curve(curves: Curves, element: int) -> bool:
    return bool(curves.firsts[element + 1] > curves.firsts[element])


@step
def line_at(curves: Curves, element: int, x: Lanes) -> tuple[Lanes, Lanes]:
    """Intercept and slope of the piece that each x falls on. The end pieces go on for ever."""
    first, last = curves.firsts[element], curves.firsts[element + 1]
    intercept, slope = spread(curves.y[first]), spread(0.0)
    for point in range(first, last - 1):
        rise = (curves.y[point + 1] - curves.y[point]) / (curves.x[point + 1] - curves.x[point])
        beyond = x > (curves.x[point] if point > first else -np.inf)
        intercept = where(beyond, curves.y[point] - rise * curves.x[point], intercept)
        slope = where(beyond, rise, slope)
    return intercept, slope


@step
def interpolate(xs: Floats, ys: Floats, x: float) -> float:
    """For one number, and level beyond the ends."""
    if x <= xs[0]:
        return float(ys[0])
    for point in range(1, len(xs)):
        if x <= xs[point]:
            slope = (ys[point] - ys[point - 1]) / (xs[point] - xs[point - 1])
            return float(ys[point] - (xs[point] - x) * slope)
    return float(ys[len(xs) - 1])
