"""One alarm for each leak, however the suspects behind it come, go and trade their flows."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

from hydraulics.durations import DAY, HOUR
from hydraulics.inference.hypothesis import LEAP, Suspect
from hydraulics.leaks.locate import with_growth_apart
from hydraulics.monitoring.alarms import Change, LeakAlarm
from hydraulics.monitoring.assessment import Assessment
from hydraulics.monitoring.cases import LeakCase

MISPLACED = 0.05
"""The chance of the leak being within reach of the crew, below which the crew is sent elsewhere."""
SAME_PLACE = 0.3
"""That chance, above which a new suspect may be the leak that the crew was sent to."""
SAME_TIME = 6 * HOUR
"""[s] between the onsets of like flows, within which they are one leak wherever it is now put."""
APART = 16.0
"""The strength needed within reach of a leak that grew at the same time. That leak's place is
never exact, and what is left over looks like a small neighbour."""
FADED = 7 * DAY
"""[s] after which a leak that no longer shows, but is not surely gone, is withdrawn."""
REMEMBERED = 100 * DAY
"""[s] for which an alarm that has closed can be opened again."""


@dataclass(eq=False)
class AlarmAssociation:
    """Brings the cases into line with one review."""

    assessment: Assessment
    raised: Callable[[LeakAlarm], LeakAlarm]
    """Gives a new alarm its number."""
    before: tuple[LeakCase, ...]
    """That were open until now."""
    closed: list[LeakCase]
    """With the events that closed them, oldest first."""
    cases: list[LeakCase] = field(default_factory=list)
    events: list[LeakAlarm] = field(default_factory=list)

    def settle(self) -> None:
        assessment, cases = self.assessment, self.before
        running = assessment.leaks
        numbers = {suspect.number for suspect in running}
        orphans = [case for case in cases if case.suspect not in numbers]
        untold = []
        for suspect in running:
            own = [case for case in cases if case.suspect == suspect.number]
            alarm = assessment.described(suspect)
            if own:
                orphans += self._follow(self._redirected(own, suspect, alarm), suspect, alarm)
            else:
                untold.append((suspect, alarm))
        for suspect, alarm in untold:
            self._tell(suspect, alarm, orphans)
        for case in orphans:
            self._close_if_over(case)
        self.closed = [c for c in self.closed if assessment.time - c.alarm.time < REMEMBERED]

    def _redirected(
        self, own: list[LeakCase], suspect: Suspect, alarm: LeakAlarm
    ) -> list[LeakCase]:
        """With the crew sent elsewhere, if it is surely in the wrong place."""
        assessment = self.assessment
        sure = len(own) == 1 and assessment.is_ripe(suspect, alarm.confidence)
        if sure and assessment.chance(suspect, own[0].sent_to) < MISPLACED:
            return [replace(own[0], sent_to=int(alarm.pipes[0]))]
        return own

    def _follow(self, own: list[LeakCase], suspect: Suspect, alarm: LeakAlarm) -> list[LeakCase]:
        """Of one suspect's cases only the newest is refined. Gives it if its flow has gone."""
        *earlier, case = own
        if not earlier:
            # The case below it may have gone to another suspect.
            case = replace(case, floor=0.0)
        if case.is_gone(alarm):
            earlier[-1] = earlier[-1].resumed(alarm)
            self.cases += earlier
            return [case]
        if case.is_outgrown(alarm) and (further := self._further(case, suspect)):
            self.events.append(self.raised(replace(further, flow=alarm.flow - case.plateau)))
            self.cases += [
                *earlier,
                case,
                LeakCase.opened(self.events[-1], case.suspect, case.plateau),
            ]
            return []
        followed = case.followed(alarm)
        self.events += [] if followed.alarm is case.alarm else [followed.alarm]
        self.cases += [*earlier, followed]
        return []

    def _further(self, case: LeakCase, suspect: Suspect) -> LeakAlarm | None:
        """What a settled suspect has gained, placed as a leak of its own, if that is ripe."""
        assessment = self.assessment
        hypothesis = with_growth_apart(
            assessment.unknowns, assessment.hypothesis, suspect, case.plateau
        )
        assessment, growth = replace(assessment, hypothesis=hypothesis), hypothesis.suspects[-1]
        if growth.place >= assessment.links:
            return None
        alarm = assessment.described(growth)
        ripe = assessment.is_ripe(growth, alarm.confidence)
        return alarm if ripe and not self._is_shadow(growth) else None

    def _tell(self, suspect: Suspect, alarm: LeakAlarm, orphans: list[LeakCase]) -> None:
        """Of a suspect without a case: as the leak of an earlier alarm if it can be."""
        if not self.assessment.is_ripe(suspect, alarm.confidence):
            return
        if case := self._take_same(suspect, orphans):
            alarm = replace(alarm, number=case.alarm.number)
        elif case := self._take_same(suspect, self.closed):
            alarm = replace(alarm, number=case.alarm.number, change=Change.RAISED)
        elif self._is_shadow(suspect):
            return
        else:
            alarm = self.raised(alarm)
        self.events.append(alarm)
        self.cases.append(LeakCase.opened(alarm, suspect.number))

    def _is_shadow(self, suspect: Suspect) -> bool:
        grown = (c for c in self.before if c.since > suspect.onset and c.suspect != suspect.number)
        near = (self.assessment.chance(suspect, case.sent_to) > SAME_PLACE for case in grown)
        return suspect.strength < APART and any(near)

    def _take_same(self, suspect: Suspect, cases: list[LeakCase]) -> LeakCase | None:
        """The oldest of `cases` that the suspect goes on with."""
        for case in sorted(cases, key=lambda case: case.alarm.number):
            if self._is_same(suspect, case):
                cases.remove(case)
                return case
        return None

    def _is_same(self, suspect: Suspect, case: LeakCase) -> bool:
        """It must have run while the case's leak did. One that a repair laid bare is another."""
        last, earlier = case.alarm, self._suspect(case)
        if last.change == Change.CLOSED:
            ended, repaired = last.time, not last.withdrawn
        elif earlier is not None and earlier.sizes[-1] == 0:
            ended, repaired = self.assessment.time - self.assessment.hypothesis.calm(earlier), True
        else:
            ended, repaired = self.assessment.time, False
        alike = abs(suspect.flows[-1] - last.flow) < LEAP * last.flow
        if alike and abs(suspect.onset - last.onset) < SAME_TIME:
            return True
        return (
            suspect.onset <= ended
            and (alike or not repaired)
            and self.assessment.chance(suspect, case.sent_to) > SAME_PLACE
        )

    def _close_if_over(self, case: LeakCase) -> None:
        assessment, suspect = self.assessment, self._suspect(case)
        repaired = suspect is not None and (suspect.sizes[-1] or assessment.is_repaired(suspect))
        if suspect is None or repaired or assessment.hypothesis.calm(suspect) > FADED:
            self.events.append(case.closed(assessment.time, withdrawn=not repaired))
            self.closed.append(replace(case, alarm=self.events[-1]))
        else:
            self.cases.append(case)

    def _suspect(self, case: LeakCase) -> Suspect | None:
        """None if it has been dismissed, or put down to a sensor."""
        leaks = (s for s in self.assessment.hypothesis.suspects if s.place < self.assessment.links)
        return next((suspect for suspect in leaks if suspect.number == case.suspect), None)
