"""Advice, put into EPANET with the true demands."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

from benchmarks.regulation_cases import BAND, Truth, district_text
from hydraulics.errors import InputError, InputWarning
from hydraulics.network.inp import read_inp
from hydraulics.regulation.advice import Outcome
from hydraulics.regulation.district import District
from hydraulics.regulation.goal import Goal, Held
from hydraulics.regulation.regulator import regulate
from hydraulics.regulation.trained import TrainedMap
from schemas.sensor_list import parse_sensor_list

GOAL = Goal(BAND)
FLOWS, PRESSURES = slice(2, 4), slice(4, None)


def advised(case, goal=GOAL, rows=slice(None), values=None, district=None, **choices):
    values = case.readings.values if values is None else values
    district = district or case.district
    return regulate(district, case.readings.times[rows], values[rows], goal, **choices)


def assert_regulates(case, result, share):
    before, after = case.in_band(case.present), case.in_band(result.settings)
    kept = result.outcomes == Outcome.IN_BAND
    assert (~before).sum() > 20 and kept.sum() > 20
    assert after[~before].mean() >= share
    assert (result.settings[kept] == case.present[kept]).all()


@pytest.mark.parametrize("name", ["throttled", "reduced"])
def test_the_model_regulates_and_predicts_what_follows(name, request):
    case = request.getfixturevalue(name)
    result = advised(case)
    assert_regulates(case, result, 0.97)
    np.testing.assert_allclose(result.after.gauges, case.true_pressures(result.settings), atol=0.5)


def test_the_map_regulates_whatever_the_model_says(throttled, trained):
    network = throttled.network
    nonsense = replace(network, links=replace(network.links, diameters=0 * network.links.diameters))
    district = replace(throttled.district, network=nonsense)
    result = advised(throttled, district=district, trained=trained, method="som")
    assert_regulates(throttled, result, 0.9)
    assert np.sqrt(np.mean(result.surrogate_misses**2)) < 0.4
    assert result.outside_history.mean() < 0.15


def test_the_surrogate_holds_for_valves_shut_further_than_ever(throttled, trained):
    nodes = [throttled.network.nodes.ids[n] for n in throttled.district.places(Held.GAUGES)]
    openings = np.array([10.0, 11.0])
    with Truth(throttled.folder / "network.inp", throttled.district.valves.ids) as truth:
        pressures = truth.solve(0.75, openings, nodes)
        predicted = trained.surrogate.pressures(truth.flows() / 1000, openings)
    assert pressures.max() < throttled.history.values[:, PRESSURES].min() - 50
    np.testing.assert_allclose(predicted, pressures, rtol=0.03)


def test_the_map_learns_prvs(reduced):
    trained = TrainedMap.train(reduced.district, reduced.history.values, BAND)
    assert_regulates(reduced, advised(reduced, trained=trained, method="som"), 0.9)


def test_a_demand_never_seen_is_flagged_and_left_to_the_search(throttled, trained):
    opening, gauges = np.array([25.0, 25.0]), throttled.district.places(Held.GAUGES)
    nodes = [throttled.network.nodes.ids[node] for node in gauges]
    with Truth(throttled.folder / "network.inp", throttled.district.valves.ids) as truth:
        pressures = truth.solve(1.4, opening, nodes)
        values = throttled.readings.values.copy()
        values[0] = [*opening, *truth.flows() / 1000, *pressures]
        result = advised(throttled, rows=slice(40), values=values, trained=trained)
        after = truth.solve(1.4, result.settings[0], nodes)
    assert result.outside_history[0] and result.outcomes[0] == Outcome.MODEL
    assert pressures.max() < BAND[0] <= after.min() <= after.max() <= BAND[1]
    assert (result.outcomes == Outcome.SOM).sum() > 2 * (result.outcomes == Outcome.MODEL).sum()


def test_the_model_overrules_a_map_that_is_wrong(throttled, trained):
    net = trained.surrogate.to_pressures
    deluded = replace(net, output_weights=0 * net.output_weights, output_biases=np.full(5, 28.0))
    cases = replace(trained.regulated, settings=trained.regulated.settings + 4)
    flat = replace(trained.surrogate.trend, weights=0 * trained.surrogate.trend.weights)
    surrogate = replace(trained.surrogate, trend=flat, to_pressures=deluded)
    wrong = replace(trained, surrogate=surrogate, regulated=cases, usual_miss=np.inf)
    assert throttled.in_band(advised(throttled, trained=wrong, method="som").settings).mean() < 0.8
    assert_regulates(throttled, advised(throttled, trained=wrong), 0.97)


def test_the_target_is_as_near_as_a_search_on_epanet_gets(throttled):
    result = advised(throttled, Goal(BAND, target=27.5, move_cost=0), slice(30))
    nodes = [throttled.network.nodes.ids[n] for n in throttled.district.places(Held.GAUGES)]
    with Truth(throttled.folder / "network.inp", throttled.district.valves.ids) as truth:
        for row in np.flatnonzero(result.regulated)[:3]:

            def distance(settings, factors=throttled.factors[row]):
                return np.sqrt(np.mean((truth.solve(factors, settings, nodes) - 27.5) ** 2))

            best = minimize(distance, throttled.present[row], method="Nelder-Mead").fun
            assert distance(result.settings[row]) < best + 0.1


def test_least_leakage_takes_the_lowest_consumer_to_just_above_the_band(reduced):
    result = advised(reduced, Goal(BAND, "nodes", "leakage"))
    lowest = reduced.true_pressures(result.settings, Held.NODES)[result.regulated].min(axis=1)
    assert len(lowest) == (result.outcomes != Outcome.IN_BAND).sum()
    assert ((lowest > BAND[0]) & (lowest < BAND[0] + 1)).all()


def test_holding_the_gauges_alone_can_leave_a_consumer_short(reduced):
    gauged = advised(reduced, Goal(BAND, objective="leakage"))
    assert not reduced.in_band(gauged.settings, Held.NODES)[gauged.regulated].all()


def test_dear_moves_are_small(reduced):
    free, dear = (advised(reduced, Goal(BAND, move_cost=price)) for price in (0, 2))
    assert_regulates(reduced, dear, 0.97)
    moves = [np.abs(result.settings - result.present).sum() for result in (free, dear)]
    assert moves[1] < 0.6 * moves[0]


def test_a_band_that_cannot_be_met_is_named_with_its_places(reduced):
    """The ground rises and falls by 2 m, which no setting can fit into 1 m."""
    result = advised(reduced, Goal((28, 29), "nodes"), slice(4))
    assert (result.outcomes == Outcome.UNMET).all()
    pressures = reduced.true_pressures(result.settings, Held.NODES)
    places = reduced.district.places(Held.NODES).tolist()
    worst = [places.index(node) for node in result.after.worst_nodes[:, 0]]
    np.testing.assert_allclose(pressures[range(4), worst], result.after.at_worst[:, 0], atol=0.2)
    assert (np.abs(pressures[range(4), worst] - 28.5) > 0.5).all()
    assert pressures.min() > 27.8


def test_a_prv_that_nobody_reads_is_taken_from_the_model(reduced):
    text = "id,kind,element,unit,accuracy\nP,pressure,J3-3,m,0.1"
    district = District.of(reduced.network, parse_sensor_list(text, reduced.network).sensors)
    with Truth(reduced.folder / "network.inp", district.valves.ids) as truth:
        read = truth.solve(1.0, [30, 30], ["J3-3"])
        result = regulate(district, np.array([0]), read[None], Goal((35, 40)))
        assert 35 < truth.solve(1.0, result.settings[0], ["J3-3"])[0] < 40
    assert result.present.tolist() == [[30, 30]]


def test_a_valve_that_is_shut_stays_shut(reduced):
    text = "id,kind,element,unit,accuracy\nP,pressure,J3-3,m,0.1\nS,status,South,,0"
    district = District.of(reduced.network, parse_sensor_list(text, reduced.network).sensors)
    with Truth(reduced.folder / "network.inp", district.valves.ids) as truth:
        read = truth.solve(1.0, [30, 0], ["J3-3"])
        result = regulate(district, np.array([0]), np.array([[*read, 0]]), Goal((30, 35)))
        assert 30 < truth.solve(1.0, [result.settings[0, 0], 0], ["J3-3"])[0] < 35
    assert result.settings[0, 1] == 30


def test_positional_valves_are_advised_in_per_cent(tmp_path):
    (tmp_path / "model.inp").write_text(district_text("PCV 50 10"))
    network = read_inp(tmp_path / "model.inp")
    rows = ["P,pressure,J3-3,m,0.1", "N,opening,North,%,0", "S,setting,South,%,0"]
    listed = parse_sensor_list("\n".join(["id,kind,element,unit,accuracy", *rows]), network)
    district = District.of(network, listed.sensors)
    with Truth(tmp_path / "model.inp", district.valves.ids) as truth:
        [read] = truth.solve(1.0, [60, 60], ["J3-3"])
        result = regulate(district, np.array([0]), np.array([[read, 60, 60]]), GOAL)
        assert read > 40
        assert truth.solve(1.0, result.settings[0], ["J3-3"]) == pytest.approx([28], abs=0.3)


def test_gaps_and_a_wild_reading(throttled, trained):
    bad = np.flatnonzero(~throttled.in_band(throttled.present))[1:4]
    values = throttled.readings.values.copy()
    values[bad[0], FLOWS.start], values[bad[1], PRESSURES] = np.nan, np.nan
    values[bad[2], PRESSURES.start] = 9999
    rows = slice(bad[-1] + 1)
    alone = advised(throttled, rows=rows, values=values, trained=trained, method="som")
    assert (alone.outcomes[bad[:2]] == Outcome.UNKNOWN).all() and alone.outside_history[bad[2]]
    assert (alone.settings[bad[:2]] == throttled.present[bad[:2]]).all()
    both = advised(throttled, rows=rows, values=values, trained=trained)
    assert throttled.in_band(both.settings)[bad].all()


def test_a_setting_holds_until_it_is_read_again(throttled):
    values = throttled.readings.values.copy()
    values[1:3, 0] = np.nan
    present = advised(throttled, rows=slice(4), values=values).present
    assert present[:, 0].tolist() == throttled.present[[0, 0, 0, 3], 0].tolist()


def test_a_rows_advice_does_not_depend_on_the_others(throttled):
    whole, part = advised(throttled, rows=slice(30)), advised(throttled, rows=slice(11))
    assert (whole.settings[:11] == part.settings).all()


def test_training_passes_over_a_dead_gauge_and_wild_readings(throttled):
    history = throttled.history.values.copy()
    history[:, -1], history[5, PRESSURES.start], history[9, FLOWS.start] = np.nan, 9999, np.nan
    with pytest.warns(InputWarning, match="without P_J5-3"):
        trained = TrainedMap.train(throttled.district, history, BAND)
    assert (len(trained.seen), len(trained.gauges)) == (len(history) - 2, 4)
    assert trained.usual_miss < 1


def test_what_the_map_cannot_do_is_refused(throttled, trained):
    district, history = throttled.district, throttled.history.values
    with pytest.raises(InputError, match="only 50 rows"):
        TrainedMap.train(district, history[:50], BAND)
    with pytest.raises(InputError, match="only 0 of the history's 288 rows"):
        TrainedMap.train(district, history, (80, 90))
    with pytest.raises(InputError, match="trained for the band 24:32 m"):
        advised(throttled, Goal((20, 30)), trained=trained)
    with pytest.raises(InputError, match="trained for the valves North, South"):
        one = District.of(throttled.network, district.sensors, ["South"])
        advised(throttled, district=one, trained=trained)
    with pytest.raises(InputError, match="only the gauges"):
        advised(throttled, Goal(BAND, "nodes"), trained=trained, method="som")
    with pytest.raises(InputError, match="has to be trained"):
        advised(throttled, method="som")
