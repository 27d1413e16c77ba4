import numpy as np
import pytest

from hydraulics.scenarios.faults import Fault, draw_faults
from hydraulics.scenarios.series import Outages
from hydraulics.sensors import SensorKind, Sensors

RISING = np.arange(10.0, 16.0)


@pytest.mark.parametrize(
    ("fault", "expected"),
    [
        (Fault.BIAS, [10, 15, 16, 17, 18, 15]),
        (Fault.DRIFT, [10, 12, 14, 16, 18, 15]),
        (Fault.STUCK, [10, 10, 10, 10, 10, 15]),
        (Fault.DROPOUT, [10, np.nan, np.nan, np.nan, np.nan, 15]),
        (Fault.QUANTISATION, [10, 12, 12, 12, 16, 15]),
    ],
)
def test_a_fault_changes_its_own_sensor_while_it_lasts(fault, expected):
    outages = Outages(*(np.array([value]) for value in (1, fault, 4.0, 1, 4)))
    reported = outages.corrupt(np.stack([RISING, RISING], axis=1))
    np.testing.assert_array_equal(reported.T, [RISING, expected])


def test_faults_come_at_their_rate_and_never_have_no_size():
    kinds = np.array([SensorKind.FLOW, SensorKind.STATUS], np.int8)
    sensors = Sensors(("flow", "status"), kinds, np.arange(2), np.zeros(2), np.array([0.01, 0]))
    wanted = np.array([Fault.BIAS, Fault.STUCK])
    faults = draw_faults(sensors, np.array([50.0, 1]), wanted, 0.2, 0, np.arange(20_000))
    assert (faults.kinds == Fault.STUCK).mean(axis=0) == pytest.approx([0.1, 0.1], abs=0.01)
    assert (faults.kinds == Fault.BIAS).mean(axis=0) == pytest.approx([0.1, 0], abs=0.01)
    biases = faults.sizes[faults.kinds == Fault.BIAS]
    assert [np.abs(biases).min(), biases.min(), biases.max()] == pytest.approx([1.5, -10, 10], 0.02)
