"""One endless run meets every fault in turn, and still gives the embedded dataset.

The command sends a batch only when the one a window before it is stored. So if the run moves on by
more than a window after a fault, and the command did not have to send anything again, the workers
lost nothing to that fault.
"""

import glob
import shutil
import signal
import time
from contextlib import contextmanager
from datetime import datetime

import pytest

from tests.cluster.datasets import NET2, ROLES, assert_same_as_embedded
from tests.services.processes import wait_until
from tests.services.servers import Redis
from tests.services.site import Site
from workers.cluster.submit import WINDOW

RUN = (NET2, "--continuous", "--seed", 7, "--hours", 3)
TAKEOVER_SECONDS = 20


@pytest.fixture
def services(kafka_server, tmp_path):
    """Both stopped."""
    redis = Redis(tmp_path / "redis", options=("--appendfsync", "always"))
    kafka_server.kill()
    yield kafka_server, redis
    redis.kill()
    if not kafka_server.process.alive:
        kafka_server.start()


class Endless:
    """The submitting command. It is held while the test waits, to keep the dataset small."""

    def __init__(self, site):
        self.site, self.out = site, site.folder / "out"
        self.furthest = self.batch = 0
        self.start()

    def start(self):
        self.command = self.site.start("scenarios", *RUN, "--out", self.out)

    def stored(self):
        """The end of the furthest batch that a sink has stored."""
        self.command.check()
        for name in glob.glob(".staging/*/*-*", root_dir=self.out):  # noqa: PTH207
            start, stop = map(int, name.rpartition("/")[2].split("-"))
            self.furthest, self.batch = max(self.furthest, stop), max(self.batch, stop - start)
        return self.furthest

    def moves_on(self):
        before = wait_until(self.stored, "the first batch", timeout=300)
        window = WINDOW * self.site.cluster.partitions * self.batch
        wait_until(lambda: self.stored() > before + 2 * window, "the run to move on")

    @contextmanager
    def held(self):
        self.command.child.send_signal(signal.SIGSTOP)
        yield
        self.command.child.send_signal(signal.SIGCONT)


def in_hand(site):
    return site.store.redis.keys(site.store.key("attempts", "*"))


def partitions_held(worker):
    """Since when, and how many."""
    last = [entry for entry in worker.entries() if "partitions" in entry][-1]
    return datetime.fromisoformat(last["time"]).timestamp(), last["partitions"]


def start_before_the_services(site, kafka, redis):
    workers = [site.worker(role) for role in ROLES]
    for worker in workers:
        for said in (
            f"waiting for Kafka at {kafka.address}",
            f"waiting for Redis at {redis.address}",
        ):
            wait_until(lambda w=worker, said=said: said in w.log(), said)
        assert worker.get("/healthz")[0] == 200
        assert worker.get("/readyz") == (503, "waiting for Kafka and Redis\n")
    kafka.start()
    redis.start()
    return workers


def join(site, run, roles):
    with run.held():
        workers = [site.worker(role) for role in roles]
        assert all(worker.address for worker in workers)
    site.ready(*workers)
    run.moves_on()
    return workers


def kill(site, run, victims, survivors):
    wait_until(lambda: in_hand(site), "a batch to be in hand")
    for victim in victims:
        victim.child.kill()
    killed = time.time()
    run.moves_on()
    for survivor in survivors:
        since, partitions = partitions_held(survivor)
        assert partitions == site.cluster.partitions
        assert since - killed < TAKEOVER_SECONDS


def restart(server, run, workers):
    server.kill()
    wait_until(lambda: "waiting for" in workers[0].get("/readyz")[1], "a worker to notice")
    server.start()
    run.moves_on()


def test_no_fault_loses_or_repeats_a_row(services, tmp_path):
    kafka, redis = services
    with Site(tmp_path, kafka.address, redis.url) as site:
        first = start_before_the_services(site, kafka, redis)
        run = Endless(site)
        run.moves_on()

        workers = join(site, run, ROLES)
        kill(site, run, first, workers)

        for leaver in join(site, run, ["estimator", "sink"]):
            assert leaver.terminate() == 0
        run.moves_on()

        restart(kafka, run, workers)
        restart(redis, run, workers)
        assert "again" not in run.command.log()

        redis.kill()
        shutil.rmtree(redis.folder / "appendonlydir")
        redis.start()
        run.moves_on()
        assert "Redis has lost the run; storing it again" in run.command.log()

        run.command.kill()
        run.start()
        run.moves_on()

        assert run.command.terminate() == 128 + signal.SIGTERM
        count = ("--count", run.furthest + 4 * WINDOW * run.batch)
        ending = site.run("scenarios", *RUN, *count, "--out", run.out)
        assert ending.returncode == 0, ending.stderr
        assert "No dead letters" in site.run("dead-letters").stderr

        # Leaving the group needs the broker, but stopping must not.
        kafka.kill()
        for worker in workers:
            worker.check()
            worker.child.terminate()
        assert assert_same_as_embedded(run.out, *RUN, *count) == count[1]
        assert [worker.wait() for worker in workers] == [0] * len(ROLES)
