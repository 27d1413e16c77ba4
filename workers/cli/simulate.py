"""`cotree simulate`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

from typer import Option

from schemas.choices import TableFormat, UnitSystem
from workers.cli import options
from workers.cli.console import Failure, progress, say
from workers.cli.inputs import load_network
from workers.cli.values import parse_duration

if TYPE_CHECKING:
    from hydraulics.network.model import Network
    from hydraulics.solver.states import States
    from schemas.tables import Tables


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
    overwrite: options.Overwrite = False,
    encoding: options.Encoding = None,
) -> None:
    """Run a model, and write its heads, pressures, flows and demands."""
    from schemas.output import output_folder

    with output_folder(out, overwrite) as folder:
        model = load_network(network, encoding)

        from hydraulics.diagnosis.runs import Troubles, report_times, run_in_pieces
        from hydraulics.solver.solver import Solver
        from schemas.tables import Tables
        from workers.cli.wording import count, not_converged, warn_of

        duration = model.times.duration if duration is None else duration
        reported, troubles = report_times(model.times, duration), Troubles(model)
        with (
            Tables(folder, model, units=units, format=format) as tables,
            progress("Simulating", duration // model.times.report_step + 1) as advance,
        ):
            for states in run_in_pieces(Solver(model), duration):
                troubles.add(states)
                _write(tables, model, states[states.times >= reported.start])
                advance(len(states))
    warn_of(troubles, tables.units)
    if troubles.unconverged:
        raise Failure(f"{not_converged(troubles)}. In {out}, the rows of those times are empty")
    say(f"Wrote heads, pressures, flows and demands at {count(len(reported), 'time')} to {out}.")


def _write(tables: Tables, network: Network, states: States) -> None:
    import numpy as np

    for name, values in (
        ("heads", states.heads),
        ("pressures", states.heads - network.nodes.elevations),
        ("flows", states.flows),
        ("demands", states.outflows),
    ):
        tables.write(name, states.times, np.where(states.converged[:, None], values, np.nan))
