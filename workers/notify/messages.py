"""Alarm events in words for the person on duty: what has happened, where, and what to do."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from hydraulics.durations import DAY, HOUR
from schemas.live.alarms import NOUNS, AlarmEvent

LOSSES = ("leak", "district")
RUNNERS_UP = 3
IN_FULL, LISTED = 3, 20
"""Alarms of a digest that are told in full, and that are told at all."""

_ACTIONS = {
    "district": "Check for known use, such as flushing, and then survey the district.",
    "pressure": "Check the pumps and valves that feed that area.",
    "silent": "Check the logger's battery and its signal.",
    "stuck": "Check that the sensor's tapping is open and clear.",
    "spiking": "Check the sensor's wiring, and for air in its line.",
    "drifting": "Compare the sensor with a gauge, and calibrate it.",
    "shut": "Check whether it was left shut after work. If it is meant to be, change the model.",
    "setting": "Check the setting. If it was changed on purpose, change the model.",
    "head": "Check the source. If it was changed on purpose, change the model.",
    "hydrant": "Check whether this use was permitted.",
    "logger": "If the logger was replaced or moved, correct the sensor list.",
    "blind": "Look at the sensor alarms: until this ends, a leak may go unnoticed.",
}


@dataclass(frozen=True)
class Notification:
    title: str
    body: str
    level: str
    """As Apprise names them: `warning`, `info` or `success`."""


def notification_of(events: Sequence[AlarmEvent], page: str = "") -> Notification:
    """One message for the events of a network, oldest first. It tells each alarm as it stands."""
    latest = {(event["watch"], event["number"]): event for event in events}
    alarms = sorted(latest.values(), key=_urgency)
    first = alarms[0]
    if len(alarms) == 1:
        title, paragraphs = first["summary"].rstrip("."), [_in_full(first)]
    else:
        opened = Counter(_noun(alarm) for alarm in alarms if _is_open(alarm))
        counts = [f"{count:,} {noun}{'s' * (count > 1)} open" for noun, count in opened.items()]
        closed = len(alarms) - opened.total()
        title = ", ".join(counts + [f"{closed:,} alarm{'s' * (closed > 1)} closed"] * bool(closed))
        full = min(opened.total(), IN_FULL)
        lines = [f"{_heading(alarm)}: {alarm['summary']}" for alarm in alarms[full:LISTED]]
        if len(alarms) > LISTED:
            lines.append(f"And {len(alarms) - LISTED:,} more, which the page lists.")
        paragraphs = [*map(_in_full, alarms[:full]), "\n".join(lines)]
    paragraphs.append(page and f"The control room's page: {page}")
    level = "success" if not _is_open(first) else "warning" if first["kind"] in LOSSES else "info"
    body = "\n\n".join(filter(None, paragraphs))
    return Notification(" ".join(f"{first['network']}: {title}".split()), body, level)


def _urgency(event: AlarmEvent) -> tuple[bool, bool, float, bool]:
    """Open before closed, the most water lost first, and the network before its sensors."""
    kind = event["kind"]
    return not _is_open(event), kind != "leak", -event.get("flow", 0.0), kind == "sensor"


def _is_open(event: AlarmEvent) -> bool:
    """A confirmed repair leaves nothing to do."""
    return event["change"] != "closed" and event.get("cause") != "repaired"


def _noun(event: AlarmEvent) -> str:
    return NOUNS.get(event["kind"], "alarm")


def _heading(event: AlarmEvent) -> str:
    change = "updated" if event["change"] == "refined" else event["change"]
    return f"Alarm {event['number']}, {change} {_moment(event['time'])}"


def _in_full(event: AlarmEvent) -> str:
    earlier = event["onset_seconds"] < event["seconds"]
    began = f" It began about {_moment(event['onset'])}." if earlier else ""
    lines = [event["summary"], f"{_heading(event)}.{began}"]
    if _is_open(event):
        if len(pipes := event.get("pipes", ())[: 1 + RUNNERS_UP]) > 1:
            chances = zip(pipes, event["probabilities"], strict=False)
            named = ", ".join(f"{pipe} ({min(chance or 0, 0.99):.0%})" for pipe, chance in chances)
            lines.append(f"Pipes to search, with the chance that it is on each: {named}.")
        if pipes:
            lines.append(f"Send a crew to listen along pipe {pipes[0]} first.")
        elif event.get("leak"):
            lines.append(f"Alarm {event['leak']} says where.")
        elif action := _ACTIONS.get(event.get("fault") or event.get("cause") or event["kind"]):
            lines.append(action)
    if "latitude" in event:
        north, east = f"{event['latitude']:.5f}", f"{event['longitude']:.5f}"
        lines.append(f"Latitude {north}, longitude {east}:")
        lines.append(
            f"https://www.openstreetmap.org/?mlat={north}&mlon={east}#map=18/{north}/{east}"
        )
    return "\n".join(lines)


def _moment(stamp: str | int) -> str:
    """On the network's own clock."""
    if isinstance(stamp, str):
        moment = datetime.fromisoformat(stamp)
        return f"{moment:%a} {moment.day} {moment:%b %Y %H:%M}"
    return f"day {stamp // DAY + 1} {stamp % DAY // HOUR:02d}:{stamp % HOUR // 60:02d}"
