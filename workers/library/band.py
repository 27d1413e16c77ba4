"""The band, which is the range that pressures should stay in."""

import re
from typing import TYPE_CHECKING

from workers.library.values import OptionError

if TYPE_CHECKING:
    from hydraulics.network.model import Network
    from schemas.units import Unit

Band = str | tuple[float, float]
"""Text such as "35:60psi", or two pressures in metres."""
BAND_HELP = "In metres, as in 24:32, or with another unit, as in 35:60psi."

_NUMBER = r"\s*(-?\d+(?:[.,]\d*)?)\s*"


def parse_band(typed: Band, network: "Network") -> tuple[float, float]:
    """[m] of the network's fluid."""
    typed = (
        typed
        if isinstance(typed, str)
        else ":".join(f"{edge:f}".rstrip("0").rstrip(".") for edge in typed)
    )
    match = re.fullmatch(rf"{_NUMBER}:{_NUMBER}(.*)", typed)
    unit = match and _unit(match[3], typed, network)
    if not match or not unit:
        raise OptionError("band", f"'{typed}' is not a band. {BAND_HELP}")
    low, high = (unit.size * float(edge.replace(",", ".")) for edge in match.groups()[:2])
    if not low < high:
        raise OptionError("band", f"'{typed}' is empty; give the lower pressure first")
    return low, high


def parse_pressure(typed: str, network: "Network", option: str) -> float:
    """[m] of the network's fluid."""
    match = re.fullmatch(rf"{_NUMBER}(.*)", typed)
    unit = match and _unit(match[2], typed, network)
    if not match or not unit:
        cause = f"'{typed}' is not a pressure; give metres, as in 27, or a unit, as in 40psi"
        raise OptionError(option, cause)
    return unit.size * float(match[1].replace(",", "."))


def _unit(name: str, typed: str, network: "Network") -> "Unit | None":
    """No name is metres, which the user of a model in psi may not expect."""
    from hydraulics.network.units import units_of
    from schemas.units import Measure, parse_unit
    from workers.library.wording import warn

    if not name and (own := units_of(network.options).pressure_name) != "m":
        warn(f"{typed} is taken as metres; for the model's unit, write {typed}{own}", ())
    return parse_unit(name or "m", Measure.PRESSURE, network.options.specific_gravity)
