"""Simple controls and rules: when a link's status or setting changes. SI units."""

from dataclasses import dataclass
from enum import IntEnum
from math import nan


class Status(IntEnum):
    """A link passes water when its status is above CLOSED."""

    SHUT = -2
    """Closed from outside: it keeps its setting, but no pressure or flow reopens it."""
    BLOCKED = -1
    """Meant to be open, but shut for now: a pump short of head, or a tank that is full or empty."""
    CLOSED = 0
    OPEN = 1
    ACTIVE = 2
    """A valve that follows its setting."""
    UNABLE = 3
    """A valve that stands open because it cannot reach its setting."""


@dataclass(frozen=True)
class Action:
    """What the file asks of a link: a status, or else a setting (in `Links.settings` units)."""

    link: int
    status: Status | None = None
    setting: float = nan


class Trigger(IntEnum):
    BELOW = 0
    ABOVE = 1
    TIME = 2
    CLOCK_TIME = 3


@dataclass(frozen=True)
class Control:
    action: Action
    trigger: Trigger
    value: float
    """The node's head [m] for BELOW and ABOVE; otherwise seconds from time zero or midnight."""
    node: int = -1


class Variable(IntEnum):
    """What a premise looks at. Levels and pressures are given as heads."""

    HEAD = 0
    DEMAND = 1
    FILL_TIME = 2
    DRAIN_TIME = 3
    FLOW = 4
    STATUS = 5
    SETTING = 6
    SYSTEM_DEMAND = 7
    TIME = 8
    CLOCK_TIME = 9


class Relation(IntEnum):
    EQUAL = 0
    NOT_EQUAL = 1
    BELOW = 2
    AT_MOST = 3
    ABOVE = 4
    AT_LEAST = 5


@dataclass(frozen=True)
class Premise:
    variable: Variable
    element: int
    """The node or link; -1 for the system."""
    relation: Relation
    value: float
    """In SI units (times in seconds), or a `Status`."""
    tolerance: float = 0.0
    """EPANET's margin on comparisons, 0.001 of the file's unit, in SI units."""
    alternative: bool = False
    """Joined to the premises before it by OR rather than AND."""


@dataclass(frozen=True)
class Rule:
    id: str
    premises: tuple[Premise, ...]
    then: tuple[Action, ...]
    otherwise: tuple[Action, ...] = ()
    priority: float = 0.0
