"""Each sensor's last reading beside the estimate at its place, in the sensor's own unit."""

import numpy as np

from hydraulics.arrays import Floats
from hydraulics.inference.gauges import HEAD_KINDS, datums
from hydraulics.monitoring.alarms import Health
from hydraulics.sensors import SensorKind
from schemas.live.alarms import stamp
from schemas.live.registration import Registration
from schemas.live.state import Latest
from workers.web.documents import Document, numbers, sensor_document, word


def sensors_document(registration: Registration, latest: Latest | None) -> Document:
    network, listed = registration.network, registration.sensor_list
    sensors = [sensor_document(network, listed, k) for k in range(len(listed.sensors))]
    if latest is None:
        unknown = dict.fromkeys(("health", "time", "age", "reading", "accuracy", "estimate"))
        return {"sensors": [sensor | unknown for sensor in sensors]}
    heard = [
        None if np.isnan(reading) else time
        for time, reading in zip(latest.reading_times.tolist(), latest.readings, strict=True)
    ]
    columns: Document = {
        "health": [word(Health(health)) for health in latest.health],
        "time": [None if time is None else stamp(latest.clock, time) for time in heard],
        "age": [None if time is None else latest.time - time for time in heard],
        "reading": numbers(listed.from_si(latest.readings)),
        "accuracy": numbers(listed.from_si(listed.sensors.bounds(latest.readings)), 3),
        "estimate": numbers(listed.from_si(_estimates(registration, latest))),
    }
    for name, column in columns.items():
        for sensor, value in zip(sensors, column, strict=True):
            sensor[name] = value
    return {"sensors": sensors}


def _estimates(registration: Registration, latest: Latest) -> Floats:
    """NaN for a status, a setting or an opening, which the model is told and does not estimate."""
    sensors = registration.sensors
    estimates = np.full(len(sensors), np.nan)
    for kinds, values in (
        (HEAD_KINDS, latest.heads),
        (SensorKind.FLOW, latest.flows),
        (SensorKind.DEMAND, latest.demands),
        (SensorKind.INFLOW, -latest.demands),
    ):
        chosen = np.isin(sensors.kinds, kinds)
        estimates[chosen] = values[sensors.elements[chosen]]
    return np.asarray(estimates - datums(registration.network, sensors))
