import numpy as np
import pytest

from benchmarks.peer import public_network
from hydraulics.network.inp import parse_inp
from hydraulics.network.town import town_path
from hydraulics.solver.solver import Solver
from hydraulics.solver.states import Leaks, Scenarios
from tests.hydraulics.solver.cases import CASES, hamlet
from tests.reference import assert_agrees, run_epanet

pytestmark = pytest.mark.filterwarnings("ignore::hydraulics.errors.InputWarning")


@pytest.mark.parametrize("name", CASES)
def test_each_element_over_a_day(name):
    expected = run_epanet(CASES[name])
    assert_agrees(Solver(parse_inp(CASES[name], name)).simulate(expected.times), expected)


def test_each_case_differs_from_the_others():
    """A case in which the element never acts would agree with EPANET for the wrong reason."""
    flows = {run_epanet(text).flows.round(6).tobytes() for text in CASES.values()}
    assert len(flows) == len(CASES)


@pytest.mark.parametrize("name", ["Net1", "Net2", "Net3", "Net6", "ky4", "town"])
def test_public_networks(name):
    text = (town_path() if name == "town" else public_network(name)).read_text()
    expected = run_epanet(text, hours=6 if name == "Net6" else 24)
    states = Solver(parse_inp(text, name)).simulate(expected.times)
    assert_agrees(states, expected, head=5e-3, flow=5e-5)


def test_only_nodes_without_an_open_path_have_no_head():
    network = parse_inp(CASES["zone cut off"], "model")
    heads = Solver(network).simulate().heads[0]
    assert [network.nodes.ids[node] for node in np.flatnonzero(np.isnan(heads))] == ["G", "H"]


def assert_leak_agrees(text, pipe, flow, area):
    text += "[OPTIONS]\nBACKFLOW ALLOWED NO\nEMITTER EXPONENT 0.5\n"
    network = parse_inp(text, "model")
    link = network.links.index[pipe]
    row = next(line for line in text.splitlines() if line.startswith(f"{pipe} "))
    _, start, end, length, *size = row.split()
    half = " ".join([str(float(length) / 2), *size])
    plain_half = half.removesuffix(" 0 CV")
    middle = network.nodes.elevations[[network.links.starts[link], network.links.ends[link]]].mean()
    split = f"[JUNCTIONS]\nM {middle} {flow * 1e3}" + text.replace(row, f"{pipe} {start} M {half}")
    split += (
        f"[PIPES]\nhalf M {end} {plain_half}\n"
        f"[EMITTERS]\nM {area * 1e3 * np.sqrt(2 * 32.2 * 0.3048)}\n"
    )
    expected, split_network = run_epanet(split, hours=0), parse_inp(split, "model")

    solver = Solver(network)
    leaks = Leaks(np.array([[link]]), np.array([[flow]]), np.array([[area]]))
    states = solver.solve(Scenarios(solver.simulate(), leaks=leaks))
    nodes = [split_network.nodes.index[node] for node in network.nodes.ids]
    assert states.converged.all()
    np.testing.assert_allclose(states.heads, expected.heads[:, nodes], atol=2e-3)
    np.testing.assert_allclose(states.flows, expected.flows[:, :-1], atol=1e-5)
    lost = expected.outflows[0, split_network.nodes.index["M"]]
    assert states.leak_flows[0, 0] == pytest.approx(lost, rel=1e-4)


@pytest.mark.parametrize(
    "name", ["hazen-williams", "darcy-weisbach", "chezy-manning", "prv", "emitters"]
)
@pytest.mark.parametrize("pipe", ["RA", "BC", "DA", "EF"])
@pytest.mark.parametrize(("flow", "area"), [(0.008, 0), (0, 3e-4), (0.001, 0.02)])
def test_a_leak_equals_the_pipe_really_split(name, pipe, flow, area):
    assert_leak_agrees(CASES[name], pipe, flow, area)


@pytest.mark.parametrize(
    "rest",
    [
        "X B D 400 80 110 0 CV",
        "X D B 400 80 110 0 CV",
        "X B FULL 400 150 110",
        "X FULL B 400 150 110",
        "X B EMPTY 400 150 110",
        "X EMPTY B 400 150 110",
    ],
)
@pytest.mark.parametrize(("flow", "area"), [(0.0002, 0), (0.008, 0), (0.09, 0), (0, 3e-4)])
def test_a_leak_beside_a_check_valve_or_a_tank_at_its_limit(rest, flow, area):
    tanks = "[TANKS] | FULL 55 9 1 9 8 | EMPTY 72 1 1 9 8"
    joined = "[PIPES] | Y FULL F 900 20 110 | Z EMPTY F 900 20 110"
    assert_leak_agrees(hamlet(f"{tanks} | {joined} | {rest}"), "X", flow, area)
