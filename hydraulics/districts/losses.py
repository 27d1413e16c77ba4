"""The losses that are running, and what each step in a balance means for them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hydraulics.arrays import Bools
from hydraulics.districts.comparison import CERTAIN, Excess

ENDED = 1 / 3
"""A loss has ended when it is below this share of the most that it was reported to be, and
what is left would not have been noticed."""
NEWS = 0.2
"""A change of flow by this share is reported, as for a leak alarm."""


@dataclass(frozen=True, eq=False)
class Loss:
    """Water that an area is losing. All findings about one loss share its number, from 1."""

    number: int
    area: Bools
    """(districts,) more than one where the meters between them are silent."""
    onset: int
    time: int
    """Of the last reading that this finding rests on."""
    flow: float
    """[m3/s]. When it has ended, the most that it was."""
    deviation: float
    """[m3/s] the standard deviation of `flow`."""
    new: bool = False
    ended: bool = False


@dataclass(frozen=True, eq=False)
class RunningLoss:
    reported: Loss
    area: Bools
    flow: float
    deviation: float
    largest: float
    least_deviation: float
    """Its flow at the most and its deviation at the least, so far."""
    night_before: float
    """[m3/s] the minimum night flow of its area before it began, less other losses; or NaN."""

    @property
    def number(self) -> int:
        return self.reported.number


@dataclass(frozen=True, eq=False)
class Losses:
    running: tuple[RunningLoss, ...] = ()
    count: int = 0

    def within(self, area: Bools) -> list[RunningLoss]:
        """Those that may be in this area, oldest first."""
        return [loss for loss in self.running if (loss.area & area).any()]

    def begun(self, area: Bools, onset: int, excess: Excess, night_before: float) -> Self:
        first = Loss(self.count + 1, area, onset, onset, *excess, new=True)
        loss = RunningLoss(first, area, *excess, *excess, night_before)
        return type(self)((*self.running, loss), first.number)

    def grown(self, number: int, flow: float, deviation: float) -> Self:
        def change(loss: RunningLoss) -> RunningLoss:
            least = min(loss.least_deviation, deviation)
            return replace(loss, flow=loss.flow + flow, deviation=deviation, least_deviation=least)

        return self._with(number, change)

    def narrowed(self, number: int, area: Bools) -> Self:
        return self._with(number, lambda x: replace(x, area=area, night_before=np.nan))

    def _with(self, number: int, change: Callable[[RunningLoss], RunningLoss]) -> Self:
        running = (change(loss) if loss.number == number else loss for loss in self.running)
        return replace(self, running=tuple(running))

    def fallen(self, area: Bools, fall: Excess) -> tuple[Self, int]:
        """Give a fall in an area's balance to the loss nearest in size, and any rest to the next.

        Also returns the number of the last loss that it took from, or 0 if the losses explain less
        than half of it.
        """
        losses, left, number = self, -fall.flow, 0
        candidates = self.within(area)
        while candidates and left > (2 * fall.deviation if number else 0):
            nearest = min(candidates, key=lambda loss: abs(loss.flow - left))
            candidates.remove(nearest)
            number, taken = nearest.number, min(left, nearest.flow)
            losses = losses.grown(
                number, -taken, float(np.hypot(nearest.deviation, fall.deviation))
            )
            left -= taken
        return losses, number if left < -fall.flow / 2 else 0

    def reported(self, time: int, known: int) -> tuple[Self, list[Loss]]:
        """What there is to tell, if the losses up to number `known` have been told of before."""
        running, findings = [], []
        for loss in self.running:
            told = loss.reported
            now = Loss(told.number, loss.area, told.onset, time, loss.flow, loss.deviation)
            if loss.flow < min(ENDED * loss.largest, CERTAIN * loss.least_deviation):
                # One that the same review found and ruled out is never told of.
                last = replace(now, flow=loss.largest, deviation=told.deviation, ended=True)
                findings += [last] * (told.number <= known)
                continue
            if told.number > known:
                now = replace(now, new=True)
            elif (loss.area == told.area).all() and abs(loss.flow - told.flow) < max(
                NEWS * told.flow, loss.deviation
            ):
                running.append(loss)
                continue
            findings.append(now)
            running.append(replace(loss, reported=now, largest=max(loss.largest, loss.flow)))
        return replace(self, running=tuple(running)), findings
