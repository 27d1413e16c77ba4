"""Calibration, against networks whose errors we put in ourselves."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hydraulics.calibration.calibrate import calibrate
from hydraulics.errors import InputError
from hydraulics.network.inp import parse_inp
from hydraulics.scenarios.default_sensors import default_sensors
from hydraulics.solver.solver import Solver
from hydraulics.solver.states import Scenarios, Series
from tests.hydraulics.estimation.cases import block, block_text, example, noisy, sensors_on

TIMES = 3600 * np.arange(48)
DAY = "[PATTERNS]\n1 0.3 0.3 0.6 1.5 1.3 1 1 1.2 1.6 1.2 0.6 0.4\n"
LOGGERS = (
    *(f"pressure {node} 0.05" for node in "ABCDEF"),
    "inflow R 1%",
    "flow P8 1%",
    "level T 0.01",
)


def altered(network, roughness=1.0, demands=1.0):
    links = replace(network.links, roughness=network.links.roughness * roughness)
    bases = network.demands.bases * demands
    return replace(network, links=links, demands=replace(network.demands, bases=bases))


def record(real, sensors, seed=0):
    random = np.random.default_rng(seed)
    factors = random.normal(1, 0.1, (1, len(TIMES), len(real.nodes)))
    states = Solver(real).simulate(TIMES, Series(demand_factors=factors))
    return noisy(real, sensors, states, random)


def head_error(network, real):
    """Given the real levels and statuses, so that a pump that starts a minute late is no error."""
    true = Solver(real).simulate(TIMES)
    modelled = Solver(network).solve(Scenarios(true, demands=network.demands_at(TIMES)))
    return np.abs(modelled.heads - true.heads).mean()


@pytest.mark.parametrize(
    ("formula", "wear"), [("pipe", 0.8), ("Darcy-Weisbach", 4.0), ("Chezy-Manning", 1.25)]
)
def test_worn_pipes_and_a_larger_demand_are_found_under_each_formula(formula, wear):
    network = parse_inp(block_text(formula) + DAY)
    real, sensors = altered(network, wear, 1.2), sensors_on(network, *LOGGERS)
    fitted = calibrate(Solver(network), sensors, TIMES, record(real, sensors))
    assert head_error(fitted.network, real) < 0.1 * head_error(network, real)
    assert fitted.network.demands.bases.sum() == pytest.approx(real.demands.bases.sum(), 0.02)
    ratios = fitted.network.links.roughness / network.links.roughness
    assert np.log(np.median(ratios)) == pytest.approx(np.log(wear), 0.25)
    assert_array_equal(fitted.offsets, 0)


def test_a_pipe_that_is_nearly_shut_takes_the_blame_alone():
    network = parse_inp(block_text() + DAY)
    wear = np.where(np.array(network.links.ids) == "P3", 0.3, 1.0)
    sensors = sensors_on(network, *LOGGERS)
    fitted = calibrate(Solver(network), sensors, TIMES, record(altered(network, wear), sensors))
    assert_allclose(fitted.network.links.roughness / network.links.roughness, wear, rtol=0.2)


def test_a_logger_at_the_wrong_height_gets_an_offset_and_spikes_do_no_harm():
    network = parse_inp(block_text() + DAY)
    sensors = sensors_on(network, *LOGGERS)
    readings = record(network, sensors)
    readings[:, 2] += 1.5
    readings[[5, 17], 0] = [0.0, 999.0]
    readings[::3, 4] = np.nan
    fitted = calibrate(Solver(network), sensors, TIMES, readings)
    assert_allclose(fitted.offsets, 1.5 * (np.arange(len(sensors)) == 2), atol=0.1)
    assert head_error(fitted.network, network) < 0.1


@pytest.mark.parametrize("datum", [0.0, 1.0])
def test_a_loss_that_several_loggers_share_does_not_pass_for_their_datums(datum):
    """Behind a throttled main there is a leak, so that head is lost even at night."""

    def village(roughness, leak):
        return parse_inp(
            "[OPTIONS]\nUNITS LPS\n[RESERVOIRS]\nR 60\n[JUNCTIONS]\nA 0 8\nB 0 4\nC 0 4\n"
            f"D 0 2\nE 0 2\nF 0 2\nG 0 {leak} steady\n[PIPES]\nP1 R A 500 300 120\n"
            "P2 A B 500 200 120\nP3 A C 500 200 120\nP5 D E 200 150 120\nP6 D F 200 150 120\n"
            f"P4 A D 600 150 {roughness}\nP7 D G 10 150 120\n{DAY}steady 1\n"
        )

    network = village(120, 0)
    sensors = sensors_on(network, *(f"head {node} 0.3" for node in "ABCDEF"), "inflow R 2%")
    wrong = datum * (np.arange(len(sensors)) == 1)
    fitted = calibrate(Solver(network), sensors, TIMES, record(village(35, 3), sensors) + wrong)
    assert_allclose(fitted.offsets, wrong, atol=0.1)
    assert fitted.local_errors.max() < 0.2


def test_a_metered_junction_gets_the_demand_that_its_meter_recorded():
    network = parse_inp(block_text() + DAY)
    real = altered(network, demands=np.where(network.demands.nodes == 5, 0.5, 1.0))
    sensors = sensors_on(network, "pressure A 0.1", "demand F 2%")
    fitted = calibrate(Solver(network), sensors, TIMES, record(real, sensors))
    assert fitted.network.demands.bases[5] == pytest.approx(0.003, 0.05)


def test_a_few_sensors_improve_heads_everywhere_and_leave_every_pipe_plausible():
    network, random = example("Net3"), np.random.default_rng(1)
    wear = random.uniform(0.7, 1.0, len(network.links))
    real = altered(network, wear, random.uniform(0.9, 1.1, len(network.demands.bases)))
    sensors = default_sensors(network)
    fitted = calibrate(Solver(network), sensors, TIMES, record(real, sensors))
    assert head_error(fitted.network, real) < 0.4 * head_error(network, real)
    ratios = fitted.network.links.roughness[network.pipes] / network.links.roughness[network.pipes]
    assert 0.55 < ratios.min() <= ratios.max() < 1.25


def test_readings_of_inputs_alone_are_refused():
    network = block()
    with pytest.raises(InputError, match="nothing to calibrate against"):
        calibrate(Solver(network), sensors_on(network, "level T 0.1"), TIMES[:2], np.ones((2, 1)))
