"""Readings that point to a mistake in the sensor list, rather than to anything in the network."""

from collections.abc import Iterator

import numpy as np

from hydraulics.arrays import Floats, Ints
from hydraulics.inference.gauges import HEAD_KINDS, SWITCH_KINDS, exact_readings
from hydraulics.network.model import Network
from hydraulics.sensors import Sensors
from hydraulics.solver.states import States

HEAD_MARGIN = 15.0
"""[m]. Uncalibrated models miss by a few metres; feet for metres, or head for pressure, by more."""
FLOW_FACTOR = 3.0
"""Just under the 3.6 between m3/h and L/s."""
FLOW_FLOOR = 0.01
"""Of the total demand: smaller flows may well be several times the model's."""
FROZEN_COUNT = 12


def frozen(sensors: Sensors, readings: Floats) -> Ints:
    """The sensors that should move, and give one value over and over."""
    still = np.fmax.reduce(readings) == np.fmin.reduce(readings)
    often = (~np.isnan(readings)).sum(axis=0) >= FROZEN_COUNT
    return np.flatnonzero(still & often & ~np.isin(sensors.kinds, SWITCH_KINDS))


def unlike_the_model(
    network: Network, sensors: Sensors, readings: Floats, states: States
) -> Iterator[tuple[int, float, Floats]]:
    """Each sensor whose median is far outside the model's values, with the median and those."""
    if not len(states):
        return
    modelled = exact_readings(network, sensors, states)
    floor = FLOW_FLOOR * states.demands.clip(min=0).sum(axis=1).max()
    for sensor in np.flatnonzero(~np.isin(sensors.kinds, SWITCH_KINDS)).tolist():
        read, expected = (
            values[~np.isnan(values)] for values in (readings[:, sensor], modelled[:, sensor])
        )
        if not len(read) or not len(expected):
            continue
        usual, low, high = float(np.median(read)), expected.min(), expected.max()
        if sensors.kinds[sensor] in HEAD_KINDS:
            low, high = low - HEAD_MARGIN, high + HEAD_MARGIN
        else:
            low = min(low * FLOW_FACTOR, low / FLOW_FACTOR) - floor
            high = max(high * FLOW_FACTOR, high / FLOW_FACTOR) + floor
        if not low <= usual <= high:
            yield sensor, usual, expected
