"""Reading all that is known of a network, from the store and the archive. Nothing is written."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from hydraulics.districts.summary import DistrictBalances
from hydraulics.durations import DAY
from hydraulics.errors import InputError
from schemas.clock import Clock
from schemas.live.acts import Act, in_order
from schemas.live.alarms import AlarmEvent
from schemas.live.checkpoint import Part
from schemas.live.districts import decode_districts
from schemas.live.history_tables import HistoryTables
from schemas.live.progress import MonitorProgress
from schemas.live.registration import Registration, RegistrationRecord
from schemas.live.state import Latest
from schemas.readings import Readings
from workers.live.checkpoints import latest_of, read_stored
from workers.live.recent_frames import RecentFrames
from workers.live.state_store import ALARMS, Item, LiveStateStore


def known_records(live_store: LiveStateStore) -> dict[str, RegistrationRecord]:
    """The latest of each network, whether the store or the archive has it."""
    archived = live_store.archive.records() if live_store.archive else {}
    both = [*archived.values(), *live_store.records().values()]
    return {record.name: record for record in sorted(both, key=lambda one: one.registered)}


class Export:
    """Without a name, there must be just one network."""

    def __init__(self, live_store: LiveStateStore, name: str | None) -> None:
        records = {name: one for name, one in known_records(live_store).items() if one.watch}
        record = records.get(
            next(iter(records)) if name is None and len(records) == 1 else name or ""
        )
        if record is None:
            cause = "give --network" if name is None else f"there is no network {name}"
            raise InputError(f"{cause}; the networks are: {', '.join(sorted(records)) or 'none'}")
        place = record.name, record.watch or ""
        _, stored = read_stored(live_store.key_values, place[1], Part.MONITOR)
        self._values = values = latest_of(stored, live_store.archive, *place, Part.MONITOR).values
        self.registration = Registration.from_bytes(values.get(Item.MONITORED, record.data))
        self.latest = latest = (
            Latest.from_bytes(data) if (data := values.get(Item.LATEST)) else None
        )
        self.known_clock = latest.clock if latest else self.registration.clock
        """None while time zero is left to the first reading."""
        self.clock = self.known_clock or Clock()
        self._live_store, archive = live_store, live_store.archive
        self._history = archive and HistoryTables(archive, *place, self.clock)

    def alarms(self, published: Sequence[AlarmEvent] = ()) -> list[AlarmEvent]:
        """Every event that is kept anywhere or is in `published`, once, and oldest first."""
        events = [*(self._history.alarms() if self._history else ()), *published]
        if data := self._values.get(Item.PROGRESS):
            events += MonitorProgress.from_bytes(data).unarchived
        if data := self._values.get(Item.ALARMS):
            with ALARMS.unpacked(data) as stored:
                events += [event for pair in stored["alarms"] for event in pair]
        distinct: dict[str, AlarmEvent] = {}
        for event in events:
            distinct.setdefault(event["id"], event)
        return sorted(distinct.values(), key=lambda event: event["seconds"])

    def acts(self, since: float = -np.inf, until: float = np.inf) -> list[Act]:
        """Those made while the readings were in this time, oldest first."""
        registration, archive = self.registration, self._live_store.archive
        archived = archive.acts(registration.name, registration.watch) if archive else []
        acts = {*archived, *self._live_store.acts(registration)}
        return in_order(act for act in acts if since <= (act.seconds or 0) <= until)

    def districts(self, since: float = -np.inf, until: float = np.inf) -> DistrictBalances | None:
        """With the days that reach into this time. None before the first frame."""
        if not (data := self._values.get(Item.DISTRICTS)):
            return None
        balances = decode_districts(data)
        wanted = (balances.days.starts > since - DAY) & (balances.days.starts <= until)
        names = tuple(compress(balances.names, wanted))
        return DistrictBalances(balances.summaries, names, balances.days[wanted])

    def readings(self, since: int, until: int) -> Readings:
        """Of the sensors that are now listed."""
        ids = self.registration.sensors.ids
        frames = RecentFrames(len(ids), self._values)
        if self._history:
            archived = self._history.readings(ids, since, until)
            frames.add(archived.times, archived.values)
        times, values = frames.after(since - 1)
        wanted = (times <= until) & ~np.isnan(values).all(axis=1)
        return Readings(times[wanted], values[wanted], self.clock)
