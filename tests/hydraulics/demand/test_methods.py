"""What holds for every method."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from hydraulics.demand.estimator import estimate_demands
from hydraulics.demand.settings import DemandMethod, DemandSettings
from hydraulics.errors import InputError, InputWarning
from hydraulics.sensors import SensorKind
from tests.hydraulics.demand.cases import (
    EXACT_PIPES,
    LINK,
    NETWORK,
    NODE,
    PLACES,
    STREETS,
    WITH_FARM,
    by_street,
    estimator_of,
    observed,
    rms,
    sensors_at,
    village,
)

GOLDEN = Path(__file__).parents[2] / "golden"
RELEASED = {
    "areas": [16.49, 15.722, 10.16],
    "kalman": [16.738, 14.507, 11.202],
    "harmonic": [16.155, 16.144, 11.159],
}
"""[L/s] that the release which saved those samples expected next."""
every_method = pytest.mark.parametrize("method", DemandMethod)


def model_error(case):
    return rms(by_street(NETWORK.demands_at(case.times) - case.truth.demands))


@every_method
def test_follows_epanet_through_a_pump_timetable_that_the_model_lacks(method):
    case = village()
    found = estimator_of(case, method, uncertainty=EXACT_PIPES).update(case.times, case.readings)
    assert rms(found.demands.groups - by_street(case.truth.demands)) < 0.2 * model_error(case)
    assert rms(found.states.heads - case.truth.heads) < 0.1
    running = case.truth.flows[:, LINK["pump"]] > 0
    assert 0 < running.mean() < 1
    np.testing.assert_array_equal(found.states.flows[:, LINK["pump"]] > 0, running)
    assert not found.doubted.any()


@every_method
def test_missing_readings_and_uneven_steps(method):
    case, random = village(step=900), np.random.default_rng(2)
    rows = np.flatnonzero(random.random(len(case.times)) < 0.5)
    readings = np.where(random.random(case.readings.shape) < 0.2, np.nan, case.readings)[rows]
    readings[:, 4] = case.readings[rows, 4]  # whether the pump runs
    readings[5] = np.nan
    found = estimator_of(case, method).update(case.times[rows], readings)
    errors = found.demands.groups - by_street(case.truth.demands[rows])
    assert rms(errors) < 0.4 * model_error(case)
    np.testing.assert_allclose(found.demands.nodes[5], found.expected[5])


@every_method
@pytest.mark.parametrize("sensor", [0, 3])
def test_a_wild_reading_is_doubted(method, sensor):
    case = village()
    readings = case.readings[:10].copy()
    readings[6, sensor] = 9999.0
    found = estimator_of(case, method).update(case.times[:10], readings)
    assert np.argwhere(found.doubted).tolist() == [[6, sensor]]
    readings[6, sensor] = np.nan
    without = estimator_of(case, method).update(case.times[:10], readings)
    np.testing.assert_allclose(found.demands.groups, without.demands.groups, rtol=0.02)


@every_method
def test_goes_on_from_its_state_bit_for_bit(method):
    case, first = village(), estimator_of(village(), method)
    whole = estimator_of(case, method).update(case.times[:16], case.readings[:16])
    first.update(case.times[:7], case.readings[:7])
    first.forecast(case.times[7:9])
    rest = estimator_of(case, method, state=first.state())
    found = rest.update(case.times[7:16], case.readings[7:16])
    np.testing.assert_array_equal(found.expected, whole.expected[7:])
    np.testing.assert_array_equal(found.states.heads, whole.states.heads[7:])


@every_method
def test_goes_on_from_a_state_of_version_1(method):
    """The samples are the state after the village's first twelve frames."""
    case = village()
    with np.load(GOLDEN / "demand-state-v1" / f"{method}.npz") as stored:
        state = {name: value if value.ndim else value.item() for name, value in stored.items()}
    found = estimator_of(case, method, state=state).update(case.times[12:13], case.readings[12:13])
    np.testing.assert_allclose(1000 * by_street(found.expected[0]), RELEASED[method], atol=1e-3)
    np.testing.assert_allclose(
        found.demands.groups[0], by_street(case.truth.demands[12]), rtol=0.15
    )
    with pytest.raises(InputError, match="another network, sensor list, grouping"):
        estimator_of(case, method, WITH_FARM, state=state)
    with pytest.raises(InputError, match="version 2"):
        estimator_of(case, method, state=state | {"version": 2})


@every_method
def test_goes_on_from_a_state_that_has_a_reference(method):
    """The samples are the state after the village's first twenty frames."""
    case = village()
    with np.load(GOLDEN / "demand-state-v1-reference" / f"{method}.npz") as stored:
        state = {name: value if value.ndim else value.item() for name, value in stored.items()}
    estimator = estimator_of(case, method, state=state)
    found = estimator.update(case.times[20:24], case.readings[20:24])
    assert estimator.frames == 24
    np.testing.assert_allclose(
        found.demands.groups, by_street(case.truth.demands[20:24]), rtol=0.15
    )


@pytest.mark.parametrize("seed", range(9))
def test_pieces_do_not_matter_with_gaps_and_wild_readings(seed):
    case, random, method = (
        village(step=900),
        np.random.default_rng(seed),
        list(DemandMethod)[seed % 3],
    )
    times, readings = case.times[:48], case.readings[:48].copy()
    readings[random.random(readings.shape) < 0.1] = np.nan
    readings[random.random(readings.shape) < 0.02] *= 3
    choices = {"linear": seed in (4, 5)}
    whole, state, parts = estimator_of(case, method, **choices).update(times, readings), None, []
    for rows in np.split(np.arange(48), np.unique(random.integers(1, 48, 5))):
        estimator = estimator_of(case, method, state=state, **choices)
        parts.append(estimator.update(times[rows], readings[rows]).demands.nodes)
        state = estimator.state()
    np.testing.assert_allclose(np.concatenate(parts), whole.demands.nodes, rtol=1e-9)


@every_method
def test_a_group_that_no_sensor_sees_is_named_and_kept_near_the_model(method):
    case = village()
    record = case.times[:6], case.readings[:6]
    with pytest.warns(InputWarning, match="no sensor can see these groups.*: 3$"):
        found = estimate_demands(
            case.solver(), case.sensors, *record, WITH_FARM, DemandSettings(method)
        )
    np.testing.assert_allclose(found.demands.groups[:, 3], 0.001, rtol=0.25)


def test_groups_that_cannot_be_told_apart_are_named():
    case = village()
    supply_only = np.isin(np.arange(len(case.sensors)), [3, 8])
    assert estimator_of(case, "kalman").unseen().tolist() == []
    assert estimator_of(case, "kalman").unseen(supply_only).tolist() == [0, 1, 2]


@every_method
def test_a_customers_meter_sets_its_node_and_guides_its_group(method):
    case, metered = village(), [NODE["C1"], NODE["F"]]
    sensors = sensors_at({SensorKind.PRESSURE: metered})
    sensors = replace(
        sensors, kinds=np.full(2, SensorKind.DEMAND, np.int8), absolute_accuracy=np.full(2, 1e-6)
    )
    readings = 1.3 * NETWORK.demands_at(case.times[:12])[:, metered]
    estimator = estimator_of(replace(case, sensors=sensors), method, WITH_FARM)
    demands = estimator.update(case.times[:12], readings).demands.nodes
    np.testing.assert_array_equal(demands[:, metered], readings)
    assert demands[-1, NODE["C2"]] == pytest.approx(2 * readings[-1, 0], rel=0.08)


def test_refuses_what_it_cannot_use():
    case = village()
    blind = observed(
        NETWORK, sensors_at({SensorKind.LEVEL: PLACES[SensorKind.LEVEL]}), case.times, case.truth, 1
    )
    with pytest.raises(InputError, match="no sensor can see demands"):
        estimator_of(blind, "kalman")
    with pytest.raises(InputError, match="a number for each of 11 nodes"):
        estimator_of(case, "kalman", STREETS[:5])
    with pytest.raises(InputError, match="too many"):
        estimator_of(case, "harmonic", STREETS * 500)
    estimator = estimator_of(case, "kalman")
    estimator.update(case.times[1:2], case.readings[1:2])
    for times in ([1800], [0], [5400, 3600]):
        with pytest.raises(InputError, match="times must rise"):
            estimator.update(times, case.readings[: len(times)])
