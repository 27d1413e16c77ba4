"""The rows of a sensor list, each checked against the model."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from math import inf, isfinite

import pyarrow as pa

from hydraulics.errors import InputError, Problem
from hydraulics.network.model import LinkKind, Network, NodeKind
from hydraulics.network.spelling import did_you_mean
from hydraulics.sensors import SensorKind
from schemas.choices import Decimal
from schemas.csv_text import unguard
from schemas.parsing.names import Lookup, fold, keyword
from schemas.parsing.numbers import Numbers
from schemas.parsing.records import MOST_PROBLEMS, Form, abridged, require_same_network
from schemas.parsing.sheet import Sheet
from schemas.units import Measure, Unit, parse_unit

FORM = Form(
    "sensor list",
    {
        "id": "id sensorid sensor tag name",
        "kind": "kind type sensortype",
        "element": "element elementid",
        "unit": "unit units",
        "accuracy": "accuracy",
        "file": "file filename",
        "offset": "offset",
        "local_error": "localerror",
        "roughness_error": "roughnesserror",
        "tag": "tag tagname",
    },
    required=("id", "kind", "element", "unit", "accuracy"),
)

_KINDS = {kind.name.lower(): kind for kind in SensorKind}
_MEASURES = {
    SensorKind.PRESSURE: Measure.PRESSURE,
    SensorKind.HEAD: Measure.LENGTH,
    SensorKind.LEVEL: Measure.LENGTH,
    SensorKind.DEMAND: Measure.FLOW,
    SensorKind.INFLOW: Measure.FLOW,
    SensorKind.FLOW: Measure.FLOW,
    SensorKind.STATUS: Measure.RATIO,
    SensorKind.OPENING: Measure.PER_CENT,
}
_SETTINGS = {
    LinkKind.PUMP: Measure.RATIO,
    LinkKind.PRV: Measure.PRESSURE,
    LinkKind.PSV: Measure.PRESSURE,
    LinkKind.PBV: Measure.PRESSURE,
    LinkKind.FCV: Measure.FLOW,
    LinkKind.TCV: Measure.RATIO,
    LinkKind.PCV: Measure.PER_CENT,
}
_PLACES: Mapping[SensorKind, tuple[Sequence[int], str]] = {
    SensorKind.LEVEL: ([NodeKind.TANK], "a tank (elsewhere, use head)"),
    SensorKind.DEMAND: ([NodeKind.JUNCTION], "a junction (elsewhere, use inflow)"),
    SensorKind.INFLOW: (
        [NodeKind.RESERVOIR, NodeKind.TANK],
        "a reservoir or a tank (elsewhere, use demand)",
    ),
    SensorKind.SETTING: (list(_SETTINGS), "a pump, or a valve that has a setting"),
    SensorKind.OPENING: ([LinkKind.TCV, LinkKind.PCV], "a TCV or a PCV"),
}


@dataclass(frozen=True)
class SensorRow:
    id: str
    kind: SensorKind
    element: int
    unit: Unit
    absolute_accuracy: float
    relative_accuracy: float
    offset: float
    local_error: float
    roughness_error: float
    file: str
    tag: str = field(compare=False)
    line: int = field(compare=False)


def measure_of(kind: SensorKind, element: int, network: Network) -> Measure:
    if kind == SensorKind.SETTING:
        return _SETTINGS[LinkKind(network.links.kinds[element])]
    return _MEASURES[kind]


def sensor_rows(
    sheets: Sequence[Sheet], network: Network | None, decimal: Decimal | None
) -> tuple[list[SensorRow], list[Problem]]:
    """The distinct rows that are sound, which none is without a model, and the problems."""
    sheet, records = FORM.read(sheets)
    reader = _RowReader(sheet, network, Numbers(sheet, decimal))
    numeric = ("accuracy", "offset", "local_error", "roughness_error")
    reader.numbers.learn_mark(pa.array([r[c].strip("% ") for _, r in records for c in numeric]))
    rows: dict[str, list[SensorRow]] = {}
    for line, record in records:
        if (row := reader.read(line, record)) is None:
            continue
        namesakes = rows.setdefault(row.id, [])
        if row in namesakes:
            continue
        for other in namesakes:
            if not (row.file and other.file) or fold(row.file) == fold(other.file):
                reader.complain(
                    f"has the same id as the one on line {other.line}; rename one, "
                    "or add a `file` column if their readings are in different files"
                )
                break
        else:
            namesakes.append(row)
    require_same_network(sheet, reader.unknown, len(records))
    distinct = sorted((row for same in rows.values() for row in same), key=lambda row: row.line)
    return distinct, abridged(reader.problems)


class _RowReader:
    """Reads one row after another, noting all that is wrong with each."""

    def __init__(self, sheet: Sheet, network: Network | None, numbers: Numbers) -> None:
        self.problems: list[Problem] = []
        self.unknown: list[str] = []
        """The elements that the model does not have."""
        self.numbers = numbers
        self._sheet, self._network = sheet, network
        self._nodes = Lookup(network.nodes.index if network else {})
        self._links = Lookup(network.links.index if network else {})
        self._gravity = network.options.specific_gravity if network else 1.0
        self._line, self._id = 0, ""

    def read(self, line: int, record: Mapping[str, str]) -> SensorRow | None:
        self._line, self._id = line, unguard(record["id"])
        if not self._id:
            self.problems.append(self._sheet.problem("this sensor has no id", line))
            return None
        if (kind := self._kind(record["kind"])) is None:
            return None
        element = self._element(kind, record["element"])
        if element is not None and self._network:
            measure = measure_of(kind, element, self._network)
        elif kind in _MEASURES:
            measure = _MEASURES[kind]
        else:
            return None
        unit = self._unit(kind, measure, unguard(record["unit"]))
        accuracy = self._accuracy(kind, measure, unit, unguard(record["accuracy"]))
        if not isfinite(offset := self._number(record["offset"] or "0")):
            self.complain(f"has the offset '{record['offset']}'; give a number in its unit")
        if not 0 <= (local := self._number(record["local_error"] or "0")) < inf:
            self.complain(
                f"has the local error '{record['local_error']}'; give a bound in its unit"
            )
        rough = record["roughness_error"].strip() or "0%"
        if not (rough.endswith("%") and 0 <= (share := self._number(rough[:-1].strip())) < inf):
            self.complain(f"has the roughness error '{rough}'; give a percentage, as in 70%")
            return None
        if element is None or unit is None or accuracy is None:
            return None
        file, tag = unguard(record["file"]), unguard(record["tag"])
        errors = offset * unit.size, local * unit.size, share / 100
        return SensorRow(self._id, kind, element, unit, *accuracy, *errors, file, tag, line)

    def complain(self, cause: str) -> None:
        self.problems.append(
            self._sheet.problem(f"sensor {self._id} {cause}", self._line, self._id)
        )

    def _kind(self, text: str) -> SensorKind | None:
        if (kind := _KINDS.get(keyword(text))) is None:
            hint = did_you_mean(text.lower(), _KINDS) or f"; the kinds are {', '.join(_KINDS)}"
            self.complain(f"is of the unknown kind '{text}'{hint}")
        return kind

    def _element(self, kind: SensorKind, name: str) -> int | None:
        if self._network is None:
            return None
        right, wrong = (self._links, self._nodes) if kind.on_link else (self._nodes, self._links)
        word, other = ("link", "node") if kind.on_link else ("node", "link")
        sensor = f"{kind.name.lower()} is measured at"
        if (element := right.find(name)) is None:
            if wrong.find(name) is not None:
                self.complain(f"is on {name}, which is a {other}; {sensor} a {word}")
            else:
                self.unknown.append(name)
                hint = right.hint(name) if len(self.problems) < MOST_PROBLEMS else ""
                self.complain(f"is on '{name}', which is not a {word} of the model{hint}")
            return None
        kinds = (self._network.links if kind.on_link else self._network.nodes).kinds
        if kind in _PLACES and kinds[element] not in _PLACES[kind][0]:
            self.complain(f"cannot be on {name}: {sensor} {_PLACES[kind][1]}")
            return None
        return element

    def _unit(self, kind: SensorKind, measure: Measure, text: str) -> Unit | None:
        if kind == SensorKind.STATUS:
            return Unit(text, 1.0)
        if (unit := parse_unit(text, measure, self._gravity)) is None:
            given = f"the unit '{text}', which is not one of this {kind.name.lower()}"
            self.complain(f"has {given if text else 'no unit'}; use {measure}")
        return unit

    def _accuracy(
        self, kind: SensorKind, measure: Measure, unit: Unit | None, text: str
    ) -> tuple[float, float] | None:
        """The absolute and relative parts of a bound such as `0.1`, `±2 %` or `0.5 L/s + 1%`."""
        exact = kind in (SensorKind.STATUS, SensorKind.SETTING, SensorKind.OPENING)
        if exact and text in ("", "-"):
            return 0.0, 0.0
        absolute = relative = 0.0
        for term in re.split(r"(?<![eE])\+", re.sub(r"^(±|\+/?-|\+)", "", text)):
            amount, suffix = re.findall(r"^\s*([\d.,]*(?:[eE][+-]?\d+)?)\s*(.*)", term, re.S)[0]
            value = self._number(amount)
            own = parse_unit(suffix, measure, self._gravity)
            if not isfinite(value) or (suffix.strip() not in ("", "%") and own is None):
                given = f"the accuracy '{text}'" if text else "no accuracy"
                self.complain(f"has {given}; give a +/- bound in its unit, as in 0.1, or as in 2%")
                return None
            if suffix.strip() == "%":
                relative += value / 100
            else:
                absolute += value * ((own if suffix else unit) or Unit("", 1.0)).size
        if not (absolute or relative or exact):
            self.complain("has an accuracy of 0, and no instrument is exact; give a small bound")
            return None
        return absolute, relative

    def _number(self, text: str) -> float:
        try:
            return self.numbers.parse_one(text, self._line)
        except InputError as doubt:
            self.problems += doubt.problems
            return 1.0
