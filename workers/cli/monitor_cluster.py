"""`cotree monitor` with a cluster."""

import asyncio
from collections.abc import Iterable
from contextlib import nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from hydraulics.errors import InputError
from schemas.clock import SECONDS, Clock
from schemas.events import EventError
from schemas.live.alarm_tables import write_act_table, write_alarm_tables
from schemas.live.archive import Archive
from schemas.live.districts import write_district_table
from schemas.live.registration import Registration
from schemas.output import output_folder
from schemas.readings import Readings
from workers.cli.cluster import connected, open_archive
from workers.cli.console import progress, say
from workers.cluster.store import Store
from workers.cluster.transport import Transport
from workers.library.monitor_files import Job, tally, unseen
from workers.library.wording import count, warn
from workers.live.client import follow, published_alarms, register
from workers.live.export import Export
from workers.live.recovery import enrol, reconcile
from workers.live.session import Session
from workers.live.state_store import LiveStateStore
from workers.player import play_readings
from workers.reports.monitor import monitor_report


class _UnattendedError(Exception):
    """No worker will get to the readings, so there are no alarms to write."""


def monitor_in_cluster(
    job: Job, kafka: str | None, redis: str | None, archive: str | None, afresh: bool
) -> None:
    out = job.output.out
    if job.output.estimates:
        raise InputError("a cluster keeps its estimates in Redis; leave out --estimates")
    if job.output.report and not out:
        raise InputError("--report is written in a folder; add --out")
    with (
        suppress(_UnattendedError),
        output_folder(out, job.output.overwrite) if out else nullcontext() as folder,
    ):
        asyncio.run(_monitor(job, kafka, redis, open_archive(archive), afresh, folder))


async def _monitor(
    job: Job,
    kafka: str | None,
    redis: str | None,
    archive: Archive | None,
    afresh: bool,
    folder: Path | None,
) -> None:
    async with connected(kafka, redis) as (transport, store):
        live_store = LiveStateStore.in_redis(store, archive)
        registration, readings = await register_job(job, transport, live_store, afresh)
        if readings and (latest := live_store.latest(registration)):
            readings = unseen(readings, latest.time)
        if readings:
            live_store.set_replay_end(registration, int(readings.times[-1]))
            with progress("Sending", len(readings)) as advance:
                name, sensor_list = registration.name, registration.sensor_list
                await play_readings(transport.cluster, name, sensor_list, readings, 0, advance)
            say(f"Sent the readings of {count(len(readings), 'time')}.")
        if folder and job.output.out:
            if readings:
                await _follow(transport, store, registration, readings)
            export = Export(live_store, registration.name)
            registration, clock = export.registration, export.clock
            events = export.alarms(await published_alarms(transport, registration))
            with job.tables(folder, clock) as tables:
                write_alarm_tables(tables, events, clock)
                write_district_table(tables, export.districts(), clock)
                if acts := export.acts():
                    write_act_table(tables, acts, clock)
                job.write_maps(tables, events)
            if job.output.report:
                monitor_report(live_store, registration, clock).write_in(folder)
            say(tally(events, job.output.out))


async def register_job(
    job: Job, transport: Transport | None, live_store: LiveStateStore, afresh: bool
) -> tuple[Registration, Readings | None]:
    """Without a transport, for a monitor in this process."""
    reconcile(live_store)
    registration, saved = replace(job.registration, afresh=afresh), job.saved
    earlier = None if afresh else _registered(live_store, registration.name)
    if afresh and (record := live_store.records().get(registration.name)):
        registration = replace(registration, partitions=record.partitions)
    if earlier and saved:
        raise InputError(f"network {earlier.name} has a state already; add --afresh to replace it")
    if earlier:
        remedy = "give it another name with --network, or add --afresh to drop what has been learnt"
        registration.require_successor_of(earlier, remedy)
        registration = registration.continuing(earlier)
        if job.output.out and not job.files:
            registration = _with_flags_of(earlier, registration)
    clock = Export(live_store, earlier.name).known_clock if earlier else job.saved_clock
    job.require_start(clock)
    readings = job.readings(clock) if job.files else None
    if clock is None:
        clock = readings.clock if readings else _starting(job)
        registration = replace(registration, clock=clock)
        if earlier and clock:  # No frame has been monitored, and ingest counts on another clock.
            registration = replace(registration, watch=job.registration.watch, afresh=True)
    if saved:
        registration, saved = (
            replace(registration, clock=clock),
            replace(saved, clock=clock or SECONDS),
        )
    # This refuses here what a worker would have to.
    Session(registration, clock or SECONDS, saved.session if saved else None)
    if (
        earlier
        and replace(registration, registered=earlier.registered).revision == earlier.revision
    ):
        say(f"Registered network {earlier.name} as it was; what it has learnt is kept.")
        return earlier, readings
    if transport:
        registration = await register(transport, live_store, registration, saved)
    else:
        registration = enrol(live_store, registration, saved)
    kept = "; what it has learnt is kept" if earlier else ""
    say(f"Registered network {registration.name}{kept}.")
    return registration, readings


def _with_flags_of(earlier: Registration, given: Registration) -> Registration:
    """Asking for the alarms so far must not reset the flags that are not repeated."""
    usual = Registration(given.name, given.model, given.network, given.sensor_list)

    def merged(new: Any, old: Any, default: Any, names: Iterable[str]) -> Any:
        unsaid = (name for name in names if getattr(new, name) == getattr(default, name))
        return replace(new, **{name: getattr(old, name) for name in unsaid})

    settings = merged(given.settings, earlier.settings, usual.settings, vars(usual.settings))
    assumed = given.uncertainty, earlier.uncertainty, usual.uncertainty
    given = replace(given, settings=settings, uncertainty=merged(*assumed, vars(usual.uncertainty)))
    single = ("wait", "interval", "lateness", "retention", "demand", "advice")
    kept: Registration = merged(given, earlier, usual, single)
    return kept


def _registered(live_store: LiveStateStore, name: str) -> Registration | None:
    try:
        return live_store.registration(name)
    except EventError as error:
        raise InputError(f"network {name} in Redis: {error}; add --afresh to replace it") from None


def _starting(job: Job) -> Clock | None:
    if (start := job.conventions.start) is None:
        return None
    if zone := job.conventions.timezone:
        start = start.astimezone(zone) if start.tzinfo else start.replace(tzinfo=zone)
    return Clock(start.replace(microsecond=0))


async def _follow(
    transport: Transport, store: Store, registration: Registration, readings: Readings
) -> None:
    with progress("Monitoring", len(readings)) as advance:
        attended = await follow(transport, store, registration, readings.times, advance)
    if not attended:
        warn(
            "the readings wait in Kafka, and nothing was written: start `cotree worker ingest` "
            "and `cotree worker monitor`, then give this command without --readings",
            (),
        )
        raise _UnattendedError
