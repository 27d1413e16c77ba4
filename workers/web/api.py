"""Version 1 of the JSON API, over the live state of networks. See docs/http-api.md."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import TYPE_CHECKING

from aiohttp import web

from schemas.events import EventError
from schemas.live.registration import Registration
from schemas.live.state import Latest
from workers.live.state_store import LiveStateStore
from workers.web.acts import ActsApi
from workers.web.alarms import alarm_document
from workers.web.answers import USER, Arguments, RequestError, argument, get, registration_of
from workers.web.districts import days_document, districts_document
from workers.web.documents import Document, instant, map_document, state_document, summary_document
from workers.web.histories import Histories, Place
from workers.web.outlook import outlook_document
from workers.web.places import GeoJsonApi, georeference_of, position_document
from workers.web.sensors import sensors_document

if TYPE_CHECKING:
    from workers.cluster.store import RunStatus

SOURCES = "/api/sources"
"""Where `cotree connect` adds the health of its sources."""


@dataclass(frozen=True)
class Api:
    live_store: LiveStateStore
    list_runs: Callable[[], Sequence["RunStatus"]] = tuple
    demo_routes: Sequence[web.RouteDef] = ()
    crs: str | None = None
    """The coordinate system of the models' coordinates."""

    @property
    def routes(self) -> list[web.RouteDef]:
        return [
            get("networks", self.networks),
            get("map", self.map),
            get("state", self.state),
            get("history", self.history),
            get("districts", self.districts),
            get("alarms", self.alarms),
            get("sensors", self.sensors),
            get("outlook", self.outlook),
            get("runs", self.runs),
            *ActsApi(self.live_store).routes,
            *GeoJsonApi(self.live_store, self.crs).routes,
            *self.demo_routes,
        ]

    def networks(self, _: Arguments) -> Document:
        entries = [entry for name in self.live_store.networks() if (entry := self._entry(name))]
        return {
            "networks": entries,
            "demo": bool(self.demo_routes),
            "sources": any(route.path == SOURCES for route in self.routes),
            "user": USER.get(),
        }

    def map(self, arguments: Arguments) -> Document:
        registration = self._registration(arguments)
        found = georeference_of(registration, self.crs)
        return _map_of(registration) | {"unplaced": found if isinstance(found, str) else None}

    def state(self, arguments: Arguments) -> Document:
        registration = self._registration(arguments)
        return state_document(registration, self.live_store.latest(registration), time.time())

    def history(self, arguments: Arguments) -> Document:
        registration = self._registration(arguments)
        if ("node" in arguments) == ("link" in arguments):
            raise RequestError(400, "give either `node` or `link`")
        network, (clock, _) = registration.network, self.live_store.present(registration)
        place: Place = "node" if "node" in arguments else "link"
        index = (network.nodes if place == "node" else network.links).index.get(arguments[place])
        if index is None:
            raise RequestError(404, f"there is no {place} {arguments[place]}")
        read = partial(self.live_store.history, registration)
        return Histories(network, registration.sensor_list, clock, read).document(place, index)

    def districts(self, arguments: Arguments) -> Document:
        registration = self._registration(arguments)
        balances = self.live_store.districts(registration)
        if "district" not in arguments:
            return districts_document(registration, balances)
        name = argument(arguments, "district", str)
        known = {event.get("district") for _, event in self.live_store.alarm_pairs(registration)}
        if not balances or name not in {
            *known,
            *balances.names,
            *(x.name for x in balances.summaries),
        }:
            raise RequestError(404, f"there is no district {name}")
        clock, _ = self.live_store.present(registration)
        return days_document(registration, balances, name, clock, "summed" in arguments)

    def sensors(self, arguments: Arguments) -> Document:
        registration = self._registration(arguments)
        return sensors_document(registration, self.live_store.latest(registration))

    def outlook(self, arguments: Arguments) -> Document:
        registration = self._registration(arguments)
        clock, _ = self.live_store.present(registration)
        return outlook_document(registration, self.live_store.outlook(registration), clock)

    def alarms(self, arguments: Arguments) -> Document:
        registration = self._registration(arguments)
        clock, _ = self.live_store.present(registration)
        alarms = [
            alarm_document(registration, alarm, clock)
            | position_document(registration, alarm.latest, self.crs)
            for alarm in self.live_store.alarms(registration)
        ]
        return {"alarms": alarms}

    def runs(self, _: Arguments) -> Document:
        return {"runs": [_run_document(run) for run in self.list_runs()]}

    def _registration(self, arguments: Arguments) -> Registration:
        return registration_of(self.live_store, arguments)

    def _entry(self, name: str) -> Document | None:
        """A network whose stored state cannot be read must not hide the others."""
        try:
            if (registration := self.live_store.monitored(name)) is None:
                return None
            latest, alarms = (
                self.live_store.latest(registration),
                self.live_store.alarms(registration),
            )
        except EventError as error:
            return {"name": name, "error": str(error)}
        return summary_document(latest, time.time()) | {
            "name": name,
            "map_revision": registration.revision,
            "state_revision": latest and f"{latest.time}-{latest.updated:.3f}",
            "open_alarms": sum(alarm.is_open for alarm in alarms),
            "replay": _replay(latest, self.live_store.replay_end(registration)),
        }


def _replay(latest: Latest | None, end: int | None) -> str | None:
    """None for live readings, also where they go on from a replay."""
    if end is None or (latest and latest.time > end):
        return None
    return "finished" if latest and latest.time == end else "running"


@lru_cache(maxsize=16)
def _map_of(registration: Registration) -> Document:
    document = map_document(registration.name, registration.network, registration.sensor_list)
    return document | {"revision": registration.revision}


def _run_document(run: "RunStatus") -> Document:
    plain = ("id", "name", "location", "state", "error", "done", "total", "rate")
    times = {"started": instant(run.started), "updated": instant(run.updated)}
    return {name: getattr(run, name) for name in plain} | times
