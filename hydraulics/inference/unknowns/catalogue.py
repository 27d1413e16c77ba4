"""All the kinds of unknown of one network and sensor list."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hydraulics.arrays import Bools, Floats, Ints
from hydraulics.inference.measurement import MeasurementModel
from hydraulics.inference.uncertainty import Uncertainty
from hydraulics.inference.unknowns.closures import Closure
from hydraulics.inference.unknowns.demands import BackgroundLeakage, GroupDemand, NodeDemand
from hydraulics.inference.unknowns.friction import CohortFriction, PipeFriction
from hydraulics.inference.unknowns.kind import Kind
from hydraulics.inference.unknowns.leaks import Leak
from hydraulics.inference.unknowns.pumps import PumpSpeed
from hydraulics.inference.unknowns.sensors import Creep, Drift, Gain, Offset
from hydraulics.inference.unknowns.sources import SourceHead
from hydraulics.inference.unknowns.valves import ValveSag, ValveSetting

LASTING: tuple[type[Kind], ...] = (
    PipeFriction,
    CohortFriction,
    Closure,
    PumpSpeed,
    NodeDemand,
    GroupDemand,
    BackgroundLeakage,
    SourceHead,
    ValveSetting,
    ValveSag,
    Offset,
    Gain,
    Creep,
)
"""These are calibrated."""
STEPPING: tuple[type[Kind], ...] = (Leak, Drift, Closure, ValveSetting, SourceHead)
"""These may change at any time. Their elements, numbered end to end in this order, are *places*.
Saved states hold places, so a new kind goes last."""

Values = Mapping[str, Floats]
"""By the name of their kind."""


@dataclass(frozen=True, eq=False)
class Unknowns:
    model: MeasurementModel
    uncertainty: Uncertainty

    @cached_property
    def kinds(self) -> dict[str, Kind]:
        return {kind.name: kind(self.model, self.uncertainty) for kind in LASTING + STEPPING}

    def none(self) -> Values:
        """The calibration that leaves the model as it came."""
        return {kind.name: np.zeros_like(self.kinds[kind.name].deviations) for kind in LASTING}

    @cached_property
    def spans(self) -> dict[str, slice]:
        """The places of each kind."""
        ends = np.cumsum([0, *(len(self.kinds[kind.name].deviations) for kind in STEPPING)])
        return {kind.name: slice(*ends[k : k + 2].tolist()) for k, kind in enumerate(STEPPING)}

    @cached_property
    def odds(self) -> Floats:
        """(places,)."""
        return np.concatenate([self.kinds[name].odds for name in self.spans])

    @cached_property
    def steps(self) -> Floats:
        """(2, places) the least and the most that each can change by."""
        limits = np.empty((2, len(self.odds)))
        for name, span in self.spans.items():
            limits[0, span], limits[1, span] = self.kinds[name].limits
        return limits

    def place(self, kind: type[Kind], elements: Ints) -> Ints:
        return np.asarray(self.spans[kind.name].start + elements)

    def are(self, kind: type[Kind], places: Ints) -> Bools:
        return np.asarray(
            (places >= self.spans[kind.name].start) & (places < self.spans[kind.name].stop)
        )

    def at(self, place: int) -> tuple[type[Kind], int]:
        """A place's kind and element."""
        kind = next(kind for kind in STEPPING if place < self.spans[kind.name].stop)
        return kind, int(place - self.spans[kind.name].start)
