"""Fitting a model's roughness and demands, and its sensors' offsets, to a record of readings.

It is the estimator's problem over many frames at once. Each frame keeps its own unknowns (that
moment's demands and levels), and all share the `Adjustments`. Gauss-Newton steps are again taken
in measurement space, where the frames' own unknowns are only blocks on the diagonal. Single pipes,
offsets and readings have Student's t for a prior, by reweighting, so that one large error is put
where it is and not smeared over the rest.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from hydraulics.arrays import Floats, Ints
from hydraulics.errors import InputError
from hydraulics.estimation.adjustments import Adjustments, loss_slopes
from hydraulics.estimation.covariance import weighed_squares
from hydraulics.estimation.frames import Frames
from hydraulics.estimation.gauges import HEAD_KINDS, reads_fixed_head
from hydraulics.estimation.linearised import Linearised, Problem, spread_of
from hydraulics.estimation.pseudo_measurements import PseudoMeasurements
from hydraulics.estimation.screening import without_impossible_levels
from hydraulics.estimation.tracking import track
from hydraulics.estimation.uncertainty import Uncertainty
from hydraulics.estimation.zones import pressure_zones
from hydraulics.network.model import Network
from hydraulics.sensors import Sensors
from hydraulics.solver.solver import Solver
from hydraulics.solver.states import Pipework

MOMENTARY = Uncertainty(demand_variability=0.6, zone_variability=1.5)
"""How far one frame's demands stray from the model's. Wide, so that no pipe is blamed for them."""
MOST_READINGS = 2000
MOST_ENTRIES = 30_000_000
"""Frames are sampled so as to fit no more readings, and hold no larger a Jacobian, than these."""
MAX_STEPS = 25
TAIL_DEGREES = 4.0
"""Of freedom of Student's t."""
STEP_LENGTHS = 0.4 ** np.arange(7)
LONGEST_STEP = 1.0
"""In any logarithm of head loss or demand."""
SETTLED = 0.5
"""A step that lowers the chi-square by less than this is the last."""


@dataclass(frozen=True, eq=False)
class Calibration:
    network: Network
    """The model with its fitted roughness and base demands."""
    offsets: Floats
    """(sensors,) by how much each reads too high."""
    frame_count: int
    """How many of the frames were fitted."""


def calibrate(
    solver: Solver,
    sensors: Sensors,
    times: Ints,
    readings: Floats,
    on_step: Callable[[], None] = lambda: None,
) -> Calibration:
    """Fit the model to (times, sensors) readings from a period without new leaks."""
    network = solver.network
    zones = pressure_zones(network)
    inputs = PseudoMeasurements.of(network, sensors, MOMENTARY, zones)
    gauges = inputs.gauges.columns
    readings = without_impossible_levels(network, sensors, readings)
    frames = track(solver, sensors, times, readings).frames(readings)
    frames = frames[_sample(inputs, frames)]

    on_junction = np.isin(sensors.kinds, HEAD_KINDS) & ~reads_fixed_head(network, sensors)
    accuracies = np.fmax.reduce(sensors.bounds(frames.readings), axis=0, initial=0.0)
    start = _with_metered_demands(inputs, times, readings)
    adjustments = Adjustments.of(start, zones, (on_junction * accuracies / 2)[gauges])
    fit = _Fit(solver, inputs, adjustments, frames)
    for _ in range(MAX_STEPS):
        on_step()
        if fit.step() < SETTLED:
            break
    offsets = np.zeros(len(sensors))
    offsets[gauges] = adjustments.changes(fit.point.parameters)[2]
    return Calibration(adjustments.applied(fit.point.parameters), offsets, len(frames))


def _sample(inputs: PseudoMeasurements, frames: Frames) -> Ints:
    """Frames spread over the record, and by the golden ratio over the hours of the day too."""
    counts = np.isfinite(frames.readings[:, inputs.gauges.columns]).sum(axis=1)
    usable = np.flatnonzero((counts > 0) & frames.prior.base.converged)
    if not len(usable):
        raise InputError(
            "there is nothing to calibrate against: no pressure, head or flow inside the network "
            "has a reading at a time when the model can be solved"
        )
    wanted = min(MOST_READINGS, MOST_ENTRIES // len(inputs.unknowns)) // len(inputs.gauges)
    order = np.argsort(np.arange(len(usable)) * (np.sqrt(5) - 1) / 2 % 1)
    # Full frames say more than those between a slow logger's readings.
    sparse = counts[usable[order]] < counts.max() / 2
    return np.sort(usable[order[np.argsort(sparse, kind="stable")][: max(wanted, 2)]])


def _with_metered_demands(inputs: PseudoMeasurements, times: Ints, readings: Floats) -> Network:
    """The model with each metered junction's demands scaled to the volume its meter recorded."""
    network = inputs.network
    demands, multipliers = network.demands, network.multipliers_at(times)
    bases = demands.bases.copy()
    meters = inputs.places < network.junction_count
    for sensor, node in zip(inputs.direct[meters], inputs.places[meters], strict=True):
        read, own = np.isfinite(readings[:, sensor]), demands.nodes == node
        modelled = multipliers[read].sum(axis=0)[demands.patterns[own]] @ bases[own]
        metered = readings[read, sensor].sum()
        if modelled * metered > 0:
            bases[own] *= metered / modelled
    return replace(network, demands=replace(demands, bases=bases))


@dataclass(frozen=True, eq=False)
class _Point:
    parameters: Floats
    corrections: Floats
    """(frames, unknowns): each frame's own."""
    network: Network
    problem: Problem
    fit: Linearised


class _Fit:
    def __init__(
        self, solver: Solver, inputs: PseudoMeasurements, adjustments: Adjustments, frames: Frames
    ) -> None:
        self.solver, self.inputs, self.adjustments, self.frames = (
            solver,
            inputs,
            adjustments,
            frames,
        )
        self.times = frames.prior.base.times[frames.prior.rows]
        shape = (len(frames), len(inputs.unknowns))
        self.point = self._at(np.zeros(len(adjustments.deviations)), np.zeros(shape))
        belief = self.point.problem.belief
        self.momentary = np.where(belief.pinned, 0.0, belief.deviations**2)
        self.momentary[:, inputs.unknowns.friction] = 0.0
        self.variances = adjustments.deviations**2
        self.noise = self.point.fit.noise
        self.scatter = 1.0
        """How much more the frames scatter than their stated variances allow."""

    def step(self) -> float:
        """Move to a better point and reweigh. Returns the fall in chi-square."""
        here, cost = self.point, self._cost(self.point)
        parameters, corrections, errors = self._target()
        towards = parameters - here.parameters
        longest = np.abs(np.concatenate(self.adjustments.changes(towards)[:2])).max(initial=0.0)
        for length in STEP_LENGTHS * LONGEST_STEP / max(longest, LONGEST_STEP):
            there = self._at(
                here.parameters + length * towards,
                here.corrections + length * (corrections - here.corrections),
            )
            gain = cost - self._cost(there)
            if gain > 0 and (there.fit.solved >= here.fit.solved).all():
                self.point = there
                self._reweigh(corrections, errors)
                return gain
        return 0.0

    def _at(self, parameters: Floats, corrections: Floats) -> _Point:
        network = self.adjustments.applied(parameters)
        prior = replace(
            self.frames.prior,
            demands=network.demands_at(self.times),
            pipework=Pipework(roughness=network.links.roughness),
        )
        readings = self.frames.readings.copy()
        readings[:, self.inputs.gauges.columns] -= self.adjustments.changes(parameters)[2]
        belief = self.inputs.belief(Frames(prior, readings, self.frames.drift))
        problem = Problem(self.solver, self.inputs, belief, readings)
        return _Point(parameters, corrections, network, problem, problem.linearised(corrections))

    def _cost(self, point: _Point) -> float:
        frames = weighed_squares(point.fit.misfits, self.noise)
        frames += weighed_squares(point.corrections, self.momentary)
        return float(frames.sum() / self.scatter + (point.parameters**2 / self.variances).sum())

    def _target(self) -> tuple[Floats, Floats, Floats]:
        """The parameters, corrections and readings' errors that are best if all is linear."""
        here, shared = self.point, self._jacobian()
        own, (count, size) = here.fit.jacobian, here.fit.misfits.shape
        scaled = shared * np.sqrt(self.variances / self.scatter)
        covariance = scaled @ scaled.T
        blocks, frames = covariance.reshape(count, size, count, size), np.arange(count)
        blocks[frames, :, frames] += spread_of(own, self.momentary)
        covariance[np.diag_indices_from(covariance)] *= 1 + 1e-12
        covariance[np.diag_indices_from(covariance)] += self.noise.ravel()
        surprises = (here.fit.misfits + (own @ here.corrections[:, :, None])[:, :, 0]).ravel()
        factor = cho_factor(covariance.T, overwrite_a=True, check_finite=False)
        weights = cho_solve(factor, surprises + shared @ here.parameters, check_finite=False)
        by_frame = weights.reshape(count, size)
        return (
            self.variances / self.scatter * (weights @ shared),
            self.momentary * (by_frame[:, None] @ own)[:, 0],
            self.noise * by_frame,
        )

    def _jacobian(self) -> Floats:
        """(frames x gauges, parameters)."""
        here, unknowns = self.point, self.inputs.unknowns
        own, belief, demands = here.fit.jacobian, here.problem.belief, here.network.demands
        states = self.solver.solve(belief.corrected(here.corrections))
        by_loss = own[..., unknowns.friction] * loss_slopes(here.network, states)[:, None]
        drawn = here.network.multipliers_at(self.times)[:, demands.patterns] * demands.bases
        # A metered demand is not the model's to change; the others have moved with their zone.
        moved = here.corrections.copy()
        moved[:, unknowns.demands] = 0.0
        unmetered = (belief.movable != 0).astype(np.float64)
        drawn *= (unmetered + unknowns.demand_changes(moved, unmetered))[:, demands.nodes]
        by_demand = own[..., demands.nodes] * drawn[:, None]
        by_offset = np.eye(own.shape[1]) * here.fit.present[:, None]
        by_change = np.concatenate([by_loss, by_demand, by_offset], axis=2)
        return np.asarray(by_change.reshape(-1, by_change.shape[2]) @ self.adjustments.effects)

    def _reweigh(self, corrections: Floats, errors: Floats) -> None:
        stated, fit = self.adjustments.deviations**2, self.point.fit
        misfit = weighed_squares(errors, self.noise) + weighed_squares(corrections, self.momentary)
        self.scatter = max(1.0, misfit.sum() / max(fit.present.sum(), 1))
        self.noise = _heavy_tailed(fit.noise, errors**2 / self.scatter)
        singles = _heavy_tailed(stated, self.point.parameters**2)
        self.variances = np.where(self.adjustments.singular, singles, stated)


def _heavy_tailed(variances: Floats, squares: Floats) -> Floats:
    """The Gaussian variances that pull on values with these squares as Student's t would."""
    return variances + squares / TAIL_DEGREES
