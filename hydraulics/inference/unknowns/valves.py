"""The settings of regulating valves, and how a pressure valve's outlet sags under load."""

from functools import cached_property

import numpy as np

from hydraulics.arrays import Floats
from hydraulics.inference.roles import SensorRoles
from hydraulics.inference.unknowns.kind import Derivatives, Inputs, Kind
from hydraulics.inference.unknowns.sensors import DATUM, GAIN
from hydraulics.network.model import LinkKind
from hydraulics.solver.constants import MINOR_LOSS

STRAY_SETTING = 0.1
"""Of a setting or a speed that is not read: pressure management moves one by a tenth in a day."""
SAG = 0.3
"""[m] at the valve's usual flow. Makers give pilot valves about half a metre over their range."""
FURTHEST = 200.0
"""Prior standard deviations that a setting can be off by: 100 m, for a pressure valve."""
ODDS = 0.1
"""A valve is reset some ten times less often than a leak opens."""


def unread_setting_errors(roles: SensorRoles, settings: Floats, readings: Floats) -> Floats:
    """(frames, links) the standard deviation of each of `settings` whose sensor is silent."""
    errors, links = np.zeros(settings.shape), roles.sensors.elements[roles.dials]
    sizes = np.nan_to_num(np.abs(settings[:, links]))
    errors[:, links] = STRAY_SETTING * sizes * np.isnan(readings[:, roles.dials])
    return errors


class ValveSetting(Kind):
    """In each valve's own unit. A pressure is as sure as a surveyed datum, a throttle is as sure
    as the loss that it makes at its usual flow, and a flow is as sure as a meter."""

    name = "settings"

    @cached_property
    def deviations(self) -> Floats:
        links, valves, flows = self.model.network.links, self.model.valves, self.model.valve_flows
        kinds, loss_per_k = (
            links.kinds[valves],
            MINOR_LOSS * flows**2 / links.diameters[valves] ** 4,
        )
        return np.select(
            [kinds == LinkKind.FCV, kinds == LinkKind.TCV, kinds == LinkKind.PCV],
            [GAIN * flows, DATUM / loss_per_k, 100 * GAIN],
            DATUM,
        )

    def prior(self, values: Floats) -> Floats:
        """A few are set to something else altogether."""
        return np.hypot(self.deviations, values / 2)

    @cached_property
    def limits(self) -> tuple[Floats, Floats]:
        return -FURTHEST * self.deviations, FURTHEST * self.deviations

    @cached_property
    def odds(self) -> Floats:
        """Where the setting is read, a step in it is the sensor's."""
        return np.asarray(
            ODDS * ~np.isin(self.model.valves, self.model.sensors.elements[self.model.dials])
        )

    def apply(self, values: Floats, inputs: Inputs) -> None:
        inputs.settings[:, self.model.valves] += values

    def slopes(self, at: Derivatives, values: Floats) -> Floats:
        return at.by_settings(self.model, self.model.valves)


class ValveSag(Kind):
    """[m] that a pressure valve's setting falls by when its flow is twice the usual."""

    name = "sags"

    @cached_property
    def deviations(self) -> Floats:
        model = self.model
        reducing = model.network.links.kinds[model.valves] == LinkKind.PRV
        return np.asarray(
            SAG * (reducing & ~np.isin(model.valves, model.sensors.elements[model.dials]))
        )

    @cached_property
    def limits(self) -> tuple[float, float]:
        return -10 * SAG, 10 * SAG

    def apply(self, values: Floats, inputs: Inputs) -> None:
        inputs.settings[:, self.model.valves] -= values * self._loads(inputs)

    def slopes(self, at: Derivatives, values: Floats) -> Floats:
        return -at.by_settings(self.model, self.model.valves) * self._loads(at.inputs)[:, None, :]

    def _loads(self, inputs: Inputs) -> Floats:
        """Never more than thrice the usual, for a valve that the model has all but idle."""
        return np.minimum(inputs.snapshots.valve_flows / self.model.valve_flows, 3.0) - 1
