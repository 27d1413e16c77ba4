"""`cotree simulate`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from schemas.choices import TableFormat, UnitSystem
from workers.cli import options
from workers.cli.console import Failure, progress, say
from workers.cli.generation import in_bytes, warn_of_space
from workers.cli.inputs import load_network
from workers.cli.map_flag import ResultsCrs
from workers.cli.values import parse_duration

if TYPE_CHECKING:
    from hydraulics.network.model import Network
    from hydraulics.solver.states import States
    from schemas.tables import Tables

_SMALL_BYTES = 10_000_000
_SMALL_WORK = 10_000_000
"""Links times steps: a second or so."""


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
    from schemas.output import output_folder

    with output_folder(out, overwrite) as folder:
        model = load_network(network, encoding)

        from hydraulics.diagnosis.runs import Troubles, report_times, run_in_pieces
        from hydraulics.solver.solver import Solver
        from schemas.result_map import MappedTables
        from workers.cli.wording import count, not_converged, warn_of

        duration = model.times.duration if duration is None else duration
        reported, troubles = report_times(model.times, duration), Troubles(model)
        _forecast(model, len(reported), duration, network, folder)
        with (
            MappedTables(folder, model, units=units, format=format, crs=crs) as tables,
            progress("Simulating", duration) as advance,
        ):
            for states in run_in_pieces(Solver(model), duration, advance):
                troubles.add(states)
                _write(tables, model, states[states.times >= reported.start])
    warn_of(troubles, tables.units)
    if troubles.unconverged:
        raise Failure(f"{not_converged(troubles)}. In {out}, the rows of those times are empty")
    say(f"Wrote heads, pressures, flows and demands at {count(len(reported), 'time')} to {out}.")


def _forecast(network: Network, rows: int, duration: int, file: Path, folder: Path) -> None:
    """Say the size of a run that is not small, and refuse one that is too large."""
    from schemas.run_size import VALUE_BYTES, require_modest_tables, table_values

    require_modest_tables(network, rows, str(file))
    size = VALUE_BYTES * table_values(network, rows)
    steps = max(duration // network.times.hydraulic_step, 1)
    if size > _SMALL_BYTES or steps * len(network.links) > _SMALL_WORK:
        say(f"Rows to write: {rows:,} in each table, about {in_bytes(size)} in all.")
        say(f"Hydraulic steps to solve: {steps:,} or more.")
        warn_of_space(folder, size, "a shorter --duration needs less")


def _write(tables: Tables, network: Network, states: States) -> None:
    import numpy as np

    for name, values in (
        ("heads", states.heads),
        ("pressures", states.heads - network.nodes.elevations),
        ("flows", states.flows),
        ("demands", states.outflows),
    ):
        tables.write(name, states.times, np.where(states.converged[:, None], values, np.nan))
