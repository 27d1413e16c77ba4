"""The solver against EPANET 2.3, on every model that WNTR and EPyT ship.

usage: python -m benchmarks.agreement [NET.inp ...]

Over the first 24 hours, heads must agree within 1 cm, and flows within 0.1 L/s + 0.1 %. A model is
judged only if EPANET agrees as well with itself, at accuracies of 1e-5 and 1e-6. Each model that
agrees then gets random leaks, which are solved in single precision and again to convergence.
"""

import argparse
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

from benchmarks.networks import every_network
from benchmarks.reference import Run, run_file
from hydraulics import InputError, Leaks, Scenarios, Solver, States, read_inp
from hydraulics.scenarios.snapshots import TOLERANCE

LEAKS, LEAK_FLOWS = 400, (0.002, 0.029)


def gaps(found: Run | States, expected: Run, supplied: np.ndarray) -> tuple[float, float]:
    """The largest in heads and in flows, as shares of what is allowed."""
    heads = np.abs(found.heads - expected.heads)[supplied].max(initial=0) / 0.01
    flows = np.abs(found.flows - expected.flows) / (1e-4 + 1e-3 * np.abs(expected.flows))
    return float(heads), float(flows.max(initial=0))


def single_precision_errors(solver: Solver, day: States) -> np.ndarray:
    """[m] the largest error of a head, for each leak that has a solution."""
    random = np.random.default_rng(0)
    pipes = random.choice(solver.network.pipes, (LEAKS, 1))
    leaks = Leaks(pipes, random.uniform(*LEAK_FLOWS, (LEAKS, 1)))
    scenarios = Scenarios(day, random.integers(len(day), size=LEAKS), leaks=leaks)
    quick, converged = (solver.solve(scenarios, tolerance) for tolerance in (TOLERANCE, 1e-7))
    errors = np.fmax.reduce(np.abs(quick.heads - converged.heads), axis=1)
    return errors[quick.converged & converged.converged]


def judge(path: Path, errors: list[float]) -> tuple[str, str]:
    """The verdict, and its details."""
    try:
        expected, looser = run_file(path), run_file(path, accuracy=1e-5)
    except Exception as error:  # The toolkit raises nothing more particular.
        return "refused by EPANET", str(error)
    try:
        solver = Solver(read_inp(path), threads=1)
    except InputError as error:
        return "refused by cotree", error.problems[0].cause
    day = solver.simulate(expected.times)
    supplied = ~np.isnan(day.heads)  # EPANET's head at a node that is cut off means nothing.
    whole = expected.balanced and looser.balanced and len(looser.times) == len(expected.times)
    if not whole or max(gaps(looser, expected, supplied)) > 1:
        return "unstable in EPANET", ""
    heads, flows = gaps(day, expected, supplied)
    details = f"heads within {10 * heads:.2f} mm, flows within {flows:.2f} of what is allowed"
    if not (day.converged.all() and max(heads, flows) <= 1):
        return "differs", details
    if len(solver.network.pipes):
        errors += (found := single_precision_errors(solver, day)).tolist()
        details += f"; single precision within {1000 * found.max(initial=0):.2f} mm"
    return "agrees", details


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", type=Path)
    verdicts, errors = Counter[str](), list[float]()
    for path in parser.parse_args(arguments).models or every_network():
        with warnings.catch_warnings(action="ignore"):
            verdict, details = judge(path, errors)
        verdicts[verdict] += 1
        print(f"{path.parent.name}/{path.name}: {verdict}. {details}", flush=True)
    print(", ".join(f"{verdict}: {count}" for verdict, count in verdicts.most_common()))
    print(
        f"{len(errors):,} leaks in single precision: {1000 * max(errors, default=0):.2f} mm at most"
    )


if __name__ == "__main__":
    main()
