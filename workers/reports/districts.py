"""The metered districts in the monitor's report."""

from collections.abc import Sequence

from hydraulics.districts.layout import is_named_in
from hydraulics.districts.summary import DistrictBalances
from hydraulics.network.units import units_of
from schemas.clock import Clock
from schemas.live.registration import Registration
from schemas.live.state import AlarmStatus
from workers.reports import figures
from workers.web.districts import days_document, district_of_link, districts_document
from workers.web.documents import Document

MOST_PLOTTED = 24
HEADINGS = {
    "name": "District",
    "supplied": "Supplied",
    "night_flow": "Night flow",
    "unexplained": "Not explained",
    "noticeable": "Noticeable loss",
    "lost": "Now losing, by its meters",
    "leaking": "By open leak alarms",
}
LINES = {"night_flow": "line", "unexplained": "dots"}
NOTE = (
    "Flows are in {unit}, and are the medians of the last week. The night flow is that of the "
    "quietest hour. What customers do not explain of it is leakage, old and new. A new loss of the "
    "noticeable size would raise an alarm within three days. Districts are joined by + on days "
    "when the meters between them were silent."
)


def district_sections(
    registration: Registration,
    balances: DistrictBalances | None,
    alarms: Sequence[AlarmStatus],
    clock: Clock,
) -> list[Document]:
    """One section, or none for a network without districts."""
    if not balances or not balances.summaries:
        return []
    now = districts_document(registration, balances)
    losses = [alarm for alarm in alarms if alarm.latest["kind"] == "district"]

    def plot(name: str) -> Document:
        days = days_document(registration, balances, name, clock)
        series = [
            {"label": HEADINGS[key], "style": style, "x": days["times"], "y": days[key]}
            for key, style in LINES.items()
        ]
        events = [
            {"time": alarm.raised["time"], "label": f"Alarm {alarm.raised['number']}"}
            for alarm in losses
            if name in (alarm.raised["district"], alarm.latest["district"])
        ]
        return {"title": name, "unit": days["unit"], "series": series, "events": events}

    def leaking(name: str) -> float:
        leaks = (one.latest for one in alarms if one.is_open and one.latest["kind"] == "leak")
        places = ((district_of_link(registration, one["pipes"][0]), one["flow"]) for one in leaks)
        flow: float = sum(flow for place, flow in places if place and is_named_in(place, name))
        return flow / units_of(registration.network.options).flow

    # Those that lose most come first, as only so many are plotted.
    ranked = sorted(now["districts"], key=lambda one: (-one["lost"], -(one["unexplained"] or 0)))
    recorded = set(balances.names)
    names = dict.fromkeys([*(one["name"] for one in ranked), *sorted(recorded)])
    shown = (
        one | {"lost": one["lost"] or "none noticed", "leaking": leaking(one["name"]) or "none"}
        for one in ranked
    )
    rows = ([one[key] for key in HEADINGS] for one in shown)
    section = {
        "title": "Districts",
        "note": NOTE.format(unit=now["unit"]),
        "plots": [
            plot(name) for name in [name for name in names if name in recorded][:MOST_PLOTTED]
        ],
        "table": figures.table(list(HEADINGS.values()), rows),
    }
    return [section]
