"""`cotree regulate`, and the flags that it shares with `cotree monitor --advise`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from hydraulics.regulation.goal import Goal, Held, Method, Objective
from schemas.choices import TableFormat, UnitSystem
from workers.cli import options
from workers.cli.band import BAND_HELP
from workers.cli.estimate import UncertaintyFlags


@dataclass(frozen=True)
class AdviceFlags:
    method: Annotated[
        Method | None,
        Option(
            case_sensitive=False,
            help="som: a map learnt from history, with no hydraulics. model: a search on the "
            "model. By default the map first, if there is history, and then the model.",
        ),
    ] = None
    history: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="Past readings to train the map on. May be repeated."),
    ] = None
    trained: Annotated[
        Path | None,
        Option(metavar="FILE", help="An earlier trained.msgpack, in place of --history."),
    ] = None
    valve: Annotated[
        list[str] | None,
        Option(
            metavar="ID",
            help="A PRV, TCV or PCV to advise on. May be repeated. By default those whose opening "
            "or setting is read, or else every PRV.",
        ),
    ] = None
    hold: Annotated[
        Held, Option(case_sensitive=False, help="In the band: the gauges, or every consumer too.")
    ] = Goal.hold
    exempt: Annotated[
        list[str] | None,
        Option(metavar="ID", help="A gauge or node that the band is not for. May be repeated."),
    ] = None
    inlet: Annotated[
        list[str] | None,
        Option(
            metavar="ID",
            help="som: a flow meter on an inlet. May be repeated. By default every meter is one.",
        ),
    ] = None
    objective: Annotated[
        Objective,
        Option(
            case_sensitive=False, help="Within the band: least off the target, or least leakage."
        ),
    ] = Goal.objective
    target: Annotated[
        str | None,
        Option(metavar="PRESSURE", help="As in 27 or 40psi. By default the middle of the band."),
    ] = None
    leakage_exponent: Annotated[
        float, Option(metavar="N", help="Leakage goes as this power of pressure.")
    ] = Goal.leakage_exponent
    move_cost: Annotated[
        float,
        Option(
            metavar="METRES",
            help="What the objective must gain for each 1% that a motor valve moves, or each "
            "metre that a PRV does.",
        ),
    ] = Goal.move_cost


def regulate(
    network: Annotated[
        Path | None,
        Argument(metavar="NET.inp", help="The EPANET model. The map can do without it."),
    ] = None,
    *,
    sensors: options.SensorsFile,
    readings: options.ReadingsFiles,
    out: options.OutFolder,
    band: Annotated[
        str, Option(metavar="LOW:HIGH", help=f"The pressures to keep within. {BAND_HELP}")
    ],
    choices: AdviceFlags,
    assumed: UncertaintyFlags,
    flags: options.ReadingFlags,
    units: options.Units = UnitSystem.MODEL,
    format: options.Format = TableFormat.CSV,
    report: options.Report = False,
    overwrite: options.Overwrite = False,
    threads: options.Threads = None,
) -> None:
    """Advise valve settings that bring pressures into a band. It never drives a valve.

    Rows that are already in the band keep their settings.
    """
    from schemas.output import output_folder
    from schemas.regulation.summary import Summary
    from schemas.regulation.tables import RegulationTables
    from schemas.regulation.trained import FILE_NAME, write_trained_map
    from schemas.tables import Tables
    from workers.cli import regulate_run as run
    from workers.cli.band import parse_band
    from workers.cli.console import say, show
    from workers.reports.regulation import regulation_report

    choices = run.settled(choices, has_model=network is not None)
    with output_folder(out, overwrite) as folder:
        case = run.load(network, sensors, readings, flags)
        record, edges = case.readings, parse_band(band, case.network)
        plan = run.planned(choices, case.network, case.sensor_list, edges, flags)
        result = run.advised(plan, record, assumed.uncertainty, threads)
        found = RegulationTables(plan.district, plan.goal, record.clock, record.times, result)
        with Tables(folder, case.network, record.clock, units, format) as tables:
            found.write(tables)
        summary = Summary(found, plan.trained, plan.method, tables.units["pressures"])
        (folder / "report.txt").write_bytes(f"{summary.text()}\n".encode())
        if plan.trained:
            write_trained_map(folder / FILE_NAME, plan.trained)
        if report:
            regulation_report((network or sensors).name, case.sensor_list, summary).write_in(folder)
        run.warn_of_doubts(plan, result)
    show(summary.text())
    say(f"Wrote settings.{format} and its report to {out}.")
