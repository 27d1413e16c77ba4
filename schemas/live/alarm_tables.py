"""Alarms as tables. Scorers and crews take each row of `alarms` for a leak, so it has no others."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from datetime import UTC, datetime
from typing import Any

import numpy as np

from hydraulics.arrays import Ints
from schemas.clock import Clock
from schemas.live.acts import Act
from schemas.live.alarms import KINDS, AlarmEvent, first_raised
from schemas.live.causes import NO_UNIT
from schemas.live.state import Advice
from schemas.tables import Tables
from schemas.units import Unit

LISTED = 9
"""Pipes or nodes in one cell, after the first."""

Columns = dict[str, Any]


def write_alarm_tables(tables: Tables, events: Sequence[AlarmEvent], clock: Clock) -> None:
    """`events` are all that there have been, oldest first."""
    by_kind = ([one for one in events if one["kind"] == kind] for kind in KINDS)
    leaks, sensors, pressures, districts, others = by_kind
    raised = first_raised(leaks)
    firsts = set(map(id, raised))
    later = [event for event in leaks if id(event) not in firsts]
    flow, pressure = {"flow": tables.units["flows"]}, {"limit": tables.units["pressures"]}
    tables.write_records("alarms", _leaks(raised, clock), flow)
    tables.write_records("leak_updates", _leaks(later, clock) | _changes(later), flow)
    tables.write_records("sensor_alarms", _sensors(sensors, clock))
    tables.write_records("pressure_alarms", _pressures(pressures, clock), pressure)
    tables.write_records("district_alarms", _districts(districts, clock), flow)
    tables.write_records("events", _events(others, clock, tables.units))


def write_advice_table(tables: Tables, advice: Sequence[Advice], clock: Clock) -> None:
    """A row for each valve, at each time that pressures were outside their band."""
    rows = [
        {"seconds": one.time, **asdict(valve), "method": one.method, "band_met": one.band_met}
        for one in advice
        if not one.in_band
        for valve in one.valves
    ]
    names = ("valve", "present", "advised", "unit", "method", "band_met")
    columns = {name: [row[name] for row in rows] for name in names}
    tables.write_records("advice", {"time": _times(rows, "seconds", clock)} | columns)


def write_act_table(tables: Tables, acts: Sequence[Act], clock: Clock) -> None:
    """The operators' log. Its times are text, since most acts lack some of them."""

    def on_clock(name: str) -> list[str]:
        times = [getattr(act, name) for act in acts]
        return ["" if time is None else clock.labels(np.array([time]))[0] for time in times]

    columns = {
        "time": on_clock("seconds"),
        "at": [_in_utc(act.at) for act in acts],
        **{name: [getattr(act, name) for act in acts] for name in ("by", "verified")},
        "action": [act.action.value for act in acts],
        "alarm": [act.alarm or None for act in acts],
        **{name: [getattr(act, name) for act in acts] for name in ("outcome", "text", "district")},
        "until": [_in_utc(act.until) if act.until else "" for act in acts],
        **{name: on_clock(name) for name in ("start", "end")},
    }
    tables.write_records("acts", columns)


def _in_utc(seconds_since_1970: float) -> str:
    return datetime.fromtimestamp(seconds_since_1970, UTC).isoformat(" ", "seconds")


def _leaks(events: Sequence[AlarmEvent], clock: Clock) -> Columns:
    return {
        "time": _times(events, "seconds", clock),
        "pipe": [event["pipes"][0] for event in events],
        "onset": _times(events, "onset_seconds", clock),
        "flow": [event["flow"] for event in events],
        "confidence": [round(event["confidence"], 4) for event in events],
        "runners_up": [_others(event["pipes"]) for event in events],
        "alarm": [event["number"] for event in events],
    }


def _sensors(events: Sequence[AlarmEvent], clock: Clock) -> Columns:
    return {
        "time": _times(events, "seconds", clock),
        "sensor": [event["sensor"] for event in events],
        "onset": _times(events, "onset_seconds", clock),
        "fault": [event["fault"] for event in events],
        "alarm": [event["number"] for event in events],
    } | _changes(events)


def _pressures(events: Sequence[AlarmEvent], clock: Clock) -> Columns:
    return {
        "time": _times(events, "seconds", clock),
        "node": [event["nodes"][0] for event in events],
        "side": [event["side"] for event in events],
        "limit": [event["limits"][0] for event in events],
        "node_count": [event["node_count"] for event in events],
        "runners_up": [_others(event["nodes"]) for event in events],
        "alarm": [event["number"] for event in events],
    } | _changes(events)


def _districts(events: Sequence[AlarmEvent], clock: Clock) -> Columns:
    return {
        "time": _times(events, "seconds", clock),
        "district": [event["district"] for event in events],
        "onset": _times(events, "onset_seconds", clock),
        "flow": [event["flow"] for event in events],
        "alarm": [event["number"] for event in events],
    } | _changes(events)


def _events(events: Sequence[AlarmEvent], clock: Clock, units: Mapping[str, Unit]) -> Columns:
    own = [units.get(event["quantity"], NO_UNIT) for event in events]
    sizes = np.array([event["size"] or np.nan for event in events], float)
    return {
        "time": _times(events, "seconds", clock),
        "cause": [event["cause"] for event in events],
        "element": [event["element"] for event in events],
        "onset": _times(events, "onset_seconds", clock),
        "size": sizes / [unit.size for unit in own],
        "unit": [unit.name for unit in own],
        "summary": [event["summary"] for event in events],
        "alarm": [event["number"] for event in events],
    } | _changes(events)


def _changes(events: Sequence[AlarmEvent]) -> Columns:
    return {"change": [_change(one) for one in events]}


def _change(event: AlarmEvent) -> str:
    if event["kind"] == "leak" and event["change"] == "raised":
        return "reopened"
    return "withdrawn" if event.get("withdrawn") else str(event["change"])


def _times(events: Sequence[AlarmEvent], name: str, clock: Clock) -> Any:
    return time_column(np.array([event[name] for event in events], np.int64), clock)


def time_column(seconds: Ints, clock: Clock) -> Any:
    # A typed column has one zone, and would lose the offsets that the readings were written with.
    return clock.labels(seconds) if clock.offsets else clock.column(seconds)


def _others(ids: Sequence[str]) -> str:
    """An .inp file starts its comments with a semicolon, so no ID has one."""
    return ";".join(ids[1 : 1 + LISTED])
