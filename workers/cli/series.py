"""`cotree series`."""

from dataclasses import dataclass
from typing import Annotated

from typer import Option

from workers.cli import options
from workers.cli.generation import SettingsFile, Source, TruthFlags, share


@dataclass(frozen=True)
class SeriesFlags:
    """Named as in `schemas.settings.SeriesSettings`."""

    count: Annotated[int | None, Option(metavar="N", help="How many series. Default 1.")] = None
    duration: Annotated[str | None, Option(metavar="DURATION", help="Of each. Default 14d.")] = None
    step: Annotated[str | None, Option(metavar="DURATION", help="Of readings. Default 15min.")] = (
        None
    )
    leaks: Annotated[int | None, Option(metavar="N", help="In each series. Default 1.")] = None
    quiet_share: Annotated[
        float | None, share("How much passes before any leak or fault starts. Default 25%.")
    ] = None
    growing_share: Annotated[
        float | None, share("How many leaks grow, and do not open at once. Default 50%.")
    ] = None
    repaired_share: Annotated[float | None, share("How many are repaired. Default 50%.")] = None
    keep: Annotated[
        str | None, Option(metavar="WHAT,WHAT", help="Of readings, truth. Default readings.")
    ] = None
    format: Annotated[str | None, Option(metavar="csv|parquet", help="Default csv.")] = None
    troubles: Annotated[
        str | None,
        Option(
            metavar="NAME,NAME",
            help="What real networks do besides leaking: all, or some of patterns, seasons, "
            "summer-time, hot-spells, industry, old-leaks, shut-valves, operations, supply, "
            "loggers, late-stamps. Default none.",
        ),
    ] = None
    timezone: Annotated[
        str | None, Option(metavar="ZONE", help="Whose summer time. Default Europe/London.")
    ] = None
    first_monday: Annotated[
        str | None, Option(metavar="DATE", help="When the series start. Default 2024-01-01.")
    ] = None


def series(
    source: Source,
    *,
    out: options.OutFolder,
    sensors: options.OptionalSensorsFile = None,
    settings: SettingsFile = None,
    timing: SeriesFlags,
    truth: TruthFlags,
    threads: options.Threads = None,
    overwrite: options.Overwrite = False,
    encoding: options.Encoding = None,
) -> None:
    """Make readings files in which leaks start, grow and are repaired, with their labels.

    Tanks and controls respond. Each series gets a folder; a stopped run goes on with those that
    are missing when the same command is given again.
    """
    from workers.library.series import series

    chosen = vars(timing) | vars(truth) | {"sensors": sensors, "settings": settings}
    series(source, out, threads=threads, overwrite=overwrite, encoding=encoding, **chosen)
