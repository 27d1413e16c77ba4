"""What the three methods have in common."""

from dataclasses import dataclass
from typing import Protocol

from hydraulics.arrays import Bools, Floats, Rows
from hydraulics.demand.frames import DemandFrames
from hydraulics.demand.shares import Split
from hydraulics.inference.gaussian import Gaussian


@dataclass(frozen=True, eq=False)
class FilterState:
    """All that a method carries from one frame to the next."""

    time: int
    state: Gaussian
    learnt: Floats
    """What it has learned of how demands behave."""
    frames: int = 0
    """How many `learnt` rests on, where that matters."""


@dataclass(frozen=True, eq=False)
class DemandFit(Rows):
    """What came of some frames, a row for each."""

    expected: Floats
    """(frames, nodes) [m3/s], as forecast before the frame was read."""
    demands: Floats
    variances: Floats
    """NaN from a method that gives no limits."""
    group_variances: Floats
    friction: Floats
    """(frames, links) factors on the pipes' head losses; no columns if it learns none."""
    doubted: Bools
    """(frames, gauges) the readings that fitted nothing, and were given next to no weight."""
    seen: Bools
    """(frames, groups) those whose demand moves some reading by more than its noise."""


class GroupEstimator(Protocol):
    def start(self, time: int) -> FilterState:
        """Before any reading."""

    def expect(self, filtered: FilterState, split: Split) -> tuple[Floats, Floats]:
        """(times, groups) totals and their variances at later times, with no more readings."""

    def reference(self, filtered: FilterState) -> FilterState:
        """As much of it as `take` needs of a reference."""

    def take(
        self, filtered: FilterState, frames: DemandFrames, reference: FilterState
    ) -> tuple[FilterState, DemandFit]:
        """Take in later frames. They are linearised about what `reference` expects."""
