"""Places on the Earth, for a crew and for a GIS, where the models' coordinate system is known."""

from dataclasses import dataclass
from functools import lru_cache

from aiohttp import web

from hydraulics.errors import InputError
from schemas.geojson import MEDIA_TYPE, alarm_features, latest_features, suspect_features
from schemas.georeference import Georeference
from schemas.live.alarms import AlarmEvent
from schemas.live.registration import Registration
from workers.live.state_store import LiveStateStore
from workers.web.answers import Arguments, RequestError, get, registration_of
from workers.web.documents import Document

NO_CRS = "the model's coordinate system is not known; give it with --crs, as in --crs EPSG:27700"


@lru_cache(maxsize=16)
def georeference_of(registration: Registration, crs: str | None) -> Georeference | str:
    """Or why there is none. A network that does not fit the system is still shown."""
    try:
        return Georeference(registration.network, crs) if crs else NO_CRS
    except InputError as error:
        return str(error)


def position_document(registration: Registration, event: AlarmEvent, crs: str | None) -> Document:
    found = georeference_of(registration, crs)
    position = None if isinstance(found, str) else found.alarm(event, registration.sensors)
    return dict(zip(("longitude", "latitude"), position or (None, None), strict=True))


@dataclass(frozen=True)
class GeoJsonApi:
    live_store: LiveStateStore
    crs: str | None

    @property
    def routes(self) -> list[web.RouteDef]:
        layers = (self.alarms, self.suspects, self.results)
        return [get(f"{one.__name__}.geojson", one, MEDIA_TYPE) for one in layers]

    def alarms(self, arguments: Arguments) -> Document:
        registration, georeference = self._network(arguments)
        return alarm_features(georeference, self._events(registration), registration.sensors)

    def suspects(self, arguments: Arguments) -> Document:
        registration, georeference = self._network(arguments)
        return suspect_features(georeference, self._events(registration))

    def results(self, arguments: Arguments) -> Document:
        registration, georeference = self._network(arguments)
        if (latest := self.live_store.latest(registration)) is None:
            raise RequestError(409, "there are no results before the first readings")
        return latest_features(georeference, latest)

    def _events(self, registration: Registration) -> list[AlarmEvent]:
        return [event for pair in self.live_store.alarm_pairs(registration) for event in pair]

    def _network(self, arguments: Arguments) -> tuple[Registration, Georeference]:
        registration = registration_of(self.live_store, arguments)
        if isinstance(found := georeference_of(registration, self.crs), str):
            raise RequestError(409, found)
        return registration, found
