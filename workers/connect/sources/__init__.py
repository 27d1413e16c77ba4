"""The kinds of source. Each is one module, whose library is imported only if a site uses it."""

from dataclasses import dataclass, replace
from pathlib import Path

from hydraulics.errors import InputError, Problem
from hydraulics.network.model import Network
from schemas.choices import Conventions
from schemas.extras import require
from schemas.site import TomlTable
from workers.connect.outlet import Source

KINDS = {
    "folder": "FolderSource",
    "mqtt": "MqttSource",
    "opcua": "OpcUaSource",
    "sql": "SqlSource",
    "http": "HttpSource",
}
"""The class of each. Its module, and any extra that it needs, have the kind's name."""


@dataclass(frozen=True)
class SiteFacts:
    """What a source may need to know of its site."""

    name: str
    network: Network
    conventions: Conventions
    lateness: int


@dataclass(frozen=True)
class NamedSource:
    name: str
    kind: str
    source: Source
    secrets: list[str]
    declared: bool = True
    """False for the page's route for readings, in a site that has no source of the kind `http`."""

    @property
    def key(self) -> str:
        return f"{self.kind} {self.source.address}"


def open_sources(tables: list[TomlTable], facts: SiteFacts) -> list[NamedSource]:
    """Raises one InputError for all the tables. Nothing is connected to yet."""
    opened: list[NamedSource] = []
    problems: list[Problem] = []
    for table in tables:
        try:
            opened.append(_open(table, facts, opened))
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*problems)
    if all(one.kind != "http" for one in opened):
        usual = _open(TomlTable({"kind": "http"}, Path()), facts, [])
        opened.append(replace(usual, declared=False))
    return opened


def _open(table: TomlTable, facts: SiteFacts, others: list[NamedSource]) -> NamedSource:
    if not (kind := table.choice("kind", KINDS)):
        table.refuse("kind", f"it is needed; give one of {', '.join(KINDS)}")
    try:
        module = require(f"{__name__}.{kind}", kind)
    except InputError as error:
        table.refuse("kind", str(error))
    alike = sum(other.kind == kind for other in others)
    name = table.text("name") or (f"{kind} {alike + 1}" if alike else kind)
    source = getattr(module, KINDS[kind])(table, facts)
    table.finish()
    named = NamedSource(name, kind, source, table.secrets)
    for other in others:
        if other.name == name:
            table.refuse("name", f"another source is named {name} too")
        if other.key == named.key:
            table.refuse("", f"it reads the same as the source named {other.name}")
    return named
