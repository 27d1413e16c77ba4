import json
import time
from datetime import datetime

import pytest

from tests.services.sources import PASSWORD, USER, Mosquitto
from tests.workers.connect.players import protobuf, publisher
from tests.workers.connect.street import at
from workers.connect import sampling
from workers.connect.trial import try_source

MONDAY = 1704067200_000


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    with Mosquitto(tmp_path_factory.mktemp("mosquitto")) as server:
        yield server


def source(broker, topic, **keys):
    login = {"username": USER, "password": PASSWORD}
    return {"kind": "mqtt", "url": f"mqtt://{broker.address}", "topics": topic, **login, **keys}


def test_json_in_the_shapes_that_gateways_send(street, broker):
    messages = {
        "json/North.PT1": {"ts": MONDAY, "value": 1},
        "json/gateway": [{"sensor": "b", "time": at(0), "value": "2", "unit": "m"}],
        "json/flat": {"timestamp": at(5), "a": 3, "q": 4, "pump": "running", "battery": "low"},
        "json/nested": {"ts": at(10), "values": {"b": 5, "c": None, "a": -9999}},
        "json/list": {"values": [{"id": "c", "v": 6, "q": False, "t": MONDAY + 900_000}]},
        "json/q": {"time": "yesterday", "value": 7},
        "json/c": {"time": at(20), "value": 8, "quality": 192},
        "json/b": {"time": at(25), "value": 9, "quality": 0},
    }
    with street.running(source(broker, "json/#")):
        street.until_state("connected")
        with publisher(broker) as publish:
            publish("json/picture", b"\xff\xd8")
            for topic, content in messages.items():
                publish(topic, json.dumps(content))
        assert street.until_readings(9) == [
            *[("a", at(0), 1), ("b", at(0), 2), ("a", at(5), 3), ("q", at(5), 4)],
            *[("pump", at(5), 1), ("b", at(10), 5), ("c", at(15), 6, "bad"), ("c", at(20), 8)],
            ("b", at(25), 9, "bad"),
        ]
        assert street.health["unmatched_tags"] == ["json/flat/battery", "json/picture"]
        assert "q: 'yesterday' is not a time" in street.health["detail"]


@pytest.mark.parametrize("version", ["5", "3.1.1"])
def test_the_broker_keeps_messages_and_a_plain_value_of_unknown_age_is_not_used(
    street, broker, version
):
    keys, top = source(broker, f"{version}/#", version=version), version
    with street.running(keys):
        street.until_state("connected")
    with publisher(broker) as publish:
        publish(f"{top}/a", "1.5", retain=True)
        publish(f"{top}/b", json.dumps({"time": at(0), "value": 2}))
    [named, _] = street.sources(keys)
    assert try_source(named, street.tags, None, 0).health.state == "connected"
    with street.running(keys):
        street.until_state("connected")
        with publisher(broker) as publish:
            publish(f"{top}/c", " 3.5\n")
        kept, (sensor, stamp, value) = street.until_readings(2)
    assert (kept, sensor, value) == (("b", at(0), 2), "c", 3.5)
    assert abs(datetime.fromisoformat(stamp).timestamp() - time.time()) < 30


def test_sparkplug_types_qualities_templates_and_aliases(street, broker):
    def quality(code):
        return 9, protobuf((1, "Quality"), (2, protobuf((1, 3), (3, code))))

    def payload(minute, *metrics):
        return protobuf((1, MONDAY + 60_000 * minute), *((2, protobuf(*one)) for one in metrics))

    member = protobuf((2, protobuf((1, "c"), (4, 10), (13, 4.5))))
    birth = payload(
        0,
        [(1, "bdSeq"), (4, 8), (11, 0)],
        [(1, "Meters/q"), (2, 0), (4, 2), (10, 2**32 - 3), quality(192)],
        [(1, "pump"), (2, 1), (4, 11), (14, 1)],
        [(1, "Gauge"), (2, 2), (4, 19), (18, member)],
    )
    historical = [(2, 0), (3, MONDAY + 60_000), (5, 1), (10, 2**16 - 7)]
    with street.running(source(broker, "spBv1.0/#")):
        street.until_state("connected")
        with publisher(broker) as publish:
            publish("spBv1.0/STATE/scada", '{"online": true}')
            publish("spBv1.0/g/NDATA/other", payload(0, [(2, 0), (13, 9.0)]))
            publish("spBv1.0/g/NBIRTH/n", birth)
            publish("spBv1.0/g/NCMD/n", payload(2, [(2, 1), (14, 0)]))
            publish("spBv1.0/g/NDATA/n", payload(5, historical, [(2, 1), (14, 0), quality(500)]))
        assert street.until_readings(5) == [
            *[("q", at(0), -3), ("pump", at(0), 1), ("c", at(0), 4.5), ("q", at(1), -7)],
            ("pump", at(5), 0, "bad"),
        ]
        assert "g/other sends aliases that no birth message has named" in street.health["detail"]
    with publisher(broker) as publish:
        publish("spBv1.0/g/NBIRTH/odd", payload(0, [(1, b"\xff\xfe"), (13, 1.0)]))
        publish("spBv1.0/g/NDATA/n", payload(10, [(2, 0), (10, 2**32 - 1)]))
    with street.running(source(broker, "spBv1.0/#")):
        assert street.until_readings(6)[5:] == [("q", at(10), -1)]


def test_a_steady_value_is_sampled_until_its_node_dies(street, broker, monkeypatch):
    monkeypatch.setattr(sampling, "TRANSIT", 0.5)
    birth = protobuf((2, protobuf((1, "pump"), (3, round(1000 * time.time()) - 9000), (14, 1))))
    with street.running(source(broker, "spBv1.0/held/#", sample="1s")):
        street.until_state("connected")
        with publisher(broker) as publish:
            publish("spBv1.0/held/DBIRTH/n/d", birth)
            street.until_readings(5)
            publish("spBv1.0/held/NDEATH/n", b"")
        died = time.time()
        time.sleep(sampling.TRANSIT + 1.2)
        times = [datetime.fromisoformat(stamp).timestamp() for _, stamp, _ in street.readings()]
    assert times == [times[0] + second for second in range(len(times))]
    assert times[-1] <= died


def test_a_wrong_password_or_authority_is_named_and_no_secret_is_shown(street, broker):
    with street.running(source(broker, "x", password="wrong-one")):
        assert "check `username` and `password`" in street.until_state("failing")
        assert "wrong-one" not in json.dumps(street.health)
    with street.running(source(broker, "x", url=f"mqtts://{broker.host}:{broker.tls_port}")):
        assert "certificate is not trusted" in street.until_state("failing")
