import ssl

import pytest

from tests.services.processes import free_port
from tests.services.sources import certificates
from tests.workers.connect.players import post
from tests.workers.connect.street import at

TOKEN = "0123456789abcdef"


def test_a_port_of_its_own_with_tls_and_a_token(street, tmp_path):
    certificates(tmp_path)
    keys = {
        "kind": "http",
        "port": free_port(),
        "token": TOKEN,
        "cert": "server.pem",
        "ca": "ca.pem",
    }
    url, bearer = (
        f"https://127.0.0.1:{keys['port']}/api/v1/readings",
        {"Authorization": f"Bearer {TOKEN}"},
    )
    context = ssl.create_default_context(cafile=tmp_path / "ca.pem")
    good = {"network": "street", "sensor": "North.PT1", "time": at(0), "value": 1}
    with street.running(keys):
        street.until_state("connected")
        with pytest.raises(OSError):
            post(url, good, bearer, context)
        context.load_cert_chain(tmp_path / "client.pem")
        assert post(url, good, {}, context)[0] == 401
        assert post(url, b"time,a", bearer, context)[0] == 400
        answer = {"new": 1, "repeated": 0, "unmatched_tags": ["z"], "faults": []}
        assert post(url, [good, good | {"sensor": "z"}], bearer, context) == (200, answer)
        mixed = [good, good | {"sensor": "b"}, good | {"network": "other"}, good | {"value": "x"}]
        status, answer = post(url, mixed, bearer, context)
        assert (status, answer["new"], answer["repeated"], len(answer["faults"])) == (400, 1, 1, 2)
        assert post(url, {"a": 1}, bearer, context)[0] == 400
        for time in ("0001-01-01T00:00:00+01:00", "9999-12-31T23:59:59", -1e300, 1e300, 10**30):
            assert post(url, good | {"time": time}, bearer, context)[0] == 400
        assert street.readings() == [("a", at(0), 1), ("b", at(0), 1)]
