"""Estimating the state of the network at each time of the readings."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hydraulics.estimation.estimator import Estimator
from hydraulics.inference.boundary import switched_links
from hydraulics.inference.tracking import piece_length, screened_after, track
from hydraulics.inference.uncertainty import Uncertainty
from hydraulics.solver.solver import Solver
from schemas.choices import Conventions
from schemas.estimate_tables import EstimateTables
from schemas.output import REPORT_FILE
from schemas.result_map import MappedTables
from workers.library.inputs import (
    Data,
    Model,
    load_case,
    model_path,
)
from workers.library.messages import progress, say
from workers.library.named_tables import left_out_table
from workers.library.odd_readings import warn_of_odd_readings
from workers.library.options import KeywordOptions, Output, parsed
from workers.library.results import Results, results_of
from workers.library.values import Share
from workers.library.wording import count
from workers.reports.estimate import EstimateReport


def estimate(
    model: Model,
    sensors: Data,
    readings: Data,
    *,
    limits: Share = "95%",
    threads: int | None = None,
    **options: Any,
) -> Results:
    """Estimate every head, flow and demand, with limits, as `cotree estimate` does.

    Readings that no working sensor could give are screened out first. Those that contradict the
    others are left out as each time is estimated.

    Args:
        model: The path of an EPANET `.inp` file, or a WNTR model.
        sensors: The sensor list, as a path or a DataFrame.
        readings: A path or a DataFrame, wide or long, or a list of them.
        limits: The confidence of the limits, as in `"99%"` or 0.99, or `"worst-case"`.
        threads: By default, one for each core.
        **options: How to read the files: `start`, `timezone`, `interval`, `date_order`,
            `decimal`, `encoding`, `columns`.
            What may be assumed: `demand_variability`, `zone_variability`,
            `roughness_uncertainty`.
            The output: `units`, `out`, `format`, `crs`, `report`, `overwrite`.

    Returns:
        The tables `heads`, `pressures`, `flows` and `demands`, each also with `_lower` and
        `_upper`; `demand_changes`, `residuals` and `fit`; `readings` and `sensors` as they were
        read; and `left_out`, which lists each reading that was not used, and why.
    """
    given, confidence = (
        KeywordOptions(options, Conventions, Uncertainty, Output),
        parsed("limits", limits),
    )
    output, files, file = given[Output], dict[str, Path](), model_path(model)
    with output.folder(files) as folder:
        case = load_case(file, sensors, readings, given[Conventions])
        network, record = case.network, case.readings
        solver = Solver(network, parsed("threads", threads), switched_links(case.sensors))
        warn_of_odd_readings(solver, case.sensor_list, record)
        estimator = Estimator(solver, case.sensors, given[Uncertainty])
        page = EstimateReport(network, case.sensor_list, record) if output.report else None
        size, layout = piece_length(network), (output.units, output.format, output.crs)
        impossible, used = np.zeros((2, *record.values.shape), np.bool_)
        with (
            MappedTables(folder, network, record.clock, *layout) as tables,
            progress("Estimating", len(record)) as advance,
        ):
            written, tracked = EstimateTables(tables, network, case.sensors, record.clock), None
            for rows in (slice(first, first + size) for first in range(0, len(record), size)):
                times, read = record.times[rows], record.values[rows]
                values = screened_after(estimator.inputs.roles, times, read, tracked)
                tracked = track(solver, case.sensors, times, values, after=tracked)
                frames = tracked.frames(values)
                estimates = estimator.estimate(frames)
                margins = estimator.limits(frames, estimates.corrections, confidence)
                written.add(estimates, margins, read)
                impossible[rows], used[rows] = np.isnan(values), estimates.used
                if page:
                    page.add(estimates, margins)
                advance(len(times))
            written.warn()
        if page:
            stated = limits if isinstance(limits, str) else f"{100 * limits:g}%"
            page.report(file.name, stated).write_in(folder)
    if out := output.out:
        say(f"Wrote estimates and their limits at {count(len(record), 'time')} to {out}.")
        if page:
            say(f"The report is {out / REPORT_FILE}.")
    return results_of(case, files, left_out=partial(left_out_table, case, impossible, used))
