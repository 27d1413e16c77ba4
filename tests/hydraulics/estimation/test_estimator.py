"""Estimates: against a general optimiser, against the truth, and batch against batch."""

from dataclasses import fields, replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import least_squares

from hydraulics.errors import InputError
from hydraulics.estimation import pseudo_measurements
from hydraulics.estimation.estimator import Estimator
from hydraulics.inference.frames import Frames
from hydraulics.inference.gauges import exact_readings
from hydraulics.inference.uncertainty import Uncertainty
from hydraulics.network.controls import Status
from hydraulics.network.inp import parse_inp
from hydraulics.scenarios.default_sensors import default_sensors
from hydraulics.solver.solver import Solver
from hydraulics.solver.states import Leaks, Pipework, Scenarios, States
from tests.hydraulics.estimation.cases import (
    ELEMENTS,
    USUAL,
    block,
    block_text,
    copies,
    example,
    noisy,
    sensors_on,
    truths,
)


def sound_frames(count, lines=USUAL, element="pipe"):
    network, random = block(element), np.random.default_rng(1)
    solver, sensors = Solver(network), sensors_on(network, *lines)
    state = solver.simulate()
    readings = noisy(network, sensors, truths(solver, state, Uncertainty(), count, random), random)
    return Estimator(solver, sensors), Frames(copies(state, count), readings)


def leak_sweep(name, hours, flows):
    network = example(name)
    solver, sensors = Solver(network), default_sensors(network)
    base = solver.simulate(3600 * np.asarray(hours))
    rows, pipes, sizes = (
        a.ravel() for a in np.meshgrid(np.arange(len(base)), network.pipes, flows)
    )
    true = solver.solve(Scenarios(base, rows, leaks=Leaks(pipes[:, None], sizes[:, None])))
    readings = noisy(network, sensors, true, np.random.default_rng(2))
    return Estimator(solver, sensors), Frames(Scenarios(base, rows), readings), true


@pytest.mark.parametrize("element", ELEMENTS)
def test_the_estimate_is_the_minimum_that_a_general_optimiser_finds(element):
    estimator, frames = sound_frames(1, USUAL[:4], element)
    solver, sensors, state = estimator.solver, estimator.sensors, frames.prior.base
    nodes, stated = len(solver.network.nodes), Uncertainty()

    def solved(errors):
        factors = (
            1
            + (
                stated.demand_variability * errors[1 : nodes + 1]
                + stated.zone_variability * errors[0]
            )
            / 3
        )
        friction = np.exp(1.852 * stated.roughness_uncertainty / 3 * errors[nodes + 1 :])
        changed = Scenarios(state, demands=state.demands * factors, pipework=Pipework(friction))
        return solver.solve(changed, tolerance=1e-10)

    def weighted(errors):
        misses = exact_readings(solver.network, sensors, solved(errors)) - frames.readings
        return np.append(errors, 3 * misses / sensors.bounds(frames.readings))

    start = np.zeros(1 + nodes + len(solver.network.links))
    best = least_squares(weighted, start, jac="3-point")
    found = estimator.estimate(frames)
    assert found.converged[0]
    assert_allclose(found.states.heads, solved(best.x).heads, atol=0.01)
    assert_allclose(found.states.flows, solved(best.x).flows, atol=3e-5)
    assert found.chi_square[0] == pytest.approx(2 * best.cost, abs=0.05)
    assert np.abs(found.states.heads - state.heads).max() > 0.05


def test_sound_readings_give_a_chi_square_and_standard_normal_residuals():
    estimator, frames = sound_frames(3000, (*USUAL[:4],))
    found = estimator.estimate(frames)
    assert (found.degrees == 4).all()
    assert found.chi_square.mean() == pytest.approx(4, abs=0.25)
    assert found.refuted.mean() < 0.005
    assert_allclose(found.residuals.std(axis=0), 1, atol=0.07)


@pytest.mark.parametrize(("sensor", "error"), [(0, 3.0), (1, -3.0), (2, 0.03), (6, 2.5)])
def test_a_faulty_sensor_has_the_largest_residual_with_the_sign_of_its_error(sensor, error):
    network = block()
    lines = [f"pressure {node} 0.05" for node in "BE"] + ["inflow R 1%"]
    lines += [f"pressure {node} 0.05" for node in "ACD"] + [
        "level T 0.05",
        "flow P8 1%",
        "flow P2 1%",
    ]
    solver, sensors = Solver(network), sensors_on(network, *lines)
    state = solver.simulate()
    readings = exact_readings(network, sensors, state)
    readings[0, sensor] += error
    found = Estimator(solver, sensors, Uncertainty(0.1, 0.1, 0.03)).estimate(
        Frames(Scenarios(state), readings)
    )
    assert found.refuted[0] or found.left_out[0, sensor]
    assert not np.delete(found.left_out[0], sensor).any()
    assert (np.sign(error) * found.residuals[0]).argmax() == sensor
    assert np.abs(found.residuals[0]).argmax() == sensor


def test_a_missing_reading_is_the_same_as_no_sensor():
    estimator, frames = sound_frames(4)
    frames.readings[:, [1, 5]] = np.nan
    kept = [0, 2, 3, 4]
    fewer = Estimator(estimator.solver, sensors_on(block(), *(USUAL[k] for k in kept)))
    with_gaps = estimator.estimate(frames)
    without = fewer.estimate(replace(frames, readings=frames.readings[:, kept]))
    assert_allclose(with_gaps.states.heads, without.states.heads, atol=1e-9)
    assert_array_equal(with_gaps.degrees, 3)
    assert np.isnan(with_gaps.residuals[:, [1, 5]]).all()


@pytest.mark.parametrize("lines", [(), ("level T 0.05",), USUAL])
def test_without_readings_the_estimate_is_the_model(lines):
    estimator, frames = sound_frames(2, lines)
    frames.readings[:] = np.nan
    found = estimator.estimate(frames)
    assert found.converged.all()
    assert_allclose(found.states.heads[:1], frames.prior.base.heads, atol=1e-5)
    assert (estimator.limits(frames, found.corrections).heads[:, :6] > 0.1).all()


def test_no_frames_give_no_estimates():
    estimator, frames = sound_frames(2)
    found = estimator.estimate(frames[:0])
    assert estimator.limits(frames[:0], found.corrections).heads.shape == (0, 8)


def test_what_the_caller_knows_is_not_found_again():
    network = block()
    solver, sensors = Solver(network), sensors_on(network, *USUAL)
    state = solver.simulate()
    known = Scenarios(
        state,
        demands=1.4 * state.demands,
        leaks=Leaks(np.array([[4]]), np.array([[0.004]])),
        pipework=Pipework(friction=np.linspace(0.6, 1.8, 9)),
    )
    true = solver.solve(known)
    found = Estimator(solver, sensors).estimate(
        Frames(known, exact_readings(network, sensors, true))
    )
    assert found.chi_square[0] < 1e-4
    assert_allclose(found.states.heads, true.heads, atol=1e-4)
    assert_allclose(found.demand_changes, 0, atol=1e-7)


def test_a_zone_that_is_cut_off_has_no_head_and_its_reading_is_passed_over():
    island = "[JUNCTIONS]\nG 10 0\n[PIPES]\nP9 F G 100 100 120 0 CLOSED\n"
    network = parse_inp(block_text() + island)
    solver, sensors = Solver(network), sensors_on(network, "pressure G 0.1", "pressure B 0.1")
    estimator = Estimator(solver, sensors)
    frames = Frames(Scenarios(solver.simulate()), np.array([[30.0, 52.0]]))
    found = estimator.estimate(frames)
    assert found.converged[0]
    assert found.degrees[0] == 1
    for heads in (found.states.heads, estimator.limits(frames, found.corrections).heads):
        assert_array_equal(np.isnan(heads[0]), np.array(network.nodes.ids) == "G")


def test_every_pattern_of_the_papers_sweep_converges_and_shows_its_leak():
    estimator, frames, true = leak_sweep("Net2", range(24), np.arange(2, 30, 3) / 1000)
    found = estimator.estimate(frames)
    assert len(frames) == 9600
    assert found.converged.all()
    leaks = true.leak_flows[:, 0]
    assert_allclose(found.demand_changes.sum(axis=1), leaks, atol=0.001)
    margins = estimator.limits(frames, found.corrections)
    assert (np.abs(found.states.heads - true.heads) <= margins.heads).mean() > 0.9


@pytest.mark.parametrize("name", ["Net2", "Net3", "ky4"])
def test_a_frames_result_is_the_same_bit_for_bit_in_any_batch(name):
    estimator, frames, _ = leak_sweep(name, [0, 7], [0.02])
    random = np.random.default_rng(3)
    frames = frames[random.permutation(len(frames))[: 3 if name == "ky4" else 70]]
    frames.readings[random.random(frames.readings.shape) < 0.1] = np.nan

    def results(some):
        found = estimator.estimate(some)
        margins = [estimator.limits(some, found.corrections, level) for level in (0.95, None)]
        arrays = [getattr(m, field.name) for m in margins for field in fields(m)]
        return [found.states.heads, found.corrections, found.chi_square, found.residuals, *arrays]

    whole = results(frames)
    assert_array_equal(estimator.states(frames, whole[1]).heads, whole[0])
    for rows in (np.array([2]), random.permutation(len(frames))[:11]):
        for part, all_of_it in zip(results(frames[rows]), whole, strict=True):
            assert_array_equal(part, all_of_it[rows])


def test_an_absurd_reading_is_left_out_and_a_leaks_is_not():
    estimator, frames = sound_frames(3)
    frames.readings[0, 0] = 9999.0
    frames.readings[1, 2] += 0.015
    found = estimator.estimate(frames)
    assert_array_equal(np.argwhere(found.left_out), [[0, 0]])
    assert found.converged.all()
    assert_array_equal(found.refuted, [False, True, False])


@pytest.mark.parametrize("large", [False, True])
def test_a_low_logger_is_kept_only_if_the_others_bear_out_a_burst_at_it(large, monkeypatch):
    monkeypatch.setattr(pseudo_measurements, "LARGE_JACOBIAN", 0 if large else 1 << 20)
    main = "".join(f"P{k} J{k} J{k + 1} 10 150 120\n" for k in range(300))
    network = parse_inp(
        "[OPTIONS]\nUNITS LPS\n[RESERVOIRS]\nJ0 90\n[JUNCTIONS]\nS 0 0.1\n"
        + "".join(f"J{k + 1} 0 0.03\n" for k in range(300))
        + f"[PIPES]\n{main}SPUR J140 S 200 50 120\n"
    )
    lines = [f"pressure {node} 0.1" for node in ("S", *(f"J{k}" for k in range(20, 301, 20)))]
    solver, sensors = Solver(network), sensors_on(network, *lines, "inflow J0 1%")
    state, estimator = solver.simulate(), Estimator(solver, sensors)
    demands = np.tile(state.demands, (2, 1))
    demands[0, 0] += 0.006
    true = solver.solve(replace(copies(state, 2), demands=demands))
    frames = Frames(copies(state, 2), exact_readings(network, sensors, true))
    frames.readings[1, 0] = frames.readings[0, 0]
    found = estimator.estimate(frames)
    assert_array_equal(np.argwhere(found.left_out), [[1, 0]])
    assert_array_equal(found.refuted, [True, False])
    assert_allclose(found.states.heads, true.heads, atol=0.05)
    assert_allclose(estimator.states(frames, found.corrections).heads, found.states.heads)
    assert found.demand_changes[0, 0] == pytest.approx(0.006, 0.02)


def test_a_negative_uncertainty_is_refused():
    with pytest.raises(InputError, match="zone variability is -5%"):
        Uncertainty(zone_variability=-0.05)


def test_a_pump_that_is_weaker_than_its_curve_is_blamed_and_the_demands_are_not():
    network = block("pump")
    solver, sensors = Solver(network), sensors_on(network, *USUAL, "flow X 1%", "pressure D 0.1")
    state = solver.simulate()
    true = solver.solve(Scenarios(replace(state, settings=0.7 * state.settings)))
    frames = Frames(Scenarios(state), exact_readings(network, sensors, true))
    found = Estimator(solver, sensors, Uncertainty(0.1, 0, 0)).estimate(frames)
    assert found.states.settings[0, network.links.index["X"]] == pytest.approx(0.7, abs=0.01)
    assert_allclose(found.states.heads, true.heads, atol=0.05)


def test_an_unmetered_pump_that_the_model_has_running_is_found_to_be_stopped():
    network = parse_inp(block_text("pump") + "[CONTROLS]\nLINK X CLOSED IF NODE T ABOVE 5\n")
    solver, sensors = Solver(network), sensors_on(network, *USUAL, "pressure D 0.1")
    state, pump = solver.simulate(), network.links.index["X"]
    stopped = replace(state, statuses=state.statuses.copy())
    stopped.statuses[0, pump] = Status.SHUT
    true = States.concatenate([solver.solve(Scenarios(stopped)), state])
    frames = Frames(copies(state, 2), exact_readings(network, sensors, true))
    estimator = Estimator(solver, sensors)
    found = estimator.estimate(frames)
    assert_allclose(found.states.flows, true.flows, atol=1e-6)
    assert_array_equal(
        estimator.limits(frames, found.corrections).flows[:, pump] > 0, [False, True]
    )


def test_a_tank_read_as_full_is_still_filling_if_the_inflow_says_so():
    network = block()
    solver, sensors = Solver(network), sensors_on(network, "level T 0.05", "inflow R 1%")
    state = solver.simulate()
    near = replace(state[[0, 0]], heads=np.tile(state.heads, (2, 1)))
    near.heads[:, -1] = [60.99, 61.0]
    true = solver.solve(Scenarios(near))
    frames = Frames(copies(state, 2), exact_readings(network, sensors, true))
    found = Estimator(solver, sensors, Uncertainty(0.01, 0, 0)).estimate(frames)
    assert true.flows[0, network.links.index["P8"]] > 0.001
    assert_allclose(found.states.flows, true.flows, atol=2e-5)


def test_a_leak_elsewhere_does_not_cut_off_the_few_consumers_behind_a_valve():
    annex = "[JUNCTIONS]\nG 10 0.05\n[VALVES]\nV B G 100 PRV 30 0\n"
    network = parse_inp(block_text() + annex)
    solver, sensors = Solver(network), sensors_on(network, *USUAL, "flow P3 1%", "inflow T 1%")
    state = solver.simulate()
    leaks = Leaks(network.pipes[:, None], np.full((len(network.pipes), 1), 0.01))
    prior = copies(state, len(network.pipes))
    readings = exact_readings(network, sensors, solver.solve(replace(prior, leaks=leaks)))
    found = Estimator(solver, sensors, Uncertainty(0.1, 0, 0)).estimate(Frames(prior, readings))
    assert_allclose(found.states.heads[:, network.nodes.index["G"]], 40, atol=1e-3)


def test_no_consumer_supplies_water_however_little_the_meters_show():
    network = block()
    solver, sensors = Solver(network), sensors_on(network, *USUAL)
    state = solver.simulate(np.array([0]))
    demands = state.demands * [1, 1, 1, -0.5, -0.5, 1, 1, 1]
    readings = exact_readings(network, sensors, solver.solve(Scenarios(state, demands=demands)))
    estimates = Estimator(solver, sensors).estimate(Frames(Scenarios(state), readings))
    assert estimates.refuted.all()
    assert estimates.states.demands.min() >= 0
