"""The golden map was trained on this case's history, so no test here needs to train again."""

import pytest

from benchmarks.regulation import Case
from benchmarks.regulation_cases import make_case


@pytest.fixture(scope="session")
def case(tmp_path_factory):
    return Case(make_case(tmp_path_factory.mktemp("case"), seed=3, rows_a_day=96))


@pytest.fixture
def files(case):
    """The model, then the flags that every run needs but --out."""
    sensors, readings = case.folder / "sensors.csv", case.folder / "readings.csv"
    return (
        case.folder / "network.inp",
        "--sensors",
        sensors,
        "--readings",
        readings,
        "--band",
        "24:32",
    )
