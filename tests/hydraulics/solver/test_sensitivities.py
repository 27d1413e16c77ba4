"""Analytic derivatives against central differences of the solver, for every element."""

from dataclasses import replace

import numpy as np
import pytest

from hydraulics.network.inp import parse_inp
from hydraulics.solver.solver import Solver
from hydraulics.solver.states import Leaks, Pipework, Probes, Quantity, Scenarios
from tests.hydraulics.solver.cases import CASES

pytestmark = pytest.mark.filterwarnings("ignore::hydraulics.errors.InputWarning")

WITHOUT_DERIVATIVES = {"no flow", "zone cut off"}


def nudged(network, base, by, sign):
    """A batch with one parameter moved in each scenario, and the size of each move."""
    nodes, links, junctions = len(network.nodes), len(network.links), network.junction_count
    count = {"demands": junctions, "heads": nodes - junctions}.get(by, links)
    rows, unit = base[np.zeros(count, int)], sign * np.eye(count)
    if by == "demands":
        return Scenarios(rows, demands=rows.demands + 1e-6 * sign * np.eye(count, nodes)), 1e-6
    if by == "heads":
        heads = rows.heads + 1e-4 * sign * np.eye(count, nodes, junctions)
        return Scenarios(replace(rows, heads=heads)), 1e-4
    if by == "friction":
        return Scenarios(rows, pipework=Pipework(np.exp(1e-4 * unit))), 1e-4
    if by == "leaks":
        pipes = np.where(np.isin(np.arange(links), network.pipes), np.arange(links), -1)
        return Scenarios(rows, leaks=Leaks(pipes[:, None], np.array([[sign * 1e-6]]))), 1e-6
    steps = 1e-5 * np.where(base.settings[0] > 0, base.settings[0], 1)
    return Scenarios(replace(rows, settings=rows.settings + steps * unit)), steps[:, None]


@pytest.mark.parametrize("name", sorted(CASES.keys() - WITHOUT_DERIVATIVES))
def test_derivatives_of_every_probe(name):
    network = parse_inp(CASES[name], name)
    solver, nodes, links = Solver(network), len(network.nodes), len(network.links)
    base = solver.simulate([0 if "tank" in name else 5 * 3600])
    quantities = np.repeat(list(Quantity), [nodes, links, nodes]).astype(np.int8)
    probes = Probes(quantities, np.concatenate([np.arange(n) for n in (nodes, links, nodes)]))
    kinds = ("demands", "heads", "friction", "leaks", "settings")
    found = solver.sensitivities(Scenarios(base), probes, kinds, tolerance=1e-10)
    for by in kinds:
        (up, step), (down, _) = (nudged(network, base, by, sign) for sign in (1, -1))
        above, below = (solver.measure(batch, probes, 1e-10).values for batch in (up, down))
        expected = ((above - below) / (2 * step)).T
        for quantity in Quantity:
            chosen = quantities == quantity
            np.testing.assert_allclose(
                getattr(found, by)[0, chosen, : expected.shape[1]],
                expected[chosen],
                atol=2e-3 * np.abs(expected[chosen]).max() + 1e-6,
                err_msg=f"{quantity.name} by {by}",
            )


def test_a_probe_that_is_cut_off_has_no_derivatives():
    network = parse_inp(CASES["zone cut off"], "model")
    solver = Solver(network)
    elements = np.array([network.nodes.index["H"], network.links.index["FG"]])
    probes = Probes(np.array([Quantity.HEAD, Quantity.FLOW], np.int8), elements)
    found = solver.sensitivities(Scenarios(solver.simulate()), probes)
    assert not found.demands.any()
    assert not found.friction.any()
