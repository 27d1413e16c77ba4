"""Groups of nodes made without a search: by what the sensors see, or by nearness."""

import warnings

import numpy as np

from hydraulics.arrays import Bools, Floats, Ints
from hydraulics.demand.frames import DemandSensors
from hydraulics.demand.observability import TIMES, Observability
from hydraulics.demand.shares import NO_GROUP, Shares, consumers
from hydraulics.errors import InputError
from hydraulics.inference.blas import one_blas_thread
from hydraulics.inference.uncertainty import Uncertainty
from hydraulics.network.model import Network
from hydraulics.network.zones import distances_from, mean_demands
from hydraulics.sensors import Sensors
from hydraulics.solver.solver import Solver

MOST_GROUPS = 24
WELL_SEEN = 0.15
"""The largest error, as a fraction of its demand after one frame, of a group worth forming."""
_ROUNDS = 20


def default_groups(
    solver: Solver,
    sensors: Sensors,
    uncertainty: Uncertainty | None = None,
    working: Bools | None = None,
) -> Ints:
    """(nodes,) as many groups as the `working` (sensors,) can tell apart well, largest first.

    Nodes whose demands move the readings alike belong together. So a group is cut in two where its
    nodes differ most, for as long as both halves are still well seen. Nodes that move no reading
    are a last group of their own, to be named as unseen.
    """
    network = solver.network
    usual, nodes = mean_demands(network), consumers(network)
    with one_blas_thread():
        roles = DemandSensors(solver, sensors, uncertainty or Uncertainty())
        observability = Observability.of(roles, working, pipes_known=False)
        effects = np.linalg.norm(observability.signatures[:, nodes], axis=0) * usual[nodes].sum()
        seen = (effects > np.sqrt(len(TIMES))) | observability.metered[nodes]
        whole, final = [nodes[seen]] if seen.any() else [], list[Ints]()
        while whole and len(whole) + len(final) < MOST_GROUPS:
            group = whole.pop(int(np.argmax([usual[group].sum() for group in whole])))
            if halves := _well_seen_halves(observability, network, group, whole + final):
                whole += halves
            else:
                final.append(group)
    groups = sorted(whole + final, key=lambda group: -usual[group].sum())
    return _numbered(network, [*groups, nodes[~seen]])


def proximity_groups(network: Network, count: int, seed: int = 0) -> Ints:
    """(nodes,) k-means on the map; or, where the model has none, on distances along the pipes."""
    from scipy.cluster.vq import kmeans2

    nodes, random = consumers(network), np.random.default_rng(seed)
    if not 0 < count <= len(nodes):
        raise InputError(f"{count} groups cannot be made of {len(nodes):,} nodes with a demand")
    places = network.nodes.coordinates[nodes]
    if np.isnan(places).any() or len(np.unique(places, axis=0)) < count:
        places = distances_from(network, random.choice(nodes, count, replace=False))[:, nodes].T
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of an empty cluster, which is filled below
        labels = kmeans2(places, count, _ROUNDS, minit="++", seed=random)[1]
    for empty in np.setdiff1d(np.arange(count), labels):
        labels[np.argmax(labels == np.bincount(labels).argmax())] = empty
    return _numbered(network, [nodes[labels == label] for label in range(count)])


def _well_seen_halves(
    observability: Observability, network: Network, group: Ints, rest: list[Ints]
) -> list[Ints]:
    """The cut by the direction of the nodes' effects, or failing that by their strength too."""
    weights, signatures = mean_demands(network)[group], observability.signatures[:, group].T
    lengths = np.maximum(np.linalg.norm(signatures, axis=1, keepdims=True), 1e-12)
    for points in (signatures / lengths, signatures):
        side = _two_means(points, weights)
        if side.any() and not side.all():
            halves = [group[side], group[~side]]
            errors = observability.errors(Shares.of(network, _numbered(network, rest + halves)))
            if np.median(errors, axis=0).max() < WELL_SEEN:
                return halves
    return []


def _two_means(points: Floats, weights: Floats) -> Bools:
    """Starting from the two sides of the points' longest axis."""
    centred = points - np.average(points, axis=0, weights=weights)
    axis = centred[np.argmax(weights * (centred**2).sum(axis=1))]
    for _ in range(_ROUNDS):
        axis = (weights * (centred @ axis)) @ centred
        axis /= np.linalg.norm(axis) or 1.0
    side: Bools = centred @ axis > 0
    for _ in range(_ROUNDS):
        if side.all() or not side.any():
            break
        one, other = (np.average(centred[s], axis=0, weights=weights[s]) for s in (side, ~side))
        side = (centred - (one + other) / 2) @ (one - other) > 0
    return side


def _numbered(network: Network, groups: list[Ints]) -> Ints:
    members = np.full(len(network.nodes), NO_GROUP)
    for number, nodes in enumerate(groups):
        members[nodes] = number
    return members
