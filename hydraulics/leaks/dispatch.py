"""The pipe to send a crew to, given the odds on where a leak is."""

from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from hydraulics.arrays import Floats, Ints
from hydraulics.network.model import LinkKind, Network

EDGE = 0.15
"""The outer share of the reach, over which a leak goes from surely found to only just."""
DISTANCE_COST = 0.05
"""What a leak at the edge of the reach counts for less than one underfoot."""


def distances(network: Network, pipes: Ints, limit: float = np.inf) -> Floats:
    """(pipes, links) [m] along pipes between their middles; infinite some way beyond `limit`."""
    links = network.links
    sources = np.concatenate([links.starts[pipes], links.ends[pipes]])
    reached = dijkstra(_graph(network), indices=sources, limit=limit)
    reached = reached.reshape(2, len(pipes), -1).min(axis=0)
    between: Floats = np.minimum(reached[:, links.starts], reached[:, links.ends])
    between += (links.lengths[pipes, None] + links.lengths) / 2
    between[np.arange(len(pipes)), pipes] = 0.0
    return between


def best_pipe(
    network: Network, pipes: Ints, probabilities: Floats, reach: float
) -> tuple[int, float]:
    """The pipe with the best chance of the leak within reach, and that chance.

    It need not be the likeliest pipe: between two likely streets, the corner serves both.
    """
    between = distances(network, pipes, reach)[:, network.pipes] / reach
    worth = np.clip((1 - between) / EDGE, 0.5 * (between <= 1), 1.0) * (
        1 - DISTANCE_COST * np.minimum(between, 1)
    )
    best = int(np.argmax(probabilities @ worth))
    return int(network.pipes[best]), min(float(probabilities @ (between[:, best] <= 1)), 1.0)


@lru_cache(maxsize=16)
def _graph(network: Network) -> csr_array:
    """The length of the shortest pipe between two nodes, both ways round.

    A crew walks past a throttle, for a model from a GIS has one for every stop valve.
    """
    links = network.links
    passable = np.union1d(network.pipes, np.flatnonzero(links.kinds == LinkKind.TCV))
    pipes = np.tile(passable, 2)
    ends = np.column_stack([links.starts[passable], links.ends[passable]])
    ends, order = np.vstack([ends, ends[:, ::-1]]), np.argsort(links.lengths[pipes], kind="stable")
    # Of pipes side by side, only the shortest is kept: a sparse array would add them up.
    ends, first = np.unique(ends[order], axis=0, return_index=True)
    lengths = links.lengths[pipes[order][first]]
    return csr_array((lengths, tuple(ends.T)), shape=(len(network.nodes),) * 2)
