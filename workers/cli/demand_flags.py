"""The flags of a demand method, which `cotree demand` and `cotree monitor --demand` share."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Option

from hydraulics.demand.settings import MOST_LAGS, DemandSettings
from workers.cli.values import parse_duration, parse_percentage


@dataclass(frozen=True)
class MethodFlags:
    groups: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="node,group. By default, as many groups as the sensors can tell apart.",
        ),
    ] = None
    each_node: Annotated[
        bool, Option("--each-node", help="Make every node with a demand a group of its own.")
    ] = False
    group_variability: Annotated[
        float,
        Option(
            metavar="PERCENT",
            parser=parse_percentage,
            show_default=f"{DemandSettings.group_variability:.0%}",
            help="The +/- bound on how far a group's demand is from the model's.",
        ),
    ] = DemandSettings.group_variability
    simplex: Annotated[
        bool, Option("--simplex", help="areas: search by downhill simplex, which is far slower.")
    ] = False
    linear: Annotated[
        bool, Option("--linear", help="kalman, harmonic: linearise about the means only.")
    ] = False
    periods: Annotated[
        str | None,
        Option(metavar="DURATIONS", show_default="24h,12h", help="harmonic: its periods."),
    ] = None
    lags: Annotated[
        int | None,
        Option(
            metavar="N",
            min=0,
            max=MOST_LAGS,
            show_default=str(DemandSettings.lags),
            help="harmonic: terms of autoregression.",
        ),
    ] = None
    lag: Annotated[
        int | None,
        Option(
            metavar="DURATION",
            parser=parse_duration,
            show_default="the readings' step; live, 5min",
            help="harmonic: the time between those terms.",
        ),
    ] = None
