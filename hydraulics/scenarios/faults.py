"""Sensor faults, with their labels."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from hydraulics.arrays import Codes, Floats, Ints
from hydraulics.randomness import Stream, uniforms
from hydraulics.scenarios.plans import between, pick
from hydraulics.sensors import SensorKind, Sensors

SIZES = np.array([3.0, 20.0])
"""The least and the greatest fault, in multiples of the sensor's accuracy."""


class Fault(IntEnum):
    """Datasets store these values."""

    NONE = 0
    BIAS = 1
    DRIFT = 2
    STUCK = 3
    DROPOUT = 4
    SPIKE = 5
    QUANTISATION = 6


@dataclass(frozen=True, eq=False)
class Faults:
    """Each is (cases, sensors)."""

    kinds: Codes
    sizes: Floats
    """In the reading's SI unit: the offset of a bias or spike, the offset that a drift reaches,
    the step of quantisation; otherwise 0."""
    onsets: Floats
    """From 0 to 1: how far into the case the fault starts."""
    lengths: Floats
    """From 0 to 1: how much of the rest it lasts."""


def draw_faults(
    sensors: Sensors, typical: Floats, kinds: Ints, rate: float, seed: int, identities: Ints
) -> Faults:
    """Give each sensor of each case one of `kinds`, with a chance of `rate`.

    typical: (sensors,) readings, which turn relative accuracies into sizes.
    """
    draws = uniforms(seed, Stream.FAULT, identities, 6 * len(sensors))
    chance, kind, size, sign, onsets, lengths = np.split(draws, 6, axis=1)
    drawn = np.where(chance < rate, pick(kinds, kind), Fault.NONE)
    scale = np.where(sensors.kinds == SensorKind.STATUS, 0.0, sensors.bounds(typical))
    sizes = between(SIZES, size) * np.nan_to_num(scale)
    sizes[(sign < 0.5) & (drawn != Fault.QUANTISATION)] *= -1
    sized = np.isin(drawn, (Fault.BIAS, Fault.DRIFT, Fault.SPIKE, Fault.QUANTISATION))
    # A fault of no size, as on a status, would be a label with nothing behind it.
    drawn[sized & (sizes == 0)] = Fault.NONE
    return Faults(drawn.astype(np.int8), np.where(sized, sizes, 0.0), onsets, lengths)


def corrupt(readings: Floats, kinds: Codes, sizes: Floats, ages: Floats, held: Floats) -> Floats:
    """What faulty sensors report. All arguments broadcast against `readings`.

    ages: from 0 to 1, how far a drift has gone. held: the value a stuck sensor repeats.
    """
    steps = np.where(kinds == Fault.QUANTISATION, sizes, 1.0)
    outcomes = {
        Fault.BIAS: readings + sizes,
        Fault.DRIFT: readings + sizes * ages,
        Fault.STUCK: held,
        Fault.DROPOUT: np.full_like(readings, np.nan),
        Fault.SPIKE: readings + sizes,
        Fault.QUANTISATION: np.round(readings / steps) * steps,
    }
    return np.select([kinds == fault for fault in outcomes], list(outcomes.values()), readings)


def typical_readings(readings: Floats) -> Floats:
    """(sensors,) the mean size of (times, sensors) readings, a missing one counting as zero."""
    sizes: Floats = np.abs(np.nan_to_num(readings)).mean(axis=0)
    return sizes
