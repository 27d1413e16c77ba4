"""The alarms that are open, and the events that bring them into line with what is believed."""

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from hydraulics.arrays import Codes, Floats, Ints
from hydraulics.leaks.belief import Belief, Suspect
from hydraulics.leaks.channels import Channels
from hydraulics.leaks.dispatch import best_pipe, distances
from hydraulics.leaks.fit import growth_rates
from hydraulics.monitoring.alarms import (
    Alarm,
    Change,
    Evidence,
    Health,
    LeakAlarm,
    PressureAlarm,
    SensorAlarm,
)
from hydraulics.monitoring.cases import Case
from hydraulics.monitoring.settings import HOUR, MonitorSettings

STRENGTH = 8.0
"""Standard errors that a suspect must stand out by, for an alarm."""
KIND_SURE = 0.9
"""The probability needed that it is a leak and not a sensor, or the other way round."""
CONFIDENCE = 0.95
"""That an alarm needs while no water has yet been lost."""
ABANDONED = 0.05
"""The chance of the leak being within reach of the crew, below which the crew is sent elsewhere."""
REPAIR_SURE = 2 * HOUR
"""[s] without a leak, for its alarm to close. At first, a neighbour's repair may look like its."""
PROBATION = 4 * HOUR
"""[s] that a doubtful suspect must last, before anyone is told."""
RANKED = 10
CALM = 3 * HOUR
"""[s] back within the band, for a pressure alarm to close."""

Event = TypeVar("Event", bound=Alarm)


@dataclass(frozen=True, eq=False)
class Breach:
    alarm: PressureAlarm
    seen: int
    """When the limits were last outside the band."""


@dataclass(eq=False)
class Ledger:
    cases: tuple[Case, ...] = ()
    faults: tuple[SensorAlarm, ...] = ()
    breaches: tuple[Breach, ...] = ()
    count: int = 0
    """Of the alarms ever raised, which are numbered from 1."""

    @property
    def alarms(self) -> tuple[Alarm, ...]:
        alarms = [*(c.alarm for c in self.cases), *self.faults, *(b.alarm for b in self.breaches)]
        return tuple(sorted(alarms, key=lambda alarm: alarm.number))

    def _raised(self, alarm: Event) -> Event:
        self.count += 1
        return replace(alarm, number=self.count, change=Change.RAISED)

    def note_health(self, time: int, health: Codes, onsets: dict[int, int]) -> list[Alarm]:
        """`onsets` are those of the sensors that are not good."""
        events: list[Alarm] = []
        faults = {}
        for alarm in self.faults:
            fault = Health(health[alarm.sensor])
            if fault == Health.GOOD:
                events.append(replace(alarm, change=Change.CLOSED, time=time))
                continue
            if fault != alarm.fault:
                alarm = replace(alarm, change=Change.REFINED, time=time, fault=fault)
                events.append(alarm)
            faults[alarm.sensor] = alarm
        for sensor in sorted(onsets.keys() - faults.keys()):
            alarm = SensorAlarm(
                0, Change.RAISED, time, onsets[sensor], sensor, Health(health[sensor])
            )
            faults[sensor] = self._raised(alarm)
            events.append(faults[sensor])
        self.faults = tuple(faults.values())
        return events

    def note_pressures(self, time: int, low: bool, nodes: Ints, limits: Floats) -> list[Alarm]:
        """`nodes` are those whose limits are beyond one side of the band, worst first."""
        others = tuple(breach for breach in self.breaches if breach.alarm.low != low)
        breach = next((breach for breach in self.breaches if breach.alarm.low == low), None)
        if not len(nodes):
            if breach is None or time - breach.seen < CALM:
                return []
            self.breaches = others
            return [replace(breach.alarm, change=Change.CLOSED, time=time)]
        if breach is None:
            alarm = self._raised(PressureAlarm(0, Change.RAISED, time, time, low, nodes, limits))
        elif len(nodes) >= 2 * len(breach.alarm.nodes) or nodes[0] not in breach.alarm.nodes:
            alarm = replace(
                breach.alarm, change=Change.REFINED, time=time, nodes=nodes, limits=limits
            )
        else:
            alarm = breach.alarm
        self.breaches = (*others, Breach(alarm, time))
        return [alarm] if alarm.time == time else []

    def note_leaks(
        self, channels: Channels, settings: MonitorSettings, time: int, belief: Belief
    ) -> list[Alarm]:
        links = len(channels.network.links)
        leaks = {s.number: s for s in belief.suspects if s.place < links}
        events: list[Alarm] = []
        cases: dict[int, list[Case]] = {}
        for case in self.cases:
            if case.suspect not in leaks or _is_repaired(belief, leaks[case.suspect]):
                events.append(case.closed(time, withdrawn=case.suspect not in leaks))
            else:
                cases.setdefault(case.suspect, []).append(case)
        for suspect in belief.running_leaks(links):
            alarm = _described(channels, settings, time, belief, suspect)
            ripe = _is_ripe(channels, settings, belief, suspect, alarm.confidence)
            own = cases.setdefault(suspect.number, [])
            first = own[0].sent_to if len(own) == 1 else None
            if (
                ripe
                and first is not None
                and _chance(channels, settings, suspect, first) < ABANDONED
            ):
                events.append(own.pop().closed(time, withdrawn=True))
            if own:
                events += self._follow(own, alarm)
            elif ripe:
                own.append(Case.opened(self._raised(alarm), suspect.number))
                events.append(own[-1].alarm)
        self.cases = tuple(case for own in cases.values() for case in own)
        return events

    def _follow(self, cases: list[Case], alarm: LeakAlarm) -> list[Alarm]:
        """Update one suspect's cases, of which only the newest is ever refined."""
        case = cases[-1]
        if case.is_gone(alarm):
            cases.pop()
            cases[-1] = replace(cases[-1], level=alarm.flow, since=alarm.time, plateau=0.0)
            return [case.closed(alarm.time, withdrawn=False)]
        if case.is_outgrown(alarm):
            further = self._raised(replace(alarm, onset=case.left))
            cases.append(Case.opened(further, case.suspect, floor=case.plateau))
            return [cases[-1].alarm]
        cases[-1] = case.followed(alarm)
        return [] if cases[-1].alarm is case.alarm else [cases[-1].alarm]


def _is_repaired(belief: Belief, suspect: Suspect) -> bool:
    return suspect.sizes[-1] == 0 and belief.calm(suspect) >= REPAIR_SURE


def _chance(channels: Channels, settings: MonitorSettings, suspect: Suspect, pipe: int) -> float:
    pipes, probabilities = suspect.pipe_odds(len(channels.network.links))
    near = distances(channels.network, np.array([pipe]), settings.reach)[0] <= settings.reach
    return float(probabilities @ near[pipes])


def _is_ripe(
    channels: Channels,
    settings: MonitorSettings,
    belief: Belief,
    suspect: Suspect,
    confidence: float,
) -> bool:
    haste = min(float(suspect.sizes @ belief.durations) / settings.patience, 1.0) ** 2
    leaking = suspect.pipe_odds(len(channels.network.links))[1].sum()
    return bool(
        is_established(belief, suspect)
        and leaking >= KIND_SURE - haste * (KIND_SURE - 0.5)
        and confidence >= CONFIDENCE * (1 - haste)
    )


def is_established(belief: Belief, suspect: Suspect) -> bool:
    """Several suspects born at once are likelier one event that the model lacks, and may pass."""
    twins = (s for s in belief.suspects if s is not suspect and s.sizes[-1] != 0)
    alone = all(abs(twin.onset - suspect.onset) > 2 * HOUR for twin in twins)
    return suspect.strength >= STRENGTH and (alone or belief.calm(suspect) >= PROBATION)


def _described(
    channels: Channels, settings: MonitorSettings, time: int, belief: Belief, suspect: Suspect
) -> LeakAlarm:
    pipes, probabilities = suspect.pipe_odds(len(channels.network.links))
    best, confidence = best_pipe(channels.network, pipes, probabilities, settings.reach)
    others, growth = pipes != best, growth_rates(belief)[-1, belief.suspects.index(suspect)]
    signs = np.concatenate([channels.gauges.signs, np.zeros(len(channels.tanks))])
    moves, shown = suspect.evidence, signs != 0
    evidence = Evidence(
        channels.gauges.columns,
        (signs * moves.observed)[shown],
        (signs * moves.expected)[shown],
        moves.deviations[shown],
        belief.middles.astype(np.int64),
        suspect.sizes,
    )
    return LeakAlarm(
        0,
        Change.REFINED,
        time,
        suspect.onset,
        np.concatenate([[best], pipes[others]])[:RANKED],
        np.concatenate([[probabilities[~others].sum()], probabilities[others]])[:RANKED],
        float(suspect.sizes[-1] + growth * belief.durations[-1] / 2),
        confidence,
        evidence,
    )
