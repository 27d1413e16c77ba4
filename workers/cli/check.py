"""`cotree check`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from hydraulics.errors import InputError, Problem
from workers.cli import options
from workers.cli.console import Failure, progress, say, show
from workers.cli.inputs import load_network
from workers.cli.values import parse_duration

if TYPE_CHECKING:
    from hydraulics.network.model import Network
    from schemas.readings import Readings
    from schemas.sensor_list import SensorList

TRIAL = 24 * 3600
"""[s] for which the model is run, at most."""
LISTEN = 5
TRIAL_STATES = 24
"""Kept from that run, besides its extremes, to judge the sensors by."""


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
    if readings and not sensors:
        raise InputError("--readings needs --sensors, which says what each reading is")
    model, sensor_list, record = _load(network, sensors, readings or [], flags)
    _report(model, sensor_list, record)
    return show("No errors.")


def _check_site(path: Path, listen: int) -> None:
    from workers.cli.check_site import check_sources
    from workers.cli.site import load_site

    loaded = load_site(path)
    _report(loaded.job.registration.network, loaded.tags.sensor_list, None)
    check_sources(loaded, listen)
    show("No errors.")


def _load(
    network: Path, sensors: Path | None, readings: list[Path], flags: options.ReadingFlags
) -> tuple[Network, SensorList | None, Readings | None]:
    """Goes on past a faulty file as far as it can, to raise all the problems together."""
    from schemas.readings import read_and_explain
    from schemas.sensor_list import usable_sensors
    from workers.cli import summaries

    problems: list[Problem] = []
    model = sensor_list = record = None
    try:
        model = load_network(network, flags.encoding)
    except InputError as error:
        problems += error.problems
    if sensors:
        sensor_list, faults = usable_sensors(sensors, model, flags.conventions)
        problems += faults
        if model is None:
            say("The sensors' elements and any readings are checked once the model can be read.")
    if readings and model and sensor_list:
        try:
            record, sheets = read_and_explain(readings, model, sensor_list, flags.conventions)
            for sheet in sheets:
                show(summaries.of_sheet(sheet))
            model = record.clock.localise(model)
        except InputError as error:
            problems += error.problems
    if problems or model is None:
        raise InputError(*problems)
    return model, sensor_list, record


def _report(network: Network, sensor_list: SensorList | None, readings: Readings | None) -> None:
    from hydraulics.diagnosis.runs import Troubles, run_in_pieces
    from hydraulics.solver.solver import Solver
    from hydraulics.solver.states import States
    from workers.cli import district_checks, odd_readings, summaries, wording

    show(summaries.of_model(network))
    solver, troubles, kept = Solver(network), Troubles(network), []
    duration, step = min(network.times.duration, TRIAL), network.times.report_step
    stride = step * (1 + duration // step // (TRIAL_STATES + 1))
    with progress("Running the model", duration) as advance:
        for piece in run_in_pieces(solver, duration, advance):
            troubles.add(piece)
            sound = piece[piece.converged]
            kept.append(sound[(sound.times % stride == 0) | summaries.extremes(network, sound)])
    states = States.concatenate(kept)
    if len(states):
        show(summaries.of_run(network, states, duration))
    if sensor_list:
        show(summaries.of_sensors(solver, sensor_list, states))
    if sensor_list and readings:
        show(summaries.of_readings(sensor_list, readings))
        odd_readings.warn_of_odd_readings(solver, sensor_list, readings)
        district_checks.warn_of_patterns(network, sensor_list.sensors, readings)
    wording.warn_of(troubles, summaries.units_of(network))
    if troubles.unconverged:
        raise Failure(wording.not_converged(troubles))
