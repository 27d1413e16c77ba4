"""Loose tolerances, which are solved in single precision where that is good enough."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.peer import public_network
from hydraulics.network.inp import parse_inp, read_inp
from hydraulics.scenarios.snapshots import TOLERANCE
from hydraulics.solver.solver import Solver
from hydraulics.solver.states import Leaks, Pipework, Scenarios
from tests.hydraulics.solver.cases import CASES
from tests.hydraulics.solver.random_networks import as_text, random_rows
from tests.hydraulics.solver.test_batches import HOURS, assert_identical, varied

pytestmark = pytest.mark.filterwarnings("ignore::hydraulics.errors.InputWarning")


def sweep(network, base, count, seed, most=0.029):
    rng = np.random.default_rng(seed)
    rows = rng.integers(len(base), size=count)
    demands = base.demands[rows] * rng.uniform(0.9, 1.1, (count, len(network.nodes)))
    leaks = Leaks(rng.choice(network.pipes, (count, 1)), rng.uniform(0, most, (count, 1)))
    return Scenarios(base, rows, demands, leaks)


def assert_within_a_millimetre(solver, scenarios):
    loose, converged = solver.solve(scenarios, TOLERANCE), solver.solve(scenarios, 1e-7)
    assert loose.converged.all()
    np.testing.assert_allclose(loose.heads, converged.heads, rtol=0, atol=1e-3)
    return loose


def in_single(states):
    return (states.flows == states.flows.astype(np.float32)).all(axis=1)


@pytest.mark.parametrize("name", ["Net3", "ky4", "Net6"])
def test_real_networks_are_solved_in_single_precision_to_a_millimetre(name):
    network = read_inp(public_network(name))
    solver = Solver(network)
    loose = assert_within_a_millimetre(solver, sweep(network, solver.simulate(HOURS), 160, 1))
    assert in_single(loose).mean() > 0.9


@pytest.mark.parametrize("seed", range(340, 380))
def test_random_networks_are_solved_to_a_millimetre(seed):
    """Their thin pipes lose hundreds of metres to the larger leaks, which singles cannot carry."""
    network = parse_inp(as_text(random_rows(seed)), "random")
    solver = Solver(network)
    assert_within_a_millimetre(solver, sweep(network, solver.simulate(), 32, seed))


@pytest.mark.parametrize("name", CASES)
def test_a_scenario_owes_nothing_to_its_neighbours_in_either_precision(name):
    network = parse_inp(CASES[name], name)
    solver = Solver(network)
    batch = varied(network, solver.simulate(HOURS), 45, seed=1)
    whole = solver.solve(batch(np.arange(45)), TOLERANCE)
    assert whole.converged.all()
    for chosen in (np.random.default_rng(2).permutation(45)[:21], np.array([17])):
        assert_identical(solver.solve(batch(chosen), TOLERANCE), whole[chosen])


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("own", [None, "friction", "speeds"])
def test_scenarios_that_share_a_base_give_what_each_gives_among_others(name, own):
    network = parse_inp(CASES[name], name)
    solver = Solver(network, threads=1)
    base = solver.simulate(HOURS)
    batch, rows = varied(network, base, 96, seed=4), np.repeat([2, 7], 48)

    def solve(chosen):
        given = batch(chosen)
        pipework = own and Pipework(**{own: given.pipework.friction})
        return solver.solve(replace(given, rows=rows[chosen], pipework=pipework), TOLERANCE)

    mixed = np.arange(96).reshape(2, -1).T.ravel()
    assert_identical(solve(np.arange(96))[mixed], solve(mixed))


def test_a_base_is_not_carried_over_from_another_batch():
    network = read_inp(public_network("Net3"))
    solver = Solver(network, threads=1)
    base = solver.simulate(HOURS)
    solver.solve(sweep(network, base[:1], 32, 1), TOLERANCE)
    later = sweep(network, base[5:6], 32, 2)
    assert_identical(solver.solve(later, TOLERANCE), Solver(network).solve(later, TOLERANCE))


def test_threads_change_nothing():
    network = read_inp(public_network("Net3"))
    batch = sweep(network, Solver(network).simulate(HOURS), 2003, 3)
    assert_identical(*(Solver(network, threads).solve(batch, TOLERANCE) for threads in (1, 3)))


def test_a_town_in_the_mountains_is_solved_as_well_as_one_by_the_sea():
    rows = random_rows(5, devices=False)
    for row in rows["JUNCTIONS"] + rows["RESERVOIRS"] + rows["TANKS"]:
        row[1] += 3600
    network = parse_inp(as_text(rows), "high")
    solver = Solver(network)
    loose = assert_within_a_millimetre(solver, sweep(network, solver.simulate(), 32, 4, 0.002))
    assert in_single(loose).all()


def test_a_flow_control_valve_that_holds_its_flow_needs_no_doubles():
    network = parse_inp(CASES["fcv"], "model")
    solver = Solver(network)
    loose = assert_within_a_millimetre(solver, sweep(network, solver.simulate(HOURS), 32, 5, 0.002))
    assert in_single(loose).all()


def test_a_tank_that_is_a_hair_short_of_full_still_fills():
    text = "[RESERVOIRS]\nR 90\n[TANKS]\nT 10 5 0 6 10\n[JUNCTIONS]\nJ 0 1\n[OPTIONS]\nUNITS LPS\n"
    network = parse_inp(text + "[PIPES]\nA R J 900 100 100\nB J T 900 100 100\n", "model")
    solver, tank = Solver(network), network.nodes.index["T"]
    base = solver.simulate()[[0, 0]]
    base.heads[:, tank] = [16 - 1e-7, 16]
    filling = solver.solve(Scenarios(base), TOLERANCE).outflows[:, tank]
    assert filling[0] > 0.005
    assert filling[1] == pytest.approx(0, abs=1e-9)


def test_inputs_come_back_unrounded():
    network = parse_inp(CASES["prv"], "model")
    solver = Solver(network)
    base = solver.simulate(HOURS)
    base = replace(base, heads=base.heads + 0.1, settings=base.settings + 0.1)
    batch = sweep(network, base, 20, 6, 0.002)
    loose, fixed = solver.solve(batch, TOLERANCE), slice(network.junction_count, None)
    assert in_single(loose).all()
    np.testing.assert_array_equal(loose.demands, batch.demands)
    np.testing.assert_array_equal(loose.settings, base.settings[batch.rows])
    np.testing.assert_array_equal(loose.heads[:, fixed], base.heads[batch.rows, fixed])
