"""The made-up town that ships with cotree, for the demo and for first experiments."""

from pathlib import Path

_DATA = Path(__file__).parent / "data"


def town_path() -> Path:
    """Its EPANET model: a gravity-fed centre, a pumped hill with a tank, and a PRV-fed low zone."""
    return _DATA / "town.inp"


def town_sensors_path() -> Path:
    """Its sensor list: pressure gauges, a flow meter into each zone, and the tank's level."""
    return _DATA / "town_sensors.csv"
