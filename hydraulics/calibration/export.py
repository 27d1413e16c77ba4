"""A calibration in the terms that an EPANET model and a sensor list can hold.

A meter's gain and a valve's sag have no place in either. They are fitted so that nothing else takes
the blame for them, and are then let go.
"""

from dataclasses import replace
from math import lcm

import numpy as np

from hydraulics.arrays import Bools, Floats, Ints
from hydraulics.durations import DAY, MINUTE, WEEK
from hydraulics.estimation.posterior import nugget
from hydraulics.inference.gauges import HEAD_KINDS
from hydraulics.inference.measurement import MeasurementModel
from hydraulics.inference.prediction import OperatingPoint
from hydraulics.inference.profiles import HOURS, WeeklyProfile
from hydraulics.inference.snapshots import Snapshots
from hydraulics.inference.unknowns.catalogue import Unknowns, Values
from hydraulics.inference.unknowns.closures import SHUT, Closure
from hydraulics.inference.unknowns.demands import IDLE_SHARE
from hydraulics.inference.unknowns.friction import FRICTION_PER_CAPACITY
from hydraulics.inference.unknowns.kind import Inputs
from hydraulics.inference.unknowns.sensors import Offset, expected_at_meters
from hydraulics.inference.unknowns.sources import SourceHead
from hydraulics.inference.unknowns.valves import ValveSetting
from hydraulics.network.controls import Status
from hydraulics.network.model import Curve, HeadLoss, LinkKind, Links, Network
from hydraulics.sensors import BOUND_IN_DEVIATIONS

SMOOTHEST, ROUGHEST = 1e-6, 0.2
"""A Darcy-Weisbach roughness stays between these shares of the diameter."""
TURBULENT = 4000.0
"""The Reynolds number below which roughness has no hold on friction."""
SAME_PATTERN = 0.02
"""Of its mean: a pattern that would change by less than an inlet meter can tell is kept."""
LONGEST_PATTERN = 4 * WEEK
"""[s]. A pattern that would not come round again with the week in this time is left as it is."""


def fitted_network(
    unknowns: Unknowns, calibration: Values, profile: WeeklyProfile, record: Snapshots
) -> Network:
    model, network = unknowns.model, unknowns.model.network
    closures, kinds = calibration[Closure.name], network.links.kinds
    shut = (closures == SHUT) & (kinds == LinkKind.PIPE)
    inputs = _point(unknowns, {**calibration, Closure.name: closures * ~shut}).inputs(record[:1])
    links = _with_pumps(_with_friction(model, inputs.resistances[0]), inputs.speeds)

    # What a sensor reads is put right in the sensor list.
    settings, elements = links.settings.copy(), model.sensors.elements
    unread = ~np.isin(model.valves, elements[model.dials])
    settings[model.valves] += calibration[ValveSetting.name] * unread
    settings = np.where(kinds > LinkKind.PSV, np.maximum(settings, 0.0), settings)
    statuses = np.where(shut, Status.CLOSED, links.statuses).astype(np.int8)
    sources, elevations = slice(network.junction_count, None), network.nodes.elevations.copy()
    rises = calibration[SourceHead.name] / _means(network)[network.nodes.head_patterns[sources]]
    elevations[sources] += (
        rises * ~np.isin(np.arange(len(elevations)), elements[model.levels])[sources]
    )
    return replace(
        _with_demands(model, inputs, profile, record),
        links=replace(links, settings=settings, statuses=statuses),
        nodes=replace(network.nodes, elevations=elevations),
    )


def sensor_offsets(unknowns: Unknowns, calibration: Values) -> Floats:
    """(sensors,) of those that read a head or a setting."""
    model, lasting = unknowns.model, dict(calibration)
    lasting["gains"], lasting["offsets"] = 0 * lasting["gains"], lasting["offsets"] * model.of_heads
    return np.asarray(
        0.0 - _point(unknowns, lasting).corrected(np.zeros((1, len(model.sensors))))[0]
    ).round(9)


def local_errors(model: MeasurementModel, calibration: Values, read: Bools) -> Floats:
    """(sensors,) [m] as `Sensors.local_errors`, from the offsets of the (channels,) that were read.

    No reading can tell a logger's wrong datum from what the model lacks around it. Both count, for
    a junction without a logger has a wrong elevation as often, and its pressure is off by that.
    """
    errors, loggers = np.zeros(len(model.sensors)), read & model.of_heads
    stated = (model.usual_bounds[loggers] / BOUND_IN_DEVIATIONS) ** 2
    excess = nugget(calibration[Offset.name][loggers], stated)
    errors[model.columns[loggers]] = (BOUND_IN_DEVIATIONS * np.sqrt(excess)).round(2)
    return errors * np.isin(model.sensors.kinds, HEAD_KINDS)


def _point(unknowns: Unknowns, calibration: Values) -> OperatingPoint:
    return OperatingPoint(unknowns, {name: values[None] for name, values in calibration.items()})


def _means(network: Network) -> Floats:
    """(patterns + 1,) as `Network.multipliers_at`."""
    return np.array([*(pattern.mean() for pattern in network.patterns), 1.0])


def _with_friction(model: MeasurementModel, factors: Floats) -> Links:
    links, pipes, options = model.network.links, model.network.pipes, model.network.options
    roughness, factor = links.roughness.copy(), factors[pipes]
    if options.head_loss == HeadLoss.HAZEN_WILLIAMS:
        roughness[pipes] *= factor ** (-1 / FRICTION_PER_CAPACITY)
    elif options.head_loss == HeadLoss.CHEZY_MANNING:
        roughness[pipes] *= np.sqrt(factor)
    else:
        # Swamee and Jain: friction goes as 1 / log(wall + viscous)^2, here at the pipe's peak flow.
        diameters, flows = links.diameters[pipes], np.abs(model.day.flows[:, pipes]).max(axis=0)
        reynolds = np.fmax(4 * flows / (np.pi * diameters * options.viscosity), TURBULENT)
        wall, viscous = roughness[pipes] / (3.7 * diameters), 5.74 / reynolds**0.9
        fitted = 3.7 * ((wall + viscous) ** (factor**-0.5) - viscous)
        fitted = np.clip(fitted, SMOOTHEST, np.maximum(ROUGHEST, 3.7 * wall)) * diameters
        roughness[pipes] = np.where(factor == 1, roughness[pipes], fitted)
    return replace(links, roughness=roughness, minor_losses=links.minor_losses * factors)


def _with_pumps(links: Links, speeds: Floats) -> Links:
    """By the affinity laws: flow goes with speed, head with its square and power with its cube."""
    curves = {k: Curve(c.x * speeds[k], c.y * speeds[k] ** 2) for k, c in links.curves.items()}
    return replace(links, curves=curves, powers=links.powers * speeds**3)


def _with_demands(
    model: MeasurementModel, inputs: Inputs, profile: WeeklyProfile, record: Snapshots
) -> Network:
    """Each neighbourhood that keeps other hours than the model gets patterns of its own.

    A metered junction keeps its pattern, and is scaled to the volume that its meter recorded.
    """
    network, demands = model.network, model.network.demands
    factors, expected = (
        inputs.demand_factors[0].copy(),
        expected_at_meters(model, record).sum(axis=0),
    )
    metered = record.metered.sum(axis=0) / np.where(expected == 0, np.inf, expected)
    factors[model.metered] = np.where(metered > 0, metered, 1.0)
    bases, patterns, shapes = (
        demands.bases * factors[demands.nodes],
        demands.patterns.copy(),
        list[Floats](),
    )
    drawing = (demands.bases > 0) & ~np.isin(demands.nodes, model.metered)
    groups, areas = (table.argmax(axis=1)[demands.nodes] for table in (model.groups, model.areas))
    leakage = inputs.background[0] / np.where(model.mean_demands > 0, model.mean_demands, np.inf)
    for group in np.unique(groups[drawing]):
        members = np.flatnonzero(drawing & (groups == group))
        used, which = np.unique(demands.patterns[members], return_inverse=True)
        old, learnt = _over_a_cycle(network, used, profile, group)
        shares = np.maximum(old + IDLE_SHARE * old.mean(axis=0), 0.0)
        totals = np.maximum(shares @ np.bincount(which, demands.bases[members]), 1e-12)
        usual = old + shares * (learnt / totals)[:, None]
        for area, column in np.unique(np.column_stack([areas[members], which]), axis=0):
            own = members[(areas[members] == area) & (which == column)]
            lost = leakage[demands.nodes[own]] @ demands.bases[own] / bases[own].sum()
            new = np.maximum(usual[:, column] + lost * old[:, column].mean(), 0.0)
            if (scale := new.mean() / max(old[:, column].mean(), 1e-12)) > 0:
                bases[own] *= scale
                if (
                    np.abs(new / scale - old[:, column]).max()
                    > SAME_PATTERN * old[:, column].mean()
                ):
                    patterns[own] = len(network.patterns) + len(shapes)
                    shapes.append((new / scale).round(4))
    fitted = replace(demands, bases=bases, patterns=patterns)
    return replace(network, demands=fitted, patterns=(*network.patterns, *shapes))


def _over_a_cycle(
    network: Network, used: Ints, profile: WeeklyProfile, group: int
) -> tuple[Floats, Floats]:
    """At each pattern step until all repeat: the (steps, used) patterns, and the learnt demand."""
    standard = replace(network, times=replace(network.times, clock_changes=()))
    step, shape = network.times.pattern_step, profile.shape[:, group]
    periods = [step * len(network.patterns[pattern]) for pattern in used if pattern >= 0]
    cycle = lcm(step, WEEK if (shape[:HOURS] != shape[HOURS:]).any() else DAY, *periods)
    starts = np.arange(0, min(cycle, LONGEST_PATTERN), step) - network.times.pattern_start
    within = np.arange(min(step, 5 * MINUTE) // 2, step, 5 * MINUTE)
    times = standard.wall_times((starts[:, None] + within).ravel())
    learnt = profile.at(times)[:, group].reshape(len(starts), -1).mean(axis=1)
    return standard.multipliers_at(starts)[:, used], learnt * (
        cycle <= LONGEST_PATTERN
    ) + profile.mean[group]
