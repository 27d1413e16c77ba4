"""`cotree demand`: demands of groups of nodes, and their forecast."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from hydraulics.demand.settings import DemandMethod, DemandSettings, ForecastMethod
from hydraulics.durations import DAY
from schemas.choices import TableFormat, UnitSystem
from workers.cli import options
from workers.cli.demand_flags import MethodFlags
from workers.cli.estimate import UncertaintyFlags
from workers.cli.values import parse_duration, parse_percentage


def demand(
    network: options.NetworkFile,
    *,
    sensors: options.SensorsFile,
    readings: options.ReadingsFiles,
    out: options.OutFolder,
    method: Annotated[
        DemandMethod,
        Option(
            case_sensitive=False,
            help="areas fits each time alone; the two filters remember, and add limits and a "
            "forecast.",
        ),
    ] = DemandSettings.method,
    choices: MethodFlags,
    forecast: Annotated[
        ForecastMethod | None,
        Option(
            case_sensitive=False,
            show_default="combined; none with areas",
            help="combined learns from each group's own weeks too; filter is the method's alone.",
        ),
    ] = None,
    country: Annotated[
        str | None,
        Option(
            metavar="CODE",
            show_default="that of --timezone",
            help="Whose public holidays to forecast as Sundays, as in IT or GB-SCT; or none.",
        ),
    ] = None,
    weather: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Dates with temperature, rain or the like, for the readings and the forecast.",
        ),
    ] = None,
    horizon: Annotated[
        int,
        Option(
            metavar="DURATION",
            parser=parse_duration,
            show_default="24h",
            help="How far past the last reading to forecast.",
        ),
    ] = DAY,
    limits: Annotated[
        float,
        Option(
            metavar="PERCENT",
            parser=parse_percentage,
            show_default="95%",
            help="The confidence of the limits.",
        ),
    ] = 0.95,
    assumed: UncertaintyFlags,
    flags: options.ReadingFlags,
    units: options.Units = UnitSystem.MODEL,
    format: options.Format = TableFormat.CSV,
    report: options.Report = False,
    overwrite: options.Overwrite = False,
    threads: options.Threads = None,
) -> None:
    """Estimate the demands of groups of nodes at each time of the readings, and forecast them."""
    from workers.library.demand import demand

    chosen: dict[str, Any] = (
        vars(choices) | vars(assumed) | vars(flags) | {"limits": limits, "threads": threads}
    )
    chosen |= {"forecast": forecast, "horizon": horizon, "country": country, "weather": weather}
    chosen |= {"out": out, "units": units, "format": format, "report": report}
    demand(network, sensors, readings, method=method, overwrite=overwrite, **chosen)
