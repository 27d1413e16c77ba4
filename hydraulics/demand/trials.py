"""Simulated days on which to try a grouping (Jung, Choi and Kim, sections 2.2 and 2.4).

Each node's demand is the model's with white noise, and each reading has noise too. A grouping is
as good as the Kalman filter's root mean square errors in its groups' demands are small.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hydraulics.arrays import Floats, Ints
from hydraulics.demand.estimator import DemandEstimator
from hydraulics.demand.frames import DemandSensors
from hydraulics.demand.kalman import departure_covariance, kept_after
from hydraulics.demand.observability import model_slopes
from hydraulics.demand.settings import DemandSettings
from hydraulics.demand.shares import Shares
from hydraulics.demand.trial_filter import squared_errors
from hydraulics.durations import HOUR
from hydraulics.inference.gauges import exact_readings
from hydraulics.inference.gaussian import whiteners
from hydraulics.solver.states import Series
from hydraulics.telemetry import add_noise


@dataclass(frozen=True, eq=False)
class LinearTrial:
    """The network linearised once an hour, which makes a trial take milliseconds."""

    slopes: Floats
    """(hours x gauges, nodes) of whitened readings, by each demand over the model's."""
    gains: Floats
    means: Floats
    hours: Ints
    residuals: Floats
    scatter: Floats
    """(frames, nodes) the true demands less the model's."""
    zone_variability: float
    step: int

    @classmethod
    def of(cls, roles: DemandSensors, times: Ints, random: np.random.Generator) -> Self:
        network, gauges = roles.network, len(roles.gauges)
        starts, hours = np.unique(times // HOUR, return_inverse=True)
        means = np.maximum(network.demands_at(starts * HOUR), 0.0)
        means[:, roles.sensors.elements[roles.meters]] = 0.0  # read, so not estimated
        deviations = roles.node_deviation * means
        draws = random.standard_normal((len(times), len(network.nodes)))
        linear, residuals = model_slopes(roles, times=starts * HOUR), np.zeros((len(times), gauges))
        by_nodes = (whiteners(linear.noise) @ linear.by_nodes)[:, :gauges]
        for hour in range(len(starts)):
            effects, now = by_nodes[hour] * deviations[hour], hours == hour
            variances, axes = np.linalg.eigh(np.eye(gauges) - effects @ effects.T)
            noise = random.standard_normal((now.sum(), gauges)) * np.sqrt(np.abs(variances))
            residuals[now] = draws[now] @ effects.T + noise @ axes.T
        slopes, gains = (
            np.asfortranarray((by_nodes * table[:, None]).reshape(-1, len(network.nodes)))
            for table in (means, deviations**2)
        )
        scatter = np.asfortranarray(draws * deviations[hours])
        step = int(times[1] - times[0]) if len(times) > 1 else HOUR
        together = roles.uncertainty.zone_variability
        return cls(slopes, gains, means, hours, residuals, scatter, together, step)

    def errors(self, shares: Shares) -> Floats:
        """(groups,) [m3/s] root mean square."""
        slopes, gains, means, truth = (
            np.ascontiguousarray(shares.totals(table))
            for table in (self.slopes, self.gains, self.means, self.scatter)
        )
        shape = len(means), self.residuals.shape[1], shares.count
        alone = DemandSettings.group_variability
        squares = squared_errors(
            slopes.reshape(shape),
            gains.reshape(shape),
            means,
            self.hours,
            self.residuals,
            truth,
            departure_covariance(shares.count, alone, self.zone_variability),
            float(kept_after(self.step)),
        )
        return np.sqrt(squares / len(truth))


@dataclass(frozen=True, eq=False)
class NonlinearTrial:
    """The same with nothing linearised, and the filter that `cotree demand` runs."""

    roles: DemandSensors
    times: Ints
    readings: Floats
    demands: Floats
    """(frames, nodes), the truth."""

    @classmethod
    def of(cls, roles: DemandSensors, times: Ints, random: np.random.Generator) -> Self:
        network, sensors, deviation = roles.network, roles.sensors, roles.node_deviation
        factors = np.maximum(random.normal(1, deviation, (1, len(times), len(network.nodes))), 0)
        states = roles.solver.simulate(times, Series(demand_factors=factors))
        exact = exact_readings(network, sensors, states)
        readings = add_noise(sensors, exact, int(random.integers(2**62)), np.arange(len(times)))
        return cls(roles, times, readings, states.demands)

    def errors(self, groups: Ints) -> Floats:
        """(groups,) [m3/s] root mean square."""
        roles = self.roles
        estimator = DemandEstimator(roles.solver, roles.sensors, groups, None, roles.uncertainty)
        estimates = estimator.update(self.times, self.readings).demands.groups
        squares = (estimates - estimator.shares.totals(self.demands)) ** 2
        return np.asarray(np.sqrt(squares.mean(axis=0)))
