"""The flags that say what `cotree monitor` writes."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Option

from schemas.choices import TableFormat, UnitSystem
from workers.cli import options
from workers.cli.web import AlarmsCrs


@dataclass(frozen=True)
class OutputFlags:
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="A new or empty folder for alarms.csv and the rest."),
    ] = None
    estimates: Annotated[
        bool | None,
        Option(
            "--estimates/--no-estimates",
            show_default=False,
            help="Write every frame's estimate and limits. By default only if they are small.",
        ),
    ] = None
    units: options.Units = UnitSystem.MODEL
    format: options.Format = TableFormat.CSV
    crs: AlarmsCrs = None
    report: options.Report = False
    overwrite: options.Overwrite = False
