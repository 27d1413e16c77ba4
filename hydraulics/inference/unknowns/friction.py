"""Friction: the logarithm of a factor on head loss, of single pipes and of pipes that are alike."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from hydraulics.arrays import Floats
from hydraulics.inference.uncertainty import Uncertainty
from hydraulics.inference.unknowns.kind import Derivatives, Inputs, Kind, combined, scaled
from hydraulics.network.model import HeadLoss, Network
from hydraulics.sensors import BOUND_IN_DEVIATIONS

FRICTION_PER_CAPACITY = 1.852
"""Head loss goes as this power of flow over capacity, by Hazen and Williams."""
SMOOTHEST, ROUGHEST = -3.0, 3.0
"""C at a fifth of the model's, as from new pipe to badly encrusted iron."""
NEW_PIPE, LEAST_ROOM = 150.0, 0.8
"""Friction levels off at the C of new plastic; or at 1.5 times the model's, if that is higher, for
a diameter may be wrong too."""


def friction_deviation(uncertainty: Uncertainty) -> float:
    return FRICTION_PER_CAPACITY * uncertainty.roughness_uncertainty / BOUND_IN_DEVIATIONS


def levelled(network: Network, friction: Floats) -> tuple[Floats, Floats]:
    """(rows, links) logarithms eased off as they near what a pipe can be, and the slope of that."""
    room = smoothest(network)
    shares = np.tanh(np.minimum(friction, 0.0) / room)
    return np.where(friction < 0, room * shares, friction), 1 - shares**2


def smoothest(network: Network) -> Floats:
    """(links,) how far the logarithm of each one's head loss can fall."""
    room, pipes = np.full(len(network.links), LEAST_ROOM), network.pipes
    if network.options.head_loss == HeadLoss.HAZEN_WILLIAMS:
        to_new = FRICTION_PER_CAPACITY * np.log(NEW_PIPE / network.links.roughness[pipes])
        room[pipes] = np.maximum(to_new, LEAST_ROOM)
    return room


class PipeFriction(Kind):
    """The prior is the user's `roughness_uncertainty`."""

    name = "friction"
    rank = 3.0

    @cached_property
    def deviations(self) -> Floats:
        links = np.arange(len(self.model.network.links))
        return np.asarray(
            friction_deviation(self.uncertainty) * np.isin(links, self.model.network.pipes)
        )

    @cached_property
    def limits(self) -> tuple[float, float]:
        return SMOOTHEST, ROUGHEST

    def apply(self, values: Floats, inputs: Inputs) -> None:
        inputs.friction = inputs.friction + values

    def slopes(self, at: Derivatives, values: Floats) -> Floats:
        return scaled(at.by.friction, at.inputs.friction_slopes)


class CohortFriction(Kind):
    """Of all pipes together, and of each cohort: those of one roughness and size, and so likely of
    one material and age. A modeller's guess for a cohort is as doubtful as that for one pipe."""

    name = "cohorts"
    rank = 1.0

    @cached_property
    def members(self) -> Floats:
        """(links, elements) ones."""
        links, pipes = self.model.network.links, self.model.network.pipes
        keys = np.column_stack([links.roughness[pipes], np.log2(links.diameters[pipes]).round()])
        cohorts = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        # In a model that was calibrated pipe by pipe, the roughness tells nothing of the cohort.
        if cohorts.max(initial=0) > np.sqrt(len(pipes)) * 3:
            cohorts = np.unique(keys[:, 1], return_inverse=True)[1]
        members = np.zeros((len(links), cohorts.max(initial=0) + 2))
        members[pipes, 0] = members[pipes, cohorts + 1] = 1.0
        return members

    @cached_property
    def deviations(self) -> Floats:
        return np.full(self.members.shape[1], friction_deviation(self.uncertainty))

    @cached_property
    def limits(self) -> tuple[float, float]:
        return SMOOTHEST, ROUGHEST

    def apply(self, values: Floats, inputs: Inputs) -> None:
        inputs.friction = inputs.friction + values @ self.members.T

    def slopes(self, at: Derivatives, values: Floats) -> Floats:
        return combined(at.by.friction, at.inputs.friction_slopes[0, :, None] * self.members)


def without_friction(values: Mapping[str, Floats]) -> dict[str, Floats]:
    return {**values, **{k.name: 0 * values[k.name] for k in (PipeFriction, CohortFriction)}}
