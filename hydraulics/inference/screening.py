"""Readings that no working sensor could give. Every method leaves these out before all else.

They are error codes such as 9999, loggers that are open to the air, and levels that move faster
than water can. A reading that is possible but disagrees with the others is for `bad_data`.
"""

from functools import lru_cache

import numpy as np

from hydraulics.arrays import Bools, Floats, Ints
from hydraulics.inference.gauges import HEAD_KINDS, datums, exact_readings
from hydraulics.inference.roles import LEAST_FLOW, SensorRoles
from hydraulics.network.model import LinkKind
from hydraulics.sensors import SensorKind

WILD_HEAD = 200.0
"""[m] beyond the model's heads: more than distribution pipes are rated for."""
WILD_LEVEL = 0.5
"""Times a tank's depth, below its floor or above its brim, which allows for a wrong datum."""
WILD_FACTOR = 10.0
"""Times the model's largest flow or setting, which allows for a burst on the largest main."""
LARGE_BURST = 0.1
"""[m3/s], which a main of 150 mm can lose in however small a network."""
OPEN_AIR = 0.05
"""Of the usual pressure. A transducer off its tapping reads a metre or so, and not exactly 0."""
FASTEST = 3.0
"""No tank fills or drains at more than this many times the model's fastest."""
HEAD_JUMP, FLOW_JUMP = 0.5, 0.5
"""[m], which is as much as one reading may move any head unchecked; and a share of the larger of
two flows, which is two standard deviations of one customer's demand."""


def impossible(roles: SensorRoles, readings: Floats) -> Bools:
    """(frames, sensors) the readings that are impossible whatever came before them."""
    lowest, highest = possible_range(roles)
    beyond = (readings < lowest) | (readings > highest) | np.isinf(readings)
    return np.asarray(beyond | vented(roles, readings))


def vented(roles: SensorRoles, readings: Floats) -> Bools:
    """(frames, sensors) the pressures of next to nothing, as a transducer off its tapping reads."""
    zero, near = _open_air(roles)
    still = np.abs(readings - zero) < near
    # If most of them have no pressure, it is the water that has gone.
    return np.asarray(still & (still.sum(axis=1) <= max(np.count_nonzero(near) / 2, 1))[:, None])


def screened(
    roles: SensorRoles, times: Ints, readings: Floats, last: Floats | None = None
) -> Floats:
    """The (frames, sensors) readings, with NaN for those that are impossible.

    last: (2, tanks) the latest possible reading of each tank's level, and its time; NaN for none.
    """
    kept = np.where(impossible(roles, readings), np.nan, readings)
    levels = roles.levels[: len(roles.tanks)]
    last = np.full((2, len(levels)), np.nan) if last is None else last
    kept[:, levels] = np.where(
        _leaps(roles, times, kept[:, levels], *last), np.nan, kept[:, levels]
    )
    return kept


def jumps(roles: SensorRoles, readings: Floats, before: Floats) -> Bools:
    """(frames, sensors) the readings that are far from the one before, or that had none."""
    kinds, sizes = roles.sensors.kinds, np.fmax(np.abs(readings), np.abs(before))
    usual = np.select(
        [np.isin(kinds, HEAD_KINDS), np.isin(kinds, (SensorKind.SETTING, SensorKind.OPENING))],
        [HEAD_JUMP, 0.0],
        FLOW_JUMP * sizes,
    )
    steady = np.abs(readings - before) <= np.maximum(usual, 2 * roles.sensors.bounds(sizes))
    return np.asarray(~steady & ~np.isnan(readings))


def still_meters(roles: SensorRoles, readings: Floats) -> Ints:
    """The meters on pipes that read exactly 0 all through a record, where the model has a flow.

    Either the pipe is shut or the meter is dead, and only the other sensors can tell which.
    """
    sensors = roles.sensors
    meters = np.flatnonzero(
        (sensors.kinds == SensorKind.FLOW) & np.isin(sensors.elements, roles.network.pipes)
    )
    flowing = np.abs(roles.day.flows[:, sensors.elements[meters]]).max(axis=0) > LEAST_FLOW
    return np.extract(flowing & ~np.nan_to_num(readings[:, meters]).any(axis=0), meters)


@lru_cache(maxsize=4)
def possible_range(roles: SensorRoles) -> Floats:
    """(2, sensors) the least and the most that each could conceivably read."""
    network, sensors, kinds = roles.network, roles.sensors, roles.sensors.kinds
    usual = exact_readings(network, sensors, roles.day)
    sizes = np.fmax.reduce(np.abs(usual), initial=0.0)
    of_flows = np.isin(kinds, (SensorKind.DEMAND, SensorKind.INFLOW, SensorKind.FLOW))
    of_flows |= _settings_of(roles, LinkKind.FCV)
    margins = np.select(
        [
            of_flows,
            np.isin(kinds, HEAD_KINDS) | _settings_of(roles, *_PRESSURE_VALVES),
            _settings_of(roles, LinkKind.PUMP),
            _settings_of(roles, LinkKind.PCV) | (kinds == SensorKind.OPENING),
        ],
        [WILD_FACTOR * max(roles.largest_flow, LARGE_BURST), WILD_HEAD, 2.0, 110.0],
        np.inf,
    )
    margins[roles.meters] = np.maximum(roles.largest_flow, WILD_FACTOR * sizes[roles.meters])
    lowest, highest = np.fmin.reduce(usual) - margins, np.fmax.reduce(usual) + margins
    lowest[kinds == SensorKind.STATUS], highest[kinds == SensorKind.STATUS] = 0.0, 1.0

    # A source that had fallen by all the pressure that it gives would supply nobody.
    pressures = (roles.day.heads - network.nodes.elevations)[:, : network.junction_count]
    fall = np.median(pressures[pressures > 0]) if (pressures > 0).any() else WILD_HEAD
    sources = roles.levels[len(roles.tanks) :]
    lowest[sources], highest[sources] = usual.min(0)[sources] - fall, usual.max(0)[sources] + fall

    levels, places = roles.levels[: len(roles.tanks)], network.tanks.nodes.searchsorted(roles.tanks)
    floors = network.nodes.elevations[roles.tanks] - datums(network, sensors)[levels]
    depths = network.tanks.max_levels[places]
    lowest[levels], highest[levels] = floors + np.outer([-WILD_LEVEL, 1 + WILD_LEVEL], depths)
    return np.stack([np.fmax(lowest, -np.inf), np.fmin(highest, np.inf)])


_PRESSURE_VALVES = (LinkKind.PRV, LinkKind.PSV, LinkKind.PBV)


def _settings_of(roles: SensorRoles, *kinds: LinkKind) -> Bools:
    links = np.flatnonzero(np.isin(roles.network.links.kinds, kinds))
    return np.asarray(
        (roles.sensors.kinds == SensorKind.SETTING) & np.isin(roles.sensors.elements, links)
    )


@lru_cache(maxsize=4)
def _open_air(roles: SensorRoles) -> tuple[Floats, Floats]:
    """(sensors,) what each reads at no pressure, and how near that shows it; 0 if nothing does."""
    network, sensors = roles.network, roles.sensors
    heads = np.isin(sensors.kinds, HEAD_KINDS) & (sensors.elements < network.junction_count)
    zero = np.zeros(len(sensors))
    zero[heads] = network.nodes.elevations[sensors.elements[heads]]
    zero -= heads * datums(network, sensors)
    usual = np.fmin.reduce(exact_readings(network, sensors, roles.day)) - zero
    judged = (heads | _settings_of(roles, LinkKind.PRV, LinkKind.PSV)) & (
        OPEN_AIR * usual > sensors.absolute_accuracy
    )
    return zero, np.where(judged, OPEN_AIR * usual, 0.0)


def _leaps(roles: SensorRoles, times: Ints, levels: Floats, last: Floats, then: Floats) -> Bools:
    """(frames, tanks) the readings that the water could not have reached in the time."""
    flows = np.abs(roles.day.outflows[:, roles.tanks]).max(axis=0)
    rates = FASTEST * np.fmax(flows, roles.largest_flow / WILD_FACTOR) / roles.tank_areas
    sensors = roles.levels[: len(rates)]
    slack = roles.sensors.absolute_accuracy[sensors]
    slack = 2 * (slack + roles.sensors.relative_accuracy[sensors] * np.abs(levels))
    leaps = np.zeros(levels.shape, dtype=np.bool_)
    for tank in range(len(rates)):
        level, time, rate = last[tank], then[tank], rates[tank]
        for frame in np.flatnonzero(~np.isnan(levels[:, tank])).tolist():
            if abs(levels[frame, tank] - level) > slack[frame, tank] + rate * (times[frame] - time):
                leaps[frame, tank] = True
            else:
                level, time = levels[frame, tank], times[frame]
    return leaps
