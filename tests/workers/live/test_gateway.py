import json
from datetime import UTC, datetime

import msgpack
import numpy as np
import pytest

from schemas.live.gateway import Reading, in_si, parse_message
from tests.workers.live.cases import street

GOOD = {"network": "n", "sensor": "a", "time": "2024-01-01T00:05:00Z", "value": 28.8}
READ = Reading("a", "2024-01-01T00:05:00+00:00", 28.8)


def as_json(content):
    return json.dumps(content).encode()


@pytest.mark.parametrize(
    "data",
    [
        as_json(GOOD),
        as_json([GOOD]),
        b"\xef\xbb\xbf \n" + as_json(GOOD),
        msgpack.packb(GOOD),
        msgpack.packb([GOOD]),
        msgpack.packb(GOOD | {"time": datetime(2024, 1, 1, 0, 5, tzinfo=UTC)}, datetime=True),
        as_json(GOOD | {"time": 1704067500, "value": "28.8", "quality": "good"}),
        as_json(GOOD | {"time": "1704067500000"}),
        as_json([GOOD, GOOD | {"value": None}, GOOD | {"value": float("nan")}]),
    ],
)
def test_the_ways_to_write_a_reading(data):
    message = parse_message(data)
    assert (message.readings, message.faults) == ({"n": [READ]}, [])


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"time": "yesterday"}, "not a time"),
        ({"time": 1e300}, "not a time"),
        ({"time": True}, "not a time"),
        ({"time": None}, "not a time"),
        ({"value": "28,8"}, "not a number"),
        ({"value": [1]}, "not a number"),
        ({"value": 10**400}, "not a number"),
        ({"sensor": "\ud800"}, "name of a sensor"),
        ({"network": {"a": 1}}, "name of a network"),
        ({"version": 2}, "version 2"),
    ],
)
def test_a_bad_reading_does_not_cost_the_others(change, said):
    message = parse_message(as_json([GOOD, GOOD | change]))
    [fault] = message.faults
    assert message.readings == {"n": [READ]}
    assert str(fault).startswith("reading 2: ") and said in str(fault)


def test_no_bytes_make_the_parser_raise():
    random = np.random.default_rng(0)
    samples = [b"", b"[" * 100_000, b"\x91" * 100_000, as_json({"sensor": "a"}), b"null"]
    assert all(parse_message(data).faults for data in samples)
    for whole in (as_json([GOOD]), msgpack.packb([GOOD])):
        for _ in range(2000):
            data = bytearray(whole)
            data[random.integers(len(data))] = random.integers(256)
            message = parse_message(bytes(data))
            assert len(message.readings) + len(message.faults) <= len(data)


def test_values_become_what_a_file_would_give():
    listed = "id,kind,element,unit,accuracy,offset\nq,flow,P1,m3/h,1%,36\ns,status,P2,,0,\n"
    values = np.array([[72, 0.7], [np.nan, 9]])
    readings = in_si(street(sensors=listed).sensor_list, values)
    np.testing.assert_allclose(readings, [[0.01, 0.7], [np.nan, np.nan]])
