"""What the channels should read, for given values of the unknowns."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from hydraulics.arrays import Floats, Ints
from hydraulics.inference.boundary import INSIDE
from hydraulics.inference.hypothesis import Hypothesis
from hydraulics.inference.snapshots import Snapshots
from hydraulics.inference.tracking import Track
from hydraulics.inference.unknowns.catalogue import Unknowns, Values
from hydraulics.inference.unknowns.demands import GroupDemand, unmetered_demands
from hydraulics.inference.unknowns.friction import levelled
from hydraulics.inference.unknowns.kind import Inputs
from hydraulics.inference.unknowns.sensors import at_limits
from hydraulics.inference.unknowns.sources import unread_head_errors
from hydraulics.inference.unknowns.valves import unread_setting_errors
from hydraulics.network.controls import Status
from hydraulics.network.model import LinkKind
from hydraulics.sensors import SensorKind
from hydraulics.solver.states import Pipework, Scenarios, States

TOLERANCE = 3e-5
"""[m] for the solver: far below what months of readings can tell."""


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    unknowns: Unknowns
    values: Values
    """Each is (rows, elements), or has one row that holds for all."""
    ages: Floats = field(default_factory=lambda: np.zeros((1, 1)))
    """(rows or 1, 1) as `Inputs.ages`."""

    @classmethod
    def of(cls, unknowns: Unknowns, hypothesis: Hypothesis, epochs: Ints | None = None) -> Self:
        """In some epochs; by default as things were left by the last."""
        values = {name: np.zeros((1, len(k.deviations))) for name, k in unknowns.kinds.items()}
        values |= {name: lasting[None] for name, lasting in hypothesis.calibration.items()}
        if not hypothesis.epochs:
            return cls(unknowns, values)
        epochs = np.array([-1]) if epochs is None else epochs
        values[GroupDemand.name] = values[GroupDemand.name] + hypothesis.levels[epochs]
        stepped = {GroupDemand.name}
        for suspect in hypothesis.suspects:
            kind, element = unknowns.at(suspect.place)
            if kind.name not in stepped:
                values[kind.name] = values[kind.name] + np.zeros((len(epochs), 1))
                stepped.add(kind.name)
            values[kind.name][:, element] += suspect.sizes[epochs]
        for name in stepped:
            values[name] = np.clip(values[name], *unknowns.kinds[name].limits)
        return cls(unknowns, values, hypothesis.ages[epochs, None])

    def __getitem__(self, rows: slice) -> Self:
        values = {name: v if len(v) == 1 else v[rows] for name, v in self.values.items()}
        return type(self)(
            self.unknowns, values, self.ages if len(self.ages) == 1 else self.ages[rows]
        )

    def inputs(self, snapshots: Snapshots) -> Inputs:
        model, network = self.unknowns.model, self.unknowns.model.network
        settings, valve_flows = np.zeros((2, len(snapshots), len(network.links)))
        settings[:] = network.links.settings
        settings[:, model.devices] = snapshots.settings
        valve_flows[:, model.valves] = snapshots.valve_flows
        inputs = Inputs(
            snapshots,
            np.zeros((len(snapshots), 1)) + self.ages,
            unmetered_demands(model, snapshots),
            demand_factors=np.ones((1, len(network.nodes))),
            background=np.zeros((1, len(network.nodes))),
            metered=snapshots.metered.copy(),
            heads=snapshots.heads.copy(),
            settings=settings,
            valve_flows=valve_flows,
            friction=np.zeros((1, len(network.links))),
            friction_slopes=np.ones((1, len(network.links))),
            throttling=np.ones((1, len(network.links))),
            speeds=np.ones(len(network.links)),
            leaks=None,
            gains=np.zeros((1, len(model))),
            offsets=np.zeros((1, len(model))),
        )
        for name, values in self.values.items():
            if values.any():
                self.unknowns.kinds[name].apply(values, inputs)
        inputs.friction, inputs.friction_slopes = levelled(network, inputs.friction)
        # No valve adds head.
        unsigned = model.valves[network.links.kinds[model.valves] > LinkKind.PSV]
        inputs.settings[:, unsigned] = np.maximum(inputs.settings[:, unsigned], 0.0)
        return inputs

    def scenarios(self, inputs: Inputs, near: States | None = None) -> Scenarios:
        """`near` are states to start solving from."""
        model, network, snapshots = (
            self.unknowns.model,
            self.unknowns.model.network,
            inputs.snapshots,
        )
        base = model.day[np.zeros(len(snapshots), dtype=np.int64)] if near is None else near
        heads, tanks = base.heads.copy(), network.tanks.nodes
        heads[:, network.junction_count :] = inputs.heads
        # Or the rounding in a mean, or a supposed error of a level, would open or shut a tank.
        bottoms, brims = network.empty_heads, network.full_heads
        between = np.clip(heads[:, tanks], bottoms + INSIDE, brims - INSIDE)
        heads[:, tanks] = np.select(list(at_limits(network, snapshots)), [bottoms, brims], between)
        demands = inputs.drawn + inputs.background
        demands[:, model.metered] += inputs.metered
        for valve in model.sensors.elements[model.driven].tolist():
            passed = inputs.valve_flows[:, valve] * (snapshots.statuses[:, valve] == Status.SHUT)
            demands[:, network.links.starts[valve]] += passed
            demands[:, network.links.ends[valve]] -= passed
        base = replace(
            base,
            heads=heads,
            demands=demands,
            statuses=snapshots.statuses,
            settings=inputs.settings,
        )
        friction = inputs.resistances
        pipework = Pipework(friction[0] if len(friction) == 1 else friction, speeds=inputs.speeds)
        return Scenarios(base, leaks=inputs.leaks, pipework=pipework, controlled=False)

    def predict(self, snapshots: Snapshots, near: States | None = None) -> Floats:
        """(rows, channels) what the channels should read; NaN where the model cannot say."""
        model, inputs = self.unknowns.model, self.inputs(snapshots)
        measured = model.solver.measure(self.scenarios(inputs, near), model.probes, TOLERANCE)
        values = model.credible(measured.values, measured.converged)
        return values * (1.0 + inputs.gains) + inputs.offsets

    def corrected(self, readings: Floats) -> Floats:
        """(rows, sensors) readings with their sensors' lasting errors taken off.

        A meter that shows no flow is left so, or a shut pump or an empty tank would seem to run.
        """
        model, sensors = self.unknowns.model, self.unknowns.model.sensors
        gauges, count, corrected = model.gauges, len(model.gauges), readings.copy()
        offsets, gains = (self.values[name][:, :count] for name in ("offsets", "gains"))
        values = (gauges.to_values(readings) - offsets) / (1.0 + gains)
        still = (np.abs(readings) <= sensors.bounds(readings))[:, gauges.columns]
        still &= ~model.of_heads[:count]
        corrected[:, gauges.columns] = np.where(
            still, readings[:, gauges.columns], gauges.to_readings(values)
        )
        sources = sensors.elements[model.levels] - model.network.junction_count
        corrected[:, model.levels] += self.values["heads"][:, sources]
        dials = np.setdiff1d(model.dials, gauges.columns)
        dials = dials[np.isin(sensors.elements[dials], model.valves)]
        dials = dials[sensors.kinds[dials] == SensorKind.SETTING]
        valves = np.searchsorted(model.valves, sensors.elements[dials])
        corrected[:, dials] += self.values["settings"][:, valves]
        return corrected


def as_snapshots(
    unknowns: Unknowns, run: Track, readings: Floats, seconds: Floats, learnt: Floats
) -> Snapshots:
    """Frames, as yet without residuals. Each stands for so many `seconds`."""
    model, network, states = unknowns.model, unknowns.model.network, run.states
    metered, statuses = readings[:, model.meters], states.statuses.copy()
    flows, driven = states.flows.copy(), model.sensors.elements[model.driven]
    read = ~np.isnan(readings[:, model.driven])
    flows[:, driven] = np.where(read, readings[:, model.driven], flows[:, driven])
    statuses[:, driven] = np.where(read, Status.SHUT, statuses[:, driven])
    counts = np.ones((len(states), len(model)))
    counts[:, np.searchsorted(model.gauges.columns, model.driven)] = 0.0
    return Snapshots(
        times=states.times,
        seconds=seconds,
        frames=np.ones(len(states)),
        multipliers=network.multipliers_at(states.times),
        learnt=learnt,
        unusual=np.zeros_like(learnt),
        metered=np.nan_to_num(metered),
        unread=np.isnan(metered).astype(np.float64),
        heads=states.heads[:, network.junction_count :],
        head_errors=unread_head_errors(model, unknowns.uncertainty, run.drift, readings),
        settings=states.settings[:, model.devices],
        setting_errors=unread_setting_errors(model, states.settings, readings)[:, model.valves],
        valve_flows=np.nan_to_num(flows[:, model.valves]),
        statuses=statuses,
        flows=np.nan_to_num(states.outflows[:, network.junction_count :]),
        residuals=np.zeros((len(states), len(model))),
        counts=counts,
    )
