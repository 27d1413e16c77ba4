"""What operators do: each act, with who did it and when. An act is never changed or taken back."""

import json
import secrets
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from enum import StrEnum
from typing import Self

from schemas.events import EventError

VERSION = 1


class ActKind(StrEnum):
    ACKNOWLEDGE = "acknowledge"
    COMMENT = "comment"
    SHELVE = "shelve"
    UNSHELVE = "unshelve"
    CLOSE = "close"
    PLAN = "plan"
    CANCEL = "cancel"
    """Calls off planned work, or ends it early."""


@dataclass(frozen=True)
class Act:
    """`at` and `until` are in seconds since 1970. Other times are on the network's clock."""

    action: ActKind
    by: str
    alarm: int = 0
    """Its published number; 0 for an act on planned work."""
    text: str = ""
    seconds: int | None = None
    """How far the readings had come."""
    verified: bool = False
    """Whether `by` is from a trusted proxy, and not typed."""
    until: float | None = None
    """When a shelved alarm comes back."""
    outcome: str = ""
    """Of a closure: repaired, known-use or false."""
    start: int | None = None
    end: int | None = None
    district: str = ""
    """Of planned work; none for the whole network."""
    work: str = ""
    """The `id` of the planned work that is cancelled."""
    at: float = field(default_factory=time.time)
    id: str = field(default_factory=lambda: secrets.token_hex(6))

    def to_bytes(self) -> bytes:
        return json.dumps({"version": VERSION} | asdict(self)).encode()

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        try:
            stored = json.loads(data)
            if (version := stored.pop("version")) != VERSION:
                cause = f"an act of version {version}, where this cotree reads {VERSION}"
                raise EventError(cause, "unknown-version")
            return cls(**stored | {"action": ActKind(stored["action"])})
        except EventError:
            raise
        except (ValueError, TypeError, KeyError, AttributeError) as error:
            raise EventError("this is not an operator's act, or is damaged") from error


def in_order(acts: Iterable[Act]) -> list[Act]:
    """Oldest first."""
    return sorted(acts, key=lambda act: (act.at, act.id))


def shelvings(acts: Iterable[Act], sensors: Mapping[int, str | None], now: float) -> dict[int, Act]:
    """For each alarm that is shelved now, the act that did it. `acts` are oldest first.

    sensors: every alarm's number, with its sensor if it has one. A sensor that comes and goes has
    a new alarm each time, so its alarms are shelved together, those still to come too.
    """
    last = {
        sensors.get(act.alarm) or act.alarm: act
        for act in acts
        if act.action in (ActKind.SHELVE, ActKind.UNSHELVE, ActKind.CLOSE)
    }
    found = {number: last.get(sensor or number) for number, sensor in sensors.items()}
    return {number: act for number, act in found.items() if act and (act.until or 0) > now}


def planned_work(acts: Sequence[Act]) -> list[Act]:
    """The announcements that have not been called off."""
    cancelled = {act.work for act in acts if act.action == ActKind.CANCEL}
    return [act for act in acts if act.action == ActKind.PLAN and act.id not in cancelled]
