"""`cotree connect`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from workers.cli import options
from workers.cli.cluster import ArchiveFlag
from workers.cli.web import ServeFlags


def connect(
    site: Annotated[
        Path, Argument(metavar="SITE.toml", help="The model, the sources, and whom to notify.")
    ],
    *,
    listen: ServeFlags,
    archive: ArchiveFlag = None,
    kafka: options.Kafka = None,
    redis: options.Redis = None,
    afresh: Annotated[
        bool, Option("--afresh", help="Drop all that is known, and read the sources anew.")
    ] = False,
    metrics_port: Annotated[
        int | None,
        Option(
            metavar="N",
            min=1,
            max=65535,
            envvar="COTREE_METRICS_PORT",
            help="Also serve /metrics on this port, where it needs no token.",
        ),
    ] = None,
    metrics_host: Annotated[
        str, Option(metavar="ADDRESS", envvar="COTREE_METRICS_HOST", help="Where that listens.")
    ] = "127.0.0.1",
) -> None:
    """Run a site until stopped: take readings from its sources, monitor them, and notify.

    It runs the monitor and the page itself. With --kafka and --redis it feeds a cluster instead.
    """
    from dataclasses import replace

    from workers.cli.connect_run import run_site
    from workers.cli.site import load_site, with_flags

    loaded = load_site(site)
    loaded = replace(
        loaded,
        site=replace(loaded.site, archive=archive or loaded.site.archive),
        listen=with_flags(loaded.listen, listen),
        kafka=loaded.kafka if kafka is None else kafka,
        redis=loaded.redis if redis is None else redis,
    )
    run_site(loaded, afresh, (metrics_host, metrics_port) if metrics_port else None)
