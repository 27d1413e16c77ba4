"""The choices of the demand methods and of the search for groups."""

from dataclasses import dataclass
from enum import StrEnum

from hydraulics.durations import DAY
from hydraulics.errors import InputError

MOST_LAGS = 12


class DemandMethod(StrEnum):
    """A way of estimating the demands of groups."""

    AREAS = "areas"
    KALMAN = "kalman"
    HARMONIC = "harmonic"


class ForecastMethod(StrEnum):
    """The forecast from each group's own history and the filter together, or the filter's alone."""

    COMBINED = "combined"
    FILTER = "filter"


@dataclass(frozen=True)
class DemandSettings:
    """A demand method and its choices."""

    method: DemandMethod = DemandMethod.KALMAN
    group_variability: float = 0.6
    """The +/- bound, as a fraction, on how far a group's demand is from the model's."""
    simplex: bool = False
    """Areas: search by downhill simplex, as the paper does, and not by Gauss-Newton."""
    linear: bool = False
    """Filters: linearise about the historical means, and not about the estimate."""
    periods: tuple[int, ...] = (DAY, DAY // 2)
    """Harmonic: [s]."""
    lags: int = 1
    """Harmonic: the order of the autoregression; 0 for none."""
    lag: int = 300
    """Harmonic: [s] between the terms of the autoregression. Best the step of the readings."""

    def __post_init__(self) -> None:
        if self.method not in tuple(DemandMethod):
            raise InputError(
                f"'{self.method}' is not a method; choose from {', '.join(DemandMethod)}"
            )
        if not 0 < self.group_variability <= 10:
            raise InputError("group variability must be above 0 and at most 1000%, as in 60%")
        if min(self.periods, default=1) <= 0 or len(set(self.periods)) < len(self.periods):
            raise InputError("periods must be above zero and all different, as in 24h,12h")
        if not 0 <= self.lags <= MOST_LAGS or self.lag <= 0:
            raise InputError(f"give 0 to {MOST_LAGS} lags, and a lag above zero, as in 5min")


@dataclass(frozen=True)
class GroupingSettings:
    """Of the search for groups. The defaults are Jung, Choi and Kim's, but for `iterations`."""

    population: int = 100
    crossover: float = 0.85
    mutation: float = 0.05
    """The chance that a node changes group."""
    plateau: int = 300
    """Iterations without a better grouping that end the search."""
    iterations: int = 20_000
    """At most. Each breeds and judges two groupings."""
    warm_start: bool = True
    """Start from compact groups, and not from random ones."""
    demand_variability: float = 0.3
    """In the trials: the +/- bound on each node's demand, which is three standard deviations."""
    duration: int = 2 * DAY
    step: int = 300

    def __post_init__(self) -> None:
        if self.population < 2 or min(self.plateau, self.iterations) < 1:
            raise InputError("the search needs a population of two or more, and an iteration")
        if not (0 <= self.crossover <= 1 and 0 <= self.mutation <= 1):
            raise InputError("crossover and mutation are chances, from 0 to 100%")
        if not 0 < self.step <= self.duration <= 20_000 * self.step:
            raise InputError("the duration must be 1 to 20,000 steps long, as in 2d at 5min")
