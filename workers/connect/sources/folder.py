"""A folder in which loggers' files land or grow.

A file is read whole each time that it has changed, and only its new readings go on. So it may be
appended to, replaced, or copied under another name. The folder itself is never written.
"""

import logging
import os
import time
from collections.abc import Generator
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from fnmatch import fnmatch
from pathlib import Path

import watchfiles

from schemas.choices import DateOrder, Decimal
from schemas.site import TomlTable
from workers.connect.outlet import Outlet, SourceError
from workers.connect.records import named_zone
from workers.connect.sources import SiteFacts
from workers.connect.sources.files import FileNews, in_batches, read_news
from workers.durations import seconds_in

UNFINISHED = (".tmp", ".temp", ".part", ".partial", ".filepart", ".crdownload", "~")
"""Endings of the names under which programs write a file before they give it its own."""
# These are multiples of `settle`.
LONGEST_SETTLING = 10
"""After which files are read although they keep changing."""
GATHERING, LONGEST_GATHERING = 10, 300
"""For which a backlog that lacks some sensors waits for another file, and waits in all."""
LAST_LINE = 30
"""After which the last line of a file that has not changed needs no line end."""

Signature = list[int]
"""A file's size, and the times [ns] at which its content and its entry last changed."""

log = logging.getLogger(__name__)


class FolderSource:
    def __init__(self, table: TomlTable, facts: SiteFacts) -> None:
        self.path = table.path(table.required("path", "incoming"))
        self._patterns = table.texts("pattern") or ["*"]
        self.settle = max(table.parsed("settle", seconds_in, 2), 0.1)
        self._poll = max(table.parsed("poll", seconds_in, 30), 1)
        self.facts, usual = facts, facts.conventions
        order, mark = table.choice("date_order", [*DateOrder]), table.choice("decimal", [*Decimal])
        self.conventions = replace(
            usual,
            columns=table.text("columns") or usual.columns,
            date_order=DateOrder(order) if order else usual.date_order,
            decimal=Decimal(mark) if mark else usual.decimal,
            encoding=table.parsed("encoding", _encoding, usual.encoding),
            timezone=table.parsed("timezone", named_zone, usual.timezone),
        )
        self.address = f"{self.path.absolute()} {' '.join(self._patterns)}"

    def read(self, outlet: Outlet) -> None:
        intake, scanned = _Intake(self, outlet), time.monotonic()
        intake.compare(self._files())
        intake.take_in()
        with closing(self._stirrings(outlet)) as stirrings:
            for stirred in stirrings if outlet.watch else ():
                pause = min(self.settle, self._poll) if intake.is_waiting else self._poll
                if stirred or time.monotonic() - scanned >= pause:
                    scanned = time.monotonic()
                    intake.compare(self._files())
                intake.take_in()

    def _stirrings(self, outlet: Outlet) -> Generator[bool, None, None]:
        """A few times a second, whether the system has told of a change. A share may never tell."""
        pause = min(self.settle / 2, 0.25)
        with suppress(OSError, RuntimeError):  # As when the system has no more watches to give.
            watched = watchfiles.watch(
                self.path,
                watch_filter=None,
                debounce=round(1000 * pause),
                stop_event=outlet.stopping,
                rust_timeout=round(1000 * pause),
                yield_on_timeout=True,
                raise_interrupt=False,
                ignore_permission_denied=True,
            )
            # The first look makes up for what changed before the watch began.
            yield from (bool(changes) or not count for count, changes in enumerate(watched))
        while not outlet.stopping.wait(pause):
            yield False

    def _files(self) -> dict[str, Signature]:
        """By their paths from the folder. A `path` that is a file is the only one."""
        if self.path.is_file():
            return {"": _signature(self.path)}
        try:
            os.scandir(self.path).close()
        except OSError as error:
            raise SourceError(f"the folder {self.path} cannot be read: {error.strerror}") from None
        found = {}
        for within, folders, names in os.walk(self.path):
            folders[:] = [name for name in folders if not name.startswith(".")]
            for path in (Path(within, name) for name in names):
                name = path.relative_to(self.path).as_posix()
                with suppress(OSError):  # It has just been moved.
                    if self._is_wanted(name.lower(), path.name.lower()) and path.is_file():
                        found[name] = _signature(path)
        return {name: signature for name, signature in found.items() if signature[0]}

    def _is_wanted(self, path: str, name: str) -> bool:
        if name.startswith((".", "~$")) or name.endswith(UNFINISHED):
            return False
        return any(fnmatch(one, p.lower()) for p in self._patterns for one in (path, name))


@dataclass(eq=False)
class _Change:
    """A file that is not as it was when it was last taken in."""

    signature: Signature
    since: float
    """When it was first seen to differ."""
    latest: float
    news: FileNews | None = None
    cut: bool = False
    """Whether it has been taken in but for an unfinished last line."""


class _Intake:
    """Decides when the files that have changed are read, and hands over their readings."""

    def __init__(self, source: FolderSource, outlet: Outlet) -> None:
        self._source, self._outlet = source, outlet
        self._stored: dict[str, Signature] = outlet.memory()
        self._taken: dict[str, Signature] = {}
        self._changes: dict[str, _Change] = {}
        self._unreadable: dict[str, str] = {}
        self._gone: list[str] = []
        self._told: set[str] = set()
        self._newest_file: float | None = None

    @property
    def is_waiting(self) -> bool:
        return bool(self._changes)

    def compare(self, found: dict[str, Signature]) -> None:
        now, first = time.time(), self._newest_file is None
        if first:
            self._newest_file = 0.0
            self._taken = {n: self._stored[_key(n)] for n in found if _key(n) in self._stored}
            self._gone = [*self._stored.keys() - map(_key, found)]
        for name, signature in found.items():
            change = self._changes.get(name)
            if signature != (change.signature if change else self._taken.get(name)):
                at = min(now, signature[2] / 1e9) if first else now
                since = change.since if change and not change.cut else now
                self._changes[name] = _Change(signature, since, at)
                if not change and name not in self._taken:
                    self._newest_file = max(self._newest_file or 0, at)
        for name in {*self._taken, *self._changes} - found.keys():
            self._gone.append(_key(name))
            for table in (self._taken, self._changes, self._unreadable):
                table.pop(name, None)

    def take_in(self) -> None:
        outlet, settle, now = self._outlet, self._source.settle, time.time()
        ended = {n for n, one in self._changes.items() if now - one.latest >= LAST_LINE * settle}
        due = {name: one for name, one in self._changes.items() if not one.cut or name in ended}
        if not due:
            outlet.expect(more=False)
            return self._show_health()
        waited = now - min(one.since for one in due.values())
        quiet = now - max(one.latest for one in due.values()) >= settle
        if outlet.watch and not quiet and waited < LONGEST_SETTLING * settle:
            return None
        for name, change in sorted(due.items(), key=lambda pair: pair[1].latest):
            if outlet.stopping.is_set():
                return None
            change.news = change.news or self._read(name, name in ended or not outlet.watch)
        news = [change.news for change in due.values() if change.news]
        if outlet.watch and waited < LONGEST_GATHERING * settle and self._is_gathering(news, now):
            return outlet.health.connected("waiting for further files of a backlog")
        self._show_health()
        for batch in in_batches(news, outlet.tags.sensor_list):
            outlet.deliver(batch, more=True)
        remember: dict[str, Signature | None] = dict.fromkeys(self._gone)
        for name, change in due.items():
            change.cut, change.news = bool(change.news and change.news.cut), None
            if not change.cut:
                self._taken[name] = self._changes.pop(name).signature
                # One that cannot be read is tried again at the next start, under any new settings.
                remember[_key(name)] = None if name in self._unreadable else change.signature
        self._gone = []
        outlet.deliver([], remember)
        return None

    def _read(self, name: str, ended: bool) -> FileNews:
        source, outlet = self._source, self._outlet
        if not self._taken:
            outlet.expect()
        self._unreadable.pop(name, None)
        news = read_news(
            source.path / name, source.facts.network, source.conventions, outlet, ended
        )
        if news.error and not news.cut:
            self._unreadable[name] = str(news.error.problems[0])
            outlet.health.fault(self._unreadable[name])
        for problem in news.warnings:
            if name not in self._told:
                log.warning("%s", problem)
        self._told |= {name} if news.warnings else set()
        return news

    def _is_gathering(self, news: list[FileNews], now: float) -> bool:
        """Whether this is a backlog whose other files, which would come too late, may follow."""
        if not (filled := [one for one in news if len(one.instants)]):
            return False
        span = max(one.instants[-1] for one in filled) - min(one.instants[0] for one in filled)
        sensors = {sensor for one in filled for sensor in one.sensors.tolist()}
        whole = len(sensors) == len(self._outlet.tags.sensor_list.sensors)
        patience = self._source.settle * (1 if whole else GATHERING)
        return bool(
            span > self._source.facts.lateness and now - (self._newest_file or 0) < patience
        )

    def _show_health(self) -> None:
        """It is failing while the file that changed last is one that cannot be read."""
        health, bad = self._outlet.health, self._unreadable
        if not bad:
            return health.connected()
        signatures = self._taken | {name: one.signature for name, one in self._changes.items()}
        last = max(bad, key=lambda name: signatures[name][2])
        others = f" (and {len(bad) - 1:,} more files cannot be read)" if len(bad) > 1 else ""
        is_latest = all(one[2] <= signatures[last][2] for one in signatures.values())
        return (health.failing if is_latest else health.connected)(bad[last] + others)


def _signature(path: Path) -> Signature:
    status = path.stat()
    return [status.st_size, status.st_mtime_ns, status.st_ctime_ns]


def _key(name: str) -> str:
    """A file's name need not be valid text."""
    return name.encode(errors="backslashreplace").decode()


def _encoding(name: str) -> str:
    try:
        "".encode(name)
    except LookupError:
        raise ValueError(f"'{name}' is not a text encoding, such as utf-8 or cp1252") from None
    return name
