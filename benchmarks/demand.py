"""Repeat the experiments of the three papers on demand, with EPANET as the real network.

python -m benchmarks.demand [areas] [harmonic] [grouping] [--seeds 1,2,3] [--network NET.inp]
python -m benchmarks.demand l-town [--seeds 1,2,3]
python -m benchmarks.demand case --network NET.inp --sensors S --folder DIR [DIR ...]

Each DIR holds readings.csv, groups.csv and true_demands.csv (hourly, m3/s). Times are CPU times.
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow.csv

from benchmarks.demand_cases import (
    Case,
    areas_case,
    grouping_case,
    harmonic_case,
    l_town_case,
    with_patterns,
)
from benchmarks.peer import public_network
from hydraulics.arrays import Floats, Ints
from hydraulics.demand.estimator import DemandEstimator, estimate_demands
from hydraulics.demand.genetic import optimise_groups
from hydraulics.demand.grouping import default_groups, proximity_groups
from hydraulics.demand.improvement import with_fixed_ratios
from hydraulics.demand.settings import DemandMethod, DemandSettings
from hydraulics.demand.shares import Shares, each_node
from hydraulics.durations import DAY, HOUR
from hydraulics.inference.boundary import switched_links
from hydraulics.inference.uncertainty import Uncertainty
from hydraulics.network.zones import mean_demands
from hydraulics.sensors import SensorKind, Sensors
from hydraulics.solver.solver import Solver
from schemas.groups import read_groups
from workers.library.inputs import load_case

Figures = dict[str, float]
CONVERGED = 0.05
"""Of a district's mean demand: the error that its fitted daily curve must stay within."""
STEP = 600
STEPS_A_DAY = DAY // STEP
PAPER = DemandSettings(DemandMethod.HARMONIC, lags=0, lag=STEP)
EXACT_PIPES = Uncertainty(roughness_uncertainty=0.0)


def areas(path: Path, seed: int) -> Figures:
    """Against fixed ratios that are given the true total, which the fit is not."""
    case, groups = areas_case(path, seed)
    solver, truth, settings = case.solver(), case.truth, DemandSettings(DemandMethod.AREAS)
    estimate_demands(solver, case.sensors, case.times[:1], case.readings[:1], groups, settings)
    started = time.process_time()
    fit = estimate_demands(solver, case.sensors, case.times, case.readings, groups, settings)
    seconds = time.process_time() - started
    fixed = with_fixed_ratios(solver, replace(fit.states, demands=truth.demands))

    gauges = case.sensors.kinds == SensorKind.PRESSURE
    gauged = case.sensors.elements[gauges]
    others = np.setdiff1d(np.flatnonzero(groups >= 0), gauged)
    read = case.readings[:, gauges] + case.network.nodes.elevations[gauged]
    before, after = (np.abs(s.heads[:, gauged] - read).mean(axis=0) for s in (fixed, fit.states))
    far = [np.nanmean(np.abs(s.heads - truth.heads)[:, others]) for s in (fixed, fit.states)]
    totals = Shares.of(case.network, groups).totals
    errors = [_rms(totals(s.demands - truth.demands)) for s in (fixed, fit.states)]

    few, simplex = slice(0, None, len(case.times) // 2), replace(settings, simplex=True)
    by_newton, by_simplex = (
        estimate_demands(solver, case.sensors, case.times[few], case.readings[few], groups, each)
        for each in (settings, simplex)
    )
    apart = np.abs(by_simplex.demands.groups / by_newton.demands.groups - 1).max()
    return {
        "improvement in the gauges' mean miss [%]": _less(after.mean(), before.mean()),
        "mean of the gauges' own improvements [%]": 100 * (1 - after / before).mean(),
        "improvement at nodes with no sensor [%]": _less(far[1], far[0]),
        "less error in area demands [%]": _less(errors[1], errors[0]),
        "simplex from Gauss-Newton, at most [%]": 100 * apart,
        "a step [ms]": 1000 * seconds / len(case.times),
    }


def harmonic(path: Path, seed: int) -> Figures:
    """Every node has its own harmonics. They are judged in the districts that the sensors see."""
    with tempfile.TemporaryDirectory() as folder:
        case, parameters = harmonic_case(path, Path(folder), seed, days=4)
        stormy, _ = harmonic_case(path, Path(folder), seed, days=4, weather=0.1)
    seen = default_groups(case.solver(), case.sensors, EXACT_PIPES)
    districts = Shares.of(case.network, seen)
    flat = with_patterns(case.network, mean_demands(case.network)[None], STEP)
    figures: Figures = {"districts": districts.count}
    for name, each in (("", case), (", from a flat start", replace(case, network=flat))):
        together, worst = _steps_to_converge(each, parameters, districts)
        figures[f"steps to converge{name}"] = together
        figures[f"the same for the worst district{name}"] = worst
    for name, each, settings in (("", case, PAPER), (", weather", stormy, replace(PAPER, lags=1))):
        for ahead, gain in _forecast_gains(each, settings, districts).items():
            figures[f"less error than yesterday, {ahead} h ahead{name} [%]"] = gain
    return figures


def grouping(path: Path, seed: int, count: int = 14) -> Figures:
    """Judged by the non-linear filter on EPANET's readings, which the search never saw."""
    case, started = grouping_case(path, seed, count), time.process_time()
    found = optimise_groups(case.solver(threads=None), case.sensors, count, seed=seed)
    seconds = time.process_time() - started
    assumed = Uncertainty(demand_variability=0.3, roughness_uncertainty=0.0)

    def summed_error(groups: Ints, linear: bool = False) -> float:
        settings = DemandSettings(linear=linear)
        estimator = DemandEstimator(case.solver(), case.sensors, groups, settings, assumed)
        estimates = estimator.update(case.times, case.readings).demands.groups
        errors = estimates - estimator.shares.totals(case.truth.demands)
        return 1000 * sum(map(_rms, errors.T))

    nearby = proximity_groups(case.network, count, seed)
    near, ours = summed_error(nearby), summed_error(found.groups)
    by_proximity = DemandEstimator(case.solver(), case.sensors, nearby, uncertainty=assumed)
    return {
        "summed RMSE, by proximity [L/s]": near,
        "summed RMSE, optimised [L/s]": ours,
        "less [%]": _less(ours, near),
        "the same groups, linear filter [L/s]": summed_error(found.groups, linear=True),
        "unobservable groups, by proximity": len(by_proximity.unseen()),
        "unobservable groups, optimised": len(found.unseen),
        "iterations": found.iterations,
        "search [s]": seconds,
    }


def l_town(seed: int) -> Figures:
    case, groups = l_town_case(seed)
    hourly = case.truth.demands[case.times % HOUR == 0]
    return _all_methods(case.solver(), case.sensors, case.times, case.readings, groups, hourly)


def recorded_case(model: Path, sensors: Path, folder: Path) -> Figures:
    case = load_case(model, sensors, [folder / "readings.csv"])
    network, record = case.network, case.readings
    groups = read_groups(folder / "groups.csv", network).members
    table = pyarrow.csv.read_csv(folder / "true_demands.csv")
    demands = np.zeros((len(table), len(network.nodes)))
    for name in table.column_names[1:]:
        demands[:, network.nodes.index[name]] = table[name].to_numpy()
    solver = Solver(network, 1, switched_links(case.sensors))
    return _all_methods(solver, case.sensors, record.times, record.values, groups, demands)


def _all_methods(
    solver: Solver, sensors: Sensors, times: Ints, readings: Floats, groups: Ints, demands: Floats
) -> Figures:
    """Each one's error in area demands, against fixed ratios scaled to the true hourly totals."""
    hourly, totals = times % HOUR == 0, Shares.of(solver.network, groups).totals
    truth, fixed = totals(demands), totals(solver.network.demands_at(times[hourly]))
    fixed *= (truth.sum(axis=1) / fixed.sum(axis=1))[:, None]
    figures = {}
    for method in DemandMethod:
        started, settings = time.process_time(), DemandSettings(method)
        fit = estimate_demands(solver, sensors, times, readings, groups, settings)
        errors = fit.demands.groups[hourly] - truth
        figures[f"{method}: less RMSE [%]"] = _less(_rms(errors), _rms(fixed - truth))
        if method != DemandMethod.AREAS:
            within = np.abs(errors) <= 1.96 * fit.demands.group_deviations[hourly]
            figures[f"{method}: within 95% limits [%]"] = 100 * within.mean()
        figures[f"{method}: a step [ms]"] = 1000 * (time.process_time() - started) / len(hourly)
    return figures


def _steps_to_converge(case: Case, parameters: Floats, districts: Shares) -> tuple[int, int]:
    """After which the fitted daily curves stay near the truth to the end of the second day: their
    errors summed over the districts, and each district's alone."""
    groups = each_node(case.network)
    estimator = DemandEstimator(case.solver(), case.sensors, groups, PAPER, EXACT_PIPES)
    truth, together, worst = districts.totals(parameters.T), 1, 1
    for step in range(2 * STEPS_A_DAY):
        estimator.update(case.times[step : step + 1], case.readings[step : step + 1])
        found = estimator.harmonics()
        assert found is not None
        errors = districts.totals(estimator.shares.of_nodes(found[0].T)) - truth
        over_a_day = np.sqrt(errors[0] ** 2 + (errors[1:] ** 2).sum(axis=0) / 2)
        together = step + 2 if over_a_day.sum() > CONVERGED * truth[0].sum() else together
        worst = step + 2 if (over_a_day > CONVERGED * truth[0]).any() else worst
    return together, worst


def _forecast_gains(case: Case, settings: DemandSettings, districts: Shares) -> dict[int, float]:
    """From the second day on, against the true demands of 24 hours before."""
    groups, hour = each_node(case.network), HOUR // STEP
    estimator = DemandEstimator(case.solver(), case.sensors, groups, settings, EXACT_PIPES)
    truth, ahead, ours, naive = districts.totals(case.truth.demands), (1, 24), [], []
    for end in range(hour, len(truth) - STEPS_A_DAY + 1, hour):
        estimator.update(case.times[end - hour : end], case.readings[end - hour : end])
        if end >= STEPS_A_DAY:
            rows = end - 1 + hour * np.array(ahead)
            ours.append(districts.totals(estimator.forecast(case.times[rows]).nodes) - truth[rows])
            naive.append(truth[rows - STEPS_A_DAY] - truth[rows])
    errors = zip(ahead, np.swapaxes(ours, 0, 1), np.swapaxes(naive, 0, 1), strict=True)
    return {hours: _less(_rms(one), _rms(other)) for hours, one, other in errors}


def _rms(errors: Floats) -> float:
    return float(np.sqrt((errors**2).mean()))


def _less(ours: float, theirs: float) -> float:
    return 100 * (1 - ours / theirs)


def _print(title: str, runs: list[Figures]) -> None:
    print(title)
    for name in runs[0]:
        values = [run[name] for run in runs]
        cells = "".join(f"{value:7.1f}" for value in values)
        print(f"  {name:52}{cells}   mean {np.mean(values):.1f}", flush=True)


EXPERIMENTS: dict[str, tuple[Callable[[Path, int], Figures], str]] = {
    "areas": (areas, "Net6"),
    "harmonic": (harmonic, "Net2"),
    "grouping": (grouping, "Net3"),
}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("experiments", nargs="*", default=list(EXPERIMENTS))
    parser.add_argument("--seeds", default="1")
    for flag in ("--network", "--sensors"):
        parser.add_argument(flag, type=Path)
    parser.add_argument("--folder", type=Path, nargs="+")
    given = parser.parse_args()
    for name in given.experiments:
        if name == "case" and given.network and given.sensors and given.folder:
            runs = [recorded_case(given.network, given.sensors, each) for each in given.folder]
            _print(", ".join(each.name for each in given.folder), runs)
        elif name == "l-town":
            _print(f"seeds {given.seeds}", [l_town(int(seed)) for seed in given.seeds.split(",")])
        elif name in EXPERIMENTS:
            experiment, usual = EXPERIMENTS[name]
            path = given.network or public_network(usual)
            runs = [experiment(path, int(seed)) for seed in given.seeds.split(",")]
            _print(f"{name} on {path.stem}, seeds {given.seeds}", runs)
        else:
            parser.error(
                f"choose from {', '.join(EXPERIMENTS)}, l-town, or case with its three flags"
            )


if __name__ == "__main__":
    main()
