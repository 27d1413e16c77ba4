"""Which listed sensor a name in a readings file stands for, and whether its unit agrees."""

import re
from collections.abc import Sequence
from pathlib import Path, PureWindowsPath

from hydraulics.errors import InputError
from hydraulics.network.model import Network
from hydraulics.sensors import SensorKind
from schemas.exports import headings
from schemas.exports.roles import GivenRoles, Role
from schemas.parsing.names import Lookup, fold, split_unit
from schemas.parsing.sensor_rows import measure_of
from schemas.parsing.sheet import Sheet
from schemas.sensor_list import SensorList
from schemas.units import Measure, Unit, parse_unit

_SEPARATOR = re.compile(r"[\s_.,:;/|\\-]+|(?<=[a-z\d])(?=[A-Z])")
_LONGEST_NAME = 300
_OTHER_QUANTITIES = frozenset(("%", "ma", "mv", "v", "m3", "°c", "degc", "hz", "kw", "m/s"))
"""Units that loggers record, and that are no pressure, head or flow."""


class SensorNames:
    """The names in one file or tab."""

    def __init__(
        self,
        sensor_list: SensorList,
        network: Network,
        given: GivenRoles,
        path: Path | None = None,
        tab: str = "",
    ) -> None:
        """Without a path, every name that any file could use."""
        self.sensor_list, self.given, self._network = sensor_list, given, network
        self.listed_here: list[int] = []
        """The sensors that the list puts in this very file."""
        sensors = sensor_list.sensors
        elements: dict[str, list[int]] = {}
        tags: dict[str, list[int]] = {}
        ids = {}
        for sensor, file in enumerate(sensor_list.files):
            here = file is not None and (path is None or _is_called(file, path, tab))
            if here or file is None or sensors.ids[sensor] != sensor_list.columns[sensor]:
                ids[sensors.ids[sensor]] = sensor
            if (here or file is None) and (tag := sensor_list.tags[sensor]):
                tags.setdefault(tag, []).append(sensor)
            if here:
                self.listed_here.append(sensor)
                ids[sensor_list.columns[sensor]] = sensor
                part = network.links if SensorKind(sensors.kinds[sensor]).on_link else network.nodes
                elements.setdefault(part.ids[sensors.elements[sensor]], []).append(sensor)
        # An export that is named in the list may call its columns after the elements.
        alone = {name: on[0] for name, on in elements.items() if len(on) == 1 or path is None}
        tagged = {tag: on[0] for tag, on in tags.items() if len(on) == 1}
        self._lookup = Lookup(tagged | alone | ids)

    def find(self, name: str) -> int | None:
        """The sensor whose readings these are. `X (m)` is X; `X (CC)` is another instrument."""
        if (meaning := self.given.of_name(name)) and not isinstance(meaning, Role):
            return self.listed(meaning)
        if (sensor := self._lookup.find(name)) is not None:
            return sensor
        bare, bracket = split_unit(name)
        if bare != name and (sensor := self._lookup.find(bare)) is not None:
            return sensor if self._describes(sensor, bracket) else None
        return None

    def listed(self, name: str) -> int | None:
        return self._lookup.find(name)

    def named_in(self, row: Sequence[str]) -> set[int]:
        """The sensors in a row of a header, or of a title as in `Site: P1`."""
        texts = (text.strip() for cell in row for text in (cell, cell.partition(":")[2]))
        return {sensor for text in texts if text and (sensor := self.find(text)) is not None}

    def split(self, heading: str) -> tuple[int, str] | None:
        """`P1 Quality` or `Time_P1`, as the sensor with the longest such name and the rest."""
        if len(heading) > _LONGEST_NAME:
            return None
        bare, bracket = split_unit(heading)
        pairs = [(bare, bracket), (bracket, bare)] if bracket else []
        for gap in _SEPARATOR.finditer(heading):
            before, after = heading[: gap.start()], heading[gap.end() :]
            pairs += [(before, after), (after, before)]
        for name, rest in sorted(pairs, key=lambda pair: -len(pair[0])):
            if name and rest and (sensor := self.find(name)) is not None:
                return sensor, rest
        return None

    def labels_readings(self, sensor: int, label: str) -> bool:
        """Whether this, beside a sensor's name, is `value`, its kind or its unit."""
        bare = split_unit(label)[0]
        unit = bare not in ("1", "in", "M", "MM", "CM") and self._is_own(sensor, bare)
        return unit or headings.is_value(bare) or fold(bare) == self._kind(sensor)

    def hint(self, name: str) -> str:
        return self._lookup.hint(name)

    def is_unit(self, sensor: int, spelling: str) -> bool:
        """Whether this is a unit of what the sensor measures."""
        return self._unit(sensor, spelling) is not None

    def check_unit(self, sensor: int, spelling: str, sheet: Sheet, line: int | None) -> None:
        """Refuse a unit in the readings that is not the one in the sensor list."""
        listed, name = self.sensor_list.units[sensor], self.sensor_list.sensors.ids[sensor]
        physical = any(parse_unit(spelling, m) for m in (Measure.PRESSURE, Measure.FLOW))
        foreign = fold(spelling) in _OTHER_QUANTITIES and self._measure(sensor) != Measure.RATIO
        if (physical or foreign) and not self._is_own(sensor, spelling):
            cause = (
                f"{name} is in {spelling} here, and in {listed.name or 'no unit'} "
                "in the sensor list; correct the one that is wrong"
            )
            raise InputError(sheet.problem(cause, line, name))

    def _describes(self, sensor: int, bracket: str) -> bool:
        """Whether a bracket gives only a unit that the sensor could have, or what it measures."""
        kind = self._kind(sensor)

        def plain(text: str) -> bool:
            # Nobody gives a pressure in bare inches; `X (in)` is the gauge at X's inlet.
            unit = self.is_unit(sensor, text) and (text != "in" or self._is_own(sensor, text))
            return unit or fold(text) in ("", kind) or headings.is_value(text)

        return plain(bracket) or all(map(plain, re.split(r"[,;\s]+(?:in )?", bracket)))

    def _kind(self, sensor: int) -> str:
        return SensorKind(self.sensor_list.sensors.kinds[sensor]).name.lower()

    def _is_own(self, sensor: int, spelling: str) -> bool:
        own = self._unit(sensor, spelling)
        return own is not None and abs(own.size / self.sensor_list.units[sensor].size - 1) <= 1e-3

    def _unit(self, sensor: int, spelling: str) -> Unit | None:
        return parse_unit(spelling, self._measure(sensor), self._network.options.specific_gravity)

    def _measure(self, sensor: int) -> Measure:
        sensors = self.sensor_list.sensors
        kind = SensorKind(sensors.kinds[sensor])
        return measure_of(kind, sensors.elements[sensor], self._network)


def _is_called(file: str, path: Path, tab: str) -> bool:
    """Whether the list's `file` is this one: by its name, with or without suffixes, or its tab."""
    *folders, name = map(fold, PureWindowsPath(file).parts or [""])
    real = Path(fold(path.name).removesuffix(".gz"))
    listed = Path(name.removesuffix(".gz"))
    folder_fits = not folders or folders[-1] in ("..", fold(path.absolute().parent.name))
    same_stem = real.stem in (listed.name, listed.stem) or real.name == listed.name
    return (same_stem and folder_fits) or fold(file) == fold(tab)
