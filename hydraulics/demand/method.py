"""What each of the three methods carries from frame to frame, and what it gives."""

from dataclasses import dataclass

from hydraulics.arrays import Bools, Floats, Rows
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
