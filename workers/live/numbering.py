"""The numbers under which alarms are published.

A monitor that goes over frames again, with readings that came late, may find other alarms or find
them in another order. What was published cannot be taken back. So each of its alarms is matched
with the one that the control room knows, and only the differences are published. Until that first
happens, events pass through unchanged.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from hydraulics.durations import DAY
from schemas.clock import Clock
from schemas.live.acts import Act, ActKind
from schemas.live.alarms import AlarmEvent, closed_by, stamp, without_evidence

PLACES = ("kind", "sensor", "side", "district", "cause", "element")
"""The fields that say what an alarm is about."""
SAME_ONSET = DAY
"""[s] by which two accounts of one trouble may differ on its beginning."""
UNCONFIRMED = DAY
"""[s] from its raising, for which a leak stays open although a second look has not found it."""
CHANGED_FLOW = 0.1
REMEMBERED, LEAKS_REMEMBERED = 30 * DAY, 100
"""Closed alarms may be raised again. All are remembered so long, and so many leaks for good."""
NOT_BORNE_OUT = "Later readings do not bear out"
GONE = "The model or the sensor list has changed, which ends"

Excused = Callable[[AlarmEvent, int], bool]
"""Whether an open alarm is still no news at a time."""


@dataclass(eq=False)
class NumberedAlarm:
    number: int
    """As published; 0 if it never was."""
    raised: int
    event: AlarmEvent
    """The latest that was published, if any was."""
    held: AlarmEvent | None = None
    """One that raises it, and is no news yet."""

    @property
    def is_open(self) -> bool:
        """For the control room."""
        return bool(self.number and self.event["change"] != "closed")


class AlarmNumbers:
    """Entries are under the monitor's own number, or minus the published one if it has none."""

    def __init__(self, state: Mapping[str, Any]) -> None:
        self._count: int = state["count"]
        self._entries = {own: NumberedAlarm(*entry) for own, *entry in state["entries"]}

    @classmethod
    def following(cls, events: Sequence[AlarmEvent]) -> Self:
        """After these events, oldest first, which have the monitor's own numbers."""
        raised = {event["number"]: event["seconds"] for event in reversed(events)}
        latest = {event["number"]: event for event in events}
        entries = [(number, number, raised[number], event) for number, event in latest.items()]
        return cls({"count": max(latest, default=0), "entries": entries})

    def state(self) -> dict[str, Any]:
        entries = [(own, *vars(entry).values()) for own, entry in self._entries.items()]
        return {"count": self._count, "entries": entries}

    @property
    def held(self) -> list[AlarmEvent]:
        return [entry.held for entry in self._entries.values() if entry.held]

    def publish(
        self, events: Iterable[AlarmEvent], excused: Excused, clock: Clock
    ) -> list[AlarmEvent]:
        """What to publish of the monitor's newest events."""
        news = []
        for event in map(self._with_published_numbers, events):
            entry, change = self._entry(event), event["change"]
            if entry.is_open:
                change = "refined" if change == "raised" else change
            elif change == "raised" or entry.held or not entry.number:
                waits = change != "closed" and excused(event, event["seconds"])
                entry.held = event if waits else None
                if waits or change == "closed":
                    continue
                change = "raised"
            time = max(event["seconds"], entry.event["seconds"] if entry.number else 0)
            news.append(self._published(entry, event, change, time, clock))
        return news

    def revise(
        self,
        since: int,
        events: Sequence[AlarmEvent],
        now_open: Sequence[AlarmEvent],
        now: int,
        excused: Excused,
        clock: Clock,
        cause: str = NOT_BORNE_OUT,
    ) -> list[AlarmEvent]:
        """What to publish when `events` take the place of all that came after `since`."""
        for own, entry in list(self._entries.items()):
            if own > 0 and entry.raised > since:
                del self._entries[own]
                if entry.number:
                    self._entries[-entry.number], entry.held = entry, None
        for event in events:
            self._entry(event)
        known = {own: entry for own, entry in self._entries.items() if entry.number}
        news = self.publish((one for one in events if one["number"] not in known), excused, clock)
        opened = {event["number"]: self._with_published_numbers(event) for event in now_open}
        closed = {
            event["number"]: self._with_published_numbers(event)
            for event in events
            if event["change"] == "closed"
        }
        for own, entry in self._entries.items():
            current = opened.get(own)
            entry.held = current if current and excused(current, now) else None
            if own in known or (current and not entry.is_open):
                closing = closed.get(own) or _withdrawal(entry.event, cause)
                shown = None if entry.held else current
                news += self._corrected(own, shown, closing, now, clock)
        return news

    def overdue(self, now: int, excused: Excused, clock: Clock) -> list[AlarmEvent]:
        """Raise the held alarms that are news by now, and close the leaks not found again."""
        news = []
        for own, entry in self._entries.items():
            if entry.held and not excused(entry.held, now):
                event, entry.held = entry.held, None
                news += self._corrected(own, event, event, now, clock)
            elif own < 0 and entry.is_open:
                closing = _withdrawal(entry.event, NOT_BORNE_OUT)
                news += self._corrected(own, None, closing, now, clock)
        return news

    def own_number(self, number: int, since: int, now_open: Sequence[AlarmEvent]) -> int | None:
        """The monitor's number for a published alarm, if it has one.

        since: from when it has gone over its frames again. Later alarms may have other numbers.
        """
        for own, entry in self._entries.items():
            if entry.number == number:
                if own > 0 and entry.raised <= since:
                    return int(own)
                alike = (one for one in now_open if _is_same_trouble(entry.event, one))
                return _nearest({one["number"]: one for one in alike}, entry.event)
        return None

    def close_unconfirmed(self, act: Act, now: int, clock: Clock) -> list[AlarmEvent]:
        """Close the act's alarm if it is open for the control room alone."""
        entry = self._entries.get(-act.alarm)
        if act.action != ActKind.CLOSE or not entry or not entry.is_open:
            return []
        closing = closed_by(act, entry.event)
        return [self._published(entry, closing, "closed", max(now, closing["seconds"]), clock)]

    def forget(self, before: int) -> None:
        """The alarms that had closed by then, and that the monitor will not raise again."""
        closed = {own: e for own, e in self._entries.items() if not (e.is_open or e.held)}
        leaks = [own for own, entry in closed.items() if own > 0 and entry.event["kind"] == "leak"]
        for own in closed.keys() - leaks[-LEAKS_REMEMBERED:]:
            entry = closed[own]
            if entry.event["seconds"] <= before - (REMEMBERED if own > 0 and entry.number else 0):
                del self._entries[own]

    def _with_published_numbers(self, event: AlarmEvent) -> AlarmEvent:
        """Other alarms that it names: the leak that placed a district's, or what was repaired."""
        if (own := event.get("repaired")) and (entry := self._entries.get(own)):
            names = f"alarm {own}", f"alarm {entry.number}"
            texts = {name: event[name].replace(*names) for name in ("summary", "detail")}
            return event | texts | {"repaired": entry.number}
        leak = self._entries.get(event.get("leak") or 0)
        return event | {"leak": leak.number or None} if leak else event

    def _entry(self, event: AlarmEvent) -> NumberedAlarm:
        """An alarm that is new to the monitor may be one that was left without a counterpart."""
        if (own := event["number"]) in self._entries:
            return self._entries[own]
        left = {other: entry.event for other, entry in self._entries.items() if other < 0}
        other = _nearest({k: one for k, one in left.items() if _is_same_trouble(one, event)}, event)
        entry = self._entries.pop(other) if other else NumberedAlarm(0, 0, event)
        self._entries[own], entry.raised = entry, event["seconds"]
        return entry

    def _corrected(
        self, own: int, open_now: AlarmEvent | None, closing: AlarmEvent, now: int, clock: Clock
    ) -> list[AlarmEvent]:
        entry = self._entries[own]
        last = entry.event
        if open_now and not entry.is_open:
            event, change = open_now, "raised"
        elif open_now and _differs(last, open_now):
            event, change = open_now, "refined"
        elif (
            open_now
            or not entry.is_open
            or (own < 0 and last["kind"] == "leak" and 0 <= now - entry.raised < UNCONFIRMED)
        ):
            return []
        else:
            event, change = closing, "closed"
        return [self._published(entry, event, change, max(now, last["seconds"] + 1), clock)]

    def _published(
        self, entry: NumberedAlarm, event: AlarmEvent, change: str, time: int, clock: Clock
    ) -> AlarmEvent:
        if not entry.number:
            self._count = entry.number = self._count + 1
        when = {} if time == event["seconds"] else {"time": stamp(clock, time), "seconds": time}
        name = f"{event['watch']}-{entry.number}-{change}-{time}"
        published = event | {"id": name, "number": entry.number, "change": change} | when
        entry.event = without_evidence(published) if change == "closed" else published
        return published


def _withdrawal(event: AlarmEvent, cause: str) -> AlarmEvent:
    if event["kind"] != "leak":
        return event | {"summary": f"{cause} this alarm."}
    summary = f"{cause} the alarm of a leak near pipe {event['pipes'][0]}."
    return event | {"summary": summary, "withdrawn": True}


def _nearest(events: Mapping[int, AlarmEvent], event: AlarmEvent) -> int | None:
    """The key of the one that began most nearly when `event` did."""
    gaps = {key: abs(one["onset_seconds"] - event["onset_seconds"]) for key, one in events.items()}
    return min(gaps, key=gaps.__getitem__, default=None)


def _is_same_trouble(one: AlarmEvent, other: AlarmEvent) -> bool:
    if any(one.get(place) != other.get(place) for place in PLACES):
        return False
    gap = abs(one["onset_seconds"] - other["onset_seconds"])
    if "silent" in (one.get("fault"), other.get("fault")):
        return not gap
    return gap <= SAME_ONSET or (one["kind"] == "leak" and other["pipes"][0] in one["pipes"])


def _differs(old: AlarmEvent, new: AlarmEvent) -> bool:
    moved = old.get("pipes", [])[:1] != new.get("pipes", [])[:1]
    resized = abs(new.get("flow", 0) - old.get("flow", 0)) > CHANGED_FLOW * abs(old.get("flow", 0))
    return moved or resized or old.get("fault") != new.get("fault")
