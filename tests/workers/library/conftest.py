"""A loop of four junctions, whose IDs look like numbers, with readings that WNTR's EPANET made."""

import pandas as pd
import pytest

MODEL = """[JUNCTIONS]
1 10 4 day
2 12 6 day
03 11 5 day
=4$x$ 15 3 day
[RESERVOIRS]
R 60
[PIPES]
1 R 1 500 200 110
2 1 2 400 150 110
3 2 03 400 100 110
4 1 =4$x$ 600 100 110
5 =4$x$ 03 300 100 110
[PATTERNS]
day 0.5 0.5 1.4 1.1 1.3 0.8
[TIMES]
Duration 47:00
Pattern Timestep 4:00
[OPTIONS]
Units LPS
[COORDINATES]
R 0 0
1 1 0
2 2 1
03 3 0
=4$x$ 2 -1
"""


@pytest.fixture(scope="session")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("library") / "loop.inp"
    path.write_text(MODEL)
    return path


@pytest.fixture(scope="session")
def wntr_model(model):
    import wntr

    return wntr.network.WaterNetworkModel(str(model))


@pytest.fixture(scope="session")
def epanet(wntr_model, model):
    import wntr

    return wntr.sim.EpanetSimulator(wntr_model).run_sim(str(model.parent / "run"))


@pytest.fixture
def sensors():
    rows = [(f"P{k}", "pressure", node, "m", 0.1) for k, node in enumerate(("1", "2", "03"))]
    rows.append(("in", "flow", 1, "m3/s", "1%"))
    return pd.DataFrame(rows, columns=["id", "kind", "element", "unit", "accuracy"])


@pytest.fixture
def readings(epanet):
    """Indexed by seconds, with no name, as WNTR's results are."""
    table = epanet.node["pressure"][["1", "2", "03"]].set_axis(["P0", "P1", "P2"], axis=1)
    return table.assign(**{"in": epanet.link["flowrate"]["1"]}).astype(float)


@pytest.fixture
def dated(readings):
    return readings.set_axis(pd.Timestamp("2024-03-30") + pd.to_timedelta(readings.index, "s"))
