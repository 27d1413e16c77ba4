"""The flags that `cotree regulate` and `cotree monitor --advise` share."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Option

from hydraulics.regulation.goal import Goal, Held, Method, Objective
from workers.cli.values import parse_head


@dataclass(frozen=True)
class AdviceFlags:
    method: Annotated[
        Method | None,
        Option(
            case_sensitive=False,
            help="som: a map learnt from history, with no hydraulics. model: a search on the "
            "model. By default the map first, if there is history, and then the model.",
        ),
    ] = None
    history: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="Past readings to train the map on. May be repeated."),
    ] = None
    trained: Annotated[
        Path | None,
        Option(metavar="FILE", help="An earlier trained.msgpack, in place of --history."),
    ] = None
    valve: Annotated[
        list[str] | None,
        Option(
            metavar="ID",
            help="A PRV, TCV or PCV to advise on. May be repeated. By default those whose opening "
            "or setting is read, or else every PRV.",
        ),
    ] = None
    hold: Annotated[
        Held, Option(case_sensitive=False, help="In the band: the gauges, or every consumer too.")
    ] = Goal.hold
    exempt: Annotated[
        list[str] | None,
        Option(metavar="ID", help="A gauge or node that the band is not for. May be repeated."),
    ] = None
    inlet: Annotated[
        list[str] | None,
        Option(
            metavar="ID",
            help="som: a flow meter on an inlet. May be repeated. By default every meter is one.",
        ),
    ] = None
    objective: Annotated[
        Objective,
        Option(
            case_sensitive=False, help="Within the band: least off the target, or least leakage."
        ),
    ] = Goal.objective
    target: Annotated[
        str | None,
        Option(metavar="PRESSURE", help="As in 27 or 40psi. By default the middle of the band."),
    ] = None
    leakage_exponent: Annotated[
        float, Option(metavar="N", help="Leakage goes as this power of pressure.")
    ] = Goal.leakage_exponent
    move_cost: Annotated[
        float,
        Option(
            metavar="PRESSURE",
            parser=parse_head,
            help="What the objective must gain for each 1% that a motor valve moves, or each "
            "metre that a PRV does. In metres, or as in 0.1psi.",
        ),
    ] = Goal.move_cost
