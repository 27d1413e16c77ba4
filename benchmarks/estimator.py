"""An estimate with limits: beside EPANET 2.3 with finite differences, on a city, and in a sweep.

    python -m benchmarks.estimator [MODEL.inp] [--sensors FILE] [--sizes TOWN.inp CITY.inp]
    python -m benchmarks.estimator MODEL.inp [--sensors FILE] --single FRAMES

MODEL.inp, by default WNTR's ky4, must use Hazen-Williams. Both sides run on one core and are timed
by the processor. The peer differentiates only twice: at the prior, for all its steps, and at its
estimate, for a last step and the limits. TOWN and CITY are by default made-up grids of streets.
With --single it only times so many frames one at a time, with bursts and bad loggers among them.
"""

import argparse
import ctypes
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np
from epanet import toolkit as en
from threadpoolctl import threadpool_limits

from benchmarks.peer import Epanet, public_network
from hydraulics.arrays import Floats
from hydraulics.estimation.estimator import Estimates, Estimator, Margins
from hydraulics.estimation.least_squares import LeastSquares
from hydraulics.inference.frames import Frames
from hydraulics.inference.gauges import HEAD_KINDS, exact_readings
from hydraulics.inference.uncertainty import Uncertainty
from hydraulics.network.inp import parse_inp, read_inp
from hydraulics.network.model import Network
from hydraulics.network.units import units_of
from hydraulics.placement import NO_SENSORS, with_pressure_sensors
from hydraulics.scenarios.default_sensors import default_sensors
from hydraulics.sensors import Sensors
from hydraulics.solver.solver import Solver
from hydraulics.solver.states import Leaks, Pipework, Scenarios
from schemas.sensor_list import read_sensor_list

FRAMES = 96
PEER_ACCURACY = 1e-5
"""At L-Town's own 0.01, EPANET's differences are too rough for the answers to agree."""
NUDGE = 0.1
"""Standard deviations, for a finite difference."""
HEAD_AGREEMENT, LIMIT_AGREEMENT = 0.005, 0.05
"""[m] at every node, and as a share of the mean margin."""
TROUBLES = ("none", "burst anywhere", "burst at a logger", "bad logger")

Result = TypeVar("Result")


class Peer(Epanet):
    """One frame's problem, with EPANET for all its hydraulics. Unknowns are in deviations."""

    def __init__(self, path: Path, problem: LeastSquares) -> None:
        super().__init__(path, PEER_ACCURACY)
        self.problem, self.network = problem, problem.solver.network
        self.units, self.deviations = units_of(self.network.options), problem.prior.deviations[0]
        self.free = np.flatnonzero(self.deviations)
        count = len(self.network.links)
        self._flow_buffer = en.doubleArray(count)
        address = int(self._flow_buffer.cast())
        self._flows = np.ctypeslib.as_array((ctypes.c_double * count).from_address(address))
        for node in range(self.junctions):
            en.adddemand(self.project, node + 1, 0.0, "cotree-steady", "")
        self._modelled = self.network.demands_at(np.zeros(1))[0, : self.junctions]
        self._given = np.full(self.junctions + count + len(self.network.nodes), np.nan)

    def estimate(self) -> tuple[Floats, Floats, Floats]:
        """Heads and flows end to end: the estimate, its 95 % margins and its worst-case ones."""
        point = np.zeros(len(self.deviations))
        responses = self._responses(point)
        for _ in range(3):
            point = self._step(point, responses)[0]
        responses = self._responses(point)
        point, jacobian, gain = self._step(point, responses)
        from_readings = responses @ gain
        left = np.hstack([responses - from_readings @ jacobian, from_readings])
        return self._state(point), 1.96 * np.linalg.norm(left, axis=1), 3 * np.abs(left).sum(axis=1)

    def _step(self, point: Floats, responses: Floats) -> tuple[Floats, Floats, Floats]:
        noise = np.sqrt(self.problem.noise[0])
        jacobian = self._gauged(responses) / noise[:, None]
        misfits = (self.problem.values[0] - self._gauged(self._state(point))) / noise
        gain = np.linalg.solve(jacobian @ jacobian.T + np.eye(len(noise)), jacobian).T
        target = np.zeros(len(point))
        target[self.free] = gain @ (misfits + jacobian @ point[self.free])
        return target, jacobian, gain

    def _gauged(self, states: Floats) -> Floats:
        links, nodes = self.network.links, len(self.network.nodes)
        flows, probes = states[nodes:], self.problem.inputs.gauges.probes
        readers: list[Callable[[int], Floats]] = [
            lambda node: states[node],
            lambda link: flows[link],
            lambda node: (1.0 * (links.ends == node) - (links.starts == node)) @ flows,
        ]
        return np.array([readers[q](e) for q, e in zip(*vars(probes).values(), strict=True)])

    def _responses(self, point: Floats) -> Floats:
        for _ in range(3):  # Each run goes on from the last, to well below a difference.
            here = self._state(point)
        responses = np.empty((len(self.free), len(here)))
        for row, unknown in enumerate(self.free):
            point[unknown] += NUDGE
            responses[row] = self._state(point)
            point[unknown] -= NUDGE
        return np.asarray((responses - here).T / NUDGE)

    def _state(self, point: Floats) -> Floats:
        prior, corrections = self.problem.prior, point * self.deviations
        unknowns, base, project = prior.layout, prior.scenarios.base, self.project
        demands = unknowns.demand_changes(corrections[None], prior.movable)[0]
        demands += base.demands[0, : self.junctions] - self._modelled
        levels = base.heads[0] - self.network.nodes.elevations
        levels[self.junctions :] += corrections[unknowns.heads]
        given = np.concatenate([demands, corrections[unknowns.friction], levels])
        for place in np.flatnonzero(given != self._given).tolist():
            self._set(place, given[place])
        self._given = given
        en.runH(project)
        en.getnodevalues(project, en.HEAD, self._buffer)
        en.getlinkvalues(project, en.FLOW, self._flow_buffer)
        return np.concatenate([self._heads * self.units.length, self._flows * self.units.flow])

    def _set(self, place: int, value: float) -> None:
        link, node = place - self.junctions, place - self.junctions - len(self.network.links)
        if link < 0:
            en.setbasedemand(
                self.project, place + 1, self._leak_demands[place], value * self._scale
            )
        elif node < 0:
            if roughness := self.network.links.roughness[link] * np.exp(-value / 1.852):
                en.setlinkvalue(self.project, link + 1, en.ROUGHNESS, roughness)
        elif node in self.network.tanks.nodes:
            tanks = self.network.tanks
            k = np.searchsorted(tanks.nodes, node)
            level = np.clip(value, tanks.min_levels[k] + 1e-9, tanks.max_levels[k] - 1e-9)
            en.setnodevalue(self.project, node + 1, en.TANKLEVEL, level / self.units.length)


def timed(work: Callable[[], Result]) -> tuple[Result, float]:
    start = time.process_time()
    return work(), time.process_time() - start


def estimate_with_limits(
    estimator: Estimator, frames: Frames, confidence: float | None = 0.95
) -> tuple[Estimates, Margins, float]:
    """And the seconds that a frame takes, in the middle one of three runs."""

    def both() -> tuple[Estimates, Margins]:
        found = estimator.estimate(frames)
        return found, estimator.limits(frames, found.corrections, confidence)

    results, seconds = sorted((timed(both) for _ in range(3)), key=lambda run: run[1])[1]
    return *results, seconds / len(frames)


def frames_of(solver: Solver, sensors: Sensors, prior: Scenarios, real: Scenarios) -> Frames:
    exact = exact_readings(solver.network, sensors, solver.solve(real))
    errors = np.random.default_rng(1).normal(0, 1 / 3, exact.shape)
    return Frames(prior, exact + sensors.bounds(exact) * errors)


def wrong_model(
    network: Network, sensors: Sensors, count: int, bursts: Floats | float = 0.0
) -> tuple[Estimator, Frames]:
    """Frames from a network whose demands and pipes differ from the model's.

    `bursts` are (count, nodes) further outflows, as shares of the whole demand.
    """
    solver, random = Solver(network, threads=1), np.random.default_rng(0)
    base, rows = solver.simulate(), np.zeros(count, np.int64)
    factors = random.normal(1, 0.03, (count, len(network.nodes))) * 1.05
    friction = np.exp(random.normal(0, 0.18, (count, len(network.links))))
    demands = base.demands * factors + bursts * base.demands.clip(0).sum()
    real = Scenarios(base, rows, demands, pipework=Pipework(friction))
    return Estimator(solver, sensors), frames_of(solver, sensors, Scenarios(base, rows), real)


def against_epanet(path: Path, network: Network, sensors: Sensors) -> None:
    estimator, frames = wrong_model(network, sensors, FRAMES)
    with Peer(path, estimator.problem(frames[:1])) as peer:
        (state, *margins), theirs = timed(peer.estimate)
    nodes = len(network.nodes)
    print(f"{path.name}: {len(sensors)} sensors, {len(peer.free):,} unknowns; one core")
    print(f"  EPANET and finite differences {1000 * theirs:8.1f} ms a frame")
    for confidence, margin, count in zip((0.95, None), margins, (FRAMES, 16), strict=True):
        found, ours, each = estimate_with_limits(estimator, frames[:count], confidence)
        apart = np.nanmax(np.abs(found.states.heads[0] - state[:nodes]))
        pairs = ((ours.heads[0], margin[:nodes]), (ours.flows[0], margin[nodes:]))
        differ = max(np.nanmean(np.abs(a - b)) / np.nanmean(b) for a, b in pairs)
        name = "95 %" if confidence else "worst-case"
        print(
            f"  cotree, {name + ' limits':21} {1000 * each:8.1f} ms a frame, {theirs / each:.0f}x; "
            f"heads within {1000 * apart:.1f} mm, limits within {differ:.1%}"
        )
        if apart > HEAD_AGREEMENT or differ > LIMIT_AGREEMENT:
            raise SystemExit("the answers do not agree")


def streets(side: int) -> Network:
    """A square of streets, fed at its corners, with a cross street at one junction in five."""
    grid, random = np.arange(side * side).reshape(side, side), np.random.default_rng(0)
    crossed = (random.random((side - 1, side)) < 0.2) | (np.arange(side) == 0)
    starts = np.append(grid[:, :-1], grid[:-1][crossed])
    ends = np.append(grid[:, 1:], grid[1:][crossed])
    corners = grid[:: side - 1, :: side - 1].ravel()
    lines = ["[OPTIONS]", "UNITS LPS", "[JUNCTIONS]", *(f"J{n} 0 0.02" for n in grid.ravel())]
    lines += ["[RESERVOIRS]", *(f"R{n} 60" for n in corners), "[PIPES]"]
    lines += [f"M{n} R{n} J{n} 100 400 120" for n in corners]
    lines += [f"P{a}-{b} J{a} J{b} 60 200 120" for a, b in zip(starts, ends, strict=True)]
    return parse_inp("\n".join(lines), "streets")


def live_frames(town: Network, city: Network) -> None:
    """One frame at a time, as a live worker gets them."""
    print("One frame with 95 % limits")
    per_link = []
    for network, count in ((town, 50), (city, 50), (city, 150)):
        nodes = np.random.default_rng(0).choice(network.junction_count, count, replace=False)
        sensors = with_pressure_sensors(NO_SENSORS, nodes, list(map(str, nodes)), 0.1)
        seconds = estimate_with_limits(*wrong_model(network, sensors, 1))[2]
        per_link.append(seconds / len(network.links))
        print(
            f"  {len(network.nodes):6,} nodes, {len(network.links):6,} links, {count:3} sensors "
            f"{1000 * seconds:6.0f} ms, {1e6 * per_link[-1]:.1f} us a link"
        )
    print(f"  With as many sensors, the cost of a link grows {per_link[1] / per_link[0]:.2f}x")


def single_frames(network: Network, sensors: Sensors, count: int) -> None:
    """A quarter of each of the `TROUBLES`. A burst is 1 to 5 % of the whole demand, and a bad
    logger is off by up to 20 m."""
    random, troubles = np.random.default_rng(2), np.arange(count) % len(TROUBLES)
    loggers = random.choice(np.flatnonzero(np.isin(sensors.kinds, HEAD_KINDS)), count)
    anywhere = random.integers(network.junction_count, size=count)
    nodes = np.where(troubles == 1, anywhere, sensors.elements[loggers])
    bursts = np.zeros((count, len(network.nodes)))
    bursts[np.arange(count), nodes] = random.uniform(0.01, 0.05, count) * np.isin(troubles, (1, 2))
    estimator, frames = wrong_model(network, sensors, count, bursts)
    frames.readings[np.arange(count), loggers] += random.uniform(-20, 20, count) * (troubles == 3)

    def both(row: int) -> bool:
        found = estimator.estimate(frames[row : row + 1])
        estimator.limits(frames[row : row + 1], found.corrections)
        return bool(found.left_out.any())

    both(0)
    left_out, seconds = np.transpose([timed(partial(both, row)) for row in range(count)])
    print(f"Single frames with 95 % limits: {len(network.nodes):,} nodes, {len(sensors)} sensors")
    for name, rows in [
        *((n, troubles == k) for k, n in enumerate(TROUBLES)),
        ("all", troubles >= 0),
    ]:
        middle, high, longest = 1000 * np.percentile(seconds[rows], [50, 99, 100])
        print(
            f"  {name:17} median {middle:4.0f} ms, p99 {high:4.0f} ms, longest {longest:4.0f} ms; "
            f"a reading left out in {left_out[rows].sum():.0f} of {rows.sum()}"
        )


def sweep() -> None:
    network = read_inp(public_network("Net2"))
    solver, sensors = Solver(network, threads=1), default_sensors(network)
    base = solver.simulate(3600 * np.arange(24))
    pipes = np.tile(np.append(-1, np.repeat(network.pipes, 10)), 24)[:, None]
    flows = np.tile(np.append(0, np.tile(np.arange(2, 30, 3) / 1000, len(network.pipes))), 24)
    rows = np.repeat(np.arange(24), len(flows) // 24)
    real = Scenarios(base, rows, leaks=Leaks(pipes, flows[:, None]))
    frames = frames_of(solver, sensors, Scenarios(base, rows), real)
    estimator = Estimator(solver, sensors, Uncertainty(0.1, 0, 0))
    found, estimating = timed(lambda: estimator.estimate(frames))
    _, bounding = timed(lambda: estimator.limits(frames, found.corrections))
    print(
        f"Net2 sweep: {found.converged.sum():,} of {len(frames):,} patterns converged; "
        f"estimates {estimating:.2f} s, 95 % limits {bounding:.2f} s"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", nargs="?", type=Path, default=public_network("ky4"))
    parser.add_argument("--sensors", type=Path)
    parser.add_argument("--sizes", type=Path, nargs=2)
    parser.add_argument("--single", type=int, metavar="FRAMES")
    arguments = parser.parse_args()
    network, listed = read_inp(arguments.model), arguments.sensors
    sensors = read_sensor_list(listed, network).sensors if listed else default_sensors(network)
    with threadpool_limits(1):
        if arguments.single:
            single_frames(network, sensors, max(arguments.single, len(TROUBLES)))
            return
        against_epanet(arguments.model, network, sensors)
        sizes = map(read_inp, arguments.sizes) if arguments.sizes else map(streets, (50, 111))
        live_frames(*sizes)
        sweep()


if __name__ == "__main__":
    main()
