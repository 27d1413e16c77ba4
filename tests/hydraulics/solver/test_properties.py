import numpy as np
import pytest

from hydraulics.network.inp import parse_inp
from hydraulics.solver.solver import Solver
from tests.hydraulics.solver.random_networks import (
    as_text,
    continuity_error,
    energy_error,
    random_rows,
)
from tests.reference import run_epanet

pytestmark = pytest.mark.filterwarnings("ignore::hydraulics.errors.InputWarning")


def solved(rows):
    network = parse_inp(as_text(rows), "random")
    return network, Solver(network).simulate()


@pytest.mark.parametrize("seed", range(120))
def test_continuity_and_energy_hold(seed):
    network, states = solved(random_rows(seed))
    assert states.converged.all()
    assert continuity_error(network, states) < 1e-6
    assert energy_error(network, states) < 0.01


@pytest.mark.parametrize("seed", range(200, 240))
def test_epanet_finds_the_same_heads(seed):
    rows = random_rows(seed)
    expected = run_epanet(as_text(rows))
    assert expected.balanced
    np.testing.assert_allclose(solved(rows)[1].heads, expected.heads, atol=5e-3)


@pytest.mark.parametrize("seed", range(300, 340))
def test_the_order_and_direction_of_links_do_not_matter(seed):
    rows, rng = random_rows(seed), np.random.default_rng(seed)
    network, states = solved(rows)
    for section in ("JUNCTIONS", "PIPES", "VALVES"):
        rng.shuffle(rows[section])
    turned = [row for row in rows["PIPES"] if row[-1] != "CV" and rng.random() < 0.5]
    for row in turned:
        row[1:3] = row[2], row[1]
    other, again = solved(rows)

    nodes = [other.nodes.index[name] for name in network.nodes.ids]
    links = [other.links.index[name] for name in network.links.ids]
    signs = np.where(np.isin(network.links.ids, [row[0] for row in turned]), -1, 1)
    np.testing.assert_allclose(again.heads[:, nodes], states.heads, atol=1e-4)
    np.testing.assert_allclose(again.flows[:, links] * signs, states.flows, atol=1e-5)
