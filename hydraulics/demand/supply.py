"""The measured supply: the meters that close off a part of the network, and their signs."""

import numpy as np

from hydraulics.arrays import Bools, Floats
from hydraulics.demand.frames import DemandSensors
from hydraulics.districts.layout import OUTSIDE, metered_parts
from hydraulics.solver.states import Quantity


def supply_signs(roles: DemandSensors, passing: Bools, read: Bools) -> Floats:
    """(gauges,) weights on those that were `read` that sum to the water entering the metered parts.

    A part is metered if water can reach it only past a meter. That is all of the network when
    every reservoir and tank has one; a zone that floats on an unmetered tank is left out.

    passing: (links,) those that are not closed.
    """
    network, probes = roles.network, roles.gauges.probes
    links, count = network.links, len(network.nodes)
    elements = probes.elements
    on_link = read & (probes.quantities == Quantity.FLOW)
    at_source = read & (probes.quantities == Quantity.OUTFLOW)
    at_source &= elements >= network.junction_count

    free = passing.copy()
    free[elements[on_link]] = False
    unmetered = np.setdiff1d(np.arange(network.junction_count, count), elements[at_source])
    inside = 1.0 * (metered_parts(network, free, unmetered) != OUTSIDE)

    signs = np.zeros(len(read))
    entering = inside[links.ends] - inside[links.starts]
    for chosen, weights in ((on_link, entering), (at_source, -inside)):
        places = elements[chosen]
        signs[chosen] = weights[places] / np.bincount(places)[places]
    return signs
