"""TLS and passwords against real servers, and where a sink may write."""

import pytest
import trustme
from cryptography.hazmat.primitives import serialization

from tests.cluster.datasets import NET2, assert_same_as_embedded
from tests.services.processes import LOOPBACK, free_port
from tests.services.servers import Kafka, Redis
from tests.services.site import Site
from workers.cli import main
from workers.cluster.confinement import is_within

KAFKA_PASSWORD, REDIS_PASSWORD = "kafka-s3cret", "redis-s3cret"


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    """Addresses that accept nothing but TLS and a password, and the variables to reach them."""
    folder = tmp_path_factory.mktemp("guarded")
    authority = trustme.CA()
    issued = authority.issue_cert(LOOPBACK)
    key = serialization.load_pem_private_key(issued.private_key_pem.bytes(), None).private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    pem = folder / "server.pem"
    pem.write_bytes(key + issued.cert_chain_pems[0].bytes())
    authority.issue_cert("worker").private_key_and_cert_chain_pem.write_to_path(
        folder / "client.pem"
    )
    authority.cert_pem.write_to_path(folder / "ca.pem")
    trustme.CA().cert_pem.write_to_path(folder / "other-ca.pem")
    (folder / "password").write_text(f"{KAFKA_PASSWORD}\n")

    address = f"{LOOPBACK}:{free_port()}"
    plain = "org.apache.kafka.common.security.plain.PlainLoginModule required"
    scram = "org.apache.kafka.common.security.scram.ScramLoginModule required;"
    properties = {
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": pem,
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": folder / "ca.pem",
        "listener.name.guarded.ssl.client.auth": "required",
        "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-512",
        "listener.name.guarded.scram-sha-512.sasl.jaas.config": scram,
        "listener.name.guarded.plain.sasl.jaas.config": f'{plain} user_cotree="{KAFKA_PASSWORD}";',
    }
    listeners = {"GUARDED": ("SASL_SSL", address)}
    kafka = Kafka(folder / "kafka", None, listeners, properties, {"cotree": KAFKA_PASSWORD})
    redis = Redis(folder / "redis")
    redis.options = (
        *("--port", 0, "--tls-port", redis.port, "--tls-auth-clients", "no"),
        *("--tls-cert-file", pem, "--tls-key-file", pem, "--requirepass", REDIS_PASSWORD),
    )
    env = {
        "COTREE_KAFKA_CA": folder / "ca.pem",
        "COTREE_KAFKA_CERT": folder / "client.pem",
        "COTREE_KAFKA_USERNAME": "cotree",
        "COTREE_KAFKA_PASSWORD_FILE": folder / "password",
        "COTREE_REDIS_CA": folder / "ca.pem",
        "COTREE_REDIS_PASSWORD": REDIS_PASSWORD,
    }
    with kafka, redis:
        yield address, f"rediss://{redis.address}", env


def test_a_run_passes_over_tls_with_passwords_that_reach_no_log(guarded, tmp_path):
    kafka, redis, env = guarded
    run = (NET2, "--hours", 1, "--keep", "truth")
    with Site(tmp_path, kafka, redis, **env) as site:
        workers = [site.worker("scenarios")]
        site.env["COTREE_KAFKA_MECHANISM"] = "SCRAM-SHA-512"
        workers.append(site.worker("sink"))
        finished = site.run("scenarios", *run, "--out", tmp_path / "out")
        assert finished.returncode == 0, finished.stderr
        assert [worker.terminate() for worker in workers] == [0, 0]
        assert "s3cret" not in finished.stderr + "".join(worker.log() for worker in workers)
    assert assert_same_as_embedded(tmp_path / "out", *run) == 401


@pytest.mark.parametrize(
    ("name", "value", "said"),
    [
        ("COTREE_KAFKA_USERNAME", "stranger", "Invalid username or password"),
        ("COTREE_KAFKA_CA", "other-ca.pem", "certificate verify failed"),
        ("COTREE_REDIS_PASSWORD", "wrong-s3cret", "refused the login"),
        ("COTREE_REDIS_CA", "other-ca.pem", "certificate verify failed"),
    ],
)
def test_a_wrong_credential_is_named_at_once(guarded, monkeypatch, capsys, name, value, said):
    kafka, redis, env = guarded
    wrong = env[name].with_name(value) if name.endswith("CA") else value
    for variable, text in (env | {name: wrong}).items():
        monkeypatch.setenv(variable, str(text))
    assert main(["status", "--kafka", kafka, "--redis", redis]) == 2
    message = capsys.readouterr().err
    assert said in message
    assert "s3cret" not in message


@pytest.mark.parametrize(
    ("location", "root", "allowed"),
    [
        ("/data/runs/a", "/data/runs", True),
        ("/data/runs-b/a", "/data/runs", False),
        ("/data/runs/../a", "/data/runs", False),
        ("file:///data/runs/a", "/data/runs", False),
        ("/anywhere", None, True),
        ("s3://bucket/runs/a", None, False),
        ("s3://bucket/runs/a", "s3://bucket/runs/", True),
        ("s3://bucket/runs-b/a", "s3://bucket/runs", False),
        ("s3://bucket/runs/%2e%2e/a", "s3://bucket/runs", False),
        ("s3://other/runs/a", "s3://bucket/runs", False),
        ("s3://bucket/runs/a?region=x", "s3://bucket/runs", False),
        ("s3://bucket/runs/a?region=x", "s3://bucket/runs?region=x", True),
        ("/bucket/runs/a", "s3://bucket/runs", False),
    ],
)
def test_a_location_must_lie_under_the_root(location, root, allowed):
    assert is_within(location, root) == allowed
