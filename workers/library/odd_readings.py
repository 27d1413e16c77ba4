"""The warning for readings that suggest a mistake in the sensor list."""

import numpy as np

from hydraulics.diagnosis.plausibility import unlike_the_model
from hydraulics.solver.solver import Solver
from schemas.parsing.names import listing
from schemas.readings import Readings
from schemas.sensor_list import SensorList
from workers.library.wording import amount, count, extent, warn

MOST_DESCRIBED = 3
"""Sensors that get a line each. One wrong unit is often that of every sensor of its kind."""


def warn_of_odd_readings(solver: Solver, sensor_list: SensorList, readings: Readings) -> None:
    """Name the sensors that read far from anything in a day of the model.

    It is a whole day whatever the model's duration, since tanks and pumps have to take their turns.
    """
    day, ids = solver.simulate(3600 * np.arange(25)), sensor_list.sensors.ids
    odd = list(
        unlike_the_model(solver.network, sensor_list.sensors, readings.values, day[day.converged])
    )
    for sensor, read, modelled in odd[:MOST_DESCRIBED]:
        unit = sensor_list.units[sensor]
        warn(
            f"{ids[sensor]} usually reads {amount(read, unit)}, and the model has "
            f"{extent(modelled, unit)}; look at its unit, kind, element and direction",
            [ids[sensor]],
        )
    if rest := [ids[sensor] for sensor, _, _ in odd[MOST_DESCRIBED:]]:
        warn(f"the same goes for {count(len(rest), 'more sensor')}: {listing(rest, 20)}", rest)
