"""Several holes, each large enough to drain the pipes around it."""

import numpy as np
import pytest

from hydraulics.network.inp import parse_inp
from hydraulics.solver.solver import Solver
from hydraulics.solver.states import Leaks, Scenarios
from tests.hydraulics.solver.random_networks import as_text, random_rows
from tests.hydraulics.solver.test_batches import assert_identical
from tests.reference import run_epanet

pytestmark = pytest.mark.filterwarnings("ignore::hydraulics.errors.InputWarning")


def bursts(seed):
    """A random network's solver, and a function from scenario numbers to three holes in each."""
    network, rng = parse_inp(as_text(random_rows(seed)), "random"), np.random.default_rng(seed)
    solver = Solver(network)
    base = solver.simulate()
    demands = base.demands * rng.uniform(0.3, 2, (24, 1))
    pipes, areas = rng.choice(network.pipes, (24, 3)), rng.uniform(0, 20e-4, (24, 3))
    return solver, lambda k: Scenarios(base, 0 * k, demands[k], Leaks(pipes[k], areas=areas[k]))


def test_bursts_converge_and_owe_nothing_to_their_neighbours():
    failed = 0
    for seed in range(120):
        solver, batch = bursts(seed)
        whole, chosen = solver.solve(batch(np.arange(24))), np.arange(23, 0, -3)
        assert_identical(solver.solve(batch(chosen)), whole[chosen])
        failed += np.count_nonzero(~whole.converged)
    assert failed < 0.001 * 120 * 24


def test_holes_that_share_a_thin_feed_lose_what_epanets_emitters_do():
    """Three short, wide pipes beyond a long, thin one, so that all three holes see one pressure."""
    area, names = np.array([20e-4, 5e-4, 12e-4]), "ABCD"
    common = "[OPTIONS]\nUNITS LPS\n[RESERVOIRS]\nR 60\n[JUNCTIONS]\nA 0\nB 0\nC 0\nD 0\n"
    feed = "[PIPES]\nFeed R A 900 80 100\n"
    whole = "".join(f"P{k} {names[k]} {names[k + 1]} 100 150 100\n" for k in range(3))
    halves = "".join(
        f"P{k} {names[k]} M{k} 50 150 100\nQ{k} M{k} {names[k + 1]} 50 150 100\n" for k in range(3)
    )
    per_root = 1000 * area * np.sqrt(2 * 32.2 * 0.3048)
    emitters = "[EMITTERS]\n" + "".join(f"M{k} {per_root[k]}\n" for k in range(3))
    expected = run_epanet(common + "M0 0\nM1 0\nM2 0\n" + feed + halves + emitters, hours=0)

    solver = Solver(parse_inp(common + feed + whole, "model"))
    states = solver.solve(
        Scenarios(solver.simulate(), leaks=Leaks(np.array([[1, 2, 3]]), areas=area[None]))
    )
    assert states.converged.all()
    assert states.iterations[0] < 20
    np.testing.assert_allclose(states.heads[0, :4], expected.heads[0, :4], atol=1e-3)
    np.testing.assert_allclose(
        states.leak_flows[0], area * np.sqrt(2 * 32.2 * 0.3048 * expected.heads[0, 4:7]), rtol=1e-3
    )
