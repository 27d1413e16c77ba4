import csv

import numpy as np
import pytest
from epanet import toolkit as en

from hydraulics.network.inp import read_inp
from hydraulics.network.town import town_path, town_sensors_path
from tests.hydraulics.network.toolkit import assert_read_as_epanet_does, opened
from tools import make_town


@pytest.fixture(scope="module")
def town():
    return read_inp(town_path())


def test_the_shipped_files_are_what_the_script_makes(tmp_path):
    make_town.main(tmp_path)
    for shipped in (town_path(), town_sensors_path()):
        assert (tmp_path / shipped.name).read_text() == shipped.read_text()


def test_it_is_read_as_epanet_reads_it(town):
    assert_read_as_epanet_does(town, town_path())


@pytest.mark.filterwarnings("error")
def test_pressures_and_the_tank_stay_in_range_for_four_weeks(town):
    pressures = []
    with opened(town_path()) as model:
        en.settimeparam(model, en.DURATION, 28 * 86400)
        en.openH(model)
        en.initH(model, 0)
        while not pressures or en.nextH(model):
            en.runH(model)
            nodes = range(1, len(town.nodes) + 1)
            pressures.append([en.getnodevalue(model, node, en.PRESSURE) for node in nodes])
    junctions, tank = np.array(pressures)[:, : town.junction_count], np.array(pressures)[:, -1]
    assert 25 < junctions.min() < junctions.max() < 70
    assert (tank.min(), tank.max()) == pytest.approx((2, 4.2), abs=0.01)


def test_the_gauges_see_and_place_a_leak_of_3_litres_a_second(town):
    """At noon, from one noisy reading of each gauge, with everything else known."""
    with town_sensors_path().open() as file:
        rows = [row for row in csv.DictReader(file) if row["kind"] == "pressure"]
    gauges = [town.nodes.index[row["element"]] + 1 for row in rows]
    with opened(town_path()) as model:
        en.settimeparam(model, en.PATTERNSTART, 12 * 3600)
        en.addpattern(model, "steady")
        en.openH(model)

        def readings(node, leak):
            en.adddemand(model, node, leak, "steady", "leak")
            en.initH(model, 0)
            en.runH(model)
            en.deletedemand(model, node, en.getnumdemands(model, node))
            return [en.getnodevalue(model, gauge, en.PRESSURE) for gauge in gauges]

        leaking = [readings(node + 1, 3) for node in range(town.junction_count)]
        drops = np.subtract(readings(1, 0), leaking)
    seen = drops + np.random.default_rng(0).normal(0, 0.1 / 3, drops.shape)
    guesses = np.linalg.norm(seen[:, None] - drops, axis=2).argmin(axis=1)
    places = town.nodes.coordinates[: town.junction_count]
    assert np.mean(drops.max(axis=1) > 0.1) > 0.95
    assert np.mean(np.hypot(*(places[guesses] - places).T) < 300) > 0.9
