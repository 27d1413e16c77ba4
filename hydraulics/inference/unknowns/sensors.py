"""The errors of sensors: offset, creep and gain, which last, and a drift that comes and goes."""

from functools import cached_property

import numpy as np

from hydraulics.arrays import Bools, Floats, Ints
from hydraulics.durations import DAY
from hydraulics.inference.measurement import MeasurementModel
from hydraulics.inference.screening import WILD_HEAD, possible_range
from hydraulics.inference.snapshots import Snapshots
from hydraulics.inference.unknowns.kind import Derivatives, Inputs, Kind
from hydraulics.network.controls import Status
from hydraulics.network.model import Network
from hydraulics.sensors import BOUND_IN_DEVIATIONS, SensorKind

DATUM = 0.5
"""[m]: elevations are mostly taken from a terrain model, and a logger hangs somewhere below it."""
STABILITY = 1 / BOUND_IN_DEVIATIONS / (365 * DAY)
"""Of a logger's accuracy, per second. Makers give about that accuracy as its drift in a year."""
FASTEST_CREEP = 30.0
"""Times that. What is faster is a fault."""
GAIN = 0.03
"""Of a flow meter in the field, and of its usual flow for its zero: between the 2 % and 5 % of
ISO 4064."""
WORST_METER = 0.3
"""A meter that is further off than this is broken, and no calibration should follow it."""
WILD_METER = 1.5
"""The most that a customer's meter is believed to be off by, as a share of its flow."""
ODDS = 0.3
"""That a change is some sensor's fault, against its being a leak."""
STEADIER = 0.15
"""A flow meter has no moving zero, as a pressure logger has, and drifts so much less often. So
where the readings cannot tell its error from a leak just behind it, the leak is reported."""
ROUNDING = 1e-6
"""[m] that a mean of equal heads may differ from them by, at the very most."""


class Offset(Kind):
    """Added to what each channel reads."""

    name = "offsets"

    @cached_property
    def deviations(self) -> Floats:
        return np.where(self.model.of_heads, DATUM, GAIN * self.model.usual_flows)

    @cached_property
    def limits(self) -> tuple[Floats, Floats]:
        most = np.where(self.model.of_heads, WILD_HEAD, WORST_METER * self.model.usual_flows)
        return -most, most

    def apply(self, values: Floats, inputs: Inputs) -> None:
        inputs.offsets = inputs.offsets + values

    def slopes(self, at: Derivatives, values: Floats) -> Floats:
        return np.broadcast_to(np.eye(len(self.model)), (*at.by.values.shape, len(self.model)))


class Creep(Kind):
    """[m/s] at which each pressure logger's zero moves. `Offset` is where that has got to."""

    name = "creep"

    @cached_property
    def deviations(self) -> Floats:
        return np.asarray(STABILITY * self.model.usual_bounds * self.model.of_heads)

    def prior(self, values: Floats) -> Floats:
        """A network's loggers are of a kind, and creep as much as they have been found to."""
        found = values[self.model.of_heads] / self.deviations[self.model.of_heads]
        return np.asarray(self.deviations * np.sqrt(1 + found @ found / max(len(found), 1)))

    @cached_property
    def limits(self) -> tuple[Floats, Floats]:
        return -FASTEST_CREEP * self.deviations, FASTEST_CREEP * self.deviations

    def apply(self, values: Floats, inputs: Inputs) -> None:
        inputs.offsets = inputs.offsets - values * inputs.ages

    def slopes(self, at: Derivatives, values: Floats) -> Floats:
        return np.asarray(-np.eye(len(self.model)) * at.inputs.ages[:, None])


class Gain(Kind):
    """The fraction by which each channel of flow reads high."""

    name = "gains"

    @cached_property
    def deviations(self) -> Floats:
        return np.asarray(GAIN * ~self.model.of_heads)

    @cached_property
    def limits(self) -> tuple[float, float]:
        return -WORST_METER, WORST_METER

    def apply(self, values: Floats, inputs: Inputs) -> None:
        inputs.gains = inputs.gains + values

    def slopes(self, at: Derivatives, values: Floats) -> Floats:
        return np.nan_to_num(at.by.values)[:, :, None] * np.eye(len(self.model))


class Drift(Kind):
    """What each sensor's probe reads too high; for a customer's meter, as a share of its flow."""

    name = "drifts"

    @cached_property
    def deviations(self) -> Floats:
        return np.zeros(len(self.model.sensors))

    @cached_property
    def limits(self) -> tuple[Floats, Floats]:
        most = np.diff(possible_range(self.model), axis=0)[0]
        most[self.model.meters] = WILD_METER
        return -most, most

    @cached_property
    def odds(self) -> Floats:
        """Customers' meters, which may be thousands, take nothing from the odds on the rest."""
        model, odds = self.model, np.zeros(len(self.deviations))
        judged = np.unique(np.concatenate([model.gauges.columns, model.levels, self._settings]))
        odds[judged] = ODDS / max(len(judged), 1)
        odds[model.sensors.kinds == SensorKind.FLOW] *= STEADIER
        odds[model.meters] = ODDS / max(len(judged) + len(model.meters), 1)
        return odds

    def apply(self, values: Floats, inputs: Inputs) -> None:
        model, elements = self.model, self.model.sensors.elements
        on_gauges = np.pad(values[:, model.gauges.columns], ((0, 0), (0, len(model.tanks))))
        inputs.offsets = inputs.offsets + on_gauges
        levels = elements[model.levels] - model.network.junction_count
        inputs.heads[:, levels] -= values[:, model.levels]
        inputs.settings[:, elements[self._settings]] -= values[:, self._settings]
        inputs.valve_flows[:, elements[model.driven]] -= values[:, model.driven]
        inputs.metered -= values[:, model.meters] * meter_scales(model, inputs.snapshots)

    def slopes(self, at: Derivatives, values: Floats) -> Floats:
        model, network, snapshots = self.model, self.model.network, at.inputs.snapshots
        elements, slopes = model.sensors.elements, np.zeros((*at.by.values.shape, values.shape[1]))
        slopes[:, np.arange(len(model.gauges)), model.gauges.columns] = 1.0
        levels = elements[model.levels] - network.junction_count
        movable = np.ones(snapshots.heads.shape, dtype=np.bool_)
        tanks = network.tanks.nodes - network.junction_count
        movable[:, tanks] = ~at_limits(network, snapshots).any(axis=0)
        slopes[:, :, model.levels] = -at.by.heads[:, :, levels] * movable[:, None, levels]
        slopes[:, :, self._settings] -= at.by_settings(model, elements[self._settings])
        valves = elements[model.driven]
        passed = at.by.demands[:, :, network.links.starts[valves]]
        passed = passed - at.by.demands[:, :, network.links.ends[valves]]
        slopes[:, :, model.driven] -= passed * (snapshots.statuses[:, None, valves] == Status.SHUT)
        scales = meter_scales(model, snapshots)[:, None, :]
        slopes[:, :, model.meters] = -at.by.demands[:, :, model.metered] * scales
        return slopes

    @cached_property
    def _settings(self) -> Ints:
        return np.asarray(
            self.model.dials[self.model.sensors.kinds[self.model.dials] == SensorKind.SETTING]
        )


def at_limits(network: Network, snapshots: Snapshots) -> Bools:
    """(2, rows, tanks) where each is empty, and where it is full."""
    heads = snapshots.heads[:, network.tanks.nodes - network.junction_count]
    return np.stack([heads < network.empty_heads + ROUNDING, heads > network.full_heads - ROUNDING])


def meter_scales(model: MeasurementModel, snapshots: Snapshots) -> Floats:
    """(rows, meters) [m3/s] that a demand meter's error is a share of.

    That is what it reads or what the model expects, whichever is more. So it follows the
    consumer's hours, which tells it from a leak, even if the meter has stopped.
    """
    return np.asarray(np.maximum(snapshots.metered, expected_at_meters(model, snapshots)))


def expected_at_meters(model: MeasurementModel, snapshots: Snapshots) -> Floats:
    """(rows, meters) what `Snapshots.metered` would be, were the model's demands right."""
    demands = snapshots.multipliers @ model.network.bases_by_pattern[:, model.metered]
    return demands * (1 - snapshots.unread)
