"""How far the channels usually are from the prediction: for cheap tests between regressions."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hydraulics.arrays import Bools, Floats
from hydraulics.inference.gaussian import conditional_means
from hydraulics.inference.growth import growth_rates
from hydraulics.inference.hypothesis import Hypothesis
from hydraulics.inference.linearisation import UNREAD, Linearisation, input_errors
from hydraulics.inference.measurement import MeasurementModel
from hydraulics.inference.noise import COMPONENTS, Timescale, passing_shares
from hydraulics.inference.snapshots import Snapshots
from hydraulics.inference.unknowns.demands import GROUP_DEMAND, unmetered_demands
from hydraulics.inference.unknowns.sensors import Drift
from hydraulics.sensors import BOUND_IN_DEVIATIONS

WEATHER = 0.04
"""The standard deviation of the change in all demands over the few days between regressions."""
FRAME_EXCESS = 3.0
"""A frame at the peak of the day has this much more passing variance than a usual hour: its demand
is 1.7 times the mean."""
UNSURPRISING = 0.05
"""Of a faulty sensor's error, by which it may change without being a surprise."""


@dataclass(frozen=True, eq=False)
class ResidualCovariance:
    """Between channels, at the demands that have lately been usual."""

    frame: Floats
    """All that is passing in one frame."""
    passing: Floats
    """The part that goes with demand, before any averaging."""
    own_passing: Floats
    """(channels,) the part that does not."""
    lasting: Floats
    heads: Floats
    """(channels, reservoirs and tanks) the response to each fixed head..."""
    settings: Floats
    """...to each valve's setting..."""
    groups: Floats
    """...and to 1 m3/s of each group's usual demand."""
    group_demands: Floats
    """(groups,) [m3/s] the usual."""
    values: Floats
    """(channels,) usual readings."""
    load: float
    """[m3/s] the usual total of the demands that are not metered."""
    span: float
    """[s] of readings that it rests on."""

    @classmethod
    def of(cls, linear: Linearisation, hypothesis: Hypothesis, wait: int = 0) -> Self:
        """To hold for the `wait` [s] until the next regression."""
        observations, at, noise = linear.observations, linear.derivatives, hypothesis.noise
        model, snapshots = observations.model, observations.snapshots
        weights = snapshots.seconds * snapshots.counts.any(axis=1) + 1e-9
        weights /= weights.sum()

        def mean_square(response: Floats) -> Floats:
            flat = response.reshape(len(weights), len(model), -1) * np.sqrt(weights)[:, None, None]
            return np.tensordot(flat, flat, ((0, 2), (0, 2)))

        responses, own_passing = linear.components.responses, np.zeros(len(model))
        passing, lasting = np.zeros((2, len(model), len(model)))
        for component in COMPONENTS:
            part = mean_square(responses[component.response] * np.sqrt(noise[component.name]))
            if component.timescale != Timescale.PASSING:
                # It may have been one way at the last regression, and be the other way now.
                lasting += 2 * part
            elif component.response == "channels":
                own_passing += part.diagonal()
            else:
                passing += part
        lasting += WEATHER**2 * mean_square(responses["total"])

        drifts = linear.steps.slopes[Drift.name]
        inputs = input_errors(at, model, drifts, np.ones(len(weights)))
        peaks = np.fmax.reduce(
            np.abs(np.vstack([observations.values, model.probes.read(model.day)]))
        )
        step = np.array([snapshots.seconds.sum() / snapshots.frames.sum()])
        own = model.variances(peaks[None], np.ones((1, len(peaks))), step)[0]
        demands = weights @ at.inputs.unmetered @ model.groups
        groups = np.tensordot(weights, responses["groups"].reshape(len(weights), len(model), -1), 1)
        return cls(
            FRAME_EXCESS * (passing + np.diag(own_passing)) + np.diag(own) + mean_square(inputs),
            passing,
            own_passing,
            lasting + _of_suspects(linear, hypothesis, weights, wait),
            np.tensordot(weights, at.by.heads, 1),
            np.tensordot(weights, at.by_settings(model, model.valves), 1),
            groups / np.where(demands == 0, np.inf, demands),
            demands,
            np.sqrt(weights @ observations.values**2),
            float(np.sqrt(weights @ np.abs(at.inputs.unmetered).sum(axis=1) ** 2)) + 1e-9,
            float(hypothesis.durations.sum()),
        )

    def of_frame(self, scatter: Floats) -> Floats:
        """The passing covariance of one frame, with each channel's variance times its `scatter`."""
        return self.frame + np.diag((scatter - 1) * self.frame.diagonal())

    @property
    def of_patterns(self) -> Floats:
        """What wrong patterns could add to one frame."""
        effects = self.groups @ self._pattern_errors
        return np.asarray(effects @ effects.T)

    def demand_departures(self, residuals: Floats) -> Floats:
        """(rows, groups) [m3/s] of demand that best explain (rows, channels) residuals."""
        errors = self._pattern_errors
        return conditional_means(self.groups @ errors, residuals, self.frame) @ errors.T

    @property
    def _pattern_errors(self) -> Floats:
        """(groups, groups + 1) [m3/s] standard deviations: of each alone, and of all together."""
        sizes = GROUP_DEMAND * np.maximum(self.group_demands, 0.0)
        return np.column_stack([np.diag(sizes), 2 * sizes])

    def misfits(
        self, model: MeasurementModel, snapshots: Snapshots, windows: Bools, lasting: bool
    ) -> Floats:
        """Chi-square of the mean residual in each of the (windows, snapshots)."""
        member = windows.astype(np.float64)
        counts, seconds = member @ snapshots.counts, member @ snapshots.seconds
        means = member @ (snapshots.counts * snapshots.residuals) / np.maximum(counts, 1.0)
        shares, frames = member * snapshots.seconds / seconds[:, None], member @ snapshots.frames
        loads = (shares @ np.abs(unmetered_demands(model, snapshots)).sum(axis=1) / self.load) ** 2
        own = model.variances(np.tile(self.values, (len(windows), 1)), counts, seconds / frames)
        passing = passing_shares(seconds)
        own += passing[:, None] * self.own_passing
        heads, settings = shares @ snapshots.head_errors, shares @ snapshots.setting_errors
        noise = model.input_bounds / BOUND_IN_DEVIATIONS / np.sqrt(frames)[:, None]
        elements, dials = model.sensors.elements, model.dials
        dials = dials[np.isin(elements[dials], model.valves)]
        heads[:, elements[model.levels] - model.network.junction_count] += noise[:, model.levels]
        settings[:, np.searchsorted(model.valves, elements[dials])] += noise[:, dials]
        inputs = np.hstack([self.heads, self.settings]) * np.hstack([heads, settings])[:, None]
        inputs = np.dstack([inputs, self.groups * (shares @ snapshots.unusual)[:, None]])
        covariances = inputs @ inputs.mT + lasting * self.lasting
        covariances += (loads * passing)[:, None, None] * self.passing
        diagonal = np.arange(len(model))
        covariances[:, diagonal, diagonal] += np.where(counts > 0, own, UNREAD * own)
        weighted = np.linalg.solve(covariances, means[:, :, None])[:, :, 0]
        return np.asarray((means * weighted).sum(axis=1))


def _of_suspects(
    linear: Linearisation, hypothesis: Hypothesis, weights: Floats, wait: int
) -> Floats:
    """The covariance of what is to be expected of them: growth, and a faulty sensor's whims."""
    faulty = linear.observations.unknowns.are(Drift, hypothesis.places)
    changes = np.hypot(
        growth_rates(hypothesis)[-1] * wait, UNSURPRISING * faulty * hypothesis.sizes[-1]
    )
    effects = np.tensordot(weights, linear.responses(hypothesis.places), 1) * changes
    return np.asarray(effects @ effects.T)
