"""Regular readings from a source that reports a value only when it changes."""

import math
import time
from collections.abc import Iterator, Sequence
from datetime import tzinfo

from schemas.live.gateway import Reading
from workers.connect.instants import in_utc, instant

TRANSIT = 2.0
"""[s] that a change may take to arrive. A sample is taken this long after its time."""


class SampleAndHold:
    """Gives each sensor's latest value at each multiple of `step` seconds, from `since` on.

    With a step of 0, every reading passes as it is. Make one for each connection: nothing is known
    of a value while the source is out of reach.
    """

    def __init__(self, step: int, since: float, zone: tzinfo | None) -> None:
        self._step, self._since, self._zone = step, since, zone
        self._held: dict[str, tuple[Reading, int, int]] = {}
        """By sensor: its latest reading, the time of that, and the time of its next sample."""

    def samples(self, changes: Sequence[Reading], until: float | None = None) -> list[Reading]:
        """until: the time before which every change has been given. By default the present."""
        if not self._step:
            return list(changes)
        now, samples = time.time(), list[Reading]()
        for change in sorted(changes, key=lambda one: instant(one.time, self._zone)):
            at = min(instant(change.time, self._zone), round(now))
            first = self._step * math.ceil(max(at, self._since) / self._step)
            if change.sensor not in self._held:
                self._held[change.sensor] = change, at, first
            elif at >= self._held[change.sensor][1]:
                samples += self._before(change.sensor, at)
                self._held[change.sensor] = change, at, self._held[change.sensor][2]
        for sensor in self._held:
            samples += self._before(sensor, min(now - TRANSIT, now if until is None else until))
        return samples

    def forget(self, sensor: str | None) -> None:
        """Stop holding the value of a sensor whose device has gone."""
        self._held.pop(sensor or "", None)

    def _before(self, sensor: str, end: float) -> Iterator[Reading]:
        reading, changed, due = self._held[sensor]
        times = range(due, math.ceil(end), self._step)
        self._held[sensor] = reading, changed, due + self._step * len(times)
        return (reading._replace(time=in_utc(at)) for at in times)
