"""Runs on one set of workers, each role in its own process, and what an operator sees of them."""

import json
import re
from dataclasses import replace
from pathlib import Path

import msgpack
import pytest
import yaml
from aiokafka.admin.config_resource import ConfigResource

from schemas.dataset import Dataset
from schemas.events import Batch, Stage, encode
from schemas.run import Run
from tests.cluster.datasets import NET2, ROLES, assert_same_as_embedded, write_city
from tests.services.processes import wait_until
from tests.services.servers import Prometheus
from tests.services.site import Site
from workers.cluster.bulk import outgoing
from workers.cluster.delivery import MOST_ATTEMPTS
from workers.cluster.role import Outgoing
from workers.cluster.store import LIFETIME, RunState
from workers.cluster.topics import Topic
from workers.cluster.transport import MESSAGE_BYTES, PARTS_HEADER

DEPLOY = Path(__file__).parents[2] / "deploy"
SWEEP = (NET2, "--hours", 24)
SWEEP_ROWS = (40 * 10 + 1) * 24


@pytest.fixture(scope="module")
def staffed(kafka_server, redis_server, tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    addresses = kafka_server.address, redis_server.url
    with Site(folder, *addresses, COTREE_SINK_ROOT=folder / "root", COTREE_PARTITIONS=3) as site:
        site.root = folder / "root"
        site.workers = {role: site.worker(role) for role in ROLES}
        site.ready(*site.workers.values())
        yield site


@pytest.fixture(scope="module")
def prometheus(staffed):
    """With the shipped configuration, but for where it finds the workers."""
    config = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())
    config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
    config["rule_files"] = [str(DEPLOY / "prometheus" / name) for name in config["rule_files"]]
    [job] = config["scrape_configs"]
    del job["dns_sd_configs"]
    job["static_configs"] = [{"targets": [one.address for one in staffed.workers.values()]}]
    with Prometheus(staffed.folder / "prometheus", config) as server:
        wait_until(lambda: server.query(f"sum(up) == {len(ROLES)}"), "the first scrapes")
        yield server


@pytest.fixture(scope="module")
def sweep(staffed, prometheus):
    finished = staffed.run("scenarios", *SWEEP, "--out", staffed.root / "sweep")
    assert finished.returncode == 0, finished.stderr
    wait_until(lambda: staffed.lag(*ROLES) == 0, "the last commits")
    return staffed.root / "sweep"


def listed(site, *flags):
    """The lines of `cotree dead-letters`."""
    finished = site.run("dead-letters", *flags)
    assert finished.returncode == 0, finished.stderr
    return finished.stdout.splitlines()[1:]


def test_the_papers_sweep_equals_the_embedded_one(sweep):
    assert assert_same_as_embedded(sweep, *SWEEP) == SWEEP_ROWS


def test_prometheus_sees_each_role_do_the_sweep(prometheus, sweep):
    def roles(query):
        return {labels["role"] for labels, _ in prometheus.query(query)}

    for query in (f"cotree_scenarios_total == {SWEEP_ROWS}", "cotree_consumer_lag_events == 0"):
        wait_until(lambda query=query: roles(query) == set(ROLES), query)
    for name in ("events_total", "processing_seconds_sum", "latency_seconds_sum", "worker_ready"):
        assert roles(f"cotree_{name} > 0") == set(ROLES)
    assert roles("cotree_solver_iterations_total > 0") == {"scenarios", "estimator"}
    assert roles("cotree_unconverged_scenarios_total == 0") == {"scenarios", "estimator"}
    assert roles("sum by (role) (cotree_dead_letters_total) == 0") == set(ROLES)

    for panel in json.loads((DEPLOY / "grafana/dashboards/cotree.json").read_text())["panels"]:
        for target in panel["targets"]:
            found = prometheus.query(target["expr"].replace("$__rate_interval", "1m"))
            assert found or panel["title"].startswith("Live"), panel["title"]


def test_status_shows_runs_lag_and_workers(staffed, sweep):
    shown = staffed.run("status").stdout
    assert re.search(rf"Net2.inp +done +9,624 of 9,624 .* {sweep}", shown)
    for role, worker in staffed.workers.items():
        assert re.search(rf"^{role} +1 +0$", shown, re.MULTILINE)
        assert re.search(rf" {role} +yes +3 +{worker.address}$", shown, re.MULTILINE)


def test_topics_have_retention_and_keys_have_lifetimes(staffed, sweep):
    async def describe(transport):
        wanted = [ConfigResource("topic", staffed.cluster.topic(topic)) for topic in Topic]
        [answer] = await transport._admin.describe_configs(wanted)
        return transport.partitions, [{c[0]: c[1] for c in one[-1]} for one in answer.resources]

    partitions, configs = staffed.use_transport(describe)
    assert partitions == dict.fromkeys(Topic, 3) | {Topic.DEAD_LETTERS: 1}
    for config in configs:
        assert 0 < int(config["segment.bytes"]) < int(config["retention.bytes"])
        assert 0 < int(config["segment.ms"]) < int(config["retention.ms"])
        assert int(config["max.message.bytes"]) == MESSAGE_BYTES + 12  # Kafka's default
    keys = staffed.store.redis.keys(staffed.store.key("*"))
    assert len(keys) > len(ROLES)
    assert all(0 < staffed.store.redis.ttl(key) <= LIFETIME for key in keys)


def test_a_network_of_25000_nodes_passes_through_default_limits(staffed):
    city = write_city(staffed.folder / "city.inp", streets=250, houses=100)
    run = (city, "--hours", 1, "--pipes", "P7_50", "--leak-flows", "2,5")
    finished = staffed.run("scenarios", *run, "--out", staffed.root / "city")
    assert finished.returncode == 0, finished.stderr
    assert sum(len(part.value) for part in staffed.read(Topic.PARTS)) > 3 * MESSAGE_BYTES
    assert assert_same_as_embedded(staffed.root / "city", *run) == 3


def test_bad_messages_are_set_aside_with_their_reason_and_stop_nothing(staffed, sweep):
    store = staffed.store
    run = Run.from_json((sweep / "manifest.json").read_bytes())
    known = replace(next(r for r in store.runs() if r.location == str(sweep)), state="running")
    outside = Dataset(staffed.folder / "outside", run)
    outside.prepare()
    store.put_run(replace(known, id="escape", location=f"{staffed.root}/../outside"))
    store.put_run(replace(known, id="no-model", model="0" * 64))
    job = Batch("nobody", Stage.SCENARIOS, 0, 8, 0.0)
    earlier = sum(message.partition == 0 for message in staffed.read(Topic.TELEMETRY))
    for _ in range(MOST_ATTEMPTS):
        store.count_attempt(f"telemetry/0/{earlier}")
    too_many_parts = {PARTS_HEADER: json.dumps([0, list(range(200))])}
    bad = [
        ("malformed", Outgoing(Topic.SCENARIO_JOBS, b"\xc1 not msgpack")),
        ("malformed", Outgoing(Topic.SNAPSHOTS, encode(job))),
        ("malformed", Outgoing(Topic.ESTIMATES, b"", headers={PARTS_HEADER: "[0, [999]]"})),
        ("oversized", Outgoing(Topic.ESTIMATES, b"", headers=too_many_parts)),
        ("unknown-version", Outgoing(Topic.RESULTS, msgpack.packb({"version": 99}))),
        ("unknown-model", outgoing(job, 0)),
        ("unknown-model", outgoing(replace(job, run="no-model"), 1)),
        ("forbidden-path", outgoing(replace(job, run="escape", stage=Stage.SINK), 0)),
        ("failed", Outgoing(Topic.TELEMETRY, b"workers died on it", turn=0)),
    ]
    staffed.send(*(message for _, message in bad))
    wait_until(lambda: staffed.lag(*ROLES) == 0, "every partition to move past them")

    found = [(line.split()[4].split("/")[0], line.split()[6]) for line in listed(staffed)]
    assert sorted(found) == sorted((message.topic, reason) for reason, message in bad)
    assert sum(one.metric("cotree_dead_letters_total") for one in staffed.workers.values()) == 9
    assert not (staffed.folder / "outside/data").exists()


def test_a_dead_batch_fails_its_run_and_can_be_replayed(staffed):
    out, run = staffed.root / "blocked", (NET2, "--hours", 1, "--keep", "readings")
    elsewhere = staffed.folder / "elsewhere"
    elsewhere.mkdir()
    staffed.root.mkdir(exist_ok=True)
    out.symlink_to(elsewhere)

    finished = staffed.run("scenarios", *run, "--out", out)
    assert finished.returncode == 1
    assert f"scenarios 0 to 400: sink: forbidden-path: {out} is outside" in finished.stderr
    [status] = [status for status in staffed.store.runs() if status.location == str(out)]
    assert status.state == RunState.FAILED
    assert status.id in finished.stderr

    out.unlink()
    elsewhere.rename(out)
    assert len(listed(staffed, "--run", status.id, "--replay")) == 1
    wait_until(lambda: staffed.lag("sink") == 0, "the sink to take the batch")
    assert listed(staffed, "--run", status.id) == []
    assert assert_same_as_embedded(out, *run) == 401
