"""Operators' acts through the API: each request is checked, signed and logged."""

import time
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from aiohttp import web

from hydraulics.durations import DAY
from hydraulics.monitoring.acts import Disposition
from schemas.clock import Clock
from schemas.live.acts import Act, ActKind, planned_work
from schemas.live.alarms import stamp
from schemas.live.registration import Registration
from schemas.live.state import AlarmStatus
from workers.live.state_store import LONGEST_SIGNATURE, LiveStateStore
from workers.web.answers import USER, Arguments, RequestError, argument, get, post, registration_of
from workers.web.districts import districts_of
from workers.web.documents import Document, act_document

LONGEST_TEXT = 2000
LONGEST_SHELVING = LONGEST_WORK = 31 * DAY
"""Both hide alarms, so a slip in a date must not last."""


@dataclass(frozen=True)
class ActsApi:
    live_store: LiveStateStore

    @property
    def routes(self) -> list[web.RouteDef]:
        acts = (self.acknowledge, self.comment, self.shelve, self.unshelve, self.close)
        return [
            get("acts", self.acts),
            *(post(act.__name__, act, is_act=True) for act in (*acts, self.plan, self.cancel)),
        ]

    def acts(self, arguments: Arguments) -> Document:
        registration = registration_of(self.live_store, arguments)
        acts, (clock, now) = (
            self.live_store.acts(registration),
            self.live_store.present(registration),
        )
        coming = [work for work in planned_work(acts) if (work.end or 0) > (now or 0)]
        return {
            "acts": [act_document(act, clock) for act in reversed(acts)],
            "planned": [
                act_document(work, clock) | {"begun": (work.start or 0) <= (now or 0)}
                for work in sorted(coming, key=lambda work: work.start or 0)
            ],
            "districts": sorted(districts_of(registration).names),
        }

    def acknowledge(self, arguments: Arguments) -> Document:
        """Alone among the acts, it needs no name."""
        registration, alarm = self._alarm(arguments)
        number, by = alarm.raised["number"], _name(arguments)
        if not alarm.acknowledgement:
            self._log(registration, arguments, ActKind.ACKNOWLEDGE, alarm=number)
            self.live_store.acknowledge(registration, number, by)
        return {"acknowledged": number}

    def comment(self, arguments: Arguments) -> Document:
        if not _text(arguments):
            raise RequestError(400, "give the comment as `text`")
        return self._log_on_alarm(arguments, ActKind.COMMENT)

    def shelve(self, arguments: Arguments) -> Document:
        seconds = argument(arguments, "seconds", int)
        if not 0 < seconds <= LONGEST_SHELVING:
            days = LONGEST_SHELVING // DAY
            raise RequestError(400, f"give `seconds` from 1 to {LONGEST_SHELVING}, or {days} days")
        return self._log_on_alarm(arguments, ActKind.SHELVE, until=time.time() + seconds)

    def unshelve(self, arguments: Arguments) -> Document:
        return self._log_on_alarm(arguments, ActKind.UNSHELVE)

    def close(self, arguments: Arguments) -> Document:
        if (outcome := argument(arguments, "outcome", str)) not in list(Disposition):
            raise RequestError(400, f"give `outcome` as one of {', '.join(Disposition)}")
        return self._log_on_alarm(arguments, ActKind.CLOSE, outcome=outcome)

    def plan(self, arguments: Arguments) -> Document:
        registration = registration_of(self.live_store, arguments)
        clock, now = self.live_store.present(registration)
        if now is None:
            raise RequestError(409, "work can be announced once the first readings have come")
        start, end = (_seconds(arguments, name, clock) for name in ("start", "end"))
        if not start < end <= start + LONGEST_WORK:
            days = LONGEST_WORK // DAY
            raise RequestError(400, f"the work must end after it starts, and within {days} days")
        if end <= now:
            raise RequestError(400, f"the readings have reached {stamp(clock, now)}, past its end")
        district = argument(arguments, "district", str, "")
        if district and district not in districts_of(registration).names:
            raise RequestError(404, f"there is no district {district}")
        fields = {"start": start, "end": end, "district": district}
        return self._log(registration, arguments, ActKind.PLAN, **fields)

    def cancel(self, arguments: Arguments) -> Document:
        registration = registration_of(self.live_store, arguments)
        wanted, (_, now) = argument(arguments, "work", str), self.live_store.present(registration)
        for work in planned_work(self.live_store.acts(registration)):
            if work.id == wanted and (work.end or 0) <= (now or 0):
                raise RequestError(409, "this work is over already")
            if work.id == wanted:
                fields = {name: getattr(work, name) for name in ("start", "end", "district")}
                return self._log(registration, arguments, ActKind.CANCEL, work=wanted, **fields)
        raise RequestError(404, f"no work {wanted} is planned")

    def _alarm(self, arguments: Arguments) -> tuple[Registration, AlarmStatus]:
        registration = registration_of(self.live_store, arguments)
        number = argument(arguments, "alarm", int)
        for alarm in self.live_store.alarms(registration):
            if alarm.raised["number"] == number:
                return registration, alarm
        raise RequestError(404, f"there is no alarm {number}")

    def _log_on_alarm(self, arguments: Arguments, action: ActKind, **fields: Any) -> Document:
        registration, alarm = self._alarm(arguments)
        return self._log(registration, arguments, action, alarm=alarm.raised["number"], **fields)

    def _log(
        self, registration: Registration, arguments: Arguments, action: ActKind, **fields: Any
    ) -> Document:
        by, (clock, now) = _name(arguments), self.live_store.present(registration)
        if not by and action != ActKind.ACKNOWLEDGE:
            raise RequestError(400, "give your name as `by`")
        verified = USER.get() is not None
        act = Act(action, by, text=_text(arguments), seconds=now, verified=verified, **fields)
        self.live_store.log(registration, act)
        return act_document(act, clock)


def _name(arguments: Arguments) -> str:
    name = USER.get() or argument(arguments, "by", str, "")
    return _storable(name).strip()[:LONGEST_SIGNATURE]


def _text(arguments: Arguments) -> str:
    if len(text := argument(arguments, "text", str, "").strip()) > LONGEST_TEXT:
        raise RequestError(400, f"`text` may have {LONGEST_TEXT:,} characters at most")
    return _storable(text)


def _storable(text: str) -> str:
    """JSON can hold half of a surrogate pair, and UTF-8 cannot."""
    return text.encode(errors="replace").decode()


def _seconds(arguments: Arguments, name: str, clock: Clock) -> int:
    if clock.zero is None:
        if 0 <= (seconds := argument(arguments, name, int)) < 2**40:
            return seconds
        raise RequestError(400, f"give `{name}` in seconds from time zero")
    try:
        if 1900 <= (moment := datetime.fromisoformat(argument(arguments, name, str))).year < 2200:
            return clock.seconds(moment)
    except ValueError:
        pass
    raise RequestError(400, f"give `{name}` as a date and time, such as 2024-01-31T06:00")
