"""A fill-reducing order for the loop equations, and the shape of their factor."""

import numpy as np

from hydraulics.arrays import Ints
from hydraulics.compiled.kernel import kernel
from hydraulics.solver.cycles import with_room


@kernel
def eliminate(first: Ints, degrees: Ints, neighbours: Ints, loops: int) -> tuple[Ints, Ints]:
    """Eliminate the first `loops` rows of a symmetric matrix, least connected first.

    Row r has entries at neighbours[first[r]:][:degrees[r]]. Eliminating a row joins its neighbours
    to one another. Returns the order and the new `neighbours`; `first` and `degrees` then locate
    what each row was joined to when its turn came, which is its column of the factor.
    """
    rows = len(first)
    order, seen, room = np.zeros(loops, np.int64), np.zeros(rows, np.int64), degrees.copy()
    # Waiting rows stand in circular lists, one for each degree, headed by entry rows + degree.
    after, before = np.arange(2 * rows), np.arange(2 * rows)
    for row in range(loops):
        _enlist(after, before, row, rows + degrees[row])
    used, least, mark = len(neighbours), 0, 0
    for turn in range(loops):
        while after[rows + least] == rows + least:
            least += 1
        pivot = order[turn] = after[rows + least]
        _delist(after, before, pivot)
        for entry in range(degrees[pivot]):
            row = neighbours[first[pivot] + entry]
            if row >= loops:
                continue
            source, most = first[row], degrees[row] + degrees[pivot]
            if most > room[row]:
                neighbours = with_room(neighbours, used, 2 * most)
                first[row], room[row] = used, 2 * most
                used += 2 * most
            mark += 1
            seen[row] = seen[pivot] = mark
            target = first[row]
            for start, count in ((source, degrees[row]), (first[pivot], degrees[pivot])):
                for position in range(start, start + count):
                    other = neighbours[position]
                    if seen[other] != mark:
                        seen[other], neighbours[target] = mark, other
                        target += 1
            degrees[row] = target - first[row]
            _delist(after, before, row)
            _enlist(after, before, row, rows + degrees[row])
        least = max(degrees[pivot] - 1, 0)
    return order, neighbours


@kernel
def elimination_levels(order: Ints, first: Ints, degrees: Ints, neighbours: Ints) -> Ints:
    """After `eliminate`: the longest run of rows that must go, one after another, before each."""
    levels = np.zeros(len(first), np.int64)
    for pivot in order:
        for entry in range(first[pivot], first[pivot] + degrees[pivot]):
            levels[neighbours[entry]] = max(levels[neighbours[entry]], levels[pivot] + 1)
    return levels


@kernel
def _enlist(after: Ints, before: Ints, row: int, head: int) -> None:
    after[row], before[row] = after[head], head
    before[after[head]] = row
    after[head] = row


@kernel
def _delist(after: Ints, before: Ints, row: int) -> None:
    after[before[row]] = after[row]
    before[after[row]] = before[row]
