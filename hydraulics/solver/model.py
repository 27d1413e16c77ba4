"""A network compiled for the kernels: its graph, its equations' shape and its elements' laws."""

from dataclasses import dataclass

import numpy as np

from hydraulics.arrays import Bools, Codes, Floats, Ints
from hydraulics.compiled.spans import Ragged, Table
from hydraulics.compiled.structs import Struct
from hydraulics.network.model import FOOT, Curve, HeadLoss, LinkKind, Network
from hydraulics.solver.constants import (
    CFS,
    GRAVITY,
    HAZEN_WILLIAMS,
    LIFT_PER_WATT,
    MANNING,
    MINOR_LOSS,
    ORIFICE,
)
from hydraulics.solver.curves import Curves, pack_curves
from hydraulics.solver.graph import Graph, build_graph
from hydraulics.solver.states import Pipework
from hydraulics.solver.system import System, build_system


class Pumps(Struct):
    """By link. At full speed a pump lifts shutoff - droop q^exponent, or follows its curve."""

    shutoffs: Floats
    droops: Floats
    exponents: Floats
    lifts: Floats
    """Head times flow of a constant-power pump; 0 for the others."""


class Outlets(Struct):
    """Emitters and background leakage pass coefficient x pressure^exponent.

    Under pressure-driven demand a junction draws all its demand, and its outlet, whose coefficient
    is 0, gives back the *shortfall* as a negative flow.
    """

    nodes: Ints
    coefficients: Floats
    exponents: Floats
    one_way: Bools
    minimum_pressure: float
    pressure_range: float


class Model(Struct):
    graph: Graph
    system: System
    kinds: Codes
    elevations: Floats
    head_loss: int
    particular: Ints
    """Switches, pipes that have a minor loss, sources and outlets."""
    looped_pipes: Ints
    is_bridge_pipe: Bools
    """The other links: those that lie on a loop or a valve's path, and those that do not."""
    chain_pipes: Ragged
    """Both kinds, by chain."""
    is_looped: Bools
    is_switch: Bools
    all_links: Ints
    watched_links: Ints
    """Those whose losses decide statuses: `throttles`, and the branches of `graph.watched`."""
    throttles: Ints
    """The PRVs, PSVs and FCVs, whose losses are carried from one iteration to the next."""
    powered_pumps: Ints
    """The pumps of constant power."""
    first_flows: Floats
    """Where Newton starts from cold: a foot a second, or a pump's design flow."""
    curves: Curves
    """By link: a pump's head, a GPV's loss, or a PCV's share of its full flow."""
    minor_resistances: Floats
    resistances_per_k: Floats
    """By link: loss over q^2 when fully open, and for a loss coefficient of one."""
    pumps: Pumps
    outlets: Outlets
    full_heads: Floats
    empty_heads: Floats
    """By node: where a tank stops taking water in or giving it out; infinite if it never does."""
    check_frequency: int
    max_check: int
    max_iterations: int = 200
    datum: float = 0.0
    """[m]: the level that heads and elevations are measured from."""


class PipeTables(Struct):
    """The coefficients of links: (1, links) if all scenarios share them, else a row for each."""

    resistances: Table
    minor_resistances: Table
    relative_roughness: Table
    reynolds_per_flow: Table
    """These two have no columns unless the formula is Darcy-Weisbach."""
    speeds: Table


def compile_model(network: Network, switched: Ints) -> Model:
    links, tanks = network.links, network.tanks
    outlets = _outlets(network)
    graph, loops = build_graph(network, outlets.nodes, switched)
    valves = np.flatnonzero((links.kinds == LinkKind.PRV) | (links.kinds == LinkKind.PSV))
    targets = np.where(
        links.kinds[valves] == LinkKind.PRV, links.ends[valves], links.starts[valves]
    )
    pumps, design_flows, curves = _pumps(network)
    for link, curve in links.curves.items():
        if links.kinds[link] != LinkKind.PUMP:
            curves[link] = _opening_curve(curve) if links.kinds[link] == LinkKind.PCV else curve
    per_k = MINOR_LOSS / np.where(links.diameters > 0, links.diameters, 1) ** 4
    full_heads, empty_heads = np.full(graph.ground, np.inf), np.full(graph.ground, -np.inf)
    full_heads[tanks.nodes] = np.where(tanks.overflows, np.inf, network.full_heads)
    empty_heads[tanks.nodes] = network.empty_heads
    is_switch = np.isin(np.arange(len(links)), graph.switches)
    plain = (links.minor_losses == 0) & ~is_switch
    is_looped = np.bincount(loops.links, minlength=len(links))[: len(links)] > 0
    system = build_system(graph, loops, valves, targets)
    in_sums = system.chains[: len(links)] < system.chain_count - 1
    pipes = np.flatnonzero(plain)
    throttles = np.union1d(valves, np.flatnonzero(links.kinds == LinkKind.FCV))
    return Model(
        graph=graph,
        system=system,
        kinds=np.append(links.kinds, np.full(len(graph.starts) - len(links), -1, np.int8)),
        elevations=network.nodes.elevations,
        head_loss=network.options.head_loss,
        particular=np.append(np.flatnonzero(~plain), np.arange(len(links), len(graph.starts))),
        is_bridge_pipe=plain & ~in_sums,
        looped_pipes=np.flatnonzero(plain & in_sums),
        chain_pipes=Ragged.from_pairs(system.chains[pipes], pipes, system.chain_count),
        is_looped=is_looped,
        is_switch=is_switch,
        all_links=np.arange(len(graph.starts)),
        watched_links=np.union1d(graph.branches[graph.watched], throttles),
        throttles=throttles,
        powered_pumps=np.flatnonzero(pumps.lifts),
        first_flows=design_flows + np.pi / 4 * links.diameters**2 * FOOT,
        curves=pack_curves(curves, len(links)),
        minor_resistances=links.minor_losses * per_k,
        resistances_per_k=per_k,
        pumps=pumps,
        outlets=outlets,
        full_heads=full_heads,
        empty_heads=empty_heads,
        check_frequency=network.options.check_frequency,
        max_check=network.options.max_check,
    )


def pipe_tables(network: Network, pipework: Pipework) -> PipeTables:
    links, formula = network.links, network.options.head_loss
    is_pipe, speeds = links.kinds <= LinkKind.PIPE, pipework.speeds

    def table(given: Floats | None, default: Floats | float) -> Floats:
        return np.atleast_2d(np.where(is_pipe, default if given is None else given, 1.0))

    friction = table(pipework.friction, 1.0) * is_pipe
    roughness = table(pipework.roughness, links.roughness)
    diameters = table(pipework.diameters, links.diameters)
    relative_roughness = reynolds_per_flow = np.zeros((1, 0))
    if formula == HeadLoss.HAZEN_WILLIAMS:
        per_metre = HAZEN_WILLIAMS / roughness**1.852 / diameters**4.871
    elif formula == HeadLoss.CHEZY_MANNING:
        per_metre = MANNING * (roughness / np.pi / diameters**2) ** 2 / (diameters / 4) ** 1.333
    else:
        per_metre = 8 / (GRAVITY * np.pi**2 * diameters**5)
        relative_roughness = roughness / diameters
        reynolds_per_flow = 4 / (np.pi * network.options.viscosity * diameters)
    minor = MINOR_LOSS * links.minor_losses / diameters**4
    return PipeTables(
        resistances=friction * links.lengths * per_metre,
        minor_resistances=friction * minor if minor.any() else np.zeros((1, 0)),
        relative_roughness=relative_roughness,
        reynolds_per_flow=reynolds_per_flow,
        speeds=np.atleast_2d(np.ones(len(links)) * (1.0 if speeds is None else speeds)),
    )


@dataclass(frozen=True)
class _PowerCurve:
    shutoff: float
    droop: float
    exponent: float


def _fit_power_curve(curve: Curve) -> _PowerCurve | None:
    """EPANET reads one point, or three that start at no flow, as a smooth curve through three."""
    flows, heads = curve.x, curve.y
    if len(flows) == 1:
        flows, heads = flows * [0, 1, 2], heads * [1.33334, 1, 0]
    if len(flows) != 3 or flows[0] != 0:
        return None
    drops = heads[0] - heads
    exponent = np.log(drops[2] / drops[1]) / np.log(flows[2] / flows[1])
    return _PowerCurve(heads[0], drops[1] / flows[1] ** exponent, exponent)


def _pumps(network: Network) -> tuple[Pumps, Floats, dict[int, Curve]]:
    """The pumps, their design flows, and the curves that are followed point by point."""
    links = network.links
    shutoffs, droops, exponents, lifts, design_flows = np.zeros((5, len(links)))
    piecewise = {}
    for link in network.pumps.tolist():
        curve = links.curves.get(link)
        if curve is None:
            lifts[link], design_flows[link] = LIFT_PER_WATT * links.powers[link], CFS
        elif fit := _fit_power_curve(curve):
            shutoffs[link], droops[link], exponents[link] = fit.shutoff, fit.droop, fit.exponent
            design_flows[link] = curve.x[len(curve.x) // 2]
        else:
            piecewise[link] = curve
            shutoffs[link], design_flows[link] = curve.y[0], (curve.x[0] + curve.x[-1]) / 2
    return Pumps(shutoffs, droops, exponents, lifts), design_flows, piecewise


def _opening_curve(curve: Curve) -> Curve:
    """A PCV's curve, carried on to both ends as EPANET does: along lines to (0, 0) and (1, 1)."""
    x, y = curve.x, curve.y
    if x[0] > 0:
        x, y = np.append(0.0, x), np.append(0.0, y)
    if x[-1] < 100:
        slope = (y[-1] - 1) / (x[-1] - 1) if x[-1] > 1 else 1.0
        x, y = np.append(x, 100.0), np.append(y, y[-1] + slope * (100 - x[-1]))
    return Curve(x, y)


def _outlets(network: Network) -> Outlets:
    options, links, junctions = network.options, network.links, network.junction_count
    # A pipe's background leakage is shared between those of its ends that are junctions.
    ends = np.stack([links.starts, links.ends])
    shares = (ends < junctions) / np.maximum((ends < junctions).sum(axis=0), 1)

    def leakage(areas: Floats) -> Floats:
        totals = np.bincount(ends.ravel(), (shares * areas).ravel(), junctions)
        return np.asarray(ORIFICE * totals, np.float64)

    laws = [
        (network.nodes.emitters, options.emitter_exponent, not options.emitter_backflow),
        (leakage(links.leak_areas), 0.5, True),
        (leakage(links.leak_expansions), 1.5, True),
    ]
    rows = [
        (node, coefficients[node], exponent, one_way)
        for coefficients, exponent, one_way in laws
        for node in np.flatnonzero(coefficients[:junctions] > 0).tolist()
    ]
    if options.pressure_driven:
        consumers = np.unique(network.demands.nodes[network.demands.bases != 0])
        rows += [(node, 0.0, options.pressure_exponent, True) for node in consumers.tolist()]
    nodes, coefficients, exponents, one_way = np.array(rows).reshape(-1, 4).T
    return Outlets(
        nodes=nodes,
        coefficients=coefficients,
        exponents=exponents,
        one_way=one_way,
        minimum_pressure=options.minimum_pressure,
        pressure_range=options.required_pressure - options.minimum_pressure,
    )
