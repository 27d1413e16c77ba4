"""The slope of every kind of unknown against finite differences, and what the flags turn off."""

from functools import cache

import numpy as np
import pytest

from hydraulics import Monitor, MonitorSettings, Solver, Uncertainty, parse_inp, switched_links
from hydraulics.inference.derivatives import differentiated
from hydraulics.inference.gauges import exact_readings
from hydraulics.inference.measurement import MeasurementModel
from hydraulics.inference.prediction import OperatingPoint, as_snapshots
from hydraulics.inference.tracking import track
from hydraulics.inference.unknowns.catalogue import LASTING, STEPPING, Unknowns
from tests.hydraulics.calibration.borehole import MODEL
from tests.hydraulics.estimation.cases import sensors_on

SENSORS = (
    *(f"head {node} 0.1" for node in "BEI"),
    *("inflow R 1%", "flow U 1%", "level T 0.02", "demand F 2%", "head R 0.05", "setting V 0.1"),
)
SIZES = {"leaks": 2e-3, "offsets": 1e-4, "drifts": 1e-3}
"""A usual value of the kinds that have flows among their elements. For the rest it is 0.1."""


@cache
def frames():
    network = parse_inp(MODEL)
    sensors, times = sensors_on(network, *SENSORS), 3600 * np.array([1, 8])
    solver = Solver(network, switched=switched_links(sensors))
    unknowns = Unknowns(MeasurementModel(solver, sensors), Uncertainty())
    readings = exact_readings(network, sensors, solver.simulate(times))
    run, learnt = track(solver, sensors, times, readings), 0 * unknowns.model.groups[:2]
    return unknowns, as_snapshots(unknowns, run, readings, np.full(2, 3600.0), learnt)


@pytest.mark.parametrize("name", sorted({kind.name for kind in LASTING + STEPPING}))
def test_slopes_are_those_of_finite_differences_away_from_the_model(name):
    unknowns, snapshots = frames()
    kind, size = unknowns.kinds[name], SIZES.get(name, 0.1)
    free = (kind.deviations > 0) | (kind.odds > 0) | (name == "sags")
    zeros = {other: np.zeros((1, len(k.deviations))) for other, k in unknowns.kinds.items()}

    def point(values):
        return OperatingPoint(unknowns, zeros | {name: values}, ages=np.ones((1, 1)))

    assert free.any()
    for element in np.flatnonzero(free):
        unit = np.eye(len(free))[element][None]
        here, step = size * unit / (10 if name == "speeds" else 1), size / 20
        above, below = (point(here + side * step * unit).predict(snapshots) for side in (1, -1))
        slopes = kind.slopes(differentiated(point(here), snapshots), here)[:, :, element]
        expected, bounds = (above - below) / 2, unknowns.model.usual_bounds
        # A hole that grows lowers its own pressure, which its slope leaves out: 4 % at most here.
        scale = np.abs(expected / bounds).max()
        assert np.abs((slopes * step - expected) / bounds).max() <= 0.05 * scale + 1e-4, element


@pytest.mark.parametrize(("uncertainty", "fitted"), [(0.0, False), (0.35, True)])
def test_a_monitor_fits_friction_only_if_it_is_uncertain(uncertainty, fitted):
    network, real = parse_inp(MODEL), parse_inp(MODEL.replace(" 120 ", " 108 "))
    sensors, times = sensors_on(network, *SENSORS), 3600 * np.arange(27)
    monitor = Monitor(
        Solver(network, switched=switched_links(sensors)),
        sensors,
        MonitorSettings(learning=86400),
        uncertainty=Uncertainty(roughness_uncertainty=uncertainty),
    )
    monitor.update(times, exact_readings(real, sensors, Solver(real).simulate(times)))
    learnt = monitor._loop.state.schedule.hypothesis.calibration
    assert not monitor.learning
    assert (learnt["friction"].any() or learnt["cohorts"].any()) == fitted
