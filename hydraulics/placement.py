"""Where the next pressure sensors would do most good.

Sensors are added one at a time, each where it most lowers the product of two things, both under
the estimator's linear Gaussian model at a few times of day:

    the mean margin     of the junctions' heads
    the confusion       the mean of 1 / (1 + d^2 / 8) over pairs of pipes, where d is the distance,
                        in standard deviations, between the readings that a leak in each would give
"""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from hydraulics.arrays import Floats, Ints
from hydraulics.errors import InputError
from hydraulics.estimation.estimator import Estimator
from hydraulics.inference.frames import Frames
from hydraulics.inference.gauges import HEAD_KINDS, exact_readings
from hydraulics.inference.uncertainty import Uncertainty
from hydraulics.sensors import SensorKind, Sensors
from hydraulics.solver.solver import Solver
from hydraulics.solver.states import Scenarios, States

HOURS = np.array([3, 8, 14, 19])
MOST_SITES = 1000
MOST_ENTRIES = 20_000_000
"""In a larger network the junctions weighed are a sample: no more, and no larger a Jacobian."""
PAIRS = 4000
LEAK_SHARE = 0.03
"""The leak to tell apart, as a share of the network's demand, unless one is given."""
NO_SENSORS = Sensors((), np.zeros(0, np.int8), np.zeros(0, np.int64), np.zeros(0), np.zeros(0))
_MARGIN_IN_DEVIATIONS = NormalDist().inv_cdf(0.975)


@dataclass(frozen=True, eq=False)
class Placement:
    nodes: Ints
    """In the order to install them."""
    margins: Floats
    """(nodes + 1,) [m] the mean 95 % margin on heads: now, and after each."""
    confusions: Floats
    """(nodes + 1,) 1 if all leaks look alike, 0 if none does."""


def with_pressure_sensors(
    sensors: Sensors, nodes: Ints, names: list[str], accuracy: float
) -> Sensors:
    """`sensors`, then one of this `accuracy` [m] at each node."""
    return Sensors(
        (*sensors.ids, *names),
        np.append(sensors.kinds, np.full(len(nodes), SensorKind.PRESSURE)).astype(np.int8),
        np.append(sensors.elements, nodes),
        np.append(sensors.absolute_accuracy, np.full(len(nodes), accuracy)),
        np.append(sensors.relative_accuracy, np.zeros(len(nodes))),
        np.pad(sensors.local_errors, (0, len(sensors) + len(nodes) - len(sensors.local_errors))),
        sensors.roughness_error,
    )


def place_sensors(
    solver: Solver,
    sensors: Sensors,
    count: int,
    *,
    accuracy: float = 0.1,
    leak_flow: float | None = None,
    uncertainty: Uncertainty | None = None,
) -> Placement:
    """The best `count` junctions for pressure sensors of `accuracy` [m], given these `sensors`."""
    network, random = solver.network, np.random.default_rng(0)
    states = solver.simulate(3600 * HOURS)
    taken = sensors.elements[np.isin(sensors.kinds, HEAD_KINDS)]
    supplied = np.isfinite(states.heads[:, : network.junction_count]).any(axis=0)
    sites = np.setdiff1d(np.flatnonzero(supplied), taken)
    if count > len(sites):
        raise InputError(
            f"cannot place {count} sensors: only {len(sites)} junctions are free for one"
        )
    most = min(MOST_SITES, MOST_ENTRIES // (len(network.nodes) + len(network.links)))
    sites = np.sort(random.permutation(sites)[: max(most, 2 * count)])

    everywhere = with_pressure_sensors(sensors, sites, [""] * len(sites), accuracy)
    estimator = Estimator(solver, everywhere, uncertainty)
    leak_flow = leak_flow or LEAK_SHARE * np.maximum(states.demands, 0).sum(axis=1).mean()
    pairs = random.choice(network.pipes, (2, PAIRS if len(network.pipes) else 0))
    moments = [_Moment(estimator, states[k : k + 1], pairs, leak_flow) for k in range(len(states))]
    return _choose(moments, sites, count)


class _Moment:
    """What is still unknown at one time of day, as gauges are read one after another."""

    def __init__(self, estimator: Estimator, state: States, pairs: Ints, leak_flow: float) -> None:
        network = estimator.solver.network
        readings = exact_readings(network, estimator.sensors, state)
        problem = estimator.problem(Frames(Scenarios(state), readings))
        fit = problem.linearised(np.zeros_like(problem.prior.deviations))
        jacobian, self.noise = problem.jacobians(fit)[0], fit.noise[0]
        scaled = jacobian * problem.prior.deviations[0]
        self.covariance = scaled @ scaled.T
        by_node = np.zeros((len(self.noise), len(network.nodes)))
        by_node[:, : network.junction_count] = jacobian[:, : network.junction_count]
        ends = by_node[:, network.links.starts[pairs]] + by_node[:, network.links.ends[pairs]]
        self.contrasts = leak_flow / 2 * (ends[:, 0] - ends[:, 1])
        """(gauges, pairs): the part of the difference between two leaks that is news at each."""
        self.separations = np.zeros(pairs.shape[1])

    def read(self, gauge: int) -> None:
        variance = self.covariance[gauge, gauge] + self.noise[gauge]
        gains = self.covariance[gauge] / variance
        self.separations += self.contrasts[gauge] ** 2 / variance
        self.contrasts -= np.outer(gains, self.contrasts[gauge])
        self.covariance -= np.outer(gains, self.covariance[gauge])

    def margins(self, sites: slice) -> tuple[float, Floats]:
        """The mean margin over the sites now, and if each of them were read."""
        among = self.covariance[sites, sites]
        now = among.diagonal()
        after = now - among**2 / (now + self.noise[sites])[:, None]
        sizes = _MARGIN_IN_DEVIATIONS * np.sqrt(np.maximum(np.vstack([now, after]), 0)).mean(axis=1)
        return sizes[0], sizes[1:]

    def news(self, sites: slice) -> Floats:
        """(sites, pairs): what reading each would add to `separations`."""
        variances = self.covariance.diagonal()[sites] + self.noise[sites]
        return np.asarray(self.contrasts[sites] ** 2 / variances[:, None])


def _choose(moments: list[_Moment], nodes: Ints, count: int) -> Placement:
    """Take the gauges that exist, then the best of those at `nodes`, which come after them."""
    existing = len(moments[0].noise) - len(nodes)
    sites = slice(existing, None)
    for moment in moments:
        for gauge in range(existing):
            moment.read(gauge)
    chosen: list[int] = []
    margins, confusions = [], []
    while True:
        now, after = zip(*(moment.margins(sites) for moment in moments), strict=True)
        separations = np.sum([moment.separations for moment in moments], axis=0)
        margins.append(np.mean(now))
        confusions.append(_confusion(separations))
        if len(chosen) == count:
            return Placement(nodes[chosen], np.array(margins), np.array(confusions))
        news = sum(moment.news(sites) for moment in moments)
        scores = (np.mean(after, axis=0) + 1e-9) * _confusion(separations + news)
        scores[chosen] = np.inf
        chosen.append(int(scores.argmin()))
        for moment in moments:
            moment.read(existing + chosen[-1])


def _confusion(separations: Floats) -> Floats:
    return np.asarray((8 / (8 + separations)).sum(axis=-1) / max(separations.shape[-1], 1))
