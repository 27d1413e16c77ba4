"""A spanning tree and a short cycle basis, which is what keeps the loop Jacobian sparse.

Links have a rank. The tree takes a link only when none of a lower rank reaches a new node, so links
that can close stay out of it, and out of other links' loops, wherever the network allows.
"""

import numpy as np

from hydraulics.arrays import Bools, Ints
from hydraulics.compiled.kernel import kernel


@kernel
def grow_tree(
    first: Ints,
    incident: Ints,
    far_ends: Ints,
    ranks: Ints,
    queues: Ints,
    parents: Ints,
    order: Ints,
) -> int:
    """Grow breadth first from the last node; return how many nodes were reached.

    Node n's links are incident[first[n]:first[n + 1]], leading to the same slice of `far_ends`.
    `queues` is scratch, one row a rank. Fills `order` with the nodes as they are reached, and
    `parents` (-1 on entry) with the link that reached each.
    """
    heads, tails = np.zeros(len(queues), np.int64), np.zeros(len(queues), np.int64)
    root = node = len(parents) - 1
    reached = 0
    while node >= 0:
        order[reached] = node
        reached += 1
        for entry in range(first[node], first[node + 1]):
            rank = ranks[incident[entry]]
            queues[rank, tails[rank]] = entry
            tails[rank] += 1
        node, rank = -1, 0
        while node < 0 and rank < len(queues):
            if heads[rank] == tails[rank]:
                rank += 1
                continue
            entry = queues[rank, heads[rank]]
            heads[rank] += 1
            if parents[far_ends[entry]] < 0 and far_ends[entry] != root:
                node = far_ends[entry]
                parents[node] = incident[entry]
    return reached


@kernel
def with_room(array: Ints, used: int, wanted: int) -> Ints:
    """The array, or a longer copy of its first `used` entries with room for `wanted` more."""
    if used + wanted <= len(array):
        return array
    longer = np.zeros(2 * (used + wanted), np.int64)
    for position in range(used):
        longer[position] = array[position]
    return longer


@kernel
def close_loops(
    first: Ints,
    incident: Ints,
    far_ends: Ints,
    starts: Ints,
    ends: Ints,
    chords: Ints,
    usable: Bools,
    reusable: Bools,
) -> tuple[Ints, Ints]:
    """Close each chord by the shortest path over `usable` links: the tree, and earlier chords.

    A chord becomes usable once its loop is closed, if it is `reusable`. Returns where each loop
    starts in a list of links, and that list, with ~link for a link that is run against.
    """
    nodes = len(first) - 1
    seen, came_by = np.zeros(nodes, np.int64), np.zeros(nodes, np.int64)
    queue, members = np.zeros(nodes, np.int64), np.zeros(nodes, np.int64)
    offsets = np.zeros(len(chords) + 1, np.int64)
    for loop in range(len(chords)):
        chord, mark = chords[loop], loop + 1
        queue[0], seen[starts[chord]] = starts[chord], mark
        head, tail = 0, 1
        while seen[ends[chord]] != mark:
            for entry in range(first[queue[head]], first[queue[head] + 1]):
                node = far_ends[entry]
                if usable[incident[entry]] and seen[node] != mark:
                    seen[node], came_by[node], queue[tail] = mark, incident[entry], node
                    tail += 1
            head += 1
        used = offsets[loop]
        members = with_room(members, used, tail)
        members[used] = chord
        node = ends[chord]
        while node != starts[chord]:
            link = came_by[node]
            used += 1
            members[used] = link if starts[link] == node else ~link
            node = starts[link] + ends[link] - node
        offsets[loop + 1] = used + 1
        usable[chord] = reusable[chord]
    return offsets, members
