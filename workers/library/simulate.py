"""Running a model."""

from pathlib import Path
from typing import Any

import numpy as np

from hydraulics.diagnosis.runs import Troubles, report_times, run_in_pieces
from hydraulics.network.model import Network
from hydraulics.solver.solver import Solver
from hydraulics.solver.states import States
from schemas.clock import SECONDS
from schemas.result_map import MappedTables
from schemas.run_size import VALUE_BYTES, require_modest_tables, table_values
from schemas.tables import Tables
from workers.library.inputs import Model, load_network, model_path
from workers.library.messages import fall_short, progress, say
from workers.library.options import KeywordOptions, Output, parsed
from workers.library.results import Results
from workers.library.sizes import in_bytes, warn_of_space
from workers.library.values import Duration
from workers.library.wording import count, not_converged, warn_of

_SMALL_BYTES = 10_000_000
_SMALL_WORK = 10_000_000
"""Links times steps: a second or so."""


def simulate(
    model: Model, *, duration: Duration | None = None, encoding: str | None = None, **options: Any
) -> Results:
    """Run a model, as `cotree simulate` does.

    Args:
        model: The path of an EPANET `.inp` file, or a WNTR model.
        duration: As in `"7d"`, or in seconds; 0 for one snapshot. By default the model's own.
        encoding: The code page of a model that is not in Unicode.
        **options: The output: `units`, `out`, `format`, `crs`, `overwrite`.

    Returns:
        The tables `heads`, `pressures`, `flows` and `demands`, at the model's report times in
        seconds. A time at which no solution was found has NaN, and a warning says so.
    """
    output, files = KeywordOptions(options, Output, without=["report"])[Output], dict[str, Path]()
    seconds, file = parsed("duration", duration), model_path(model)
    with output.folder(files) as folder:
        network = load_network(file, parsed("encoding", encoding))
        seconds = network.times.duration if seconds is None else seconds
        reported, troubles = report_times(network.times, seconds), Troubles(network)
        _forecast(network, len(reported), seconds, file, folder)
        with (
            MappedTables(
                folder, network, SECONDS, output.units, output.format, output.crs
            ) as tables,
            progress("Simulating", seconds) as advance,
        ):
            for states in run_in_pieces(Solver(network), seconds, advance):
                troubles.add(states)
                _write(tables, network, states[states.times >= reported.start])
    warn_of(troubles, tables.units)
    if troubles.unconverged:
        where = output.out or "the results"
        fall_short(f"{not_converged(troubles)}. In {where}, the rows of those times are empty")
    elif output.out:
        times = count(len(reported), "time")
        say(f"Wrote heads, pressures, flows and demands at {times} to {output.out}.")
    return Results(network, files=files)


def _forecast(network: Network, rows: int, duration: int, file: Path, folder: Path) -> None:
    """Say the size of a run that is not small, and refuse one that is too large."""
    require_modest_tables(network, rows, str(file))
    size = VALUE_BYTES * table_values(network, rows)
    steps = max(duration // network.times.hydraulic_step, 1)
    if size > _SMALL_BYTES or steps * len(network.links) > _SMALL_WORK:
        say(f"Rows to write: {rows:,} in each table, about {in_bytes(size)} in all.")
        say(f"Hydraulic steps to solve: {steps:,} or more.")
        warn_of_space(folder, size, "a shorter --duration needs less")


def _write(tables: Tables, network: Network, states: States) -> None:
    for name, values in (
        ("heads", states.heads),
        ("pressures", states.heads - network.nodes.elevations),
        ("flows", states.flows),
        ("demands", states.outflows),
    ):
        tables.write(name, states.times, np.where(states.converged[:, None], values, np.nan))
