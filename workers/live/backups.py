"""A backup is an archive of its own, with the newest state that the store or the archive has."""

from contextlib import suppress
from dataclasses import replace

from schemas.live.archive import Archive
from schemas.live.checkpoint import Part
from schemas.live.errors import StaleStateError
from schemas.live.registration import Registration
from workers.live.checkpoints import Checkpointer
from workers.live.durable_monitor import DurableMonitor
from workers.live.export import known_records
from workers.live.recovery import copy_checkpoints, enrol, reconcile
from workers.live.state_store import LiveStateStore


def back_up(live_store: LiveStateStore, backup: Archive) -> list[str]:
    """Gives the networks' names. It only reads the store and its archive."""
    records = known_records(live_store)
    for name, record in records.items():
        if record.watch:
            copy_checkpoints(live_store, backup, name, record.watch)
            registration = Registration.from_bytes(record.data)
            for number, given in live_store.acknowledgements(registration).items():
                backup.put_acknowledgement(name, record.watch, number, given)
            for act in live_store.acts(registration):
                backup.put_act(name, record.watch, act)
        backup.put_record(record)
    if live_store.archive:
        live_store.archive.copy_to(backup)
    return sorted(name for name, record in records.items() if record.watch)


def restore_from(
    backup: Archive, live_store: LiveStateStore, overwrite: bool
) -> tuple[list[str], list[str]]:
    """Add a backup to a store and its archive. Where they have a later state, that stands.

    Gives the networks that it has restored, and those that it has not, as they have been removed
    or started afresh since. With `overwrite` these go back to the backup's watch too.
    """
    assert live_store.archive
    backup.copy_to(live_store.archive)
    reconcile(live_store)
    restored, replaced = [], []
    for name, record in sorted(backup.records().items()):
        if not record.watch:
            continue
        registration = Registration.from_bytes(record.data)
        if live_store.records()[name].watch != record.watch:
            if not overwrite:
                replaced.append(name)
                continue
            enrol(live_store, replace(registration, afresh=True))
        with suppress(StaleStateError):  # A worker is there first.
            Checkpointer(live_store, name, record.watch, Part.INGEST).load()
            DurableMonitor(live_store, registration)
        restored.append(name)
    return restored, replaced
