from contextlib import suppress
from pathlib import Path

import msgpack
import numpy as np
import pytest

from schemas.events import Batch, EventError, Stage, decode, encode

GOLDEN = Path(__file__).parents[1] / "golden" / "event-v1.msgpack"
COLUMNS = {
    "time": np.array([0, 3600]),
    "converged": np.array([True, False]),
    "readings": np.array([[1.5, np.nan, -2.0], [4.0, 5.0, 6.0]]),
    "heads": np.array([[10.25, 12], [11.5, 13]], np.float32).T,
}
BATCH = Batch("run-1", Stage.SINK, 7, 9, 1700000000.5, COLUMNS)


def altered(**changes):
    return msgpack.packb(msgpack.unpackb(encode(BATCH)) | changes)


def test_the_golden_event_is_read_and_written_as_ever():
    batch = decode(GOLDEN.read_bytes())
    assert (batch.run, batch.stage, batch.start, len(batch)) == ("run-1", Stage.SINK, 7, 2)
    for name, column in COLUMNS.items():
        np.testing.assert_array_equal(batch.columns[name], column, strict=True)
    assert encode(BATCH) == GOLDEN.read_bytes()


def test_a_run_without_sensors_has_empty_columns():
    batch = Batch("a", Stage.NOISE, 0, 2, 0.0, {"readings": np.empty((2, 0))})
    assert decode(encode(batch)).columns["readings"].shape == (2, 0)


@pytest.mark.parametrize(
    "data",
    [
        b"",
        b"{}",
        msgpack.packb([1]),
        encode(BATCH)[:-1],
        altered(extra=1),
        altered(run="../elsewhere"),
        altered(stage="monitor"),
        altered(start=9),
        altered(start=True),
        altered(created=float("nan")),
        altered(columns={"a": ["|O", [2], bytes(16)]}),
        altered(columns={"a": ["<f8", [3], bytes(24)]}),
        altered(columns={"a": ["<f8", [2, -1], bytes(16)]}),
        altered(columns={"a": ["<f8", [2], bytes(15)]}),
        altered(columns={"a": ["|b1", [2], b"\0\2"]}),
    ],
    ids=lambda data: f"{len(data)}",
)
def test_malformed_events_are_refused(data):
    with pytest.raises(EventError) as refusal:
        decode(data)
    assert refusal.value.reason == "malformed"


def test_another_version_is_told_apart_whatever_its_fields():
    with pytest.raises(EventError, match="version 2") as refusal:
        decode(msgpack.packb({"version": 2, "new": []}))
    assert refusal.value.reason == "unknown-version"


def test_damage_gives_a_consistent_batch_or_an_event_error():
    random, whole = np.random.default_rng(0), np.frombuffer(encode(BATCH), np.uint8)
    for _ in range(3000):
        damaged = whole.copy()
        damaged[random.integers(len(whole), size=2)] = random.integers(256, size=2)
        with suppress(EventError):
            batch = decode(damaged.tobytes())
            assert all(len(column) == len(batch) for column in batch.columns.values())
