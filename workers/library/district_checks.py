"""What `cotree check` says of the metered districts."""

import numpy as np

from hydraulics.districts.layout import OUTSIDE, Districts
from hydraulics.districts.patterns import pattern_mismatches
from hydraulics.network.model import Network
from hydraulics.sensors import Sensors
from schemas.choices import UnitSystem
from schemas.parsing.names import listing
from schemas.readings import Readings
from schemas.units import output_units
from workers.library.odd_readings import MOST_DESCRIBED
from workers.library.wording import amount, count, warn


def districts_in_words(network: Network, sensors: Sensors) -> str:
    districts = Districts.of(network, sensors)
    sizes = np.bincount(
        districts.nodes[: network.junction_count] - OUTSIDE, minlength=len(districts) + 1
    )
    named = sorted(zip(districts.names, sizes[1:].tolist(), strict=True))
    found = listing(f"{name} ({count(size, 'junction')})" for name, size in named)
    rest = f"; {count(int(sizes[0]), 'junction')} in none" if sizes[0] else ""
    return f"{found}{rest}" if found else "none"


def warn_of_patterns(network: Network, sensors: Sensors, readings: Readings) -> None:
    """Name the districts whose usual day, by their meters, is not the model's."""
    found = pattern_mismatches(Districts.of(network, sensors), readings.times, readings.values)
    unit = output_units(network.options, UnitSystem.MODEL)["flows"]
    for one in found[:MOST_DESCRIBED]:
        means = f"{amount(one.metered, unit)} on average and the model {amount(one.modelled, unit)}"
        then = f"{amount(one.metered_then, unit)} and the model {amount(one.modelled_then, unit)}"
        cause = (
            f"its meters show {means}; look at its base demands, meters and leakage"
            if one.in_size
            else f"from {one.hour}:00 its meters show {then}; look at its patterns and the clock"
        )
        warn(f"the demand of district {one.district} is not as modelled: {cause}", [one.district])
    if rest := [one.district for one in found[MOST_DESCRIBED:]]:
        warn(f"the same goes for {count(len(rest), 'more district')}: {listing(rest, 20)}", rest)
