"""Real services for any test that asks. Each is fetched if missing, and started once."""

import os

import pytest

from tests.services.programs import program
from tests.services.servers import Kafka, Redis

# No test may reach a cluster that the developer's shell happens to point at.
for name in [
    name
    for name in os.environ
    if name.startswith(("COTREE_KAFKA", "COTREE_REDIS", "COTREE_ARCHIVE"))
]:
    del os.environ[name]


GROUPS = (
    "tests/cluster/",
    "kafka",
    "tests/workers/live/test_soak.py",
    "tests/workers/connect/",
    "tests/test_docs.py",
    "tests/browser/",
    "tests/hydraulics/monitoring/",
    "tests/workers/live/",
    "tests/hydraulics/regulation/",
    "tests/workers/regulation/",
)
"""Each shares servers or dear fixtures, and so goes to one of the parallel processes. The longest
come first, so that no process is left with one at the end. Any other file is a group of its own."""


def group_of(item):
    file = item.nodeid.partition("::")[0]
    names = (file, "kafka") if "kafka_server" in item.fixturenames else (file,)
    return next((group for group in GROUPS if any(n.startswith(group) for n in names)), file)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        item.add_marker(pytest.mark.xdist_group(group_of(item)))
    items.sort(key=lambda item: GROUPS.index(g) if (g := group_of(item)) in GROUPS else len(GROUPS))


@pytest.fixture(scope="session")
def kafka_server(tmp_path_factory):
    with Kafka(tmp_path_factory.mktemp("kafka")) as server:
        yield server


@pytest.fixture(scope="session")
def redis_server(tmp_path_factory):
    with Redis(tmp_path_factory.mktemp("redis")) as server:
        yield server


@pytest.fixture
def site(kafka_server, redis_server, tmp_path):
    from tests.services.site import Site

    with Site(tmp_path, kafka_server.address, redis_server.url) as site:
        yield site


@pytest.fixture(scope="session")
def chromium():
    return program("chromium")
