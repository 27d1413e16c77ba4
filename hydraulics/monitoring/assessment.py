"""Whether a suspect is worth an alarm yet, or is surely gone, and what an alarm would say of it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hydraulics.arrays import Bools
from hydraulics.durations import DAY, HOUR
from hydraulics.inference.growth import growth_rates
from hydraulics.inference.hypothesis import LEAP, Hypothesis, Suspect
from hydraulics.inference.measurement import MeasurementModel
from hydraulics.inference.snapshots import Snapshots
from hydraulics.inference.unknowns.catalogue import Unknowns
from hydraulics.inference.unknowns.closures import SHUT, Closure
from hydraulics.inference.unknowns.demands import unmetered_demands
from hydraulics.inference.unknowns.leaks import Leak
from hydraulics.inference.unknowns.sensors import Drift
from hydraulics.inference.unknowns.valves import ValveSetting
from hydraulics.leaks.dispatch import best_pipe, distances
from hydraulics.leaks.review import UNPROVEN, is_slight
from hydraulics.leaks.scan import GONE, THRESHOLD, WEAK, needed_strength
from hydraulics.monitoring.alarms import Cause, Change, EventAlarm, Evidence, LeakAlarm
from hydraulics.monitoring.customers import UNUSUAL
from hydraulics.monitoring.settings import MonitorSettings

STRENGTH = 8.0
"""Standard errors that a suspect must stand out by, for an alarm."""
OBVIOUS = 40.0
"""The strength at which it need not be borne out by a second review."""
KIND_SURE = 0.9
"""The probability needed that it is a leak and not a sensor, or the other way round."""
CONFIDENCE = 0.95
"""That an alarm needs while no water has yet been lost."""
REPAIR_SURE = 2 * HOUR
"""[s] without a leak, for its alarm to close. At first, a neighbour's repair may look like its."""
PROBATION = 4 * HOUR
"""[s] that a doubtful suspect must last, before anyone is told."""
STEADY_EPOCHS, WAVER = 5, 0.15
"""In so many of the last epochs, a fault is never more than this share of itself the other way."""
LEFT_OVER = 0.1
"""Of a suspect's strength: what an inexact place leaves of it, to look like another."""
TIGHT = 0.8 * SHUT
"""A closure that the readings put at less is some other change in friction."""
CUSTOMERS = -1
"""Stands for a suspect's number, where the cause is demand."""
RANKED = 10
"""Pipes that an alarm lists."""
FLUSH_TIME, FLUSH_VOLUME, SHIFT = 3 * HOUR, 50.0, (8 * HOUR, 17 * HOUR)
"""[s], [m3] and [s] of the day. A crew flushes a hydrant at 5 to 10 L/s for an hour or two in its
shift, so what began then is no leak until it has run for longer, or lost more."""


@dataclass(frozen=True, eq=False)
class Assessment:
    """Of the suspects of `hypothesis`, at `time`."""

    unknowns: Unknowns
    settings: MonitorSettings
    time: int
    hypothesis: Hypothesis

    @property
    def model(self) -> MeasurementModel:
        return self.unknowns.model

    @property
    def links(self) -> int:
        return len(self.model.network.links)

    @property
    def leaks(self) -> list[Suspect]:
        return self.hypothesis.running(self.unknowns.spans[Leak.name])

    @cached_property
    def faults(self) -> dict[int, Suspect]:
        """By sensor, the suspect that says it is off at present."""
        running = self.hypothesis.running(self.unknowns.spans[Drift.name])
        return {self.unknowns.at(fault.place)[1]: fault for fault in running}

    def drifting(self, before: Bools, otherwise_good: Bools) -> Bools:
        """The sensors that are surely off by more than their accuracy; once so, by half of it."""
        drifting = np.zeros_like(before)
        for sensor, fault in self.faults.items():
            error = abs(fault.sizes[-1]) / self.model.sensor_bounds[sensor]
            named = otherwise_good[sensor] and self._is_sure(fault)
            drifting[sensor] = error > 0.5 if before[sensor] else named and error > 1
        return drifting

    def causes(self, told: set[int]) -> dict[int, EventAlarm]:
        """By suspect, the changes other than leaks that are clear, or that have been `told`."""
        found = {s.number: self._cause(s, s.number in told) for s in self.hypothesis.suspects}
        found[CUSTOMERS] = self._unusual_demand(CUSTOMERS in told)
        return {number: event for number, event in found.items() if event}

    def _cause(self, suspect: Suspect, told: bool) -> EventAlarm | None:
        network, size = self.model.network, float(suspect.sizes[-1])
        kind, element = self.unknowns.at(suspect.place)
        if kind is Leak and self._was_flushing(suspect):
            cause, name, size = Cause.HYDRANT, network.links.ids[element], suspect.flows.max()
        elif kind in (Leak, Drift) or not size or not (told or self._is_sure(suspect)):
            return None
        elif kind is Closure:
            cause, name, size = Cause.SHUT, network.links.ids[element], 0.0
        elif kind is ValveSetting:
            cause, name = Cause.SETTING, network.links.ids[self.model.valves[element]]
        else:
            cause, name = Cause.HEAD, network.nodes.ids[network.junction_count + element]
        return EventAlarm(0, Change.RAISED, self.time, suspect.onset, cause, name, size)

    def _unusual_demand(self, told: bool) -> EventAlarm | None:
        """Over the epochs of the last day, unless it is news and a suspect of theirs may be why."""
        hypothesis, model = self.hypothesis, self.model
        first = int(hypothesis.spans[:-1, 1].searchsorted(self.time - DAY, side="right"))
        epochs, start = hypothesis.epochs[first:], int(hypothesis.spans[first, 0])
        rows, earlier = Snapshots.concatenate(epochs), slice(max(first, 1))
        # An epoch's level may have begun as that of one quiet hour, which is no rise in demand.
        past, weights = hypothesis.levels[earlier], hypothesis.durations[earlier]
        before = np.quantile(past, 0.5, axis=0, weights=weights, method="inverted_cdf")
        levels = np.repeat(hypothesis.levels[first:], list(map(len, epochs)), axis=0)
        shortfall = unmetered_demands(model, rows) @ model.groups * np.expm1(levels - before)
        excess = rows.unusual.sum(axis=1) + np.minimum(shortfall.sum(axis=1), 0.0)
        more = float(np.average(excess, weights=rows.seconds))
        # That is a demand that has been unusual for a third of a day.
        if more * rows.seconds.sum() < UNUSUAL * model.mean_demands.sum() * DAY / 3:
            return None
        if not told and any(suspect.noticed >= start for suspect in hypothesis.running()):
            return None
        return EventAlarm(0, Change.RAISED, self.time, start, Cause.DEMAND, size=more)

    def is_ripe(self, suspect: Suspect, confidence: float) -> bool:
        lost = float(suspect.flows @ self.hypothesis.durations)
        return self._is_ripe(suspect, confidence, min(lost / self.settings.patience, 1.0) ** 2)

    def is_held(self, suspect: Suspect, confidence: float) -> bool:
        """Whether patience alone keeps it from an alarm."""
        return self._is_ripe(suspect, confidence, 1.0) and not self.is_ripe(suspect, confidence)

    def _is_ripe(self, suspect: Suspect, confidence: float, haste: float) -> bool:
        """`haste` goes from 0 to 1 as water is lost."""
        leaking = suspect.pipe_odds(self.links)[1].sum()
        return bool(
            self._is_established(suspect)
            and not self._may_be_flushing(suspect)
            and leaking >= KIND_SURE - haste * (KIND_SURE - 0.5)
            and confidence >= CONFIDENCE * (1 - haste)
        )

    def _is_sure(self, suspect: Suspect) -> bool:
        """Of what is no leak. An error that keeps changing its sign is the model's. Which pipe of a
        street is shut can seldom be told, so any of them counts."""
        alike = suspect.candidates == suspect.place
        if self.unknowns.at(suspect.place)[0] is Closure:
            alike = self.unknowns.are(Closure, suspect.candidates) & (suspect.sizes[-1] > TIGHT)
        odds, age = suspect.probabilities[alike].sum(), self.time - suspect.noticed
        sure = odds >= (KIND_SURE if age < DAY else 0.5) and age >= PROBATION
        steady = (suspect.sizes[-STEADY_EPOCHS:] / suspect.sizes[-1]).min() > -WAVER
        return bool(sure and steady and self._is_established(suspect))

    def _may_be_flushing(self, leak: Suspect) -> bool:
        durations, hour = (
            self.hypothesis.durations,
            self.model.network.wall_times(np.array([leak.onset]))[0] % DAY,
        )
        brief = durations @ (leak.sizes > LEAP * leak.sizes.max()) <= FLUSH_TIME
        return bool(brief and leak.flows @ durations < FLUSH_VOLUME and SHIFT[0] <= hour < SHIFT[1])

    def _was_flushing(self, leak: Suspect) -> bool:
        over = leak.sizes[-1] == 0 and self.hypothesis.calm(leak) < DAY
        return bool(over and leak.strength >= OBVIOUS / 2 and self._may_be_flushing(leak))

    def is_repaired(self, suspect: Suspect) -> bool:
        ended = suspect.sizes[-1] == 0 and self.hypothesis.calm(suspect) >= REPAIR_SURE
        return bool(ended and suspect.absence >= GONE)

    def chance(self, suspect: Suspect, pipe: int) -> float:
        """That it is within reach of `pipe`."""
        pipes, probabilities = suspect.pipe_odds(self.links)
        reach = self.settings.reach
        near = distances(self.model.network, np.array([pipe]), reach)[0] <= reach
        return float(probabilities @ near[pipes])

    def described(self, suspect: Suspect) -> LeakAlarm:
        model, hypothesis = self.model, self.hypothesis
        pipes, probabilities = suspect.pipe_odds(self.links)
        best, confidence = best_pipe(model.network, pipes, probabilities, self.settings.reach)
        confidence = min(
            confidence * self._share_of_change(suspect), _chance_of_being_real(suspect)
        )
        others, growth = (
            pipes != best,
            growth_rates(hypothesis)[-1, hypothesis.suspects.index(suspect)],
        )
        signs = np.concatenate([model.gauges.signs, np.zeros(len(model.tanks))])
        moves, shown = suspect.evidence, signs != 0
        evidence = Evidence(
            model.gauges.columns,
            (signs * moves.observed)[shown],
            (signs * moves.expected)[shown],
            moves.deviations[shown],
            hypothesis.middles.astype(np.int64),
            suspect.flows,
        )
        return LeakAlarm(
            0,
            Change.REFINED,
            self.time,
            suspect.onset,
            np.concatenate([[best], pipes[others]])[:RANKED],
            np.concatenate([[probabilities[~others].sum()], probabilities[others]])[:RANKED],
            float(suspect.flows[-1] + suspect.outflow * growth * hypothesis.durations[-1] / 2),
            confidence,
            evidence,
        )

    def _share_of_change(self, suspect: Suspect) -> float:
        """The part that it explains of all that changed on its day. A change that needs several
        weak causes is likelier one that the model lacks, and then none is where it seems."""
        others = (s for s in self.hypothesis.suspects if s is not suspect and s.sizes[-1])
        twins = (s for s in others if abs(s.noticed - suspect.noticed) < DAY)
        rest = sum(
            s.strength**2 for s in twins if s.strength < WEAK and not is_slight(self.unknowns, s)
        )
        return suspect.strength**2 / max(suspect.strength**2 + rest, 1e-30)

    def _is_established(self, suspect: Suspect) -> bool:
        """Suspects born at once are likelier one event that the model lacks, and may pass."""
        hypothesis = self.hypothesis
        twins = (s for s in hypothesis.suspects if s is not suspect and s.sizes[-1] != 0)
        twins = (twin for twin in twins if twin.strength > LEFT_OVER * suspect.strength)
        alone = all(abs(twin.onset - suspect.onset) > 2 * HOUR for twin in twins)
        confirmed = suspect.noticed < hypothesis.spans[-1, 1] or suspect.strength >= OBVIOUS
        lasted = alone or hypothesis.calm(suspect) >= PROBATION
        needed = needed_strength(hypothesis.calm(suspect), STRENGTH, OBVIOUS)
        return bool(suspect.strength >= needed and confirmed and lasted)


def _chance_of_being_real(suspect: Suspect) -> float:
    """What the model lacks can pass for an unproven leak, and in a small zone its place is sure."""
    return float(np.interp(suspect.strength, (THRESHOLD, UNPROVEN), (0.0, 1.0)))
