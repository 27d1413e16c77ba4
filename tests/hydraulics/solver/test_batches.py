from dataclasses import replace

import numpy as np
import pytest

from benchmarks.peer import public_network
from hydraulics.errors import InputError
from hydraulics.network.controls import Status
from hydraulics.network.inp import parse_inp, read_inp
from hydraulics.solver.solver import Solver
from hydraulics.solver.states import Leaks, Pipework, Probes, Quantity, Scenarios, Series
from tests.hydraulics.solver.cases import CASES
from tests.reference import assert_agrees, run_epanet

pytestmark = pytest.mark.filterwarnings("ignore::hydraulics.errors.InputWarning")

HOURS = np.arange(12) * 3600


def varied(network, base, count, seed):
    """A function from scenario numbers to a batch with leaks, holes, demands and friction."""
    rng = np.random.default_rng(seed)
    rows = rng.integers(len(base), size=count)
    demands = base.demands[rows] * rng.uniform(0.7, 1.3, (count, len(network.nodes)))
    pipes = rng.choice([-1, *network.pipes], (count, 2))
    flows, areas = (rng.random((2, count, 2)) * (rng.random((2, count, 2)) < 0.4)) * [
        [[4e-3]],
        [[1e-4]],
    ]
    friction = rng.uniform(0.8, 1.2, (count, len(network.links)))
    return lambda k: Scenarios(
        base, rows[k], demands[k], Leaks(pipes[k], flows[k], areas[k]), Pipework(friction[k])
    )


def assert_identical(one, other):
    for name, values in vars(one).items():
        np.testing.assert_array_equal(values, getattr(other, name), err_msg=name)


@pytest.mark.parametrize("name", CASES)
def test_a_scenario_owes_nothing_to_its_neighbours(name):
    network = parse_inp(CASES[name], name)
    solver = Solver(network)
    batch = varied(network, solver.simulate(HOURS), 45, seed=1)
    whole = solver.solve(batch(np.arange(45)))
    assert whole.converged.all()
    for chosen in (np.random.default_rng(2).permutation(45)[:21], np.array([17])):
        assert_identical(solver.solve(batch(chosen)), whole[chosen])


def test_threads_change_nothing():
    network = read_inp(public_network("Net3"))
    batch = varied(network, Solver(network).simulate(HOURS), 2003, seed=3)(slice(None))
    assert_identical(
        Solver(network, threads=1).solve(batch), Solver(network, threads=3).solve(batch)
    )


def test_a_scenario_that_fails_is_marked_and_spoils_no_other():
    solver = Solver(parse_inp(CASES["prv"], "model"), threads=1)
    base = solver.simulate(HOURS)
    demands = base.demands.copy()
    demands[2, 1], demands[5, 3] = np.nan, np.inf
    states = solver.solve(Scenarios(base, demands=demands))
    assert np.flatnonzero(~states.converged).tolist() == [2, 5]
    assert_identical(states[states.converged], solver.solve(Scenarios(base))[states.converged])


def test_running_out_of_iterations_is_marked():
    solver = Solver(parse_inp(CASES["prv"], "model"))
    solver.model = replace(solver.model, max_iterations=2)
    assert not solver.simulate().converged.any()


def test_probes_read_what_solve_returns():
    network = parse_inp(CASES["leakage"], "model")
    solver, rng = Solver(network), np.random.default_rng(4)
    batch = varied(network, solver.simulate(HOURS), 19, seed=5)(slice(None))
    probes = Probes(rng.integers(len(Quantity), size=50).astype(np.int8), rng.integers(7, size=50))
    measured, states = solver.measure(batch, probes), solver.solve(batch)
    np.testing.assert_array_equal(measured.values, probes.read(states))
    pressures = (states.heads - network.nodes.elevations)[:, : network.junction_count]
    np.testing.assert_array_equal(measured.lowest_pressures, pressures.min(axis=1))


@pytest.mark.parametrize(
    ("name", "old", "new"), [("hazen-williams", 110, 85), ("darcy-weisbach", 0.2, 1.5)]
)
def test_other_pipework_is_as_if_the_file_said_so(name, old, new):
    edited = CASES[name].replace(f"800 200 {old}", f"800 170 {new}")
    solver, links = Solver(parse_inp(CASES[name], name)), parse_inp(edited, name).links
    pipework = Pipework(roughness=links.roughness, diameters=links.diameters)
    states = solver.solve(Scenarios(solver.simulate(), pipework=pipework))
    assert_agrees(states, run_epanet(edited, hours=0))


@pytest.mark.parametrize("name", ["three-point pump", "multi-point pump", "pump by power"])
@pytest.mark.parametrize("factor", [0.5, 1.1])
def test_a_factor_on_a_pumps_speed_is_as_if_the_file_said_so(name, factor):
    network = parse_inp(CASES[name], name)
    (speed,) = network.links.settings[network.pumps]
    edited = CASES[name].replace(f"SPEED {speed}", f"SPEED {speed * factor}")
    pipework = Pipework(speeds=np.full(len(network.links), factor))
    states = Solver(network).simulate(HOURS[:4], Series(pipework=pipework))
    assert_agrees(states, run_epanet(edited, hours=3))


def test_a_state_can_be_edited_and_solved_again():
    network = parse_inp(CASES["prv"], "model")
    pipe, valve = network.links.index["BC"], network.links.index["V"]
    solver = Solver(network, switched=[pipe])
    base = solver.simulate()
    base.statuses[0, pipe], base.settings[0, valve], base.heads[0, -1] = Status.SHUT, 65, 80
    edited = CASES["prv"].replace("R 70", "R 80") + "[STATUS]\nBC CLOSED\nV 65\n"
    assert_agrees(solver.solve(Scenarios(base)), run_epanet(edited, hours=0))
    with pytest.raises(InputError, match="pipe BC can change status only"):
        Solver(network).solve(Scenarios(base))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rows": np.array([1])}, "rows holds 1"),
        ({"demands": np.zeros((1, 3))}, r"demands has shape \(1, 3\)"),
        ({"leaks": Leaks(np.array([[99]]))}, "leaks.pipes holds 99"),
        ({"leaks": Leaks(np.array([[8]]))}, "V is not a pipe"),
        ({"pipework": Pipework(np.ones((2, 9)))}, "friction has shape"),
    ],
)
def test_what_does_not_fit_the_network_is_refused(changes, message):
    solver = Solver(parse_inp(CASES["prv"], "model"))
    with pytest.raises(InputError, match=message):
        solver.solve(Scenarios(solver.simulate(), **changes))


def test_an_empty_batch_gives_empty_results():
    solver = Solver(parse_inp(CASES["prv"], "model"))
    assert solver.solve(Scenarios(solver.simulate(), np.zeros(0, int))).heads.shape == (0, 8)


def test_the_plan_of_a_dense_mesh_takes_less_room_than_its_arithmetic():
    side = 50
    text = "[OPTIONS]\nUNITS LPS\n[RESERVOIRS]\nR 60\n[JUNCTIONS]\n"
    text += "".join(f"{n} 0 0.05\n" for n in range(side**2)) + "[PIPES]\nFeed R 0 10 500 100\n"
    for n in range(side**2):
        text += f"E{n} {n} {n + 1} 100 200 100\n" * (n % side < side - 1)
        text += f"S{n} {n} {n + side} 100 200 100\n" * (n < side**2 - side)
    solver = Solver(parse_inp(text, "grid"))
    below = np.diff(solver.model.system.columns) - 1
    assert len(solver.model.system.updates) < (below * (below + 1) // 2).sum() / 2
    heads = solver.simulate().heads[0, : side**2].reshape(side, side)
    np.testing.assert_allclose(heads, heads.T, atol=1e-5, equal_nan=False)
