"""`cotree monitor`: its flags, and what they register."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import BadParameter, Option

from hydraulics.demand.settings import DemandMethod
from hydraulics.durations import DAY
from hydraulics.monitoring.settings import MonitorSettings
from workers.cli import options
from workers.cli.band import BAND_HELP, parse_band
from workers.cli.cluster import ArchiveFlag
from workers.cli.demand_flags import MethodFlags
from workers.cli.estimate import UncertaintyFlags
from workers.cli.monitor_flags import OutputFlags
from workers.cli.regulate_flags import AdviceFlags
from workers.cli.values import parse_duration
from workers.cli.web import ServeFlags

if TYPE_CHECKING:
    from schemas.live.registration import Registration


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
        float, Option(metavar="METRES", help="How far a crew searches from the pipe it is sent to.")
    ] = MonitorSettings.reach
    patience: Annotated[
        float, Option(metavar="M3", help="Water that a leak may lose while its place is unsure.")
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
    from schemas.georeference import Georeference
    from schemas.live.saved import read_saved_state
    from workers.cli.monitor_cluster import monitor_in_cluster
    from workers.cli.monitor_files import Job, attend, monitor_files
    from workers.live.replay import carried_over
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
    registration = registration_of(
        model,
        sensors,
        network,
        watch,
        assumed,
        demand,
        demand_choices,
        advise,
        advice_choices,
        flags,
    )
    georeference = Georeference(registration.network, output.crs) if output.crs else None
    saved = carried_over(read_saved_state(resume), registration) if resume else None
    job = Job(registration, readings or [], flags, output, saved, georeference)
    if in_cluster:
        monitor_in_cluster(job, kafka, redis, archive, afresh)
    elif serve:
        live_store = LiveStateStore.in_memory()
        with listen.serving(Api(live_store, crs=output.crs)):
            attend(job, monitor_files(job, live_store, threads))
    else:
        monitor_files(job, None, threads)


def registration_of(
    model: Path,
    sensors: Path,
    network: str | None,
    watch: MonitorFlags,
    assumed: UncertaintyFlags,
    demand: DemandMethod | None,
    demand_choices: MethodFlags,
    advise: bool,
    advice_choices: AdviceFlags,
    flags: options.ReadingFlags,
) -> "Registration":
    """Its parameters are named as those of `monitor`, by which a site passes them too."""
    from hydraulics.network.inp import read_model_text
    from schemas.live.registration import Registration
    from schemas.sensor_list import read_sensor_list
    from workers.cli.demand_run import monitor_options
    from workers.cli.inputs import load_network
    from workers.cli.regulate_run import monitor_advice

    pipes = load_network(model, flags.encoding)
    sensor_list = read_sensor_list(sensors, pipes, flags.conventions)
    band = parse_band(watch.band, pipes) if watch.band else None
    return Registration(
        model.stem if network is None else network,
        read_model_text(model, flags.encoding),
        pipes,
        sensor_list,
        timezone=flags.timezone,
        settings=MonitorSettings(
            period=watch.period,
            learning=watch.learning,
            silence=watch.silence,
            reach=watch.reach,
            patience=watch.patience,
            band=band,
        ),
        uncertainty=assumed.uncertainty,
        wait=watch.wait,
        lateness=watch.lateness,
        retention=watch.retention,
        interval=flags.interval or 0,
        demand=monitor_options(
            demand,
            demand_choices,
            pipes,
            sensor_list.sensors,
            assumed.uncertainty,
            flags.conventions,
        ),
        advice=monitor_advice(advise, advice_choices, pipes, sensor_list, band, flags),
    )
