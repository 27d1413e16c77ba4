"""The leak finder's parts, each against a calculation by other means."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from hydraulics.durations import DAY, HOUR
from hydraulics.inference.hypothesis import Suspect
from hydraulics.inference.linearisation import Observations, linearise
from hydraulics.inference.prediction import OperatingPoint
from hydraulics.inference.profiles import WeeklyProfile
from hydraulics.inference.regression import Regression
from hydraulics.leaks.dispatch import best_pipe, distances
from hydraulics.leaks.epochs import EPOCHS, HORIZON, extended, shortened
from hydraulics.leaks.review import _absorbed, review
from hydraulics.network.inp import parse_inp
from tests.hydraulics.monitoring.field import Hole, learnt_monitor, town_telemetry

STREET = parse_inp(
    """
[JUNCTIONS]
A 0 1
B 0 1
C 0 1
D 0 1
[RESERVOIRS]
R 50
[PIPES]
P0 R A 200 100 100
P1 A B 200 100 100
P2 B C 200 100 100
P3 C D 200 100 100
BYPASS B C 900 100 100
[OPTIONS]
UNITS LPS
""",
    "street",
)


@pytest.fixture(scope="module")
def fit():
    watch = learnt_monitor()._loop
    hypothesis = watch.state.schedule.hypothesis
    return Regression.of(
        linearise(Observations.of(watch.unknowns, hypothesis), hypothesis), hypothesis
    )


def test_distances_run_between_middles_by_the_shorter_of_parallel_pipes():
    assert distances(STREET, np.array([0])).tolist() == [[0, 200, 400, 600, 750]]


def test_a_crew_walks_past_a_stop_valve_but_not_a_pressure_valve():
    def across(kind):
        valve = f"[VALVES]\nV B C 100 {kind} 20\n[PIPES]\nP0 R A 200 100 100\nP1 A B 200 100 100"
        text = f"[JUNCTIONS]\nA 0\nB 0\nC 0\nD 0 1\n[RESERVOIRS]\nR 50\n{valve}\nP2 C D 200 100 100"
        network = parse_inp(f"{text}\n[OPTIONS]\nUNITS LPS\n", "street")
        index = network.links.index
        return distances(network, np.array([index["P1"]]))[0, index["P2"]]

    assert (across("TCV"), across("PRV")) == (200, np.inf)


def test_the_crew_goes_between_two_likely_pipes():
    assert best_pipe(STREET, np.array([0, 2]), np.array([0.6, 0.4]), 300.0) == (1, 1.0)
    assert best_pipe(STREET, np.array([0, 3]), np.array([0.6, 0.4]), 300.0) == (0, 0.6)


def test_the_likelihood_ratio_is_that_of_dense_generalised_least_squares(fit):
    linear = fit.linear
    design = linear.design.reshape(fit.target.size, -1)
    precision = np.linalg.inv(np.eye(len(design)) + design @ design.T)
    step = np.arange(len(fit.target)) >= len(fit.target) - 2
    causes = linear.signatures(np.array([10, 200])) * step[:, None, None]
    flat = causes.reshape(len(design), -1)
    shown, information = fit.target.ravel() @ precision @ flat, np.diag(flat.T @ precision @ flat)
    assert_allclose(fit.test(causes), [shown / information, shown / information**0.5], rtol=1e-3)
    changes = fit.test_changes(np.array([200, 10, 200]), step[:, None] * [1.0, 1.0, 2.0])
    assert_allclose(changes[0], (shown / information)[[1, 0, 1]] / [1, 1, 2], rtol=1e-3)
    whitener, noise = (
        block_diag(*linear.whitener),
        linear.components.covariance(fit.hypothesis.noise),
    )
    assert_allclose(whitener @ block_diag(*noise) @ whitener.T, np.eye(len(design)), atol=1e-6)


@pytest.mark.parametrize("name", ["Swan_Crescent", "P_Birch_Gardens", "tank_level"])
def test_signatures_are_the_slopes_of_the_prediction(fit, name):
    record, channels = fit.linear.observations, fit.linear.observations.model
    links = channels.network.links
    place = links.index[name] if name in links.index else len(links) + channels.sensors.index[name]
    size = 5e-5 if name in links.index else 0.05
    suspect = Suspect(0, place, np.full(len(fit.target), size), onset=0, noticed=0)
    before, after = (
        OperatingPoint.of(fit.unknowns, hypothesis, record.epochs).predict(record.snapshots)
        for hypothesis in (fit.hypothesis, replace(fit.hypothesis, suspects=(suspect,)))
    )
    expected = size * fit.linear.responses(np.array([place]))[:, :, 0] / channels.usual_bounds
    assert_allclose(
        (after - before) / channels.usual_bounds, expected, atol=0.1 * abs(expected).max()
    )


def test_a_leak_whose_flow_has_fallen_to_nothing_is_dropped(fit):
    sizes = 3e-3 * (np.arange(len(fit.target)) >= len(fit.target) - 2)
    placed = Suspect(0, 10, sizes, onset=0, noticed=0, strength=100.0)
    faded = replace(placed, sizes=1e-4 * sizes, placed_on=fit.hypothesis.exposure(placed))
    hypothesis = replace(fit.hypothesis, suspects=(faded,), suspected=1)
    assert review(fit.linear.observations, hypothesis, set()).hypothesis.suspects == ()


def test_a_young_leak_split_between_two_suspects_is_made_one():
    monitor, field = learnt_monitor(), town_telemetry(6, Hole("J150", 3.0, start=4.3))
    monitor.update(field.times, field.readings)
    channels, hypothesis = monitor._loop.unknowns, monitor._loop.state.schedule.hypothesis
    (whole,) = hypothesis.suspects
    late = 0.9 * whole.sizes * (np.arange(len(whole.sizes)) == len(whole.sizes) - 1)
    shadow = replace(whole, number=hypothesis.suspected, place=whole.candidates[1], sizes=late)
    halves = (replace(whole, sizes=whole.sizes - late), shadow)
    split = replace(hypothesis, suspects=halves, suspected=shadow.number + 1)
    fit = Regression.of(linearise(Observations.of(channels, hypothesis), split), split)
    (one,) = _absorbed(fit, 1).hypothesis.suspects
    assert one.number == whole.number
    assert one.sizes[-1] == pytest.approx(field.lost[-1, 0], rel=0.25)


def test_the_newest_epoch_is_not_pooled_before_it_is_reviewed(fit):
    channels, hypothesis = fit.linear.observations.model, fit.hypothesis
    for hour in range(1, EPOCHS + 1):
        time = np.array([fit.hypothesis.spans[-1, 1] + hour * HOUR])
        newest = replace(hypothesis.epochs[-1][:1], times=time, seconds=np.array([3600.0]))
        hypothesis = shortened(channels, extended(channels, hypothesis, newest))
        assert hypothesis.spans[-1].tolist() == [time[0] - HOUR, time[0]]
    assert len(hypothesis.epochs) == EPOCHS


def test_the_readings_before_a_long_gap_are_kept_and_not_pooled_with_those_after(fit):
    model, hypothesis, end = fit.observations.model, fit.hypothesis, fit.hypothesis.spans[-1, 1]
    before = sum(epoch.seconds.sum() for epoch in hypothesis.epochs)
    for hour in range(2 * EPOCHS):
        time = np.array([end + 2 * HORIZON + hour * HOUR])
        newest = replace(hypothesis.epochs[-1][:1], times=time, seconds=np.array([3600.0]))
        hypothesis = shortened(model, extended(model, hypothesis, newest))
    old = np.flatnonzero(hypothesis.spans[:, 1] <= end)
    assert sum(hypothesis.epochs[epoch].seconds.sum() for epoch in old) == pytest.approx(before)


def test_a_belief_that_predicts_nothing_is_not_a_perfect_fit(fit):
    """With demands a hundredfold, heads are miles below the ground."""
    wild = replace(
        fit.hypothesis,
        levels=fit.hypothesis.levels + 100,
        calibration=fit.hypothesis.calibration
        | {"demands": fit.hypothesis.calibration["demands"] + 2},
    )
    record = fit.linear.observations
    assert np.isnan(record.residuals(wild, fit.linear.states)).all()
    unexplained = Regression.of(fit.linear, wild).cost
    assert unexplained > 50 * np.count_nonzero(record.snapshots.counts) > 10 * fit.cost


def test_pooling_keeps_the_mean_residual_and_never_mixes_switchings(fit):
    snapshots = fit.linear.observations.snapshots
    snapshots = snapshots[snapshots.counts.any(axis=1)]
    pooled = snapshots.condensed(4)
    assert len(pooled) == 4
    for pump in {row.tobytes() for row in snapshots.statuses > 0}:
        whole, few = (
            s[np.array([r.tobytes() == pump for r in s.statuses > 0])] for s in (snapshots, pooled)
        )
        assert_allclose(*((s.counts * s.residuals).sum(axis=0) for s in (whole, few)), atol=1e-9)


def test_a_daily_shape_and_a_weekend_are_learnt_but_neither_noise_nor_a_steady_loss():
    times = HOUR * np.arange(24 * 28) + HOUR // 2
    wave, weekend = np.sin(2 * np.pi * times / DAY), 1.0 * (times // DAY % 7 >= 5)
    shapes = np.column_stack([wave, weekend - 2 / 7, 0 * wave, 0 * wave])
    values = shapes + np.random.default_rng(0).normal(0, 0.1, shapes.shape) + [0, 0, 0, 1]
    profile = WeeklyProfile.none(4).learnt(times, np.full(len(times), 3600.0), values)
    assert_allclose(profile.at(times), shapes, atol=0.15)
    assert_allclose(profile.mean, [0, 0, 0, 1], atol=0.02)
