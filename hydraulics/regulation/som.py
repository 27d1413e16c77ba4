"""A self-organising map on a hexagonal lattice, trained in batches (Kohonen)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from hydraulics.arrays import Floats, Ints

EPOCHS = 20
FINAL_RADIUS = 0.7
"""Of the Gaussian neighbourhood, in distances between adjacent units."""
SIDES = (2, 3, 4, 6, 8, 11, 16, 22, 30)
"""The lengths of side that are tried."""
MOST_UNITS_A_ROOT = 10
"""Times the square root of the number of vectors. In a larger map most units are empty."""


@dataclass(frozen=True, eq=False)
class SelfOrganisingMap:
    rows: int
    columns: int
    weights: Floats
    """(units, components), row after row. Odd rows are shifted by half a unit."""

    @classmethod
    def train(cls, vectors: Floats, rows: int, columns: int) -> Self:
        """It starts spread over the two principal components, so it needs no random numbers."""
        places = _places(rows, columns)
        squared = _squared_distances(places, places)
        som = cls(rows, columns, _on_principal_plane(vectors, places))
        for radius in np.geomspace(max(rows / 4, columns / 4, 1.0), FINAL_RADIUS, EPOCHS):
            winners = som.matching(vectors)
            hits = np.bincount(winners, minlength=len(places))
            sums = np.stack([np.bincount(winners, part, len(places)) for part in vectors.T], axis=1)
            # The floor keeps a unit that is far from every hit from dividing nothing by nothing.
            pull = np.exp(-np.minimum(squared / (2 * radius**2), 100.0))
            som = cls(rows, columns, pull @ sums / (pull @ hits)[:, None])
        return som

    @classmethod
    def of_best_size(cls, vectors: Floats) -> Self:
        """The size with the least sum of its two errors: topographic, and quantisation as a share
        of what a map of one unit would have. A larger map lowers the second, and raises the first.
        """
        most = max(min(MOST_UNITS_A_ROOT * np.sqrt(len(vectors)), len(vectors) / 2), 4)
        spread = max(float(np.linalg.norm(vectors - vectors.mean(axis=0), axis=1).mean()), 1e-12)
        sizes = [(r, c) for r in SIDES for c in SIDES if r <= c <= 4 * r and r * c <= most]
        return min(
            (cls.train(vectors, *size) for size in sizes),
            key=lambda som: (
                som.quantisation_error(vectors) / spread + som.topographic_error(vectors)
            ),
        )

    @cached_property
    def steps(self) -> Ints:
        """(units, units) steps over the lattice from one to another: 1 between neighbours."""
        row, column = np.divmod(np.arange(len(self.weights)), self.columns)
        slanted = column - row // 2
        down, across = row[:, None] - row, slanted[:, None] - slanted
        return np.asarray((np.abs(down) + np.abs(across) + np.abs(down + across)) // 2)

    def matching(self, vectors: Floats) -> Ints:
        """(vectors,) the best-matching unit of each."""
        return np.asarray(_squared_distances(vectors, self.weights).argmin(axis=1))

    def distances(self, vectors: Floats) -> Floats:
        """(vectors,) from each to its best-matching unit."""
        return np.asarray(np.linalg.norm(vectors - self.weights[self.matching(vectors)], axis=1))

    def quantisation_error(self, vectors: Floats) -> float:
        return float(self.distances(vectors).mean())

    def topographic_error(self, vectors: Floats) -> float:
        """The share of the vectors whose two best units are not neighbours."""
        first, second = np.argpartition(_squared_distances(vectors, self.weights), 1)[:, :2].T
        return float((self.steps[first, second] > 1).mean())


def _places(rows: int, columns: int) -> Floats:
    row, column = np.divmod(np.arange(rows * columns), columns)
    return np.stack([column + row % 2 / 2, row * np.sqrt(3) / 2], axis=1)


def _on_principal_plane(vectors: Floats, places: Floats) -> Floats:
    mean = vectors.mean(axis=0)
    _, sizes, axes = np.linalg.svd(vectors - mean, full_matrices=False)
    plane = (sizes[:, None] * axes)[:2] / np.sqrt(len(vectors))
    standard = (places - places.mean(axis=0)) / places.std(axis=0)
    return np.asarray(mean + standard[:, : len(plane)] @ plane)


def _squared_distances(some: Floats, others: Floats) -> Floats:
    return np.asarray(
        (some**2).sum(axis=1)[:, None] - 2 * some @ others.T + (others**2).sum(axis=1)
    )
