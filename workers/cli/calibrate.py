"""`cotree calibrate`."""

from contextlib import ExitStack
from dataclasses import replace
from typing import Annotated

from typer import BadParameter, Option

from workers.cli import options
from workers.cli.console import progress, say, show
from workers.cli.inputs import load_case
from workers.cli.values import parse_percentage


def calibrate(
    network: options.NetworkFile,
    *,
    sensors: options.SensorsFile,
    readings: options.ReadingsFiles,
    out: options.OutFile,
    hold_out: Annotated[
        float,
        Option(
            metavar="PERCENT",
            parser=parse_percentage,
            show_default="25%",
            help="The last part of the readings, kept back to judge the fit by.",
        ),
    ] = 0.25,
    flags: options.ReadingFlags,
    report: options.Report = False,
    overwrite: options.Overwrite = False,
    threads: options.Threads = None,
) -> None:
    """Fit the model's pipes, demands, patterns, pumps and valves, and the sensors' offsets.

    Writes the fitted model, and beside it NAME.sensors.csv: the sensor list with the offsets.
    """
    import numpy as np

    from hydraulics.calibration import calibrate as calibration
    from hydraulics.calibration.validation import Validation
    from hydraulics.inference.boundary import switched_links
    from hydraulics.network.rewrite import rewritten_file
    from hydraulics.solver.solver import Solver
    from schemas.calibration_report import calibration_report, warn_of_calibration
    from schemas.output import output_file
    from schemas.sensor_list import write_sensor_list
    from workers.cli.odd_readings import warn_of_odd_readings
    from workers.reports.calibration import calibration_page

    if hold_out >= 1:
        raise BadParameter(
            "that leaves no readings to fit; give under 100%", param_hint="--hold-out"
        )
    sensors_out = out.parent / f"{out.stem}.sensors.csv"
    page_out = out.parent / f"{out.stem}.report.html"
    with ExitStack() as outputs:
        model_file = outputs.enter_context(output_file(out, overwrite))
        sensors_file = outputs.enter_context(output_file(sensors_out, overwrite))
        page_file = outputs.enter_context(output_file(page_out, overwrite)) if report else None
        case = load_case(network, sensors, readings, flags)
        record, listed = case.readings, case.sensor_list
        count = len(record.times) - int(hold_out * len(record.times))
        solver = Solver(case.network, threads=threads, switched=switched_links(case.sensors))
        warn_of_odd_readings(solver, listed, record)
        with progress("Calibrating", None) as advance:
            fitted = calibration.calibrate(
                solver,
                case.sensors,
                record.times[:count],
                record.values[:count],
                lambda: advance(1),
            )
            checked = Validation.of(
                solver, case.sensors, record.times, record.values, fitted, count, lambda: advance(1)
            )
        summary = calibration_report(case.network, fitted, checked, listed, record, count)
        if page_file:
            page = calibration_page(
                network.name, case.network, fitted, checked, listed, record, count, summary
            )
            page_file.write_bytes(page.to_html())
        model_file.write_bytes(
            rewritten_file(network, like=fitted.network, encoding=flags.encoding)
        )
        # Errors that an earlier calibration took up do not show a second time.
        known = replace(
            case.sensors,
            local_errors=np.maximum(case.sensors.local_errors, fitted.local_errors),
            roughness_error=max(case.sensors.roughness_error, fitted.roughness_error),
        )
        relisted = replace(listed, sensors=known, offsets=listed.offsets + fitted.offsets)
        write_sensor_list(sensors_file, relisted, case.network)
    show(summary)
    warn_of_calibration(fitted, checked, listed)
    say(f"Wrote {out}, and {sensors_out} with the sensors' offsets.")
    if report:
        say(f"The report is {page_out}.")
