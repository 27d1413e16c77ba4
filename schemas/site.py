"""A site: the TOML file that says what `cotree connect` runs. See docs/connect.md."""

import re
import tomllib
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn, TypeVar

from hydraulics.errors import InputError, Problem
from hydraulics.network.spelling import did_you_mean
from hydraulics.text import decode
from schemas.notifications import NotificationRule, parse_rules
from schemas.secrets import read_secret

T = TypeVar("T")

_TYPES = {str: "text in quotes", int: "a whole number", bool: "true or false"}


class TomlTable:
    """The keys of one table. Each is checked as it is read, and `finish` refuses the unread."""

    def __init__(
        self, values: Mapping[str, Any], file: Path, title: str = "", lines: Mapping[str, int] = {}
    ) -> None:
        self.values = {key.replace("-", "_"): value for key, value in values.items()}
        self.secrets: list[str] = []
        """Those that have been read, to be kept out of messages."""
        self._file, self._title, self._lines = file, title, lines
        self._known: dict[str, None] = {}

    def get(self, key: str, kind: type[T], default: T) -> T:
        value = self._given(key, default)
        if type(value) is not kind:
            self.refuse(key, f"give it as {_TYPES[kind]}")
        return value

    def text(self, key: str, default: str = "") -> str:
        return self.get(key, str, default)

    def required(self, key: str, example: str) -> str:
        return self.text(key) or self.refuse(key, f'it is needed, as in {key} = "{example}"')

    def texts(self, key: str) -> list[str]:
        """One text, or a list of them."""
        given = self._given(key, [])
        texts = given if isinstance(given, list) else [given]
        if not all(isinstance(text, str) and text for text in texts):
            self.refuse(key, "give it as text in quotes, or as a list of such texts")
        return texts

    def choice(self, key: str, choices: Collection[str], default: str = "") -> str:
        if (chosen := self.text(key, default)) not in (*choices, default):
            hint = did_you_mean(chosen, choices)
            self.refuse(key, f"'{chosen}' is not one of {', '.join(choices)}{hint}")
        return chosen

    def parsed(self, key: str, parse: Callable[[str], T], default: T) -> T:
        """`parse` raises ValueError with the cause. It gets a date or a number as text."""
        if (given := self._given(key, None)) is None:
            return default
        try:
            return parse(str(given))
        except ValueError as error:
            self.refuse(key, str(error))

    def path(self, given: str) -> Path:
        return self._file.parent / Path(given).expanduser()

    def file(self, key: str) -> Path | None:
        """One that exists, if the key is given."""
        path = self.path(given) if (given := self.text(key)) else None
        if path and not path.is_file():
            self.refuse(key, f"there is no file {path}")
        return path

    def secret(self, key: str) -> str:
        if (given := self._given(key, "")) == "":
            return ""
        try:
            self.secrets.append(read_secret(given, "", self._file.parent).value)
        except InputError as error:
            self.refuse(key, error.problems[0].cause)
        return self.secrets[-1]

    def unread(self) -> dict[str, Any]:
        return {key: value for key, value in self.values.items() if key not in self._known}

    def finish(self, others: Collection[str] = ()) -> None:
        """`others` are keys that it may have too."""
        known = [*self._known, *others]
        for key in self.unread():
            if key not in known:
                listed = "" if others else f"; the keys here are {', '.join(known)}"
                hint = did_you_mean(key, known) or listed
                self.refuse(key, f"there is no such key{hint}")

    def refuse(self, key: str, cause: str) -> NoReturn:
        """Raise the InputError of a key, or of the whole table if `key` is empty."""
        place = "".join(f"{part}: " for part in (self._title, key) if part)
        line = self._lines.get(key, self._lines.get(""))
        raise InputError(Problem(place + cause, str(self._file), line)) from None

    def _given(self, key: str, default: object) -> Any:
        self._known[key] = None
        return self.values.get(key, default)


@dataclass(frozen=True)
class Site:
    model: Path
    sensors: Path
    archive: str
    """A folder or a URI."""
    crs: str | None
    sources: tuple[TomlTable, ...]
    rules: tuple[NotificationRule, ...]
    settings: TomlTable
    """Its unread keys are for flags of `cotree monitor`."""


def read_site(path: Path) -> Site:
    """Raises InputError."""
    text = decode(path.read_bytes(), file=str(path))
    try:
        values = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_syntax_problem(str(error), text, path)) from None
    sources, rules = values.pop("source", []), values.pop("notify", [])
    lines = _lines_of_keys(text)
    top = TomlTable(values, path, lines=lines[0])
    if not isinstance(sources, list) or not all(isinstance(one, dict) for one in sources):
        top.refuse("", "write each source as a table under [[source]], in double brackets")
    for key, value in top.values.items():
        if value and isinstance(value, list) and isinstance(value[0], dict):
            top.refuse(key, "the tables of a site are [[source]] and [[notify]]")
    archive = top.text("archive", "archive")
    crs = top.parsed("crs", lambda given: f"EPSG:{given}" if given.isdigit() else given, "")
    return Site(
        top.path(top.required("model", "net.inp")),
        top.path(top.required("sensors", "sensors.csv")),
        archive if "://" in archive else str(top.path(archive)),
        crs or None,
        tuple(
            TomlTable(one, path, f"source {number}", lines.get(number, {}))
            for number, one in enumerate(sources, 1)
        ),
        parse_rules(rules, str(path), path.parent),
        top,
    )


def _syntax_problem(message: str, text: str, path: Path) -> Problem:
    cause, _, place = message.partition(" (at ")
    line = int(found[1]) if (found := re.match(r"line (\d+)", place)) else None
    written = text.split("\n")[line - 1] if line else ""
    if "\\" in written:
        cause += "; write a Windows path in single quotes, as in 'C:\\data'"
    elif re.search(r"=\s*[^\s\"'\[{]", written) and "overwrite" not in cause:
        cause += '; text goes in straight quotes, as in wait = "60s"'
    return Problem(f"this is not TOML: {cause[0].lower()}{cause[1:]}", str(path), line)


def _lines_of_keys(text: str) -> dict[int, dict[str, int]]:
    """By the number of each source, and 0 for the top of the file. A heading's key is empty."""
    tables: dict[int, dict[str, int]] = {0: {}}
    table = tables[0]
    for number, line in enumerate(text.split("\n"), 1):
        if heading := re.match(r"\s*\[+\s*(\w+)\s*\]", line):
            table = {"": number}
            if heading[1] == "source":
                tables[len(tables)] = table
            else:
                tables[0].setdefault(heading[1], number)
        elif key := re.match(r"\s*([\w-]+)\s*=", line):
            table.setdefault(key[1].replace("-", "_"), number)
    return tables
