"""Every problem in a model, its sensors and their readings."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np

from hydraulics.arrays import Floats
from hydraulics.diagnosis.runs import Troubles, run_in_pieces
from hydraulics.errors import InputError, InputWarning, Problem
from hydraulics.inference.boundary import switched_links
from hydraulics.inference.roles import roles_of
from hydraulics.inference.screening import screened
from hydraulics.network.model import Network
from hydraulics.solver.solver import Solver
from hydraulics.solver.states import States
from schemas.choices import Conventions
from schemas.labelled import Table, record_table
from schemas.readings import Readings, read_and_explain
from schemas.sensor_list import SensorList, usable_sensors
from workers.library import district_checks, summaries, wording
from workers.library.inputs import (
    Case,
    Data,
    Model,
    load_network,
    model_path,
    sensors_path,
    table_paths,
)
from workers.library.messages import progress, say, show, transcript
from workers.library.named_tables import Makers, left_out_table, readings_table
from workers.library.odd_readings import warn_of_odd_readings
from workers.library.options import KeywordOptions
from workers.library.results import Results

TRIAL = 24 * 3600
"""[s] for which the model is run, at most."""


@dataclass(eq=False, repr=False)
class Findings(Results):
    """What `check` found. Printing it gives all that the command prints.

    Its tables are `problems`, with a row for each error and warning; `sensors` and `readings` as
    they were understood; `left_out`, the readings that no working sensor could give;
    `screened`, the readings without those; and `noticed`, the least extra draw at each junction
    that a sensor notices, which is infinite at an unseen one.

    Attributes:
        errors: What has to be mended. Each `Problem` has its `cause`, `file`, `line` and `ids`.
        warnings: What was used, but perhaps not as its author meant.
        converged: False if the files were read, but the model has no solution at some time.
        network: The model, or None if it could not be read.
    """

    errors: tuple[Problem, ...] = ()
    warnings: tuple[Problem, ...] = ()
    converged: bool = True

    @property
    def ok(self) -> bool:
        """Whether there is no error. There may still be warnings."""
        return not self.errors

    def __repr__(self) -> str:
        lines = [f"warning: {problem}" for problem in self.warnings]
        lines += [f"error: {problem}" for problem in self.errors] or ["No errors."]
        return "\n".join([self.summary, *lines]).lstrip()


def check(
    model: Model, sensors: Data | None = None, readings: Data | None = None, **options: Any
) -> Findings:
    """List every problem in a model, its sensors and readings, as `cotree check` does.

    The other functions raise `InputError` and issue warnings. This one returns them.

    Args:
        model: The path of an EPANET `.inp` file, or a WNTR model.
        sensors: The sensor list, as a path or a DataFrame.
        readings: A path or a DataFrame, wide or long, or a list of them.
        **options: How to read the files: `start`, `timezone`, `interval`, `date_order`,
            `decimal`, `encoding`, `columns`.

    Returns:
        The errors and warnings, a summary that says what the sensors can see, and the readings
        before and after screening.
    """
    conventions = KeywordOptions(options, Conventions)[Conventions]
    files = [] if readings is None else table_paths(readings, "readings")
    if files and sensors is None:
        raise InputError("--readings needs --sensors, which says what each reading is")
    file, listed = model_path(model), None if sensors is None else sensors_path(sensors)
    with transcript() as said, _kept_warnings() as doubts:
        network, sensor_list, record, errors = _load(file, listed, files, conventions)
        failure = None if errors or not network else examine(network, sensor_list, record)
    errors += [Problem(failure)] if failure else []
    tables: Makers = {"problems": partial(_problems, errors, doubts)}
    if network and sensor_list and not errors:
        tables["noticed"] = partial(_noticed, network, sensor_list)
    if network and sensor_list and record:
        case = Case(network, sensor_list, record)
        tables |= {"screened": partial(_screened, case), "left_out": partial(_left_out, case)}
    return Findings(
        cast(Network, network),
        tables,
        "\n".join(said),
        _sensor_list=sensor_list if network else None,
        _readings=record,
        errors=tuple(errors),
        warnings=tuple(doubts),
        converged=not failure,
    )


def _load(
    network: Path, sensors: Path | None, readings: list[Path], conventions: Conventions
) -> tuple[Network | None, SensorList | None, Readings | None, list[Problem]]:
    """Goes on past a faulty file as far as it can, to find all the problems together."""
    problems: list[Problem] = []
    model = sensor_list = record = None
    try:
        model = load_network(network, conventions.encoding)
    except InputError as error:
        problems += error.problems
    if sensors:
        sensor_list, faults = usable_sensors(sensors, model, conventions)
        problems += faults
        if model is None:
            say("The sensors' elements and any readings are checked once the model can be read.")
    if readings and model and sensor_list:
        try:
            record, sheets = read_and_explain(readings, model, sensor_list, conventions)
            for sheet in sheets:
                show(summaries.of_sheet(sheet))
            model = record.clock.localise(model)
        except InputError as error:
            problems += error.problems
    return model, sensor_list, record, problems


def examine(
    network: Network, sensor_list: SensorList | None, readings: Readings | None
) -> str | None:
    """Show the summary, and warn of what is odd. Gives the cause if the model has no solution."""
    show(summaries.of_model(network))
    solver, troubles, kept = Solver(network), Troubles(network), []
    duration = min(network.times.duration, TRIAL)
    with progress("Running the model", duration) as advance:
        for piece in run_in_pieces(solver, duration, advance):
            troubles.add(piece)
            sound = piece[piece.converged]
            kept.append(sound[summaries.extremes(network, sound)])
    states = States.concatenate(kept)
    if len(states):
        show(summaries.of_run(network, states, duration))
    if sensor_list:
        show(summaries.of_sensors(solver, sensor_list))
    if sensor_list and readings:
        show(summaries.of_readings(sensor_list, readings))
        # A reversed meter has been named, and would only put its districts in doubt as well.
        values = readings.values.copy()
        values[:, warn_of_odd_readings(solver, sensor_list, readings)] = np.nan
        trusted = replace(readings, values=values)
        district_checks.warn_of_patterns(network, sensor_list.sensors, trusted)
    wording.warn_of(troubles, summaries.units_of(network))
    return wording.not_converged(troubles) if troubles.unconverged else None


def _noticed(network: Network, sensor_list: SensorList) -> Table:
    unit, nodes = summaries.units_of(network)["flows"], network.nodes.ids[: network.junction_count]
    draws = np.minimum(*summaries.noticed_draws(Solver(network), sensor_list.sensors))
    return record_table({"node": nodes, "draw": draws / unit.size}, {"draw": unit.name})


@contextmanager
def _kept_warnings() -> Iterator[list[Problem]]:
    """Keep each distinct `InputWarning`, and say it instead of issuing it."""
    kept, issue = list[Problem](), warnings.showwarning

    def keep(message: Warning | str, *place: Any, **details: Any) -> None:
        if not isinstance(message, InputWarning):
            issue(message, *place, **details)
        elif str(message) not in map(str, kept):
            [problem] = message.args
            kept.append(problem if isinstance(problem, Problem) else Problem(problem))
            say(f"warning: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = keep
        yield kept


def _problems(errors: Sequence[Problem], doubts: Sequence[Problem]) -> Table:
    problems = [*errors, *doubts]
    columns = {n: [getattr(one, n) for one in problems] for n in ("file", "line", "cause", "ids")}
    return record_table(
        {"severity": ["error"] * len(errors) + ["warning"] * len(doubts), **columns}
    )


def _possible(case: Case) -> Floats:
    solver = Solver(case.network, switched=switched_links(case.sensors))
    return screened(roles_of(solver, case.sensors), case.readings.times, case.readings.values)


def _screened(case: Case) -> Table:
    return readings_table(case.sensor_list, replace(case.readings, values=_possible(case)))


def _left_out(case: Case) -> Table:
    impossible = np.isnan(_possible(case))
    return left_out_table(case, impossible, ~impossible)
