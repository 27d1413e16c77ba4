"""A period's frames set against the prediction, with the readings that are not believed left out."""

from dataclasses import dataclass, replace

import numpy as np

from hydraulics.arrays import Bools, Floats, Ints
from hydraulics.estimation.boundary import impose
from hydraulics.estimation.tracking import Track, track
from hydraulics.leaks.belief import Situation
from hydraulics.leaks.channels import Channels
from hydraulics.leaks.snapshots import Snapshots
from hydraulics.monitoring.bad_data import chi_squares, failing, outliers
from hydraulics.monitoring.health import SPIKES, Vigil, impossible
from hydraulics.monitoring.settings import HOUR
from hydraulics.monitoring.yardstick import Yardstick
from hydraulics.network.controls import Status
from hydraulics.solver.states import Overrides, Quantity, Series, States

RECENT = 5
"""Residuals whose median a frame is tested against, so that a lasting change is no outlier."""
GROSS = 1e-12
"""The significance at which a frame is searched for a link that is not as believed."""
SWITCH_GAIN = 5.0
"""By how much switching a link must divide a frame's chi-square."""


@dataclass(frozen=True, eq=False)
class Trail:
    """What the last frames leave for the next."""

    track: Track
    """The last frame."""
    readings: Floats
    """(sensors,) those that were believed in it."""
    inflows: Floats
    """(tanks,) as predicted in it."""
    levels_read: Floats
    """(tanks,) when each was last read."""
    recent: Floats
    """(RECENT, channels) the last residuals of each."""
    scatter: Floats
    """(channels,) by how much each one's variance from frame to frame exceeds the yardstick's."""


@dataclass(frozen=True, eq=False)
class Observation:
    track: Track
    readings: Floats
    """(frames, sensors) those that are believed."""
    frames: Snapshots
    trail: Trail
    vigil: Vigil


def observe(
    situation: Situation,
    yardstick: Yardstick | None,
    trail: Trail | None,
    vigil: Vigil,
    times: Ints,
    raw: Floats,
) -> Observation:
    channels = situation.channels
    wild = impossible(channels, raw)
    vigil, stale = vigil.listened(channels, times, raw)
    readings = np.where(wild | stale, np.nan, raw)
    run = _tracked(situation, trail, times, readings)
    trail = trail or _first_trail(channels, run)
    frames = _as_snapshots(channels, run, trail, readings)
    values = situation.predict(frames, run.states)
    seen = np.hstack(
        [channels.gauges.to_values(readings), np.full((len(times), len(channels.tanks)), np.nan)]
    )
    if yardstick is not None:
        passing, lasting = yardstick.of_frames(channels, frames, np.nan_to_num(values))
        passing[np.diag_indices_from(passing)] *= trail.scatter
        states = _switched(situation, run.states, frames, seen, values, passing + lasting)
        if states is not run.states:
            run = replace(run, states=states)
            frames = _as_snapshots(channels, run, trail, readings)
            values = situation.predict(frames, states)
    residuals = seen - values
    tanks = slice(len(channels.gauges), None)
    residuals[:, tanks], levels_read = _imbalances(channels, run, trail, readings, values[:, tanks])

    departures, recent = _departures(residuals, trail.recent)
    blamed, scatter = np.zeros(raw.shape, dtype=np.bool_), trail.scatter
    if yardstick is not None:
        blamed[:, channels.columns], normalised = outliers(departures, passing)
        # The share beyond one deviation is 0.32 if the variance is right, and outliers barely move it.
        beyond = (np.abs(normalised) > 1).sum(axis=0) - 0.32 * (~np.isnan(normalised)).sum(axis=0)
        scatter = np.maximum(scatter * np.exp(np.clip(0.02 * beyond, -0.2, 0.2)), 1.0)
    vigil = vigil.predicted(channels, times, values).tested(times, ~np.isnan(raw), blamed | wild)
    readings[blamed | (vigil.spikes >= SPIKES)] = np.nan
    residuals[:, : tanks.start][np.isnan(readings[:, channels.gauges.columns])] = np.nan
    # A bad level has gone into the prediction of every channel.
    residuals[blamed[:, channels.levels].any(axis=1)] = np.nan
    counts = (~np.isnan(residuals)).astype(np.float64)
    frames = replace(frames, residuals=np.nan_to_num(residuals), counts=counts)
    trail = Trail(run[-1:], readings[-1], values[-1, tanks], levels_read, recent, scatter)
    return Observation(run, readings, frames, trail, vigil)


def _tracked(situation: Situation, trail: Trail | None, times: Ints, readings: Floats) -> Track:
    channels = situation.channels
    factors = np.tile(situation.demand_factors(), (1, len(times), 1))
    leaks = situation.leaks(len(times))
    if leaks is not None and leaks.areas is not None:
        leaks = replace(leaks, pipes=leaks.pipes[:1], areas=leaks.areas[None])
    series = Series(demand_factors=factors, leaks=leaks, pipework=situation.pipework())
    after = None if trail is None else trail.track
    return track(channels.solver, channels.sensors, times, readings, after, series)


def _first_trail(channels: Channels, run: Track) -> Trail:
    unknown = np.full(len(channels.tanks), np.nan)
    readings = np.full(len(channels.sensors), np.nan)
    recent = np.full((RECENT, len(channels)), np.nan)
    return Trail(run[:1], readings, unknown, unknown, recent, np.ones(len(channels)))


def _as_snapshots(channels: Channels, run: Track, trail: Trail, readings: Floats) -> Snapshots:
    network, states = channels.network, run.states
    gaps = np.diff(states.times, prepend=trail.track.states.times).astype(np.float64)
    gaps[gaps == 0] = gaps[-1] or 1.0
    metered = readings[:, channels.meters]
    drift = np.zeros((len(states), len(network.nodes) - network.junction_count))
    ranges = network.tanks.max_levels - network.tanks.min_levels
    drift[:, network.tanks.nodes - network.junction_count] = np.minimum(run.drift, ranges)
    nothing = np.zeros((len(states), len(channels)))
    return Snapshots(
        times=states.times,
        seconds=np.minimum(gaps, HOUR),
        frames=np.ones(len(states)),
        multipliers=network.multipliers_at(states.times),
        metered=np.nan_to_num(metered),
        unread=np.isnan(metered).astype(np.float64),
        heads=states.heads[:, network.junction_count :],
        drift=drift,
        settings=states.settings[:, channels.dials],
        statuses=states.statuses,
        residuals=nothing,
        counts=nothing,
    )


def _switched(
    situation: Situation,
    states: States,
    frames: Snapshots,
    seen: Floats,
    values: Floats,
    covariance: Floats,
) -> States:
    """The states, with one link switched in each frame whose readings all but prove that it was.

    This is the power grids' test for errors of topology. It keeps a pump whose meter has failed,
    or that the model's controls started at the wrong time, from looking like a burst.
    """
    channels = situation.channels
    links = channels.switches
    squares = chi_squares(seen - values, covariance)[0]
    gross = np.flatnonzero(failing(squares, seen - values, GROSS))
    if not len(gross) or not len(links):
        return states
    rows, which = np.repeat(gross, len(links)), np.tile(np.arange(len(links)), len(gross))
    opposite = np.where(
        np.eye(len(links))[which], states.statuses[rows][:, links] <= Status.CLOSED, np.nan
    )
    nothing = np.zeros((len(rows), 0))
    overrides = Overrides(links[:0], nothing, links, opposite, np.full_like(opposite, np.nan))
    tried = impose(channels.network, states[rows], overrides)
    trials = replace(
        frames[rows], statuses=tried.statuses, settings=tried.settings[:, channels.dials]
    )
    predicted = situation.predict(trials, tried)
    on_link = (channels.probes.quantities == Quantity.FLOW) & (
        channels.probes.elements == links[which, None]
    )
    # The link's own meter is what is in doubt, so it counts neither for the switch nor against.
    before, after = (
        chi_squares(np.where(on_link, np.nan, seen[rows] - v), covariance)[0]
        for v in (values[rows], predicted)
    )
    solved = np.isnan(predicted).sum(axis=1) <= np.isnan(values[rows]).sum(axis=1)
    gains = np.where(solved, before / np.maximum(after, len(channels)), 0.0).reshape(len(gross), -1)
    better = gains.max(axis=1) > SWITCH_GAIN
    if not better.any():
        return states
    chosen = (np.arange(len(gross)) * len(links) + gains.argmax(axis=1))[better]
    statuses, settings = states.statuses.copy(), states.settings.copy()
    statuses[rows[chosen]], settings[rows[chosen]] = tried.statuses[chosen], tried.settings[chosen]
    return replace(states, statuses=statuses, settings=settings)


def _imbalances(
    channels: Channels, run: Track, trail: Trail, readings: Floats, inflows: Floats
) -> tuple[Floats, Floats]:
    """(frames, tanks) what each gained since the frame before, less the prediction [m3/s].

    Also when each was last read. NaN across a switching, whose moment is not known.
    """
    last, states = trail.track.states, run.states
    times = np.concatenate([last.times, states.times])
    gaps = np.diff(times)[:, None]
    volumes = channels.volumes(
        np.vstack([last.heads[:, channels.tanks], states.heads[:, channels.tanks]])
    )
    inflows = np.vstack([trail.inflows, inflows])
    imbalances = np.diff(volumes, axis=0) / np.maximum(gaps, 1) - (inflows[1:] + inflows[:-1]) / 2
    read = ~np.isnan(readings[:, channels.columns[len(channels.gauges) :]])
    levels_read = np.vstack([trail.levels_read, np.where(read, times[1:, None], np.nan)])
    levels_read = np.fmax.accumulate(levels_read, axis=0)
    passing = np.vstack([last.statuses, states.statuses]) > Status.CLOSED
    steady = (passing[1:] == passing[:-1]).all(axis=1, keepdims=True)
    known = steady & (times[1:, None] - levels_read[:-1] <= HOUR)
    return np.where(known, imbalances, np.nan), levels_read[-1]


def _departures(residuals: Floats, recent: Floats) -> tuple[Floats, Floats]:
    """Each residual less the median of those before it; and the last few, for the next period."""
    series = np.vstack([recent, residuals])
    present: Bools = ~np.isnan(series)
    # Missing readings go to the front, so that each channel's window holds its last readings.
    order = np.argsort(present, axis=0, kind="stable")
    packed = np.take_along_axis(series, order, axis=0)
    windows = np.lib.stride_tricks.sliding_window_view(packed[:-1], RECENT, axis=0)
    windows = np.sort(windows, axis=-1)
    medians = np.where(np.isnan(windows[:, :, -1]), np.nan, windows[:, :, RECENT // 2])
    departures = np.full_like(series, np.nan)
    np.put_along_axis(departures, order[RECENT:], packed[RECENT:] - medians, axis=0)
    return departures[RECENT:], packed[-RECENT:]
