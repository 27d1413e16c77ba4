"""`cotree estimate`."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Annotated

from typer import BadParameter, Option

from schemas.choices import TableFormat, UnitSystem
from workers.cli import options
from workers.cli.console import progress, say
from workers.cli.inputs import load_case
from workers.cli.map_flag import ResultsCrs
from workers.cli.values import parse_percentage

if TYPE_CHECKING:
    from hydraulics.inference.uncertainty import Uncertainty


@dataclass(frozen=True)
class UncertaintyFlags:
    """What the estimator may assume. As a parameter, it stands for the three flags."""

    demand_variability: options.DemandVariability = None
    zone_variability: options.ZoneVariability = None
    roughness_uncertainty: options.RoughnessUncertainty = None

    @property
    def uncertainty(self) -> Uncertainty:
        from hydraulics.inference.uncertainty import Uncertainty

        return Uncertainty(**{name: v for name, v in asdict(self).items() if v is not None})


def estimate(
    network: options.NetworkFile,
    *,
    sensors: options.SensorsFile,
    readings: options.ReadingsFiles,
    out: options.OutFolder,
    limits: Annotated[
        str, Option(metavar="95%|worst-case", help="The confidence of the limits, or worst-case.")
    ] = "95%",
    assumed: UncertaintyFlags,
    flags: options.ReadingFlags,
    units: options.Units = UnitSystem.MODEL,
    format: options.Format = TableFormat.CSV,
    crs: ResultsCrs = None,
    report: options.Report = False,
    overwrite: options.Overwrite = False,
    threads: options.Threads = None,
) -> None:
    """Estimate every head, flow and demand, with limits, at each time of the readings."""
    from hydraulics.estimation.estimator import Estimator
    from hydraulics.inference.boundary import switched_links
    from hydraulics.inference.tracking import piece_length, screened_after, track
    from hydraulics.solver.solver import Solver
    from schemas.estimate_tables import EstimateTables
    from schemas.output import REPORT_FILE, output_folder
    from schemas.result_map import MappedTables
    from workers.cli.odd_readings import warn_of_odd_readings
    from workers.cli.wording import count
    from workers.reports.estimate import EstimateReport

    confidence = _confidence(limits)
    with output_folder(out, overwrite) as folder:
        case = load_case(network, sensors, readings, flags)
        model, record = case.network, case.readings
        solver = Solver(model, threads=threads, switched=switched_links(case.sensors))
        warn_of_odd_readings(solver, case.sensor_list, record)
        estimator = Estimator(solver, case.sensors, assumed.uncertainty)
        page = EstimateReport(model, case.sensor_list, record) if report else None
        size = piece_length(model)
        with (
            MappedTables(folder, model, record.clock, units, format, crs) as tables,
            progress("Estimating", len(record.times)) as advance,
        ):
            written, tracked = EstimateTables(tables, model, case.sensors, record.clock), None
            for first in range(0, len(record.times), size):
                times, given = (
                    record.times[first : first + size],
                    record.values[first : first + size],
                )
                values = screened_after(estimator.inputs.roles, times, given, tracked)
                tracked = track(solver, case.sensors, times, values, after=tracked)
                frames = tracked.frames(values)
                estimates = estimator.estimate(frames)
                margins = estimator.limits(frames, estimates.corrections, confidence)
                written.add(estimates, margins, given)
                if page:
                    page.add(estimates, margins)
                advance(len(times))
            written.warn()
        if page:
            page.report(network.name, limits).write_in(folder)
    say(f"Wrote estimates and their limits at {count(len(record), 'time')} to {out}.")
    if report:
        say(f"The report is {out / REPORT_FILE}.")


def _confidence(typed: str) -> float | None:
    if typed.strip().lower().replace("_", "-").replace(" ", "-") == "worst-case":
        return None
    confidence = parse_percentage(typed) if typed.strip().endswith("%") else 0.0
    if not 0 < confidence < 1:
        raise BadParameter(
            f"'{typed}' is not a confidence; write it as in 95% (below 100%), or worst-case",
            param_hint="--limits",
        )
    return confidence
