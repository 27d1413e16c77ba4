"""The tables of an estimate, and the warnings that go with them."""

import numpy as np

from hydraulics.arrays import Floats
from hydraulics.errors import Problem, warn_of_input
from hydraulics.estimation.estimates import Estimates, Margins
from hydraulics.network.model import Network
from hydraulics.sensors import Sensors
from schemas.clock import Clock
from schemas.left_out import warn_of_left_out, warn_of_most
from schemas.tables import Tables
from schemas.units import Unit

_NUMBER = Unit("1", 1.0)
_NOTABLE_SHARE = 0.01
"""Of frames that fail the chi-square test: ten times as many as chance gives."""


class EstimateTables:
    """Takes a record's estimates piece by piece. A frame that did not converge is left empty."""

    def __init__(self, tables: Tables, network: Network, sensors: Sensors, clock: Clock) -> None:
        self._tables, self._network, self._sensors, self._clock = tables, network, sensors, clock
        self._frames = 0
        self._failed_times: list[int] = []
        self._cut_off = np.zeros(len(network.nodes), np.int64)
        self._left_out, self._blamed = np.zeros((2, len(sensors)), np.int64)

    def add(self, estimates: Estimates, margins: Margins, readings: Floats) -> None:
        """`readings` are (frames, sensors), as they were before any was left out."""
        states, tables, nodes = estimates.states, self._tables, self._network.nodes
        times, blank = states.times, np.where(estimates.converged, 0.0, np.nan)[:, None]
        for name, values, margin in (
            ("heads", states.heads, margins.heads),
            ("pressures", states.heads - nodes.elevations, margins.heads),
            ("flows", states.flows, margins.flows),
            ("demands", states.outflows, margins.outflows),
        ):
            tables.write(name, times, values + blank)
            tables.write(f"{name}_lower", times, values + blank - margin)
            tables.write(f"{name}_upper", times, values + blank + margin)
        changes = estimates.demand_changes + blank
        tables.write("demand_changes", times, changes, nodes.ids, tables.units["demands"])
        tables.write("residuals", times, estimates.residuals, self._sensors.ids, _NUMBER)
        fit = np.stack([estimates.converged, estimates.chi_square, estimates.degrees], axis=1)
        tables.write("fit", times, fit, ("converged", "chi_square", "degrees"), _NUMBER)
        self._frames += len(states)
        self._failed_times += times[~estimates.converged].tolist()
        self._cut_off += np.isnan(states.heads[estimates.converged]).sum(axis=0)
        self._left_out += (~np.isnan(readings) & ~estimates.used).sum(axis=0)
        for residuals in estimates.residuals[estimates.refuted]:
            self._blamed[np.nan_to_num(np.abs(residuals)).argmax()] += 1

    def warn(self) -> None:
        """Say once, at the end, what was amiss."""
        if self._failed_times:
            first = self._clock.labels(np.array(self._failed_times[:1]))[0]
            share = f"{len(self._failed_times):,} of {self._frames:,} times"
            cause = f"no state could be found at {share}, first at {first}; those rows are empty"
            warn_of_input(Problem(cause))
        if self._cut_off.any():
            cause = "cut off from every source at some times, and without a head then"
            warn_of_most(cause, self._network.nodes.ids, self._cut_off)
        warn_of_left_out(self._sensors.ids, self._left_out)
        if (refuted := self._blamed.sum()) > max(_NOTABLE_SHARE * self._frames, self._frames > 100):
            warn_of_most(
                f"at {refuted:,} of {self._frames:,} times the readings are further "
                "from the model than the stated uncertainty allows, so the limits were widened. "
                "Look for a leak or a faulty sensor, or run `cotree calibrate`. Furthest out",
                self._sensors.ids,
                self._blamed,
            )
