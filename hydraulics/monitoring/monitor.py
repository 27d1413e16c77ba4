"""The monitor: frames of readings in, alarms out."""

import hashlib
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from hydraulics.arrays import Codes, Floats, Ints
from hydraulics.districts.detector import DistrictState
from hydraulics.districts.history import History
from hydraulics.districts.layout import Districts
from hydraulics.districts.summary import DistrictBalances, district_balances
from hydraulics.errors import InputError
from hydraulics.estimation.estimates import Estimates, Margins
from hydraulics.inference.blas import one_blas_thread
from hydraulics.inference.measurement import MeasurementModel
from hydraulics.inference.prediction import OperatingPoint
from hydraulics.inference.profiles import Normal
from hydraulics.inference.tracking import Track
from hydraulics.inference.uncertainty import Uncertainty
from hydraulics.inference.unknowns.catalogue import Unknowns
from hydraulics.monitoring.acts import PlannedWork, Resolution
from hydraulics.monitoring.alarms import Alarm, LeakAlarm
from hydraulics.monitoring.carry import carried
from hydraulics.monitoring.loop import MonitorLoop, MonitorState, blank_state
from hydraulics.monitoring.register import AlarmRegister
from hydraulics.monitoring.settings import MonitorSettings
from hydraulics.monitoring.stored import SCHEMA, STATE_VERSION, restored
from hydraulics.network.zones import pressure_zones
from hydraulics.sensors import Sensors
from hydraulics.solver.solver import Solver
from hydraulics.stored import Flat


class Present(NamedTuple):
    """The network as a monitor now holds it to be."""

    districts: Districts
    history: History
    point: OperatingPoint
    normal: Normal
    track: Track


class Monitor:
    """Watches one network: calibrates itself, distrusts bad sensors, finds and places leaks.

    Alarms come at the end of each period, rest on readings up to that moment alone, and are the
    same however the frames are handed in. Build the solver with `switched=switched_links(sensors)`.
    `state` is what `state()` gave; `uncertainty` bounds both the calibration and the limits.
    """

    def __init__(
        self,
        solver: Solver,
        sensors: Sensors,
        settings: MonitorSettings | None = None,
        state: Mapping[str, Any] | None = None,
        uncertainty: Uncertainty | None = None,
    ) -> None:
        self.solver, self.sensors, self.uncertainty = solver, sensors, uncertainty
        self.settings = settings or MonitorSettings()
        self._unknowns = Unknowns(MeasurementModel(solver, sensors), uncertainty or Uncertainty())
        self._districts = Districts.of(solver.network, sensors)
        if not len(self._unknowns.model):
            raise InputError(
                "no sensor reads anything that a leak would move; "
                "add a pressure, a flow or a tank's level to the sensor list"
            )
        self._loop: MonitorLoop | None = None
        self._register = AlarmRegister()
        if state is not None:
            self._restore(state)

    def update(self, times: Ints, readings: Floats) -> list[Alarm]:
        """Take (frames,) rising times and (frames, sensors) readings, NaN where there is none.

        Frames that are not after `time` are ignored, so a replay does no harm.
        """
        times, readings = np.asarray(times, np.int64), np.asarray(readings, np.float64)
        if readings.shape != (shape := (len(times), len(self.sensors))):
            raise ValueError(f"readings have shape {readings.shape}, not {shape}")
        if (np.diff(times) <= 0).any():
            raise ValueError("times must rise")
        first = 0 if self.time is None else int(np.searchsorted(times, self.time, side="right"))
        if first == len(times):
            return []
        if (loop := self._loop) is None:
            blank = blank_state(self._unknowns, self._districts, int(times[0]))
            loop = self._begin(replace(blank, register=self._register))
        with one_blas_thread():
            return loop.take(times[first:], readings[first:])

    def take(self, act: Resolution | PlannedWork) -> list[Alarm]:
        """Take in an operator's act, at `time`. To give it again does no harm.

        An alarm that is closed as repaired is raised again unless the readings confirm that within
        three days. One that is closed otherwise stays so, unless its flow grows by half.
        """
        if isinstance(act, PlannedWork) and act.district not in ("", *self._districts.names):
            known = ", ".join(self._districts.names) or "none"
            raise InputError(f"there is no district {act.district!r}; the districts are: {known}")
        register = self._register
        if isinstance(act, PlannedWork):
            register.acts.plan(act)
            return []
        return register.acts.resolve(act, register.alarms, self.time or 0)

    def end_work(self, work: PlannedWork) -> None:
        """End planned work at `time`, if it is not over by then. To do so again does no harm."""
        self._register.acts.end(work, self._register.alarms, self._districts, self.time or 0)

    @property
    def time(self) -> int | None:
        """Of the last frame taken."""
        return self._loop.state.time if self._loop else None

    @property
    def learning(self) -> bool:
        """Whether it is still calibrating itself, and not yet looking for leaks."""
        return self._loop is None or self._loop.state.schedule.learning

    @property
    def blind(self) -> int:
        """[s] since a reading could last be compared with the model.

        That takes a period or a few. It goes on while no reading is believed, or while the network
        is in a state that the model cannot follow, and no leak is found meanwhile.
        """
        if self._loop is None:
            return 0
        return self._loop.state.time - self._loop.state.compared

    @property
    def districts(self) -> DistrictBalances:
        """The water balance and night flow of each metered district, now and day by day."""
        state = self._loop.state.districts if self._loop else DistrictState.blank(self._districts)
        return district_balances(self._districts, state)

    @property
    def alarms(self) -> tuple[Alarm, ...]:
        """The latest event of each open alarm."""
        return self._register.acts.told(self._register.alarms)

    @property
    def waiting_leaks(self) -> tuple[LeakAlarm, ...]:
        """Leaks that are clear, but whose alarm waits for a surer place. None has a number."""
        return () if self._loop is None or self.learning else self._loop.waiting_leaks()

    @property
    def health(self) -> Codes:
        """(sensors,) `Health`."""
        health = np.zeros(len(self.sensors), dtype=np.int8)
        for alarm in self._register.faults:
            health[alarm.sensor] = alarm.fault
        return health

    @property
    def leak_likelihood(self) -> Floats:
        """(links,) the probability of a leak on each, from suspects with or without an alarm."""
        links = len(self.solver.network.links)
        sound = np.ones(links)
        for leak in (
            self._loop.state.schedule.hypothesis.running(slice(0, links)) if self._loop else ()
        ):
            pipes, probabilities = leak.pipe_odds(links)
            sound[pipes] *= 1 - probabilities
        return 1 - sound

    def estimate(
        self, demands: Floats | None = None, confidence: float | None = 0.95, frames: int = 1
    ) -> tuple[Estimates, Margins]:
        """The state in the last `frames` frames, or as many as are still at hand, and its limits.

        It rests on the calibration and the known leaks, and not on distrusted readings.
        `demands` are (nodes,) or (frames, nodes), to expect in place of the monitor's own.
        """
        if (loop := self._loop) is None:
            raise ValueError("there is nothing to estimate before the first frame")
        with one_blas_thread():
            run, readings = loop.latest(frames)
            if demands is not None:
                demands = np.atleast_2d(demands)[-len(readings) :]
            return loop.estimator().estimate(run, readings, demands, confidence)

    def present(self) -> Present | None:
        """What an outlook starts from; None before the first frame. Its fields are internal."""
        if (loop := self._loop) is None:
            return None
        observer, history = loop.estimator().observer, loop.state.districts.history
        with one_blas_thread():
            track = loop.latest()[0]
        return Present(self._districts, history, observer.point, observer.normal, track)

    def state(self) -> Flat:
        """All that it needs to go on elsewhere, as arrays and plain values."""
        flat = {"version": STATE_VERSION, "layout": self._layout}
        if self._loop is None:
            return flat | SCHEMA.flattened(self._register, "ledger")
        return flat | SCHEMA.flattened(self._loop.state)

    def carried_over(self, solver: Solver, sensors: Sensors) -> Self:
        """A monitor of a changed model or sensor list, which keeps by ID all that still applies.

        Open alarms keep their numbers. One whose pipe, sensor or district is gone is left out of
        `alarms`, without an event.
        """
        monitor = type(self)(solver, sensors, self.settings, None, self.uncertainty)
        monitor._register = deepcopy(self._register)
        if self._loop is not None:
            state = SCHEMA.rebuilt(MonitorState, self.state())
            monitor._begin(
                carried(
                    state, self._unknowns, self._districts, monitor._unknowns, monitor._districts
                )
            )
        return monitor

    def _begin(self, state: MonitorState) -> MonitorLoop:
        self._register = state.register
        self._loop = MonitorLoop(self._unknowns, self._districts, self.settings, state)
        return self._loop

    def _restore(self, state: Mapping[str, Any]) -> None:
        if state.get("version") not in range(1, STATE_VERSION + 1):
            raise InputError(
                f"the saved state is of version {state.get('version')}, and this cotree reads "
                f"up to version {STATE_VERSION}; start afresh, or use the cotree that saved it"
            )
        if state.get("layout") != self._layout:
            raise InputError(
                "the saved state is of another network or sensor list; give those, or start afresh"
            )
        try:
            if "time" in state:
                self._begin(restored(state, self._unknowns, self._districts))
            elif "ledger" in state:
                self._register = SCHEMA.rebuilt(AlarmRegister, state, "ledger")
        except KeyError as error:
            raise InputError(f"the saved state lacks {error}; start afresh") from None

    @cached_property
    def _layout(self) -> str:
        """A digest of all that the state's arrays are indexed by."""
        network, sensors = self.solver.network, self.sensors
        places = (sensors.kinds.tolist(), sensors.elements.tolist(), len(network.patterns))
        zones = (len(network.nodes), int(pressure_zones(network).max()) + 1)
        names = (network.nodes.ids, network.links.ids, sensors.ids, zones)
        return hashlib.sha256(repr((names, places)).encode()).hexdigest()[:16]
