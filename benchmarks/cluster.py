"""The cluster against the embedded runtime on the same cores, and what each role costs.

    python -m benchmarks.cluster [NET.inp] [--sensors S] [--count N]

Kafka, Redis, the five workers and the submitter all share this machine. Everything is kept, limits
included, and both runtimes are warm. Linux only, as CPU time is read from /proc.
"""

import argparse
import os
import shutil
import tempfile
import time
from dataclasses import replace
from pathlib import Path

from hydraulics.network.town import town_path
from schemas.dataset import Dataset
from schemas.events import Batch, Stage
from schemas.run import Run
from tests.cluster.datasets import assert_same_rows
from tests.services.processes import wait_until
from tests.services.servers import Kafka, Redis
from tests.services.site import Site
from workers.cluster.role import Outgoing
from workers.cluster.store import RunState
from workers.cluster.submit import submit
from workers.cluster.topics import INPUTS
from workers.describe import describe
from workers.embedded import run_embedded
from workers.stages.compute import process
from workers.stages.context import Context


def cpu_seconds(pid):
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def timed(runtime, context, out):
    dataset = Dataset(out, context.run)
    dataset.prepare(overwrite=True)
    began = time.perf_counter()
    runtime(context, dataset)
    return time.perf_counter() - began


def compare(site, context, workers, services):
    """Prints throughput and costs. Returns the role that takes the most CPU."""
    count, folder = context.run.total, site.folder
    pids = {name: one.child.pid for name, one in (workers | services).items()}
    pids["submitter"] = os.getpid()

    def on_cluster(context, dataset):
        submit(context, dataset, site.cluster)

    def sent():
        return {role: one.metric("cotree_sent_bytes_total") for role, one in workers.items()}

    batch = Batch("warm-up", Stage.SCENARIOS, 0, 1, 0.0)
    while batch.stage != Stage.SINK:
        [batch] = process(context, batch)
    timed(on_cluster, context, folder / "warm-up")
    began = time.process_time()
    embedded = timed(run_embedded, context, folder / "embedded")
    embedded_cpu = time.process_time() - began
    cpu_before, sent_before = {name: cpu_seconds(pid) for name, pid in pids.items()}, sent()
    cluster = timed(on_cluster, context, folder / "cluster")
    cpu = {name: cpu_seconds(pid) - cpu_before[name] for name, pid in pids.items()}
    passed = {role: total - sent_before[role] for role, total in sent().items()}
    passed[Stage.SINK] = sum(file.stat().st_size for file in (folder / "cluster/data").iterdir())
    assert_same_rows(folder / "cluster/data", folder / "embedded/data")

    print(f"{context.run.name}: {count:,} scenarios, the same data from both")
    print(f"embedded {count / embedded:9,.0f} scenarios/s")
    print(f"cluster  {count / cluster:9,.0f} scenarios/s   {embedded / cluster:.2f} of embedded\n")
    print(f"{'each scenario':14}{'CPU [us]':>10}{'bytes out':>12}")
    for name, seconds in (cpu | {"all": sum(cpu.values()), "embedded": embedded_cpu}).items():
        size = f"{passed[name] / count:12,.0f}" if name in passed else ""
        print(f"{name:14}{1e6 * seconds / count:10,.0f}{size}")
    return max(workers, key=cpu.get)


def one_against_two(site, role, workers):
    """The role alone, on a backlog of the events that it had in the run."""
    first = workers.pop(role)
    for other in workers.values():
        other.terminate()
    run = site.store.runs()[0]
    site.store.put_run(replace(run, state=RunState.RUNNING))
    [topic] = INPUTS[role]
    events = [one for one in site.read(topic) if one.headers["cotree-batch"].startswith(run.id)]
    backlog = [Outgoing(topic, one.value, None, one.headers, n) for n, one in enumerate(events)]

    def rate(team):
        def done():
            return sum(worker.metric("cotree_scenarios_total") for worker in team)

        shutil.rmtree(Path(run.location, "data"), ignore_errors=True)
        before = done()
        site.send(*backlog)
        loaded, began = done(), time.perf_counter()  # Timed once sending takes no more CPU.
        wait_until(lambda: done() >= before + run.total, "the backlog to be done")
        return (before + run.total - loaded) / (time.perf_counter() - began)

    one = rate([first])
    team = [first, site.worker(role)]
    site.ready(*team)
    rate(team)
    two = rate(team)
    print(f"\n{role}: one worker {one:,.0f} scenarios/s, two {two:,.0f}: {two / one:.2f} times")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("network", type=Path, nargs="?", default=town_path())
    parser.add_argument("--sensors", type=Path)
    parser.add_argument("--count", type=int, default=2048)
    given = parser.parse_args()
    run = describe(Run, given.network, {"continuous": True, "count": given.count}, given.sensors)
    with (
        tempfile.TemporaryDirectory() as scratch,
        Kafka(Path(scratch, "kafka")) as kafka,
        Redis(Path(scratch, "redis")) as redis,
        Site(Path(scratch), kafka.address, redis.url, COTREE_PARTITIONS=12) as site,
    ):
        workers = {role: site.worker(role) for role in Stage}
        site.ready(*workers.values())
        services = {"Kafka": kafka.process, "Redis": redis.process}
        slowest = compare(site, Context(run), workers, services)
        one_against_two(site, slowest, workers)


if __name__ == "__main__":
    main()
