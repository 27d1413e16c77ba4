"""When to refit: at a steady pace, sooner after something new, and at once on a surprise."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from hydraulics.arrays import Bools, Floats, Ints
from hydraulics.durations import DAY, HOUR
from hydraulics.inference.bad_data import critical_chi_square
from hydraulics.inference.hypothesis import Hypothesis
from hydraulics.inference.linearisation import Observations
from hydraulics.inference.measurement import MeasurementModel
from hydraulics.inference.prediction import OperatingPoint
from hydraulics.inference.profiles import Normal
from hydraulics.inference.residuals import ResidualCovariance
from hydraulics.inference.snapshots import Snapshots
from hydraulics.inference.unknowns.catalogue import Unknowns
from hydraulics.inference.unknowns.sensors import Drift, Offset
from hydraulics.leaks.epochs import extended, shortened
from hydraulics.leaks.review import is_slight, review
from hydraulics.leaks.scan import needed_age

PACE = 4 * DAY
"""[s] between reviews when nothing happens. Whole days, so that daily rhythms cancel."""
SECOND_LOOK = 2 * HOUR
"""[s] after an alarm at the soonest, by when a burst has filled a whole period."""
SURPRISE = 1e-7
"""The chance of a residual that counts as a surprise: one in some centuries of hourly looks, which
the tails of real noise bring down to weeks."""
WINDOWS = (1, 4, 16)
"""How many of the last snapshots are averaged, in looking for one."""
BACK_OFF, RELAX = 1.4, 0.8
"""The threshold of surprise is multiplied by the first after a false one, and raised to the power
of the second after a review that came in its own time. So false ones are one in two paces."""


@dataclass(frozen=True, eq=False)
class RefitSchedule:
    hypothesis: Hypothesis
    normal: Normal
    began: int
    """When learning began, put later by any outages."""
    due: int
    """The time of the next review, unless there is a surprise."""
    waiting: Snapshots | None = None
    """A snapshot for each period and set of open links: since the last review, or while it learns,
    since learning began."""
    usual: ResidualCovariance | None = None
    threshold: float = 1.0
    """On the chi-square that is a surprise."""
    learning: bool = True


def gathered(schedule: RefitSchedule, frames: Snapshots, periods: Ints) -> RefitSchedule:
    """With more frames waiting; `periods` numbers the period of each."""
    read = np.flatnonzero(frames.counts.any(axis=1))
    if not len(read):
        return schedule
    earlier = [] if schedule.waiting is None else [schedule.waiting]
    waiting = Snapshots.concatenate([*earlier, frames[read].by_period(periods[read])])
    return replace(schedule, waiting=waiting)


def without_past(schedule: RefitSchedule, channels: Bools, jumps: Floats) -> RefitSchedule:
    """With all that some channels have read forgotten, so that their offsets are fitted afresh.
    Until then the offsets are moved by (channels,) `jumps`."""

    def forgotten(rows: Snapshots) -> Snapshots:
        return rows.with_residuals(np.where(channels, np.nan, rows.residuals))

    old = schedule.hypothesis
    calibration = {**old.calibration, Offset.name: old.calibration[Offset.name] + jumps}
    hypothesis = replace(old, calibration=calibration, epochs=tuple(map(forgotten, old.epochs)))
    waiting = None if schedule.waiting is None else forgotten(schedule.waiting)
    return replace(schedule, hypothesis=hypothesis, waiting=waiting)


def are_due(schedule: RefitSchedule, times: Ints) -> Bools:
    """Whether a review is due at each of `times`. After a gap it waits for a day of readings, or
    the level of demand in one hour would be taken for that of the next days."""
    due, waiting = np.asarray(times >= schedule.due), schedule.waiting
    if schedule.learning or waiting is None:
        return due
    gaps = np.diff(waiting.times, prepend=schedule.hypothesis.spans[-1, 1]) > DAY
    since = times[:, None] - (waiting.times - waiting.seconds)[gaps]
    return due & ~((since >= 0) & (since < DAY)).any(axis=1)


def surprises(model: MeasurementModel, schedule: RefitSchedule, times: Ints) -> Bools:
    """Whether, at each of `times`, the last hours are further from the prediction than is usual."""
    waiting = schedule.waiting
    if schedule.learning or schedule.usual is None or waiting is None:
        return np.zeros(len(times), dtype=np.bool_)
    first = max(int(np.searchsorted(waiting.times, times[0], side="right")) - WINDOWS[-1], 0)
    waiting = waiting[first:]
    ages = np.arange(1, len(waiting) + 1)
    ages = np.searchsorted(waiting.times, times, side="right")[:, None, None] - ages
    windows = (ages >= 0) & (ages < np.array(WINDOWS)[:, None])
    misfits, filled = np.zeros(windows.shape[:2]), windows.any(axis=-1)
    misfits[filled] = schedule.usual.misfits(model, waiting, windows[filled], lasting=True)
    return np.asarray(
        misfits.max(axis=1) > schedule.threshold * critical_chi_square(len(model), SURPRISE)
    )


def reviewed(
    unknowns: Unknowns, schedule: RefitSchedule, surprised: bool, alarmed: set[int]
) -> RefitSchedule:
    """With the waiting snapshots taken in. `alarmed` are the suspects that have an alarm."""
    if (waiting := schedule.waiting) is None:
        return schedule
    model, now, threshold = unknowns.model, int(waiting.times[-1]), schedule.threshold
    hypothesis = _with_epochs(model, schedule, waiting, surprised)
    urgent = {suspect.number for suspect in hypothesis.suspects} - alarmed
    result = review(Observations.of(unknowns, hypothesis), hypothesis, urgent)
    if not result.changes or not surprised:
        threshold = threshold * BACK_OFF if surprised else threshold**RELAX
    hypothesis = result.hypothesis
    wait = _wait(unknowns, hypothesis, alarmed)
    usual = ResidualCovariance.of(result.fit.linear, hypothesis, wait)
    epochs = hypothesis.spans[:, 1].searchsorted(waiting.times)
    predicted = OperatingPoint.of(unknowns, hypothesis, epochs).predict(waiting)
    normal = schedule.normal.learnt(
        model, usual, waiting, read_values(unknowns, schedule, waiting) - predicted
    )
    return RefitSchedule(
        hypothesis, normal, schedule.began, now + wait, None, usual, threshold, False
    )


def read_values(unknowns: Unknowns, schedule: RefitSchedule, waiting: Snapshots) -> Floats:
    """(rows, channels) what the waiting snapshots read."""
    usual = schedule.normal.channels.at(unknowns.model.network.wall_times(waiting.middles))
    return (
        waiting.residuals
        + usual
        + OperatingPoint.of(unknowns, schedule.hypothesis).predict(waiting)
    )


def _with_epochs(
    model: MeasurementModel, schedule: RefitSchedule, waiting: Snapshots, surprised: bool
) -> Hypothesis:
    """With `waiting` as one more epoch; or more, cut at a gap and where a surprise begins."""
    hypothesis, cuts = schedule.hypothesis, {*(np.flatnonzero(np.diff(waiting.times) > DAY) + 1)}
    if surprised and schedule.usual is not None:
        since = np.triu(np.ones((len(waiting),) * 2, dtype=np.bool_))
        cuts.add(np.argmax(schedule.usual.misfits(model, waiting, since, lasting=False)))
    for first, last in pairwise(sorted({0, *cuts, len(waiting)})):
        hypothesis = extended(model, hypothesis, waiting[first:last])
    return shortened(model, hypothesis)


def _wait(unknowns: Unknowns, hypothesis: Hypothesis, alarmed: set[int]) -> int:
    """What is known of a change doubles in as long as it has lasted."""
    waits = [PACE]
    for suspect in hypothesis.suspects:
        calm, running = hypothesis.calm(suspect), bool(suspect.sizes[-1])
        if suspect.number in alarmed:
            waits.append(max(4 * calm, SECOND_LOOK))
            # A faulty sensor is allowed so much noise that its recovery is no surprise.
            waits += [max(calm // 7, DAY)] * (running and unknowns.at(suspect.place)[0] is Drift)
        elif running and not is_slight(unknowns, suspect):
            # It gains strength while it ages, so it may be old enough for an alarm half way.
            ripe = int(needed_age(suspect.strength) / 2) - calm
            latest = int(np.clip(4 * needed_age(suspect.strength), DAY, PACE))
            waits.append(min(max(calm, ripe), latest))
    return min(waits)
