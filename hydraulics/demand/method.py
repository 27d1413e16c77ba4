"""What the three methods have in common."""

from dataclasses import dataclass
from typing import Protocol

from hydraulics.arrays import Floats, Ints
from hydraulics.demand.evidence import Frame
from hydraulics.demand.gaussian import Gaussian
from hydraulics.demand.shares import Split


@dataclass(frozen=True, eq=False)
class Knowledge:
    """All that a method carries from one frame to the next."""

    time: int
    state: Gaussian
    lessons: Floats
    """What it has learned of how demands behave."""
    frames: int = 0
    """That the lessons rest on, where it matters."""


@dataclass(frozen=True, eq=False)
class Fit:
    """What came of one frame."""

    demands: Floats
    """(nodes,) [m3/s]."""
    variances: Floats
    """(nodes,); NaN from a method that gives no limits."""
    group_variances: Floats
    friction: Floats | None
    """(links,) factors on the pipes' head losses."""
    doubted: Ints
    """The gauges whose readings fitted nothing, and were given next to no weight."""


class GroupEstimator(Protocol):
    def start(self, time: int) -> Knowledge:
        """Before any reading."""

    def advance(self, knowledge: Knowledge, time: int) -> Knowledge:
        """At a later time, with no more readings."""

    def expect(self, knowledge: Knowledge, split: Split) -> tuple[Floats, Floats]:
        """(groups,) totals and their variances, at the time of both arguments."""

    def correct(self, knowledge: Knowledge, frame: Frame) -> tuple[Knowledge, Fit]:
        """Take in a frame of the knowledge's time."""
