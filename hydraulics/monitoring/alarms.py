"""What the monitor tells the control room. SI units; times are seconds from the model's zero."""

from dataclasses import dataclass
from enum import IntEnum, StrEnum

from hydraulics.arrays import Floats, Ints


class Change(StrEnum):
    """What an event does to its alarm: opens it, brings it up to date, or ends it."""

    RAISED = "raised"
    REFINED = "refined"
    CLOSED = "closed"


class Health(IntEnum):
    """A sensor that is not GOOD is left out until it recovers."""

    GOOD = 0
    SILENT = 1
    STUCK = 2
    SPIKING = 3
    DRIFTING = 4
    """It reads steadily more or less than the others imply, whether by a jump or by a creep."""


class Cause(StrEnum):
    """What has happened to a network, other than a leak or a failing sensor."""

    SHUT = "shut"
    """A pipe or valve that the model has open."""
    SETTING = "setting"
    """Of a valve, changed by `size`."""
    HEAD = "head"
    """Of a source, changed by `size` [m]."""
    HYDRANT = "hydrant"
    """A brief draw of `size` [m3/s]."""
    DEMAND = "demand"
    """Customers use `size` [m3/s] more, as in a hot spell or on a holiday."""
    LOGGER = "logger"
    """A sensor reads `size` more since it was replaced or moved."""
    BLIND = "blind"
    """Leaks cannot be looked for."""
    REPAIRED = "repaired"
    """The readings bear out a repair that an operator reported, which saves `size` [m3/s]."""


@dataclass(frozen=True, eq=False)
class Evidence:
    """Why the monitor believes in a leak."""

    sensors: Ints
    observed: Floats
    """How far each of `sensors` has moved from a network without this leak."""
    expected: Floats
    """How far the leak would move it."""
    deviations: Floats
    """The standard deviation of `observed`."""
    times: Ints
    flows: Floats
    """[m3/s] that the leak lost at each of `times`, which lie further apart in the past."""


@dataclass(frozen=True, eq=False)
class Alarm:
    """One event in the life of an alarm. All events of an alarm share its number."""

    number: int
    change: Change
    time: int
    """Of the last reading that this event rests on."""
    onset: int
    """When the trouble is thought to have begun."""


@dataclass(frozen=True, eq=False)
class LeakAlarm(Alarm):
    """A leak, with its likeliest pipes and the evidence for it."""

    pipes: Ints
    """First the pipe to send a crew to, then the runners-up, likeliest first."""
    probabilities: Floats
    """That the leak is on each of `pipes`."""
    flow: float
    """[m3/s]. When the alarm closes, what the leak lost at its largest."""
    confidence: float
    """The probability that the leak is within reach of the first pipe."""
    evidence: Evidence
    withdrawn: bool = False
    """Whether it closes because later readings tell another story, and not for a repair."""


@dataclass(frozen=True, eq=False)
class SensorAlarm(Alarm):
    """A sensor that is no longer trusted, and why."""

    sensor: int
    fault: Health


@dataclass(frozen=True, eq=False)
class PressureAlarm(Alarm):
    """The limits of some pressures have left the band, on one side of it."""

    low: bool
    nodes: Ints
    """Worst first."""
    limits: Floats
    """[m] of pressure at each of `nodes`: the lower limit if `low`, or else the upper."""


@dataclass(frozen=True, eq=False)
class DistrictAlarm(Alarm):
    """Water that a metered district is losing, whether or not the leak can be placed."""

    district: str
    flow: float
    """[m3/s]. When the alarm closes, what the district lost at the most."""
    leak: int | None = None
    """The number of the leak alarm that has placed it."""


@dataclass(frozen=True, eq=False)
class EventAlarm(Alarm):
    """A change in the network that is no leak, or the monitor's own blindness."""

    cause: Cause
    element: str = ""
    """The ID of the link, node or sensor, if there is one."""
    size: float = 0.0
    """In SI units, as `Cause` says."""
    detail: str = ""
    """For BLIND, the cause in words; for REPAIRED, which alarm it was."""
