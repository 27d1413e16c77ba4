"""Live monitoring without services: frames in, and live state that a page can read."""

from concurrent.futures import Future, ThreadPoolExecutor
from typing import Self

from hydraulics.arrays import Floats, Ints
from schemas.clock import SECONDS
from schemas.live.alarms import AlarmEvent
from schemas.live.registration import Registration
from workers.live.acts import ActInbox
from workers.live.publisher import Publisher, detail_for
from workers.live.session import Detail, Session
from workers.live.state_store import LiveStateStore


class LiveNetwork:
    """Registers a network in a store, and monitors it in a thread of its own."""

    def __init__(self, registration: Registration, live_store: LiveStateStore) -> None:
        self.session = Session(registration, registration.clock or SECONDS, threads=1)
        live_store.register(registration)
        self._live_store, self._publisher = live_store, Publisher(live_store, registration)
        self._thread = ThreadPoolExecutor(1, "monitor")
        self._inbox = ActInbox(live_store)

    def feed(
        self, times: Ints, readings: Floats, detail: Detail | None = None
    ) -> Future[list[AlarmEvent]]:
        """Queue (frames,) rising times and (frames, sensors) readings in SI units.

        The future gives their alarms once they are in the store.
        """
        return self._thread.submit(self._take, times, readings, detail or detail_for(len(times)))

    def attend(self) -> Future[list[AlarmEvent]]:
        """Take operators' new acts, as `feed` does too, and bring the forecast up to date."""
        return self._thread.submit(self._attend)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._thread.shutdown(cancel_futures=True)

    def _attend(self) -> list[AlarmEvent]:
        self._live_store.key_values.write(self._publisher.outlook_changes(self.session))
        return self._inbox.deliver(self.session, self._publisher)

    def _take(self, times: Ints, readings: Floats, detail: Detail) -> list[AlarmEvent]:
        acted = self._inbox.deliver(self.session, self._publisher)
        steps = list(self.session.steps(times, readings, detail))
        self._live_store.key_values.write(self._publisher.changes(self.session, steps))
        return acted + [event for step in steps for event in step.alarms]
