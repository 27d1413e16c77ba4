"""How many badly regulated rows each method brings into the band, as EPANET judges it.

usage: python -m benchmarks.regulation [CASE...] [--methods som,model,both] [--roughness-error 0.2]
                                       [--balerma SEED ...]

Each CASE is a folder as `regulation_cases` describes; by default, two districts made there.
--balerma makes one on that public network for each seed.
"""

import argparse
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

from benchmarks.regulation_cases import BAND, Truth, make_balerma_case, make_case
from hydraulics.arrays import Bools, Floats
from hydraulics.network.inp import read_inp
from hydraulics.regulation.district import District
from hydraulics.regulation.goal import Goal, Held
from hydraulics.regulation.regulator import regulate
from hydraulics.regulation.trained import TrainedMap
from schemas.readings import read_readings
from schemas.sensor_list import read_sensor_list


class Case:
    def __init__(self, folder: Path, roughness_error: float = 0.0) -> None:
        """cotree is given a model whose pipes' roughness is each up to this fraction off."""
        true = read_inp(folder / "network.inp")
        errors = np.random.default_rng(0).uniform(-1, 1, len(true.links)) * roughness_error
        links = replace(true.links, roughness=true.links.roughness * (1 + errors))
        self.folder, self.network = folder, replace(true, links=links)
        listed = read_sensor_list(folder / "sensors.csv", self.network)
        self.district = District.of(self.network, listed.sensors)
        self.history = read_readings(folder / "history.csv", self.network, listed)
        self.readings = read_readings(folder / "readings.csv", self.network, listed)
        self.factors = np.load(folder / "true_demand_factors.npy")
        self.present = self.district.valves.read(self.readings.values)

    def true_pressures(self, settings: Floats, hold: Held = Held.GAUGES) -> Floats:
        """For the first rows of the readings."""
        nodes = [self.network.nodes.ids[node] for node in self.district.places(hold)]
        with Truth(self.folder / "network.inp", self.district.valves.ids) as truth:
            return truth.replay(self.factors[: len(settings)], settings, nodes)

    def in_band(self, settings: Floats, hold: Held = Held.GAUGES) -> Bools:
        pressures = self.true_pressures(settings, hold)
        return np.asarray(((pressures >= BAND[0]) & (pressures <= BAND[1])).all(axis=1))

    def can_be_met(self, row: int, start: Floats) -> bool:
        """Whether a search in EPANET, with the true demands, finds settings that meet the band."""
        nodes = [self.network.nodes.ids[node] for node in self.district.places(Held.GAUGES)]
        with Truth(self.folder / "network.inp", self.district.valves.ids) as truth:

            def outside(settings: Floats) -> Floats:
                pressures = truth.solve(self.factors[row], settings, nodes)
                return pressures - pressures.clip(BAND[0] + 0.02, BAND[1] - 0.02)

            search = {"bounds": (0, 100), "diff_step": 1e-3, "ftol": 1e-2, "max_nfev": 15}
            found = least_squares(outside, start.clip(1, 99), **search)
        return bool(np.abs(found.fun).max() <= 0.02)


def measure(case: Case, methods: list[str]) -> None:
    before, record, trained = case.in_band(case.present), case.readings, None
    print(f"{case.folder.name}: {(~before).sum()} of {len(before)} rows are outside the band")
    if methods != ["model"]:
        began = time.process_time()
        trained = TrainedMap.train(case.district, case.history.values, BAND)
        misses = trained.misses(trained.record(case.district, record.values))
        print(
            f"  {trained.som.rows} x {trained.som.columns} map, trained in "
            f"{time.process_time() - began:.1f} s; surrogate RMSE {np.mean(misses**2) ** 0.5:.2f} m"
        )
    unmet = ~before
    for method in methods:
        choices = {"trained": trained, "method": None if method == "both" else method, "threads": 1}
        regulate(case.district, record.times[:8], record.values[:8], Goal(BAND), **choices)
        began = time.process_time()
        result = regulate(case.district, record.times, record.values, Goal(BAND), **choices)
        spent, after = time.process_time() - began, case.in_band(result.settings)
        missed = ~after & ~before
        unmet &= missed
        print(
            f"  {method:5} {1 - missed.sum() / (~before).sum():6.1%} regulated, "
            f"{(before & ~after).sum()} spoiled; {missed.sum()} missed, "
            f"{(missed & result.regulated & ~result.outside_history).sum()} of them unflagged; "
            f"{1000 * spent / (~before).sum():.1f} ms of CPU a bad row"
        )
    beyond = sum(not case.can_be_met(row, result.settings[row]) for row in np.flatnonzero(unmet))
    print(f"  {1 - beyond / (~before).sum():.1%} could be regulated, knowing the true demands")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", type=Path)
    parser.add_argument("--methods", default="som,model,both")
    parser.add_argument("--roughness-error", type=float, default=0.0)
    parser.add_argument("--balerma", type=int, nargs="+", default=[], metavar="SEED")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        made = [make_balerma_case(Path(scratch, f"balerma-{k}"), k) for k in given.balerma]
        for folder in [*given.cases, *made] or [
            make_case(Path(scratch, "motor-valves"), seed=1),
            make_case(Path(scratch, "prvs"), seed=1, prvs=True),
        ]:
            measure(Case(folder, given.roughness_error), given.methods.split(","))


if __name__ == "__main__":
    main()
