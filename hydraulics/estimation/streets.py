"""The pipes of a street were laid together and have aged together, so their errors add up.

A model from a GIS cuts a street at every tee and stop valve. Were the pieces' errors independent,
they would cancel, and the limits would narrow the more finely the model was drawn.
"""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from hydraulics.arrays import Floats
from hydraulics.network.model import LinkKind, Network
from hydraulics.network.zones import connected_parts

LONGEST_STREET = 500.0
"""[m] over which pipes are taken to be alike. Real loggers favoured 500 m over 200 m."""
DIAMETERS_PER_MINOR_LOSS = 50.0
"""Of pipe that lose one velocity head, at a friction factor of 0.02."""


def loss_variances(network: Network, variance: float) -> Floats:
    """(links,) of independent factors on head loss, that add up along each street to one factor
    whose logarithm has this `variance`. A street is connected pipes of one diameter.

    They are for heads alone: in a loop they would move the flows more than one factor does.
    """
    links = network.links
    places = connected_parts(network, links.kinds == LinkKind.TCV)  # A stop valve ends no street.
    ends = np.column_stack(
        [places[np.append(links.starts, links.ends)], np.tile(links.diameters, 2)]
    )
    joints = np.unique(ends, axis=0, return_inverse=True)[1].reshape(2, -1)
    graph = coo_array((np.ones(len(links)), tuple(joints)), shape=(len(ends),) * 2)
    streets = connected_components(graph, directed=False)[1][joints[0]]
    lengths = links.lengths + DIAMETERS_PER_MINOR_LOSS * links.minor_losses * links.diameters
    whole = np.minimum(np.bincount(streets, links.lengths)[streets], LONGEST_STREET)
    # The mean of (exp(x) - 1)^2: a loss may be five times the model's, but cannot be less than 0.
    spread = np.exp(2 * variance) - 2 * np.exp(variance / 2) + 1
    return np.asarray(spread * np.maximum(whole / np.where(lengths > 0, lengths, np.inf), 1.0))
