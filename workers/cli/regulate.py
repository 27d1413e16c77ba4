"""`cotree regulate`: advice on valve settings."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from schemas.choices import TableFormat, UnitSystem
from workers.cli import options
from workers.cli.estimate import UncertaintyFlags
from workers.cli.regulate_flags import AdviceFlags
from workers.library.band import BAND_HELP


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
    from workers.library.regulate import regulate

    chosen = vars(choices) | vars(assumed) | vars(flags) | {"threads": threads}
    chosen |= {"out": out, "units": units, "format": format, "report": report}
    regulate(network, sensors, readings, band=band, overwrite=overwrite, **chosen)
