"""What a control room sees of a network. SI units; times are seconds on the network's clock."""

import json
from dataclasses import asdict, dataclass, field, fields
from typing import Self

import numpy as np

from hydraulics.arrays import Codes, Floats, Ints
from schemas.clock import Clock
from schemas.live.acts import Act
from schemas.live.alarms import AlarmEvent, stamp
from schemas.live.packing import Format

LATEST = Format("a live state", 1)
ADVICE_VERSION = 1

MISSED_UPDATES = 3
LEAST_STALE = 15.0
"""[s] without an update, before which no state is stale."""


@dataclass(frozen=True)
class ValveAdvice:
    valve: str
    present: float
    advised: float
    unit: str
    """Of both settings, which are as an operator would enter them."""


@dataclass(frozen=True)
class Advice:
    """Settings that would keep pressures in their band. Nothing acts on it."""

    time: int
    method: str
    summary: str
    valves: tuple[ValveAdvice, ...]
    in_band: bool
    """Whether pressures are in the band as the valves are now."""
    band_met: bool
    """Whether they would be with the advised settings."""
    outside: tuple[str, ...] = ()
    """The nodes that would still be outside it, worst first."""

    def to_json(self, network: str, clock: Clock) -> bytes:
        head = {"version": ADVICE_VERSION, "network": network, "seconds": self.time}
        return json.dumps(head | asdict(self) | {"time": stamp(clock, self.time)}).encode()


@dataclass(frozen=True, eq=False)
class Latest:
    """The newest frame's estimate. Limits are the estimate -/+ its margin, at 95 %."""

    time: int
    clock: Clock
    updated: float
    """When it was worked out, in seconds since 1970."""
    cadence: float
    """[s] of real time that have lately passed between updates."""
    learning: bool
    converged: bool
    heads: Floats
    """NaN at a node that is cut off. Heads and flows are all NaN unless `converged`."""
    head_margins: Floats
    flows: Floats
    flow_margins: Floats
    demands: Floats
    statuses: Codes
    readings: Floats
    """Each sensor's last; NaN if it has had none."""
    reading_times: Ints
    health: Codes
    leak_likelihood: Floats
    advice: Advice | None = None

    def is_stale(self, now: float) -> bool:
        return now - self.updated > max(MISSED_UPDATES * self.cadence, LEAST_STALE)

    def to_bytes(self) -> bytes:
        content = {one.name: getattr(self, one.name) for one in fields(self)}
        advice = self.advice and asdict(self.advice)
        return LATEST.pack(content | {"clock": self.clock.to_dict(), "advice": advice})

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        with LATEST.unpacked(data) as stored:
            if advice := stored["advice"]:
                valves = tuple(ValveAdvice(**valve) for valve in advice["valves"])
                advice = Advice(**advice | {"valves": valves, "outside": tuple(advice["outside"])})
            stored.update(clock=Clock.from_dict(stored["clock"]), advice=advice)
            return cls(**stored)


@dataclass(frozen=True, eq=False)
class ElementHistory:
    """The recent past of one node's head, one link's flow or one sensor's reading, oldest first."""

    times: Ints
    values: Floats
    margins: Floats
    """For a sensor, its accuracy."""

    def at(self, times: Ints) -> Self:
        """With NaN at the times that it does not have."""
        _, rows, known = np.intersect1d(times, self.times, return_indices=True)
        values, margins = np.full((2, len(times)), np.nan)
        values[rows], margins[rows] = self.values[known], self.margins[known]
        return type(self)(times, values, margins)


@dataclass(frozen=True)
class Acknowledgement:
    by: str
    at: float
    """In seconds since 1970."""


@dataclass(frozen=True)
class AlarmStatus:
    raised: AlarmEvent
    """As it was first raised, without its evidence."""
    latest: AlarmEvent
    acknowledgement: Acknowledgement | None = None
    acts: tuple[Act, ...] = ()
    """Oldest first."""
    shelving: Act | None = None
    """The act by which it is shelved now."""

    @property
    def is_open(self) -> bool:
        return bool(self.latest["change"] != "closed")


@dataclass(frozen=True)
class ReadingCounts:
    """What has become of a network's readings in the cluster."""

    frames: int = 0
    readings: dict[str, int] = field(default_factory=dict)
    """How many met each `Fate`."""
