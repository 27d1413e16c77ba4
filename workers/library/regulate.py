"""Advice on valve settings."""

from pathlib import Path
from typing import Any

from hydraulics.inference.uncertainty import Uncertainty
from schemas.choices import Conventions
from schemas.regulation.summary import Summary
from schemas.regulation.tables import RegulationTables
from schemas.regulation.trained import FILE_NAME, write_trained_map
from schemas.tables import Tables
from workers.library import regulate_run as run
from workers.library.band import Band, parse_band
from workers.library.inputs import Data, Model, model_path, sensors_path
from workers.library.messages import say, show
from workers.library.options import KeywordOptions, Output, parsed
from workers.library.results import Results, results_of
from workers.reports.regulation import regulation_report


def regulate(
    model: Model | None,
    sensors: Data,
    readings: Data,
    *,
    band: Band,
    threads: int | None = None,
    **options: Any,
) -> Results:
    """Advise valve settings that bring pressures into a band, as `cotree regulate` does.

    Args:
        model: The path of an EPANET `.inp` file, or a WNTR model. The self-organising map, which
            learns from `history`, can do with None.
        sensors: The sensor list, as a path or a DataFrame.
        readings: A path or a DataFrame, wide or long, or a list of them.
        band: The pressures to keep within, in metres as in `(24, 32)`, or as in `"35:60psi"`.
        threads: By default, one for each core.
        **options: The advice: `method` (`"som"` or `"model"`), `history`, `trained`, `valve`,
            `hold`, `exempt`, `inlet`, `objective`, `target`, `leakage_exponent`, `move_cost`.
            `history` is given as `readings` is, and `trained` may be earlier results.
            How to read the files: `start`, `timezone`, `interval`, `date_order`,
            `decimal`, `encoding`, `columns`.
            What may be assumed: `demand_variability`, `zone_variability`,
            `roughness_uncertainty`.
            The output: `units`, `out`, `format`, `report`, `overwrite`.

    Returns:
        The tables `settings`, `outcomes`, `time_of_day` and `unmet`; and if there are pressure
        gauges, `gauges`, `pressures_before` and `pressures_after`.
    """
    given = KeywordOptions(
        options, run.AdviceChoices, Conventions, Uncertainty, Output, without=["crs"]
    )
    output, conventions, files = given[Output], given[Conventions], dict[str, Path]()
    file, sensors = None if model is None else model_path(model), sensors_path(sensors)
    choices = run.settled(given[run.AdviceChoices], has_model=file is not None)
    with output.folder(files) as folder:
        case = run.load(file, sensors, readings, conventions)
        record, edges = case.readings, parse_band(band, case.network)
        plan = run.planned(choices, case.network, case.sensor_list, edges, conventions)
        result = run.advised(plan, record, given[Uncertainty], parsed("threads", threads))
        found = RegulationTables(plan.district, plan.goal, record.clock, record.times, result)
        with Tables(folder, case.network, record.clock, output.units, output.format) as tables:
            found.write(tables)
        summary = Summary(found, plan.trained, plan.method, tables.units["pressures"])
        (folder / "report.txt").write_bytes(f"{summary.text()}\n".encode())
        if plan.trained:
            write_trained_map(folder / FILE_NAME, plan.trained)
        if output.report:
            regulation_report((file or sensors).name, case.sensor_list, summary).write_in(folder)
        run.warn_of_doubts(plan, result)
    show(summary.text())
    if output.out:
        say(f"Wrote settings.{output.format} and its report to {output.out}.")
    return results_of(case, files, summary.text())
