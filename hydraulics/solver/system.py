"""The shape of the linearised loop equations, worked out once per network.

With B the loops' incidence and G the links' gradients dh/dq, a Newton step solves

    [ B G B'   C ] [ loop flows ]     [ loss around each loop        ]
    [ P G B'   T ] [ throttling ] = - [ loss along each path + target ]

A pressure valve that is holding its target adds one unknown, the head it throttles, and one
equation, along the tree's path P to the node it watches. C and T say which loops and paths cross
it. Rows are numbered loops (in elimination order), then paths, then throttles, and stored as one
symmetric matrix, so that one sparse factorisation of the loops also leaves the valves' small block.

Links that lie on the same loops and paths form a *chain* and enter the matrix as one.
"""

import numpy as np

from hydraulics.arrays import Floats, Ints
from hydraulics.compiled.spans import Constants, Ragged
from hydraulics.compiled.structs import Struct
from hydraulics.solver.graph import Graph, Incidence, tree_paths
from hydraulics.solver.ordering import eliminate, elimination_levels


class Terms(Struct):
    """A sparse matrix of +1 and -1, by row: each term adds sign x its source to the row's sum."""

    firsts: Ints
    """Each row's first term; then their count."""
    sources: Ints
    signs: Constants


def _terms(rows: Ints, sources: Ints, signs: Floats, count: int) -> Terms:
    by_row = Ragged.from_pairs(rows, np.arange(len(rows)), count)
    return Terms(by_row.starts, sources[by_row.values], signs[by_row.values])


class Couplings(Struct):
    """Each term adds sign x a chain's gradient to an entry off the diagonal. The entries of C and T
    are plus or minus one: they name the last chain, whose gradient `factorise` sets to 1."""

    entries: Ints
    chains: Ints
    signs: Constants


class System(Struct):
    loops: int
    valves: Ints
    """The PRVs and PSVs."""
    targets: Ints
    """The node whose pressure each of them holds."""

    chain_count: int
    """The last chain is the links that lie on no loop or path."""
    chains: Ints
    signs: Constants
    """By link: its chain, and whether it runs along it or against."""
    row_chains: Terms
    """The chains that each loop and path runs along, and which way."""
    chain_rows: Terms
    """Its transpose."""
    couplings: Couplings

    columns: Ints
    """The first *entry* of each column of the factor, which is its diagonal; then their count.
    A path's column holds its diagonal and every throttle."""
    entry_rows: Ints
    updates: Ints
    update_shifts: Ints
    """For entries a <= b of one column, `updates[b + update_shifts[a]]` is the entry that their
    product is taken from."""


def build_system(graph: Graph, loops: Incidence, valves: Ints, targets: Ints) -> System:
    count, size = len(graph.chords), len(graph.chords) + 2 * len(valves)
    paths = tree_paths(graph, targets)
    incidence = Incidence(
        np.concatenate([loops.rows, count + paths.rows]),
        np.concatenate([loops.links, paths.links]),
        np.concatenate([loops.signs, paths.signs]),
    )
    chains, signs, members = _find_chains(incidence, len(graph.starts))
    chain_count = members.links.max(initial=-1) + 2

    # A chain couples every pair of its rows; a valve couples its throttle to each of its rows.
    on_chain = Ragged.from_pairs(members.links, np.arange(len(members.links)), chain_count)
    one, other = _pairs(on_chain)
    with_a_loop = np.minimum(members.rows[one], members.rows[other]) < count
    one, other = one[with_a_loop], other[with_a_loop]
    throttles = np.full(len(graph.starts), -1)
    throttles[valves] = count + len(valves) + np.arange(len(valves))
    crossed = np.flatnonzero(throttles[incidence.links] >= 0)
    coupled = np.concatenate(
        [
            [members.rows[one], members.rows[other]],
            [incidence.rows[crossed], throttles[incidence.links[crossed]]],
        ],
        axis=1,
    )

    renumbered, columns = _shape_factor(coupled, count, size)
    keys = columns.rows() * size + columns.values
    coupled = renumbered[coupled]
    entries = np.searchsorted(keys, coupled.min(axis=0) * size + coupled.max(axis=0))
    updates, update_shifts = _plan_updates(columns, keys, size)
    rows = renumbered[members.rows]
    return System(
        loops=count,
        valves=valves,
        targets=targets,
        chain_count=chain_count,
        chains=chains,
        signs=signs,
        row_chains=_terms(rows, members.links, members.signs, count + len(valves)),
        chain_rows=_terms(members.links, rows, members.signs, chain_count),
        couplings=Couplings(
            entries,
            np.append(members.links[one], np.full(len(crossed), chain_count - 1)),
            np.append(members.signs[one] * members.signs[other], incidence.signs[crossed]),
        ),
        columns=columns.starts,
        entry_rows=columns.values,
        updates=updates,
        update_shifts=update_shifts,
    )


def _find_chains(incidence: Incidence, link_count: int) -> tuple[Ints, Floats, Incidence]:
    """Each link's chain and sign, and the incidence of chains in place of links.

    Columns of the incidence that are equal up to sign have the same random 62-bit signature.
    """
    rows = incidence.rows.max(initial=0) + 1
    weights = np.random.default_rng(0).integers(1, 2**62, rows)
    signatures = np.zeros(link_count, np.int64)
    np.add.at(signatures, incidence.links, weights[incidence.rows] * incidence.signs.astype(int))
    signs = np.where(signatures < 0, -1.0, 1.0)
    looped = np.flatnonzero(signatures)
    _, firsts, groups = np.unique(
        np.abs(signatures[looped]), return_index=True, return_inverse=True
    )
    chains = np.full(link_count, len(firsts))
    chains[looped] = np.argsort(np.argsort(firsts))[groups]  # in link order, which the cache likes
    kept = np.isin(incidence.links, looped[firsts])
    links = incidence.links[kept]
    return (
        chains,
        signs,
        Incidence(incidence.rows[kept], chains[links], incidence.signs[kept] * signs[links]),
    )


def _spans(firsts: Ints, counts: Ints) -> Ints:
    """range(first, first + count) for each, end to end."""
    offsets: Ints = np.repeat(firsts - (np.cumsum(counts) - counts), counts)
    return offsets + np.arange(len(offsets))


def _pairs(groups: Ragged) -> tuple[Ints, Ints]:
    """Every pair of values within a row, row after row."""
    positions = np.arange(len(groups.values))
    counts = groups.starts[groups.rows() + 1] - positions - 1
    return groups.values[np.repeat(positions, counts)], groups.values[_spans(positions + 1, counts)]


def _shape_factor(coupled: Ints, loops: int, size: int) -> tuple[Ints, Ragged]:
    """The new number of each row, and the factor's columns, given the (2, n) rows that couple."""
    one, other = coupled
    keys = np.unique(np.concatenate([one * size + other, other * size + one]))
    matrix = Ragged.from_pairs(keys // size, keys % size, size)
    first, degrees = matrix.starts[:-1].copy(), np.diff(matrix.starts)
    order, neighbours = eliminate(first, degrees, matrix.values, loops)
    # Columns of one level do not wait for each other, and those of one length branch alike.
    levels = elimination_levels(order, first, degrees, neighbours)
    order = order[np.lexsort((degrees[order], levels[order]))]
    renumbered = np.concatenate([np.argsort(order), np.arange(loops, size)])

    paths, throttles = np.split(np.arange(loops, size), 2)
    filled = renumbered[neighbours[_spans(first[order], degrees[order])]]
    keys = np.sort(
        np.concatenate(
            [
                np.arange(loops + len(paths)) * (size + 1),
                np.repeat(np.arange(loops), degrees[order]) * size + filled,
                np.add.outer(paths * size, throttles).ravel(),
            ]
        )
    )
    return renumbered, Ragged.from_pairs(keys // size, keys % size, loops + len(paths))


def _plan_updates(columns: Ragged, keys: Ints, size: int) -> tuple[Ints, Ints]:
    """`System.updates` and their shifts. A product that has no entry goes to one past the last.

    The updates of an entry depend only on the rows from it to the foot of its column. Entries
    with the same signature of those rows share them, or a dense mesh would need too many.
    """
    rows, feet = columns.values, columns.starts[columns.rows() + 1]
    sums = np.cumsum(np.append(0, np.random.default_rng(0).integers(1, 2**62, size)[rows]))
    _, tops, groups = np.unique(sums[feet] - sums[:-1], return_index=True, return_inverse=True)
    groups, tops = np.argsort(np.argsort(tops))[groups], np.sort(tops)
    counts = feet[tops] - tops
    wanted = np.repeat(rows[tops] * size, counts) + rows[_spans(tops, counts)]
    found = np.searchsorted(keys, wanted)
    updates = np.where(np.append(keys, -1)[found] == wanted, found, len(keys))
    return updates, (np.cumsum(counts) - counts)[groups] - np.arange(len(rows))
