"""What a monitor that runs for good keeps beside what it has learnt."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

from schemas.live.alarms import AlarmEvent
from schemas.live.packing import Format

FORMAT = Format("a monitor's progress", 2)


@dataclass(eq=False)
class MonitorProgress:
    numbers: Mapping[str, Any]
    """Under which its alarms are published."""
    heard: float
    """When its last new frame was due, or else its watch began, in seconds since 1970."""
    unarchived: list[AlarmEvent] = field(default_factory=list)
    unsent: list[AlarmEvent] = field(default_factory=list)
    retracted: list[tuple[int, int]] = field(default_factory=list)
    """Spans of wrongly dated frames that the archive may still hold."""
    reopened: Sequence[tuple[int, float]] = ()
    """Alarms that were raised again, and when. Earlier acknowledgements of them do not count."""
    revisions: Mapping[str, Any] = field(default_factory=dict)
    """What it needs in order to take in late readings."""
    taken: Sequence[str] = ()
    """The IDs of the acts that it has taken, of those that are still in the store."""

    def to_bytes(self) -> bytes:
        return FORMAT.pack(vars(self))

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        with FORMAT.unpacked(data) as stored:
            return cls(**stored)
