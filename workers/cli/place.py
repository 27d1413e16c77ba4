"""`cotree place`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from workers.cli import options
from workers.cli.estimate import UncertaintyFlags
from workers.cli.values import parse_flow, parse_head


def place(
    network: options.NetworkFile,
    *,
    sensors: options.OptionalSensorsFile = None,
    count: Annotated[int, Option(metavar="K", min=1, help="How many to add.")] = 5,
    accuracy: Annotated[
        float,
        Option(
            metavar="PRESSURE",
            parser=parse_head,
            help="The +/- bound on the new sensors' readings. In metres, or as in 0.25psi.",
        ),
    ] = 0.1,
    leak_flow: Annotated[
        float | None,
        Option(
            metavar="FLOW",
            parser=parse_flow,
            help="The leaks to tell apart, in L/s or as in 50gpm. By default 3% of all demand.",
        ),
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Write the sensor list with the new ones added.")
    ] = None,
    assumed: UncertaintyFlags,
    encoding: options.Encoding = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Propose where the next pressure sensors best narrow the limits and tell leaks apart."""
    from workers.library.place import place

    chosen: dict[str, Any] = vars(assumed) | {
        "out": out,
        "overwrite": overwrite,
        "encoding": encoding,
    }
    place(network, sensors, count=count, accuracy=accuracy, leak_flow=leak_flow, **chosen)
