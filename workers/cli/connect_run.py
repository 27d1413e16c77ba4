"""`cotree connect` at work: starting a site's parts in order, and stopping them."""

import asyncio
import logging
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from dataclasses import replace
from datetime import datetime

from prometheus_client import start_http_server

from hydraulics.errors import InputError
from schemas.events import EventError
from schemas.live.archive import Archive
from schemas.live.errors import LostStateError
from schemas.live.registration import Registration
from schemas.live.saved import read_saved_state
from workers.cli.console import Failure, say
from workers.cli.monitor_cluster import register_job
from workers.cli.site import LoadedSite
from workers.cluster.settings import Cluster
from workers.cluster.store import Store
from workers.cluster.transport import Transport
from workers.cluster.waiting import reach_redis
from workers.connect.connector import Connector, SiteApi
from workers.connect.inbox import StoppedError
from workers.connect.journal import Journal, sole_use
from workers.connect.lanes import ClusterLane, EmbeddedLane
from workers.live.export import known_records
from workers.live.replay import carried_over
from workers.live.state_store import LiveStateStore
from workers.notify import Notifier

FAREWELL = 10.0
"""[s] to wait for a last checkpoint. Without it, the next start goes over the journal again."""
QUIET_LOGGERS = ("aiokafka", "asyncio", "asyncua", "watchfiles")
"""Their failures are told as a source's health."""
RESTORING_LOGGERS = ("workers.live.checkpoints", "workers.live.recovery")
"""They warn that state is taken from the archive, which is how an embedded site always starts."""


def run_site(loaded: LoadedSite, afresh: bool, metrics: tuple[str, int] | None) -> None:
    site, name = loaded.site, loaded.job.registration.name
    cluster = (
        Cluster.configured(loaded.kafka, loaded.redis) if loaded.kafka or loaded.redis else None
    )
    archive = Archive(site.archive)
    archive.check()
    store = Store(cluster.redis, cluster.prefix) if cluster else None
    live_store = (
        LiveStateStore.in_redis(store, archive) if store else LiveStateStore.in_memory(archive)
    )
    notifier = Notifier(live_store, name, site.rules, site.crs, cluster)
    loaded.listen.check()
    with ExitStack() as parts:
        parts.enter_context(_plain_log(embedded=not cluster))
        parts.enter_context(sole_use(archive, name))
        registration = asyncio.run(_register(loaded, live_store, cluster, store, afresh))
        try:
            journal = Journal(archive, name, registration.watch, registration.timezone)
            lane = (
                ClusterLane(cluster, name, journal)
                if cluster
                else EmbeddedLane(live_store, registration, journal)
            )
        except (EventError, LostStateError) as error:
            raise Failure(f"{site.archive}: {error}") from None
        connector = Connector(name, loaded.sources, loaded.tags, journal, registration.watch)
        parts.enter_context(_serving_metrics(*metrics) if metrics else nullcontext())
        parts.enter_context(notifier)
        runs = store.runs if store else tuple
        api = SiteApi(live_store, runs, crs=site.crs, site_routes=connector.routes)
        parts.enter_context(loaded.listen.serving(api))
        say("Press Ctrl-C to stop.")
        parts.enter_context(connector.running())
        _run_until_stopped(lane, connector.stopping)


async def _register(
    loaded: LoadedSite,
    live_store: LiveStateStore,
    cluster: Cluster | None,
    store: Store | None,
    afresh: bool,
) -> Registration:
    """It waits for a cluster's services as long as it takes, as a worker does."""
    if store:
        await reach_redis(store, say, None)
    job = loaded.job
    known = known_records(live_store).get(job.registration.name)
    if loaded.resume and (afresh or not known or not known.watch):
        job = replace(job, saved=carried_over(read_saved_state(loaded.resume), job.registration))
    async with Transport(cluster, say, None) if cluster else nullcontext() as transport:
        return (await register_job(job, transport, live_store, afresh))[0]


def _run_until_stopped(lane: ClusterLane | EmbeddedLane, stopping: threading.Event) -> None:
    """The lane has a thread of its own, so that a signal is heard in the midst of a long step."""
    outcome: Future[None] = Future()

    def run() -> None:
        try:
            with suppress(StoppedError):
                lane.run(stopping)
            outcome.set_result(None)
        except Exception as error:
            outcome.set_exception(error)

    def interrupt(*_: object) -> None:
        raise KeyboardInterrupt

    thread = threading.Thread(target=run, name="lane", daemon=True)
    is_main = threading.current_thread() is threading.main_thread()
    stops = (signal.SIGINT, signal.SIGTERM) if is_main else ()
    before = [signal.signal(number, interrupt) for number in stops]
    try:
        thread.start()
        outcome.result()
    except KeyboardInterrupt:
        stopping.set()
        thread.join(FAREWELL)
    finally:
        for number, handler in zip(stops, before, strict=True):
            signal.signal(number, handler)


@contextmanager
def _serving_metrics(host: str, port: int) -> Iterator[None]:
    try:
        server, _ = start_http_server(port, host)
    except OSError as error:
        remedy = "choose another --metrics-port or --metrics-host"
        raise InputError(f"cannot serve on {host}:{port}: {error.strerror}; {remedy}") from None
    with server:
        try:
            yield
        finally:
            server.shutdown()


class _PlainLines(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        level = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        with suppress(OSError):
            say(f"{datetime.now():%Y-%m-%d %H:%M:%S} {level}{self.format(record)}")


@contextmanager
def _plain_log(embedded: bool) -> Iterator[None]:
    handler, root = _PlainLines(), logging.getLogger()
    levels = dict.fromkeys(QUIET_LOGGERS, logging.CRITICAL) | {"workers": logging.INFO}
    levels |= dict.fromkeys(RESTORING_LOGGERS if embedded else (), logging.ERROR)
    for name, level in levels.items():
        logging.getLogger(name).setLevel(level)
    root.addHandler(handler)
    try:
        yield
    finally:
        root.removeHandler(handler)
        for name in levels:
            logging.getLogger(name).setLevel(logging.NOTSET)
