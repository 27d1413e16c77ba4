"""From the options that `regulate` and `monitor` share to a regulator at work."""

from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from hydraulics.arrays import joined
from hydraulics.errors import InputError
from hydraulics.inference.uncertainty import Uncertainty
from hydraulics.network.model import Network
from hydraulics.regulation.advice import Outcome, Regulation
from hydraulics.regulation.district import District
from hydraulics.regulation.goal import Goal, Held, Method, Objective
from hydraulics.regulation.regulator import Regulator
from hydraulics.regulation.trained import TrainedMap
from schemas.choices import Conventions
from schemas.left_out import warn_of_left_out
from schemas.readings import Readings, read_readings
from schemas.regulation.skeleton import skeleton_for
from schemas.regulation.trained import FILE_NAME, read_trained_map
from schemas.sensor_list import SensorList, read_sensor_list
from workers.library.band import parse_pressure
from workers.library.inputs import Case, Data, load_case, sensors_path, table_paths
from workers.library.messages import progress, say
from workers.library.options import one_of, parsed
from workers.library.results import Results, file_in
from workers.library.values import OptionError
from workers.library.wording import count, warn
from workers.live.advice import advice_options


@dataclass(frozen=True)
class AdviceChoices:
    method: Method | None = None
    history: list[Path] | None = None
    trained: Path | Results | None = None
    valve: list[str] | None = None
    hold: Held = Goal.hold
    exempt: list[str] | None = None
    inlet: list[str] | None = None
    objective: Objective = Goal.objective
    target: str | float | None = None
    leakage_exponent: float = Goal.leakage_exponent
    move_cost: float = Goal.move_cost


@dataclass(frozen=True, eq=False)
class Plan:
    district: District
    goal: Goal
    method: Method | None
    trained: TrainedMap | None


def settled(choices: AdviceChoices, has_model: bool = True) -> AdviceChoices:
    """The choices, if they agree, with the method that is left where there is no choice."""
    has_past = bool(choices.history or choices.trained)
    method = parsed("method", choices.method, one_of(Method)) or (None if has_model else Method.SOM)
    if not has_model and (method == Method.MODEL or not has_past):
        raise OptionError("model", "give a model, or --history for --method som")
    if choices.history and choices.trained:
        raise OptionError("trained", "give either this or --history")
    if method == Method.SOM and not has_past:
        raise OptionError("method", "som needs --history or --trained")
    if method == Method.SOM and choices.hold == Held.NODES:
        raise OptionError("hold", "the map knows only the gauges; use the model")
    if method == Method.MODEL and has_past:
        say("--method model does not use the history.")
        choices = replace(choices, history=None, trained=None)
    return replace(choices, method=method)


def load(model: Path | None, sensors: Data, readings: Data, conventions: Conventions) -> Case:
    if model:
        return load_case(model, sensors, readings, conventions)
    sensors, files = sensors_path(sensors), table_paths(readings, "readings")
    network = skeleton_for(sensors, conventions)
    sensor_list = read_sensor_list(sensors, network, conventions)
    return Case(network, sensor_list, read_readings(files, network, sensor_list, conventions))


def planned(
    choices: AdviceChoices,
    network: Network,
    sensor_list: SensorList,
    band: tuple[float, float],
    conventions: Conventions,
) -> Plan:
    """It trains the map, if there is history."""
    target = (
        None if choices.target is None else parse_pressure(str(choices.target), network, "target")
    )
    goal = Goal(
        band, choices.hold, choices.objective, target, choices.leakage_exponent, choices.move_cost
    )
    district = District.of(network, sensor_list.sensors, **_named(choices))
    trained = read_trained_map(file_in(choices.trained, FILE_NAME)) if choices.trained else None
    if choices.history:
        history = read_readings(
            choices.history, network, sensor_list, replace(conventions, start=None)
        )
        say(f"Training the map on {count(len(history), 'row')} of history.")
        try:
            trained = TrainedMap.train(district, history.values, band)
        except InputError as error:
            if choices.method == Method.SOM:
                raise
            warn(f"going on with the model alone, since {error}", ())
    return Plan(district, goal, choices.method, trained)


def advised(
    plan: Plan, record: Readings, uncertainty: Uncertainty, threads: int | None
) -> Regulation:
    regulator = Regulator.of(
        plan.district, plan.goal, plan.trained, plan.method, uncertainty, threads
    )
    pieces = []
    with progress("Regulating", len(record)) as advance:
        for piece in regulator.pieces(record.times, record.values):
            pieces.append(piece)
            advance(len(piece))
    return joined(pieces)


def warn_of_doubts(plan: Plan, result: Regulation) -> None:
    warn_of_left_out(plan.district.sensors.ids, result.left_out.sum(axis=0))
    doubtful = result.outside_history & (result.outcomes != Outcome.IN_BAND)
    if plan.method == Method.SOM and doubtful.any():
        warn(
            f"{count(int(doubtful.sum()), 'row')} outside the band and outside the history too, so "
            "the map's advice there is a guess; the table of outcomes marks which",
            (),
        )
    if unmet := int(np.count_nonzero(result.outcomes == Outcome.UNMET)):
        warn(f"no settings were found that meet the band in {count(unmet, 'row')}", ())


def monitor_advice(
    advise: bool,
    choices: AdviceChoices,
    network: Network,
    sensor_list: SensorList,
    band: tuple[float, float] | None,
    conventions: Conventions,
) -> dict[str, Any] | None:
    """For `Registration.advice`. Whatever would stop a worker stops the command here."""
    if not advise:
        for flag in fields(choices):
            if getattr(choices, flag.name) != flag.default:
                raise OptionError(flag.name, "it is for --advise; give that too")
        return None
    if band is None:
        raise OptionError("advise", "it needs --band")
    plan = planned(settled(choices), network, sensor_list, band, conventions)
    Regulator.of(plan.district, plan.goal, plan.trained, plan.method)
    return advice_options(plan.goal, plan.method, plan.trained, _named(choices))


def _named(choices: AdviceChoices) -> dict[str, list[str]]:
    return {
        "valves": choices.valve or [],
        "exempt": choices.exempt or [],
        "inlets": choices.inlet or [],
    }
