"""A demand method run over a whole record, and the combined forecast that follows from it."""

from collections.abc import Iterator
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from hydraulics.arrays import Floats, Ints, joined
from hydraulics.demand.estimator import DemandEstimates, DemandEstimator
from hydraulics.demand.forecasting.calendar import Calendar
from hydraulics.demand.forecasting.combination import Forecast, Skill, combined_forecast, hindcasts
from hydraulics.demand.forecasting.history import DemandHistory, known_means
from hydraulics.demand.settings import ForecastMethod
from hydraulics.durations import DAY
from hydraulics.errors import InputError
from hydraulics.inference.blas import one_blas_thread
from hydraulics.inference.tracking import piece_length
from hydraulics.sensors import BOUND_IN_DEVIATIONS

LONGEST_PIECE = 2000


@dataclass(frozen=True, eq=False)
class DemandForecast:
    times: Ints
    groups: Forecast
    nodes: Forecast
    skill: Skill


class DemandRecord:
    """Go through `estimates()`, and then ask for a `forecast`.

    times: (frames,) [s], rising. readings: (frames, sensors), NaN where there is none.
    """

    def __init__(self, estimator: DemandEstimator, times: Ints, readings: Floats) -> None:
        self.estimator, self.readings = estimator, readings
        demands = np.full((estimator.shares.count, len(times)), np.nan)
        self.history = DemandHistory(times, demands, estimator.roles.network.wall_times)
        self._variances = demands.copy()
        self._hindcasts = {one.frame + 1: one.tried for one in hindcasts(self.history)}
        self._guides: list[Floats] = []
        self._taken = 0

    def estimates(self) -> Iterator[tuple[DemandEstimates, Floats]]:
        """Piece by piece, each with its readings."""
        count = len(self.readings)
        size = min(piece_length(self.estimator.roles.network), LONGEST_PIECE)
        while (first := self._taken) < count:
            last = min(first + size, count)
            ends = sorted({last, *(end for end in self._hindcasts if first < end < last)})
            yield joined([self._take(end) for end in ends]), self.readings[first:last]

    def forecast(
        self,
        times: Ints,
        calendar: Calendar | None = None,
        confidence: float = 0.95,
        method: ForecastMethod = ForecastMethod.COMBINED,
    ) -> DemandForecast:
        """At rising times after the record."""
        if not 0 < confidence < 1:
            raise InputError(f"a confidence of {confidence} is not between 0 and 1")
        for _ in self.estimates():
            pass
        estimator, history, shares = self.estimator, self.history, self.estimator.shares
        own, times = estimator.forecast(times), np.asarray(times, np.int64)
        stated = estimator.settings.group_variability / BOUND_IN_DEVIATIONS * np.abs(own.groups)
        guide = own.groups, np.where(np.isnan(own.group_deviations), stated, own.group_deviations)
        with one_blas_thread():
            found, skill = combined_forecast(
                history,
                calendar or Calendar(),
                times,
                guide,
                self._guides[::-1],
                confidence,
                guide_alone=method == ForecastMethod.FILTER,
            )
        # The past errors were from estimates, which have errors of their own.
        reach, last_day = NormalDist().inv_cdf((1 + confidence) / 2), history.times > times[0] - DAY
        variances = known_means(self._variances[:, :, None], last_day[None])[:, 0, 0]
        margins = np.abs([found.lower, found.upper] - found.expected)
        margins = np.sqrt(margins**2 + reach**2 * variances)

        split = shares.at(times)
        nodes = split.demands(np.maximum(found.expected - shares.totals(split.kept), 0.0))
        alone = reach * estimator.roles.node_deviation * nodes * np.sqrt(1 - split.fractions)
        of_nodes = np.hypot(split.fractions * shares.of_nodes(margins), alone)
        return DemandForecast(
            times, _within(found.expected, margins), _within(nodes, of_nodes), skill
        )

    def _take(self, end: int) -> DemandEstimates:
        rows, times = slice(self._taken, end), self.history.times
        found = self.estimator.update(times[rows], self.readings[rows])
        unseen = np.where(found.seen & found.states.converged[:, None], 0.0, np.nan)
        self.history.demands[:, rows] = (found.demands.groups + unseen).T
        self._variances[:, rows] = (found.demands.group_deviations**2 + unseen).T
        if end in self._hindcasts:
            self._guides.append(self.estimator.forecast(times[self._hindcasts[end]]).groups)
        self._taken = end
        return found


def _within(demands: Floats, margins: Floats) -> Forecast:
    """Consumers draw no less than nothing."""
    lower = demands - margins[0]
    return Forecast(
        demands, np.where(demands >= 0, np.maximum(lower, 0.0), lower), demands + margins[1]
    )
