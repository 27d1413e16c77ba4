"""The archive: the lasting copy of live state, in a folder or an object store.

```text
archive.json
networks/NAME-DIGEST/registrations/TIME.msgpack
                     WATCH/checkpoints/PART-TIME.msgpack
                     WATCH/acknowledgements/NUMBER-TIME.json
                     WATCH/acts/NUMBER-ID.json
                     WATCH/readings/DAY.ID.parquet
                     WATCH/alarms/DAY.ID.parquet
```

A file appears whole and is never written again, and readers take the one with the latest TIME. So
any number of processes can share an archive without locks, and one that is behind does no harm.
"""

import hashlib
import json
import logging
import re
from collections.abc import Container, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path

from hydraulics.errors import InputError, Problem
from schemas.events import EventError
from schemas.folder import Folder
from schemas.live.acts import Act, in_order
from schemas.live.checkpoint import Checkpoint, Part
from schemas.live.errors import ArchiveError
from schemas.live.registration import RegistrationRecord
from schemas.live.state import Acknowledgement

VERSION = 1
MARKER = "archive.json"
CHECKPOINTS_KEPT = 3
"""Of each part, so that a damaged file is not the only one."""

log = logging.getLogger(__name__)


class ArchiveFolder(Folder):
    """Whatever fails in it raises `ArchiveError`, but a file that is not there is no failure."""

    def names(self, within: str = "") -> list[str]:
        with self._failures():
            return super().names(within)

    def read(self, name: str) -> bytes:
        with self._failures(but=FileNotFoundError):
            return super().read(name)

    def write(self, name: str, data: bytes) -> None:
        with self._failures():
            super().write(name, data)

    def remove(self, name: str) -> None:
        with self._failures():
            super().remove(name)

    def remove_all(self, name: str) -> None:
        with self._failures():
            super().remove_all(name)

    @contextmanager
    def _failures(self, but: type[OSError] = ArchiveError) -> Iterator[None]:
        try:
            yield
        except (but, ArchiveError):
            raise
        except OSError as error:
            raise ArchiveError(f"the archive {self.location} cannot be used: {error}") from error


class Archive:
    """Its calls block. Without `history` its users keep no readings or alarm events in it."""

    def __init__(self, location: str | Path, history: bool = True) -> None:
        self.folder, self.history = ArchiveFolder(location), history
        self._records: dict[str, tuple[str, RegistrationRecord]] = {}

    def check(self, must_exist: bool = False) -> None:
        """Raises InputError unless this is an archive that this cotree reads, or could be one."""
        place = self.folder.location
        try:
            version = json.loads(self.folder.read(MARKER))["version"]
        except FileNotFoundError:
            if must_exist:
                raise InputError(Problem("there is no archive here", place)) from None
            return
        except (ValueError, TypeError, KeyError):
            raise InputError(Problem(f"its {MARKER} is not that of an archive", place)) from None
        if version != VERSION:
            cause = f"an archive of version {version}, where this cotree reads {VERSION}"
            raise InputError(Problem(cause, place))

    def records(self) -> dict[str, RegistrationRecord]:
        """The latest of each network, by its name."""
        found = (self._latest_record(f"networks/{one}") for one in self.folder.names("networks"))
        return {record.name: record for record in found if record}

    def put_record(self, record: RegistrationRecord) -> None:
        if MARKER not in self.folder.names():
            self.folder.write(MARKER, json.dumps({"version": VERSION}).encode())
        name = f"{_network(record.name)}/registrations/{record.registered:020d}.msgpack"
        self.folder.write(name, record.data)

    def checkpoint_time(self, name: str, watch: str, part: Part) -> int:
        """The `saved` of the latest, or 0."""
        return max(self._checkpoints(name, watch, part), default=0)

    def checkpoint(self, name: str, watch: str, part: Part) -> Checkpoint | None:
        """The latest that is whole."""
        while True:
            with suppress(FileNotFoundError):  # Then a later one has taken its place.
                for _, file in sorted(self._checkpoints(name, watch, part).items(), reverse=True):
                    try:
                        return Checkpoint.from_bytes(self.folder.read(file))
                    except EventError as error:
                        if error.reason == "unknown-version":
                            raise
                return None

    def put_checkpoint(self, name: str, watch: str, part: Part, checkpoint: Checkpoint) -> None:
        file = f"{watch_folder(name, watch)}/checkpoints/{part}-{checkpoint.stamp.saved:020d}"
        self.folder.write(f"{file}.msgpack", checkpoint.to_bytes())
        for _, old in sorted(self._checkpoints(name, watch, part).items())[:-CHECKPOINTS_KEPT]:
            self.folder.remove(old)

    def acknowledgements(
        self, name: str, watch: str, numbers: Container[int]
    ) -> set[tuple[int, Acknowledgement]]:
        """Every one that was ever given to the alarms of these numbers."""
        within, found = f"{watch_folder(name, watch)}/acknowledgements", set()
        for file in self.folder.names(within):
            if (match := re.fullmatch(r"(\d+)-\d+\.json", file)) and int(match[1]) in numbers:
                with suppress(ValueError, TypeError, KeyError):
                    stored = json.loads(self.folder.read(f"{within}/{file}"))
                    found.add((int(match[1]), Acknowledgement(stored["by"], stored["at"])))
        return found

    def put_acknowledgement(
        self, name: str, watch: str, number: int, given: Acknowledgement
    ) -> None:
        file = f"{watch_folder(name, watch)}/acknowledgements/{number}-{given.at * 1e6:.0f}.json"
        self.folder.write(file, json.dumps({"version": VERSION} | asdict(given)).encode())

    def acts(self, name: str, watch: str, numbers: Container[int] | None = None) -> list[Act]:
        """Oldest first: all, or those on the alarms of these numbers and on planned work."""
        within, found = f"{watch_folder(name, watch)}/acts", []
        for file in self.folder.names(within):
            match = re.fullmatch(r"(\d+)-\w+\.json", file)
            if match and (numbers is None or not int(match[1]) or int(match[1]) in numbers):
                try:
                    found.append(Act.from_bytes(self.folder.read(f"{within}/{file}")))
                except EventError as error:
                    if error.reason == "unknown-version":
                        raise
                    log.warning("%s: %s", self.folder.path(f"{within}/{file}"), error)
        return in_order(found)

    def put_act(self, name: str, watch: str, act: Act) -> None:
        file = f"{watch_folder(name, watch)}/acts/{act.alarm}-{_plain(act.id)}.json"
        self.folder.write(file, act.to_bytes())

    def remove_ended_watches(self, name: str, before: float) -> None:
        """Those of a network that were last saved before a moment, in seconds since 1970."""
        if not (record := self._latest_record(_network(name))) or not record.watch:
            return
        for watch in {*self.folder.names(_network(name))} - {"registrations", _plain(record.watch)}:
            if 0 < max(self.checkpoint_time(name, watch, part) for part in Part) < before * 1e6:
                self.folder.remove_all(watch_folder(name, watch))

    def copy_to(self, other: "Archive") -> None:
        """Add to `other` what it lacks. Workers may go on writing to both."""
        records = self.records()
        for network in self.folder.names("networks"):
            for watch in self.folder.names(f"networks/{network}"):
                if watch != "registrations":
                    # Checkpoints first: they hold the frames that the history does not yet.
                    for kind in ("checkpoints", "acknowledgements", "acts", "readings", "alarms"):
                        self._copy(f"networks/{network}/{watch}/{kind}", other)
        for record in records.values():
            other.put_record(record)

    def _copy(self, within: str, other: "Archive") -> None:
        while True:
            with suppress(FileNotFoundError):  # Then a new file holds what that one did.
                for file in {*self.folder.names(within)} - {*other.folder.names(within)}:
                    other.folder.write(f"{within}/{file}", self.folder.read(f"{within}/{file}"))
                return

    def _checkpoints(self, name: str, watch: str, part: Part) -> dict[int, str]:
        within = f"{watch_folder(name, watch)}/checkpoints"
        found = (re.fullmatch(rf"{part}-(\d+)\.msgpack", one) for one in self.folder.names(within))
        return {int(match[1]): f"{within}/{match[0]}" for match in found if match}

    def _latest_record(self, network: str) -> RegistrationRecord | None:
        if not re.fullmatch(r"networks/[\w-]+-[0-9a-f]{12}", network):
            return None
        for file in reversed(self.folder.names(f"{network}/registrations")):
            if (known := self._records.get(network)) and known[0] == file:
                return known[1]
            with suppress(EventError, FileNotFoundError):
                data = self.folder.read(f"{network}/registrations/{file}")
                self._records[network] = file, RegistrationRecord.from_bytes(data)
                return self._records[network][1]
        return None


def watch_folder(name: str, watch: str) -> str:
    return f"{_network(name)}/{_plain(watch)}"


def _network(name: str) -> str:
    digest = hashlib.sha256(name.encode(errors="backslashreplace")).hexdigest()
    return f"networks/{_plain(name)}-{digest[:12]}"


def _plain(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9_-]", "_", text)[:40]
