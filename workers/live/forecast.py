"""A demand method as the monitor's forecast, and a monitor's outlook for the next day."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from hydraulics.arrays import Bools, Floats, Ints
from hydraulics.demand.estimator import DemandEstimator
from hydraulics.demand.outlook import Outlook, day_ahead
from hydraulics.demand.settings import DemandMethod, DemandSettings
from hydraulics.durations import DAY, HOUR
from hydraulics.inference.blas import one_blas_thread
from hydraulics.inference.uncertainty import Uncertainty
from hydraulics.monitoring.alarms import Alarm, LeakAlarm
from hydraulics.monitoring.monitor import Monitor
from hydraulics.sensors import Sensors
from hydraulics.solver.solver import Solver
from schemas.clock import Clock
from schemas.public_holidays import holiday_calendar

SETTLING = 48
"""Frames at the start that a method takes all of, so that it soon knows the pipes and demands."""


def outlook(monitor: Monitor, clock: Clock, country: str | None = None) -> Outlook | None:
    """The next day's district demands, lowest pressures and tank levels, in SI units.

    Give it a session's `monitor` and `clock`; it needs no demand method, and changes nothing. It is
    None before the first frame. It takes some tenths of a second, and its demands change only when
    an hour ends, so ask once an hour.

    country: whose holidays count, as for `holiday_calendar`; by default that of the clock's zone.
    """
    if (present := monitor.present()) is None:
        return None
    calendar = holiday_calendar(clock, (monitor.time or 0) + DAY, country)
    with one_blas_thread():
        return day_ahead(*present, calendar)


def forecast_options(
    groups: Ints, settings: DemandSettings, uncertainty: Uncertainty
) -> dict[str, Any]:
    """For `Registration.demand`. When any of it changes, the method starts afresh."""
    chosen = asdict(settings) | {"method": str(settings.method)}
    return {"groups": groups, "settings": chosen, "uncertainty": asdict(uncertainty)}


class DemandForecaster:
    """Once settled, the method takes only the frames with a sensor's first reading of an hour."""

    def __init__(
        self,
        solver: Solver,
        sensors: Sensors,
        options: Mapping[str, Any],
        state: Mapping[str, Any] | None,
    ) -> None:
        stored = options["settings"]
        typed = {"method": DemandMethod(stored["method"]), "periods": tuple(stored["periods"])}
        settings, assumed = DemandSettings(**stored | typed), Uncertainty(**options["uncertainty"])
        self._estimator = DemandEstimator(
            solver, sensors, options["groups"], settings, assumed, state
        )
        self._heard = np.array((state or {}).get("heard", np.full(len(sensors), -1)), np.int64)

    def update(
        self, times: Ints, readings: Floats, alarms: Sequence[Alarm] = (), last: int | None = None
    ) -> Floats:
        estimator, taken = self._estimator, self._taken(times, readings)
        demands = np.zeros((0, len(estimator.shares.members)))
        first = 0 if last is None else len(times) - last
        if len(early := np.flatnonzero(taken[:first])):
            estimator.update(times[early], readings[early])
        for rows in np.split(
            np.arange(first, len(times)), np.flatnonzero(np.diff(taken[first:])) + 1
        ):
            if len(rows) and taken[rows[0]]:
                demands = np.vstack(
                    [demands, estimator.update(times[rows], readings[rows]).expected]
                )
            elif len(rows):
                demands = np.vstack([demands, estimator.forecast(times[rows]).nodes])
        for alarm in alarms:
            if isinstance(alarm, LeakAlarm):
                demands = self._without(demands, int(alarm.pipes[0]), alarm.flow)
        return demands

    def state(self) -> Mapping[str, Any]:
        return self._estimator.state() | {"heard": self._heard.copy()}

    def _taken(self, times: Ints, readings: Floats) -> Bools:
        hours = np.where(np.isnan(readings), -1, times[:, None] // HOUR)
        heard = np.maximum.accumulate(np.vstack([self._heard, hours]))
        self._heard = heard[-1]
        settling = np.arange(len(times)) < SETTLING - self._estimator.frames
        return np.asarray(settling | np.diff(heard, axis=0).any(axis=1))

    def _without(self, demands: Floats, pipe: int, flow: float) -> Floats:
        """To the method a leak is its group's demand, but the monitor puts it on its pipe."""
        members, links = self._estimator.shares.members, self._estimator.shares.network.links
        group = members[[links.starts[pipe], links.ends[pipe]]].max()
        drawn = np.maximum(demands, 0.0) * (members == group if group >= 0 else members >= 0)
        return np.asarray(
            demands - drawn * flow / np.maximum(drawn.sum(axis=1, keepdims=True), flow or 1.0)
        )
