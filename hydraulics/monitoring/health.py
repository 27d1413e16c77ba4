"""Sensors that are silent, stuck or spiking, told from each one's own run of readings."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hydraulics.arrays import Bools, Codes, Floats, Ints
from hydraulics.leaks.channels import Channels
from hydraulics.monitoring.alarms import Health
from hydraulics.monitoring.settings import DAY, HOUR
from hydraulics.sensors import SensorKind

MISSED_REPORTS = 4
STUCK_AFTER = HOUR
UNLIKELY = 1e-6
"""The chance, at the rate at which a sensor usually repeats itself, of a run that is suspect."""
LIVELY = 0.2
"""A sensor that repeats itself more often than this is coarse, and is given a day to move."""
REPEATS_REMEMBERED = 500.0
MOVED = 4.0
"""Bounds by which the prediction must have moved, to call a reading stuck on that ground."""
SPIKE_FRAMES = 2
"""An outlier that lasts longer is no spike, but a step, which is for the review to explain."""
SPIKES, SPIKE_MEMORY = 3, 12 * HOUR
"""So many spikes, each within so long of the last, make a sensor spiking, until as long after."""


@dataclass(frozen=True, eq=False)
class Vigil:
    """What is remembered of each sensor. Every array is (sensors,)."""

    heard: Floats
    """When it last reported, or else when the watch began."""
    interval: Floats
    """[s] usually between its readings; NaN until there have been two."""
    value: Floats
    changed: Floats
    """When it first read `value`."""
    repeats: Floats
    """How often it has read `value` since."""
    repeated: Floats
    """How many of its recent `compared` readings were repeats."""
    compared: Floats
    expected: Floats
    """(2, sensors) the least and the most that it should have read since it `changed`."""
    stuck: Bools
    outlying: Floats
    """For how many readings in a row it has been an outlier."""
    spikes: Floats
    spiked: Floats
    """(2, sensors) the times of the first and the last of its `spikes`."""

    @classmethod
    def begin(cls, sensors: int, time: int) -> Self:
        def all_at(value: float, *rows: int) -> Floats:
            return np.full((*rows, sensors), float(value))

        return cls(
            heard=all_at(time),
            interval=all_at(np.nan),
            value=all_at(np.nan),
            changed=all_at(time),
            repeats=all_at(0),
            repeated=all_at(1),
            compared=all_at(2),
            expected=all_at(np.nan, 2),
            stuck=np.zeros(sensors, dtype=np.bool_),
            outlying=all_at(0),
            spikes=all_at(0),
            spiked=all_at(time, 2),
        )

    def health(self, time: int, silence: int) -> Codes:
        silent = time - self.heard > np.fmax(silence, MISSED_REPORTS * self.interval)
        faults = [Health.SILENT, Health.STUCK, Health.SPIKING]
        return np.select([silent, self.stuck, self.spikes >= SPIKES], faults).astype(np.int8)

    def onset(self, sensor: int, fault: Health) -> int:
        since = {Health.SILENT: self.heard, Health.STUCK: self.changed}.get(fault, self.spiked[0])
        return int(since[sensor])

    def listened(self, channels: Channels, times: Ints, readings: Floats) -> tuple[Self, Bools]:
        """After a period's readings; and (frames, sensors) which of them are stale repeats."""
        present = ~np.isnan(readings)
        frames, sensors = np.arange(len(times))[:, None], np.arange(readings.shape[1])
        latest = np.maximum.accumulate(np.where(present, frames + 1, 0), axis=0)
        values = np.vstack([self.value, readings])
        before = np.vstack([self.value, values[latest[:-1], sensors]])
        same = readings == before
        last_change = np.where(present & ~same, frames, -1).max(axis=0)
        moved, last_run = last_change >= 0, same & (frames > last_change)
        changed = np.where(moved, times[last_change], self.changed)
        repeats = np.where(moved, 0.0, self.repeats) + last_run.sum(axis=0)
        value = values[latest[-1], sensors]

        kinds, rate = channels.sensors.kinds, self.repeated / self.compared
        # No flow is a state that lasts, and statuses and settings seldom change.
        testable = (kinds < SensorKind.DEMAND) | ((kinds <= SensorKind.FLOW) & (readings != 0))
        unlikely = testable.all(axis=0) & (np.maximum(rate, 0.02) ** repeats < UNLIKELY)
        unlikely &= (rate < LIVELY) | (times[-1] - changed > DAY)
        stuck = (self.stuck & ~moved) | (unlikely & (times[-1] - changed >= STUCK_AFTER))
        usual = testable & present & ~(unlikely | self.stuck)
        fading = (1 - 1 / REPEATS_REMEMBERED) ** usual.sum(axis=0)
        after = replace(
            self._heard(times, present),
            value=value,
            changed=changed,
            repeats=repeats,
            repeated=fading * self.repeated + (usual & same).sum(axis=0),
            compared=fading * self.compared + usual.sum(axis=0),
            expected=np.where(moved, np.nan, self.expected),
            stuck=stuck,
        )
        return after, (last_run & (unlikely | stuck)) | (self.stuck & (readings == self.value))

    def _heard(self, times: Ints, present: Bools) -> Self:
        counts = present.sum(axis=0)
        heard = np.fmax(self.heard, np.where(present, times[:, None], -np.inf).max(axis=0))
        gaps = np.where((counts > 0) & ~np.isnan(self.value), heard - self.heard, np.nan)
        gaps /= np.maximum(counts, 1)
        # A geometric mean, so that one long outage does not excuse the next.
        interval = np.where(np.isnan(self.interval), gaps, self.interval**0.8 * gaps**0.2)
        return replace(
            self, heard=heard, interval=np.where(np.isnan(gaps), self.interval, interval)
        )

    def predicted(self, channels: Channels, times: Ints, values: Floats) -> Self:
        """After (frames, channels) predictions, which a gauge that stands still is held to."""
        gauges = channels.gauges.columns
        values = np.where(times[:, None] >= self.changed[gauges], values[:, : len(gauges)], np.nan)
        expected, stuck = self.expected.copy(), self.stuck.copy()
        expected[0, gauges] = np.fmin(expected[0, gauges], np.fmin.reduce(values, axis=0))
        expected[1, gauges] = np.fmax(expected[1, gauges], np.fmax.reduce(values, axis=0))
        moved = (expected[1] - expected[0])[gauges] > MOVED * channels.usual_bounds[: len(gauges)]
        lasted = (self.heard - self.changed >= STUCK_AFTER) & (self.repeats >= 3)
        stuck[gauges] |= moved & lasted[gauges]
        return replace(self, expected=expected, stuck=stuck)

    def tested(self, times: Ints, present: Bools, outliers: Bools) -> Self:
        """After the bad-data test has blamed some of (frames, sensors) readings."""
        spikes = np.where(times[0] - self.spiked[1] > SPIKE_MEMORY, 0.0, self.spikes)
        outlying, spiked = self.outlying, self.spiked.copy()
        if outliers.any() or outlying.any():
            for time, read, blamed in zip(times, present, outliers, strict=True):
                ended = read & ~blamed & (outlying > 0) & (outlying <= SPIKE_FRAMES)
                spiked[0, ended & (spikes == 0)] = spiked[1, ended] = time
                spikes = spikes + ended
                outlying = np.where(blamed, outlying + 1, np.where(read, 0.0, outlying))
        return replace(self, outlying=outlying, spikes=spikes, spiked=spiked)


def impossible(channels: Channels, readings: Floats) -> Bools:
    """(frames, sensors) the readings that no working sensor could give, such as an error code."""
    lowest, highest = channels.ranges
    return (readings < lowest) | (readings > highest)
