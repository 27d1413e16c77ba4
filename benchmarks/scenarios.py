"""How fast scenarios are made, beside EPANET and WNTR, and how much memory that takes.

    python -m benchmarks.scenarios [MODEL.inp] [--larger MODEL.inp ...] [--only PART ...]

MODEL.inp is by default WNTR's ky4. Times are by the wall clock, so run it on a quiet machine;
on a busy one BENCHMARK_CLOCK=cpu counts processor time instead, which says nothing of threads.
"""

import argparse
import copy
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from epanet import toolkit as en

from benchmarks.peer import Epanet, public_network
from hydraulics.network.inp import read_inp
from hydraulics.scenarios.plans import DISCHARGE_COEFFICIENT
from schemas.dataset import Dataset, rows_per_file
from schemas.run import Run
from workers.describe import describe
from workers.embedded import run_embedded
from workers.generate import make_scenarios, make_series
from workers.stages.context import Context

AGREEMENT = 0.01
"""[m] by which a peer's heads may differ from ours."""
SWEEP = ("--hours", "48", "--keep", "readings")
EXACT: dict[str, Any] = {"hours": 1, "keep": "truth", "demand_variability": 0}

# The peak is read in the child, since the one that its parent is told includes the parent's own.
_COMMAND = """
import sys
from workers.cli import main
status = main()
print(next(line for line in open("/proc/self/status") if "VmHWM" in line).split()[1])
sys.exit(status)
"""


def now() -> float:
    if os.environ.get("BENCHMARK_CLOCK") == "cpu":
        children = resource.getrusage(resource.RUSAGE_CHILDREN)
        return time.process_time() + children.ru_utime + children.ru_stime
    return time.perf_counter()


def timed(work: Callable[[], object]) -> float:
    began = now()
    work()
    return now() - began


def command(model: Path, *flags: object, **environment: str) -> tuple[float, float]:
    """Seconds and peak megabytes of a whole `cotree scenarios`, in a process of its own."""
    with tempfile.TemporaryDirectory() as out:
        words = [sys.executable, "-c", _COMMAND, "scenarios", model, "--out", out, *flags]
        began = now()
        done = subprocess.run(
            list(map(str, words)), capture_output=True, env=os.environ | environment
        )
        seconds = now() - began
    if done.returncode:
        sys.exit(done.stderr.decode())
    return seconds, int(done.stdout) / 1024


def computing(model: Path, threads: int | None = None, **settings: Any) -> tuple[float, int]:
    """Seconds to make and write a run once the model and kernels are loaded, and its rows."""
    run = describe(Run, model, settings)
    with tempfile.TemporaryDirectory() as out:
        make_scenarios(model, Path(out, "first"), count=1, **settings)
        dataset = Dataset(Path(out, "timed"), run)
        dataset.prepare()
        context = Context(run)
        _ = context.base
        seconds = timed(lambda: run_embedded(context, dataset, threads))
        if failed := dataset.flagged()[0]:
            print(f"  {failed:,} scenarios of {model.name} did not converge")
        return seconds, dataset.rows()


def check_agreement(peer: str, differences: Any) -> str:
    worst = float(np.nanmax(np.abs(differences)))
    if not worst <= AGREEMENT:
        sys.exit(f"{peer}'s heads differ from ours by {worst:.3f} m")
    return f"heads agree within {1000 * worst:.1f} mm"


def paper(_: argparse.Namespace) -> None:
    model = public_network("Net2")
    seconds, rows = min(computing(model) for _ in range(3))
    print(f"Net2, {rows:,} patterns with estimates and limits: {seconds:.2f} s of computing,")
    print(f"  {command(model)[0]:.2f} s for the whole command")


def whole(given: argparse.Namespace) -> None:
    model = given.model
    run = describe(Run, model, {"hours": 48})
    assert run.total is not None
    starting = min(command(model, *SWEEP, "--count", 1)[0] for _ in range(3))
    links, pipes = run.network.links, run.pipes[:: len(run.pipes) // 500 + 1]
    junctions = np.minimum(links.starts, links.ends)[pipes]
    junctions = junctions[junctions < run.network.junction_count]
    places, flows = np.repeat(junctions, len(run.sizes)), np.tile(run.sizes, len(junctions))
    with Epanet(model) as epanet:
        turns = [
            (timed(lambda: epanet.sweep(places, flows)), command(model, *SWEEP, "--threads", 1)[0])
            for _ in range(3)
        ]
    peer_seconds, seconds = np.min(turns, axis=0)
    peer, ours = peer_seconds / len(flows), seconds / run.total
    print(f"{model.name}, the whole command on one thread: {run.total:,} rows in {seconds:.1f} s,")
    print(f"  of which {starting:.2f} s to start; {_against_dead_ends(model)}")
    print(
        f"  {1e6 * ours:.1f} us a scenario, EPANET's loop {1e6 * peer:.0f} us: {peer / ours:.1f}x"
    )


def _against_dead_ends(model: Path) -> str:
    """To all but its tip, a leak in a dead end is one at the junction that the pipe leaves."""
    network = read_inp(model)
    links = network.links
    ends = np.stack([links.starts, links.ends], axis=1)
    tips = np.bincount(ends.ravel())[ends] == 1
    chosen = np.flatnonzero(tips.any(axis=1) & (ends < network.junction_count).all(axis=1))
    pipes = np.intersect1d(chosen, network.pipes)[:20]
    if not len(pipes):
        return "heads not compared, for want of a dead end"
    with tempfile.TemporaryDirectory() as out, Epanet(model, accuracy=1e-6) as epanet:
        names = [links.ids[pipe] for pipe in pipes]
        rows = make_scenarios(model, out, pipes=names, leak_flows=[5], **EXACT).read("true_heads")
        theirs = epanet.sweep(ends[pipes][~tips[pipes]], np.full(len(pipes), 0.005))
    theirs[np.arange(len(pipes)), ends[pipes][tips[pipes]]] = np.nan
    return check_agreement("EPANET", rows["true_heads"][1:] - theirs)


def threads(given: argparse.Namespace) -> None:
    one, two = (computing(given.model, count, hours=24, keep="readings")[0] for count in (1, 2))
    print(f"Two threads against one, once started: {one:.2f} s / {two:.2f} s = {one / two:.2f}x")


def memory(given: argparse.Namespace) -> None:
    """The smaller run has a few files, since one is held in memory until it is whole."""
    for model, keep in ((public_network("Net3"), "readings"), (given.model, "readings,truth")):
        count = 3 * rows_per_file(describe(Run, model, {"keep": keep}))
        flags = ("--continuous", "--keep", keep, "--count")
        few, many = (command(model, *flags, n)[1] for n in (count, 10 * count))
        print(f"{model.name}, {keep}: peak {few:.0f} MB for {count:,} rows, {many:.0f} MB for 10x")


def wntr_loop(given: argparse.Namespace) -> None:
    """WNTR's own way: split the pipe, add a hole, and run its simulator."""
    import wntr

    network, diameter = read_inp(given.model), 0.02
    pipes = [network.links.ids[pipe] for pipe in network.pipes[:: len(network.pipes) // 3][:3]]
    intact = wntr.network.WaterNetworkModel(str(given.model))
    intact.options.time.duration = 0
    theirs = []

    def solve(pipe: str) -> None:
        model = wntr.morph.split_pipe(
            copy.deepcopy(intact), pipe, "half", "leak", return_copy=False
        )
        area = np.pi / 4 * diameter**2
        model.get_node("leak").add_leak(model, area, DISCHARGE_COEFFICIENT, start_time=0)
        heads = wntr.sim.WNTRSimulator(model).run_sim().node["head"]
        theirs.append(heads.loc[0, list(network.nodes.ids)].to_numpy(float))

    peer = min(timed(lambda pipe=pipe: solve(pipe)) for pipe in pipes)
    holes: dict[str, Any] = {"leak_diameters": [1000 * diameter]}
    with tempfile.TemporaryDirectory() as out:
        heads = make_scenarios(given.model, out, pipes=pipes, **holes, **EXACT).read()["true_heads"]
    seconds, rows = computing(given.model, 1, hours=24, keep="readings", **holes)
    print(
        f"Holes, once started: {1e6 * seconds / rows:.1f} us a scenario, WNTR's loop {peer:.2f} s:"
    )
    print(f"  {peer * rows / seconds:,.0f}x; {check_agreement('WNTR', heads[1:] - theirs)}")


def series(given: argparse.Namespace) -> None:
    """EPANET runs the bare model; ours have leaks, noisy demands and readings files to write."""
    count, duration, step = 8, 7 * 86400, 300
    settings: dict[str, Any] = {"threads": 1, "step": step, "leaks": 2}
    with tempfile.TemporaryDirectory() as out:
        make_series(given.model, Path(out, "first"), duration=step, **settings)
        seconds = timed(
            lambda: make_series(
                given.model, Path(out, "timed"), count=count, duration=duration, **settings
            )
        )
    with Epanet(given.model) as epanet:
        project = epanet.project
        for parameter, value in (
            (en.DURATION, duration),
            (en.REPORTSTEP, step),
            (en.HYDSTEP, step),
        ):
            en.settimeparam(project, parameter, value)
        en.initH(project, 0)
        began = now()
        while en.runH(project) < duration and en.nextH(project):
            pass
        peer = now() - began
    ours = seconds / count
    print(f"Time series, a week at 5 minutes: {ours:.3f} s each,")
    print(f"  EPANET {peer:.3f} s: {peer / ours:.1f}x")


def growth(given: argparse.Namespace) -> None:
    row = "{:22}{:>8}{:>15}{:>11}{:>11}{:>9}".format
    print(row("model", "links", "us a scenario", "ns a link", "start [s]", "peak MB"))
    for model in (*map(public_network, ("Net3", "ky4", "Net6")), *given.larger):
        links = len(read_inp(model).links)
        count = 40_000_000 // links
        flags = ("--continuous", "--hours", 1, "--keep", "readings", "--threads", 1, "--count")
        (starting, _), (seconds, peak) = (command(model, *flags, n) for n in (1, count))
        each = 1e6 * (seconds - starting) / count
        figures = (f"{figure:.1f}" for figure in (each, 1e3 * each / links, starting))
        print(row(model.name, links, *figures, round(peak)))


def first_run(given: argparse.Namespace) -> None:
    with tempfile.TemporaryDirectory() as cache:
        seconds = command(given.model, "--count", 1, COTREE_CACHE=cache)[0]
    print(f"The first run on a machine, which compiles: {seconds:.0f} s")


PARTS = {
    part.__name__.replace("_", "-"): part
    for part in (paper, whole, threads, series, wntr_loop, memory, growth, first_run)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", nargs="?", type=Path, default=public_network("ky4"))
    parser.add_argument("--larger", nargs="+", type=Path, default=[], help="more models for growth")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed package has its bytecode.
    for name in given.only:
        PARTS[name](given)


if __name__ == "__main__":
    main()
