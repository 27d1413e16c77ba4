"""Districts behind motor valves and a careless operator, with EPANET as the truth.

A case is a folder: network.inp (in LPS, without patterns), sensors.csv, history.csv, readings.csv,
and true_demand_factors.npy, which is (rows of readings.csv, junctions).
"""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd
from epanet import toolkit as en
from scipy.optimize import brentq, least_squares

from benchmarks.networks import public_network
from hydraulics.arrays import Floats
from hydraulics.network.inp import read_inp

BAND = (24.0, 32.0)
SIDE = 6
VALVES = ("North", "South")
GAUGES = ("J0-2", "J1-5", "J3-3", "J4-0", "J5-3")


def motor_valve_loss(opening: float) -> float:
    """Equation 4 of Awad, Kawamura and Jinno, written out apart from cotree's own."""
    scale, rate = (165226, 0.18) if opening < 13 else (3696, 0.06) if opening < 40 else (221, 0.03)
    return float(scale * 10 ** (-rate * opening))


def district_text(valve: str = "TCV 100", seed: int = 0) -> str:
    """A grid of streets on uneven ground, fed at two corners through a `valve` (kind, setting)."""
    random, last = np.random.default_rng(seed), SIDE - 1
    grid = [(row, column) for row in range(SIDE) for column in range(SIDE)]
    streets = [((r, c), to) for r, c in grid for to in ((r + 1, c), (r, c + 1)) if to in grid]
    return "\n".join(
        [
            "[JUNCTIONS]",
            *(f"J{r}-{c} {random.uniform(9, 11):.2f} {random.uniform(1, 3):.2f}" for r, c in grid),
            "N 10\nS 10\n[RESERVOIRS]\nUpper 70\nLower 66",
            "[PIPES]\nMainN Upper N 100 300 120\nMainS Lower S 100 300 120",
            *(
                f"P{k} J{a}-{b} J{c}-{d} {random.uniform(150, 350):.0f} 150 110"
                for k, ((a, b), (c, d)) in enumerate(streets)
            ),
            f"[VALVES]\nNorth N J0-0 150 {valve}\nSouth S J{last}-{last} 150 {valve}",
            "[COORDINATES]",
            *(f"J{r}-{c} {200 * c} {-200 * r}" for r, c in grid),
            "[OPTIONS]\nUnits LPS\nAccuracy 0.00001\n",
        ]
    )


class Truth:
    """A model kept open in EPANET. Settings are openings [%] of TCVs, and pressures of PRVs."""

    def __init__(self, path: Path, valves: Sequence[str]) -> None:
        self._project = project = en.createproject()
        en.open(project, str(path), os.devnull, "")
        self._valves = [en.getlinkindex(project, name) for name in valves]
        count = en.getcount(project, en.NODECOUNT) - en.getcount(project, en.TANKCOUNT)
        self.junctions = [en.getnodeid(project, node + 1) for node in range(count)]
        self._bases = np.array([en.getbasedemand(project, node + 1, 1) for node in range(count)])
        en.openH(project)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        en.deleteproject(self._project)

    def solve(self, factors: Floats | float, settings: Floats, nodes: Sequence[str]) -> Floats:
        """The pressures [m] at `nodes`."""
        project = self._project
        for node, demand in enumerate((self._bases * factors).tolist(), 1):
            en.setbasedemand(project, node, 1, demand)
        for link, setting in zip(self._valves, map(float, settings), strict=True):
            throttles = en.getlinktype(project, link) == en.TCV
            value = motor_valve_loss(setting) if throttles else setting
            en.setlinkvalue(project, link, en.INITSETTING, value)
        en.initH(project, 0)
        with warnings.catch_warnings(action="ignore"):  # of negative pressures
            en.runH(project)
        places = (en.getnodeindex(project, name) for name in nodes)
        return np.array([en.getnodevalue(project, node, en.PRESSURE) for node in places])

    def replay(self, factors: Floats, settings: Floats, nodes: Sequence[str]) -> Floats:
        """(rows, nodes)."""
        return np.array([self.solve(*row, nodes) for row in zip(factors, settings, strict=True)])

    def flows(self) -> Floats:
        """[L/s] through the valves, as last solved."""
        return np.array([en.getlinkvalue(self._project, link, en.FLOW) for link in self._valves])


def make_case(folder: Path, seed: int, rows_a_day: int = 288, prvs: bool = False) -> Path:
    """On the grid of streets."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "network.inp").write_text(district_text("PRV 30" if prvs else "TCV 100", seed))
    random, loads = np.random.default_rng(seed), _loads(rows_a_day)
    usual = 29 + 0 * loads if prvs else 21.5 + 14.5 * np.log(loads / 0.75)
    slips = random.normal(0, 3 if prvs else 1, (len(loads), 1))
    slips = slips + random.normal(0, 0.7, (len(loads), 2))
    return _record(folder, VALVES, GAUGES, loads, usual[:, None] + slips, random, prvs)


def balerma_text(extra_head: float = 20.0) -> str:
    """The public network, with its four reservoirs raised and a motor valve after each."""
    network = read_inp(public_network("Balerma"))
    nodes, links, ids = network.nodes, network.links, network.nodes.ids
    demands, heads = 1000 * network.demands_at(np.zeros(1, np.int64))[0], nodes.elevations
    sources = range(network.junction_count, len(ids))
    pipes = zip(links.ids, links.starts, links.ends, links.lengths, links.diameters, strict=True)
    return "\n".join(
        [
            "[JUNCTIONS]",
            *(f"{name} {heads[k]} {demands[k]}" for k, name in enumerate(ids[: sources[0]])),
            *(f"{ids[k]} {heads[k] - 30}" for k in sources),
            "[RESERVOIRS]",
            *(f"R{ids[k]} {heads[k] + extra_head}" for k in sources),
            "[PIPES]",
            *(f"{n} {ids[a]} {ids[b]} {far} {1000 * wide} 0.0025" for n, a, b, far, wide in pipes),
            "[VALVES]",
            *(f"V{ids[k]} R{ids[k]} {ids[k]} 300 TCV 100" for k in sources),
            "[OPTIONS]\nUnits LPS\nHeadloss D-W\nAccuracy 0.00001\n",
        ]
    )


def make_balerma_case(folder: Path, seed: int, rows_a_day: int = 288, gauges: int = 11) -> Path:
    """The ground is hilly, so the gauges are drawn from the junctions near the median pressure.

    The operator aims at the best openings for the time's demand, and misses as on the grid.
    """
    folder.mkdir(parents=True, exist_ok=True)
    (model := folder / "network.inp").write_text(balerma_text())
    valves = [name for name in read_inp(model).links.ids if name.startswith("V")]
    random, loads, middle = np.random.default_rng(seed), _loads(rows_a_day), np.mean(BAND)
    with Truth(model, valves) as truth:
        consumers = np.array(truth.junctions[: -len(valves)])

        def excess(opening: float) -> Floats:
            return truth.solve(loads.mean(), np.full(len(valves), opening), consumers) - middle

        typical = np.full(len(valves), brentq(lambda opening: np.median(excess(opening)), 15, 95))
        off = np.abs(excess(typical[0]))
        chosen = random.choice(consumers[off < 2], gauges, replace=False).tolist()

        def best(load: float) -> Floats:
            def misses(openings: Floats) -> Floats:
                return truth.solve(load, openings, chosen) - middle

            return least_squares(misses, typical, bounds=(5, 95), diff_step=1e-2).x

        steps = np.linspace(loads.min(), loads.max(), 8)
        aims = np.array([best(load) for load in steps])
    usual = np.column_stack([np.interp(loads, steps, column) for column in aims.T])
    slips = random.normal(0, 1, (len(loads), 1)) + random.normal(0, 0.7, usual.shape)
    return _record(folder, valves, chosen, loads, usual + slips, random)


def _loads(rows_a_day: int) -> Floats:
    return 0.75 - 0.35 * np.cos(2 * np.pi * np.arange(3 * rows_a_day) / rows_a_day - 0.8)


def _record(
    folder: Path,
    valves: Sequence[str],
    gauges: Sequence[str],
    loads: Floats,
    settings: Floats,
    random: np.random.Generator,
    prvs: bool = False,
) -> Path:
    """Two days of history, and a third of readings."""
    dial = "setting,{0},m" if prvs else "opening,{0},%"
    listed = [
        *(f"{valve},{dial.format(valve)},0.1" for valve in valves),
        *(f"Q_{valve},flow,{valve},L/s,1%" for valve in valves),
        *(f"P_{node},pressure,{node},m,0.1" for node in gauges),
    ]
    (folder / "sensors.csv").write_text("\n".join(["id,kind,element,unit,accuracy", *listed, ""]))
    count, rows_a_day, settings = len(loads), len(loads) // 3, settings.round(2)
    with Truth(folder / "network.inp", valves) as truth:
        factors = loads[:, None] * random.normal(1, 0.1, (count, len(truth.junctions)))
        rows = []
        for row in range(count):
            pressures = truth.solve(factors[row], settings[row], gauges)
            flows = truth.flows() * random.normal(1, 0.01 / 3, len(valves))
            rows.append([*settings[row], *flows, *random.normal(pressures, 0.1 / 3)])
    times = pd.date_range("2024-01-01", periods=count, freq=f"{86400 // rows_a_day}s", name="time")
    table = pd.DataFrame(rows, times, [line.partition(",")[0] for line in listed]).round(3)
    table[:-rows_a_day].to_csv(folder / "history.csv")
    table[-rows_a_day:].to_csv(folder / "readings.csv")
    np.save(folder / "true_demand_factors.npy", factors[-rows_a_day:])
    return folder
