import pytest

pytest.register_assert_rewrite("tests.workers.connect.sites")

from tests.workers.connect.sites import Demo  # noqa: E402
from tests.workers.connect.street import Street  # noqa: E402


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    """The day of the demo's leak. `python -m benchmarks.connect` plays all six weeks."""
    before, day = slice("2024-01-26", "2024-02-03"), slice("2024-02-04", "2024-02-05 08:00")
    return Demo.make(tmp_path_factory.mktemp("demo"), day, before)


@pytest.fixture
def street(tmp_path):
    return Street(tmp_path)
