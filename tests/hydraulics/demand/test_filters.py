from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.signal import lfilter

from benchmarks.demand_cases import with_patterns
from hydraulics.demand import autoregression
from hydraulics.demand.limits import StateLimits
from hydraulics.demand.recursion import Observed, Steps, Transitions, run_filter
from hydraulics.durations import DAY, HOUR
from hydraulics.inference.gaussian import Gaussian, updated
from hydraulics.sensors import SensorKind
from tests.hydraulics.demand.cases import (
    EXACT_PIPES,
    LINK,
    NETWORK,
    PLACES,
    SENSORS,
    STREETS,
    by_street,
    estimator_of,
    observed,
    rms,
    sensors_at,
    truth_of,
    village,
)

both_filters = pytest.mark.parametrize("method", ["kalman", "harmonic"])


def test_the_update_is_that_of_least_squares():
    random = np.random.default_rng(0)
    root, slopes, misses = random.normal(size=(4, 4)), random.normal(size=(3, 4)), np.ones(3)
    noise = np.diag([1.0, 2.0, 3.0]) + 0.5
    found = updated(Gaussian(np.zeros(4), root @ root.T), slopes, misses, noise)
    weighed = slopes.T @ np.linalg.inv(noise)
    covariance = np.linalg.inv(np.linalg.inv(root @ root.T) + weighed @ slopes)
    np.testing.assert_allclose(found.covariance, covariance, atol=1e-9)
    np.testing.assert_allclose(found.mean, covariance @ weighed @ misses, atol=1e-9)


def recursion(prior, moves, by_groups, by_errors, terms, misses):
    """With errors that last, and no jumps."""
    (count, channels, groups), errors = by_groups.shape, by_errors.shape[2]
    steps = Steps.blank(count, channels, groups, errors)
    seen = Observed(
        misses, by_groups, by_errors, terms, np.ones((count, groups)), np.full(count, np.inf)
    )
    spread = 0.04 * np.eye(terms[0].size)
    return run_filter(prior.mean, prior.covariance, spread, moves, np.ones(count), seen, steps)


def test_the_compiled_step_is_a_prediction_and_the_shared_update():
    normal = np.random.default_rng(0).normal
    root, matrices, noises = normal(size=(8, 8)), normal(size=(1, 2, 3, 3)), np.ones((1, 2, 3, 3))
    prior, terms, misses = (
        Gaussian(normal(size=8), root @ root.T),
        normal(size=(1, 2, 3)),
        normal(size=(1, 4)),
    )
    by_groups, by_errors = normal(size=(2, 1, 4, 2))
    found = recursion(
        prior, Transitions(matrices, noises, np.ones(1)), by_groups, by_errors, terms, misses
    )

    move = block_diag(*matrices[0], np.eye(2))
    gained = block_diag(*(noises[0] + 0.04 * np.eye(3)), np.zeros((2, 2)))
    ahead = Gaussian(move @ prior.mean, move @ prior.covariance @ move.T + gained)
    slopes = np.hstack([by_groups[0] @ block_diag(*terms[0]), by_errors[0]])
    expected = updated(ahead, slopes, misses[0] - slopes @ ahead.mean, np.eye(4))
    np.testing.assert_allclose(found[0], expected.mean, atol=1e-8)
    np.testing.assert_allclose(found[1], expected.covariance, atol=1e-8)


def test_the_covariance_stays_positive_and_bounded_for_a_year():
    """With two all but exact meters that all but repeat each other, and a group that is unseen."""
    count, state = 24, Gaussian(np.zeros(3), 0.04 * np.eye(3))
    slopes = np.tile([[1e6, 1e6, 0.0], [1e6, 1e6 + 0.1, 0.0]], (count, 1, 1))
    matrices = np.full((count, 3, 1, 1), 0.92)
    moves = Transitions(matrices, 0 * matrices, np.full(count, 1 - 0.92**2))
    seen = slopes, np.zeros((count, 2, 0)), np.ones((count, 3, 1)), np.zeros((count, 2))
    for _ in range(365):
        state = Gaussian(*recursion(state, moves, *seen))
        assert np.linalg.eigvalsh(state.covariance).min() > 0
    assert state.covariance[2, 2] == pytest.approx(0.04)


@both_filters
def test_limits_hold_with_wrong_pipes(method):
    case = village(days=2, misstated=True)
    estimator = estimator_of(case, method)
    found = estimator.update(case.times, case.readings)
    demands, truth = found.demands, case.truth
    scores = (demands.groups - by_street(truth.demands)) / demands.group_deviations
    assert 0.5 < rms(scores) < 1.5
    assert 0.5 < rms((demands.nodes - truth.demands)[:, :6] / demands.node_deviations[:, :6]) < 1.5
    limits = StateLimits(estimator, 0.95).of(found, case.readings)
    for name, columns in (("heads", slice(6)), ("flows", slice(7))):
        (low, high), true = limits[name], getattr(truth, name)
        assert ((low <= true) & (true <= high))[:, columns].mean() > 0.9


@both_filters
def test_forecasts_a_rhythm_that_the_model_lacks(method):
    case, seen = village(days=4, step=HOUR), 72
    estimator = estimator_of(case, method)
    estimator.update(case.times[:seen], case.readings[:seen])
    ahead, truth = estimator.forecast(case.times[seen:]), by_street(case.truth.demands[seen:])
    modelled = by_street(NETWORK.demands_at(case.times[seen:]))
    assert rms(ahead.groups - truth) < 0.4 * rms(modelled - truth)
    assert (np.abs(ahead.groups - truth) < 1.96 * ahead.group_deviations).mean() > 0.9


def test_the_transition_is_the_ratio_of_the_means():
    case = village(step=300)
    estimator = estimator_of(case, "kalman")
    now = estimator.update(case.times[70:72], case.readings[70:72]).demands.groups[-1]
    next_ = estimator.forecast(case.times[72:73]).groups[0]
    np.testing.assert_allclose(next_ / now, 1.4 / 0.6, rtol=0.03)


def test_the_linear_filter_errs_more_far_from_the_means():
    times = np.arange(0, 6 * HOUR, 900)
    demands = NETWORK.demands_at(times) * np.append([1.8, 0.5, 1.6], 1.0)[STREETS]
    case = observed(NETWORK, SENSORS, times, truth_of(times, demands), 1)
    full, linear = (
        estimator_of(case, "kalman", uncertainty=EXACT_PIPES, linear=linear)
        .update(times, case.readings)
        .demands.groups
        - by_street(demands)
        for linear in (False, True)
    )
    assert 2 * rms(full) < rms(linear) < 0.5 * rms(by_street(demands - NETWORK.demands_at(times)))


@both_filters
def test_a_fire_is_followed_at_once_and_soon_forgotten(method):
    times = np.arange(0, 8 * HOUR, 900)
    demands = NETWORK.demands_at(times)
    demands[16:18, :2] *= 3
    case = observed(NETWORK, SENSORS, times, truth_of(times, demands), 1)
    found = estimator_of(case, method).update(times, case.readings)
    np.testing.assert_allclose(found.demands.groups[:, 0], by_street(demands)[:, 0], rtol=0.08)
    np.testing.assert_allclose(by_street(found.expected[20:]), by_street(demands[20:]), rtol=0.1)


def test_harmonics_on_request_through_a_motor_valve():
    """From a flat start at half the mean. The valve's K is the paper's equation 4, by hand."""
    times, periods = np.arange(0, DAY, 900), (DAY, 8 * HOUR)
    turns = 2 * np.pi * times[:, None] / np.array(periods)
    waves = np.column_stack([np.ones(len(times)), np.sin(turns), np.cos(turns)])
    shapes = np.array([[1, 0.3, 0, 0, 0.1], [1, -0.2, 0.1, 0.2, 0], [1, 0, -0.15, -0.3, 0]])
    bases = NETWORK.demands_at([12 * HOUR])
    demands = bases * np.where(STREETS >= 0, (waves @ shapes.T)[:, STREETS], 1.0)
    shut = times // (4 * HOUR) % 2 == 1
    settings = {LINK["V"]: np.where(shut, 3696 * 10**-0.9, 221 * 10**-1.8)}
    sensors = sensors_at({**PLACES, SensorKind.OPENING: [LINK["V"]]})
    model = with_patterns(NETWORK, bases / 2, 900)
    case = observed(model, sensors, times, truth_of(times, demands, settings=settings), 1)
    case.readings[:, -1] = np.where(shut, 15.0, 60.0)
    estimator = estimator_of(case, "harmonic", uncertainty=EXACT_PIPES, periods=periods, lags=0)
    estimator.update(times, case.readings)
    np.testing.assert_allclose(estimator.harmonics()[0] / by_street(bases).T, shapes, atol=0.02)


@pytest.mark.parametrize(("true", "within"), [(0.9, 0.1), (0.2, 0.25)])
def test_the_autoregression_is_learned(true, within):
    """It starts at 0.92, and two days take it most of the way."""
    times, random = np.arange(0, 2 * DAY, 600), np.random.default_rng(3)
    shocks = random.normal(0, 0.1 * np.sqrt(1 - true**2), (len(times), 4))
    demands = NETWORK.demands_at(times) * (1 + lfilter([1], [1, -true], shocks, axis=0))[:, STREETS]
    case = observed(NETWORK, SENSORS, times, truth_of(times, demands), 1)
    estimator = estimator_of(
        case, "harmonic", uncertainty=replace(EXACT_PIPES, demand_variability=0)
    )
    estimator.update(times, case.readings)
    assert estimator.harmonics()[1].mean() == pytest.approx(true, abs=within)


def test_a_gap_in_the_autoregression_is_so_many_steps():
    random = np.random.default_rng(0)
    series = lfilter([1], [1, -0.5, -0.3], random.normal(0, 0.1, 200_000))
    lagged = np.stack([series[2:], series[1:-1], series[:-2]])
    moments = (lagged @ lagged.T / lagged.shape[1])[None]
    np.testing.assert_allclose(
        autoregression.coefficients(moments, 300)[0], [[0.5, 0.3]], atol=0.01
    )
    carried, gained = autoregression.transition(moments, 300, np.array([5]))
    errors = lagged[:, 5:] - carried[0, 0] @ lagged[:, :-5]
    np.testing.assert_allclose(gained[0, 0], np.cov(errors), rtol=0.03)


def test_an_explosive_autoregression_is_tamed():
    carried, gained = autoregression.transition(
        np.array([[[4.1, 2.0], [2.0, 1.0]]]), 300, np.array([10**6])
    )
    assert np.abs(carried).max() < 1e-9 and np.isfinite(gained).all()
