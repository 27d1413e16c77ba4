"""Solve a batch of scenarios, and read the sensors in each."""

from dataclasses import dataclass

import numpy as np

from hydraulics.arrays import Bools, Floats, Ints
from hydraulics.inference.gauges import SWITCH_KINDS, Gauges, exact_readings, reads_input
from hydraulics.sensors import Sensors
from hydraulics.solver.solver import Solver
from hydraulics.solver.states import Scenarios, States

TOLERANCE = 3e-4
"""[m] left around any loop. Heads are then within a millimetre, far below any sensor's noise."""
HOLE_TOLERANCE = 1e-5
"""Tighter, since a hole's flow is a label, and is found only as well as the loop flows."""


@dataclass(frozen=True, eq=False)
class ScenarioStates:
    readings: Floats
    """(scenarios, sensors), without noise."""
    leak_flows: Floats
    """(scenarios, leaks) [m3/s]."""
    lowest_pressures: Floats
    """[m] over the junctions that are not cut off; NaN if all are."""
    converged: Bools
    iterations: Ints
    states: States | None = None


class SnapshotSampler:
    """Solves scenarios of one network, and reads one set of sensors in each."""

    def __init__(self, solver: Solver, sensors: Sensors) -> None:
        self._solver = solver
        self._sensors = sensors
        self._gauges = Gauges.of(solver.network, sensors)
        self._demand_meters = np.flatnonzero(reads_input(solver.network, sensors))
        self._needs_states = bool(np.isin(sensors.kinds, SWITCH_KINDS).any())

    def sample(self, scenarios: Scenarios, with_states: bool) -> ScenarioStates:
        """Without states, the solver writes only what the sensors see, which is much quicker."""
        holes = scenarios.leaks is not None and scenarios.leaks.areas is not None
        tolerance = HOLE_TOLERANCE if holes else TOLERANCE
        if self._needs_states or scenarios.demands is None:
            return self.observe(self._solver.solve(scenarios, tolerance), with_states)
        # The sensors are read in one way, so that keeping the states changes no digit of theirs.
        probes, states = self._gauges.probes, None
        if with_states:
            states, seen = self._solver.solve_and_measure(scenarios, probes, tolerance)
        else:
            seen = self._solver.measure(scenarios, probes, tolerance)
        readings = self._readings(seen.values, scenarios.demands)
        return ScenarioStates(
            readings,
            seen.leak_flows,
            seen.lowest_pressures,
            seen.converged,
            seen.iterations,
            states,
        )

    def observe(self, states: States, with_states: bool) -> ScenarioStates:
        """The same, of states that are already solved."""
        network = self._solver.network
        junctions = slice(network.junction_count)
        pressures = states.heads[:, junctions] - network.nodes.elevations[junctions]
        return ScenarioStates(
            exact_readings(network, self._sensors, states)
            if self._needs_states
            else self._readings(self._gauges.probes.read(states), states.demands),
            states.leak_flows,
            np.fmin.reduce(pressures, axis=1, initial=np.nan),
            states.converged,
            states.iterations,
            states if with_states else None,
        )

    def _readings(self, probed: Floats, demands: Floats) -> Floats:
        if len(self._gauges) == len(self._sensors):
            return self._gauges.to_readings(probed)
        readings = np.empty((len(probed), len(self._sensors)))
        readings[:, self._gauges.columns] = self._gauges.to_readings(probed)
        readings[:, self._demand_meters] = demands[:, self._sensors.elements[self._demand_meters]]
        return readings
