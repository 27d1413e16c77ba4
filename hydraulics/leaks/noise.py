"""What moves the channels when nothing is wrong, and how much: learnt from the residuals.

The covariance of an epoch's residuals is a sum of known shapes, each with a variance to learn.
Some are *passing*: they average away over hours. Others are *lasting*: they hold through an epoch
and grow with its age, which is how old readings are slowly forgotten.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import Self

import numpy as np

from hydraulics.arrays import Floats

MEMORY = 2 * 3600
"""[s] over which passing noise is taken to hold together."""
AGEING = 14 * 86400
"""[s] in which lasting noise adds its variance once more."""
SEASON = 0.15
"""The standard deviation of all demands together. Being wide, it needs no model of the weather."""


class Source(IntEnum):
    PASSING_NODES = 0
    """Each node's demand alone, as a fraction."""
    PASSING_ZONES = 1
    PASSING_TOTAL = 2
    LASTING_NODES = 3
    LASTING_ZONES = 4
    LASTING_SENSORS = 5
    """Each channel alone, as a fraction of its bound."""


FIRST_DEVIATIONS = np.array([0.15, 0.03, 0.03, 0.05, 0.03, 0.1])
LEAST_DEVIATIONS = np.array([0.02, 0.003, 0.003, 0.01, 0.005, 0.01])
"""However quiet the past, it is never trusted to be quieter than this."""
FIRST_MISFIT, LEAST_MISFIT = 0.2, 0.02


@dataclass(frozen=True, eq=False)
class Noise:
    variances: Floats
    """Of each `Source`."""
    misfits: Floats
    """(channels,) the passing variance of each channel alone, in units of its bound squared."""

    @classmethod
    def initial(cls, channels: int) -> Self:
        return cls(FIRST_DEVIATIONS**2, np.full(channels, FIRST_MISFIT**2))


@dataclass(frozen=True, eq=False)
class Shapes:
    """Covariances at unit variance. An epoch's rows are its views, each with all channels."""

    sources: Floats
    """(sources, epochs, rows, rows)."""
    misfits: Floats
    """(epochs, views, channels): a diagonal."""
    known: Floats
    """(epochs, rows, rows) of the sensors' stated accuracy, of tanks that were not read, and of
    faulty sensors."""
    season: Floats
    """(epochs, rows) the response to all demands together."""

    def passing(self, noise: Noise) -> Floats:
        """(epochs, rows, rows) of all but the season."""
        covariance: Floats = np.tensordot(noise.variances, self.sources, 1) + self.known
        rows = np.arange(covariance.shape[1])
        covariance[:, rows, rows] += (self.misfits * noise.misfits).reshape(len(covariance), -1)
        return covariance

    def covariance(self, noise: Noise) -> Floats:
        return self.passing(noise) + SEASON**2 * self.season[:, :, None] * self.season[:, None]

    def learn(self, noise: Noise, weighted: Floats, precision: Floats, stride: float) -> Noise:
        """One step of restricted maximum likelihood, by a factor of `stride` at most.

        `precision` (epochs, rows, rows) is the inverse covariance less what the fit takes up, and
        `weighted` (epochs, rows) is that times the residuals. Each variance is scaled by how much
        of its shape the residuals show, over how much they should.
        """

        def scaled(variances: Floats, shown: Floats, due: Floats) -> Floats:
            ratios = (1 + variances * shown) / (1 + variances * np.maximum(due, 0.0))
            return variances * np.clip(ratios, 1 / stride, stride)

        shapes = self.sources.reshape(len(self.sources), -1)
        squares = weighted[:, :, None] * weighted[:, None]
        variances = scaled(noise.variances, shapes @ squares.ravel(), shapes @ precision.ravel())
        shown, due = (
            (self.misfits * np.einsum("eii->ei", matrix).reshape(self.misfits.shape)).sum((0, 1))
            for matrix in (squares, precision)
        )
        return Noise(
            np.maximum(variances, LEAST_DEVIATIONS**2),
            np.maximum(scaled(noise.misfits, shown, due), LEAST_MISFIT**2),
        )


def shapes_of(
    nodes: Floats,
    zones: Floats,
    heads: Floats,
    variances: Floats,
    bounds: Floats,
    seconds: Floats,
    ages: Floats,
) -> Shapes:
    """From (epochs, views, channels, ...) responses to demands, zones and errors of fixed heads.

    variances: (epochs, views, channels) of the mean readings. bounds: (channels,).
    seconds: (epochs, views). ages: (epochs,) [s].
    """
    epochs, views, channels = variances.shape
    own = np.eye(views, dtype=np.bool_).repeat(channels, axis=0).repeat(channels, axis=1)
    passing = own * passing_shares(seconds).repeat(channels, axis=1)[:, :, None]
    lasting, total = lasting_shares(ages)[:, None, None], zones.sum(axis=-1, keepdims=True)
    by_node, by_zone = _gram(nodes), _gram(zones)
    sources = np.empty((len(Source), *passing.shape))
    for source, share, shape in (
        (Source.PASSING_NODES, passing, by_node),
        (Source.PASSING_ZONES, passing, by_zone),
        (Source.PASSING_TOTAL, passing, _gram(total)),
        (Source.LASTING_NODES, lasting, by_node),
        (Source.LASTING_ZONES, lasting, by_zone),
        (Source.LASTING_SENSORS, lasting, np.tile(np.diag(bounds**2), (views, views))),
    ):
        np.multiply(share, shape, out=sources[source])
    known, rows = _gram(heads) * own, np.arange(views * channels)
    known[:, rows, rows] += variances.reshape(epochs, -1)
    misfits = passing_shares(seconds)[:, :, None] * bounds**2
    return Shapes(sources, misfits, known, total.reshape(epochs, -1))


def passing_shares(seconds: Floats) -> Floats:
    """What is left of a passing variance in a mean over so many seconds."""
    return MEMORY / (MEMORY + seconds)


def lasting_shares(ages: Floats) -> Floats:
    return 1.0 + ages / AGEING


def _gram(responses: Floats) -> Floats:
    epochs, views, channels, causes = responses.shape
    flat = responses.reshape(epochs, views * channels, causes)
    return flat @ np.ascontiguousarray(flat.transpose(0, 2, 1))
