"""Searching for groups of nodes whose demands can be estimated."""

from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from hydraulics.demand.genetic import optimise_groups
from hydraulics.demand.settings import GroupingSettings
from hydraulics.inference.boundary import switched_links
from hydraulics.solver.solver import Solver
from schemas.choices import Conventions, UnitSystem
from schemas.groups import group_columns, write_groups
from schemas.labelled import record_table
from schemas.output import output_file
from schemas.units import output_units
from workers.library.demand_run import name_unseen, numbered
from workers.library.inputs import (
    Data,
    FilePath,
    Model,
    load_network,
    load_sensors,
)
from workers.library.messages import progress, say, show
from workers.library.named_tables import Makers
from workers.library.options import KeywordOptions, parsed
from workers.library.results import Results
from workers.library.wording import amount


def group(
    model: Model,
    sensors: Data,
    *,
    count: int | None = None,
    seed: int = 0,
    out: FilePath | None = None,
    overwrite: bool = False,
    encoding: str | None = None,
    threads: int | None = None,
    **options: Any,
) -> Results:
    """Search for the groups whose demands the sensors best estimate, as `cotree group` does.

    Args:
        model: The path of an EPANET `.inp` file, or a WNTR model.
        sensors: The sensor list, as a path or a DataFrame.
        count: How many groups. By default, one for each flow meter.
        seed: The same seed gives the same groups.
        out: A file for the groups.
        overwrite: Whether to replace an earlier file.
        encoding: The code page of files that are not in Unicode.
        threads: By default, one for each core.
        **options: The search: `population`, `crossover`, `mutation`, `plateau`, `iterations`,
            `warm_start`. The simulated readings that it is judged on: `demand_variability`,
            `duration`, `step`.

    Returns:
        The table `groups`, with each node's group. `demand` takes it as its `groups`.
    """
    settings = KeywordOptions(options, GroupingSettings)[GroupingSettings]
    count, seed, encoding = (
        parsed("count", count),
        parsed("seed", seed),
        parsed("encoding", encoding),
    )
    with ExitStack() as outputs:
        file = outputs.enter_context(output_file(Path(out), overwrite)) if out else None
        network = load_network(model, encoding)
        listed = load_sensors(sensors, network, Conventions(encoding))
        solver = Solver(network, parsed("threads", threads), switched_links(listed.sensors))
        with progress("Searching", settings.iterations) as advance:
            found = optimise_groups(solver, listed.sensors, count, settings, seed, advance)
        groups = numbered(found.groups)
        if file:
            write_groups(file, groups, network)
    name_unseen(groups, found.unseen, network)
    unit = output_units(network.options, UnitSystem.MODEL)["demands"]
    ours, near = found.errors.sum(), found.proximity_errors.sum()
    summary = (
        f"Summed RMSE of the groups' demands, on fresh noise: {amount(ours, unit)}, "
        f"against {amount(near, unit)} by proximity."
    )
    show(summary)
    if out:
        say(f"Wrote {out}, after {found.iterations:,} iterations.")
    tables: Makers = {"groups": partial(record_table, group_columns(groups, network))}
    return Results(network, tables, summary, _sensor_list=listed)
