"""Variance components: what moves the channels when nothing is wrong, and how much.

Each component is a set of independent random effects with a known response, and a variance that is
learnt from the residuals by restricted maximum likelihood (Patterson and Thompson, 1971).
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from hydraulics.arrays import Floats
from hydraulics.durations import DAY, HOUR

PERSISTENCE = 2 * HOUR
"""[s] over which passing noise holds together: about as long as a household's morning."""
AGEING = 14 * DAY
"""[s] in which lasting noise adds its variance once more. So old readings are forgotten."""
SEASON = 0.15
"""The standard deviation of all demands together. Being wide, it needs no model of the weather."""


class Timescale(Enum):
    PASSING = auto()
    """Each snapshot has its own, which averages away over hours."""
    HABITUAL = auto()
    """Each snapshot has its own, which does not: it comes back at the same hour, day after day."""
    LASTING = auto()
    """It holds through an epoch, and grows with the epoch's age."""


@dataclass(frozen=True)
class Component:
    name: str
    response: str
    timescale: Timescale
    first: float
    """The standard deviation until it has been learnt..."""
    least: float
    """...and the least that it is ever trusted to be, however quiet the past."""
    shared: bool = True
    """Whether all its effects have one variance, or each has its own."""


# Demands are in fractions of themselves, channels in their sensors' bounds (those of `loads` at the
# usual demand: they stand for what the model lacks around one sensor), and the supply (source
# heads and valve settings) in its prior standard deviations. The first values are those of a town
# with ordinary sensors, and count for one degree of freedom.
COMPONENTS = (
    Component("passing nodes", "nodes", Timescale.PASSING, 0.15, 0.02),
    Component("passing groups", "groups", Timescale.PASSING, 0.03, 0.003),
    Component("passing areas", "areas", Timescale.PASSING, 0.02, 0.002, shared=False),
    Component("passing total", "total", Timescale.PASSING, 0.03, 0.003),
    Component("passing channels", "channels", Timescale.PASSING, 0.2, 0.02, shared=False),
    Component("passing loads", "loads", Timescale.PASSING, 0.1, 0.01, shared=False),
    Component("passing supply", "supply", Timescale.PASSING, 0.02, 0.002, shared=False),
    Component("habitual areas", "areas", Timescale.HABITUAL, 0.02, 0.005),
    Component("lasting nodes", "nodes", Timescale.LASTING, 0.05, 0.01),
    Component("lasting groups", "groups", Timescale.LASTING, 0.03, 0.005),
    Component("lasting channels", "channels", Timescale.LASTING, 0.1, 0.01),
    Component("lasting supply", "supply", Timescale.LASTING, 0.02, 0.002, shared=False),
)

Noise = Mapping[str, Floats]
"""The variances of each component, by its name: one for all its effects, or one for each."""


def first_noise(effects: Mapping[str, int]) -> Noise:
    """`effects` are how many there are of each response whose variances are not shared."""
    return {c.name: np.full(1 if c.shared else effects[c.response], c.first**2) for c in COMPONENTS}


@dataclass(frozen=True, eq=False)
class VarianceComponents:
    """Of a record. An epoch's rows are its snapshots (its *views*), each with all channels."""

    responses: Mapping[str, Floats]
    """Each is (epochs, views, channels, effects)."""
    known: Floats
    """(epochs, views, channels, channels) of the sensors' stated accuracy, of inputs that were not
    read, and of faulty sensors."""
    seconds: Floats
    """(epochs, views)."""
    ages: Floats

    def covariance(self, noise: Noise, season: float = SEASON) -> Floats:
        """(epochs, rows, rows)."""
        epochs, views, channels = self.known.shape[:3]
        own, lasting = list[Floats](), [season * self.responses["total"]]
        for component, response in self._scaled():
            side = lasting if component.timescale == Timescale.LASTING else own
            side.append(response * np.sqrt(noise[component.name]))
        covariance = _gram(np.concatenate(lasting, axis=-1).reshape(epochs, views * channels, -1))
        blocks = covariance.reshape(epochs, views, channels, views, channels)
        within = np.add(self.known, _gram(np.concatenate(own, axis=-1)))
        blocks[:, np.arange(views), :, np.arange(views)] += within.swapaxes(0, 1)
        return covariance

    def learnt(self, noise: Noise, weighted: Floats, precision: Floats, stride: float) -> Noise:
        """One step of restricted maximum likelihood, by a factor of `stride` at most.

        `precision` (epochs, rows, rows) is the inverse covariance less what the fit takes up, and
        `weighted` (epochs, rows) is that times the residuals. Each variance is scaled by how much
        of its effects the residuals show, over how much they should.
        """
        epochs, views, channels = self.known.shape[:3]
        own = np.einsum("evivj->evij", precision.reshape(epochs, views, channels, views, channels))
        learnt = {}
        for component, response in self._scaled():
            if component.timescale == Timescale.LASTING:
                response, inverse = (
                    response.reshape(epochs, 1, views * channels, -1),
                    precision[:, None],
                )
            else:
                inverse = own
            shown = (weighted.reshape(*response.shape[:2], 1, -1) @ response)[:, :, 0] ** 2
            due = np.maximum(((inverse @ response) * response).sum(axis=2), 0.0)
            axes = None if component.shared else (0, 1)
            variances = noise[component.name]
            ratios = (1 + variances * shown.sum(axes)) / (1 + variances * due.sum(axes))
            variances = variances * np.clip(ratios, 1 / stride, stride)
            learnt[component.name] = np.maximum(variances, component.least**2)
        return learnt

    def levels(self, noise: Noise, weighted: Floats) -> Floats:
        """(epochs, groups) the best prediction of each group's demand in each epoch.

        What passes is part of that only in an epoch of one snapshot.
        """
        groups = self.responses["groups"]
        pulls = np.einsum("evcg,evc->eg", groups, weighted.reshape(groups.shape[:3]))
        passing = passing_shares(self.seconds[:, :1]) * (self.seconds.shape[1] == 1)
        together = SEASON**2 + passing * noise["passing total"]
        apart = lasting_shares(self.ages)[:, None] * noise["lasting groups"]
        apart = apart + passing * noise["passing groups"]
        return np.asarray(together * pulls.sum(axis=1, keepdims=True) + apart * pulls)

    def _scaled(self) -> Iterator[tuple[Component, Floats]]:
        """The responses at unit variance."""
        shares = {
            Timescale.PASSING: passing_shares(self.seconds),
            Timescale.HABITUAL: np.ones_like(self.seconds),
            Timescale.LASTING: lasting_shares(self.ages)[:, None],
        }
        for component in COMPONENTS:
            scales = np.sqrt(shares[component.timescale])[:, :, None, None]
            yield component, self.responses[component.response] * scales


def passing_shares(seconds: Floats) -> Floats:
    """What is left of a passing variance in a mean over so many seconds."""
    return PERSISTENCE / (PERSISTENCE + seconds)


def lasting_shares(ages: Floats) -> Floats:
    return 1.0 + ages / AGEING


def _gram(responses: Floats) -> Floats:
    return responses @ np.ascontiguousarray(responses.mT)
