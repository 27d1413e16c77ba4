"""`cotree estimate`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated

from typer import Option

from schemas.choices import TableFormat, UnitSystem
from workers.cli import options
from workers.cli.map_flag import ResultsCrs


@dataclass(frozen=True)
class UncertaintyFlags:
    """What the estimator may assume. As a parameter, it stands for the three flags."""

    demand_variability: options.DemandVariability = None
    zone_variability: options.ZoneVariability = None
    roughness_uncertainty: options.RoughnessUncertainty = None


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
    from workers.library.estimate import estimate

    output = {"out": out, "units": units, "format": format, "crs": crs, "report": report}
    chosen = vars(assumed) | vars(flags) | output
    estimate(
        network, sensors, readings, limits=limits, threads=threads, overwrite=overwrite, **chosen
    )
