"""`cotree monitor`: its flags, and what they register."""

from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import BadParameter, Option

from hydraulics.demand.settings import DemandMethod
from hydraulics.durations import DAY
from hydraulics.monitoring.settings import MonitorSettings
from workers.cli import options
from workers.cli.cluster import ArchiveFlag
from workers.cli.demand_flags import MethodFlags
from workers.cli.estimate import UncertaintyFlags
from workers.cli.monitor_flags import OutputFlags
from workers.cli.regulate_flags import AdviceFlags
from workers.cli.values import parse_duration, parse_length, parse_volume
from workers.cli.web import ServeFlags
from workers.library.band import BAND_HELP


def _duration(default: str, help: str) -> object:
    return Option(metavar="DURATION", parser=parse_duration, show_default=default, help=help)


@dataclass(frozen=True)
class MonitorFlags:
    band: Annotated[
        str | None,
        Option(metavar="LOW:HIGH", help=f"Alarm when a pressure's limits leave it. {BAND_HELP}"),
    ] = None
    learning: Annotated[
        int, _duration("7d", "How long it calibrates itself before it looks for leaks.")
    ] = MonitorSettings.learning
    period: Annotated[int, _duration("1h", "How often alarms are decided.")] = (
        MonitorSettings.period
    )
    silence: Annotated[int, _duration("2h", "A sensor this long without a reading is silent.")] = (
        MonitorSettings.silence
    )
    reach: Annotated[
        float,
        Option(
            metavar="LENGTH",
            parser=parse_length,
            help="How far a crew searches from the pipe it is sent to. In metres, or as in 1000ft.",
        ),
    ] = MonitorSettings.reach
    patience: Annotated[
        float,
        Option(
            metavar="VOLUME",
            parser=parse_volume,
            help="Water that a leak may lose while its place is unsure. In m3, or as in 50000gal.",
        ),
    ] = MonitorSettings.patience
    wait: Annotated[
        int, _duration("60s", "In a cluster, how long a frame waits for the readings it lacks.")
    ] = 60
    lateness: Annotated[
        int,
        _duration("2d", "In a cluster, how late a reading may be and still count toward alarms."),
    ] = 2 * DAY
    retention: Annotated[
        int, _duration("0", "How much of its readings and alarms the archive keeps. 0 keeps all.")
    ] = 0


def monitor(
    model: options.NetworkFile,
    *,
    sensors: options.SensorsFile,
    readings: options.OptionalReadingsFiles = None,
    output: OutputFlags,
    resume: Annotated[
        Path | None, Option(metavar="DIR", help="Go on from the state saved in an earlier --out.")
    ] = None,
    watch: MonitorFlags,
    assumed: UncertaintyFlags,
    demand: Annotated[
        DemandMethod | None,
        Option(case_sensitive=False, help="Start each estimate from this method's forecast."),
    ] = None,
    demand_choices: MethodFlags,
    advise: Annotated[
        bool,
        Option(
            "--advise",
            help="Advise valve settings that meet --band, as `cotree regulate` does. The flags "
            "from --method to --move-cost are for this.",
        ),
    ] = False,
    advice_choices: AdviceFlags,
    flags: options.ReadingFlags,
    threads: options.Threads = None,
    serve: Annotated[
        bool, Option("--serve", help="Show it all on the control-room page, until stopped.")
    ] = False,
    listen: ServeFlags,
    network: Annotated[
        str | None,
        Option(metavar="NAME", help="What gateways call it. By default the model's file name."),
    ] = None,
    afresh: Annotated[
        bool, Option("--afresh", help="In a cluster, drop all that is known of this network.")
    ] = False,
    kafka: options.Kafka = None,
    redis: options.Redis = None,
    archive: ArchiveFlag = None,
) -> None:
    """Find and place leaks, and name faulty sensors, as if the readings came in live.

    With --kafka and --redis it registers the network with the cluster's workers, and replays any
    readings to them. With --out it then waits for them, and writes the alarms so far.
    """
    from workers.cli.monitor_cluster import monitor_in_cluster
    from workers.cli.monitor_page import attend
    from workers.library.monitor import monitor_job
    from workers.library.monitor_files import monitor_files
    from workers.live.state_store import LiveStateStore
    from workers.web.api import Api

    in_cluster = bool(kafka or redis)
    for flag, given in (("--readings", readings), ("--out", output.out)):
        if not in_cluster and not given:
            raise BadParameter(
                "it is needed, unless --kafka and --redis are given", param_hint=flag
            )
    if serve and in_cluster:
        raise BadParameter("a cluster's page is served by `cotree web`", param_hint="--serve")
    if afresh and not in_cluster:
        raise BadParameter("it is for a cluster; give --kafka and --redis", param_hint="--afresh")
    if not serve and (listen.host, listen.port) != (ServeFlags.host, ServeFlags.port):
        flag = "--host" if listen.port is None else "--port"
        raise BadParameter("it is for --serve; give that too", param_hint=flag)
    if output.crs and not output.out:
        raise BadParameter("give --out too, or give it to `cotree web`", param_hint="--crs")
    groups = watch, assumed, demand_choices, advice_choices, flags
    chosen = watch_options(network, demand, advise, *groups) | vars(output)
    job = monitor_job(model, sensors, readings or [], resume, chosen)
    if in_cluster:
        monitor_in_cluster(job, kafka, redis, archive, afresh)
    elif serve:
        live_store = LiveStateStore.in_memory()
        listen.check()
        with ExitStack() as page:
            serving = listen.serving(Api(live_store, crs=output.crs))
            replay, _ = monitor_files(job, live_store, threads, lambda: page.enter_context(serving))
            attend(job, replay)
    else:
        monitor_files(job, None, threads)


def watch_options(
    network: str | None, demand: DemandMethod | None, advise: bool, *groups: object
) -> dict[str, Any]:
    """The flags that say what to watch for, as the library's options."""
    flags = {name: value for group in groups for name, value in vars(group).items()}
    return flags | {"network": network, "demand": demand, "advise": advise}
