"""`cotree group`."""

from typing import Annotated

from typer import Option

from hydraulics.demand.settings import GroupingSettings
from workers.cli import options
from workers.cli.values import parse_duration, parse_percentage


def _percentage(default: float, help: str) -> object:
    shown = f"{default:.0%}"
    return Option(metavar="PERCENT", parser=parse_percentage, show_default=shown, help=help)


def _duration(default: str, help: str) -> object:
    return Option(metavar="DURATION", parser=parse_duration, show_default=default, help=help)


def group(
    network: options.NetworkFile,
    *,
    sensors: options.SensorsFile,
    out: options.OutFile,
    count: Annotated[
        int | None,
        Option(metavar="K", min=1, help="How many groups. By default, one for each flow meter."),
    ] = None,
    population: Annotated[
        int, Option(metavar="N", min=2, max=10_000, help="Groupings that are kept.")
    ] = GroupingSettings.population,
    crossover: Annotated[
        float, _percentage(GroupingSettings.crossover, "The chance that two parents are crossed.")
    ] = GroupingSettings.crossover,
    mutation: Annotated[
        float, _percentage(GroupingSettings.mutation, "The chance that a node changes group.")
    ] = GroupingSettings.mutation,
    plateau: Annotated[
        int, Option(metavar="N", min=1, help="Stop after so many iterations without a gain.")
    ] = GroupingSettings.plateau,
    iterations: Annotated[
        int, Option(metavar="N", min=1, help="Stop after so many in all.")
    ] = GroupingSettings.iterations,
    warm_start: Annotated[
        bool, Option("--warm-start/--cold-start", help="Start from compact groups, or random ones.")
    ] = GroupingSettings.warm_start,
    demand_variability: Annotated[
        float,
        _percentage(GroupingSettings.demand_variability, "The +/- bound on each simulated demand."),
    ] = GroupingSettings.demand_variability,
    duration: Annotated[int, _duration("2d", "Of the simulated readings.")] = (
        GroupingSettings.duration
    ),
    step: Annotated[int, _duration("5min", "Between them.")] = GroupingSettings.step,
    seed: options.Seed = 0,
    encoding: options.Encoding = None,
    overwrite: options.Overwrite = False,
    threads: options.Threads = None,
) -> None:
    """Search for the groups of nodes whose demands the sensors can best estimate."""
    from workers.library.group import group

    breeding = population, crossover, mutation, plateau, iterations, warm_start
    chosen = vars(GroupingSettings(*breeding, demand_variability, duration, step))
    chosen |= {"out": out, "overwrite": overwrite, "encoding": encoding, "threads": threads}
    group(network, sensors, count=count, seed=seed, **chosen)
