"""The tables of `cotree demand`."""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from hydraulics.arrays import Floats, Ints
from hydraulics.demand.estimator import DemandEstimates, DemandEstimator
from hydraulics.demand.improvement import Improvement
from hydraulics.demand.limits import StateLimits
from hydraulics.demand.record import DemandForecast
from hydraulics.demand.settings import DemandMethod
from hydraulics.durations import HOUR
from schemas.sensor_list import SensorList
from schemas.tables import Tables
from schemas.units import Unit

_SIDES = (("_lower", -1), ("_upper", 1))
_PER_CENT = Unit("%", 0.01)


class DemandTables:
    """Takes a record's estimates piece by piece. A frame that did not converge is left empty."""

    def __init__(
        self, tables: Tables, estimator: DemandEstimator, names: Sequence[str], confidence: float
    ) -> None:
        self._tables, self._estimator, self._names = tables, estimator, names
        self._network = estimator.roles.solver.network
        self._reach = NormalDist().inv_cdf((1 + confidence) / 2)
        filtered = estimator.settings.method != DemandMethod.AREAS
        self._limits = StateLimits(estimator, confidence) if filtered else None

    def add(self, estimates: DemandEstimates, readings: Floats) -> None:
        states, demands, times = estimates.states, estimates.demands, estimates.states.times
        blank = np.where(states.converged, 0.0, np.nan)[:, None]
        self._write_state("", times, states.heads + blank, states.flows + blank)
        self._tables.write("demands", times, states.outflows + blank)
        groups, unit = demands.groups + blank, self._tables.units["demands"]
        self._tables.write("group_demands", times, groups, self._names, unit)
        if not self._limits:
            return
        limits, junctions = self._limits.of(estimates, readings), self._network.junction_count
        for side, (suffix, sign) in enumerate(_SIDES):
            heads, flows, outflows = (pair[side] + blank for pair in limits.values())
            own = self._limit(states.outflows + blank, demands.node_deviations, sign)
            outflows[:, :junctions] = own[:, :junctions]
            self._write_state(suffix, times, heads, flows)
            self._tables.write(f"demands{suffix}", times, outflows)
            limit = self._limit(groups, demands.group_deviations, sign)
            self._tables.write(f"group_demands{suffix}", times, limit, self._names, unit)

    def write_forecast(self, ahead: DemandForecast) -> None:
        unit, nodes = self._tables.units["demands"], self._network.nodes.ids
        for name, forecast, columns in (
            ("forecast", ahead.nodes, nodes[: self._network.junction_count]),
            ("group_forecast", ahead.groups, self._names),
        ):
            for suffix, table in zip(
                ("", "_lower", "_upper"), vars(forecast).values(), strict=True
            ):
                self._tables.write(
                    name + suffix, ahead.times, table[:, : len(columns)], columns, unit
                )
        skill = vars(ahead.skill) | {"skill": ahead.skill.score}
        units = dict.fromkeys(skill, unit) | {"skill": _PER_CENT}
        self._tables.write_records("forecast_skill", {"group": self._names, **skill}, units)

    def write_harmonics(self) -> None:
        """If the method has any."""
        if not (found := self._estimator.harmonics()):
            return
        periods = [f"{period / HOUR:g}h" for period in self._estimator.settings.periods]
        waves = ["mean", *(f"{wave}_{period}" for wave in ("sin", "cos") for period in periods)]
        columns = dict(zip(waves, found[0].T, strict=True))
        lags = {f"lag_{lag}": column for lag, column in enumerate(found[1].T, 1)}
        units = dict.fromkeys(waves, self._tables.units["demands"])
        self._tables.write_records("harmonics", {"group": self._names, **columns, **lags}, units)

    def write_improvement(self, improvement: Improvement, sensor_list: SensorList) -> None:
        """Each gauge's row is in that gauge's own unit."""
        gauges = self._estimator.roles.gauges.columns
        units = [sensor_list.units[sensor] for sensor in gauges]
        sizes = np.array([unit.size for unit in units])
        columns = {
            "sensor": [sensor_list.sensors.ids[sensor] for sensor in gauges],
            "unit": [unit.name for unit in units],
            "conventional": improvement.conventional / sizes,
            "fitted": improvement.fitted / sizes,
            "improvement": improvement.rates,
            "night_offset": improvement.night_offsets / sizes,
            "persistent": np.isin(np.arange(len(gauges)), improvement.faulty).astype(np.int64),
        }
        self._tables.write_records("improvement", columns, {"improvement": _PER_CENT})

    def _write_state(self, suffix: str, times: Ints, heads: Floats, flows: Floats) -> None:
        self._tables.write(f"heads{suffix}", times, heads)
        self._tables.write(f"pressures{suffix}", times, heads - self._network.nodes.elevations)
        self._tables.write(f"flows{suffix}", times, flows)

    def _limit(self, values: Floats, deviations: Floats, sign: int) -> Floats:
        """Consumers draw no less than nothing."""
        limit = values + sign * self._reach * deviations
        return np.where(values >= 0, np.maximum(limit, 0.0), limit)
