import asyncio
from datetime import datetime

import pytest
from asyncua import ua
from asyncua.crypto.cert_gen import setup_self_signed_certificate
from asyncua.crypto.permission_rules import User, UserRole
from cryptography.x509.oid import ExtendedKeyUsageOID

from tests.services.sources import PASSWORD, USER, OpcUa
from tests.workers.connect.street import SENSORS, Street, at


class Users:
    def get_user(self, server, username=None, password=None, certificate=None):
        return User(UserRole.User) if (username, password) == (USER, PASSWORD) else None


@pytest.fixture(scope="module")
def secure(tmp_path_factory):
    """A server that takes only encrypted sessions with a login, and the keys of its source."""
    folder = tmp_path_factory.mktemp("opcua")
    uses = [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]
    for name in ("server", "client"):
        files = folder / f"{name}.pem", folder / f"{name}.der"
        asyncio.run(
            setup_self_signed_certificate(*files, f"urn:test:{name}", "localhost", uses, {})
        )

    async def prepare(server):
        await server.set_application_uri("urn:test:server")
        await server.load_certificate(folder / "server.der")
        await server.load_private_key(folder / "server.pem")
        server.set_security_policy([ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt])
        server.iserver.set_user_manager(Users())

    with OpcUa(["gauge", "b", "pump", "spare"], prepare) as server:
        files = {"cert": "client.der", "key": "client.pem", "server_cert": "server.der"}
        keys = {"kind": "opcua", "url": server.url, "username": USER, "password": PASSWORD}
        keys |= {key: str(folder / name) for key, name in files.items()}
        yield server, keys | {"security": "Basic256Sha256"}


def test_history_then_changes_with_their_own_times_and_status(secure, tmp_path):
    server, keys = secure
    street = Street(tmp_path, SENSORS.replace("North.PT1", "nsu=urn:test:plant;s=gauge.PV"))
    times = [datetime.fromisoformat(at(minute)) for minute in range(4)]
    server.write([("gauge", times[0], 1.0), ("gauge", times[1], 2.0)])
    with street.running(keys | {"since": at(1)}):
        assert street.until_readings(1) == [("a", at(1), 2)]
        uncertain = ua.StatusCodes.UncertainSensorNotAccurate
        server.write([("gauge", times[2], 2.0), ("b", times[3], 5.0, uncertain)])
        assert street.until_readings(3)[1:] == [("a", at(2), 2), ("b", at(3), 0, "bad")]
        assert street.health["unmatched_tags"] == ["Plant/spare (ns=2;s=spare.PV)"]


def test_a_wrong_login_or_an_unknown_server_is_refused(secure, street):
    _, keys = secure
    with street.running(keys | {"password": "wrong-one"}):
        assert "check `username` and `password`" in street.until_state("failing")
    with street.running(keys | {"server_cert": keys["cert"]}):
        assert "`server_cert`" in street.until_state("failing")
