"""Which readings of a frame are worth fitting it again without."""

from collections.abc import Callable

import numpy as np

from hydraulics.arrays import Bools, Floats, Ints
from hydraulics.estimation.layout import OF_DEMANDS
from hydraulics.estimation.least_squares import LeastSquares
from hydraulics.estimation.pseudo_measurements import PseudoMeasurements
from hydraulics.estimation.steps import FrameSearch
from hydraulics.inference.bad_data import OUTLIER, critical_chi_square
from hydraulics.inference.frames import Frames
from hydraulics.inference.topology import REFUTED

Posing = Callable[[Frames, None, Ints], LeastSquares]
"""As `Estimator.problem`."""


def gains_needed(
    frames: Frames, problem: LeastSquares, found: FrameSearch, deviances: Floats
) -> Floats:
    """(frames, sensors) by how much the deviance must fall without a reading for it to be left
    out; infinite for one that is not worth trying.

    The furthest out is tried, if that could gain enough; and those that open or shut
    something, for a wrong one of them has no slope to show it by. So is a reading of an input
    that both the other sensors and the model are against, and the model's word counts too.
    """
    inputs, read = problem.inputs, ~np.isnan(problem.readings)
    stated, inflated = (
        np.nan_to_num(problem.residuals(table) ** 2)
        for table in (found.residuals, found.inflated_residuals)
    )
    gains = stated + (deviances - found.chi_square)[:, None]
    doubtful = _furthest(gains, OUTLIER**2) | _furthest(inflated, OUTLIER**2)
    gross = ~(found.chi_square < REFUTED * critical_chi_square(found.degrees))
    gross &= deviances > OUTLIER**2
    least, unusual = critical_chi_square(1), np.zeros(read.shape)
    pinned = problem.prior.pinned[:, inputs.places]
    doubted = doubtful[:, inputs.direct] | np.isin(inputs.direct, inputs.switching) | pinned
    # Any level of a tank is a usual one.
    others = np.setdiff1d(inputs.direct, inputs.roles.levels[: len(inputs.roles.tanks)])
    against = (stated[:, others] > least).any(axis=1) & (deviances > least)
    if len(rows := np.flatnonzero(gross & doubted.any(axis=1) | against)):
        departures = inputs.departures(frames[rows], problem.prior.scenarios.base[rows])
        unusual[np.ix_(rows, inputs.direct)] = departures**2
    abrupt = np.zeros(read.shape, np.bool_)
    abrupt[:, inputs.switching] = True
    abrupt[:, inputs.direct] &= unusual[:, inputs.direct] > least
    abrupt[:, inputs.direct] |= pinned
    doubtful |= abrupt & gross[:, None] | _furthest(np.minimum(stated, unusual), least)
    return np.where(doubtful & read, np.maximum(OUTLIER**2 - unusual, least), np.inf)


def likeliest_suspects(
    posed: Posing,
    inputs: PseudoMeasurements,
    frames: Frames,
    refuted: Ints,
    deviances: Floats,
    needed: Floats,
) -> tuple[Ints, Ints, Floats]:
    """The frames that one step shows to gain half of what is `needed` without one more sensor,
    the best such sensor of each, and the deviance that a burst at its junction must beat."""
    rows, sensors = np.nonzero(np.isfinite(needed))
    if not len(rows):
        return rows, sensors, np.zeros(0)
    trials, gains = np.column_stack([refuted[rows], sensors]), needed[rows, sensors]
    hopeful = np.ones(len(rows), np.bool_)
    if len(some := np.flatnonzero(np.isin(sensors, inputs.of_statuses))):
        # A status that was wrong brings the model nearer to the gauges, as one solve shows.
        now, then = (
            posed(frames[rows[some]], None, each[some]).first_misfits()
            for each in (refuted[rows], trials)
        )
        hopeful[some] = np.nansum(then**2 - now**2, axis=1) <= 0
    rough, to_beat = np.full(len(rows), np.inf), np.full(len(rows), -np.inf)
    cases = np.flatnonzero(hopeful)
    for some in cases[:, None] if inputs.is_large else [cases]:
        found = posed(frames[rows[some]], None, trials[some]).solved(most_iterations=1)
        nodes = inputs.logged[sensors[some]]
        drawn = (nodes >= 0) & (found.scales[:, OF_DEMANDS] > 0)
        drawn &= found.active[np.arange(len(some)), nodes] > 0
        rough[some] = found.deviances
        to_beat[some[drawn]] = found.deviances[drawn] - critical_chi_square(1)
    order = np.lexsort((rough + gains, rows))
    best = order[np.unique(rows[order], return_index=True)[1]]
    best = best[(rough + gains / 2 < deviances[rows])[best]]
    return rows[best], sensors[best], to_beat[best]


def _furthest(scores: Floats, least: Floats | float) -> Bools:
    """(frames, sensors) the highest of each frame's scores, if it is above `least`."""
    return np.asarray((scores > least) & (scores == scores.max(axis=1, initial=0)[:, None]))
