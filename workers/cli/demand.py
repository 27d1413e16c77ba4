"""`cotree demand`: demands of groups of nodes, and their forecast."""

from pathlib import Path
from typing import Annotated

from typer import BadParameter, Option

from hydraulics.demand.settings import DemandMethod, DemandSettings, ForecastMethod
from hydraulics.durations import DAY
from schemas.choices import TableFormat, UnitSystem
from workers.cli import options
from workers.cli.console import say
from workers.cli.demand_flags import MethodFlags
from workers.cli.estimate import UncertaintyFlags
from workers.cli.values import parse_duration, parse_percentage


def demand(
    network: options.NetworkFile,
    *,
    sensors: options.SensorsFile,
    readings: options.ReadingsFiles,
    out: options.OutFolder,
    method: Annotated[
        DemandMethod,
        Option(
            case_sensitive=False,
            help="areas fits each time alone; the two filters remember, and add limits and a "
            "forecast.",
        ),
    ] = DemandSettings.method,
    choices: MethodFlags,
    forecast: Annotated[
        ForecastMethod | None,
        Option(
            case_sensitive=False,
            show_default="combined; none with areas",
            help="combined learns from each group's own weeks too; filter is the method's alone.",
        ),
    ] = None,
    country: Annotated[
        str | None,
        Option(
            metavar="CODE",
            show_default="that of --timezone",
            help="Whose public holidays to forecast as Sundays, as in IT or GB-SCT; or none.",
        ),
    ] = None,
    weather: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Dates with temperature, rain or the like, for the readings and the forecast.",
        ),
    ] = None,
    horizon: Annotated[
        int,
        Option(
            metavar="DURATION",
            parser=parse_duration,
            show_default="24h",
            help="How far past the last reading to forecast.",
        ),
    ] = DAY,
    limits: Annotated[
        float,
        Option(
            metavar="PERCENT",
            parser=parse_percentage,
            show_default="95%",
            help="The confidence of the limits.",
        ),
    ] = 0.95,
    assumed: UncertaintyFlags,
    flags: options.ReadingFlags,
    units: options.Units = UnitSystem.MODEL,
    format: options.Format = TableFormat.CSV,
    report: options.Report = False,
    overwrite: options.Overwrite = False,
    threads: options.Threads = None,
) -> None:
    """Estimate the demands of groups of nodes at each time of the readings, and forecast them."""
    import numpy as np

    from hydraulics.demand.estimator import DemandEstimator
    from hydraulics.demand.record import DemandRecord
    from hydraulics.inference.boundary import switched_links
    from hydraulics.solver.solver import Solver
    from schemas.demand_tables import DemandTables
    from schemas.groups import write_groups
    from schemas.output import REPORT_FILE, output_folder
    from schemas.tables import Tables
    from workers.cli import demand_run
    from workers.cli.inputs import load_case
    from workers.cli.odd_readings import warn_of_odd_readings

    choices.settings(method)
    if not 0 < limits < 1:
        raise BadParameter("give a confidence below 100%, as in 95%", param_hint="--limits")
    if forecast is None and method != DemandMethod.AREAS:
        forecast = ForecastMethod.COMBINED
    for flag, value in (("--country", country), ("--weather", weather)):
        if value is not None and forecast != ForecastMethod.COMBINED:
            raise BadParameter("it needs --forecast combined", param_hint=flag)
    with output_folder(out, overwrite) as folder:
        case = load_case(network, sensors, readings, flags)
        model, record = case.network, case.readings
        step = demand_run.usual_step(record.times)
        ahead = demand_run.forecast_times(record.times[-1], step, horizon)
        calendar = None
        if forecast == ForecastMethod.COMBINED:
            calendar = demand_run.chosen_calendar(case, ahead, country, weather, flags.conventions)
        solver = Solver(model, threads=threads, switched=switched_links(case.sensors))
        warn_of_odd_readings(solver, case.sensor_list, record)
        working = np.isfinite(record.values).sum(axis=0) > 0
        groups = demand_run.chosen_groups(
            choices, solver, case.sensors, assumed.uncertainty, flags.conventions, working
        )
        settings = choices.settings(method, step)
        estimator = DemandEstimator(
            solver, case.sensors, groups.members, settings, assumed.uncertainty
        )
        demand_run.name_unseen(groups, estimator.unseen(working), model)
        write_groups(folder / "groups.csv", groups, model)
        with Tables(folder, model, record.clock, units, format) as tables:
            written = DemandTables(tables, estimator, groups.names, limits)
            run, found = DemandRecord(estimator, record.times, record.values), None
            demand_run.estimate_record(run, case, written)
            if forecast and len(ahead):
                found = run.forecast(ahead, calendar, limits, forecast)
                written.write_forecast(found)
                demand_run.tell_skill(found.skill)
            written.write_harmonics()
        if report:
            from workers.reports.demand import demand_report

            shown = groups, case.sensor_list, record.clock, tables.units["demands"], limits
            demand_report(network.name, run, found, *shown).write_in(folder)
    say(f"Wrote the tables to {out}.")
    if report:
        say(f"The report is {out / REPORT_FILE}.")
