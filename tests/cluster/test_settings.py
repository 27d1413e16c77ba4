"""Addresses, variables and secrets, as people get them wrong."""

import json
import logging

import pytest

from hydraulics.errors import InputError
from tests.services.processes import LOOPBACK, free_port
from workers.cli import cluster, main
from workers.cluster.logs import JsonLines
from workers.cluster.settings import Cluster

KAFKA, REDIS = "broker:9092", "redis://cache"


@pytest.mark.parametrize(
    ("kafka", "redis", "env", "said"),
    [
        (KAFKA, None, {}, "needs both"),
        ("broker", REDIS, {}, "HOST:PORT"),
        ("broker:99999", REDIS, {}, "HOST:PORT"),
        (KAFKA, "cache:6379", {}, "redis://HOST:PORT"),
        (KAFKA, "redis://:s3cret@cache:port", {}, "redis://HOST:PORT"),
        (KAFKA, REDIS, {"COTREE_PARTITIONS": "0"}, "above 0"),
        (KAFKA, REDIS, {"COTREE_PREFIX": "a.b"}, "COTREE_PREFIX"),
        (KAFKA, REDIS, {"COTREE_KAFKA_PASSWORD": "s3cret"}, "set both"),
        (KAFKA, REDIS, {"COTREE_KAFKA_TLS": "maybe"}, "true or false"),
        (KAFKA, REDIS, {"COTREE_KAFKA_CA": __file__}, "PEM"),
        (KAFKA, REDIS, {"COTREE_REDIS_CA": __file__}, "rediss://"),
        (KAFKA, REDIS, {"COTREE_REDIS_PASSWORD_FILE": "missing"}, "not a file"),
    ],
)
def test_a_mistake_is_named_without_repeating_a_secret(monkeypatch, kafka, redis, env, said):
    for name, value in env.items():
        monkeypatch.setenv(name, value)
    with pytest.raises(InputError, match=said) as raised:
        Cluster.configured(kafka, redis)
    assert "s3cret" not in str(raised.value)


def test_a_password_goes_over_tls_unless_that_is_turned_off(monkeypatch):
    monkeypatch.setenv("COTREE_KAFKA_USERNAME", "me")
    monkeypatch.setenv("COTREE_KAFKA_PASSWORD", "s3cret")
    assert Cluster.configured(KAFKA, REDIS).kafka.security["security_protocol"] == "SASL_SSL"
    monkeypatch.setenv("COTREE_KAFKA_TLS", "false")
    assert Cluster.configured(KAFKA, REDIS).kafka.security["security_protocol"] == "SASL_PLAINTEXT"


def test_a_secret_that_a_library_logs_is_hidden():
    url = "redis://:s3%22cret@cache"
    configured = Cluster.configured(KAFKA, url)
    record = logging.makeLogRecord({"msg": 'cannot reach %s with s3"cret', "args": (url,)})
    line = json.loads(JsonLines("sink", configured.secrets).format(record))
    assert line["message"] == "cannot reach redis://:***@cache with ***"
    assert "cret" not in repr(configured)


def test_a_command_gives_up_on_a_service_that_is_down(redis_server, monkeypatch, capsys):
    monkeypatch.setattr(cluster, "PATIENCE", 0.1)
    nobody = f"{LOOPBACK}:{free_port()}"
    assert main(["status", "--kafka", nobody, "--redis", redis_server.url]) == 1
    assert f"error: no answer from Kafka at {nobody}" in capsys.readouterr().err
