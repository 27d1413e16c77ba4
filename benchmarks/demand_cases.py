"""The three papers' experiments, set up on public networks. The truth is EPANET's."""

import ctypes
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from epanet import toolkit as en

from benchmarks.networks import l_town_sensors, public_network
from hydraulics.arrays import Floats, Ints
from hydraulics.demand.grouping import proximity_groups
from hydraulics.demand.shares import consumers
from hydraulics.durations import DAY, HOUR
from hydraulics.inference.boundary import switched_links
from hydraulics.inference.motor_valves import loss_coefficient
from hydraulics.memory_file import MemoryFile
from hydraulics.network.inp import read_inp
from hydraulics.network.model import NO_PATTERN, Demands, LinkKind, Network
from hydraulics.network.zones import mean_demands
from hydraulics.sensors import SensorKind, Sensors
from hydraulics.solver.solver import Solver
from hydraulics.telemetry import add_noise
from schemas.sensor_list import read_sensor_list

ACCURACIES = {
    SensorKind.PRESSURE: (0.05, 0.0),
    SensorKind.LEVEL: (0.02, 0.0),
    SensorKind.FLOW: (0.0, 0.01),
    SensorKind.INFLOW: (0.0, 0.01),
    SensorKind.STATUS: (0.0, 0.0),
    SensorKind.OPENING: (0.1, 0.0),
}
Places = Mapping[SensorKind, Sequence[int] | Ints]


@dataclass(frozen=True, eq=False)
class Truth:
    """SI, a row a time."""

    demands: Floats
    heads: Floats
    flows: Floats
    statuses: Floats
    inflows: Floats


@dataclass(frozen=True, eq=False)
class Case:
    network: Network
    sensors: Sensors
    times: Ints
    readings: Floats
    truth: Truth

    def solver(self, threads: int | None = 1) -> Solver:
        return Solver(self.network, threads, switched_links(self.sensors))


def sensors_at(places: Places) -> Sensors:
    rows = [(kind, int(element)) for kind, elements in places.items() for element in elements]
    absolute, relative = np.array([ACCURACIES[kind] for kind, _ in rows]).T
    kinds, elements = np.array(rows).T
    ids = tuple(f"{kind.name.lower()}_{element}" for kind, element in rows)
    return Sensors(ids, kinds.astype(np.int8), elements, absolute, relative)


def boundary(network: Network) -> Places:
    """What any control room knows: each tank's level, and the state of all that it switches."""
    pumps = np.flatnonzero(network.links.kinds == LinkKind.PUMP)
    switched = np.union1d(pumps, [control.action.link for control in network.controls])
    return {SensorKind.LEVEL: network.tanks.nodes, SensorKind.STATUS: switched.astype(np.int64)}


def observed(network: Network, sensors: Sensors, times: Ints, truth: Truth, seed: int) -> Case:
    pressures = truth.heads - network.nodes.elevations
    tables = {
        SensorKind.PRESSURE: pressures,
        SensorKind.LEVEL: pressures,
        SensorKind.FLOW: truth.flows,
        SensorKind.INFLOW: truth.inflows,
        SensorKind.DEMAND: truth.demands,
        SensorKind.STATUS: truth.statuses,
        SensorKind.OPENING: np.zeros_like(truth.flows),
    }
    places = zip(sensors.kinds, sensors.elements, strict=True)
    exact = np.column_stack([tables[kind][:, element] for kind, element in places])
    return Case(network, sensors, times, add_noise(sensors, exact, seed, times), truth)


def run_epanet(
    path: Path,
    times: Ints,
    demands: Floats,
    misstate: np.random.Generator | None = None,
    settings: Mapping[int, Floats] | None = None,
) -> Truth:
    """At even `times` from zero, with (times, nodes) demands and, by link, (times,) settings.

    misstate: makes each pipe's roughness up to 10 % and its diameter up to 5 % off the model's.
    """
    project, step, rows = _opened(path), int(times[1]), []
    nodes, links = (en.getcount(project, code) for code in (en.NODECOUNT, en.LINKCOUNT))
    junctions = nodes - en.getcount(project, en.TANKCOUNT)
    for node in range(1, junctions + 1):
        for _ in range(en.getnumdemands(project, node)):
            en.deletedemand(project, node, 1)
        en.adddemand(project, node, 0.0, "", "")
    for link in range(1, links + 1):
        if misstate and en.getlinktype(project, link) <= en.PIPE:
            for code, most in ((en.ROUGHNESS, 0.1), (en.DIAMETER, 0.05)):
                value = en.getlinkvalue(project, link, code)
                en.setlinkvalue(project, link, code, value * misstate.uniform(1 - most, 1 + most))
    for code, seconds in ((en.DURATION, times[-1]), (en.REPORTSTEP, step), (en.HYDSTEP, step)):
        en.settimeparam(project, code, int(seconds))
    en.openH(project)
    en.initH(project, 0)
    for row, time in enumerate(times.tolist()):
        for node, demand in enumerate((1000 * demands[row, :junctions]).tolist(), 1):
            en.setbasedemand(project, node, 1, demand)
        for link, values in (settings or {}).items():
            en.setlinkvalue(project, int(link) + 1, en.SETTING, float(values[row]))
        clock = en.runH(project)
        assert clock == time, f"EPANET stopped at {clock} s"
        rows.append(
            (
                _values(project, en.getnodevalues, en.HEAD, nodes),
                _values(project, en.getlinkvalues, en.FLOW, links) / 1000,
                np.minimum(_values(project, en.getlinkvalues, en.STATUS, links), 1),
                _values(project, en.getnodevalues, en.DEMAND, nodes) / -1000,
            )
        )
        while (taken := en.nextH(project)) and clock + taken < time + step:
            clock = en.runH(project)
    en.deleteproject(project)
    return Truth(demands, *map(np.array, zip(*rows, strict=True)))


def areas_case(path: Path, seed: int, areas: int = 6, steps: int = 288) -> tuple[Case, Ints]:
    """Areas with rhythms of their own, in a network that is not quite its model; and the areas.

    Each has a gauge somewhere and a meter on its busiest pipe, and half have a second gauge.
    """
    network, random = read_inp(path), np.random.default_rng(seed)
    groups, times = proximity_groups(network, areas, seed), 300 * np.arange(steps)
    demands = _with_rhythms(network, groups, times, random)
    demands *= random.uniform(0.9, 1.1, len(groups)) * random.normal(1, 0.1 / 3, demands.shape)
    truth = run_epanet(path, times, demands, misstate=random)

    gauges = [random.choice(np.flatnonzero(groups == k % areas)) for k in range(areas * 3 // 2)]
    pipes = network.pipes
    busy, area_of = np.abs(truth.flows[:, pipes]).mean(axis=0), groups[network.links.ends[pipes]]
    meters = [pipes[np.argmax(busy * (area_of == area))] for area in range(areas)]
    places = {SensorKind.PRESSURE: gauges, SensorKind.FLOW: meters, **boundary(network)}
    return observed(network, sensors_at(places), times, truth, seed), groups


def l_town_case(seed: int, areas: int = 6, days: int = 4) -> tuple[Case, Ints]:
    """Such areas in L-Town, with BattLeDIM's sensors and the model's own pipes; and the areas."""
    path, random = public_network("L-Town"), np.random.default_rng(seed)
    network = read_inp(path)
    groups, times = proximity_groups(network, areas, seed), np.arange(0, days * DAY, 300)
    demands = _with_rhythms(network, groups, times, random)
    demands *= random.normal(1, 0.1 / 3, demands.shape)
    listed = read_sensor_list(MemoryFile.of("sensors.csv", l_town_sensors().encode()), network)
    return observed(network, listed.sensors, times, run_epanet(path, times, demands), seed), groups


def _with_rhythms(
    network: Network, groups: Ints, times: Ints, random: np.random.Generator
) -> Floats:
    """(times, nodes) the model's demands, with a daily wave of its own on each area's."""
    turns = 2 * np.pi * times[:, None] / DAY
    phases = random.uniform(0, 2 * np.pi, (2, groups.max() + 1))
    rhythms = 1 + 0.3 * np.sin(turns + phases[0]) + 0.15 * np.sin(2 * turns + phases[1])
    return network.demands_at(times) * np.where(groups >= 0, rhythms[:, groups], 1.0)


def harmonic_case(
    path: Path, folder: Path, seed: int, days: int, weather: float = 0.0
) -> tuple[Case, Floats]:
    """Each node with harmonics of its own, and a model with half of each; and the true (nodes, 5).

    As in the paper, inflows are steady, heads are held and there are motor valves, whose openings
    change here every six hours. weather: the standard deviation of departures that last for hours.
    """
    random, times = np.random.default_rng(seed), np.arange(0, days * DAY, 600)
    path, valves = _with_motor_valves(path, folder, random)
    network = read_inp(path)
    usual, nodes = mean_demands(network), consumers(network)
    parameters = usual[:, None] * random.uniform(-0.25, 0.25, (len(usual), 5))
    parameters[:, 0] += usual
    parameters[usual < 0] = np.outer(usual[usual < 0], [0.5, 0, 0, 0, 0])
    turns = 2 * np.pi * times[:, None] / np.array([DAY, DAY // 2])
    waves = np.column_stack([np.ones(len(times)), np.sin(turns), np.cos(turns)])
    demands = waves @ parameters.T
    noise = random.normal(0, 0.1 / 3, (len(times), len(nodes)))
    lasting = _wander(random, len(times), len(nodes)) + _wander(random, len(times), 1)
    demands[:, nodes] *= 1 + noise + weather * lasting / np.sqrt(2)

    openings = random.uniform(25, 70, (4 * days, len(valves)))[times // (6 * HOUR)]
    truth = run_epanet(
        path, times, demands, settings=dict(zip(valves, loss_coefficient(openings).T, strict=True))
    )
    places = {
        SensorKind.OPENING: valves,
        SensorKind.PRESSURE: random.choice(nodes, 11, replace=False),
        SensorKind.INFLOW: range(network.junction_count, len(usual)),
        SensorKind.FLOW: random.choice(
            network.pipes, 7 - len(usual) + network.junction_count, False
        ),
        **boundary(network),
    }
    halved = np.where(usual[:, None] > 0, parameters / 2, parameters)
    model = with_patterns(network, waves[: DAY // 600] @ halved.T, 600)
    case = observed(model, sensors_at(places), times, truth, seed)
    case.readings[:, : len(valves)] += openings
    return case, parameters


def grouping_case(path: Path, seed: int, meters: int = 14) -> Case:
    """Two days of the paper's noise. Each source has a meter, and the rest are on random pipes."""
    network, random = read_inp(path), np.random.default_rng(seed)
    times, sources = np.arange(0, 2 * DAY, 300), range(network.junction_count, len(network.nodes))
    demands = network.demands_at(times) * random.normal(1, 0.1, (len(times), len(network.nodes)))
    inner = network.pipes[
        np.maximum(network.links.starts, network.links.ends)[network.pipes] < sources[0]
    ]
    places = {
        SensorKind.INFLOW: sources,
        SensorKind.FLOW: random.choice(inner, meters - len(sources), replace=False),
        **boundary(network),
    }
    sensors = sensors_at(places)
    rough = np.where(sensors.relative_accuracy > 0, 0.1 * 3 / 3.27, 0.0)
    sensors = replace(sensors, relative_accuracy=rough)
    return observed(network, sensors, times, run_epanet(path, times, demands), seed)


def with_patterns(network: Network, demands: Floats, step: int) -> Network:
    """The network with (steps, nodes) demands, repeating, as its model's."""
    nodes, first = np.flatnonzero(demands.any(axis=0)), len(network.patterns)
    assert (network.nodes.head_patterns == NO_PATTERN).all(), "heads must be steady"
    return replace(
        network,
        demands=Demands(nodes, np.ones(len(nodes)), first + np.arange(len(nodes))),
        patterns=(*network.patterns, *np.ascontiguousarray(demands[:, nodes].T)),
        times=replace(network.times, pattern_step=step, pattern_start=0, hydraulic_step=step),
    )


def _with_motor_valves(path: Path, folder: Path, random: np.random.Generator) -> tuple[Path, Ints]:
    """A copy with a tenth of its pipes made throttle valves, and tanks too wide to fill."""
    network, project, copy = read_inp(path), _opened(path), folder / "motor_valves.inp"
    inner = np.maximum(network.links.starts, network.links.ends) < network.junction_count
    pipes = network.pipes[inner[network.pipes]]
    names = [network.links.ids[pipe] for pipe in random.choice(pipes, len(pipes) // 10, False)]
    for name in names:
        link = en.setlinktype(project, en.getlinkindex(project, name), en.TCV, en.UNCONDITIONAL)
        diameter = network.links.diameters[network.links.index[name]]
        en.setlinkvalue(project, link, en.DIAMETER, 1000 * float(diameter))
    for tank in network.tanks.nodes.tolist():
        en.setnodevalue(project, tank + 1, en.TANKDIAM, 500.0)
    en.saveinpfile(project, str(copy))
    en.deleteproject(project)
    links = read_inp(copy).links
    return copy, np.array([links.index[name] for name in names])


def _wander(random: np.random.Generator, steps: int, count: int) -> Floats:
    """(steps, count) of unit variance, forgetting in three hours of ten-minute steps."""
    kept, values = np.exp(-600 / (3 * HOUR)), random.standard_normal((steps, count))
    for step in range(1, steps):
        values[step] = kept * values[step - 1] + np.sqrt(1 - kept**2) * values[step]
    return values


def _opened(path: Path) -> Any:
    """In L/s and metres, with demands taken as they are set."""
    project = en.createproject()
    en.open(project, str(path), os.devnull, "")
    en.setstatusreport(project, 0)
    en.setflowunits(project, en.LPS)
    options = {en.ACCURACY: 1e-5, en.TRIALS: 500, en.UNBALANCED: 10}
    for code, value in {**options, en.DEMANDPATTERN: 0, en.DEMANDMULT: 1}.items():
        en.setoption(project, code, value)
    return project


def _values(project: Any, getter: Any, code: int, count: int) -> Floats:
    buffer = en.doubleArray(count)
    getter(project, code, buffer)
    return np.array((ctypes.c_double * count).from_address(int(buffer.cast())))
