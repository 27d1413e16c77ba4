"""Sources on the street of three houses, with a journal and no monitor."""

from contextlib import contextmanager
from datetime import UTC
from pathlib import Path

import pytest

from schemas.choices import Conventions
from schemas.live.archive import Archive
from schemas.site import TomlTable
from tests.services.processes import wait_until
from tests.workers.live.cases import street
from workers.connect.connector import Connector
from workers.connect.journal import Journal
from workers.connect.sources import SiteFacts, open_sources
from workers.connect.tags import Tags

SENSORS = """id,kind,element,unit,accuracy,tag
a,pressure,J1,m,0.1,North.PT1
b,pressure,J2,m,0.1,
c,pressure,J3,m,0.1,
q,flow,P1,L/s,1%,
pump,status,P2,,,
"""


class Street:
    def __init__(self, folder, sensors=SENSORS):
        self.folder, registration = folder, street(sensors=sensors)
        self.tags = Tags(registration.sensor_list, registration.network)
        self._facts = SiteFacts("street", registration.network, Conventions(timezone=UTC), 172800)

    def sources(self, *tables):
        tables = [TomlTable(one, Path(self.folder, "site.toml"), "source") for one in tables]
        return open_sources(tables, self._facts)

    @contextmanager
    def running(self, *tables):
        self.journal = Journal(Archive(self.folder / "archive"), "street", "watch", UTC)
        self.connector = Connector(
            "street", self.sources(*tables), self.tags, self.journal, "watch"
        )
        with self.connector.running():
            yield self

    @property
    def health(self):
        return self.connector.health()[0]

    def readings(self):
        """All in the journal, in its order, as (sensor, time, value), and any doubt of quality."""
        entries = map(self.journal.read, range(self.journal.end))
        return [
            (one.sensor, one.time, pytest.approx(one.value), *filter(None, [one.quality]))
            for entry in entries
            for message in entry.messages
            for one in message
        ]

    def until(self, condition):
        try:
            wait_until(condition, "a source", 30)
        except TimeoutError as error:
            raise AssertionError(f"{self.health}, {self.readings()[-10:]}") from error

    def until_state(self, state):
        self.until(lambda: self.health["state"] == state)
        return self.health["detail"]

    def until_readings(self, count):
        """Once there are so many in all."""
        self.until(lambda: len(self.readings()) >= count)
        return self.readings()


def at(minute):
    return f"2024-01-{1 + minute // 1440:02}T{minute // 60 % 24:02}:{minute % 60:02}:00+00:00"
