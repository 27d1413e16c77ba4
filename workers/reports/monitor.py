"""The report of `cotree monitor`: the control room as it stood at the end of the readings."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from schemas.choices import UnitSystem
from schemas.clock import Clock
from schemas.live.alarms import NOUNS
from schemas.live.registration import Registration
from schemas.live.state import AlarmStatus, ElementHistory, Latest
from schemas.units import output_units
from workers.live.history import Element
from workers.live.state_store import LiveStateStore
from workers.reports import figures
from workers.reports.districts import district_sections
from workers.reports.page import Report
from workers.web.alarms import alarm_document
from workers.web.documents import Document, map_document, stamps, state_document
from workers.web.histories import Histories

LEAKS_PLOTTED = 24


def monitor_report(
    live_store: LiveStateStore,
    registration: Registration,
    clock: Clock,
    waiting: Sequence[str] = (),
) -> Report:
    """waiting: a description of each suspected leak that has no alarm yet."""
    network, listed = registration.network, registration.sensor_list
    latest, alarms = live_store.latest(registration), live_store.alarms(registration)
    kinds = Counter(alarm.latest["kind"] for alarm in alarms)
    facts = [
        ("Readings until", clock.labels(np.array([latest.time]))[0] if latest else "none"),
        *((f"{noun.capitalize()}s", f"{kinds[kind]:,}") for kind, noun in NOUNS.items()),
        ("Still open", f"{sum(alarm.is_open for alarm in alarms):,}"),
    ]
    facts += [("Suspected leaks", f"{len(waiting):,}, see below")] if waiting else []
    leaks = [alarm for alarm in alarms if "evidence" in alarm.latest]
    sections = district_sections(registration, live_store.districts(registration), alarms, clock)
    if leaks and latest:
        sections.insert(0, _leak_flows(registration, latest, leaks[:LEAKS_PLOTTED]))
    if waiting:
        note = " ".join([*waiting, "The map shows where, under Leak likelihood."])
        sections.insert(0, {"title": "Suspected leaks, with no alarm yet", "note": note})
    return Report(
        f"Monitoring of {registration.name}",
        facts,
        map_document(registration.name, network, listed),
        sections=sections,
        histories=_histories(live_store, registration, clock),
        state=state_document(registration, latest, latest.updated if latest else 0.0),
        alarms=[alarm_document(registration, alarm, clock) for alarm in alarms],
    )


def _histories(live_store: LiveStateStore, registration: Registration, clock: Clock) -> Document:
    places = figures.charted(registration.network, registration.sensors)
    times = live_store.history(registration, "node", 0).times
    times = times[figures.spread(len(times), figures.history_length(places))]

    def read(place: Element, index: int) -> ElementHistory:
        return live_store.history(registration, place, index).at(times)

    histories = Histories(registration.network, registration.sensor_list, clock, read)
    return figures.histories_of(histories, places)


def _leak_flows(
    registration: Registration, latest: Latest, leaks: Sequence[AlarmStatus]
) -> Document:
    unit = output_units(registration.network.options, UnitSystem.MODEL)["flows"]

    def flows(alarm: AlarmStatus) -> Document:
        event, evidence = alarm.latest, alarm.latest["evidence"]
        onset, end = event["onset_seconds"], latest.time if alarm.is_open else event["seconds"]
        since = [
            point
            for point in zip(evidence["seconds"], evidence["flows"], strict=True)
            if point[0] > onset
        ]
        points = [
            (onset - (end - onset) // 5, 0.0),
            (onset, 0.0),
            *since,
            (end, since[-1][1] if since else event["flow"]),
        ]
        seconds, lost = np.array(points, float).T
        times = stamps(latest.clock, seconds.astype(np.int64))
        return figures.plot(
            f"Alarm {event['number']}, near {event['pipes'][0]}",
            unit,
            figures.series("Leak flow", "line", times, unit, y=lost),
            events=[{"time": alarm.raised["time"], "label": "Alarm"}],
        )

    note = "Newest alarm first. After an alarm's last update, its flow is drawn as it was then."
    return {"title": "Water lost", "note": note, "plots": [flows(alarm) for alarm in leaks]}
