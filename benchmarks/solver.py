"""The solver on one core against EPANET 2.3: batches of leaks, and single runs of a day.

usage: python -m benchmarks.solver [MODEL.inp ...] [--runs MODEL.inp ...]

Batches are the paper's ten leak sizes in pipes drawn at random, and both sides hand back every
head. Each side runs at the loosest accuracy that keeps all heads within 1 mm of its own converged
answer. The two take turns, and each is given its best round, in CPU time.

For the ratios without AVX-512, set NUMBA_CPU_NAME=znver3 (or haswell) and NUMBA_CPU_FEATURES="".
"""

import argparse
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.peak import multiplications, peak_rate
from benchmarks.peer import Epanet, public_network, run_day
from hydraulics.arrays import Floats
from hydraulics.network.inp import read_inp
from hydraulics.solver.solver import Solver
from hydraulics.solver.states import Leaks, Probes, Quantity, Scenarios

MILLIMETRE = 1e-3
LEAK_FLOWS = np.arange(2, 30, 3) / 1000
HEADS_PER_BATCH = 1_000_000
ROUNDS = 5


def best_times(*tasks: Callable[[], object]) -> list[float]:
    seconds = np.empty((ROUNDS, len(tasks)))
    for turn, column in np.ndindex(seconds.shape):
        start = time.process_time()
        tasks[column]()
        seconds[turn, column] = time.process_time() - start
    return seconds.min(axis=0).tolist()


def loosest(solve: Callable[[float], Floats], choices: list[float], converged: Floats) -> float:
    for choice in choices:
        if np.nanmax(np.abs(solve(choice) - converged)) <= MILLIMETRE:
            return choice
    raise SystemExit("no accuracy gives heads within 1 mm of the converged answer")


def batch_row(path: Path) -> str:
    network = read_inp(path)
    solver, nodes, ends = Solver(network, threads=1), len(network.nodes), network.links.ends
    inner = network.pipes[ends[network.pipes] < network.junction_count]
    chosen = np.random.default_rng(0).choice(inner, max(HEADS_PER_BATCH // nodes // 10, 8))
    pipes, flows = np.repeat(chosen, len(LEAK_FLOWS)), np.tile(LEAK_FLOWS, len(chosen))
    base, rows = solver.simulate(), np.zeros(len(pipes), np.int64)
    heads = Probes(np.full(nodes, Quantity.HEAD, np.int8), np.arange(nodes))

    def ours(tolerance: float) -> Floats:
        leaks = Leaks(pipes[:, None], flows[:, None])
        return solver.measure(Scenarios(base, rows, leaks=leaks), heads, tolerance).values

    def theirs(accuracy: float) -> Floats:
        with Epanet(path, accuracy) as peer:
            return peer.sweep(ends[pipes], flows)

    # EPANET's leaks are at the ends of the pipes, so to compare answers ours are put there too.
    demands = base.demands[rows]
    demands[np.arange(len(rows)), ends[pipes]] += flows
    converged = theirs(1e-6)
    gap = np.nanmax(
        np.abs(solver.measure(Scenarios(base, rows, demands), heads).values - converged)
    )
    if not gap <= MILLIMETRE:
        raise SystemExit(f"{path.name}: heads differ from EPANET's by {gap:.4f} m")

    tolerance = loosest(ours, [1e-3, 5e-4, 3e-4, 1e-4, 1e-5], ours(1e-8))
    accuracy = loosest(theirs, [1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 3e-5, 1e-5], converged)
    with Epanet(path, accuracy) as peer:
        peer_time, our_time = best_times(
            partial(peer.sweep, ends[pipes], flows), partial(ours, tolerance)
        )
    batch = Scenarios(base, rows, leaks=Leaks(pipes[:, None], flows[:, None]))
    work = multiplications(solver.model, solver.measure(batch, heads, tolerance).iterations)
    return (
        f"| {path.stem} | {len(network.links):,} | {len(rows) / peer_time:,.0f} ({accuracy:g}) "
        f"| {len(rows) / our_time:,.0f} ({tolerance:g} m) | {peer_time / our_time:.1f}x "
        f"| {gap * 1000:.3f} mm | {work / our_time / peak_rate():.0%} |"
    )


def run_row(path: Path) -> str:
    """Reading the file is start-up for both. Graph work and ordering count for both."""
    network = read_inp(path)
    times = np.arange(0, 86401, network.times.report_step)

    def ours() -> Floats:
        return Solver(network, threads=1).simulate(times).heads

    gap = np.nanmax(np.abs(ours() - run_day(path, accuracy=1e-5)[0]))
    if not gap <= 10 * MILLIMETRE:
        raise SystemExit(f"{path.name}: heads differ from EPANET's by {gap:.4f} m")
    peer_time = min(run_day(path)[1] for _ in range(3))
    (our_time,) = best_times(ours)
    return (
        f"| {path.stem} | {len(network.nodes):,} | {peer_time:.3f} s | {our_time:.3f} s "
        f"| {peer_time / our_time:.1f}x | {gap * 1000:.3f} mm |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", type=Path, help="as well as Net3, ky4 and Net6")
    parser.add_argument("--runs", nargs="*", type=Path, default=[], help="as well as Net6")
    arguments = parser.parse_args()
    print(
        "| model | links | EPANET a second (accuracy) | cotree (tolerance) | ratio | heads apart "
        "| of the core's peak |"
    )
    print("| --- " * 7 + "|")
    for path in [*map(public_network, ("Net3", "ky4", "Net6")), *arguments.models]:
        print(batch_row(path), flush=True)
    print("\n| 24 hours of | nodes | EPANET | cotree | ratio | heads apart |")
    print("| --- " * 6 + "|")
    for path in [public_network("Net6"), *arguments.runs]:
        print(run_row(path), flush=True)


if __name__ == "__main__":
    main()
