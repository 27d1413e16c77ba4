"""Group demands carried forward by their historical means (Jung, Choi and Kim, section 2.3).

    demand' - mean' = kept (mean' / mean) (demand - mean) + noise

With kept = 1 this is the paper's transition. Here it is a little under 1, so that a group which is
not seen for a time returns to its mean, within bounded limits. The means start as the model's
patterns, and at the end of each day take in that day's estimates, hour by hour.
"""

from dataclasses import dataclass, replace

import numpy as np

from hydraulics.arrays import Bools, Floats, Ints
from hydraulics.demand.method import FilterState
from hydraulics.demand.recursion import Transitions
from hydraulics.demand.shares import LEAST_SIZE, Split
from hydraulics.durations import DAY, HOUR
from hydraulics.sensors import BOUND_IN_DEVIATIONS

PERSISTENCE = 12 * HOUR
"""[s] that a departure from the mean lasts."""
MODEL_DAYS = 0.5
"""How many days of history the model's patterns are worth..."""
MOST_DAYS = 14.0
"""...and how many the means remember."""
_HOURS = DAY // HOUR
_CORRECTION, _DAYS, _SUM, _WEIGHT, _DAY = range(5)
"""The (hours, groups) tables in `FilterState.learnt`. The last three are of the day in progress."""


def kept_after(seconds: Ints | int) -> Floats:
    return np.asarray(np.exp(-seconds / PERSISTENCE))


def departure_covariance(count: int, group_variability: float, zone_variability: float) -> Floats:
    """Of groups' demands as fractions of their means: each alone, and all together."""
    return (group_variability**2 * np.eye(count) + zone_variability**2) / BOUND_IN_DEVIATIONS**2


@dataclass(frozen=True, eq=False)
class HistoricalMeans:
    spread: Floats
    width = 1

    def start(self) -> tuple[Floats, Floats]:
        learnt = np.zeros((5, _HOURS, len(self.spread)))
        learnt[_DAYS] = MODEL_DAYS
        return self.spread, learnt

    def transitions(self, learnt: Floats, since: Ints, times: Ints) -> Transitions:
        kept, noises = kept_after(times - since), np.zeros((len(times), len(self.spread), 1, 1))
        return Transitions(kept[:, None, None, None] + noises, noises, 1 - kept**2)

    def design(self, learnt: Floats, split: Split) -> tuple[Floats, Floats]:
        hours, weights = _between(split.local_times)
        means = split.totals + split.sizes * (weights * learnt[_CORRECTION, hours]).sum(axis=1)
        return means, np.maximum(means, LEAST_SIZE * split.shares.usual_totals)[..., None]

    def span(self, learnt: Floats, local_times: Ints, read: Bools) -> int:
        """The first frame of a new day closes the day before."""
        new = read & (local_times // DAY != learnt[_DAY, 0, 0])
        return int(new.argmax()) + 1 if new.any() else len(new)

    def learn(self, filtered: FilterState, split: Split, totals: Floats) -> FilterState:
        learnt, mean = filtered.learnt.copy(), filtered.state.mean.copy()
        hours, weights = _between(split.local_times)
        departures = weights * ((totals - split.totals) / split.sizes)[:, None]

        def add(rows: slice) -> None:
            np.add.at(learnt[_SUM], hours[rows], departures[rows])
            np.add.at(learnt[_WEIGHT], hours[rows], weights[rows])

        add(slice(-1))
        if learnt[_DAY, 0, 0] != split.local_times[-1] // DAY:
            _close_day(learnt)
            learnt[_DAY] = split.local_times[-1] // DAY
            # What has become part of the means is a departure from them no more.
            means, terms = self.design(learnt, split[-1:])
            mean[: len(self.spread)] = (totals[-1] - means[0]) / terms[0, :, 0]
        add(slice(-1, None))
        return replace(filtered, state=replace(filtered.state, mean=mean), learnt=learnt)


def _close_day(learnt: Floats) -> None:
    weight = np.minimum(learnt[_WEIGHT], 1.0)
    seen = learnt[_SUM] / np.maximum(learnt[_WEIGHT], 1e-12)
    learnt[_DAYS] = np.minimum(learnt[_DAYS] + weight, MOST_DAYS)
    learnt[_CORRECTION] += weight * (seen - learnt[_CORRECTION]) / learnt[_DAYS]
    learnt[[_SUM, _WEIGHT]] = 0.0


def _between(times: Ints) -> tuple[Ints, Floats]:
    """The (times, 2) hours of the day on either side, and the (times, 2, 1) nearness to each."""
    hours, rest = np.divmod(times[:, None], HOUR)
    return (hours + np.arange(2)) % _HOURS, np.hstack([HOUR - rest, rest])[..., None] / HOUR
