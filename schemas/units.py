"""Units as people spell them, and the units of output.

Pressures use EPANET's factors, so that a gauge in psi and a model in psi mean the same thing.
"""

import math
import re
import unicodedata
from contextlib import suppress
from dataclasses import dataclass
from enum import StrEnum

from hydraulics.durations import DAY
from hydraulics.network.model import FOOT, Options
from hydraulics.network.units import CUBIC_FOOT, PRESSURE_UNITS, units_of
from schemas.choices import UnitSystem


@dataclass(frozen=True)
class Unit:
    name: str
    size: float
    """In SI units: multiply a value by this to get SI."""


class Measure(StrEnum):
    """What a unit is a unit of. Each value lists examples, for messages."""

    PRESSURE = "m, ft, psi, kPa or bar"
    LENGTH = "m, cm, mm, ft or in"
    FLOW = "L/s, L/h, m3/h, m3/s, gpm or MGD"
    VOLUME = "m3, L, ML, gal or MG"
    PER_CENT = "%"
    RATIO = "nothing, or %"


def _spellings(sizes: dict[str, float]) -> dict[str, float]:
    return {name: size for names, size in sizes.items() for name in names.split()}


_GALLON, _IMPERIAL_GALLON = 3.785411784e-3, 4.54609e-3
_PSI, _KILOPASCAL, _BAR = (FOOT / PRESSURE_UNITS[name][1] for name in ("PSI", "KPA", "BAR"))

_LENGTHS = _spellings(
    {
        "m meter meters metre metres maod mod masl mamsl mahd": 1.0,
        "cm": 0.01,
        "mm": 0.001,
        "ft foot feet ftmsl": FOOT,
        "in inch inches": FOOT / 12,
    }
)
_WATER_COLUMN = re.compile(r"(of)?(h2o|wc|wg|ws|wk|ca|ce|head|water)$")
_FORCES = _spellings(
    {
        "psi psig lb/in2 lbf/in2": _PSI,
        "pa": _KILOPASCAL / 1000,
        "hpa": _KILOPASCAL / 10,
        "kpa kpag kn/m2": _KILOPASCAL,
        "mpa mpag": _KILOPASCAL * 1000,
        "bar bars barg": _BAR,
        "mbar": _BAR / 1000,
        "kg/cm2 kgf/cm2": 10.0,
    }
)
_VOLUMES = _spellings(
    {
        "l lt ltr liter liters litre litres dm3": 1e-3,
        "m3 cum cbm kl cubicmeter cubicmeters cubicmetre cubicmetres": 1.0,
        "ml megaliter megaliters megalitre megalitres": 1e3,  # no main is metered in millilitres
        "g gal usgal gallon gallons": _GALLON,
        "mg mgal": 1e6 * _GALLON,
        "ig igal impgal": _IMPERIAL_GALLON,
        "img": 1e6 * _IMPERIAL_GALLON,
        "ft3 cf cuft cubicfeet": CUBIC_FOOT,
        "af acft acreft acre-ft acre-feet": 43560 * CUBIC_FOOT,
    }
)
_PERIODS = _spellings(
    {"s sec second": 1.0, "m min minute": 60.0, "h hr hour": 3600.0, "d day": DAY}
)
_FLOWS = {
    f"{volume}{per}{period}": size / seconds
    for volume, size in _VOLUMES.items()
    for period, seconds in _PERIODS.items()
    for per in ("/", "per", "p", "")
    if per or len(volume) > 1
} | _spellings({"cms cumec cumecs": 1.0, "cmh": 1 / 3600, "cmd": 1 / DAY, "ls": 1e-3})
_PER_CENT = ("%", "percent", "pct", "%open")
_NO_UNIT = ("", "-", "1", "none", "n/a", "na", "ratio", "bool", "boolean", "0/1", "on/off")


def parse_unit(spelling: str, measure: Measure, specific_gravity: float = 1.0) -> Unit | None:
    """The unit so spelled, or None if it is not one of this measure."""
    size = _size(_fold(spelling), measure, specific_gravity)
    return None if size is None else Unit(spelling.strip(), size)


def split_amount(typed: str) -> tuple[str, str]:
    """The number in `50gpm`, and what follows it."""
    match = re.fullmatch(r"\s*([-+]?[\d.]*(?:[eE][-+]?\d+)?)(.*)", typed, re.DOTALL)
    return (match[1], match[2].strip()) if match else (typed, "")


def parse_amount(typed: object, measure: Measure, usual: str) -> float:
    """A number in the unit `usual`, or text with any unit, as so many of `usual`. Not negative."""
    number, name = split_amount(str(typed))
    given, own = (parse_unit(one, measure) for one in (name or usual, usual))
    with suppress(ValueError):
        if given and own and 0 <= float(number) < math.inf:
            return float(number) * (given.size / own.size)
    raise ValueError(
        f"'{typed}' is not a {measure.name.lower()}; give a number of {usual}, "
        f"or follow it with a unit such as {measure}"
    )


def _fold(spelling: str) -> str:
    plain = unicodedata.normalize("NFKC", spelling).casefold().replace("\N{MINUS SIGN}", "-")
    plain = re.sub(r"[\s^.*·_()\[\]]", "", plain)
    return re.sub(r"(s|min|h|d)-1$", r"/\1", plain)


def _size(name: str, measure: Measure, specific_gravity: float) -> float | None:
    match measure:
        case Measure.PRESSURE if name in _FORCES:
            return _FORCES[name] / specific_gravity
        case Measure.PRESSURE | Measure.LENGTH:
            return _LENGTHS.get(_WATER_COLUMN.sub("", name))
        case Measure.FLOW:
            return _FLOWS.get(name)
        case Measure.VOLUME:
            return _VOLUMES.get(name)
        case Measure.PER_CENT:
            return 1.0 if name in (*_PER_CENT, "") else None
        case Measure.RATIO:
            return 0.01 if name in _PER_CENT else 1.0 if name in _NO_UNIT else None


def output_units(options: Options, system: UnitSystem) -> dict[str, Unit]:
    """The units in which `heads`, `pressures`, `flows` and `demands` are written."""
    head = pressure = Unit("m", 1.0)
    flow = Unit("m3/s", 1.0)
    if system == UnitSystem.MODEL:
        model = units_of(options)
        head = Unit(model.length_name, model.length)
        pressure = Unit(model.pressure_name, model.pressure)
        flow = Unit(model.flow_name, model.flow)
    return {"heads": head, "pressures": pressure, "flows": flow, "demands": flow}
