"""The network as the loop method sees it: one tree, rooted at a ground node of zero head.

Two kinds of link join the model's own. A *source* runs from each reservoir and tank to the ground
and loses that node's head, so a path between two fixed heads is a loop like any other. An *outlet*
runs from a junction to the ground and carries water that leaves under pressure.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from hydraulics.arrays import Bools, Floats, Ints
from hydraulics.compiled.spans import Constants, Ragged
from hydraulics.compiled.structs import Struct
from hydraulics.errors import InputError, Problem
from hydraulics.network.controls import Status
from hydraulics.network.model import LinkKind, Network, NodeKind
from hydraulics.solver.cycles import close_loops, grow_tree

_SELF_CLOSING = (LinkKind.CHECK_VALVE, LinkKind.PUMP, LinkKind.PRV, LinkKind.PSV, LinkKind.FCV)


class _Rank(IntEnum):
    """How reluctant the tree is to take a link."""

    PLAIN = 0
    SELDOM_CLOSED = 1
    PRESSURE_VALVE = 2
    """It can close, but is more often open than the pumps and check valves of its zone."""
    SWITCH = 3
    CLOSED = 4
    OUTLET = 5


class Graph(Struct):
    """Nodes are the model's, then the ground. Links are the model's, then sources, then outlets."""

    junctions: int
    ground: int
    first_source: int
    first_outlet: int
    starts: Ints
    ends: Ints
    order: Ints
    """Every node but the ground, parents before children."""
    parents: Ints
    branches: Ints
    """The link between each node and its parent."""
    directions: Constants
    """+1 where that link points away from the root, otherwise -1."""
    chords: Ints
    switches: Ints
    """The links whose status can be other than open, from the root outward."""
    automatic: Ints
    """The switches that change status by themselves."""
    watched: Ints
    """The part of `order` that leads to their ends, and to the junctions that controls watch."""
    zones: Ints
    """By node. No switch lies within a zone; reservoirs and tanks are in zone 0."""


@dataclass(frozen=True, eq=False)
class Incidence:
    """A sparse matrix of +1 and -1: the links that each row runs along, or against."""

    rows: Ints
    links: Ints
    signs: Floats


def build_graph(network: Network, outlet_nodes: Ints, switched: Ints) -> tuple[Graph, Incidence]:
    """The tree, and the loop that each of its chords closes."""
    ground, junctions = len(network.nodes), network.junction_count
    to_ground = np.concatenate([np.arange(junctions, ground), outlet_nodes])
    starts = np.concatenate([network.links.starts, to_ground])
    ends = np.concatenate([network.links.ends, np.full(len(to_ground), ground)])
    ranks = np.concatenate(
        [
            _ranks(network, switched),
            np.full(ground - junctions, _Rank.PLAIN),
            np.full(len(outlet_nodes), _Rank.OUTLET),
        ]
    )
    sides = Ragged.from_pairs(np.concatenate([starts, ends]), np.arange(2 * len(ends)), ground + 1)
    adjacency = sides.starts, sides.values % len(ends), np.concatenate([ends, starts])[sides.values]

    branches, order = np.full(ground + 1, -1), np.zeros(ground + 1, np.int64)
    grow_tree(*adjacency, ranks, np.zeros((len(_Rank), 2 * len(ends)), np.int64), branches, order)
    branches = branches[:ground]
    _require_sources(network, (branches < 0) | (ranks[branches] == _Rank.OUTLET))
    parents = starts[branches] + ends[branches] - np.arange(ground)

    in_tree = np.zeros(len(ends), bool)
    in_tree[branches] = True
    turn = np.argsort(order)
    depth = np.where(ends == ground, turn[starts], np.maximum(turn[starts], turn[ends]))
    chords = np.lexsort((depth, ranks))
    chords = chords[~in_tree[chords]]
    is_switch = (ranks != _Rank.PLAIN) & (ranks != _Rank.OUTLET)
    reusable = (ranks <= _Rank.SELDOM_CLOSED) | (ranks == _Rank.OUTLET)
    offsets, members = close_loops(*adjacency, starts, ends, chords, in_tree, reusable)
    members = members[: offsets[-1]]
    loops = Incidence(
        rows=Ragged(offsets, members).rows(),
        links=np.maximum(members, ~members),
        signs=np.where(members < 0, -1.0, 1.0),
    )

    order, switches = order[1:], np.flatnonzero(is_switch)
    switches = switches[np.argsort(depth[switches], kind="stable")]
    automatic = switches[
        (_at_tank(network) | np.isin(network.links.kinds, _SELF_CLOSING))[switches]
    ]
    triggers = [control.node for control in network.controls if 0 <= control.node < junctions]
    decisive = starts[automatic], ends[automatic], np.array(triggers, np.int64)
    graph = Graph(
        junctions=junctions,
        ground=ground,
        first_source=len(network.links),
        first_outlet=len(ends) - len(outlet_nodes),
        starts=starts,
        ends=ends,
        order=order,
        parents=parents,
        branches=branches,
        directions=np.where(starts[branches] == parents, 1.0, -1.0),
        chords=chords,
        switches=switches,
        automatic=automatic,
        watched=order[_ancestry(parents, np.concatenate(decisive))[order]],
        zones=_zones(order, parents, is_switch[branches]),
    )
    return graph, loops


def tree_paths(graph: Graph, nodes: Ints) -> Incidence:
    """One row a node: the way down the tree from the ground to it."""
    rows, passed = [], []
    for row, node in enumerate(nodes.tolist()):
        while node != graph.ground:
            rows.append(row)
            passed.append(node)
            node = graph.parents[node]
    return Incidence(np.array(rows, np.int64), graph.branches[passed], graph.directions[passed])


def _at_tank(network: Network) -> Bools:
    is_tank: Bools = network.nodes.kinds == NodeKind.TANK
    return is_tank[network.links.starts] | is_tank[network.links.ends]


def _ranks(network: Network, switched: Ints) -> Ints:
    links = network.links
    ranks = np.full(len(links), _Rank.PLAIN)
    ranks[_at_tank(network) | (links.kinds != LinkKind.PIPE)] = _Rank.SELDOM_CLOSED
    ranks[np.isin(links.kinds, _SELF_CLOSING)] = _Rank.SWITCH
    ranks[np.isin(links.kinds, (LinkKind.PRV, LinkKind.PSV))] = _Rank.PRESSURE_VALVE
    actions = [control.action for control in network.controls]
    actions += [action for rule in network.rules for action in rule.then + rule.otherwise]
    ranks[[action.link for action in actions]] = ranks[switched] = _Rank.SWITCH
    ranks[links.statuses == Status.CLOSED] = _Rank.CLOSED
    return ranks


def _require_sources(network: Network, stranded: Bools) -> None:
    ids = tuple(network.nodes.ids[node] for node in np.flatnonzero(stranded))
    if ids:
        cause = (
            f"no link leads from a reservoir or tank to {', '.join(ids[:5])} ({len(ids)} in all)"
        )
        raise InputError(Problem(cause, ids=ids))


def _ancestry(parents: Ints, nodes: Ints) -> Bools:
    """Which nodes are among `nodes` or on the way from the ground to one."""
    marked, parent_of = [False] * len(parents) + [True], parents.tolist()
    for node in nodes.tolist():
        while not marked[node]:
            marked[node], node = True, parent_of[node]
    return np.array(marked)


def _zones(order: Ints, parents: Ints, behind_switch: Bools) -> Ints:
    """Each switch in the tree opens a new zone."""
    opens = np.append(behind_switch, True)
    leaders = np.where(opens, np.arange(len(opens)), np.append(parents, 0))
    while not opens[leaders].all():
        leaders = leaders[leaders]
    numbers = np.zeros(len(opens), np.int64)
    numbers[order] = np.cumsum(opens[order])
    return numbers[leaders]
