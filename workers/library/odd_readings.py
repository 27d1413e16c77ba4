"""The warning for readings that suggest a mistake in the sensor list."""

import numpy as np

from hydraulics.diagnosis.plausibility import OddSensor, unlike_the_model
from hydraulics.network.model import LinkKind, Network
from hydraulics.sensors import SensorKind
from hydraulics.solver.solver import Solver
from schemas.parsing.names import listing
from schemas.readings import Readings
from schemas.sensor_list import SensorList
from workers.library.wording import amount, count, extent, warn

MOST_DESCRIBED = 3
"""Sensors that get a line each. One wrong unit is often that of every sensor of its kind."""


def warn_of_odd_readings(solver: Solver, sensor_list: SensorList, readings: Readings) -> list[int]:
    """Name the sensors that read far from anything in a day of the model, and give the reversed.

    It is a whole day whatever the model's duration, since tanks and pumps have to take their turns.
    """
    day, ids = solver.simulate(3600 * np.arange(25)), sensor_list.sensors.ids
    odd = list(
        unlike_the_model(solver.network, sensor_list.sensors, readings.values, day[day.converged])
    )
    backward, others = [s for s in odd if s.is_reversed], [s for s in odd if not s.is_reversed]
    for meter in backward:
        warn(_of_reversed(meter, solver.network, sensor_list), [ids[meter.sensor]])
    for sensor, read, modelled, _ in others[:MOST_DESCRIBED]:
        unit = sensor_list.units[sensor]
        warn(
            f"{ids[sensor]} usually reads {amount(float(np.median(read)), unit)}, and the model "
            f"has {extent(modelled, unit)}; look at its unit, kind, element and direction",
            [ids[sensor]],
        )
    if rest := [ids[one.sensor] for one in others[MOST_DESCRIBED:]]:
        warn(f"the same goes for {count(len(rest), 'more sensor')}: {listing(rest, 20)}", rest)
    return [meter.sensor for meter in backward]


def _of_reversed(meter: OddSensor, network: Network, sensor_list: SensorList) -> str:
    sensors, unit = sensor_list.sensors, sensor_list.units[meter.sensor]
    element, nodes, links = sensors.elements[meter.sensor], network.nodes.ids, network.links
    cure = "change the sign of its readings"
    if sensors.kinds[meter.sensor] == SensorKind.INFLOW:
        positive = f"from {nodes[element]} into the network"
    else:
        start, end = nodes[links.starts[element]], nodes[links.ends[element]]
        positive = f"in link {links.ids[element]} from node {start} to node {end}"
        # A pump or a valve would work the other way round if its ends were swapped.
        if links.kinds[element] == LinkKind.PIPE:
            cure += ", or swap that pipe's two nodes in the model"
    return (
        f"meter {sensors.ids[meter.sensor]} is probably reversed: it reads "
        f"{extent(np.quantile(meter.read, [0.05, 0.95]), unit)} where the model has "
        f"{extent(meter.modelled, unit)}, counting flow {positive} as positive; {cure}, "
        "since no result can be trusted while a meter is reversed"
    )
