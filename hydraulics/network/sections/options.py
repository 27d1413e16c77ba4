"""[OPTIONS]."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import isnan
from typing import Any

from hydraulics.network.model import WATER_VISCOSITY, HeadLoss, Options
from hydraulics.network.sections.rows import Row, SectionTable, Sign, is_number
from hydraulics.network.spelling import misspelling_of
from hydraulics.network.units import (
    FLOW_UNITS,
    PRESSURE_UNITS,
    US_FLOW_UNITS,
    units_of,
)

_LEAST_PRESSURE_RANGE = 0.1
_LARGEST_EXPONENT = 10


@dataclass(frozen=True)
class OptionsSection:
    """The options that the network keeps, and those used up in reading it."""

    options: Options
    demand_multiplier: float
    default_pattern: str
    default_pattern_line: int | None


@dataclass(frozen=True)
class _Option:
    name: str
    field: str
    values: Sign | Mapping[str, Any] | None
    """A number of this sign, one of these words, or any word."""


_YES_NO = {"YES": True, "NO": False}
_FORMULAS = dict(zip(("H-W", "D-W", "C-M"), HeadLoss, strict=True))
_FLOW_UNITS = {name: name for name in FLOW_UNITS} | {"SI": "LPS"}
_BACKFLOW = _Option("BACKFLOW ALLOWED", "emitter_backflow", _YES_NO)

_OPTIONS = {  # by the first letters of the first two words, which are all that EPANET looks at
    ("UNIT", ""): _Option("UNITS", "flow_units", _FLOW_UNITS),
    ("HEADL", ""): _Option("HEADLOSS", "head_loss", _FORMULAS),
    ("PRESSURE", "EXP"): _Option("PRESSURE EXPONENT", "pressure_exponent", Sign.NOT_NEGATIVE),
    ("PRESSURE", ""): _Option("PRESSURE", "pressure_units", {p: p for p in PRESSURE_UNITS}),
    ("PATT", ""): _Option("PATTERN", "default_pattern", None),
    ("DEMAND", "MODEL"): _Option("DEMAND MODEL", "pressure_driven", {"DDA": False, "PDA": True}),
    ("DEMAND", ""): _Option("DEMAND MULTIPLIER", "demand_multiplier", Sign.POSITIVE),
    ("BACK", "ALLOW"): _BACKFLOW,
    ("EMIT", "BACK"): _BACKFLOW,
    ("EMIT", ""): _Option("EMITTER EXPONENT", "emitter_exponent", Sign.POSITIVE),
    ("MINI", ""): _Option("MINIMUM PRESSURE", "minimum_pressure", Sign.NOT_NEGATIVE),
    ("REQ", ""): _Option("REQUIRED PRESSURE", "required_pressure", Sign.NOT_NEGATIVE),
    ("SPEC", ""): _Option("SPECIFIC GRAVITY", "specific_gravity", Sign.POSITIVE),
    ("VISC", ""): _Option("VISCOSITY", "viscosity", Sign.POSITIVE),
    ("CHECKFREQ", ""): _Option("CHECKFREQ", "check_frequency", Sign.POSITIVE),
    ("MAXCHECK", ""): _Option("MAXCHECK", "max_check", Sign.POSITIVE),
}
_OF_EPANETS_SOLVER = ("TRIAL", "ACCU", "UNBA", "DAMPLIMIT", "HEADERROR", "FLOWCHANGE")
_OF_ITS_TOLERANCES = ("HTOL", "QTOL", "RQTOL")
_OF_QUALITY_AND_FILES = ("QUAL", "DIFF", "TOLER", "SEGM", "MAP", "VERI", "HYDR")
_PASSED_OVER = _OF_EPANETS_SOLVER + _OF_ITS_TOLERANCES + _OF_QUALITY_AND_FILES


def read_options(table: SectionTable) -> OptionsSection:
    values: dict[str, Any] = {}
    rows: dict[str, Row] = {}
    for row in table:
        row = replace(row, ids=())
        if option := _option(row):
            row = replace(row, subject=f"option {option.name}")
            if (value := _value(row, option)) is not None:
                values[option.field], rows[option.field] = value, row
    if "flow_units" not in values and not any(row[0][:4].upper() == "UNIT" for row in table.words):
        cause = "[OPTIONS] has no UNITS line, so the model is read in gpm and feet, as in EPANET"
        table.findings.warn("units", None, cause)
    multiplier, pattern = values.pop("demand_multiplier", 1.0), values.pop("default_pattern", "1")
    line = rows["default_pattern"].line if "default_pattern" in rows else None
    return OptionsSection(_in_si(values, rows), multiplier, pattern, line)


def _option(row: Row) -> _Option | None:
    first, second = row.words[0].upper(), row.word(1).upper()
    for (start, second_start), option in _OPTIONS.items():
        if first.startswith(start) and second.startswith(second_start):
            return option
    if first.startswith("HYDR") and second.startswith("USE"):
        row.warn("saved", "USE is passed over: the hydraulics are always computed afresh")
    if first.startswith(_PASSED_OVER):
        return None
    meant = misspelling_of(first, (option.name.split()[0] for option in _OPTIONS.values()))
    if meant and meant != first:
        row.error(f"is not one of EPANET's (did you mean {meant}?)")
    else:
        row.warn(f"option {first}", "is not one of EPANET's and is passed over")
        row.respell()
    return None


def _value(row: Row, option: _Option) -> Any:
    name = option.name.split()
    column = len(name)
    if len(row) <= column:
        if option.values is not None:
            row.warn(option.field, f'has no value in "{" ".join(row.words)}" and is passed over')
        return None
    if option is _BACKFLOW and row.words[0].upper().startswith("EMIT"):
        row.respell(*name, row.words[column])
    elif column == 2 and row.words[1][:3].upper() != name[1][:3]:
        written = " ".join(row.words[:2])
        if not is_number(row.words[2]):
            row.findings.warn(written, row.line, f"option {written} is unknown and is passed over")
            row.respell()
            return None
        row.warn(written, f"is taken from the line {written}, as in EPANET")
    row.end_at(column + 1)
    if option.values is None:
        return row.words[column]
    if not isinstance(option.values, Sign):
        return row.choice(column, "value", option.values)
    value = row.number(column, "value", option.values)
    if option.field.endswith("exponent") and value > _LARGEST_EXPONENT:
        row.error(f"is {value:g}, which must be {_LARGEST_EXPONENT} or less; 0.5 is usual")
        return None
    return None if isnan(value) else value


def _in_si(values: dict[str, Any], rows: Mapping[str, Row]) -> Options:
    metric = values.get("flow_units", "GPM") not in US_FLOW_UNITS
    given = Options(**{"pressure_units": "METERS" if metric else "PSI", "viscosity": 1.0, **values})
    units = units_of(given)
    required = given.required_pressure
    if required == _LEAST_PRESSURE_RANGE:  # EPANET's default follows the minimum
        required += given.minimum_pressure
    if given.pressure_driven:
        if required < given.minimum_pressure + _LEAST_PRESSURE_RANGE * (1 - 1e-9):
            least = f"{_LEAST_PRESSURE_RANGE} above MINIMUM PRESSURE"
            rows["required_pressure"].error(f"is {required:g}, which must be at least {least}")
        if given.pressure_exponent == 0:
            rows["pressure_exponent"].error("must be above 0; 0.5 is usual")
    # A viscosity is relative to water's, unless it is so small that it must be kinematic.
    viscosity_unit = WATER_VISCOSITY if given.viscosity > 1e-3 else units.length**2
    return replace(
        given,
        viscosity=given.viscosity * viscosity_unit,
        minimum_pressure=given.minimum_pressure * units.pressure,
        required_pressure=required * units.pressure,
        check_frequency=int(min(max(given.check_frequency, 1), 1e9)),
        max_check=int(min(given.max_check, 1e9)),
    )
