"""Operators' acts on their way from the store, where pages put them, to the archive and monitor."""

from collections.abc import Container, Iterable

from hydraulics.durations import DAY
from schemas.live.acts import Act, ActKind, in_order
from schemas.live.alarms import AlarmEvent
from schemas.live.registration import Registration
from workers.live.key_values import Changes
from workers.live.publisher import Publisher
from workers.live.session import Session
from workers.live.state_store import Item, LiveStateStore, key

WORK_LISTED = 90 * DAY
"""[s] after its end, for which planned work stays in the store."""


def untaken(acts: Iterable[Act], taken: Container[str]) -> list[Act]:
    """Of some acts, oldest first, those that a monitor has yet to take."""
    told = (ActKind.CLOSE, ActKind.PLAN, ActKind.CANCEL)
    return [act for act in acts if act.action in told and act.id not in taken]


class ActInbox:
    """For a session that never goes back, and whose alarms keep the monitor's own numbers."""

    def __init__(self, live_store: LiveStateStore, taken: Iterable[str] = ()) -> None:
        self._live_store, self.taken = live_store, set(taken)

    def deliver(self, session: Session, publisher: Publisher) -> list[AlarmEvent]:
        """Give it the new acts, and publish the events that they cause."""
        acts = untaken(self._live_store.acts(session.registration), self.taken)
        self.taken |= {act.id for act in acts}
        if events := [event for act in acts for event in session.take(act, act.alarm)]:
            self._live_store.key_values.write(publisher.alarm_changes(events))
        return events


class ActMirror:
    """Keeps the acts the same in the store and the archive, whichever loses or lacks one."""

    def __init__(self, live_store: LiveStateStore, registration: Registration) -> None:
        self._live_store, self._registration = live_store, registration
        self._known: dict[str, Act] | None = None

    @property
    def acts(self) -> list[Act]:
        """Oldest first, as `changes` last found them."""
        return in_order((self._known or {}).values())

    def changes(self, numbers: Container[int], now: int) -> Changes | None:
        """Archive those that are new, and give the writes that put right the store's.

        The store has only those on the alarms of these `numbers`, and on recent work.
        """
        archive, registration = self._live_store.archive, self._registration
        watch, table = (registration.name, registration.watch), key(registration, Item.ACTS)
        if self._known is None:
            archived = archive.acts(*watch, numbers) if archive else ()
            self._known = {act.id: act for act in archived}
        stored = self._live_store.key_values.table(table)
        for name in stored.keys() - self._known.keys():
            act = Act.from_bytes(stored[name])
            if archive:
                archive.put_act(*watch, act)
            self._known[name] = act
        self._known = {
            name: act
            for name, act in self._known.items()
            if (act.alarm in numbers if act.end is None else act.end > now - WORK_LISTED)
        }
        entries: dict[tuple[str, str], bytes | None] = {
            (table, name): self._known[name].to_bytes() if name in self._known else None
            for name in stored.keys() ^ self._known.keys()
        }
        return Changes(entries=entries) if entries else None
