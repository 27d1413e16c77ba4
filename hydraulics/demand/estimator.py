"""Any of the demand methods, run over a record or a live stream."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hydraulics.arrays import Bools, Floats, Ints, joined
from hydraulics.demand.areas import Areas
from hydraulics.demand.filter import MOST_ROUNDS, Filter
from hydraulics.demand.frames import DemandSensors, pipework
from hydraulics.demand.grouping import default_groups
from hydraulics.demand.harmonic import Harmonics, width_of
from hydraulics.demand.kalman import HistoricalMeans, departure_covariance
from hydraulics.demand.method import DemandFit, FilterState
from hydraulics.demand.model_errors import ModelErrors
from hydraulics.demand.observability import FILTERED_FRAMES, Observability, is_linear
from hydraulics.demand.settings import DemandMethod, DemandSettings
from hydraulics.demand.shares import Shares
from hydraulics.durations import HOUR
from hydraulics.errors import InputError, Problem, warn_of_input
from hydraulics.estimation.estimator import Estimator
from hydraulics.inference.blas import one_blas_thread
from hydraulics.inference.gauges import exact_readings
from hydraulics.inference.gaussian import Gaussian
from hydraulics.inference.screening import jumps
from hydraulics.inference.stored import TRACK
from hydraulics.inference.tracking import Track, screened_after, track
from hydraulics.inference.uncertainty import Uncertainty
from hydraulics.sensors import Sensors
from hydraulics.solver.solver import Solver
from hydraulics.solver.states import Scenarios, Series, States
from hydraulics.stored import Flat, Schema, keys

STATE_VERSION = 1
MOST_STATES = 2500
"""Of a method. Time and memory go as the square."""
LONGEST_RUN, LONGEST_LINEAR_RUN = 16, 256
"""Frames that share one `Reference`, which matters little where readings are linear in demands.
The first runs are of 1, 1, 2, 4... frames, while the method settles."""
RUN_VALUES = 1 << 21
"""In the derivatives of the frames that are linearised at once."""


@dataclass(frozen=True, eq=False)
class DemandTable:
    """[m3/s], a row for each time. Deviations are standard ones, and NaN from `areas`."""

    nodes: Floats
    node_deviations: Floats
    groups: Floats
    group_deviations: Floats


@dataclass(frozen=True, eq=False)
class DemandEstimates:
    demands: DemandTable
    states: States
    """The network solved with those demands."""
    expected: Floats
    """(frames, nodes) the demands that were forecast before each frame was read."""
    doubted: Bools
    """(frames, sensors) the readings that were left out: impossible, or fitting no demands."""
    drift: Floats
    """(frames, tanks), as `Track.drift`."""
    seen: Bools
    """(frames, groups) those whose demand moved some reading by more than its noise."""


@dataclass(frozen=True, eq=False)
class Reference:
    """What a run of frames is solved about. Holding it lets them all be solved at once."""

    factors: Floats
    """(nodes,) demands over the model's, which move the tanks from frame to frame."""
    friction: Floats | None
    filtered: FilterState


@dataclass(frozen=True, eq=False)
class DemandState:
    filtered: FilterState
    track: Track
    factors: Floats
    """These two are of the last frame, for the next `reference`."""
    friction: Floats | None
    reference: Reference | None
    taken: int | None
    """Frames so far. The first releases saved neither this nor a reference."""


_SCHEMA = Schema(
    {
        DemandState: keys("track factors friction reference taken", filtered="knowledge"),
        Reference: keys("factors friction filtered"),
        FilterState: keys("time state frames", learnt="lessons"),
        Gaussian: keys("mean covariance"),
        **TRACK,
    }
)


class DemandEstimator:
    """Takes frames in order, in any pieces, with the same result.

    solver: built with `switched=switched_links(sensors)`.
    groups: (nodes,) the group of each, from 0; -1 for a node that keeps the model's demand.
    state: what `state()` gave, to go on from.
    """

    def __init__(
        self,
        solver: Solver,
        sensors: Sensors,
        groups: Ints,
        settings: DemandSettings | None = None,
        uncertainty: Uncertainty | None = None,
        state: Mapping[str, Any] | None = None,
    ) -> None:
        self.settings = settings or DemandSettings()
        self.roles = DemandSensors(solver, sensors, uncertainty or Uncertainty())
        self._estimator = Estimator(solver, sensors, uncertainty)
        self.shares = Shares.of(solver.network, groups)
        with one_blas_thread():
            require_sensors(self.roles)
            linear = is_linear(self.roles)
            self._method = _method(self.roles, self.shares, self.settings, linear)
        self._longest = LONGEST_LINEAR_RUN if linear else LONGEST_RUN
        self._memory = None if state is None else self._restored(state)

    def update(self, times: Ints, readings: Floats) -> DemandEstimates:
        """times: (frames,) [s], rising. readings: (frames, sensors), NaN where there is none."""
        solver, sensors = self.roles.solver, self.roles.sensors
        times, readings = np.asarray(times, np.int64), np.asarray(readings, np.float64)
        if not len(times) or readings.shape != (len(times), len(sensors)):
            raise InputError(f"give one or more times, each with {len(sensors)} readings")
        self._check(times, least_gap=1)
        network, first, runs = solver.network, 0, []
        channels = len(self.roles.gauges) + self.shares.count
        most = max(RUN_VALUES // (channels * (len(network.nodes) + len(network.links))), 1)
        with one_blas_thread():
            while first < len(times):
                runs.append(self._run(times[first:][:most], readings[first:][:most]))
                first += len(runs[-1][1])
        tracked, fit, kept = (joined(parts) for parts in zip(*runs, strict=True))
        doubted = np.isnan(kept) & ~np.isnan(readings)
        doubted[:, self.roles.gauges.columns] |= fit.doubted
        demands, pipes = fit.demands, pipework(fit.friction)
        totals = self.shares.totals(demands)
        return DemandEstimates(
            DemandTable(demands, np.sqrt(fit.variances), totals, np.sqrt(fit.group_variances)),
            solver.solve(Scenarios(tracked.states, None, demands, None, pipes, controlled=False)),
            fit.expected,
            doubted,
            tracked.drift,
            fit.seen,
        )

    def forecast(self, times: Ints) -> DemandTable:
        """The method's own, at rising times from the last frame on. It changes nothing."""
        times, shares = np.asarray(times, np.int64), self.shares
        self._check(times, least_gap=0)
        filtered = self._memory.filtered if self._memory else self._method.start(int(times[0]))
        tables = []
        for first in range(0, len(times), LONGEST_LINEAR_RUN):
            split = shares.at(times[first : first + LONGEST_LINEAR_RUN])
            totals, variances = self._method.expect(filtered, split)
            demands = split.demands(np.maximum(totals, 0.0))
            scatter = (self.roles.node_deviation * demands) ** 2
            nodes = np.sqrt(split.fractions**2 * shares.of_nodes(variances) + scatter)
            groups = np.sqrt(variances + shares.totals(scatter))
            tables.append(DemandTable(demands, nodes, shares.totals(demands), groups))
        return joined(tables)

    @property
    def frames(self) -> int:
        """How many it has taken."""
        return (self._memory and self._memory.taken) or 0

    def unseen(self, working: Bools | None = None) -> Ints:
        """The groups that the `working` (sensors,) cannot see, or cannot tell from others."""
        frames = 1 if self.settings.method == DemandMethod.AREAS else FILTERED_FRAMES
        return Observability.of(self.roles, working).unseen(self.shares, frames)

    def harmonics(self) -> tuple[Floats, Floats] | None:
        """By group: the mean, each period's sine and then each one's cosine [m3/s], in seconds from
        time zero; and the autoregression's coefficients. None from another method."""
        method = self._method
        if self._memory and isinstance(method, Filter) and isinstance(method.dynamics, Harmonics):
            return method.dynamics.parameters(self._memory.filtered)
        return None

    def state(self) -> Flat:
        """All that it needs to go on elsewhere, as arrays and plain values."""
        header: Flat = {"version": STATE_VERSION, "layout": self._layout()}
        return header | _SCHEMA.flattened(self._memory)

    def _run(self, times: Ints, given: Floats) -> tuple[Track, DemandFit, Floats]:
        """Takes as many of the frames as can be solved at once. Gives the readings that it kept."""
        roles, memory, taken = self.roles, self._memory, self.frames
        filtered = memory.filtered if memory else self._method.start(int(times[0]))
        count = min(1 << (taken - 1).bit_length() if taken else 1, self._longest)
        if memory is None:
            factors = np.ones(len(roles.network.nodes))
            reference = Reference(factors, None, self._method.reference(filtered))
        elif memory.reference is None or not taken % count or self._coasts(memory, times[0]):
            reference = Reference(memory.factors, memory.friction, self._method.reference(filtered))
        else:
            reference = memory.reference
        count -= taken % count
        tracked, readings = self._tracked(times[:count], given[:count], reference)

        split = self.shares.at(tracked.states.times)
        frames = roles.frames(split, tracked, readings)
        filtered, fit = self._method.take(filtered, frames, reference.filtered)
        modelled = split.demands(split.totals)[-1]
        factors = np.divide(
            fit.demands[-1], modelled, out=np.ones_like(modelled), where=modelled > 0
        )
        friction = fit.friction[-1] if fit.friction.size else None
        self._memory = DemandState(
            filtered, tracked[-1:], factors, friction, reference, taken + len(fit)
        )
        return tracked, fit, readings

    @staticmethod
    def _coasts(memory: DemandState, time: int) -> bool:
        """Whether a tank is moving unread into a new hour, and so needs the latest demands."""
        return bool(memory.track.drift.any() and time // HOUR != memory.filtered.time // HOUR)

    def _tracked(self, times: Ints, given: Floats, reference: Reference) -> tuple[Track, Floats]:
        """The model's run and the screened readings, as far as no frame depends on an earlier fit
        or on a reading that is yet to be refuted."""
        roles, last = self.roles, self._memory.track if self._memory else None
        readings = screened_after(roles, times, given, last)
        series = Series(1, None, reference.factors[None, None], None, pipework(reference.friction))
        levels = roles.levels[: len(roles.tanks)]
        unread = np.isnan(readings[:, levels])
        ends = (unread[:-1] & ~np.isnan(given[1:, levels])).any(axis=1)
        coasting = (~unread).sum(axis=1) < len(roles.network.tanks.nodes)
        ends |= coasting[:-1] & (np.diff(times // HOUR) != 0)
        count = int(np.append(ends, True).argmax()) + 1

        times, readings = times[:count], readings[:count]
        tracked = track(roles.solver, roles.sensors, times, readings, last, series)
        states = States.concatenate([(last or tracked[:1]).states, tracked.states[:-1]])
        before = exact_readings(roles.network, roles.sensors, states)
        inputs = self._estimator.inputs.of_inputs
        rows = np.flatnonzero((inputs & jumps(roles, readings, before)).any(axis=1))
        if len(rows):
            refuted = self._estimator.refuted_inputs(
                tracked[rows].frames(readings[rows]), before[rows]
            )
            if refuted.any():
                case = refuted.any(axis=1).argmax()
                times, readings = times[: rows[case] + 1], readings[: rows[case] + 1]
                readings[-1, refuted[case]] = np.nan
                tracked = track(roles.solver, roles.sensors, times, readings, last, series)
        return tracked, readings

    def _check(self, times: Ints, least_gap: int) -> None:
        early = self._memory and (times < self._memory.filtered.time + least_gap).any()
        if early or not len(times) or (np.diff(times) <= 0).any():
            raise InputError("times must rise, and begin after the last that was taken")

    def _layout(self) -> str:
        network, sensors, settings = self.roles.network, self.roles.sensors, self.settings
        places = (self.shares.members.tolist(), sensors.kinds.tolist(), sensors.elements.tolist())
        method = (str(settings.method), list(settings.periods), settings.lags, settings.lag)
        learns_pipes = bool(self.roles.friction_deviation)
        whole = repr((network.nodes.ids, network.links.ids, places, method, learns_pipes))
        return hashlib.sha256(whole.encode()).hexdigest()[:16]

    def _restored(self, state: Mapping[str, Any]) -> DemandState | None:
        if state.get("version") != STATE_VERSION:
            raise InputError(
                f"the saved state of demands is of version {state.get('version')}, and this cotree "
                f"reads version {STATE_VERSION}; start afresh, or use the cotree that saved it"
            )
        if state.get("layout") != self._layout():
            raise InputError(
                "the saved state of demands is of another network, sensor list, grouping or "
                "method; give those, or start afresh"
            )
        try:
            return _SCHEMA.rebuilt(DemandState, state) if "knowledge" in state else None
        except KeyError as error:
            raise InputError(f"the saved state of demands lacks {error}; start afresh") from None


def estimate_demands(
    solver: Solver,
    sensors: Sensors,
    times: Ints,
    readings: Floats,
    groups: Ints | None = None,
    settings: DemandSettings | None = None,
    uncertainty: Uncertainty | None = None,
) -> DemandEstimates:
    """A whole record at once, by default in `default_groups`. It warns of unseen groups."""
    working = np.isfinite(readings).sum(axis=0) > 0
    if groups is None:
        groups = default_groups(solver, sensors, uncertainty, working)
    estimator = DemandEstimator(solver, sensors, groups, settings, uncertainty)
    estimates = estimator.update(times, readings)
    if unseen := tuple(map(str, estimator.unseen(working))):
        cause = f"no sensor can see these groups, or tell them from others: {', '.join(unseen)}"
        warn_of_input(Problem(cause, ids=unseen))
    return estimates


def require_sensors(roles: DemandSensors) -> None:
    if not len(roles.gauges) + len(roles.meters):
        raise InputError(
            "no sensor can see demands; add one of pressure, head, flow, inflow or demand"
        )


def _method(
    roles: DemandSensors, shares: Shares, settings: DemandSettings, linear: bool
) -> Areas | Filter:
    harmonic = settings.method == DemandMethod.HARMONIC
    if shares.count > (most := MOST_STATES // (width_of(settings) if harmonic else 1)):
        raise InputError(
            f"{shares.count:,} groups are too many for {settings.method}; give at most {most:,}"
        )
    if settings.method == DemandMethod.AREAS:
        return Areas(shares, settings)
    alone, together = settings.group_variability, roles.uncertainty.zone_variability
    means = HistoricalMeans(departure_covariance(shares.count, alone, together))
    dynamics = Harmonics.of(shares, settings) if harmonic else means
    rounds = 0 if linear else MOST_ROUNDS
    return Filter(shares, dynamics, ModelErrors.of(roles), settings.linear, rounds)
