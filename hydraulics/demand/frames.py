"""What each frame of readings says of the groups' demands, to first order.

    residuals = by_groups (error in the totals) + by_friction (error in log friction) + noise

Noise is the sensors' own, and the effect on them of each node's scatter about its share and of
errors in tank levels and valve settings. A customer's meter sets its node's demand, and the meters
of a group together are a sample of that group.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from hydraulics.arrays import Bools, Floats, Rows, Selection
from hydraulics.demand.shares import Split
from hydraulics.demand.stacks import diagonal, squared
from hydraulics.inference.bad_data import failing, outliers
from hydraulics.inference.gauges import HEAD_KINDS
from hydraulics.inference.gaussian import solved
from hydraulics.inference.linearisation import UNREAD
from hydraulics.inference.measurement import BEST_ACCURACY
from hydraulics.inference.roles import SensorRoles
from hydraulics.inference.tracking import Track
from hydraulics.inference.uncertainty import Uncertainty
from hydraulics.inference.unknowns.friction import friction_deviation
from hydraulics.inference.unknowns.sources import unread_head_errors
from hydraulics.inference.unknowns.valves import unread_setting_errors
from hydraulics.sensors import BOUND_IN_DEVIATIONS
from hydraulics.solver.states import Measurements, Pipework, Scenarios, Sensitivities, States

TOLERANCE = 1e-5
"""[m], for the solver."""
LEAST_FLOW_ERROR = 1e-4
"""Of the network's usual demand: no meter is taken to be exact."""
SAMPLING_ERROR = 0.25
"""The standard deviation of one customer's demand as a guide to the neighbours'."""
WIDEST_DEMAND = 2.0
"""Times a group's size: the standard deviation of demands that may yet explain a reading."""


@dataclass(frozen=True, eq=False)
class FrameSlopes(Rows):
    """Each frame has a channel for each gauge, and then one for each group that has meters.

    One that was not read has no residual, no slopes and a noise of 1, and so tells nothing.
    """

    read: Bools
    """(frames, channels)."""
    residuals: Floats
    """The reading less the model's value, in terms of `Gauges.probes`."""
    by_groups: Floats
    by_nodes: Floats
    by_friction: Floats
    noise: Floats
    """(frames, channels, channels) covariance, without that of friction."""
    scatter: Floats
    """(frames, nodes) the variance of each demand about its share."""


@dataclass(frozen=True, eq=False)
class DemandSensors(SensorRoles):
    """A network's sensors, sorted by what they can tell of demands."""

    uncertainty: Uncertainty

    @cached_property
    def reads_head(self) -> Bools:
        """(gauges,)."""
        return np.isin(self.sensors.kinds[self.gauges.columns], HEAD_KINDS)

    @cached_property
    def least_errors(self) -> Floats:
        """(gauges,)."""
        of_flows = LEAST_FLOW_ERROR * np.abs(self.mean_demands).sum()
        return np.where(self.reads_head, BEST_ACCURACY, of_flows)

    @property
    def node_deviation(self) -> float:
        """Of each node's demand about its share, as a fraction of that."""
        return self.uncertainty.demand_variability / BOUND_IN_DEVIATIONS

    @property
    def friction_deviation(self) -> float:
        """Of the logarithm of each pipe's head loss."""
        return friction_deviation(self.uncertainty)

    def frames(self, split: Split, tracked: Track, readings: Floats) -> "DemandFrames":
        """readings: (frames, sensors)."""
        network, elements = self.network, self.sensors.elements
        accuracies = np.nan_to_num(self.bounds(readings)) / BOUND_IN_DEVIATIONS
        errors = {"heads": unread_head_errors(self, self.uncertainty, tracked.drift, readings)}
        sources = elements[self.levels] - network.junction_count
        errors["heads"][:, sources] += accuracies[:, self.levels]
        if len(self.dials):
            errors["settings"] = unread_setting_errors(self, tracked.states.settings, readings)
            errors["settings"][:, elements[self.dials]] += accuracies[:, self.dials]
        metered = np.full((2, len(readings), len(network.nodes)), np.nan)
        metered[..., elements[self.meters]] = readings[:, self.meters], accuracies[:, self.meters]
        values = self.gauges.to_values(readings)
        deviations = np.maximum(accuracies[:, self.gauges.columns], self.least_errors)
        return DemandFrames(self, errors, split, tracked.states, values, deviations, *metered)


@dataclass(frozen=True, eq=False)
class DemandFrames:
    """Readings, with the levels, statuses and settings of their times. No frame affects another."""

    roles: DemandSensors
    boundary_errors: dict[str, Floats]
    """Standard deviations, by field of `Sensitivities`."""
    split: Split
    base: States
    values: Floats
    """(frames, gauges) NaN where there is no reading."""
    errors: Floats
    """(frames, gauges) standard deviations."""
    metered: Floats
    """(frames, nodes) demands as read, or NaN."""
    meter_errors: Floats

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Selection) -> Self:
        roles, boundary, *tables = vars(self).values()
        boundary = {name: errors[rows] for name, errors in boundary.items()}
        return type(self)(roles, boundary, *(table[rows] for table in tables))

    @property
    def unmetered(self) -> Bools:
        return np.isnan(self.metered)

    def demands(self, totals: Floats) -> Floats:
        """(frames, nodes) when the groups draw (frames, groups) `totals`."""
        return np.where(self.unmetered, self.split.demands(totals), self.metered)

    def residuals(self, totals: Floats, friction: Floats | None = None) -> Floats:
        """As `FrameSlopes.residuals`, but NaN where there is no reading or no state."""
        roles, scenarios = self.roles, self._scenarios(self.demands(totals), friction)
        found = roles.solver.measure(scenarios, roles.gauges.probes, TOLERANCE)
        return self._residuals(found, self._samples(totals)[0])

    def linearised(self, totals: Floats, friction: Floats | None = None) -> FrameSlopes:
        """At the given totals, and (frames, links) factors on the pipes' head losses."""
        roles, split, demands = self.roles, self.split, self.demands(totals)
        scenarios = self._scenarios(demands, friction)
        by = ("demands", "friction", *self.boundary_errors)
        found = roles.solver.sensitivities(scenarios, roles.gauges.probes, by, TOLERANCE)
        of_samples, by_samples, variances = self._samples(totals)
        residuals = self._residuals(found, of_samples)
        read, gauges = np.isfinite(residuals), len(roles.gauges)

        def of_channels(slopes: Floats) -> Floats:
            if gauges < read.shape[1]:
                slopes = np.concatenate([slopes, np.zeros((*variances.shape, slopes.shape[2]))], 1)
            slopes[~read] = 0.0
            return slopes

        by_nodes = of_channels(found.demands)
        scatter = np.where(self.unmetered, roles.node_deviation * demands, self.meter_errors)
        noise = diagonal(np.where(read, np.hstack([self.errors**2, variances]), 1.0))
        noise += squared(by_nodes * scatter[:, None])
        for name, errors in self.boundary_errors.items():
            noise += squared(of_channels(getattr(found, name)) * errors[:, None])
        by_groups = split.shares.totals(by_nodes * (split.fractions * self.unmetered)[:, None])
        by_groups[:, gauges:] = by_samples
        residuals, by_friction = np.where(read, residuals, 0.0), of_channels(found.friction)
        return FrameSlopes(read, residuals, by_groups, by_nodes, by_friction, noise, scatter**2)

    def _residuals(self, found: Measurements | Sensitivities, of_samples: Floats) -> Floats:
        values = np.where(found.converged[:, None], found.values, np.nan)
        return np.hstack([self.values - values, of_samples])

    def _scenarios(self, demands: Floats, friction: Floats | None) -> Scenarios:
        # Controls have acted in the run that gave `base`, and must not undo a status that was read.
        return Scenarios(self.base, demands=demands, pipework=pipework(friction), controlled=False)

    def _samples(self, totals: Floats) -> tuple[Floats, Floats, Floats]:
        """Of each group with meters: their summed residual or NaN, its slopes and its variance."""
        shares, roles = self.split.shares, self.roles
        groups = np.unique(shares.members[roles.sensors.elements[roles.meters]])
        groups = groups[groups >= 0]
        fractions = self.split.fractions * ~self.unmetered
        metered = np.where(fractions > 0, self.metered, 0.0)
        sampled, read = shares.totals(fractions), shares.totals(metered)
        alike = fractions * shares.of_nodes(read / np.where(sampled > 0, sampled, 1.0))
        expected = SAMPLING_ERROR * fractions * shares.of_nodes(self.split.sizes)
        unlike = np.maximum(shares.totals((metered - alike) ** 2), shares.totals(expected**2))
        # The more of a group is metered, the less there is for the sample to be wrong about.
        variances = unlike * np.maximum(1 - sampled, 0.01)
        variances += shares.totals(np.nan_to_num(self.meter_errors) ** 2)
        residuals = np.where(sampled > 0, read - sampled * totals, np.nan)
        by_groups = sampled[:, groups, None] * (groups[:, None] == np.arange(shares.count))
        return residuals[:, groups], by_groups, variances[:, groups]


def outlier_variances(
    read: Bools, residuals: Floats, covariances: Floats, by_sizes: Floats
) -> Floats:
    """(frames, channels) variance that leaves out each reading that no demands could explain.

    The test is `bad_data.outliers`, for the few frames whose chi-square fails.

    by_sizes: (frames, channels, groups) what it does to the readings when a group's demand doubles.
    """
    covariances = covariances + WIDEST_DEMAND**2 * squared(by_sizes)
    squares = (residuals * solved(covariances, residuals)).sum(axis=1)
    known, added = np.where(read, residuals, np.nan), np.zeros(residuals.shape)
    for frame in np.flatnonzero(failing(squares, known)):
        blamed = outliers(known[frame][None], covariances[frame])[0][0]
        added[frame] = blamed * UNREAD**0.5 * residuals[frame] ** 2
    return added


def pipework(friction: Floats | None) -> Pipework | None:
    return None if friction is None or not friction.size else Pipework(friction)
