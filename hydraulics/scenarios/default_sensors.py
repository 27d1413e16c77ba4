"""A sensible set of sensors for a model that comes without a list."""

from collections import deque

import numpy as np

from hydraulics.arrays import Ints
from hydraulics.network.model import Network
from hydraulics.sensors import SensorKind, Sensors

# Accuracies of heads and inflows as in table 1 of Arsene, Bargiela and Al-Dabass.
PRESSURE_ACCURACY = 0.1
INFLOW_ACCURACY = 0.01
LEVEL_ACCURACY = 0.02
MOST_LOGGERS = 60


def default_sensors(network: Network, loggers: int | None = None) -> Sensors:
    """Pressure loggers spread out, a meter on each reservoir and tank, and each tank's level.

    By default, loggers grow with the root of the size: 7 for 35 junctions, 34 for L-Town's 782.
    """
    usual = min(round(1.2 * network.junction_count**0.5), MOST_LOGGERS)
    count = min(usual if loggers is None else loggers, network.junction_count)
    sources = range(network.junction_count, len(network.nodes))
    rows = [
        *((SensorKind.PRESSURE, n, PRESSURE_ACCURACY, 0.0) for n in _spread(network, count)),
        *((SensorKind.INFLOW, n, 0.0, INFLOW_ACCURACY) for n in sources),
        *((SensorKind.LEVEL, n, LEVEL_ACCURACY, 0.0) for n in network.tanks.nodes),
    ]
    kinds, nodes, absolute, relative = zip(*rows, strict=True)
    return Sensors(
        ids=tuple(f"{kind.name.lower()}_{network.nodes.ids[node]}" for kind, node, *_ in rows),
        kinds=np.array(kinds, np.int8),
        elements=np.array(nodes, np.int64),
        absolute_accuracy=np.array(absolute),
        relative_accuracy=np.array(relative),
    )


def _spread(network: Network, count: int) -> Ints:
    """Junctions, each as many links as can be from every source and from those before it."""
    neighbours: list[list[int]] = [[] for _ in network.nodes.ids]
    for start, end in zip(network.links.starts.tolist(), network.links.ends.tolist(), strict=True):
        neighbours[start].append(end)
        neighbours[end].append(start)
    unreached = len(neighbours)
    distances = [unreached] * len(neighbours)
    _draw_near(neighbours, distances, list(range(network.junction_count, len(neighbours))))
    chosen = []
    for _ in range(count):
        farthest = int(np.argmax(np.array(distances) % unreached))
        if distances[farthest] in (0, unreached):
            break
        chosen.append(farthest)
        _draw_near(neighbours, distances, [farthest])
    return np.array(sorted(chosen), np.int64)


def _draw_near(neighbours: list[list[int]], distances: list[int], nodes: list[int]) -> None:
    """Lower each distance to the number of links from the nearest of `nodes`."""
    queue = deque(nodes)
    for node in nodes:
        distances[node] = 0
    while queue:
        node = queue.popleft()
        for other in neighbours[node]:
            if distances[other] > distances[node] + 1:
                distances[other] = distances[node] + 1
                queue.append(other)
