"""`cotree check`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from hydraulics.errors import InputError
from workers.cli import options
from workers.cli.console import Failure, show
from workers.cli.values import parse_duration

LISTEN = 5


def check(
    network: Annotated[
        Path, Argument(metavar="NET.inp|SITE.toml", help="The EPANET model, or a site's file.")
    ],
    *,
    sensors: options.OptionalSensorsFile = None,
    readings: options.OptionalReadingsFiles = None,
    flags: options.ReadingFlags,
    listen: Annotated[
        int | None,
        Option(
            metavar="DURATION",
            parser=parse_duration,
            show_default=f"{LISTEN}s",
            help="How long to listen to each MQTT or OPC UA source of a site.",
        ),
    ] = None,
) -> None:
    """List every problem in a model, its sensors and readings, and what the sensors can see.

    Given a site, it also tries every source, and shows the tags that match and those that do not.
    """
    if network.suffix.lower() == ".toml":
        if sensors or readings or flags != options.ReadingFlags():
            raise InputError("a site names its own sensors, sources and flags; give only its file")
        return _check_site(network, LISTEN if listen is None else listen)
    if listen is not None:
        raise InputError("--listen is for a site; give its TOML file in place of the model")
    from workers.library.check import check

    found = check(network, sensors, readings, **vars(flags))
    if not found.converged:
        raise Failure(found.errors[0].cause)
    if found.errors:
        raise InputError(*found.errors)
    return show("No errors.")


def _check_site(path: Path, listen: int) -> None:
    from workers.cli.check_site import check_sources
    from workers.cli.site import load_site
    from workers.library.check import examine

    loaded = load_site(path)
    if failure := examine(loaded.job.registration.network, loaded.tags.sensor_list, None):
        raise Failure(failure)
    check_sources(loaded, listen)
    show("No errors.")
