"""The flags that `scenarios` and `series` share."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from workers.cli import options
from workers.cli.values import parse_percentage

Source = Annotated[
    Path,
    Argument(
        metavar="NET.inp",
        help="The EPANET model; or a TOML file that names one; or a manifest.json, to make its "
        "data again.",
    ),
]
SettingsFile = Annotated[
    Path | None,
    Option("--settings", metavar="FILE", help="TOML, with the flags' names. Flags beat it."),
]


def share(text: str) -> Any:
    return Option(metavar="PERCENT", parser=parse_percentage, help=text)


@dataclass(frozen=True)
class TruthFlags:
    """Named as in `schemas.settings.Settings`. None leaves a setting as it is."""

    seed: Annotated[
        int | None, Option(metavar="N", help="The same seed gives the same data. Default 0.")
    ] = None
    pipes: Annotated[
        str | None, Option(metavar="ID,ID", help="The pipes that may leak. By default all.")
    ] = None
    leak_flows: Annotated[
        str | None,
        Option(metavar="FLOW,FLOW", help="In L/s, or as in 50,125gpm. Default 2,5,...,29."),
    ] = None
    leak_diameters: Annotated[
        str | None,
        Option(
            metavar="SIZE,SIZE",
            help="Holes instead, whose flow depends on pressure. In mm, or as in 0.25,0.5in.",
        ),
    ] = None
    demand_variability: options.DemandVariability = None
    zone_variability: Annotated[
        float | None, share("The +/- bound on demands that move together. Default 0.")
    ] = None
    base_demand_error: Annotated[
        float | None, share("The +/- bound on how far true base demands are from the model's.")
    ] = None
    roughness_error: Annotated[float | None, share("The same for roughness.")] = None
    diameter_error: Annotated[float | None, share("The same for diameters.")] = None
    same_model_error: Annotated[
        bool | None, Option("--same-model-error", help="Draw those errors once for the whole run.")
    ] = None
    fault_rate: Annotated[float | None, share("The chance that a sensor has a fault.")] = None
    fault_kinds: Annotated[
        str | None,
        Option(metavar="KIND,KIND", help="Of bias, drift, stuck, dropout, spike, quantisation."),
    ] = None
