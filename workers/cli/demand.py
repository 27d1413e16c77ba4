"""`cotree demand`, and the flags that make a demand method the monitor's forecast."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import BadParameter, Option

from hydraulics.demand.settings import DAY, MOST_LAGS, DemandMethod, DemandSettings
from schemas.choices import TableFormat, UnitSystem
from workers.cli import options
from workers.cli.console import say
from workers.cli.estimate import UncertaintyFlags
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

    def settings(self, method: DemandMethod, step: int = DemandSettings.lag) -> DemandSettings:
        """step: [s] between the readings."""
        self.refuse_all_but(method)
        if self.groups and self.each_node:
            raise BadParameter("give either this or --groups", param_hint="--each-node")
        periods = DemandSettings.periods
        if self.periods is not None:
            try:
                periods = tuple(map(parse_duration, self.periods.split(",")))
            except BadParameter as error:
                raise BadParameter(error.message, param_hint="--periods") from None
        lags = DemandSettings.lags if self.lags is None else self.lags
        lag = step if self.lag is None else self.lag
        return DemandSettings(
            method, self.group_variability, self.simplex, self.linear, periods, lags, lag
        )

    def refuse_all_but(self, method: DemandMethod | None) -> None:
        """A flag that would do nothing is a mistake."""
        takers = {
            "simplex": [DemandMethod.AREAS],
            "linear": [DemandMethod.KALMAN, DemandMethod.HARMONIC],
            **{name: [DemandMethod.HARMONIC] for name in ("periods", "lags", "lag")},
        }
        for name, value in vars(self).items():
            if value == getattr(MethodFlags, name) or method in takers.get(name, [*DemandMethod]):
                continue
            cause = f"it is for {' and '.join(takers[name])}, not {method}" if method else None
            flag = f"--{name.replace('_', '-')}"
            raise BadParameter(cause or "it needs --demand METHOD", param_hint=flag)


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
    horizon: Annotated[
        int,
        Option(
            metavar="DURATION",
            parser=parse_duration,
            show_default="24h",
            help="How far past the last reading the filters forecast.",
        ),
    ] = DAY,
    limits: Annotated[
        float,
        Option(
            metavar="PERCENT",
            parser=parse_percentage,
            show_default="95%",
            help="The confidence of the filters' limits.",
        ),
    ] = 0.95,
    assumed: UncertaintyFlags,
    flags: options.ReadingFlags,
    units: options.Units = UnitSystem.MODEL,
    format: options.Format = TableFormat.CSV,
    overwrite: options.Overwrite = False,
    threads: options.Threads = None,
) -> None:
    """Estimate the demands of groups of nodes at each time of the readings, and forecast them."""
    import numpy as np

    from hydraulics.demand.estimator import DemandEstimator
    from hydraulics.estimation.boundary import switched_links
    from hydraulics.solver.solver import Solver
    from schemas.demand_tables import DemandTables
    from schemas.groups import write_groups
    from schemas.output import output_folder
    from schemas.tables import Tables
    from workers.cli import demand_run
    from workers.cli.doubts import warn_of_odd_readings
    from workers.cli.inputs import load_case

    choices.settings(method)
    if not 0 < limits < 1:
        raise BadParameter("give a confidence below 100%, as in 95%", param_hint="--limits")
    with output_folder(out, overwrite) as folder:
        case = load_case(network, sensors, readings, flags)
        model, record = case.network, case.readings
        step = demand_run.usual_step(record.times)
        ahead = demand_run.forecast_times(record.times[-1], step, horizon)
        solver = Solver(model, threads=threads, switched=switched_links(case.sensors))
        warn_of_odd_readings(solver, case.sensor_list, record)
        working = np.isfinite(record.values).sum(axis=0) > 0
        groups = demand_run.chosen_groups(
            choices, solver, case.sensors, assumed.uncertainty, flags.conventions, working
        )
        settings = choices.settings(method, step)
        estimator = DemandEstimator(
            solver, case.sensors, groups.members, settings, assumed.uncertainty
        )
        demand_run.name_unseen(groups, estimator.unseen(working), model)
        write_groups(folder / "groups.csv", groups, model)
        with Tables(folder, model, record.clock, units, format) as tables:
            written = DemandTables(tables, estimator, groups.names, limits)
            demand_run.estimate_record(estimator, case, written)
            if method != DemandMethod.AREAS and len(ahead):
                written.write_forecast(ahead)
            written.write_harmonics()
    say(f"Wrote the tables to {out}.")
