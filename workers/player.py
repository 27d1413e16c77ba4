"""Playing readings into the live topic, as a SCADA gateway would send them."""

import asyncio
import json
import time
from collections.abc import Callable

import numpy as np

from schemas.readings import Readings
from schemas.sensor_list import SensorList
from workers.cluster.role import Outgoing
from workers.cluster.settings import Cluster
from workers.cluster.topics import Topic
from workers.cluster.transport import Transport

MOST_AT_ONCE = 200
"""Messages sent before waiting for Kafka to confirm them."""


async def play_readings(
    cluster: Cluster,
    network: str,
    sensor_list: SensorList,
    readings: Readings,
    pace: float,
    advance: Callable[[int], None] = lambda times: None,
) -> None:
    """Send one message for each time, `pace` times faster than real time, or at once if 0."""
    due = (readings.times - readings.times[0]) / (pace or np.inf)
    async with Transport(cluster) as transport:
        began, row = time.monotonic(), 0
        while row < len(due):
            await asyncio.sleep(began + due[row] - time.monotonic())
            ready = int(np.searchsorted(due, time.monotonic() - began, side="right"))
            rows = range(row, min(ready, row + MOST_AT_ONCE))
            messages = (_message(network, sensor_list, readings, each) for each in rows)
            key = network.encode()
            await transport.send([Outgoing(Topic.READINGS, m, key=key) for m in messages if m])
            advance(len(rows))
            row += len(rows)


def _message(network: str, sensor_list: SensorList, readings: Readings, row: int) -> bytes | None:
    """The readings of one time, in each sensor's own unit; None if all are missing."""
    seconds, clock = int(readings.times[row]), readings.clock
    moment = clock.moment(seconds).isoformat() if clock.zero else seconds
    values = sensor_list.from_si(readings.values[row] + sensor_list.offsets)
    present = [
        {"network": network, "sensor": sensor, "time": moment, "value": value}
        for sensor, value in zip(sensor_list.sensors.ids, values.tolist(), strict=True)
        if np.isfinite(value)
    ]
    return json.dumps(present).encode() if present else None
