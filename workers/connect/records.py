"""From a source's rows and JSON to readings."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import datetime, tzinfo
from functools import lru_cache
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import msgpack

from schemas.exports.stamps import YEARS
from schemas.live.gateway import LONGEST_TEXT, GatewayMessage, Reading, parse_message
from schemas.parsing.names import find_columns
from schemas.parsing.numbers import NOTHING, SWITCHES, means_no_data
from schemas.parsing.quality import Scheme, quality_of, scheme_named, scheme_of
from schemas.site import TomlTable
from workers.connect.outlet import Outlet

FIELDS = {
    "value": "value val v reading",
    "time": "time timestamp ts datetime tstamp t",
    "tag": "sensor tag tagname sensorid tagid id name",
    "unit": "unit units",
    "network": "network",
}
"""The names that a field or a column of each role may have, the best first."""
SCHEMES = {
    "opc-da": Scheme.OPC_DA,
    "zero-is-good": Scheme.ZERO_IS_GOOD,
    "one-is-good": Scheme.ONE_IS_GOOD,
    "per-cent": Scheme.PER_CENT,
}
LISTS = ("value", "values", "readings", "metrics", "data")
"""The names under which JSON holds further records, and which add nothing to their tags."""
MOST_CODES, DEEPEST = 256, 8


class Record(NamedTuple):
    """A reading as its source has it."""

    tag: str
    time: object
    value: object
    unit: object = None
    qualities: tuple[tuple[str, object], ...] = ()
    """The name and the content of each field that speaks of its quality."""
    network: object = None


class RecordReader:
    """Times and values are read as a gateway's are, and qualities as a file's columns are."""

    def __init__(self, table: TomlTable | None) -> None:
        self.zone = table.parsed("timezone", named_zone, None) if table else None
        """That of the source's dates that name none, if it is not the site's."""
        self._scheme = SCHEMES.get(table.choice("quality_codes", SCHEMES) if table else "")
        self._codes: dict[str, Counter[str]] = defaultdict(Counter)

    def readings(
        self, given: Iterable[Record], outlet: Outlet, fault: Callable[[str], None] | None = None
    ) -> list[Reading]:
        """Those of listed sensors that have a value, under the sensors' IDs.

        `fault`, or else the source's health, is told of those that are not understood.
        """
        named = [(outlet.tags.sensor(one.tag), one) for one in given]
        outlet.health.note_unmatched(one.tag for sensor, one in named if sensor is None)
        records = [one._replace(tag=sensor) for sensor, one in named if sensor is not None]
        fault = fault or outlet.health.fault
        doubts = self._doubts([pair for record in records for pair in record.qualities])
        items = []
        for record in records:
            item: dict[str, object] = {"network": "-", "sensor": record.tag, "time": record.time}
            item["value"] = _number(record.value)
            if record.unit is not None:
                item["unit"] = record.unit
            if any(doubts[name, str(code)] for name, code in record.qualities):
                item["quality"] = "bad"
            items.append(item)
        message = _parsed(items)
        for error in message.faults:
            place, _, cause = str(error).partition(": ")
            number = place.removeprefix("reading ")
            fault(f"{records[int(number) - 1].tag[:80]}: {cause}" if number.isdigit() else cause)
        found = []
        for one in message.readings.get("-", ()):
            if not _is_possible(one.time):
                fault(f"{one.sensor}: {one.time} cannot be the time of a reading")
            elif not means_no_data(one.value):
                found.append(one._replace(time=self._zoned(one.time)) if self.zone else one)
        return found

    def time_of(self, given: object) -> str | float | None:
        """As a reading with this time would have it. None if it is no time."""
        found = _parsed([{"network": "-", "sensor": "-", "time": given, "value": 0}]).readings
        times = [one.time for one in found.get("-", ()) if _is_possible(one.time)]
        return self._zoned(times[0]) if times else None

    def _zoned(self, time: str | float) -> str | float:
        if isinstance(time, str) and not (moment := datetime.fromisoformat(time)).tzinfo:
            return moment.replace(tzinfo=self.zone).isoformat()
        return time

    def _doubts(self, qualities: list[tuple[str, object]]) -> dict[tuple[str, str], bool]:
        """Whether each code speaks against its reading, going by all of its field's so far."""
        given = Counter((name, str(code)) for name, code in qualities)
        if len(self._codes) > MOST_CODES:
            self._codes.clear()
        for (name, code), count in given.items():
            if code in self._codes[name] or len(self._codes[name]) < MOST_CODES:
                self._codes[name][code[:LONGEST_TEXT]] += count
        schemes = {
            name: self._scheme or scheme_of(name, self._codes[name])[0]
            for name in {name for name, _ in given}
        }
        return {(name, code): not quality_of(code, schemes[name]).usable for name, code in given}


def records_in(content: Any, around: Record, depth: int = 0) -> Iterator[Record]:
    """The records in decoded JSON. What a record does not say, it takes from `around`.

    An object with a value is a record. In any other, each name adds to the tag, after a slash.
    """
    if depth > DEEPEST:
        return
    if isinstance(content, list):
        for item in content:
            yield from records_in(item, around, depth + 1)
    elif not isinstance(content, dict):
        yield around._replace(value=content)
    else:
        roles, qualities = roles_of(tuple(content))
        plain = {name for name, value in content.items() if not isinstance(value, list | dict)}
        own = {role: content[name] for role, name in roles.items() if name in plain}
        said = tuple((name, content[name]) for name in qualities if name in plain)
        if "tag" in own:
            own["tag"] = _below(around.tag, own["tag"])
        record = around._replace(**own, qualities=said or around.qualities)
        if "value" in own:
            yield record
            return
        # Beside other sensors' values, a name such as `q` or `status` may be a sensor's too.
        shared = tuple(pair for pair in said if pair[0].lower() == "quality") or around.qualities
        used = {*roles.values(), *dict(shared)} & plain
        for name, value in content.items():
            if name not in used:
                tag = record.tag if name.lower() in LISTS else _below(record.tag, name)
                yield from records_in(value, record._replace(tag=tag, qualities=shared), depth + 1)


@lru_cache(maxsize=256)
def roles_of(names: tuple[str, ...]) -> tuple[Mapping[str, str], list[str]]:
    """Among the names of fields or columns: that of each role, and those of qualities."""
    roles = {role: names[at] for role, at in find_columns(names, FIELDS).items()}
    return roles, [name for name in names if scheme_named(name[:LONGEST_TEXT])]


def named_zone(name: str) -> tzinfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"'{name}' is not a zone's name, such as Europe/London or UTC") from None


def _parsed(items: list[dict[str, object]]) -> GatewayMessage:
    """Dates and decimals go as their text."""
    return parse_message(msgpack.packb(items, default=str, unicode_errors="replace"))


def _is_possible(time: str | float) -> bool:
    """Programs write the year 1 or 9999 for no time, and these cannot be moved to another zone."""
    return int(time[:4]) in YEARS if isinstance(time, str) else time >= 0


def _below(tag: str, name: object) -> str:
    return f"{tag}/{name}" if tag else str(name)


def _number(value: object) -> object:
    if not isinstance(value, str):
        return value
    word = value.strip().lower()
    return None if word in NOTHING else SWITCHES.get(word, value)
