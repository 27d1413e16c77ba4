"""A site's sources at work, each in a thread that connects again whenever it has to."""

import logging
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

from aiohttp import web
from prometheus_client.aiohttp import make_aiohttp_handler

from hydraulics.errors import InputError
from workers.connect.health import SourceHealth, State
from workers.connect.inbox import Inbox, StoppedError
from workers.connect.journal import Journal
from workers.connect.outlet import Outlet, SourceError
from workers.connect.sources import NamedSource
from workers.connect.sources.http import HttpSource
from workers.connect.tags import Tags
from workers.web.api import Api

FIRST_PAUSE, LONGEST_PAUSE = 0.5, 15.0
"""[s] before a source is tried again. It doubles with each failure in a row."""
FAREWELL = 3.0

log = logging.getLogger(__name__)


class Connector:
    """watch: that of the network, or None for a trial, in which each source is tried once."""

    def __init__(
        self,
        network: str,
        sources: Sequence[NamedSource],
        tags: Tags,
        journal: Journal,
        watch: str | None,
    ) -> None:
        self.stopping = threading.Event()
        self._inbox = Inbox(journal, self.stopping)
        self._sources, self._threads = sources, list[threading.Thread]()
        self.outlets = [
            Outlet(
                one.key,
                SourceHealth(network, one.name, one.kind, one.secrets),
                tags,
                self._inbox,
                self.stopping,
                watch,
            )
            for one in sources
        ]

    @contextmanager
    def running(self) -> Iterator[None]:
        for outlet in self.outlets:
            outlet.expect()
        for source, outlet in zip(self._sources, self.outlets, strict=True):
            thread = threading.Thread(
                None, _keep_reading, source.name, [source, outlet], daemon=True
            )
            thread.start()
            self._threads.append(thread)
        try:
            yield
        finally:
            self.stopping.set()
            self.join(FAREWELL)

    def join(self, timeout: float) -> None:
        deadline = time.monotonic() + timeout
        for thread in self._threads:
            thread.join(max(deadline - time.monotonic(), 0))

    def health(self) -> list[dict[str, Any]]:
        """The page's own route for readings is listed once it is used, or named in the site."""
        pairs = zip(self._sources, (outlet.health for outlet in self.outlets), strict=True)
        return [
            health.document(self._inbox.trouble)
            for source, health in pairs
            if source.declared or health.readings or health.faults or health.unmatched
        ]

    @property
    def routes(self) -> list[web.RouteDef]:
        async def sources(_: web.Request) -> web.Response:
            return web.json_response(self.health())

        posted = (one.source for one in self._sources if isinstance(one.source, HttpSource))
        return [
            web.get("/api/sources", sources),
            web.get("/metrics", make_aiohttp_handler()),
            *(source.route for source in posted if not source.listener),
        ]


@dataclass(frozen=True)
class SiteApi(Api):
    """The page's API, with a connector's routes."""

    site_routes: Sequence[web.RouteDef] = field(default=(), kw_only=True)

    @property
    def routes(self) -> list[web.RouteDef]:
        return [*super().routes, *self.site_routes]


def _keep_reading(named: NamedSource, outlet: Outlet) -> None:
    pause, health = FIRST_PAUSE, outlet.health
    while not outlet.stopping.is_set():
        began = time.monotonic()
        try:
            with suppress(StoppedError):
                named.source.read(outlet)
            return
        except Exception as error:  # Whatever it is, the other sources go on.
            if health.state == State.CONNECTED and time.monotonic() - began > pause:
                pause = FIRST_PAUSE
            is_known = isinstance(error, SourceError | InputError)
            health.failing(str(error) if is_known else f"{type(error).__name__}: {error}")
        finally:
            outlet.expect(more=False)
        if not outlet.watch or outlet.stopping.wait(pause):
            return
        pause = min(2 * pause, LONGEST_PAUSE)
