"""The street of three houses on a map, and alarm events that are published as a monitor does."""

from dataclasses import replace

from hydraulics.network.inp import parse_inp
from schemas.live.archive import Archive
from schemas.live.history_tables import HistoryTables
from tests.workers.live.cases import STREET, dated, street
from workers.live.publisher import Publisher
from workers.live.state_store import LiveStateStore

CRS = "EPSG:32631"
"""UTM zone 31, where (500000, 0) is on the equator at 3 degrees east."""
DRAWN = f"""{STREET}
[COORDINATES]
R 499250 0
J1 499750 0
J2 500250 0
J3 500750 0
"""


def drawn_street(watch="w1"):
    return replace(street(watch=watch), model=DRAWN, network=parse_inp(DRAWN))


def event(number, change, seconds, kind="sensor", watch="w1", **details):
    usual = {
        "sensor": {"summary": f"Sensor b is {change}.", "sensor": "b", "fault": "silent"},
        "district": {"summary": "District q is losing water.", "district": "q", "leak": None},
        "leak": {
            "summary": f"A leak is {change}.",
            "pipes": ["P2", "P3"],
            "probabilities": [0.75, 0.25],
            "flow": 0.003,
            "confidence": 0.9,
            "withdrawn": False,
            "evidence": {"sensors": ["b"], "observed": [-0.5]},
        },
    }
    return {
        "version": 1,
        "id": f"{watch}-{number}-{change}-{seconds}",
        "network": "street",
        "watch": watch,
        "number": number,
        "change": change,
        "time": dated(seconds),
        "seconds": seconds,
        "onset": dated(0),
        "onset_seconds": 0,
        "kind": kind,
        **usual.get(kind, {}),
        **details,
    }


def flood(alarms):
    """Each is raised, refined and closed, and so the store alone does not have every event."""
    changes = ("raised", "refined", "closed")
    return [
        event(number, change, 3600 * number + 60 * step)
        for number in range(1, alarms + 1)
        for step, change in enumerate(changes)
    ]


class Street:
    def __init__(self, folder):
        self.folder = folder
        self.store = LiveStateStore.in_memory(Archive(folder))
        self.register("w1")

    def register(self, watch):
        self.registration = replace(drawn_street(watch), registered=int(watch[1:]))
        self.store.register(self.registration)
        self._publisher = Publisher(self.store, self.registration)

    def publish(self, *events):
        place = self.registration.name, self.registration.watch, self.registration.clock
        HistoryTables(self.store.archive, *place).add_alarms(events)
        self.store.key_values.write(self._publisher.alarm_changes(events))
        return list(events)
