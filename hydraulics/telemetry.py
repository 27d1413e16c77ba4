"""What a sensor reports of an exact value."""

from hydraulics.arrays import Floats, Ints
from hydraulics.randomness import Stream, errors
from hydraulics.sensors import SensorKind, Sensors


def add_noise(sensors: Sensors, exact: Floats, seed: int, identities: Ints) -> Floats:
    """(rows, sensors) readings, each within its sensor's accuracy of `exact`.

    A row's noise depends on the seed and its identity alone. A status is reported as it is.
    """
    noise = errors(seed, Stream.NOISE, identities, len(sensors))
    noise *= sensors.bounds(exact)
    noise[:, sensors.kinds == SensorKind.STATUS] = 0.0
    noise += exact
    return noise
