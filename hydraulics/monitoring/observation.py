"""Frames set against the prediction, with the readings that are not believed left out."""

from dataclasses import dataclass, replace

import numpy as np

from hydraulics.arrays import Bools, Codes, Floats, Ints
from hydraulics.durations import DAY, HOUR
from hydraulics.estimation.estimator import Estimator
from hydraulics.inference.measurement import MeasurementModel
from hydraulics.inference.prediction import OperatingPoint, as_snapshots
from hydraulics.inference.profiles import Normal
from hydraulics.inference.residuals import ResidualCovariance
from hydraulics.inference.screening import screened, vented
from hydraulics.inference.snapshots import Snapshots
from hydraulics.inference.tracking import Conditions, Track, track_steadily
from hydraulics.inference.unknowns.leaks import Leak
from hydraulics.monitoring.alarms import Health
from hydraulics.monitoring.customers import with_unusual_demands
from hydraulics.monitoring.departures import RECENT, FrameChanges
from hydraulics.monitoring.health import SensorHealth
from hydraulics.monitoring.switching import Comparison, chattering, switched, switched_at_start
from hydraulics.monitoring.tanks import TankBalance, run_dry, starved, with_levels_estimated
from hydraulics.network.controls import Status
from hydraulics.solver.states import Pipework, Quantity


@dataclass(frozen=True, eq=False)
class LastFrame:
    """What the last frames leave for the next."""

    track: Track
    readings: Floats
    """(sensors,) those that were believed in it."""
    balance: TankBalance
    recent: Floats
    """(RECENT, channels) the last residuals of each."""
    scatter: Floats
    """(channels,) by how much each one's variance from frame to frame exceeds the usual."""


@dataclass(frozen=True, eq=False)
class Observation:
    track: Track
    readings: Floats
    """(frames, sensors) those that are believed."""
    frames: Snapshots
    health: Codes
    """(frames, sensors) as far as it shows without a review."""
    switched: Ints
    """The frames in which a link was not as believed. Later frames do not yet allow for it."""
    solved: Bools
    """The frames that the model could follow."""
    last_frame: LastFrame
    sensor_health: SensorHealth


@dataclass(frozen=True, eq=False)
class Observer:
    point: OperatingPoint
    normal: Normal
    usual: ResidualCovariance | None
    estimator: Estimator
    silence: int
    learning: bool

    def observe(
        self, last: LastFrame | None, sensor_health: SensorHealth, times: Ints, raw: Floats
    ) -> Observation:
        """What is said of each frame rests on it and earlier ones alone."""
        model = self.point.unknowns.model
        balance = TankBalance.none(model) if last is None else last.balance
        tanks = slice(len(model.gauges), None)
        possible = screened(model, times, raw, np.array([balance.levels, balance.times]))
        wild = np.isnan(possible) & ~np.isnan(raw)
        runs, stale = sensor_health.listen(model, times, raw)
        readings = np.where(stale, np.nan, possible)
        run = self._tracked(last, times, readings)
        last = last or _first(model, run)
        usual_errors = self.normal.channels.at(model.network.wall_times(times))
        proven = np.where(sensor_health.unproven(model, raw), np.nan, readings)
        run, frames, predicted, switchings = self._predicted(run, last, proven, usual_errors)
        seen = np.where(frames.counts > 0, model.values(proven), np.nan)
        resting = _at_rest(model, run, seen)
        predicted = np.where(resting, seen, predicted)
        residuals = np.where(resting, np.nan, seen - predicted)
        residuals[:, tanks], balance = balance.imbalances(
            model, last.track, run, readings[:, model.columns[tanks]], predicted[:, tanks]
        )
        residuals[run_dry(model, self.usual, run)] = np.nan

        changes, scatter = FrameChanges.of(residuals, last.recent), last.scatter
        blamed, lingering = np.zeros((2, *raw.shape), dtype=np.bool_)
        if self.usual is not None:
            covariance = self.usual.of_frame(scatter)
            blamed[:, model.columns], factors = changes.blamed(covariance)
            lingering[:, model.columns] = changes.lingering(covariance)
            residuals[changes.jolts(covariance, blamed[:, model.columns])] = np.nan
            scatter = np.maximum(scatter * factors, 1.0)
        # Real pressures pass through nothing, so only a long run of that is a fault.
        lingering |= vented(model, np.vstack([sensor_health.runs.values, runs.values[:-1]]))
        odd = self._at_fault(blamed) | wild & _are_few(model, wild)[:, None]
        expected = predicted if self._may_judge else np.full_like(predicted, np.nan)
        sensor_health, health = sensor_health.judge(
            model, times, runs, expected, odd, lingering, self.silence
        )
        # Several outliers at once may all be the doing of one input, as the estimator can tell.
        readings[blamed & (blamed.sum(axis=1) == 1)[:, None] | (health != Health.GOOD)] = np.nan
        residuals[:, : tanks.start][(np.isnan(readings) | blamed)[:, model.gauges.columns]] = np.nan
        # A bad level has gone into the prediction of every channel.
        residuals[blamed[:, model.levels].any(axis=1)] = np.nan
        frames, end = frames.with_residuals(residuals), run[-1:]
        if self.usual is not None:
            end = with_levels_estimated(model, self.usual, end, frames[-1:])
        last = LastFrame(end, readings[-1], balance, changes.recent, scatter)
        solved = np.asarray(~np.isnan(predicted).all(axis=1))
        return Observation(run, readings, frames, health, switchings, solved, last, sensor_health)

    def snapshots(self, run: Track, readings: Floats, before: Ints | None = None) -> Snapshots:
        """`before` is the time of the frame before them."""
        times, network = run.states.times, self.point.unknowns.model.network
        gaps = np.diff(times, prepend=times[:1] if before is None else before).astype(np.float64)
        learnt = self.normal.demands.at(network.wall_times(times))
        return as_snapshots(self.point.unknowns, run, readings, np.clip(gaps, 1.0, HOUR), learnt)

    def _tracked(self, last: LastFrame | None, times: Ints, readings: Floats) -> Track:
        """The run gives the statuses, and the levels that were not read."""
        model, network = self.point.unknowns.model, self.point.unknowns.model.network
        nominal = replace(model.day[np.zeros(len(times), np.int64)], times=times)
        run = Track(nominal, np.zeros((len(times), len(network.tanks.nodes))))
        inputs = self.point.inputs(self.snapshots(run, readings))
        demands, modelled = inputs.drawn + inputs.background, network.demands_at(times)
        demands[:, model.metered] += inputs.metered
        factors = np.divide(demands, modelled, out=np.ones_like(demands), where=modelled != 0)
        # Leaks are given as fixed flows, which are as good for this and quicker to solve.
        leaks = self.point.values[Leak.name][0]
        pipework = Pipework(inputs.resistances[0], speeds=inputs.speeds)
        conditions = Conditions(factors, np.flatnonzero(leaks), leaks[leaks != 0], pipework)
        after = None if last is None else last.track
        return track_steadily(model.solver, model.sensors, times, readings, after, conditions)

    def _predicted(
        self, run: Track, last: LastFrame, readings: Floats, usual_errors: Floats
    ) -> tuple[Track, Snapshots, Floats, Ints]:
        point, model, before = self.point, self.point.unknowns.model, last.track.states.times
        frames = self.snapshots(run, readings, before)
        seen = np.where(frames.counts > 0, model.values(readings), np.nan) - usual_errors
        predicted = point.predict(frames, run.states)
        predicted[starved(model, run)] = np.nan
        if self.usual is None:
            rows, states = switched_at_start(self.estimator, run, readings)
        else:
            covariance = self.usual.of_frame(last.scatter) + self.usual.lasting
            rows, states = switched(
                Comparison(point, run.states, frames, seen, seen - predicted, covariance)
            )
        if len(rows):
            run = replace(run, states=states)
            frames = self.snapshots(run, readings, before)
            predicted[rows] = point.predict(frames[rows], states[rows])
        if self.usual is not None and not self.learning:
            compared = Comparison(point, run.states, frames, seen, seen - predicted, covariance)
            frames, predicted = with_unusual_demands(compared, predicted, self.usual)
        if self.usual is not None:
            compared = Comparison(point, run.states, frames, seen, seen - predicted, covariance)
            predicted[chattering(compared)] = np.nan
        return run, frames, predicted + usual_errors, rows

    @property
    def _may_judge(self) -> bool:
        """Until the model has been fitted to a whole day, its word counts against no sensor."""
        return self.usual is not None and self.usual.span >= DAY

    def _at_fault(self, blamed: Bools) -> Bools:
        """The outliers that count against their sensor. Those that come together have one cause."""
        if not self._may_judge:
            return np.zeros_like(blamed)
        levels = self.point.unknowns.model.levels
        alone: Bools = blamed & (blamed.sum(axis=1, keepdims=True) == 1)
        alone[:, levels] = blamed[:, levels]
        return alone


def _are_few(model: MeasurementModel, wild: Bools) -> Bools:
    """(frames,). If most pressures are out of all bounds at once, no one sensor is at fault."""
    heads = wild[:, model.gauges.columns[model.of_heads[: len(model.gauges)]]]
    return np.asarray(heads.sum(axis=1) <= max(heads.shape[1] / 2, 1))


def _at_rest(model: MeasurementModel, run: Track, seen: Floats) -> Bools:
    """(frames, channels) the meters that rightly show nothing in a closed link.

    They are exact then, which says nothing of their scatter or their error when water runs.
    """
    meters = np.flatnonzero(model.probes.quantities == Quantity.FLOW)
    closed = run.states.statuses[:, model.probes.elements[meters]] <= Status.CLOSED
    resting = np.zeros(seen.shape, dtype=np.bool_)
    resting[:, meters] = closed & (np.abs(seen[:, meters]) <= model.usual_bounds[meters])
    return resting


def _first(model: MeasurementModel, run: Track) -> LastFrame:
    readings, recent = np.full(len(model.sensors), np.nan), np.full((RECENT, len(model)), np.nan)
    return LastFrame(run[:1], readings, TankBalance.none(model), recent, np.ones(len(model)))
