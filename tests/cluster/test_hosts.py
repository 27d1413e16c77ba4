"""Workers on separate hosts need only the two addresses and, for sinks, the shared folder."""

import subprocess
import sys

import pytest

from tests.cluster.datasets import NET2, assert_same_as_embedded
from tests.services.programs import kafka_jars, program


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has network namespaces")
def test_workers_in_separate_network_namespaces(tmp_path):
    kafka_jars(), program("redis-server"), program("ip")  # Nothing can be fetched from inside.
    run = (NET2, "--hours", "2")
    isolated = ("unshare", "--map-root-user", "--net", "--mount")
    subprocess.run(
        [*isolated, sys.executable, "-m", "tests.cluster.hosts", tmp_path, *run], check=True
    )
    assert assert_same_as_embedded(tmp_path / "out", *run) == 802
