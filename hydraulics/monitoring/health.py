"""Sensors that are silent, stuck or spiking, told from each one's own run of readings.

All that is said of a frame here rests on that frame and earlier ones.
"""

from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from hydraulics.arrays import Bools, Codes, Floats, Ints
from hydraulics.durations import DAY, HOUR
from hydraulics.inference.measurement import MeasurementModel
from hydraulics.monitoring.alarms import Health
from hydraulics.sensors import SensorKind

Item = TypeVar("Item", bound=np.generic)

MISSED_REPORTS = 4
"""With one report in a hundred lost, chance gives so many in a row once in 100 million."""
STUCK_AFTER = HOUR
"""[s]. A sensor that is read every few seconds may well repeat itself for minutes."""
UNLIKELY = 1e-6
"""The chance, at the rate at which a sensor usually repeats itself, of a run that is suspect."""
LEAST_RATE, COARSE_RATE = 0.02, 0.1
"""A sensor that repeats itself more often than the second is coarse. Its runs are as long as the
water is steady, so only the model can say that it is stuck..."""
COARSE_AFTER = DAY // 2
"""...and only after so long [s], for in a few hours it may be the model that is wrong."""
REPEATS_REMEMBERED = 500.0
"""Readings: ten repeats at the least rate."""
FIRST_COMPARED = 2.0
"""Before any reading, a sensor counts as having repeated itself once in so many, after Laplace."""
MOVED = 4.0
"""Bounds by which the prediction must have moved, to call a reading stuck on that ground."""
SPIKE_FRAMES = 2
"""An outlier that lasts longer is no spike, but a step, which is for the review to explain."""
SPIKES, SPIKE_MEMORY = 3, 12 * HOUR
"""So many spikes, each within so long of the last, make a sensor spiking, until as long after."""
WILD_RUN = 8
"""So many outliers in a row do too. Only readings that cannot be true are outliers for so long."""


@dataclass(frozen=True, eq=False)
class Runs:
    """Of equal readings. Every array is (frames, sensors)."""

    heard: Floats
    """When the sensor last reported, or else when the watch began."""
    values: Floats
    changed: Floats
    """When it first read its present value."""
    repeats: Floats
    stuck: Bools

    def last(self) -> Self:
        return type(self)(*(table[-1:] for table in vars(self).values()))


@dataclass(frozen=True, eq=False)
class SensorHealth:
    """What is remembered of each sensor. Every array is (sensors,)."""

    runs: Runs
    """At the last frame."""
    interval: Floats
    """[s] usually between its readings; NaN until there have been two."""
    repeated: Floats
    """How many of its recent `compared` readings were repeats."""
    compared: Floats
    expected: Floats
    """What it should have read when it last changed."""
    outlying: Floats
    """For how many readings in a row it has been an outlier."""
    spikes: Floats
    first_spike: Floats
    last_spike: Floats

    @classmethod
    def begin(cls, sensors: int, time: int) -> Self:
        now, none, zero = (np.full(sensors, float(value)) for value in (time, np.nan, 0))
        runs = Runs(now[None], none[None], now[None], zero[None], zero[None] > 0)
        return cls(runs, none, zero + 1, zero + FIRST_COMPARED, none, zero, zero, now, now)

    def onset(self, sensor: int, fault: Health) -> int:
        since = {Health.SILENT: self.runs.heard[0], Health.STUCK: self.runs.changed[0]}
        return int(since.get(fault, self.first_spike)[sensor])

    def listen(self, model: MeasurementModel, times: Ints, readings: Floats) -> tuple[Runs, Bools]:
        """The runs in these frames, and which readings are stale repeats."""
        last, present, clock = self.runs, ~np.isnan(readings), times[:, None]
        values = _held(last.values, readings, present)
        same = readings == np.vstack([last.values, values[:-1]])
        fresh, tally = present & ~same, np.cumsum(same, axis=0)
        changed = _held(last.changed, clock, fresh)
        repeats = tally - _held(-last.repeats, tally, fresh)
        rate = np.maximum(self.repeated / self.compared, LEAST_RATE)
        unlikely = _may_not_rest(model, values) & (repeats * np.log(rate) < np.log(UNLIKELY))
        unlikely &= rate < COARSE_RATE
        heard = _held(last.heard, clock, present)
        stuck = last.stuck & (changed == last.changed) | unlikely & (heard - changed >= STUCK_AFTER)
        return Runs(heard, values, changed, repeats, stuck), unlikely | stuck

    def unproven(self, model: MeasurementModel, readings: Floats) -> Bools:
        """The readings of meters in pipes that have yet to show any flow. Such a pipe may be shut,
        or its meter dead, and only the pressures can tell which. This is `screening.still_meters`,
        frame by frame."""
        sensors = model.sensors
        never = (sensors.kinds == SensorKind.FLOW) & (self.compared <= FIRST_COMPARED)
        never &= np.isin(sensors.elements, model.network.pipes)
        return np.asarray(never & (np.cumsum(np.nan_to_num(readings) != 0, axis=0) == 0))

    def judge(
        self,
        model: MeasurementModel,
        times: Ints,
        runs: Runs,
        predicted: Floats,
        outliers: Bools,
        lingering: Bools,
        silence: int,
    ) -> tuple[Self, Codes]:
        """What to remember after these frames, and the (frames, sensors) `Health` in each.

        predicted: (frames, channels). outliers: the readings that the bad-data test blamed.
        lingering: those that show that an outlier before them was no spike.
        """
        clock, gauges = times[:, None], model.gauges.columns
        expected = np.full(outliers.shape, np.nan)
        expected[:, gauges] = predicted[:, : len(gauges)]
        fresh = runs.changed == clock
        then = _held(self.expected[None], expected, fresh)
        behind = (np.abs(expected - then) > MOVED * model.sensor_bounds) & (runs.repeats >= 3)
        long = np.where(self.repeated < COARSE_RATE * self.compared, STUCK_AFTER, COARSE_AFTER)
        behind &= (runs.heard == clock) & (clock - runs.changed >= long)
        # A meter that has never shown a flow may be in a pipe that is shut.
        behind &= (runs.values != 0) | (self.compared > FIRST_COMPARED)
        runs = replace(runs, stuck=runs.stuck | _held(self.runs.stuck, behind, fresh | behind))

        sensor_health, spiking = self._count_spikes(times, runs, outliers, lingering)
        silent = clock - runs.heard > np.fmax(silence, MISSED_REPORTS * self.interval)
        faults = [Health.SILENT, Health.STUCK, Health.SPIKING]
        health = np.select([silent, runs.stuck, spiking], faults).astype(np.int8)
        return replace(sensor_health._learnt(model, clock, runs), expected=then[-1]), health

    def _count_spikes(
        self, times: Ints, runs: Runs, outliers: Bools, lingering: Bools
    ) -> tuple[Self, Bools]:
        outlying, spikes = self.outlying, self.spikes
        first, last = self.first_spike.copy(), self.last_spike.copy()
        spiking = np.zeros_like(outliers)
        if not (outliers.any() or outlying.any() or spikes.any()):
            return self, spiking
        present = runs.heard == times[:, None]
        for frame, (time, read, blamed) in enumerate(zip(times, present, outliers, strict=True)):
            spikes = np.where(time - last > SPIKE_MEMORY, 0.0, spikes)
            ended = read & ~blamed & (outlying > 0) & (outlying <= SPIKE_FRAMES)
            ended &= ~lingering[frame]
            first[blamed & (outlying == 0) & (spikes == 0)] = last[ended] = time
            spikes = spikes + ended
            outlying = np.where(blamed, outlying + 1, np.where(read, 0.0, outlying))
            spiking[frame] = (spikes >= SPIKES) | (outlying >= WILD_RUN)
        after = replace(self, outlying=outlying, spikes=spikes, first_spike=first, last_spike=last)
        return after, spiking

    def _learnt(self, model: MeasurementModel, clock: Ints, runs: Runs) -> Self:
        """With each sensor's habits brought up to date: how often it reports, and repeats."""
        present = runs.heard == clock
        heard_before = ~np.isnan(self.runs.values[0]) & present.any(axis=0)
        gaps = (runs.heard[-1] - self.runs.heard[0]) / np.maximum(present.sum(axis=0), 1)
        # A geometric mean, so that one long outage does not excuse the next.
        interval = np.where(np.isnan(self.interval), gaps, self.interval**0.7 * gaps**0.3)
        usual = present & _may_not_rest(model, runs.values) & ~runs.stuck[-1]
        fading = (1 - 1 / REPEATS_REMEMBERED) ** usual.sum(axis=0)
        return replace(
            self,
            runs=runs.last(),
            interval=np.where(heard_before, interval, self.interval),
            repeated=fading * self.repeated + (usual & (runs.repeats > 0)).sum(axis=0),
            compared=fading * self.compared + usual.sum(axis=0),
        )


def _may_not_rest(model: MeasurementModel, values: Floats) -> Bools:
    """No flow is a state that lasts, and statuses and settings seldom change."""
    kinds = model.sensors.kinds
    return np.asarray((kinds < SensorKind.DEMAND) | ((kinds <= SensorKind.FLOW) & (values != 0)))


def _held(before: NDArray[Item], values: NDArray[Any], taken: Bools) -> NDArray[Item]:
    """(frames, sensors) the latest of `values` that was `taken`, or else the row `before`."""
    rows = np.maximum.accumulate(taken * np.arange(1, len(taken) + 1)[:, None], axis=0)
    table: NDArray[Item] = np.vstack([before, np.broadcast_to(values, taken.shape)])
    return table[rows, np.arange(taken.shape[1])]
