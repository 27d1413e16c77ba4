import pytest

from tests.workers.live.cases import Days
from workers.cli import main


@pytest.fixture(scope="session")
def days(tmp_path_factory):
    return Days.make(tmp_path_factory.mktemp("days"))


@pytest.fixture(scope="session")
def unbroken(days):
    """The output of one run on all of the file."""
    out = days.folder / "unbroken"
    assert main([*days.arguments(), "--out", out, "--no-estimates"]) == 0
    return out
