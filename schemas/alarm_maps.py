"""Alarms, their suspect pipes and the latest estimate, as files for a GIS beside the tables."""

from collections.abc import Sequence

from hydraulics.sensors import Sensors
from schemas import geojson
from schemas.choices import UnitSystem
from schemas.georeference import Georeference
from schemas.live.alarms import AlarmEvent
from schemas.live.state import Latest
from schemas.tables import Tables


class TablesWithMaps(Tables):
    def write_maps(
        self,
        georeference: Georeference,
        units: UnitSystem,
        events: Sequence[AlarmEvent],
        sensors: Sensors,
        latest: Latest | None = None,
    ) -> None:
        """`events` are all that there have been, oldest first."""
        layers = {
            "alarms.geojson": geojson.alarm_features(georeference, events, sensors, units),
            "suspects.geojson": geojson.suspect_features(georeference, events, units),
        }
        if latest:
            layers["results.geojson"] = geojson.latest_features(georeference, latest, units)
        for name, features in layers.items():
            (self._folder / name).write_bytes(geojson.encode_geojson(features))
            # Listed with the tables, it goes with them when they are overwritten.
            self._described[name] = {"flow": self.units["flows"].name}
