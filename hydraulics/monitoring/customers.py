"""Demand that is far from the usual for its hour, as on a holiday or a hot evening.

It is taken from the meters, so that the pressures are predicted for the flows that really ran. The
meters cannot tell it from a leak, so they count for nothing then, and the pressures decide.
"""

import numpy as np

from hydraulics.arrays import Floats
from hydraulics.durations import DAY, HOUR
from hydraulics.inference.bad_data import chi_squares
from hydraulics.inference.residuals import ResidualCovariance
from hydraulics.inference.snapshots import Snapshots
from hydraulics.monitoring.switching import Comparison

WAKING = 4 * HOUR
"""[s] of the wall clock. From midnight until then, customers are too few to be blamed."""
UNUSUAL = 0.15
"""The share of the mean demand by which it is unusual. That moves head losses by 30 %, of which
the slopes miss a fifteenth. Less is left to the regression, which learns more from it."""


def with_unusual_demands(
    comparison: Comparison, predicted: Floats, usual: ResidualCovariance
) -> tuple[Snapshots, Floats]:
    """The frames and their predictions, with each unusual demand that the pressures bear out."""
    model, frames = comparison.point.unknowns.model, comparison.frames
    demands = usual.demand_departures(np.where(model.of_heads, np.nan, comparison.residuals))
    awake = model.network.wall_times(frames.times) % DAY >= WAKING
    rows = np.flatnonzero(awake & (np.abs(demands).sum(axis=1) > UNUSUAL * usual.load))
    if not len(rows):
        return frames, predicted
    again = comparison.point.predict(frames.with_unusual(demands)[rows], comparison.states[rows])
    before, after = (
        chi_squares(comparison.seen[rows] - values, comparison.covariance)[0]
        for values in (predicted[rows], again)
    )
    better = (after < before) & ~np.isnan(again).all(axis=1)
    predicted, taken = predicted.copy(), np.zeros_like(demands)
    predicted[rows[better]], taken[rows[better]] = again[better], demands[rows[better]]
    return frames.with_unusual(taken), predicted
