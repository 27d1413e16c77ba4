"""What the settings of the valves should achieve, and by which method."""

from dataclasses import dataclass
from enum import StrEnum
from math import inf

from hydraulics.errors import InputError


class Method(StrEnum):
    SOM = "som"
    """A self-organising map and a surrogate, both learnt from history. No hydraulics."""
    MODEL = "model"
    """A search on the hydraulic model, at the estimated demands."""


class Objective(StrEnum):
    """What to make least among the settings that meet the band."""

    TARGET = "target"
    """The distance of the pressures from a target."""
    LEAKAGE = "leakage"


class Held(StrEnum):
    """Where pressures should be in the band."""

    GAUGES = "gauges"
    NODES = "nodes"
    """At the gauges, and at every junction with a demand."""


@dataclass(frozen=True)
class Goal:
    """The band, where it should hold, and what to prefer among the settings that meet it."""

    band: tuple[float, float]
    """[m] of pressure."""
    hold: Held = Held.GAUGES
    objective: Objective = Objective.TARGET
    target: float | None = None
    """[m] of pressure; by default the middle of the band."""
    leakage_exponent: float = 1.18
    """Leakage goes as this power of pressure. The paper prints 1.8, where 1.18 is usual."""
    move_cost: float = 0.02
    """[m] of the objective that is worth a move of 1 % of a motor valve, or of 1 m of a PRV."""

    def __post_init__(self) -> None:
        low, high = self.band
        object.__setattr__(self, "band", (float(low), float(high)))
        object.__setattr__(self, "hold", Held(self.hold))
        object.__setattr__(self, "objective", Objective(self.objective))
        if not -inf < low < high < inf:
            raise InputError(f"the band {self.band} is empty; give the lower pressure first")
        if self.target is not None and not low <= self.target <= high:
            raise InputError(
                f"the target of {self.target:g} m is outside the band; give {low:g} to {high:g} m"
            )
        if not 0.5 <= self.leakage_exponent <= 3:
            raise InputError(f"the leakage exponent is {self.leakage_exponent:g}; give 0.5 to 3")
        if not 0 <= self.move_cost < inf:
            raise InputError(f"the cost of a move is {self.move_cost:g}; give 0 or more")
