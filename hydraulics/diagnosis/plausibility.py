"""Readings that point to a mistake in the sensor list, rather than to anything in the network."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hydraulics.arrays import Floats, Ints
from hydraulics.inference.gauges import HEAD_KINDS, SWITCH_KINDS, exact_readings
from hydraulics.network.model import Network
from hydraulics.sensors import SensorKind, Sensors
from hydraulics.solver.states import States

HEAD_MARGIN = 15.0
"""[m]. Uncalibrated models miss by a few metres; feet for metres, or head for pressure, by more."""
FLOW_FACTOR = 3.0
"""Just under the 3.6 between m3/h and L/s."""
FLOW_FLOOR = 0.01
"""Of the total demand: smaller flows may well be several times the model's."""
FROZEN_COUNT = 12


class OddSensor(NamedTuple):
    sensor: int
    read: Floats
    modelled: Floats
    is_reversed: bool
    """Whether it is a flow meter that would be like the model with the other sign."""


def frozen(sensors: Sensors, readings: Floats) -> Ints:
    """The sensors that should move, and give one value over and over."""
    still = np.fmax.reduce(readings) == np.fmin.reduce(readings)
    often = (~np.isnan(readings)).sum(axis=0) >= FROZEN_COUNT
    return np.flatnonzero(still & often & ~np.isin(sensors.kinds, SWITCH_KINDS))


def unlike_the_model(
    network: Network, sensors: Sensors, readings: Floats, states: States
) -> Iterator[OddSensor]:
    """Each sensor whose median is far outside the model's values, or whose flow runs against it."""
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
        far = not low <= usual <= high
        # Behind a pump that mostly stands, the median is 0 whichever way the meter counts.
        against = _direction(read, floor) * _direction(expected, floor) < 0
        is_meter = sensors.kinds[sensor] in (SensorKind.FLOW, SensorKind.INFLOW)
        is_reversed = bool(is_meter and (far or against) and low <= -usual <= high)
        if far or is_reversed:
            yield OddSensor(sensor, read, expected, is_reversed)


def _direction(flows: Floats, floor: float) -> int:
    """1 or -1 if all but a few of the flows beyond `floor` have that sign, and otherwise 0."""
    low, high = np.quantile(flows, [0.05, 0.95])
    return int(high > floor) - int(low < -floor)
