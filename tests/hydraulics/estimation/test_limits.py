"""Limits: against the paper's experimental sensitivity matrix, and against Monte Carlo truths."""

import tracemalloc
from dataclasses import fields, replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hydraulics.estimation import pseudo_measurements
from hydraulics.estimation.estimates import Margins
from hydraulics.estimation.estimator import Estimator
from hydraulics.estimation.experimental import experimental_sensitivity, worst_case_limits
from hydraulics.inference.frames import Frames
from hydraulics.inference.gauges import exact_readings
from hydraulics.inference.tracking import track
from hydraulics.inference.uncertainty import Uncertainty
from hydraulics.network.inp import parse_inp, read_inp
from hydraulics.network.town import town_path
from hydraulics.scenarios.default_sensors import default_sensors
from hydraulics.solver.solver import Solver
from hydraulics.solver.states import Scenarios, Series
from tests.hydraulics.estimation.cases import (
    ELEMENTS,
    USUAL,
    block,
    copies,
    example,
    noisy,
    sensors_on,
    truths,
)

DIALS = {
    "pump": "setting X 0.01",
    "PRV": "setting X 0.3",
    "PSV": "setting X 0.02",
    "PBV": "setting X 0.2",
    "FCV": "setting X 5%",
    "TCV": "opening X 0.5",
    "PCV": "opening X 2",
}


def assert_limits_are_the_experiments(network, sensors):
    solver = Solver(network)
    estimator, state = Estimator(solver, sensors), solver.simulate()
    frame = Frames(Scenarios(state), exact_readings(network, sensors, state))
    corrections = estimator.estimate(frame).corrections
    worst, likely = (estimator.limits(frame, corrections, level) for level in (None, 0.95))
    experiment = experimental_sensitivity(estimator, frame)
    for name in (field.name for field in fields(Margins)):
        matrix, floor = getattr(experiment, name), 2e-3 if name == "heads" else 3e-6
        assert_allclose(
            getattr(worst, name)[0], worst_case_limits(matrix), 0.01, floor, err_msg=name
        )
        expected = 1.96 / 3 * np.linalg.norm(matrix, axis=0)
        assert_allclose(getattr(likely, name)[0], expected, 0.01, floor, err_msg=name)


@pytest.mark.parametrize("element", ELEMENTS)
def test_limits_are_those_of_the_experimental_sensitivity_matrix(element):
    network = block(element)
    dial = [DIALS[element]] if element in DIALS else []
    assert_limits_are_the_experiments(network, sensors_on(network, *USUAL, "head R 0.2", *dial))


def test_so_are_those_of_a_network_whose_frames_fill_the_lanes(monkeypatch):
    monkeypatch.setattr(pseudo_measurements, "LARGE_JACOBIAN", 0)
    network = read_inp(town_path())
    assert_limits_are_the_experiments(network, default_sensors(network))


@pytest.mark.parametrize(
    "stated", [Uncertainty(), Uncertainty(0.1, 0, 0), Uncertainty(0, 0.2, 0.1)]
)
@pytest.mark.parametrize("element", ["pipe", "PRV", "pressure-driven"])
def test_limits_hold_the_truth_as_often_as_they_claim(element, stated):
    network, random, count = block(element), np.random.default_rng(4), 2000
    solver, sensors = Solver(network), sensors_on(network, *USUAL[:4])
    estimator, state = Estimator(solver, sensors, stated), solver.simulate()
    true = truths(solver, state, stated, count, random)
    frames = Frames(copies(state, count), noisy(network, sensors, true, random))
    found = estimator.estimate(frames)
    for confidence, least, most in ((0.8, 0.77, 0.83), (0.95, 0.935, 0.965), (None, 0.997, 1)):
        margins = estimator.limits(frames, found.corrections, confidence)
        for name, columns in (
            ("heads", [0, 1, 2, 4, 5]),
            ("flows", slice(8)),
            ("demands", slice(6)),
        ):
            errors = np.abs(getattr(found.states, name) - getattr(true, name))
            assert least <= (errors <= getattr(margins, name))[:, columns].mean() <= most, name


def test_a_tank_without_a_level_sensor_is_found_from_pressures():
    network, random = example("Net2"), np.random.default_rng(5)
    solver, times = Solver(network), 3600 * np.arange(24)
    sensors = sensors_on(network, "pressure 25 0.1", "pressure 11 0.1")
    factors = np.where(network.demands_at(times) > 0, 1.1, 1.0)[None]
    true = solver.simulate(times, Series(demand_factors=factors))
    readings = noisy(network, sensors, true, random)
    frames = track(solver, sensors, times, readings).frames(readings)
    estimator, tank = Estimator(solver, sensors), network.tanks.nodes[0]
    found = estimator.estimate(frames)
    errors = np.abs(found.states.heads - true.heads)[:, tank]
    assert np.abs(frames.prior.base.heads - true.heads)[-1, tank] > 0.5
    assert errors.max() < 0.15
    assert (errors <= estimator.limits(frames, found.corrections).heads[:, tank]).mean() > 0.85


@pytest.mark.parametrize("confidence", [0.95, None])
def test_no_matrix_of_nodes_by_unknowns_is_ever_held(confidence):
    network = example("Net6")
    solver, sensors = Solver(network), sensors_on(network, "pressure JUNCTION-100 0.1")
    estimator, state = Estimator(solver, sensors), solver.simulate()
    frame = Frames(Scenarios(state), exact_readings(network, sensors, state))
    corrections = estimator.estimate(frame).corrections
    estimator.limits(frame, corrections, confidence)
    tracemalloc.start()
    estimator.limits(frame, corrections, confidence)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.1 * 8 * len(network.nodes) * corrections.size


def test_corrections_as_the_first_release_stored_them_give_the_same_limits():
    """Its rows end with three scales and four flips."""
    network = block()
    solver, sensors = Solver(network), sensors_on(network, *USUAL)
    state = solver.simulate(np.array([0]))
    frames = Frames(Scenarios(state), exact_readings(network, sensors, state) * 1.001)
    estimator = Estimator(solver, sensors)
    corrections = estimator.estimate(frames).corrections
    # Six junctions, one zone, nine pipes, and two fixed heads.
    stored = np.hstack([corrections[:, : 6 + 1 + 9 + 2], [[0, 0, 0, -1, -1, -1, -1]]])
    assert stored.shape[1] < corrections.shape[1]
    assert_allclose(*(estimator.limits(frames, row).heads for row in (stored, corrections)))


def spurs(count, head="R 50"):
    """Dead ends from one reservoir, each 1 km of 100 mm pipe to a junction that draws 2 L/s."""
    junctions = "".join(f"J{k} 0 2\n" for k in range(count))
    pipes = "".join(f"P{k} R J{k} 1000 100 100\n" for k in range(count))
    return parse_inp(
        f"[OPTIONS]\nUNITS LPS\n[JUNCTIONS]\n{junctions}[RESERVOIRS]\n{head}\n[PIPES]\n{pipes}"
        "[PATTERNS]\nswing 0.98 1.02\n",
        "spurs",
    )


def head_margins(network, sensors, stated, errors=0.0):
    solver = Solver(network)
    estimator, state = Estimator(solver, sensors, stated), solver.simulate()
    frames = Frames(Scenarios(state), exact_readings(network, sensors, state) + errors)
    found = estimator.estimate(frames)
    return estimator.limits(frames, found.corrections).heads, found


def test_the_roughness_error_that_calibration_found_widens_only_what_no_sensor_sees():
    network = spurs(2)
    sensors = replace(sensors_on(network, "head J0 0.03"), roughness_error=0.9)
    margins, found = head_margins(network, sensors, Uncertainty(0, 0, 0.3))
    loss = 50 - found.states.heads[0, 1]
    factors = np.exp(np.random.default_rng(0).normal(0, 1.852 * 0.9 / 3, 100_000))
    spread = np.sqrt(np.mean((factors - 1) ** 2))
    assert_allclose(margins[0, :2], [1.96 * 0.01, 1.96 * spread * loss], 0.02)
    assert head_margins(network, sensors, Uncertainty(0, 0, 0))[0].max() < 1e-3


def test_a_street_that_no_sensor_sees_is_as_unsure_however_finely_it_is_drawn():
    def at_the_end(pieces):
        junctions = "".join(f"J{k} 0 {2 * (k == 0)}\n" for k in range(pieces + 1))
        pipes = "".join(f"P{k} J{k + 1} J{k} {400 / pieces} 100 100\n" for k in range(pieces))
        network = parse_inp(
            f"[OPTIONS]\nUNITS LPS\n[JUNCTIONS]\n{junctions}[RESERVOIRS]\nR 50\n"
            f"[PIPES]\n{pipes}M R J{pieces} 1 500 100\n"
        )
        sensors = replace(sensors_on(network, "flow M 1%"), roughness_error=0.9)
        return head_margins(network, sensors, Uncertainty(0, 0, 0.3))[0][0, 0]

    assert at_the_end(20) == pytest.approx(at_the_end(1), 1e-3)


def test_limits_learn_from_the_loggers_how_far_off_a_junction_without_one_is():
    """Every junction is off by 0.4 m for a reason that the estimator has no unknown for."""
    network, stated = spurs(41), Uncertainty(0, 0, 0.01)
    sensors = sensors_on(network, *(f"head J{k} 0.03" for k in range(40)))
    errors = np.random.default_rng(6).normal(0, 0.4, (50, 40))
    solver = Solver(network)
    estimator, state = Estimator(solver, sensors, stated), solver.simulate()
    frames = Frames(copies(state, 50), exact_readings(network, sensors, state) + errors)
    margins = estimator.limits(frames, estimator.estimate(frames).corrections)
    assert margins.heads[:, 40].mean() == pytest.approx(1.96 * 0.4, 0.1)
    assert head_margins(network, sensors, stated)[0][0, 40] < 0.03


def test_a_reservoir_that_follows_a_pattern_unread_is_as_unsure_as_the_pattern_is_wide():
    network = spurs(1, "R 50 swing")
    sensors = sensors_on(network, "flow P0 1%")
    assert head_margins(network, sensors, Uncertainty())[0][0, 1] == pytest.approx(1.96, 1e-3)
    assert head_margins(network, sensors, Uncertainty(0.1, 0, 0))[0][0, 1] < 1e-3


def test_a_frame_alone_in_a_block_gives_the_same_bits_as_among_others():
    network, random = example("Net3"), np.random.default_rng(7)
    solver, sensors = Solver(network), default_sensors(network)
    estimator, state = Estimator(solver, sensors), solver.simulate()
    true = truths(solver, state, Uncertainty(), 9, random)
    frames = Frames(copies(state, 9), noisy(network, sensors, true, random))
    together, alone = (estimator.estimate(some).corrections for some in (frames, frames[3:4]))
    assert (together[3] == alone[0]).all()
    limits = estimator.limits(frames, together).flows[3], estimator.limits(frames[3:4], alone).flows
    assert (limits[0] == limits[1]).all()
