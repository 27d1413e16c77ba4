"""A monitor's state carried over, by ID, to a changed model or sensor list.

What is new starts as the model has it, and a new sensor has no past. Residuals are kept as they
are, so a change in the model is taken for a change that was made in the network.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hydraulics.arrays import Bools, Ints
from hydraulics.districts.detector import DistrictState
from hydraulics.districts.layout import Districts
from hydraulics.durations import DAY, HOUR
from hydraulics.inference.hypothesis import Hypothesis, Signature, Suspect
from hydraulics.inference.linearisation import UNREAD, first_hypothesis
from hydraulics.inference.measurement import MeasurementModel
from hydraulics.inference.noise import COMPONENTS
from hydraulics.inference.profiles import Normal, WeeklyProfile
from hydraulics.inference.residuals import ResidualCovariance
from hydraulics.inference.snapshots import Snapshots
from hydraulics.inference.tracking import Track
from hydraulics.inference.unknowns.catalogue import Unknowns
from hydraulics.inference.unknowns.friction import CohortFriction
from hydraulics.monitoring.alarms import Evidence, LeakAlarm, PressureAlarm
from hydraulics.monitoring.cases import LeakCase
from hydraulics.monitoring.health import Runs, SensorHealth
from hydraulics.monitoring.loop import MonitorState
from hydraulics.monitoring.observation import LastFrame
from hydraulics.monitoring.register import AlarmRegister
from hydraulics.monitoring.tanks import TankBalance

GONE = -1
AXES = {
    "friction": "links",
    "closures": "links",
    "leaks": "links",
    "speeds": "pumps",
    "demands": "nodes",
    "groups": "groups",
    "background": "areas",
    "heads": "sources",
    "settings": "valves",
    "sags": "valves",
    "offsets": "channels",
    "gains": "channels",
    "creep": "channels",
    "drifts": "sensors",
}
"""What the elements of each kind of unknown are. Cohorts are carried in their pipes."""


def carried(
    state: MonitorState, old: Unknowns, before: Districts, new: Unknowns, after: Districts
) -> MonitorState:
    change, schedule = _Renumbering(old, new), state.schedule
    blank = SensorHealth.begin(len(new.model.sensors), state.time)
    runs = Runs(*change.each("sensors", state.sensor_health.runs, blank.runs))
    health = SensorHealth(runs, *change.each("sensors", state.sensor_health, blank, skip=1))
    shares = new.model.mean_demands @ new.model.groups
    shares /= np.maximum(change.take(old.model.mean_demands @ old.model.groups, "groups"), 1e-12)
    demands = change.each("groups", schedule.normal.demands)
    normal = Normal(
        WeeklyProfile(*(table * shares**power for power, table in enumerate(demands))),
        WeeklyProfile(*change.each("channels", schedule.normal.channels)),
    )
    schedule = replace(
        schedule,
        hypothesis=change.hypothesis(schedule.hypothesis),
        normal=normal,
        waiting=None if schedule.waiting is None else change.snapshots(schedule.waiting),
        usual=schedule.usual and change.covariance(schedule.usual),
    )
    districts, same = _districts(state.districts, before, after, change)
    return replace(
        state,
        readings=change.take(state.readings, "sensors", np.nan),
        sensor_health=health,
        schedule=schedule,
        register=change.register(state.register, same),
        districts=districts,
        health=change.take(state.health, "sensors"),
        drifting=change.take(state.drifting, "sensors", False),
        last_frame=state.last_frame and change.last_frame(state.last_frame),
    )


def _districts(
    state: DistrictState, before: Districts, after: Districts, change: "_Renumbering"
) -> tuple[DistrictState, bool]:
    """They go on if they have the same meters between them, and otherwise start afresh."""

    def boundaries(districts: Districts) -> object:
        meters = [districts.sensors.ids[column] for column in districts.columns]
        sides = districts.starts.tolist(), districts.ends.tolist()
        return meters, sides, districts.boundaries.tolist()

    if boundaries(before) == boundaries(after):
        return state, True
    return DistrictState.blank(after), False


def _names(model: MeasurementModel) -> dict[str, Sequence[Hashable]]:
    """A sensor that has been moved, or that reads something else, is another sensor."""
    network, sensors = model.network, model.sensors
    nodes, links = network.nodes.ids, network.links.ids
    listed = [
        (name, kind, (links if kind >= 5 else nodes)[element])
        for name, kind, element in zip(
            sensors.ids, sensors.kinds.tolist(), sensors.elements, strict=True
        )
    ]
    sources, valves = nodes[network.junction_count :], [links[k] for k in model.valves]
    return {
        "nodes": nodes,
        "links": links,
        "sources": sources,
        "valves": valves,
        "supply": [*((0, name) for name in sources), *((1, name) for name in valves)],
        "pumps": [links[k] for k in network.pumps],
        "devices": [links[k] for k in model.devices],
        "tanks": [nodes[k] for k in network.tanks.nodes],
        "levels": [nodes[k] for k in model.tanks],
        "sensors": listed,
        "meters": [listed[k] for k in model.meters],
        "channels": [listed[k] for k in model.columns],
    }


@dataclass(frozen=True, eq=False)
class _Renumbering:
    old: Unknowns
    new: Unknowns

    @cached_property
    def sources(self) -> dict[str, Ints]:
        """By axis, the old number of each new element, or GONE. A group or an area is the one that
        most of its nodes were in."""
        before, after, sources = _names(self.old.model), _names(self.new.model), {}
        for axis, names in after.items():
            numbers = {name: number for number, name in enumerate(before[axis])}
            sources[axis] = np.array([numbers.get(name, GONE) for name in names], np.int64)
        kept = sources["nodes"] != GONE
        for axis in ("groups", "areas"):
            was, now = (getattr(unknowns.model, axis) for unknowns in (self.old, self.new))
            shared = now[kept].T @ was[sources["nodes"][kept]]
            sources[axis] = (
                np.where(shared.any(axis=1), shared.argmax(axis=1), GONE)
                if shared.size
                else np.full(len(shared), GONE)
            )
        return sources | {"loads": sources["channels"]}

    def take(self, table: NDArray[Any], axis: str, fill: Any = 0) -> NDArray[Any]:
        """With its last axis renumbered."""
        padded = np.concatenate([table, np.zeros((*table.shape[:-1], 1), table.dtype)], axis=-1)
        return np.where(self.sources[axis] == GONE, fill, padded[..., self.sources[axis]]).astype(
            table.dtype
        )

    def each(self, axis: str, record: Any, blank: Any = None, skip: int = 0) -> list[NDArray[Any]]:
        """All the fields of a dataclass of arrays."""
        names = list(record.__dataclass_fields__)[skip:]
        return [
            self.take(getattr(record, n), axis, 0 if blank is None else getattr(blank, n))
            for n in names
        ]

    def numbers(self, axis: str, old: Any) -> Ints:
        """The new numbers of some old ones, or GONE."""
        matches = np.equal.outer(old, np.append(self.sources[axis], GONE))
        return np.asarray(np.where(matches.any(axis=-1), matches.argmax(axis=-1), GONE))

    def places(self, old: Ints) -> Ints:
        places = np.full(len(old), GONE)
        for name, span in self.old.spans.items():
            own = (old >= span.start) & (old < span.stop)
            moved = self.numbers(AXES[name], old[own] - span.start)
            places[own] = np.where(moved == GONE, GONE, self.new.spans[name].start + moved)
        return places

    def hypothesis(self, old: Hypothesis) -> Hypothesis:
        blank, lasting, cohorts = (
            first_hypothesis(self.new),
            dict(old.calibration),
            self.old.kinds["cohorts"],
        )
        assert isinstance(cohorts, CohortFriction)
        lasting["friction"] = lasting["friction"] + cohorts.members @ lasting.pop(cohorts.name)
        noise = {
            c.name: old.noise[c.name]
            if c.shared
            else self.take(old.noise[c.name], c.response, c.first**2)
            for c in COMPONENTS
        }
        return replace(
            old,
            calibration={
                **blank.calibration,
                **{n: self.take(v, AXES[n]) for n, v in lasting.items()},
            },
            noise=noise,
            epochs=tuple(map(self.snapshots, old.epochs)),
            levels=self.take(old.levels, "groups"),
            suspects=tuple(filter(None, map(self._suspect, old.suspects))),
        )

    def snapshots(self, rows: Snapshots) -> Snapshots:
        model, was = self.new.model, self.old.model.network
        day, multipliers = model.day[:1], rows.multipliers
        if list(map(len, was.patterns)) != list(map(len, model.network.patterns)):
            # The hours that a snapshot pools are not kept, but they are like those of its like.
            week = np.arange(0, 7 * DAY, HOUR // 2)
            gaps = ((multipliers[:, None] - was.multipliers_at(week)) ** 2).sum(axis=-1)
            multipliers = model.network.multipliers_at(week[gaps.argmin(axis=1)])
        return replace(
            rows,
            multipliers=multipliers,
            learnt=self.take(rows.learnt, "groups"),
            unusual=self.take(rows.unusual, "groups"),
            metered=self.take(rows.metered, "meters"),
            unread=self.take(rows.unread, "meters", 1.0),
            heads=self.take(rows.heads, "sources", day.heads[:, model.network.junction_count :]),
            head_errors=self.take(rows.head_errors, "sources"),
            settings=self.take(rows.settings, "devices", day.settings[:, model.devices]),
            setting_errors=self.take(rows.setting_errors, "valves"),
            valve_flows=self.take(rows.valve_flows, "valves", model.valve_flows),
            statuses=self.take(rows.statuses, "links", day.statuses),
            flows=self.take(rows.flows, "sources"),
            residuals=self.take(rows.residuals, "channels"),
            counts=self.take(rows.counts, "channels"),
        )

    def covariance(self, usual: ResidualCovariance) -> ResidualCovariance:
        """A new channel is not tested until the next review."""
        unknown = UNREAD * self.new.model.usual_bounds**2 * (self.sources["channels"] == GONE)

        def both(table: NDArray[Any], axis: str = "channels") -> NDArray[Any]:
            return np.ascontiguousarray(self.take(self.take(table, axis).T, "channels").T)

        return replace(
            usual,
            frame=both(usual.frame) + np.diag(unknown),
            passing=both(usual.passing),
            own_passing=self.take(usual.own_passing, "channels") + unknown,
            lasting=both(usual.lasting),
            heads=both(usual.heads, "sources"),
            settings=both(usual.settings, "valves"),
            groups=both(usual.groups, "groups"),
            group_demands=self.take(usual.group_demands, "groups"),
            values=self.take(usual.values, "channels"),
        )

    def last_frame(self, last: LastFrame) -> LastFrame:
        old, day = last.track.states, self.new.model.day[:1]
        axes = dict.fromkeys(("heads", "demands", "outflows"), "nodes")
        axes |= dict.fromkeys(("flows", "statuses", "settings"), "links")
        tables = {n: self.take(getattr(old, n), axis, getattr(day, n)) for n, axis in axes.items()}
        # What no control and no sensor moves is as the new model has it.
        same = (
            self.take(self.old.model.network.links.statuses, "links")
            == self.new.model.network.links.statuses
        )
        tables["statuses"] = np.where(same, tables["statuses"], day.statuses)
        was = self.take(self.old.model.network.links.settings, "links")
        tables["settings"] = np.where(
            abs(was - self.new.model.network.links.settings) > 0, day.settings, tables["settings"]
        )
        return LastFrame(
            Track(replace(old, **tables), self.take(last.track.drift, "tanks")),
            self.take(last.readings, "sensors", np.nan),
            TankBalance(*(self.take(t, "levels", np.nan) for t in vars(last.balance).values())),
            self.take(last.recent, "channels", np.nan),
            self.take(last.scatter, "channels", 1.0),
        )

    def register(self, old: AlarmRegister, same_districts: bool) -> AlarmRegister:
        def sensors(alarms: Sequence[Any]) -> tuple[Any, ...]:
            moved = (replace(a, sensor=int(self.numbers("sensors", a.sensor))) for a in alarms)
            return tuple(alarm for alarm in moved if alarm.sensor != GONE)

        def breach(alarm: PressureAlarm) -> PressureAlarm:
            nodes, kept = self._kept("nodes", alarm.nodes)
            return replace(alarm, nodes=nodes, limits=alarm.limits[kept])

        breaches = (replace(b, alarm=breach(b.alarm)) for b in old.breaches)
        return replace(
            old,
            cases=tuple(filter(None, map(self._case, old.cases))),
            closed=tuple(filter(None, map(self._case, old.closed))),
            faults=sensors(old.faults),
            recovered=sensors(old.recovered),
            breaches=tuple(b for b in breaches if len(b.alarm.nodes)),
            losses=old.losses if same_districts else (),
        )

    def _kept(self, axis: str, old: Ints) -> tuple[Ints, Bools]:
        numbers = self.numbers(axis, old)
        return numbers[numbers != GONE], numbers != GONE

    def _suspect(self, old: Suspect) -> Suspect | None:
        """If its own pipe is gone, as when a main is split for a new street, it takes the next."""
        candidates, place = self.places(old.candidates), self.places(np.array([old.place]))
        links, kept = len(self.new.model.network.links), candidates != GONE
        others = candidates[
            kept & (candidates < links) & (old.place < len(self.old.model.network.links))
        ]
        if not len(places := np.concatenate([place[place != GONE], others])):
            return None
        signature = old.evidence
        if len(signature.observed):
            signature = Signature(
                *(self.take(t, "channels", np.nan) for t in vars(signature).values())
            )
        return replace(
            old,
            place=int(places[0]),
            candidates=candidates[kept],
            probabilities=old.probabilities[kept],
            evidence=signature,
        )

    def _case(self, case: LeakCase) -> LeakCase | None:
        alarm: LeakAlarm = case.alarm
        (pipes, kept), (sensors, shown) = (
            self._kept("links", alarm.pipes),
            self._kept("sensors", alarm.evidence.sensors),
        )
        if not len(pipes):
            return None
        old = alarm.evidence
        evidence = Evidence(
            sensors,
            old.observed[shown],
            old.expected[shown],
            old.deviations[shown],
            old.times,
            old.flows,
        )
        alarm = replace(
            alarm, pipes=pipes, probabilities=alarm.probabilities[kept], evidence=evidence
        )
        sent_to = int(self.numbers("links", case.sent_to))
        return replace(case, alarm=alarm, sent_to=int(pipes[0]) if sent_to == GONE else sent_to)
