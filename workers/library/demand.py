"""Demands of groups of nodes, and their forecast."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hydraulics.demand.estimator import DemandEstimator
from hydraulics.demand.record import DemandRecord
from hydraulics.demand.settings import DemandMethod, DemandSettings, ForecastMethod
from hydraulics.inference.boundary import switched_links
from hydraulics.inference.uncertainty import Uncertainty
from hydraulics.solver.solver import Solver
from schemas.choices import Conventions
from schemas.demand_tables import DemandTables
from schemas.groups import group_columns, write_groups
from schemas.labelled import record_table
from schemas.output import REPORT_FILE
from schemas.tables import Tables
from workers.library import demand_run
from workers.library.demand_choices import MethodChoices
from workers.library.inputs import Data, Model, load_case, model_path, table_path
from workers.library.messages import say, transcript
from workers.library.odd_readings import warn_of_odd_readings
from workers.library.options import KeywordOptions, Output, one_of, parsed
from workers.library.results import Results, results_of
from workers.library.values import Duration, OptionError, Share, parse_percentage


def demand(
    model: Model,
    sensors: Data,
    readings: Data,
    *,
    method: str = DemandSettings.method.value,
    forecast: str | None = None,
    horizon: Duration = "24h",
    country: str | None = None,
    weather: Data | None = None,
    limits: Share = "95%",
    threads: int | None = None,
    **options: Any,
) -> Results:
    """Estimate the demands of groups of nodes, and forecast them, as `cotree demand` does.

    Args:
        model: The path of an EPANET `.inp` file, or a WNTR model.
        sensors: The sensor list, as a path or a DataFrame.
        readings: A path or a DataFrame, wide or long, or a list of them.
        method: `"areas"` fits each time alone. `"kalman"` and `"harmonic"` are filters, which
            remember, and which add limits and a forecast.
        forecast: `"combined"`, the filters' default, learns from each group's own weeks too.
            `"filter"` is the method's forecast alone.
        horizon: How far past the last reading to forecast.
        country: Whose public holidays to forecast as Sundays, as in `"IT"`, or `"none"`. By
            default, that of `timezone`.
        weather: Dates with temperature, rain or the like, as a path or a DataFrame.
        limits: The confidence of the limits.
        threads: By default, one for each core.
        **options: The method: `groups` (a path or a table of `node` and `group`), `each_node`,
            `group_variability`, `simplex`, `linear`, `periods`, `lags`, `lag`.
            How to read the files: `start`, `timezone`, `interval`, `date_order`,
            `decimal`, `encoding`, `columns`.
            What may be assumed: `demand_variability`, `zone_variability`,
            `roughness_uncertainty`.
            The output: `units`, `out`, `format`, `report`, `overwrite`.

    Returns:
        The tables `groups`, `group_demands`, `demands`, `heads`, `pressures`, `flows` and
        `improvement`. The filters add limits, `forecast`, `group_forecast` and `forecast_skill`.
    """
    given = KeywordOptions(
        options, MethodChoices, Conventions, Uncertainty, Output, without=["crs"]
    )
    choices, conventions, uncertainty = given[MethodChoices], given[Conventions], given[Uncertainty]
    chosen = parsed("method", method, one_of(DemandMethod))
    choices.settings(chosen)
    if not 0 < (confidence := parsed("limits", limits, parse_percentage)) < 1:
        raise OptionError("limits", "give a confidence below 100%, as in 95%")
    kind = parsed("forecast", forecast, one_of(ForecastMethod))
    if kind is None and chosen != DemandMethod.AREAS:
        kind = ForecastMethod.COMBINED
    for option, value in (("country", country), ("weather", weather)):
        if value is not None and kind != ForecastMethod.COMBINED:
            raise OptionError(option, "it needs --forecast combined")
    weather = None if weather is None else table_path(weather, "weather")
    output, files, file = given[Output], dict[str, Path](), model_path(model)
    with output.folder(files) as folder, transcript() as said:
        case = load_case(file, sensors, readings, conventions)
        network, record = case.network, case.readings
        step = demand_run.usual_step(record.times)
        ahead = demand_run.forecast_times(record.times[-1], step, parsed("horizon", horizon))
        calendar = None
        if kind == ForecastMethod.COMBINED:
            calendar = demand_run.chosen_calendar(case, ahead, country, weather, conventions)
        solver = Solver(network, parsed("threads", threads), switched_links(case.sensors))
        warn_of_odd_readings(solver, case.sensor_list, record)
        working = np.isfinite(record.values).sum(axis=0) > 0
        groups = demand_run.chosen_groups(
            choices, solver, case.sensors, uncertainty, conventions, working
        )
        settings = choices.settings(chosen, step)
        estimator = DemandEstimator(solver, case.sensors, groups.members, settings, uncertainty)
        demand_run.name_unseen(groups, estimator.unseen(working), network)
        write_groups(folder / "groups.csv", groups, network)
        with Tables(folder, network, record.clock, output.units, output.format) as tables:
            written = DemandTables(tables, estimator, groups.names, confidence)
            run, found = DemandRecord(estimator, record.times, record.values), None
            demand_run.estimate_record(run, case, written)
            if kind and len(ahead):
                found = run.forecast(ahead, calendar, confidence, kind)
                written.write_forecast(found)
                demand_run.tell_skill(found.skill)
            written.write_harmonics()
        if output.report:
            from workers.reports.demand import demand_report

            shown = groups, case.sensor_list, record.clock, tables.units["demands"], confidence
            demand_report(file.name, run, found, *shown).write_in(folder)
    if out := output.out:
        say(f"Wrote the tables to {out}.")
        if output.report:
            say(f"The report is {out / REPORT_FILE}.")
    members = partial(record_table, group_columns(groups, network))
    return results_of(case, files, "\n".join(said), groups=members)
