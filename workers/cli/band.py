"""`--band`, the range that pressures should stay in."""

import re
from typing import TYPE_CHECKING

from typer import BadParameter

if TYPE_CHECKING:
    from hydraulics.network.model import Network

BAND_HELP = "In metres, as in 24:32, or with another unit, as in 35:60psi."

_NUMBER = r"\s*(-?\d+(?:[.,]\d*)?)\s*"


def parse_band(typed: str, network: "Network") -> tuple[float, float]:
    """[m] of the network's fluid."""
    from schemas.units import Measure, parse_unit

    match = re.fullmatch(rf"{_NUMBER}:{_NUMBER}(.*)", typed)
    unit = match and parse_unit(match[3] or "m", Measure.PRESSURE, network.options.specific_gravity)
    if not match or not unit:
        raise BadParameter(f"'{typed}' is not a band. {BAND_HELP}", param_hint="--band")
    low, high = (unit.size * float(edge.replace(",", ".")) for edge in match.groups()[:2])
    if not low < high:
        raise BadParameter(
            f"'{typed}' is empty; give the lower pressure first", param_hint="--band"
        )
    return low, high


def parse_pressure(typed: str, network: "Network", flag: str) -> float:
    """[m] of the network's fluid."""
    from schemas.units import Measure, parse_unit

    match = re.fullmatch(rf"{_NUMBER}(.*)", typed)
    unit = match and parse_unit(match[2] or "m", Measure.PRESSURE, network.options.specific_gravity)
    if not match or not unit:
        cause = f"'{typed}' is not a pressure; give metres, as in 27, or a unit, as in 40psi"
        raise BadParameter(cause, param_hint=flag)
    return unit.size * float(match[1].replace(",", "."))
