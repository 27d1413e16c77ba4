"""The next day's outlook as the API gives it, in the model's units."""

import numpy as np

from hydraulics.arrays import Floats
from hydraulics.network.units import units_of
from schemas.clock import Clock
from schemas.live.alarms import stamp
from schemas.live.outlook import NextDay
from schemas.live.registration import Registration
from workers.web.documents import Document, numbers, stamps


def outlook_document(registration: Registration, day: NextDay | None, clock: Clock) -> Document:
    if day is None:
        return {"made": None}
    network, band = registration.network, registration.settings.band
    units, tanks = units_of(network.options), network.tanks
    ranges = np.column_stack([tanks.min_levels, tanks.max_levels]) / units.length
    range_of = dict(zip((network.nodes.ids[node] for node in tanks.nodes), ranges, strict=True))
    return {
        "made": stamp(clock, day.made),
        "times": stamps(clock, day.times),
        "units": {
            "flow": units.flow_name,
            "pressure": units.pressure_name,
            "level": units.length_name,
        },
        "districts": [
            {"name": name, **_forecast(day.demands[..., k] / units.flow)}
            for k, name in sorted(enumerate(day.districts), key=lambda pair: pair[1])
        ],
        "lowest_pressures": {
            "nodes": day.lowest_nodes,
            "band": band and numbers(np.array(band) / units.pressure),
            **_forecast(day.lowest_pressures / units.pressure),
        },
        "tanks": [
            {
                "id": tank,
                "range": numbers(range_of[tank]),
                **_forecast(day.levels[..., k] / units.length),
            }
            for k, tank in enumerate(day.tanks)
            if tank in range_of  # It may have left the model since.
        ],
    }


def _forecast(values: Floats) -> Document:
    return dict(zip(("expected", "lower", "upper"), map(numbers, values), strict=True))
