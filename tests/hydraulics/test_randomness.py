import numpy as np
from scipy import stats

from hydraulics.randomness import Stream, errors, uniforms, vary
from hydraulics.sensors import SensorKind, Sensors
from hydraulics.telemetry import add_noise

IDENTITIES = np.arange(20_000)


def test_uniforms_are_uniform():
    assert stats.kstest(uniforms(1, Stream.LEAK, IDENTITIES, 5).ravel(), "uniform").pvalue > 0.01


def test_errors_are_normal_with_the_bound_at_three_deviations():
    drawn = errors(1, Stream.DEMAND, IDENTITIES, 21).ravel()
    assert np.abs(drawn).max() == 1
    assert np.isclose((np.abs(drawn) == 1).mean(), 2 * stats.norm.sf(3), rtol=0.1)
    inside = stats.truncnorm(-3, 3, scale=1 / 3)
    assert stats.kstest(drawn[np.abs(drawn) < 1], inside.cdf).pvalue > 0.01


def test_neighbouring_columns_identities_seeds_and_streams_are_uncorrelated():
    series = [
        errors(0, Stream.DEMAND, IDENTITIES, 9),
        errors(0, Stream.DEMAND, IDENTITIES + 1, 9),
        errors(1, Stream.DEMAND, IDENTITIES, 9),
        errors(0, Stream.ZONE, IDENTITIES, 9),
        errors(0, Stream.DEMAND, IDENTITIES + 2**32, 9),
    ]
    correlations = np.corrcoef(np.hstack(series).T) - np.eye(45)
    assert np.abs(correlations).max() < 4.5 / np.sqrt(len(IDENTITIES))


def test_a_value_depends_on_its_identity_and_column_alone():
    everything = errors(7, Stream.NOISE, IDENTITIES[:100], 11)
    chosen = np.array([93, 4, 4])
    assert np.array_equal(errors(7, Stream.NOISE, chosen, 6), everything[chosen, :6])


def test_vary_scales_the_chosen_rows():
    values, rows = np.array([[1.0, 2, 0], [10, -20, 30]]), np.array([1, 1, 0])
    expected = values[rows] * (1 + 0.1 * errors(3, Stream.DEMAND, IDENTITIES[:3], 3))
    assert np.array_equal(vary(values, rows, 0.1, 3, Stream.DEMAND, IDENTITIES[:3]), expected)


def test_noise_follows_each_sensors_accuracy_and_leaves_a_status_alone():
    kinds = np.array([SensorKind.PRESSURE, SensorKind.FLOW, SensorKind.STATUS], np.int8)
    sensors = Sensors(tuple("pfs"), kinds, np.arange(3), np.array([0.3, 0, 1]), np.eye(3)[1] / 100)
    exact = np.tile([40.0, -6.0, 1.0], (len(IDENTITIES), 1))
    noise = add_noise(sensors, exact, 5, IDENTITIES) - exact
    assert np.allclose(noise.std(axis=0), [0.1, 0.02, 0], rtol=0.02)
    assert np.allclose(np.abs(noise).max(axis=0), [0.3, 0.06, 0])
