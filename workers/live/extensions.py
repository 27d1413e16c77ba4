"""What may be added to a session: a demand method, and advice on valves."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

from hydraulics.arrays import Floats, Ints
from hydraulics.estimation.estimates import Estimates
from hydraulics.monitoring.alarms import Alarm
from hydraulics.solver.solver import Solver
from schemas.live.registration import Registration
from schemas.live.state import Advice


class Forecaster(Protocol):
    def update(self, times: Ints, readings: Floats, alarms: Sequence[Alarm], last: int) -> Floats:
        """Take frames, and give the (last, nodes) demands expected before the last were seen.

        They leave out the leaks among the open `alarms`, which the monitor adds itself.
        """

    def state(self) -> Mapping[str, Any]:
        """Arrays and plain values, from which it goes on as if it had never stopped."""


class Adviser(Protocol):
    def advise(self, estimate: Estimates, readings: Floats) -> Advice | None:
        """From the estimate of one frame, and its (sensors,) trusted readings."""


def open_forecaster(
    registration: Registration, solver: Solver, state: Mapping[str, Any] | None
) -> Forecaster | None:
    if registration.demand is None:
        return None
    from workers.live.forecast import DemandForecaster

    return DemandForecaster(solver, registration.sensors, registration.demand, state)


def open_adviser(registration: Registration, solver: Solver) -> Adviser | None:
    if registration.advice is None:
        return None
    from workers.live.advice import ValveAdviser

    return ValveAdviser(registration, solver, registration.advice)
