"""`cotree web`, and the flags of every command that serves the page."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Annotated

from typer import BadParameter, Option

from workers.cli import options
from workers.cli.cluster import ArchiveFlag, open_archive
from workers.cli.console import say, show

if TYPE_CHECKING:
    from workers.live.state_store import LiveStateStore
    from workers.web.api import Api
    from workers.web.guard import Listener

AlarmsCrs = Annotated[
    str | None,
    Option(
        "--crs",
        metavar="CRS",
        help="The model's coordinate system, as in EPSG:27700. With it, alarms get a latitude and "
        "longitude, and come as GeoJSON too.",
    ),
]


@dataclass(frozen=True)
class ServeFlags:
    """Where the page is served. As a parameter, it stands for its flags."""

    host: Annotated[
        str, Option(metavar="ADDRESS", help="To serve the page on. Off loopback, give a token.")
    ] = "127.0.0.1"
    port: Annotated[
        int | None,
        Option(
            metavar="N", min=0, max=65535, help="By default 8080, or a free one if that is taken."
        ),
    ] = None
    token: Annotated[
        str | None,
        Option(metavar="TEXT", envvar="COTREE_WEB_TOKEN", help="The secret that visitors need."),
    ] = field(default=None, repr=False)
    user_header: Annotated[
        str | None,
        Option(
            metavar="HEADER",
            envvar="COTREE_USER_HEADER",
            help="Log each act under the name that a proxy gives in this header.",
        ),
    ] = None
    trusted_proxy: Annotated[
        list[str] | None,
        Option(
            metavar="ADDRESS",
            envvar="COTREE_TRUSTED_PROXY",
            help="Believe that header only from this address or network. By default loopback.",
        ),
    ] = None

    def check(self) -> "Listener":
        """Raises InputError for an address that needs a token, or a token that is too weak."""
        from workers.cluster.settings import secret
        from workers.web.guard import LOOPBACK, Listener

        if self.trusted_proxy and not self.user_header:
            raise BadParameter("give --user-header too", param_hint="--trusted-proxy")
        token, proxies = self.token or secret("COTREE_WEB_TOKEN"), self.trusted_proxy or LOOPBACK
        return Listener(self.host, self.port, token, self.user_header, tuple(proxies))

    @contextmanager
    def serving(self, source: "LiveStateStore | Api") -> Iterator[str]:
        """Serve in the background, and print the address."""
        from workers.web.api import Api
        from workers.web.server import serving

        api = source if isinstance(source, Api) else Api(source)
        with serving(api, self.check()) as address:
            show(f"The control room is at {address}")
            yield address


def web(
    *,
    redis: options.Redis = None,
    archive: ArchiveFlag = None,
    crs: AlarmsCrs = None,
    listen: ServeFlags,
) -> None:
    """Serve the control-room page and its JSON API from a cluster's Redis."""
    from redis.exceptions import RedisError

    from schemas.georeference import coordinate_system
    from workers.cluster.store import Store
    from workers.live.state_store import LiveStateStore
    from workers.web.api import Api

    if not redis:
        raise BadParameter(
            "give the cluster's Redis, or set COTREE_REDIS. "
            "Without a cluster, use `cotree monitor --serve` or `cotree demo`",
            param_hint="--redis",
        )
    store = Store.at(redis)
    listen.check()
    if crs:
        coordinate_system(crs)
    try:
        store.check()
    except RedisError as error:
        say(f"warning: {store.access} does not answer, and the page will say so: {error}")
    live_store = LiveStateStore.in_redis(store, open_archive(archive))
    with listen.serving(Api(live_store, store.runs, crs=crs)):
        wait_until_stopped()


@contextmanager
def until_stopped() -> Iterator[None]:
    """Ctrl-C and SIGTERM are how a server is meant to end, so they end this block well."""
    say("Press Ctrl-C to stop.")
    with suppress(KeyboardInterrupt, SystemExit):
        yield


def wait_until_stopped() -> None:
    with until_stopped():
        while True:
            time.sleep(3600)
