"""The steps of `demand`, some of which `group` and `monitor` take too."""

from pathlib import Path
from typing import Any

import numpy as np

from hydraulics.arrays import Bools, Ints
from hydraulics.demand.estimator import DemandEstimator
from hydraulics.demand.forecasting.calendar import Calendar
from hydraulics.demand.forecasting.combination import Skill
from hydraulics.demand.grouping import default_groups
from hydraulics.demand.improvement import Improvement
from hydraulics.demand.record import DemandRecord
from hydraulics.demand.settings import DemandMethod, DemandSettings
from hydraulics.demand.shares import consumers, each_node
from hydraulics.durations import DAY, HOUR
from hydraulics.inference.boundary import switched_links
from hydraulics.inference.uncertainty import Uncertainty
from hydraulics.network.model import Network
from hydraulics.sensors import Sensors
from hydraulics.solver.solver import Solver
from schemas.choices import Conventions
from schemas.demand_tables import DemandTables
from schemas.groups import NO_GROUP, Groups, read_groups
from schemas.left_out import warn_of_left_out
from schemas.public_holidays import country_of, holiday_calendar
from schemas.sensor_list import SensorList
from schemas.weather import with_weather
from workers.library.demand_choices import MethodChoices
from workers.library.inputs import Case
from workers.library.messages import progress, say, show
from workers.library.values import OptionError
from workers.library.wording import amount, count, named, warn

MOST_FORECAST = 20_000
"""Rows."""


def usual_step(times: Ints) -> int:
    return int(np.median(np.diff(times))) if len(times) > 1 else DemandSettings.lag


def forecast_times(last: int, step: int, horizon: int) -> Ints:
    """At the readings' own step, but no finer than a minute and no coarser than an hour."""
    step = int(np.clip(step, 60, HOUR))
    if horizon > MOST_FORECAST * step:
        raise OptionError("horizon", f"it is over {MOST_FORECAST:,} steps; give less")
    return last + step * np.arange(1, -(-horizon // step) + 1)


def numbered(members: Ints) -> Groups:
    return Groups(tuple(str(number + 1) for number in range(members.max() + 1)), members)


def chosen_groups(
    choices: MethodChoices,
    solver: Solver,
    sensors: Sensors,
    uncertainty: Uncertainty,
    conventions: Conventions,
    working: Bools | None = None,
) -> Groups:
    network, nodes = solver.network, consumers(solver.network)
    if choices.each_node:
        return Groups(tuple(network.nodes.ids[node] for node in nodes), each_node(network))
    if not choices.groups:
        return numbered(default_groups(solver, sensors, uncertainty, working))
    groups = read_groups(choices.groups, network, conventions)
    if len(left := nodes[groups.members[nodes] == NO_GROUP]):
        ids = network.nodes.ids
        warn(
            f"{choices.groups} puts {count(len(left), 'node')} with a demand in no group, and "
            f"there the model's demand is kept: {named(ids, left)}",
            [ids[node] for node in left],
        )
    return groups


def name_unseen(groups: Groups, unseen: Ints, network: Network) -> None:
    def described(group: int) -> str:
        nodes, name = np.flatnonzero(groups.members == group), groups.names[group]
        listed = named(network.nodes.ids, nodes, 3)
        return name if listed in (name, "") else f"{name} ({listed})"

    if len(unseen):
        warn(
            f"unobservable: no sensor can see {count(len(unseen), 'group')}, or tell one from "
            f"another: {'; '.join(map(described, unseen))}. Their demands rest on the model, not "
            "on readings; merge them with others, or add a sensor there",
            [groups.names[group] for group in unseen],
        )


def monitor_options(
    method: DemandMethod | None,
    choices: MethodChoices,
    network: Network,
    sensors: Sensors,
    uncertainty: Uncertainty,
    conventions: Conventions,
) -> dict[str, Any] | None:
    """For `Registration.demand`. Whatever would stop a worker stops the command here."""
    from workers.live.forecast import forecast_options

    if method is None:
        choices.refuse_all_but(None)
        return None
    settings, solver = choices.settings(method), Solver(network, switched=switched_links(sensors))
    groups = chosen_groups(choices, solver, sensors, uncertainty, conventions)
    estimator = DemandEstimator(solver, sensors, groups.members, settings, uncertainty)
    name_unseen(groups, estimator.unseen(), network)
    return forecast_options(groups.members, settings, uncertainty)


def chosen_calendar(
    case: Case,
    ahead: Ints,
    country: str | None,
    weather: Path | None,
    conventions: Conventions,
) -> Calendar:
    """Holidays and weather up to the last time `ahead`."""
    clock, times = case.readings.clock, case.readings.times
    calendar = holiday_calendar(clock, int(ahead.max(initial=times[-1])), country)
    if country is None and (found := country_of(clock)):
        say(f"Holidays are those of {found}, by the time zone; --country changes that.")
    if weather is None:
        return calendar
    calendar = with_weather(calendar, weather, clock, conventions)
    for some, name, effect in (
        (times, "readings", "nothing is learnt of the weather from those"),
        (ahead, "forecast", "they are taken to be like the last week"),
    ):
        days = np.unique(case.network.wall_times(some) // DAY)
        if missing := int(np.isnan(calendar.weather_on(days)).all(axis=1).sum()):
            lacked = f"{missing:,} of the {count(len(days), 'day')} of the {name}"
            warn(f"{weather} lacks {lacked}; {effect}", ())
    return calendar


def tell_skill(skill: Skill) -> None:
    if (known := np.isfinite(skill.score) & (skill.demand > 0)).any():
        ours, naive = (
            e[known].sum() / skill.demand[known].sum() for e in (skill.error, skill.last_week)
        )
        show(
            f"Made from earlier days, for up to a week ahead, the forecast missed by {ours:.1%} of "
            f'demand, and "the same as last week" by {naive:.1%}.'
        )


def estimate_record(record: DemandRecord, case: Case, tables: DemandTables) -> None:
    """Estimate and write every frame, then say what was found and what was amiss."""
    estimator = record.estimator
    improvement = Improvement(estimator.roles)
    failed, cut_off = list[int](), np.zeros(len(case.network.nodes), np.bool_)
    left_out = np.zeros(len(case.sensors), np.int64)
    with progress("Estimating demands", len(case.readings)) as advance:
        for estimates, readings in record.estimates():
            states = estimates.states
            tables.add(estimates, readings)
            improvement.add(states, readings)
            failed += states.times[~states.converged].tolist()
            cut_off |= np.isnan(states.heads[states.converged]).any(axis=0)
            left_out += estimates.doubted.sum(axis=0)
            advance(len(readings))
    _warn_of_mishaps(case, failed, np.flatnonzero(cut_off), left_out)
    tables.write_improvement(improvement, case.sensor_list)
    _report(improvement, estimator, case.sensor_list)


def _warn_of_mishaps(case: Case, failed: list[int], cut_off: Ints, left_out: Ints) -> None:
    nodes = case.network.nodes.ids
    if failed:
        first = case.readings.clock.labels(np.array(failed[:1]))[0]
        when = f"{count(len(failed), 'time')}, first at {first}"
        warn(f"no state could be found at {when}; those rows are empty", ())
    if len(cut_off):
        cause = "cut off from every source at some times, and without a head then"
        warn(f"{cause}: {named(nodes, cut_off)}", [nodes[node] for node in cut_off])
    warn_of_left_out(case.sensors.ids, left_out)


def _report(improvement: Improvement, estimator: DemandEstimator, listed: SensorList) -> None:
    roles, groups = estimator.roles, count(estimator.shares.count, "group")
    gauged, gained = roles.reads_head & np.isfinite(improvement.rates), ""
    if gauged.any():
        # Not the mean of the rates, which one gauge that was right by chance can swamp.
        rate = 1 - improvement.fitted[gauged].sum() / improvement.conventional[gauged].sum()
        gauges = count(int(gauged.sum()), "pressure gauge")
        gained = f" Improvement on fixed ratios in the mean miss at {gauges}: {rate:.1%}."
    show(f"Estimated the demands of {groups}.{gained}")
    if len(faulty := improvement.faulty):
        sensors = roles.gauges.columns
        offsets = [
            f"{listed.sensors.ids[sensor]} {amount(offset, listed.units[sensor])}"
            for sensor, offset in zip(sensors, improvement.night_offsets, strict=True)
        ]
        warn(
            "offsets that persist at night are faults in the model or the sensor, not demand; "
            f"check elevations, connections and valves. Reading less fit: {named(offsets, faulty)}",
            [listed.sensors.ids[sensor] for sensor in sensors[faulty]],
        )
