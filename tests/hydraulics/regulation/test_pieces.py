"""The lattice, the search, the costs and the surrogate, against hand calculations."""

import numpy as np
import pytest

from benchmarks.regulation_cases import district_text, motor_valve_loss
from hydraulics.errors import InputError
from hydraulics.network.inp import parse_inp
from hydraulics.regulation import cost
from hydraulics.regulation.district import District
from hydraulics.regulation.evolution import Region, evolve, without_idle_moves
from hydraulics.regulation.goal import Goal
from hydraulics.regulation.som import SelfOrganisingMap
from hydraulics.regulation.surrogate import Perceptron
from schemas.sensor_list import parse_sensor_list

GOAL = Goal((24, 32))


def district(*rows, valve="TCV 100", **named):
    network = parse_inp(district_text(valve))
    listed = parse_sensor_list("\n".join(["id,kind,element,unit,accuracy", *rows]), network)
    return District.of(network, listed.sensors, **named)


def test_a_unit_has_six_neighbours_inside_the_lattice_and_two_or_three_at_a_corner():
    steps = SelfOrganisingMap(5, 5, np.zeros((25, 1))).steps
    assert np.flatnonzero(steps[12] == 1).tolist() == [6, 7, 11, 13, 16, 17]
    assert (steps[[0, 4, 20, 24]] == 1).sum(axis=1).tolist() == [2, 3, 2, 3]
    assert (steps[12] == 2).sum() == 12


def test_the_two_errors_of_a_folded_map():
    som = SelfOrganisingMap(1, 4, np.array([[0.0], [10.0], [20.0], [1.0]]))
    vectors = np.array([[0.25], [9.0], [18.0], [21.0]])
    assert som.quantisation_error(vectors) == pytest.approx((0.25 + 1 + 2 + 1) / 4)
    assert som.topographic_error(vectors) == 0.5


def test_the_map_unfolds_over_a_rectangle_and_takes_its_shape():
    vectors = np.random.default_rng(0).uniform(0, [3, 1], (400, 2))
    som = SelfOrganisingMap.of_best_size(vectors)
    hexagon_radius = np.sqrt(3 / len(som.weights) / np.pi)
    assert som.columns >= 2 * som.rows
    assert som.quantisation_error(vectors) < hexagon_radius
    assert som.topographic_error(vectors) < 0.05


def test_a_map_of_one_meter_that_never_changes():
    som = SelfOrganisingMap.of_best_size(np.full((20, 1), 0.5))
    np.testing.assert_allclose(som.weights, 0.5)


def test_the_search_finds_the_floor_of_a_narrow_valley_or_its_bound_whatever_the_batch():
    floors = np.array([[10.0, 20, 30], [50, 40, 30], [5, 5, 130]])

    def valley(rows, settings):
        x, y, z = np.moveaxis(settings - floors[rows, None], 2, 0)
        return 30 * (x + y) ** 2 + (x - y) ** 2 + z**2

    def search(rows):
        return evolve(
            valley, rows, Region(*(np.full((len(rows), 3), v) for v in (25.0, 5, 0, 100))), 8
        )

    found = search(np.arange(3))
    np.testing.assert_allclose(found, np.minimum(floors, 100), atol=0.3)
    assert (search(np.array([1])) == found[1]).all()


def test_a_valve_that_does_not_matter_is_left_alone():
    def of_first(rows, settings):
        return np.abs(settings[..., 0] - 7)

    kept = without_idle_moves(of_first, np.arange(1), np.array([[1.0, 2]]), np.array([[7.0, 9]]))
    assert kept.tolist() == [[7, 2]]


def test_the_objectives():
    pressures = np.array([25.0, 32.0])
    assert cost.distance_from_target(GOAL, pressures) == pytest.approx(np.sqrt((9 + 16) / 2))
    assert cost.distance_from_target(Goal((24, 32), target=25), pressures) == pytest.approx(
        7 / 2**0.5
    )
    uniform = cost.leaking_pressure(
        Goal((24, 32), leakage_exponent=1.8), pressures, np.array([1, 3])
    )
    assert 4 * uniform**1.8 == pytest.approx(25**1.8 + 3 * 32**1.8)


def test_no_place_is_starved_to_spare_all_the_others():
    assert cost.band_cost(GOAL, np.array([24.5, *[35] * 200])) < cost.band_cost(
        GOAL, np.array([21, *[31.5] * 200])
    )


def test_unknown_pressures_are_neither_in_nor_out():
    rows = np.array([[24, 32], [np.nan, 28], [np.nan, 33], [np.nan, np.nan]])
    assert cost.in_band(GOAL, rows).tolist() == [True, True, False, False]


def test_the_perceptron_learns_a_curve_from_repeated_and_constant_inputs():
    x = np.linspace(0, 3, 120)[:, None]
    inputs = np.hstack([x, 2 * x, 0 * x + 5])
    fitted = Perceptron.fit(inputs[::2], np.sin(x[::2]))
    assert fitted.components.shape == (3, 1)
    np.testing.assert_allclose(fitted(inputs[1::2]), np.sin(x[1::2]), atol=0.03)


def test_a_scaled_opening_loses_the_same_head():
    valves = district("N,opening,North,%,0").valves
    [[opening]] = valves.scaled(np.array([[20.0]]), np.array([0.5]))
    assert motor_valve_loss(opening) * 0.5**2 == pytest.approx(motor_valve_loss(20))


def test_which_valves_and_places_are_meant():
    gauges = (
        "a,pressure,J0-0,m,0.1",
        "b,head,J1-1,m,0.1",
        "c,head,Upper,m,0.1",
        "d,pressure,N,m,0.1",
    )
    assert district(*gauges, valve="PRV 30").valves.ids == ("North", "South")
    assert district(*gauges, "s,setting,South,m,0", valve="PRV 30").valves.ids == ("South",)
    chosen = district(*gauges, valves=["North"], exempt=["d", "J5-5"])
    assert (chosen.sensor_ids(chosen.gauges), len(chosen.consumers)) == (("a", "b"), 36 - 3)
    elevation = chosen.network.nodes.elevations[chosen.network.nodes.index["J1-1"]]
    assert chosen.pressures(np.array([[28.0, 40, 70, 60]])).tolist() == [[28, 40 - elevation]]


@pytest.mark.parametrize(
    ("named", "cause"),
    [
        ({}, "no valve to advise on"),
        ({"valves": ["Nort"]}, r"Nort is not a PRV, TCV or PCV \(did you mean North"),
        ({"valves": ["P3"]}, "P3 is not a PRV"),
        ({"valves": ["North"], "exempt": ["J9-9"]}, "J9-9 is not a gauge or a node"),
        ({"valves": ["North"], "inlets": ["a"]}, "a is not a flow meter"),
    ],
)
def test_a_wrong_name_is_refused(named, cause):
    with pytest.raises(InputError, match=cause):
        district("a,pressure,J0-0,m,0.1", **named)


@pytest.mark.parametrize(
    "wrong", [{"band": (32, 24)}, {"target": 40}, {"leakage_exponent": 0}, {"move_cost": np.nan}]
)
def test_an_impossible_goal_is_refused(wrong):
    with pytest.raises(InputError):
        Goal(**{"band": (24, 32)} | wrong)
