"""`cotree scenarios`."""

from dataclasses import dataclass
from typing import Annotated, Any

from typer import Option

from workers.cli import options
from workers.cli.generation import SettingsFile, Source, TruthFlags, share


@dataclass(frozen=True)
class SnapshotFlags:
    """Named as in `schemas.settings.ScenarioSettings`."""

    hours: Annotated[
        int | None, Option(metavar="N", help="Hourly snapshots from time zero. Default 24.")
    ] = None
    keep: Annotated[
        str | None,
        Option(metavar="WHAT,WHAT", help="Of readings, truth, estimates, limits. By default all."),
    ] = None
    continuous: Annotated[
        bool | None, Option("--continuous", help="Random scenarios, until stopped or --count.")
    ] = None
    count: Annotated[int | None, Option(metavar="N", help="Stop after N scenarios.")] = None
    leak_share: Annotated[
        float | None, share("Of random scenarios, how many have a leak. Default 90%.")
    ] = None
    roughness_uncertainty: Annotated[
        float | None, share("The +/- bound that the estimator puts on roughness. Default 0.")
    ] = None
    limits: Annotated[str | None, Option(metavar="95%|worst-case", help="Default 95%.")] = None


def scenarios(
    source: Source,
    *,
    out: Annotated[
        str, Option(metavar="DIR", help="A new or empty folder, or this run's, to resume it.")
    ],
    sensors: options.OptionalSensorsFile = None,
    settings: SettingsFile = None,
    snapshots: SnapshotFlags,
    truth: TruthFlags,
    threads: options.Threads = None,
    report: options.Report = False,
    overwrite: options.Overwrite = False,
    encoding: options.Encoding = None,
    kafka: options.Kafka = None,
    redis: options.Redis = None,
) -> None:
    """Make a dataset of labelled leak scenarios, with readings, estimates and limits.

    By default the sweep: for each hour, the network without a leak and with each leak flow in each
    pipe. True demands vary by 10% about the model's. A stopped run goes on where it left off when
    the same command is given again.
    """
    from workers.library.scenarios import scenarios

    chosen: dict[str, Any] = (
        vars(snapshots) | vars(truth) | {"sensors": sensors, "settings": settings}
    )
    chosen |= {"threads": threads, "overwrite": overwrite, "encoding": encoding, "report": report}
    scenarios(source, out, kafka=kafka, redis=redis, **chosen)
