"""The model run alongside the readings, which gives the estimator its prior."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hydraulics.arrays import Bools, Floats, Ints, Selection, joined
from hydraulics.inference.boundary import impose, overrides_from
from hydraulics.inference.frames import Frames
from hydraulics.inference.gauges import datums
from hydraulics.inference.roles import SensorRoles, roles_of
from hydraulics.inference.screening import screened
from hydraulics.network.model import NO_PATTERN, Network, NodeKind
from hydraulics.sensors import SensorKind, Sensors
from hydraulics.solver.solver import Solver
from hydraulics.solver.states import Leaks, Overrides, Pipework, Scenarios, Series, States

PIECE_VALUES = 400_000
"""Heads and flows."""


@dataclass(frozen=True, eq=False)
class Track:
    """The model's states at the times of some readings."""

    states: States
    """One row a frame."""
    drift: Floats
    """(frames, tanks) [m] that each level has travelled, up and down, since it was last read.
    A tank that was never read starts with its whole range: its initial level is only a guess."""

    def __getitem__(self, rows: Selection) -> Self:
        return type(self)(self.states[rows], self.drift[rows])

    def frames(self, readings: Floats) -> Frames:
        return Frames(Scenarios(self.states), readings, self.drift)


@dataclass(frozen=True, eq=False)
class Conditions:
    """How the network differs from its model."""

    demand_factors: Floats
    """(frames, nodes)."""
    leak_pipes: Ints
    leak_flows: Floats
    pipework: Pipework


def track(
    solver: Solver,
    sensors: Sensors,
    times: Ints,
    readings: Floats,
    after: Track | None = None,
    series: Series | None = None,
) -> Track:
    """Simulate to each of `times`, putting in the levels, statuses and settings that were read.

    Between its readings a tank moves as the model says, and a reservoir stays as far from the
    model's head as it last was. Readings that no working sensor could give are passed over. A long
    record goes in pieces, each `after` the one before.
    """
    readings = screened_after(roles_of(solver, sensors), times, readings, after)
    overrides = overrides_from(solver.network, sensors, readings)
    return _run(solver, times, overrides, after, series)


def screened_after(
    roles: SensorRoles, times: Ints, readings: Floats, after: Track | None
) -> Floats:
    """As `screened`, for readings that follow a track."""
    if after is None:
        return screened(roles, times, readings)
    network, read = roles.network, roles.levels[: len(roles.tanks)]
    levels = after.states.heads[-1, roles.tanks] - datums(network, roles.sensors)[read]
    stale = after.drift[-1, np.searchsorted(network.tanks.nodes, roles.tanks)] > 0
    last = np.where(stale, np.nan, [levels, np.full(len(read), after.states.times[-1])])
    return screened(roles, times, readings, last)


def _run(
    solver: Solver, times: Ints, overrides: Overrides, after: Track | None, series: Series | None
) -> Track:
    network = solver.network
    last = None if after is None else after[-1:]
    series = replace(
        series or Series(),
        start=None if last is None else last.states,
        overrides=_reservoirs_held(network, overrides, times, last),
    )
    states = solver.simulate(times, series)
    read = np.zeros((len(times), len(network.tanks.nodes)), dtype=np.bool_)
    _, tanks, columns = np.intersect1d(network.tanks.nodes, overrides.nodes, return_indices=True)
    read[:, tanks] = ~np.isnan(overrides.heads[:, columns])
    return Track(states, _drift(network, states, read, last))


def track_steadily(
    solver: Solver,
    sensors: Sensors,
    times: Ints,
    readings: Floats,
    after: Track | None,
    conditions: Conditions,
) -> Track:
    """As `track` on screened readings, but quicker where they tell all that the model would have
    to remember.

    Such frames owe nothing to each other, and are solved as a batch, to within the solver's
    tolerance of what a run would give.
    """
    network, parts = solver.network, []
    overrides = overrides_from(network, sensors, readings)
    told = _are_told(network, sensors, readings, overrides) & (after is not None)
    leaks = Leaks(conditions.leak_pipes[None], conditions.leak_flows[None, None])
    if after is not None and told.any():
        start = impose(network, after.states[np.full(len(times), -1)], overrides)[told]
        demands = network.demands_at(times[told]) * conditions.demand_factors[told]
        each = Leaks(np.tile(conditions.leak_pipes, (len(start), 1)), conditions.leak_flows[None])
        start = replace(start, times=times[told])
        scenarios = Scenarios(start, None, demands, each, conditions.pipework, controlled=False)
        batch = Track(solver.solve(scenarios), np.zeros((len(start), len(network.tanks.nodes))))
    for rows in np.split(np.arange(len(times)), np.flatnonzero(np.diff(told)) + 1):
        if told[rows[0]]:
            after = batch[np.cumsum(told)[rows] - 1]
        else:
            series = Series(
                1, None, conditions.demand_factors[None, rows], leaks, conditions.pipework
            )
            some = replace(
                overrides,
                heads=overrides.heads[rows],
                statuses=overrides.statuses[rows],
                settings=overrides.settings[rows],
            )
            after = _run(solver, times[rows], some, after, series)
        parts.append(after)
    return joined(parts)


def frames_at(
    solver: Solver, sensors: Sensors, times: Ints, readings: Floats, rows: Ints
) -> Frames:
    """Some rising `rows` of a record, however long: the rest is tracked in pieces and let go."""
    size, end = piece_length(solver.network), int(rows.max(initial=0)) + 1
    kept, tracked = [], None
    for first in range(0, end, size):
        piece = slice(first, min(first + size, end))
        tracked = track(solver, sensors, times[piece], readings[piece], after=tracked)
        kept.append(tracked[rows[(rows >= first) & (rows < first + size)] - first])
    return joined(kept).frames(readings[rows])


def piece_length(network: Network) -> int:
    """How many frames to hold at once."""
    return max(PIECE_VALUES // (len(network.nodes) + len(network.links)), 1)


def _are_told(network: Network, sensors: Sensors, readings: Floats, overrides: Overrides) -> Bools:
    """The frames that give every head and link that would otherwise follow a clock or a control."""
    nodes, links = network.nodes, network.links
    moving = np.union1d(network.tanks.nodes, np.flatnonzero(nodes.head_patterns != NO_PATTERN))
    actions = [control.action for control in network.controls]
    actions += [action for rule in network.rules for action in (*rule.then, *rule.otherwise)]
    # A pump that is seen to run is known to be at full speed, unless something can set another.
    on_or_off = all(
        a.link in network.pumps
        and links.settings[a.link] in (0, 1)
        and (a.status is not None or a.setting in (0, 1))
        for a in actions
    )
    known = np.isin(moving, overrides.nodes).all() and (links.speed_patterns == NO_PATTERN).all()
    controlled = np.isin(overrides.links, [action.link for action in actions])
    if not (known and on_or_off and controlled.sum() == len({a.link for a in actions})):
        return np.zeros(len(readings), dtype=np.bool_)
    dials = readings[:, np.isin(sensors.kinds, (SensorKind.SETTING, SensorKind.OPENING))]
    unknown = np.isnan(overrides.statuses) & (controlled | np.isnan(overrides.settings))
    return np.asarray(~np.hstack([np.isnan(overrides.heads), np.isnan(dials), unknown]).any(axis=1))


def _reservoirs_held(
    network: Network, overrides: Overrides, times: Ints, last: Track | None
) -> Overrides:
    columns = np.flatnonzero(network.nodes.kinds[overrides.nodes] == NodeKind.RESERVOIR)
    nodes = overrides.nodes[columns]

    def modelled(at: Ints) -> Floats:
        factors = network.multipliers_at(at)[:, network.nodes.head_patterns[nodes]]
        return factors * network.nodes.elevations[nodes]

    before = np.zeros((1, len(nodes)))
    if last is not None:
        before = last.states.heads[:, nodes] - modelled(last.states.times)
    read, model = overrides.heads[:, columns], modelled(times)
    offsets = np.concatenate([before, read - model])
    held = model + _latest(offsets, ~np.isnan(offsets))[1:]
    heads = overrides.heads.copy()
    heads[:, columns] = np.where(np.isnan(read), held, read)
    return replace(overrides, heads=heads)


def _drift(network: Network, states: States, read: Bools, last: Track | None) -> Floats:
    tanks = network.tanks
    heads = states.heads[:, tanks.nodes]
    previous = heads[:1] if last is None else last.states.heads[:, tanks.nodes]
    travel = tanks.max_levels - tanks.min_levels if last is None else last.drift[0]
    drift = np.abs(np.diff(heads, axis=0, prepend=previous))
    # Frame by frame, so that the sums do not depend on where a record is cut into pieces.
    for frame in range(len(drift)):
        travel = drift[frame] = np.where(read[frame], 0.0, travel + drift[frame])
    return drift


def _latest(values: Floats, known: Bools) -> Floats:
    """Each column's latest known value at or before each row."""
    rows = np.maximum.accumulate(np.where(known, np.arange(len(values))[:, None], 0), axis=0)
    return np.take_along_axis(values, rows, axis=0)
