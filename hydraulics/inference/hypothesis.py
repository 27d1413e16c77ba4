"""All that is held to be true of a network: its calibration, its noise and what has changed."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from sys import maxsize
from typing import Self

import numpy as np

from hydraulics.arrays import Bools, Floats, Ints
from hydraulics.inference.snapshots import Snapshots

LEAP = 0.4
"""The share of a suspect's largest size that it does not gain or lose by mere growth."""


@dataclass(frozen=True, eq=False)
class Signature:
    """What a suspect does to the channels at its largest."""

    observed: Floats
    expected: Floats
    deviations: Floats


@dataclass(frozen=True, eq=False)
class Suspect:
    """A step in one unknown that explains a change in the readings, such as a leak."""

    number: int
    place: int
    """See `unknowns.catalogue.STEPPING`. The place of a leak is its link."""
    sizes: Floats
    """(epochs,) in the unit of its kind. Exactly 0 before it began and after it ended."""
    onset: int
    noticed: int
    candidates: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    """The places where it may be, likeliest first."""
    probabilities: Floats = field(default_factory=lambda: np.zeros(0))
    inherited: bool = False
    """Whether it is from before the first reading."""
    strength: float = 0.0
    """How many standard deviations it stands out by."""
    placed_on: float = 0.0
    """Its `Hypothesis.exposure` when the candidates were last weighed."""
    evidence: Signature = field(default_factory=lambda: Signature(*np.zeros((3, 0))))
    absence: float = 0.0
    """If it has ended, by how many standard deviations it is below its largest."""
    outflow: float = 1.0
    """What a leak loses for each unit of its size. In a small pipe it is far below 1, as the hole
    takes the pressure away."""

    @property
    def flows(self) -> Floats:
        """(epochs,) [m3/s] of a leak."""
        return self.sizes * self.outflow

    def pipe_odds(self, links: int) -> tuple[Ints, Floats]:
        """The candidates that are leaks, and their probabilities."""
        pipes = self.candidates < links
        return self.candidates[pipes], self.probabilities[pipes]


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """A record as a few *epochs*, in each of which every unknown has one value."""

    calibration: Mapping[str, Floats]
    """The lasting errors, by the name of their kind."""
    noise: Mapping[str, Floats]
    """Variances, by the name of their component."""
    epochs: tuple[Snapshots, ...]
    """Their residuals are against this very hypothesis."""
    spans: Ints
    """(epochs, 2) when each starts and ends."""
    levels: Floats
    """(epochs, groups) the logarithm of the factor that weather and season put on demand."""
    suspects: tuple[Suspect, ...] = ()
    suspected: int = 0
    """How many suspects there have ever been."""

    @property
    def places(self) -> Ints:
        return np.array([suspect.place for suspect in self.suspects], dtype=np.int64)

    @property
    def sizes(self) -> Floats:
        """(epochs, suspects)."""
        return np.reshape([s.sizes for s in self.suspects], (len(self.suspects), len(self.spans))).T

    @property
    def middles(self) -> Floats:
        return np.asarray(self.spans.mean(axis=1))

    @property
    def ages(self) -> Floats:
        """[s] from the middle of each epoch to that of the last."""
        return np.asarray(self.middles[-1] - self.middles)

    @property
    def durations(self) -> Floats:
        return np.diff(self.spans)[:, 0].astype(np.float64)

    def running(self, places: slice = slice(0, maxsize)) -> list[Suspect]:
        """The suspects at some places that have not ended."""
        return [s for s in self.suspects if places.start <= s.place < places.stop and s.sizes[-1]]

    def calm(self, suspect: Suspect) -> int:
        """[s] since it began, ended or leapt."""
        leaps = np.abs(np.diff(suspect.sizes)) > LEAP * np.abs(suspect.sizes).max()
        return int(self.spans[-1, 1] - self.spans[1:, 0][leaps].max(initial=suspect.onset))

    def exposure(self, suspect: Suspect) -> float:
        """Size squared over time, which the evidence on a suspect's place grows with."""
        return float(suspect.sizes**2 @ self.durations)

    def with_suspect(self, index: int, suspect: Suspect | None) -> Self:
        """With a suspect put in place of the one at `index`, added after the last, or removed."""
        middle = () if suspect is None else (suspect,)
        return replace(self, suspects=self.suspects[:index] + middle + self.suspects[index + 1 :])


def to_the_end(holds: Bools) -> Bools:
    """(epochs, ...) where something holds, and holds in every later epoch too."""
    return np.logical_and.accumulate(holds[::-1])[::-1]
