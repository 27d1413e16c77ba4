"""Which sensor a source's tag stands for."""

from collections import Counter
from functools import lru_cache

from hydraulics.errors import InputError, Problem
from hydraulics.network.model import Network
from schemas.exports.roles import GivenRoles
from schemas.exports.sensor_names import SensorNames
from schemas.sensor_list import SensorList


class Tags:
    """A tag matches a sensor's `tag` or its ID: whole, or else from any slash on."""

    def __init__(self, sensor_list: SensorList, network: Network, file: str = "") -> None:
        self.sensor_list = sensor_list
        self._names = SensorNames(sensor_list, network, GivenRoles())
        self.sensor = lru_cache(maxsize=2**16)(self._sensor)
        places = list(zip(sensor_list.tags, sensor_list.files, strict=True))
        for place, uses in Counter(places).items():
            if place[0] and uses > 1:
                ids = [
                    i for i, at in zip(sensor_list.sensors.ids, places, strict=True) if at == place
                ]
                cause = (
                    f"sensors {' and '.join(ids)} have the same tag, {place[0]}; give each its own"
                )
                raise InputError(Problem(cause, file, ids=tuple(ids)))

    def hint(self, tag: str) -> str:
        return self._names.hint(tag) or self._names.hint(tag.rpartition("/")[2])

    def _sensor(self, tag: str) -> str | None:
        while tag:
            if (found := self._names.listed(tag)) is not None:
                return self.sensor_list.sensors.ids[found]
            tag = tag.partition("/")[2]
        return None
