"""Demand as a mean and harmonics (Awad, Kawamura and Jinno, equations 8 and 19).

    demand = r + M + sum(a sin(2 pi t / T) + b cos(2 pi t / T)) + c detail(t)

r is the autoregression. M, a and b start as the best fit to the model's patterns, and `detail` is
what that fit leaves of them, such as a sharp morning peak or the weekend; c starts at 1. A model
without patterns has no detail, and the filter is then the paper's.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg import block_diag

from hydraulics.arrays import Bools, Floats, Ints
from hydraulics.demand import autoregression
from hydraulics.demand.filter import LASTING, own_covariances
from hydraulics.demand.method import FilterState
from hydraulics.demand.recursion import Transitions
from hydraulics.demand.settings import DemandSettings
from hydraulics.demand.shares import Shares, Split
from hydraulics.demand.stacks import applied
from hydraulics.durations import DAY
from hydraulics.inference.unknowns.demands import GROUP_DEMAND
from hydraulics.sensors import BOUND_IN_DEVIATIONS

SHAPE_SHARE = 0.7
PASSING_SHARE = 0.25
"""Of a group's variability: in each amplitude alone, and at first in the autoregression."""
_SAMPLES = 336


@dataclass(frozen=True, eq=False)
class Harmonics:
    """A group's state is r(k) ... r(k - lags), then the errors in M, each a and b, and c."""

    settings: DemandSettings
    usual: Floats
    """(groups,) [m3/s] that the rest is measured in."""
    modelled: Floats
    """(groups, 1 + 2 periods): M, each a and each b of the model's patterns."""
    spread: Floats
    """The first covariance of all the states, zero for the autoregression."""

    @classmethod
    def of(cls, shares: Shares, settings: DemandSettings) -> Self:
        span = max(7 * DAY, *settings.periods, 0)
        times = np.linspace(0, span, _SAMPLES, endpoint=False).astype(np.int64)
        # Without its clock changes, so that the prior is the same however many are known yet.
        unchanging = replace(shares.network.times, clock_changes=())
        plain = replace(shares, network=replace(shares.network, times=unchanging))
        totals = plain.at(times).totals
        waves = _waves(times, settings.periods)
        modelled = np.linalg.lstsq(waves, totals / shares.usual_totals, rcond=1e-3)[0].T

        deviation, lagged = settings.group_variability / BOUND_IN_DEVIATIONS, _lagged(settings)
        # A wrong base demand scales a group's mean, amplitudes and detail all alike.
        scales = np.pad(np.column_stack([modelled, np.ones(shares.count)]), ((0, 0), (lagged, 0)))
        alone = np.diag(SHAPE_SHARE**2 * (np.arange(scales.shape[1]) >= lagged))
        spread = deviation**2 * block_diag(*(np.outer(scale, scale) + alone for scale in scales))
        # And the model as a whole may be years old.
        spread += GROUP_DEMAND**2 * np.outer(scales, scales)
        return cls(settings, shares.usual_totals, modelled.astype(np.float64), spread)

    @property
    def width(self) -> int:
        return width_of(self.settings)

    def start(self) -> tuple[Floats, Floats]:
        settings, lagged = self.settings, _lagged(self.settings)
        deviation = PASSING_SHARE * settings.group_variability / BOUND_IN_DEVIATIONS
        moments = autoregression.first_moments(deviation, lagged - 1, settings.lag)
        learnt = np.tile(moments, (len(self.usual), 1, 1))
        passing = np.pad(learnt, ((0, 0), (0, self.width - lagged), (0, self.width - lagged)))
        return self.spread + block_diag(*passing), learnt

    def transitions(self, learnt: Floats, since: Ints, times: Ints) -> Transitions:
        lag, lagged = self.settings.lag, _lagged(self.settings)
        kept = np.exp((since - times) / LASTING)
        noises = np.zeros((len(times), len(self.usual), self.width, self.width))
        matrices = kept[:, None, None, None] * np.eye(self.width) + noises
        if lagged:
            steps = (times + lag // 2) // lag - (since + lag // 2) // lag
            own = np.s_[..., :lagged, :lagged]
            matrices[own], noises[own] = autoregression.transition(learnt, lag, steps)
        return Transitions(matrices, noises, 1 - kept**2)

    def design(self, learnt: Floats, split: Split) -> tuple[Floats, Floats]:
        lagged, waves = _lagged(self.settings), _waves(split.local_times, self.settings.periods)
        terms = np.zeros((*split.totals.shape, self.width))
        terms[..., 0] = split.sizes
        terms[..., lagged:-1] = self.usual[:, None] * waves[:, None]
        terms[..., -1] = split.totals - self.usual * applied(self.modelled, waves)
        return split.totals, terms

    def span(self, learnt: Floats, local_times: Ints, read: Bools) -> int:
        return 1 if self.settings.lags else len(read)

    def learn(self, filtered: FilterState, split: Split, totals: Floats) -> FilterState:
        lagged, state = _lagged(self.settings), filtered.state
        means = self._by_group(state.mean)[:, :lagged]
        own = own_covariances(state.covariance, len(means), self.width)[:, :lagged, :lagged]
        latest = own + means[:, :, None] * means[:, None, :]
        frames = filtered.frames + len(totals)
        learnt = autoregression.moments_after(filtered.learnt, latest, frames, self.settings.lag)
        return replace(filtered, learnt=learnt, frames=frames)

    def parameters(self, filtered: FilterState) -> tuple[Floats, Floats]:
        """By group: M, each a and each b [m3/s]; and the coefficients of the autoregression."""
        errors = self._by_group(filtered.state.mean)[:, _lagged(self.settings) : -1]
        found = np.zeros((len(self.usual), 0))
        if self.settings.lags:
            found = autoregression.coefficients(filtered.learnt, self.settings.lag)[0]
        return self.usual[:, None] * (self.modelled + errors), found

    def _by_group(self, state: Floats) -> Floats:
        return state[: len(self.spread)].reshape(len(self.usual), self.width)


def width_of(settings: DemandSettings) -> int:
    return _lagged(settings) + 2 * len(settings.periods) + 2


def _lagged(settings: DemandSettings) -> int:
    return settings.lags + 1 if settings.lags else 0


def _waves(times: Ints, periods: tuple[int, ...]) -> Floats:
    """(..., 1 + 2 periods): one, each sine and each cosine."""
    angles = 2 * np.pi * times[..., None] / np.array(periods)
    return np.concatenate([np.ones((*times.shape, 1)), np.sin(angles), np.cos(angles)], axis=-1)
