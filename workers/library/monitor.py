"""Finding leaks and faulty sensors in a record of readings."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydraulics.demand.settings import DemandMethod
from hydraulics.inference.uncertainty import Uncertainty
from hydraulics.monitoring.settings import MonitorSettings
from hydraulics.network.inp import read_model_text
from schemas.choices import Conventions
from schemas.georeference import Georeference
from schemas.live.registration import Registration
from schemas.live.saved import FILE_NAME, read_saved_state
from workers.library.band import Band, parse_band
from workers.library.demand_choices import MethodChoices
from workers.library.demand_run import monitor_options
from workers.library.inputs import (
    Data,
    FilePath,
    Model,
    load_network,
    load_sensors,
    model_path,
    table_paths,
)
from workers.library.monitor_files import Job, MonitorOutput, monitor_files
from workers.library.options import KeywordOptions, one_of, parsed
from workers.library.regulate_run import AdviceChoices, monitor_advice
from workers.library.results import Results, file_in
from workers.live.replay import carried_over


@dataclass(frozen=True)
class Watch:
    network: str | None = None
    band: Band | None = None
    learning: int = MonitorSettings.learning
    period: int = MonitorSettings.period
    silence: int = MonitorSettings.silence
    reach: float = MonitorSettings.reach
    patience: float = MonitorSettings.patience
    wait: int = Registration.wait
    lateness: int = Registration.lateness
    retention: int = Registration.retention
    demand: str | None = None
    advise: bool = False


def monitor(
    model: Model,
    sensors: Data,
    readings: Data,
    *,
    resume: FilePath | Results | None = None,
    threads: int | None = None,
    **options: Any,
) -> Results:
    """Find and place leaks, and name faulty sensors, as `cotree monitor` does with files.

    The readings are taken in order, as if they came in live, so an alarm rests only on those
    before it. No leak is sought until the monitor has learnt the network, which takes a week.

    Args:
        model: The path of an EPANET `.inp` file, or a WNTR model.
        sensors: The sensor list, as a path or a DataFrame.
        readings: A path or a DataFrame, wide or long, or a list of them.
        resume: Earlier results, or their `out` folder, to go on from.
        threads: By default, one for each core.
        **options: The watch: `learning`, `period`, `silence`, `reach`, `patience`, and `band`
            for pressure alarms. `estimates=True` keeps every time's estimate and limits, which
            otherwise are kept only if they are small.
            `demand` names a method of the function `demand` to start each estimate from, and
            `advise=True` adds the advice of `regulate`; each then takes that function's options.
            How to read the files: `start`, `timezone`, `interval`, `date_order`,
            `decimal`, `encoding`, `columns`.
            What may be assumed: `demand_variability`, `zone_variability`,
            `roughness_uncertainty`.
            The output: `units`, `out`, `format`, `crs`, `report`, `overwrite`.

    Returns:
        The tables `alarms`, with a row for each leak, `leak_updates`, `sensor_alarms`,
        `pressure_alarms`, `district_alarms`, `events` and `districts`; and those of `estimate`
        if they are kept.
    """
    job = monitor_job(model, sensors, readings, resume, options)
    return monitor_files(job, None, parsed("threads", threads))[1]


def monitor_job(
    model: Model,
    sensors: Data,
    readings: Data,
    resume: FilePath | Results | None,
    options: Mapping[str, Any],
) -> Job:
    """All that a monitor needs, wherever it is to run."""
    kinds = Watch, MethodChoices, AdviceChoices, Conventions, Uncertainty, MonitorOutput
    given = KeywordOptions(options, *kinds)
    registration, output = _registration(model_path(model), sensors, given), given[MonitorOutput]
    georeference = Georeference(registration.network, output.crs) if output.crs else None
    saved = None
    if resume is not None:
        saved = carried_over(read_saved_state(file_in(resume, FILE_NAME)), registration)
    files = table_paths(readings, "readings")
    return Job(registration, files, given[Conventions], output, saved, georeference)


def _registration(model: Path, sensors: Data, given: KeywordOptions) -> Registration:
    watch, conventions, uncertainty = given[Watch], given[Conventions], given[Uncertainty]
    network = load_network(model, conventions.encoding)
    listed = load_sensors(sensors, network, conventions)
    band = parse_band(watch.band, network) if watch.band else None
    method = parsed("demand", watch.demand, one_of(DemandMethod))
    return Registration(
        model.stem if watch.network is None else watch.network,
        read_model_text(model, conventions.encoding),
        network,
        listed,
        timezone=conventions.timezone,
        settings=MonitorSettings(
            period=watch.period,
            learning=watch.learning,
            silence=watch.silence,
            reach=watch.reach,
            patience=watch.patience,
            band=band,
        ),
        uncertainty=uncertainty,
        wait=watch.wait,
        lateness=watch.lateness,
        retention=watch.retention,
        interval=conventions.interval or 0,
        demand=monitor_options(
            method, given[MethodChoices], network, listed.sensors, uncertainty, conventions
        ),
        advice=monitor_advice(
            watch.advise, given[AdviceChoices], network, listed, band, conventions
        ),
    )
