"""The learning period: the model is calibrated on all the hours so far, again and again."""

from dataclasses import replace

import numpy as np

from hydraulics.calibration.fitting import fit_model, learn_normal
from hydraulics.durations import DAY
from hydraulics.inference.hypothesis import Hypothesis, Suspect
from hydraulics.inference.linearisation import Linearisation, Observations, first_hypothesis
from hydraulics.inference.prediction import OperatingPoint
from hydraulics.inference.profiles import Normal
from hydraulics.inference.regression import Regression
from hydraulics.inference.residuals import ResidualCovariance
from hydraulics.inference.snapshots import Snapshots
from hydraulics.inference.unknowns.catalogue import Unknowns
from hydraulics.inference.unknowns.closures import SHUT, Closure
from hydraulics.inference.unknowns.leaks import Leak
from hydraulics.leaks.epochs import extended, shortened
from hydraulics.monitoring.schedule import PACE, RefitSchedule, read_values

MOMENTS = 48
"""That are fitted: as many as a review holds, so that learning needs no more memory."""
STEPS, LAST_STEPS = 3, 20
"""Of each calibration. All but the last need only be good enough to screen the next frames."""
NOISE_ROUNDS, NOISE_STRIDE = 3, 20.0
"""The first noise may be off by a factor of 90 in its standard deviation."""


def afresh(unknowns: Unknowns, time: int, old: Hypothesis | None = None) -> RefitSchedule:
    """About to learn. Of an `old` hypothesis only the running leaks are kept."""
    hypothesis = first_hypothesis(unknowns)
    if old is not None and old.epochs:
        leaks = (replace(s, sizes=s.sizes[-1:]) for s in old.running(unknowns.spans[Leak.name]))
        hypothesis = replace(
            hypothesis,
            epochs=old.epochs[-1:],
            spans=old.spans[-1:],
            levels=np.zeros_like(old.levels[-1:]),
            suspects=tuple(leaks),
            suspected=old.suspected,
        )
    return RefitSchedule(hypothesis, Normal.none(unknowns.model), time, time)


def calibrated(unknowns: Unknowns, schedule: RefitSchedule, length: int) -> RefitSchedule:
    """After one more calibration; the last, if it has learnt for so long [s]."""
    if (rows := schedule.waiting) is None:
        return schedule
    old, now = schedule.hypothesis, int(rows.times[-1])
    values = read_values(unknowns, schedule, rows)
    rows = rows.with_residuals(values)
    if not rows.counts.any():
        return replace(schedule, waiting=None)
    # A gap of over a day has taught it nothing.
    gaps = np.diff(rows.times[rows.times >= old.spans[:, 1].max(initial=schedule.began)])
    began = schedule.began + int(gaps[gaps > DAY].sum())
    elapsed, leaks = now - began, OperatingPoint.of(unknowns, old).values[Leak.name][0]
    last = elapsed >= length
    # In the first day there is too little to tell an hour of nonsense by, so nothing is kept.
    start = {**(old.calibration if elapsed > DAY else unknowns.none()), Leak.name: leaks}
    fit = fit_model(
        unknowns,
        rows,
        values,
        start,
        moments=MOMENTS,
        steps=LAST_STEPS if last else STEPS,
        shut=last,
    )
    normal, rows, _ = learn_normal(fit, rows, values)
    normal = Normal(normal.demands.centred(), normal.channels.centred())
    if not rows.counts.any():
        return replace(schedule, waiting=None)
    calibration = {name: fit.calibration[name] for name in old.calibration}
    hypothesis = _in_epochs(unknowns, replace(old, calibration=calibration), rows)
    observations = Observations.of(unknowns, hypothesis)
    del fit  # In a city, each linearisation is hundreds of megabytes.
    for _ in range(NOISE_ROUNDS - 1 if last else 0):
        hypothesis = _with_noise(observations, hypothesis)[0]
    hypothesis, linear = _with_noise(observations, hypothesis)
    if not last:
        # The waiting snapshots stay against the calibration alone.
        hypothesis = replace(hypothesis, calibration=calibration, levels=0 * hypothesis.levels)
    hypothesis = observations.anchored(hypothesis, linear.states)
    usual = ResidualCovariance.of(linear, hypothesis)
    # Doubling at first, so that the frames can be tested from the first hours.
    wait = PACE if last else min(elapsed, length - elapsed)
    return RefitSchedule(
        hypothesis, normal, began, now + wait, None if last else rows, usual, 1.0, not last
    )


def _with_noise(
    observations: Observations, hypothesis: Hypothesis
) -> tuple[Hypothesis, Linearisation]:
    fit = Regression.at(observations, hypothesis).improved()
    return replace(fit.hypothesis, noise=fit.learnt_noise(NOISE_STRIDE)), fit.linear


def _in_epochs(unknowns: Unknowns, old: Hypothesis, rows: Snapshots) -> Hypothesis:
    """With an epoch for each day of `rows`, in which the known leaks run as they last did, and the
    pipes that have been found shut are suspects: they may be opened again."""
    sizes, hypothesis = old.sizes[-1:].ravel(), first_hypothesis(unknowns)
    rows = rows[np.flatnonzero(rows.counts.any(axis=1))]
    days = (rows.times[-1] - rows.times) // DAY
    for day in np.unique(days)[::-1]:
        hypothesis = extended(unknowns.model, hypothesis, rows[days == day])
    hypothesis, closures = shortened(unknowns.model, hypothesis), old.calibration[Closure.name]
    always, start = np.ones(len(hypothesis.epochs)), int(rows.middles.min())
    suspects = [
        replace(s, sizes=size * always) for s, size in zip(old.suspects, sizes, strict=True)
    ]
    shut = unknowns.place(Closure, np.flatnonzero(closures == SHUT))
    for number, place in enumerate(shut.tolist(), old.suspected):
        sure = np.array([place]), np.ones(1)
        suspects.append(Suspect(number, place, SHUT * always, start, start, *sure, True, np.inf))
    calibration = {**old.calibration, Closure.name: closures * (closures < SHUT)}
    return replace(
        hypothesis,
        calibration=calibration,
        noise=old.noise,
        suspects=tuple(suspects),
        suspected=old.suspected + len(shut),
    )
