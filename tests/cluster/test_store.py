"""What is kept in Redis and in dead letters, against samples of version 1."""

import json
import time
from dataclasses import replace
from pathlib import Path

import pytest

from workers.cluster.dead_letters import batch_label, letter_for
from workers.cluster.role import Message, Reason, Rejection
from workers.cluster.settings import RedisAccess
from workers.cluster.store import PRESENCE, Reports, RunStatus, Store, WorkerStatus
from workers.cluster.topics import Topic

GOLDEN = json.loads((Path(__file__).parents[1] / "golden/cluster-1.json").read_text())
ABC = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"  # SHA-256 of "abc"
RUN = RunStatus("r1", "town.inp", "/data/a", ABC, "5e", 96, 1000.0, 1002.0, 96, 48.0, "done")
WORKER = WorkerStatus("host-7-0a", "sink", "127.0.0.1:9464", 12, True)


@pytest.fixture
def store(redis_server):
    store = Store(RedisAccess.configured(redis_server.url), "golden")
    yield store
    for key in store.redis.keys("golden:*"):
        store.redis.delete(key)


def contents(redis):
    read = {
        b"string": lambda key: redis.get(key).decode(),
        b"set": lambda key: sorted(map(bytes.decode, redis.smembers(key))),
        b"zset": lambda key: list(map(bytes.decode, redis.zrange(key, 0, -1))),
        b"hash": lambda key: {k.decode(): text.decode() for k, text in redis.hgetall(key).items()},
    }
    return {key.decode(): read[redis.type(key)](key) for key in redis.keys("golden:*")}


def test_the_layout_is_that_of_the_sample_and_reads_back(store):
    assert store.put_model(b"abc") == ABC
    store.begin_run(RUN)
    store.report_sunk("r1", 8)
    store.report_failed("r1", 16, "why")
    store.put_worker(WORKER)
    store.count_attempt("results/0/3")

    assert contents(store.redis) == GOLDEN["redis"]
    assert all(store.redis.ttl(key) > 0 for key in GOLDEN["redis"])
    assert (store.runs(), store.workers(), store.model(ABC)) == ([RUN], [WORKER], b"abc")
    assert store.reports("r1") == Reports({8}, {16: "why"})


def test_damaged_records_count_as_missing(store):
    store.put_model(b"abc")
    store.put_run(RUN)
    store.redis.set(store.key("model", ABC), b"abd")
    store.redis.set(store.key("run", "r1"), b"\x80[")
    assert (store.model(ABC), store.run("r1"), store.runs()) == (None, None, [])


def test_a_run_whose_command_went_silent_is_shown_as_stopped(store):
    now = time.time()
    store.put_run(replace(RUN, id="old", state="running", started=1, updated=now - 2 * PRESENCE))
    store.put_run(replace(RUN, id="new", state="running", started=2, updated=now))
    assert [(run.id, run.state) for run in store.runs()] == [("new", "running"), ("old", "stopped")]


def test_a_dead_letter_has_the_headers_of_the_sample():
    headers = batch_label("r1", 8, 16) | {"other": "dropped"}
    message = Message(Topic.RESULTS, 2, 31, b"key", b"value", 0.0, headers)
    letter = letter_for("sink", Rejection(message, Reason.MALFORMED, "not msgpack"))
    assert (letter.key, letter.value, letter.headers) == (b"key", b"value", GOLDEN["dead letter"])
