import pytest

from benchmarks.regulation import Case
from benchmarks.regulation_cases import BAND, make_case
from hydraulics.regulation.trained import TrainedMap


@pytest.fixture(scope="session")
def throttled(tmp_path_factory):
    return Case(make_case(tmp_path_factory.mktemp("throttled"), seed=2, rows_a_day=144))


@pytest.fixture(scope="session")
def reduced(tmp_path_factory):
    return Case(make_case(tmp_path_factory.mktemp("reduced"), seed=2, rows_a_day=72, prvs=True))


@pytest.fixture(scope="session")
def trained(throttled):
    return TrainedMap.train(throttled.district, throttled.history.values, BAND)
