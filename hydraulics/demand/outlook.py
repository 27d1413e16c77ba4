"""The next day in a monitored network: each district's demand, and what follows from it."""

from dataclasses import dataclass, replace

import numpy as np

from hydraulics.arrays import Floats, Ints
from hydraulics.demand.forecasting.calendar import Calendar
from hydraulics.demand.forecasting.combination import Forecast, combined_forecast, hindcasts
from hydraulics.demand.forecasting.history import DemandHistory, binned_means
from hydraulics.demand.settings import DemandSettings
from hydraulics.demand.shares import consumers
from hydraulics.districts.history import History
from hydraulics.districts.layout import Districts
from hydraulics.durations import DAY, HOUR, MINUTE, WEEK
from hydraulics.inference.prediction import OperatingPoint, as_snapshots
from hydraulics.inference.profiles import Normal
from hydraulics.inference.tracking import Track, track
from hydraulics.inference.unknowns.kind import Inputs
from hydraulics.inference.unknowns.leaks import Leak
from hydraulics.sensors import BOUND_IN_DEVIATIONS
from hydraulics.solver.states import Leaks, Pipework, Series, States

STEP = 15 * MINUTE


@dataclass(frozen=True, eq=False)
class Outlook:
    """The first axis is `times`. Where the model finds no state, pressures and levels are NaN.

    A district's limits hold its hourly mean 95 times in 100. The limits of pressures and levels are
    what follows if every district stays at one of its limits all day, which is a cautious range.
    """

    times: Ints
    """[s], each quarter of an hour of the next day."""
    districts: tuple[str, ...]
    """Their names."""
    demands: Forecast
    """(times, districts) [m3/s] that each will take, leaks included."""
    lowest_pressures: Forecast
    """(times,) [m], the least at any consumer."""
    lowest_nodes: Ints
    """(times,) where that is."""
    tanks: Ints
    """Their nodes."""
    levels: Forecast
    """(times, tanks) [m] above the floor."""


def day_ahead(
    districts: Districts,
    history: History,
    point: OperatingPoint,
    normal: Normal,
    last: Track,
    calendar: Calendar,
) -> Outlook:
    """From the `last` frame on, with what a monitor has learnt. Pumps follow the model's controls.

    Demand outside the metered districts is the monitor's normal demand.
    """
    network, now = districts.network, int(last.states.times[-1])
    times = STEP * np.arange(now // STEP + 1, (now + DAY) // STEP + 1)
    nodes, tanks = consumers(network), network.tanks.nodes
    shown = np.unique(districts.nodes[nodes])
    shown = shown[shown >= 0]
    members = 1.0 * (districts.nodes[:, None] == shown)
    demands = _district_demands(districts, history, shown, members, times, calendar)
    runs = [
        _run(point, normal, last, times, members, totals)
        for totals in (demands.expected, demands.lower, demands.upper)
    ]
    heights = np.array([np.where(run.converged[:, None], run.heads, np.nan) for run in runs])
    heights -= network.nodes.elevations
    return Outlook(
        times,
        tuple(districts.names[district] for district in shown),
        demands,
        _with_range(np.fmin.reduce(heights[:, :, nodes], axis=2)),
        nodes[np.nan_to_num(heights[0][:, nodes], nan=np.inf).argmin(axis=1)],
        tanks,
        _with_range(heights[:, :, tanks]),
    )


def _district_demands(
    districts: Districts,
    history: History,
    shown: Ints,
    members: Floats,
    times: Ints,
    calendar: Calendar,
) -> Forecast:
    """The guide is the model's week, corrected by how far each hour of the day has been from it."""
    network, wall = districts.network, districts.network.wall_times(times)
    areas = np.eye(len(districts), dtype=np.bool_)[shown]
    hours, flows = wall[:1] // HOUR - 1, np.full((len(shown), 1), np.nan)
    if len(history.days) and len(shown):
        hours, signs = history.hours, districts.signs[shown] * ~districts.to_customers
        flows = history.balances(signs, areas).reshape(len(shown), -1)[:, : len(hours)]
    past = DemandHistory(hours * HOUR + HOUR // 2, flows, lambda times: times)

    def modelled(wall: Ints) -> Floats:
        in_the_coming_week = times[0] + (wall - network.wall_times(times[:1])) % WEEK
        return network.multipliers_at(in_the_coming_week) @ (network.bases_by_pattern @ members)

    def guide(frame: int, wall: Ints) -> Floats:
        residuals = flows[:, : frame + 1] - modelled(past.times[: frame + 1]).T
        level = np.nan_to_num(binned_means(residuals, 0 * hours[: frame + 1], 1))
        shape = binned_means(residuals - level, hours[: frame + 1] % 24, 24, prior=0.2)
        return np.asarray(modelled(wall) + (level + shape[:, wall // HOUR % 24]).T)

    if not len(shown):
        return Forecast(*np.zeros((3, len(times), 0)))
    means = guide(len(hours) - 1, wall)
    deviations = np.abs(means) * DemandSettings.group_variability / BOUND_IN_DEVIATIONS
    earlier = [guide(one.frame, past.times[one.tried]) for one in hindcasts(past)]
    return combined_forecast(past, calendar, wall, (means, deviations), earlier)[0]


def _run(
    point: OperatingPoint, normal: Normal, last: Track, times: Ints, members: Floats, totals: Floats
) -> States:
    """The calibrated model while the districts of (nodes, districts) `members` take `totals`."""
    model, network = point.unknowns.model, point.unknowns.model.network
    unread = np.full((len(times), len(model.sensors)), np.nan)
    learnt = normal.demands.at(network.wall_times(times))

    def inputs_of(run: Track) -> Inputs:
        seconds = np.full(len(times), float(STEP))
        return point.inputs(as_snapshots(point.unknowns, run, unread, seconds, learnt))

    held = last[np.full(len(times), -1)]
    inputs = inputs_of(replace(held, states=replace(held.states, times=times)))
    demands, leaks = inputs.drawn + inputs.background, point.values[Leak.name][0]
    demands[:, model.metered] += inputs.metered
    emitted = np.maximum(last.states.outflows - last.states.demands, 0.0)[-1]
    emitted[network.junction_count :] = 0.0
    lost = emitted @ members + leaks @ members[network.links.starts]
    usual = demands @ members
    scales = np.divide(totals - lost, usual, out=np.ones_like(usual), where=usual > 0)
    demands *= 1 + (np.maximum(scales, 0.0) - 1) @ members.T

    modelled = network.demands_at(times)
    factors = np.divide(demands, modelled, out=np.ones_like(demands), where=modelled != 0)
    known = Leaks(np.flatnonzero(leaks)[None], leaks[leaks != 0][None, None])
    pipework = Pipework(np.exp(inputs.friction[0]) * inputs.throttling[0], speeds=inputs.speeds)
    series = Series(1, None, factors[None], known, pipework)
    run = track(model.solver, model.sensors, times, unread, last, series)
    # The run gives levels and statuses. Only snapshots take what was learnt of valves and sources.
    scenarios = point.scenarios(inputs_of(run), run.states)
    return model.solver.solve(replace(scenarios, base=replace(scenarios.base, demands=demands)))


def _with_range(runs: Floats) -> Forecast:
    return Forecast(runs[0], np.fmin.reduce(runs, axis=0), np.fmax.reduce(runs, axis=0))
