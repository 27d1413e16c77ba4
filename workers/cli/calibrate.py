"""`cotree calibrate`."""

from typing import Annotated

from typer import Option

from workers.cli import options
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
    from workers.library.calibrate import calibrate

    chosen = vars(flags) | {"out": out, "report": report, "overwrite": overwrite}
    calibrate(network, sensors, readings, hold_out=hold_out, threads=threads, **chosen)
