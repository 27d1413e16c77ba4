"""`cotree simulate`."""

from __future__ import annotations

from typing import Annotated

from typer import Option

from schemas.choices import TableFormat, UnitSystem
from workers.cli import options
from workers.cli.map_flag import ResultsCrs
from workers.cli.values import parse_duration


def simulate(
    network: options.NetworkFile,
    *,
    out: options.OutFolder,
    duration: Annotated[
        int | None,
        Option(
            metavar="DURATION",
            parser=parse_duration,
            help="As in 24h or 7d; 0s for one snapshot. By default the model's own.",
        ),
    ] = None,
    units: options.Units = UnitSystem.MODEL,
    format: options.Format = TableFormat.CSV,
    crs: ResultsCrs = None,
    overwrite: options.Overwrite = False,
    encoding: options.Encoding = None,
) -> None:
    """Run a model, and write its heads, pressures, flows and demands."""
    from workers.library.simulate import simulate

    output = {"out": out, "units": units, "format": format, "crs": crs, "overwrite": overwrite}
    simulate(network, duration=duration, encoding=encoding, **output)
