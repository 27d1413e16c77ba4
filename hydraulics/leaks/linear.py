"""The model linearised over all epochs, and scaled so that its noise is white."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cholesky, solve_triangular
from scipy.linalg.lapack import dtrtri

from hydraulics.arrays import Floats, Ints
from hydraulics.leaks.belief import (
    TOLERANCE,
    Belief,
    Calibration,
    Situation,
    at_walls,
    meter_scales,
    unmetered_demands,
)
from hydraulics.leaks.channels import Channels, pipe_pressures
from hydraulics.leaks.noise import Shapes, shapes_of
from hydraulics.leaks.snapshots import Snapshots
from hydraulics.sensors import BOUND_IN_DEVIATIONS
from hydraulics.solver.states import Sensitivities, States

# How wrong a model and its sensors usually are, as standard deviations.
FRICTION = 0.25
PUMP_SPEED = 0.05
NODE_DEMAND = 0.15
ZONE_DEMAND = 0.2
HEAD_OFFSET = 0.5
"""[m]: mostly the elevation that the sensor is thought to be at."""
FLOW_OFFSET = 0.03
"""Of the meter's usual flow."""
FLOW_GAIN = 0.03
CARRIED_LEVEL = 0.3
"""Of the way that the model has moved a tank since its level was read."""

FRICTIONS, SPEEDS = (-4.0, 10.0), (-1.0, 1.0)
"""The logarithms beyond which not even a trial step goes."""
FRICTION_RANK, DEMAND_RANK = 3.0, 1.2
"""Combinations of pipes and of demands that are fitted, for each channel."""
UNREAD = 1e12
"""The variance of a missing reading, in bounds squared."""
FAULTY_SHARE = 0.2
"""Of a faulty sensor's error, what is taken to be erratic."""


@dataclass(frozen=True, eq=False)
class Record:
    """The readings of all epochs, which stay as they are while the belief changes.

    Every epoch has as many views as the fullest; those added to fill it up hold no readings.
    """

    channels: Channels
    snapshots: Snapshots
    epochs: Ints
    """Of each snapshot."""
    values: Floats
    """(snapshots, channels)."""

    @classmethod
    def of(cls, channels: Channels, belief: Belief) -> Self:
        views = np.arange(max(map(len, belief.epochs)))
        snapshots = Snapshots.concatenate([e[np.minimum(views, len(e) - 1)] for e in belief.epochs])
        real = np.concatenate([views < len(epoch) for epoch in belief.epochs])
        epochs = np.repeat(np.arange(len(belief.epochs)), len(views))
        values = snapshots.residuals + Situation.of(channels, belief, epochs).predict(snapshots)
        counts = snapshots.counts * real[:, None] * ~np.isnan(values)
        return cls(channels, replace(snapshots, counts=counts), epochs, np.nan_to_num(values))

    @property
    def shape(self) -> tuple[int, int, int]:
        """Epochs, views and channels."""
        epochs = int(self.epochs[-1]) + 1
        return epochs, len(self.epochs) // epochs, len(self.channels)

    def residuals(self, belief: Belief, near: States) -> Floats:
        """(snapshots, channels); NaN where the model cannot say."""
        situation = Situation.of(self.channels, belief, self.epochs)
        return self.values - situation.predict(self.snapshots, near)

    def anchored(self, belief: Belief, near: States) -> Belief:
        """The belief with its epochs' residuals brought up to date."""
        residuals = self.residuals(belief, near)
        counts = self.snapshots.counts * ~np.isnan(residuals)
        residuals = np.where(counts > 0, residuals, 0.0)
        snapshots = replace(self.snapshots, residuals=residuals, counts=counts)
        views = self.shape[1]
        epochs = (snapshots[e * views : e * views + len(v)] for e, v in enumerate(belief.epochs))
        return replace(belief, epochs=tuple(epochs))


@dataclass(frozen=True, eq=False)
class Bases:
    """The combinations of pipes and of demands that the sensors see best, as orthonormal rows.

    The calibration is fitted in these alone, in units of its prior standard deviations.
    """

    friction: Floats
    demands: Floats
    offsets: Floats
    """(channels,) the prior standard deviation of each."""

    def coordinates(self, calibration: Calibration) -> Floats:
        return np.concatenate(
            [
                self.friction @ calibration.friction / FRICTION,
                calibration.speeds / PUMP_SPEED,
                self.demands @ calibration.demands / NODE_DEMAND,
                calibration.zones / ZONE_DEMAND,
                calibration.offsets / self.offsets,
                calibration.gains / FLOW_GAIN,
            ]
        )

    def surprise(self, calibration: Calibration) -> float:
        """Twice the negative log prior, whether or not the calibration lies in these bases."""
        deviations = (FRICTION, PUMP_SPEED, NODE_DEMAND, ZONE_DEMAND, self.offsets, FLOW_GAIN)
        parts = zip(vars(calibration).values(), deviations, strict=True)
        return float(sum(np.sum((values / deviation) ** 2) for values, deviation in parts))

    def moved(self, calibration: Calibration, step: Floats) -> Calibration:
        parts = (self.friction, calibration.speeds, self.demands, calibration.zones, self.offsets)
        ends = np.cumsum([len(part) for part in parts])
        friction, speeds, demands, zones, offsets, gains = np.split(step, ends)
        return Calibration(
            np.clip(calibration.friction + FRICTION * friction @ self.friction, *FRICTIONS),
            np.clip(calibration.speeds + PUMP_SPEED * speeds, *SPEEDS),
            calibration.demands + NODE_DEMAND * demands @ self.demands,
            calibration.zones + ZONE_DEMAND * zones,
            calibration.offsets + self.offsets * offsets,
            calibration.gains + FLOW_GAIN * gains,
        )


@dataclass(frozen=True, eq=False)
class Linear:
    record: Record
    states: States
    bases: Bases
    shapes: Shapes
    whitener: Floats
    """(epochs, rows, rows): the inverse of the Cholesky factor of each epoch's noise."""
    design: Floats
    """(epochs, rows, coordinates) the whitened response to the calibration."""
    information: Floats
    """(coordinates, coordinates) of the readings and the prior together."""
    nodes: Floats
    """(snapshots, channels, combinations) the response to demands, not whitened..."""
    zones: Floats
    """...to each zone's level..."""
    heads: Floats
    """...to the head of each reservoir and tank..."""
    leaks: Floats
    """...to a flow out of each link..."""
    faults: Floats
    """...and to an error in each sensor."""
    outflows: Floats
    """(snapshots, links) the flow of a leak of unit size."""

    def whiten(self, values: Floats) -> Floats:
        """(epochs, rows, columns) from (snapshots, channels, columns)."""
        return self.whitener @ values.reshape(*self.whitener.shape[:2], values.shape[-1])

    def responses(self, places: Ints) -> Floats:
        """(snapshots, channels, places) to a suspect of unit size."""
        links = self.leaks.shape[-1]
        pipes, faulty = np.minimum(places, links - 1), places >= links
        responses: Floats = self.leaks.take(pipes, axis=-1) * self.outflows[:, None, pipes]
        responses[:, :, faulty] = self.faults[:, :, places[faulty] - links]
        return responses

    def signatures(self, places: Ints) -> Floats:
        return self.whiten(self.responses(places))


def linearise(record: Record, belief: Belief) -> Linear:
    channels, snapshots = record.channels, record.snapshots
    scenarios = Situation.of(channels, belief, record.epochs).scenarios(snapshots)
    states = channels.solver.solve(scenarios, TOLERANCE)
    by = ("demands", "heads", "friction", "leaks", "settings")
    slopes = channels.solver.sensitivities(
        replace(scenarios, base=states), channels.probes, by, TOLERANCE
    )
    blind = np.isnan(values := channels.credible(slopes.values, slopes.converged))
    for table in (slopes.demands, slopes.heads, slopes.friction, slopes.leaks, slopes.settings):
        table[blind] = 0.0

    faults = _faults(channels, snapshots, slopes)
    by_node = slopes.demands
    by_node *= unmetered_demands(channels, snapshots)[:, None, :]
    zones = by_node @ channels.zones
    friction_basis, by_friction = _leading(slopes.friction, channels.usual_bounds, FRICTION_RANK)
    demand_basis, by_demand = _leading(by_node, channels.usual_bounds, DEMAND_RANK)
    pumps = channels.network.pumps
    by_speed = slopes.settings[:, :, pumps] * states.settings[:, None, pumps]
    for response in (by_friction, by_speed, by_demand, zones):
        response *= 1.0 + belief.calibration.gains[:, None]
    offsets = np.where(channels.of_heads, HEAD_OFFSET, FLOW_OFFSET * channels.usual_flows)
    design = np.concatenate(
        [
            FRICTION * by_friction,
            PUMP_SPEED * by_speed,
            NODE_DEMAND * by_demand,
            ZONE_DEMAND * zones,
            np.broadcast_to(np.diag(offsets), (len(snapshots), *record.shape[2:] * 2)),
            FLOW_GAIN * np.nan_to_num(values)[:, :, None] * np.diag(~channels.of_heads),
        ],
        axis=-1,
    )
    shapes = _shapes(record, belief, by_demand, zones, slopes.heads, faults)
    whitener = np.stack([_inverse_factor(block) for block in shapes.covariance(belief.noise)])
    design = whitener @ design.reshape(*whitener.shape[:2], -1)
    flat = design.reshape(-1, design.shape[-1])
    return Linear(
        record,
        states,
        Bases(friction_basis, demand_basis, offsets),
        shapes,
        whitener,
        design,
        flat.T @ flat + np.eye(flat.shape[1]),
        by_demand,
        zones,
        slopes.heads,
        slopes.leaks,
        faults,
        np.sqrt(pipe_pressures(channels.network, states.heads) / channels.usual_pressures),
    )


def head_deviations(channels: Channels, snapshots: Snapshots) -> Floats:
    """(snapshots, reservoirs and tanks) [m] the standard deviation of each fixed head."""
    deviations = CARRIED_LEVEL * snapshots.drift
    read = channels.sensors.elements[channels.levels] - channels.network.junction_count
    noise = channels.level_bounds / BOUND_IN_DEVIATIONS / np.sqrt(snapshots.frames)[:, None]
    deviations[:, read] = np.hypot(deviations[:, read], noise)
    return deviations


def _shapes(
    record: Record, belief: Belief, nodes: Floats, zones: Floats, heads: Floats, faults: Floats
) -> Shapes:
    channels, snapshots = record.channels, record.snapshots
    steps = snapshots.seconds / snapshots.frames
    variances = channels.variances(record.values, snapshots.counts, steps)
    variances = np.where(snapshots.counts > 0, variances, UNREAD * channels.usual_bounds**2)
    heads = heads * head_deviations(channels, snapshots)[:, None, :]
    heads = np.concatenate([heads, _whims(record, belief, faults)], axis=-1)
    return shapes_of(
        nodes.reshape(*record.shape, nodes.shape[-1]),
        zones.reshape(*record.shape, zones.shape[-1]),
        heads.reshape(*record.shape, heads.shape[-1]),
        variances.reshape(record.shape),
        channels.usual_bounds,
        snapshots.seconds.reshape(record.shape[:2]),
        belief.spans[-1, 1] - belief.middles,
    )


def _whims(record: Record, belief: Belief, faults: Floats) -> Floats:
    """(snapshots, channels, faulty sensors) the standard deviation of what each does to a view.

    An epoch in which an error fell has some views from before the fall, and some from after.
    """
    sensors = belief.places - len(record.channels.network.links)
    errors = np.abs(belief.sizes[:, sensors >= 0])
    falls = np.maximum(-np.diff(errors, axis=0, prepend=0.0), 0.0) * (errors > 0)
    deviations = FAULTY_SHARE * errors + falls / 2
    return np.asarray(faults[:, :, sensors[sensors >= 0]] * deviations[record.epochs, None, :])


def _faults(channels: Channels, snapshots: Snapshots, slopes: Sensitivities) -> Floats:
    responses = np.zeros((*slopes.values.shape, len(channels.sensors)))
    responses[:, np.arange(len(channels.gauges)), channels.gauges.columns] = 1.0
    read = channels.sensors.elements[channels.levels] - channels.network.junction_count
    movable = np.ones(snapshots.heads.shape, dtype=np.bool_)
    tanks = channels.network.tanks.nodes - channels.network.junction_count
    movable[:, tanks] = ~at_walls(channels, snapshots).any(axis=0)
    responses[:, :, channels.levels] = -slopes.heads[:, :, read] * movable[:, None, read]
    scales = meter_scales(channels, snapshots)[:, None, :]
    responses[:, :, channels.meters] = -slopes.demands[:, :, channels.metered] * scales
    return responses


def _leading(slopes: Floats, bounds: Floats, rank: float) -> tuple[Floats, Floats]:
    """Orthonormal rows that span most of (snapshots, channels, causes), and the slopes along them.

    This is the randomised range finder of Halko, Martinsson and Tropp (2011).
    """
    flat = slopes.reshape(-1, slopes.shape[-1]).astype(np.float32)
    count = min(int(rank * len(bounds)) + 10, flat.shape[1])
    scales = np.tile(1 / bounds, len(slopes)).astype(np.float32)
    sketch = ((_random_rows(count, len(flat)) * scales) @ flat).astype(np.float64)
    gram = sketch @ sketch.T
    gram += (1e-12 * np.trace(gram) + 1e-30) * np.eye(count)
    basis = solve_triangular(cholesky(gram, lower=True), sketch, lower=True)
    along = flat @ basis.T.astype(np.float32)
    return basis, along.reshape(*slopes.shape[:2], count).astype(np.float64)


@lru_cache(maxsize=8)
def _random_rows(rows: int, columns: int) -> NDArray[np.float32]:
    return np.random.default_rng(0).standard_normal((rows, columns), dtype=np.float32)


def lower_factor(matrix: Floats) -> Floats:
    """Cholesky's, of a matrix that rounding may have left just short of positive definite."""
    factor: Floats = cholesky(matrix + np.diag(1e-12 * matrix.diagonal()), lower=True)
    return factor


def _inverse_factor(covariance: Floats) -> Floats:
    inverse: Floats = dtrtri(lower_factor(covariance), lower=True)[0]
    return inverse
