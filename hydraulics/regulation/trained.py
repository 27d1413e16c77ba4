"""What is learnt from history: a map of the well-regulated cases, and a surrogate."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hydraulics.arrays import Bools, Floats, Ints
from hydraulics.errors import InputError, Problem, warn_of_input
from hydraulics.inference.blas import one_blas_thread
from hydraulics.regulation.cost import in_band
from hydraulics.regulation.district import District
from hydraulics.regulation.goal import Goal
from hydraulics.regulation.som import SelfOrganisingMap
from hydraulics.regulation.surrogate import Surrogate
from hydraulics.regulation.trend import NO_METER, Trend
from hydraulics.regulation.valves import UNREAD
from hydraulics.sensors import SensorKind

FEWEST_ROWS, FEWEST_CASES = 100, 10
MOST_ROWS, MOST_CASES = 6000, 2000
"""A longer history is sampled, so that training takes seconds whatever its length."""
WILD = 3.0
"""A reading this many times its sensor's usual range beyond that range is a fault."""
LEEWAY = 0.05
"""Of the range that a flow or setting had in the history, by which it may lie outside it."""
UNUSUAL_MISS = 3.0
"""Times the surrogate's miss on its worst rows in a hundred."""


@dataclass(frozen=True, eq=False)
class ValveRecord:
    """The readings that a map is about, (rows, ...) in its own order."""

    flows: Floats
    settings: Floats
    pressures: Floats

    def __len__(self) -> int:
        return len(self.flows)

    def __getitem__(self, rows: Ints | Bools) -> Self:
        return type(self)(self.flows[rows], self.settings[rows], self.pressures[rows])

    @property
    def inputs(self) -> Floats:
        return np.hstack([self.flows, self.settings])


@dataclass(frozen=True, eq=False)
class RegulationCases:
    """Times in the history, in rising order of total flow."""

    totals: Floats
    """[m3/s] through the inlets."""
    settings: Floats

    def __len__(self) -> int:
        return len(self.totals)


@dataclass(frozen=True, eq=False)
class TrainedMap:
    """All that the `som` method learns from history. Make one with `train`."""

    band: tuple[float, ...]
    valves: tuple[str, ...]
    meters: tuple[str, ...]
    gauges: tuple[str, ...]
    ranges: Floats
    """(2, meters + valves) the least and the greatest flows and settings."""
    som: SelfOrganisingMap
    regulated: RegulationCases
    """Those in which every gauge was in the band."""
    units: Ints
    """The unit of the map that each of those is in."""
    seen: RegulationCases
    """All that the surrogate learnt from."""
    quantisation_error: float
    topographic_error: float
    farthest: float
    """That any row of the history lay from the map."""
    surrogate: Surrogate
    usual_miss: float
    """[m] that the surrogate missed 99 rows in 100 by at most."""

    def is_whole(self) -> bool:
        """Whether its parts fit together. The surrogate's raise a ValueError if they do not."""
        meters, valves, som = len(self.meters), len(self.valves), self.som
        flows, settings = self.ranges[:, :meters], self.ranges[:, meters:]
        shapes = [
            (self.ranges, (2, meters + valves)),
            (som.weights, (som.rows * som.columns, meters)),
            (self.units, (len(self.regulated),)),
            (self.regulated.settings, (len(self.regulated), valves)),
            (self.seen.settings, (len(self.seen), valves)),
            (self.surrogate.pressures(flows, settings), (2, len(self.gauges))),
            (
                self.surrogate.flows(flows @ self.surrogate.inlets, settings[:, None]),
                (2, 1, meters),
            ),
        ]
        sound = all(part.shape == shape and np.isfinite(part).all() for part, shape in shapes)
        return sound and 0 <= self.units.min() <= self.units.max() < len(som.weights)

    @classmethod
    def train(cls, district: District, history: Floats, band: tuple[float, float]) -> Self:
        """Learn from (rows, sensors) readings. The model's hydraulics play no part."""
        meters, gauges, record = _usable(district, history)
        good = record[in_band(Goal(band), record.pressures)]
        if len(good) < FEWEST_CASES:
            raise InputError(
                f"only {len(good)} of the history's {len(record):,} rows have every gauge in the "
                f"band, and the map needs {FEWEST_CASES}; give more history or a wider band, "
                "exempt the gauges that the band is not for, or use the model"
            )
        ranges = np.stack([record.inputs.min(axis=0), record.inputs.max(axis=0)])
        inlets = np.where(district.inlets[meters], np.copysign(1.0, record.flows.mean(axis=0)), 0.0)
        record, good = _sample(record, MOST_ROWS, inlets), _sample(good, MOST_CASES, inlets)
        vectors = _normalised(good.flows, ranges)
        with one_blas_thread():
            som = SelfOrganisingMap.of_best_size(vectors)
            past = (record.flows, record.settings, record.pressures)
            trend = Trend.fit(district.valves.kinds, _on_valves(district, meters), *past)
            surrogate = Surrogate.fit(inlets, trend, *past)
        return cls(
            band=tuple(map(float, band)),
            valves=district.valves.ids,
            meters=district.sensor_ids(district.meters[meters]),
            gauges=district.sensor_ids(district.gauges[gauges]),
            ranges=ranges,
            som=som,
            regulated=RegulationCases(good.flows @ inlets, good.settings),
            units=som.matching(vectors),
            seen=RegulationCases(record.flows @ inlets, record.settings),
            quantisation_error=som.quantisation_error(vectors),
            topographic_error=som.topographic_error(vectors),
            farthest=float(som.distances(_normalised(record.flows, ranges)).max()),
            surrogate=surrogate,
            usual_miss=float(np.percentile(_misses(surrogate, record), 99)),
        )

    def require_fit(self, district: District, band: tuple[float, float]) -> None:
        """Refuse a district or a band other than those it was trained for."""
        listed = district.sensor_ids(np.concatenate([district.meters, district.gauges]))
        absent = [name for name in (*self.meters, *self.gauges) if name not in listed]
        wanted = {
            f"the band {self.band[0]:g}:{self.band[1]:g} m": not np.allclose(self.band, band),
            f"the valves {', '.join(self.valves)}": self.valves != district.valves.ids,
            f"the meters and gauges {', '.join(absent)}": bool(absent),
        }
        if causes := [cause for cause, differs in wanted.items() if differs]:
            raise InputError(
                f"the map was trained for {' and '.join(causes)}; give the same, or train it again"
            )

    def gauge_places(self, district: District) -> Ints:
        """Where its gauges are among the district's."""
        listed = district.sensor_ids(district.gauges)
        return np.array([listed.index(name) for name in self.gauges])

    def record(self, district: District, readings: Floats) -> ValveRecord:
        flows = readings[:, [district.sensors.index[name] for name in self.meters]]
        pressures = district.pressures(readings)[:, self.gauge_places(district)]
        return ValveRecord(flows, district.valves.read(readings), pressures)

    def matching(self, flows: Floats) -> Ints:
        """(rows,) the unit that best matches each row's flows."""
        return self.som.matching(_normalised(flows, self.ranges))

    def misses(self, record: ValveRecord) -> Floats:
        """(rows,) [m]: the surrogate's root mean square error on the gauges that were read."""
        return _misses(self.surrogate, record)

    def outside_history(self, record: ValveRecord) -> Bools:
        """Rows with a flow or setting never seen, with flows that were never seen together, or
        with pressures that their flows and settings never gave."""
        (least, greatest), inputs = self.ranges, record.inputs
        beyond = np.maximum(least - inputs, inputs - greatest) > LEEWAY * (greatest - least)
        distances = self.som.distances(_normalised(record.flows, self.ranges))
        apart = distances > self.farthest + LEEWAY
        missed = self.misses(record) > UNUSUAL_MISS * self.usual_miss
        return np.asarray(beyond.any(axis=1) | apart | missed)


def _usable(district: District, history: Floats) -> tuple[Bools, Bools, ValveRecord]:
    """The meters and gauges that have a history, and its complete rows without wild readings."""
    valves = district.valves
    if unread := [valves.ids[k] for k in np.flatnonzero(valves.columns == UNREAD)]:
        raise InputError(
            f"the map learns from the valves' past settings, but no sensor reads {unread[0]}; "
            "list an opening or setting sensor on it, or use the model"
        )
    history = valves.held(history)
    present = np.isfinite(history).sum(axis=0)
    meters, gauges = (
        _mostly_there(district, present, c) for c in (district.meters, district.gauges)
    )
    if not (meters & district.inlets).any() or not gauges.any():
        raise InputError("the map needs the history of a gauge and of an inlet's flow meter")
    flows, pressures = history[:, district.meters[meters]], district.pressures(history)[:, gauges]
    record = ValveRecord(flows, valves.read(history), pressures)
    record = record[np.isfinite(np.hstack([record.inputs, pressures])).all(axis=1)]
    if len(record) < FEWEST_ROWS:
        raise InputError(
            f"only {len(record)} rows of the history have every flow, setting and pressure, and "
            f"the map needs {FEWEST_ROWS}; give more, or average them onto common times"
        )
    return meters, gauges, record[~_wild(record.flows) & ~_wild(record.pressures)]


def _mostly_there(district: District, present: Ints, columns: Ints) -> Bools:
    kept = present[columns] > present[columns].max(initial=0) / 2
    if sparse := district.sensor_ids(columns[~kept]):
        cause = f"the map is trained without {', '.join(sparse)}, for want of history"
        warn_of_input(Problem(cause, ids=sparse))
    return np.asarray(kept)


def _on_valves(district: District, kept: Bools) -> Ints:
    """(valves,) which of the `kept` meters is on each, or NO_METER."""
    sensors, meters = district.sensors, district.meters[kept]
    on_link = sensors.kinds[meters] == SensorKind.FLOW
    same = on_link & (sensors.elements[meters] == district.valves.links[:, None])
    return np.where(same.any(axis=1), same.argmax(axis=1), NO_METER)


def _wild(values: Floats) -> Bools:
    """Judged by the history alone: `screening` needs hydraulics, which the map does without."""
    low, high = np.percentile(values, [2, 98], axis=0)
    usual = np.maximum(high - low, 0.1 * np.abs(values).mean())
    return np.asarray((np.maximum(low - values, values - high) > WILD * usual).any(axis=1))


def _sample(record: ValveRecord, most: int, inlets: Floats) -> ValveRecord:
    """At random, since every so many rows could be the same hours of each day."""
    some = record[np.random.default_rng(0).permutation(len(record))[:most]]
    return some[np.argsort(some.flows @ inlets)]


def _normalised(flows: Floats, ranges: Floats) -> Floats:
    """From 0 to 1 over the history, so that the map heeds each meter alike."""
    least, greatest = ranges[:, : flows.shape[1]]
    return np.asarray((flows - least) / np.where(greatest > least, greatest - least, 1.0))


def _misses(surrogate: Surrogate, record: ValveRecord) -> Floats:
    errors = surrogate.pressures(record.flows, record.settings) - record.pressures
    counts = np.isfinite(errors).sum(axis=1)
    return np.asarray(np.sqrt(np.nansum(errors**2, axis=1) / np.where(counts, counts, np.nan)))
