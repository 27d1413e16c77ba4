"""Who is told of which alarms: the `[[notify]]` tables of a site. See docs/notifications.md."""

import hashlib
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from enum import StrEnum
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from hydraulics.errors import InputError, Problem
from hydraulics.monitoring.alarms import Change
from hydraulics.network.spelling import did_you_mean
from schemas.live.alarms import KINDS, AlarmEvent
from schemas.secrets import Secret, read_secret
from schemas.units import Measure, parse_unit

CHANGES = tuple(change.value for change in Change)


class Channel(StrEnum):
    WEBHOOK = "webhook"
    """For programs: every event, as JSON."""
    APPRISE = "apprise"
    """For people: mail or chat, in words."""


_KEYS = {
    Channel.WEBHOOK: ("webhook", "name", "kinds", "changes", "min_flow", "headers", "ca"),
    Channel.APPRISE: ("apprise", "name", "kinds", "changes", "min_flow", "page", "digest_minutes"),
}


@dataclass(frozen=True)
class NotificationRule:
    """One receiver, and the alarms that it wants."""

    channel: Channel
    url: Secret
    place: str
    """Of its table, for messages. Its URL is never shown, as most hold a password or a token."""
    key: str
    """Under which its cursor is stored. Other choices of alarms, or a new password, keep it."""
    name: str = ""
    kinds: tuple[str, ...] = KINDS
    changes: tuple[str, ...] = CHANGES
    min_flow: float = 0.0
    """[m3/s] that a leak or a district must lose."""
    headers: Mapping[str, Secret] = field(default_factory=dict)
    ca: Path | None = None
    page: str = ""
    """The address of the control room's page."""
    digest_minutes: float = 15.0

    @property
    def label(self) -> str:
        return f"{self.place} ({self.name or self.channel})"

    def selects(self, event: AlarmEvent) -> bool:
        """By kind and size. Alarms that lose no water have no size to be chosen by."""
        return event["kind"] in self.kinds and event.get("flow", self.min_flow) >= self.min_flow


def parse_rules(
    tables: list[dict[str, Any]], place: str, folder: Path
) -> tuple[NotificationRule, ...]:
    """`place` names the file in errors, and paths start at `folder`. Raises InputError."""
    if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        raise InputError(Problem("write each receiver as a table under [[notify]]", place))
    rules: list[NotificationRule] = []
    problems: list[Problem] = []
    for number, table in enumerate(tables, 1):
        try:
            rules.append(_rule(table, f"{place}: notify {number}", folder))
        except InputError as error:
            problems += error.problems
    seen: Counter[str] = Counter()
    for index, rule in enumerate(rules):
        if seen[rule.key] and rule.name:
            problems.append(Problem(f"another receiver is named {rule.name} too", rule.place))
        rules[index] = replace(rule, key=f"{rule.key}-{seen[rule.key]}")
        seen[rule.key] += 1
    if problems:
        raise InputError(*problems)
    return tuple(rules)


def _rule(table: Mapping[str, Any], place: str, folder: Path) -> NotificationRule:
    channels = [channel for channel in Channel if channel in table]
    if len(channels) != 1:
        guess = "".join(did_you_mean(key, Channel) for key in table if not channels)
        cause = f'give either webhook = "URL" or, for mail and chat, apprise = "URL"{guess}'
        raise InputError(Problem(cause, place))
    [channel] = channels
    readers: dict[str, Callable[[Any], Any]] = {
        channel: lambda given: _url(given, channel, folder),
        "name": _name,
        "kinds": lambda given: _choice(given, KINDS),
        "changes": lambda given: _choice(given, CHANGES),
        "min_flow": _flow,
        "headers": lambda given: _headers(given, folder),
        "ca": lambda given: _file(given, folder),
        "page": _page,
        "digest_minutes": _minutes,
    }
    values, problems, keys = {}, [], _KEYS[channel]
    for key, given in table.items():
        if key not in keys:
            hint = did_you_mean(key, keys) or f"; the keys with {channel} are {', '.join(keys[1:])}"
            problems.append(Problem(f"{key} is not a key here{hint}", place))
            continue
        try:
            values[key] = readers[key](given)
        except InputError as error:
            problems += [Problem(one.cause, f"{place}: {key}") for one in error.problems]
    if problems:
        raise InputError(*problems)
    url = values.pop(channel)
    identity = values.get("name") or url.origin or re.sub(r"://[^/]*@", "://", url.value)
    digest = hashlib.sha256(f"{channel} {identity}".encode()).hexdigest()[:16]
    return NotificationRule(channel, url, place, digest, **values)


def _url(given: object, channel: Channel, folder: Path) -> Secret:
    if isinstance(given, list):
        raise InputError("give each URL a [[notify]] table of its own")
    url = read_secret(given, "", folder)
    url = replace(url, value=url.value.strip())
    if channel == Channel.WEBHOOK and not _is_web_address(url.value):
        raise InputError("this is not an address such as https://host/alarms")
    if not re.fullmatch(r"[\w+.-]+://.*", url.value):
        raise InputError("this is not one Apprise URL, such as mailtos://user:password@host")
    return url


def _is_web_address(text: str) -> bool:
    with suppress(ValueError):
        parts = urlsplit(text)
        whole = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        return bool(whole) and text.isprintable() and " " not in parts.netloc
    return False


def _name(given: object) -> str:
    if not (isinstance(given, str) and given.strip() and given.isprintable()):
        raise InputError('give a few words in quotes, as in "duty engineer"')
    return given


def _choice(given: object, known: Sequence[str]) -> tuple[str, ...]:
    chosen: list[Any] = given if isinstance(given, list) else [given]
    listed = ", ".join(known)
    if not chosen:
        raise InputError(f"nothing would be sent; choose from {listed}")
    for one in chosen:
        if one not in known:
            raise InputError(f"'{one}' is not one of {listed}{did_you_mean(str(one), known)}")
    return tuple(chosen)


def _flow(given: object) -> float:
    match = isinstance(given, str) and re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*(.+)", given)
    if not match or not (unit := parse_unit(match[2], Measure.FLOW)):
        raise InputError(f'give a flow with its unit, as in "2 L/s"; units are {Measure.FLOW}')
    return float(match[1]) * unit.size


def _headers(given: object, folder: Path) -> dict[str, Secret]:
    if not isinstance(given, dict):
        raise InputError('give a table, as in {Authorization = {env = "NAME"}}')
    headers = {name: read_secret(value, "", folder) for name, value in given.items()}
    for name, secret in headers.items():
        if not re.fullmatch(r"[\w-]+", name, re.ASCII):
            raise InputError("a header's name has only letters, digits and hyphens")
        if not (secret.value.isascii() and secret.value.isprintable()):
            raise InputError(f"the value of {name} must be one line of ASCII")
    return headers


def _file(given: object, folder: Path) -> Path:
    with suppress(OSError):
        if isinstance(given, str) and (folder / given).is_file():
            return folder / given
    raise InputError(f"there is no file {folder / str(given)}")


def _page(given: object) -> str:
    if not (isinstance(given, str) and _is_web_address(given)):
        raise InputError("give the address at which people open the page, as in https://host/")
    return given


def _minutes(given: object) -> float:
    if isinstance(given, bool) or not isinstance(given, int | float) or not 0 <= given <= 1440:
        raise InputError("give a number of minutes from 0 to 1440")
    return float(given)
