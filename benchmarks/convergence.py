"""How often the solver fails to converge, on the tests' random networks with holes of each size.

usage: python -m benchmarks.convergence [FIRST_SEED]
"""

import sys
import warnings

import numpy as np

from hydraulics import InputWarning, Leaks, Scenarios, Solver, parse_inp
from tests.hydraulics.solver.random_networks import as_text, random_rows

NETWORKS, SCENARIOS = 500, 16
HOLES = ((0, 0), (1, 3), (3, 3), (1, 100), (3, 20), (8, 20))
"""How many in each scenario, and their largest area [cm2]."""


def main() -> None:
    warnings.simplefilter("ignore", InputWarning)
    failed, tried = np.zeros((2, len(HOLES), 2), int)
    first = int(sys.argv[1]) if sys.argv[1:] else 0
    for seed in range(first, first + NETWORKS):
        network, rng = parse_inp(as_text(random_rows(seed))), np.random.default_rng(seed)
        solver, column = Solver(network, threads=1), int(network.options.pressure_driven)
        base = solver.simulate()
        for row, (count, area) in enumerate(HOLES):
            demands = base.demands * rng.uniform(0.3, 2, (SCENARIOS, 1))
            pipes = rng.choice(network.pipes, (SCENARIOS, count))
            leaks = Leaks(pipes, areas=rng.random(pipes.shape) * area * 1e-4)
            states = solver.solve(Scenarios(base, np.zeros(SCENARIOS, int), demands, leaks))
            failed[row, column] += np.count_nonzero(~states.converged)
            tried[row, column] += SCENARIOS
    print("| holes | of up to | demand-driven | pressure-driven |\n| --- | --- | --- | --- |")
    for (count, area), failures, totals in zip(HOLES, failed, tried, strict=True):
        cells = (f"{bad} of {total:,}" for bad, total in zip(failures, totals, strict=True))
        print(f"| {count} | {area} cm² | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
