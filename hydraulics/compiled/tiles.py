"""Moving between tables, where a scenario is a row, and lanes, where it is a column."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from hydraulics.arrays import Ints
from hydraulics.compiled.kernel import step
from hydraulics.compiled.lanes import LANES, LANES_TYPE, VECTOR
from hydraulics.compiled.spans import WORD, LaneRows, Table, item_address


def _transposed(builder: Any, vectors: list[Any]) -> list[Any]:
    """Interleaving the first half with the second, log2(LANES) times over, transposes a tile."""
    half = LANES // 2
    order = [lane // 2 + lane % 2 * LANES for lane in range(LANES)]
    masks = [ir.VectorType(ir.IntType(32), LANES)([i + k for i in order]) for k in (0, half)]
    for _ in range(LANES.bit_length() - 1):
        pairs = zip(vectors[:half], vectors[half:], strict=True)
        vectors = [builder.shuffle_vector(a, b, mask) for a, b in pairs for mask in masks]
    return vectors


def _tile_mover(into_lanes: bool) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes, table, rows, column = values
        in_lanes, in_table = [], []
        for k in map(WORD, range(LANES)):
            in_lanes.append(item_address(context, builder, LANES_TYPE, lanes, k))
            row = builder.load(item_address(context, builder, types.int64, rows, k))
            flat = builder.add(builder.mul(row, builder.extract_value(table, 2)), column)
            cell = item_address(context, builder, types.float64, table, flat)
            in_table.append(builder.bitcast(cell, VECTOR.as_pointer()))
        sources, targets = (in_table, in_lanes) if into_lanes else (in_lanes, in_table)
        vectors = _transposed(builder, [builder.load(source, align=8) for source in sources])
        for vector, target in reversed(list(zip(vectors, targets, strict=True))):
            builder.store(vector, target, align=8)
        return context.get_dummy_value()

    def move_tile(_: Any, lanes: Any, table: Any, rows: Any, column: Any) -> Any:
        return types.none(lanes, table, rows, types.intp), emit

    return intrinsic(move_tile)


_load_tile = _tile_mover(into_lanes=True)
_store_tile = _tile_mover(into_lanes=False)


@step
def load_rows(lanes: LaneRows, table: Table, rows: Ints) -> None:
    """lanes[column, lane] = table[rows[lane], column], for each column of the table."""
    columns = len(table[0])
    tiled = columns - columns % LANES
    for column in range(0, tiled, LANES):
        _load_tile(lanes[column:], table, rows, column)
    for column in range(tiled, columns):
        for lane in range(LANES):
            lanes[column, lane] = table[rows[lane]][column]


@step
def store_rows(lanes: LaneRows, table: Table, rows: Ints) -> None:
    """The reverse of `load_rows`. Where lanes share a row, the first of them is kept."""
    store_columns(lanes, table, rows, 0, len(table[0]))


@step
def store_columns(lanes: LaneRows, table: Table, rows: Ints, first: int, last: int) -> None:
    """As `store_rows`, into the table's columns from `first` up to `last`."""
    tiled = last - (last - first) % LANES
    for column in range(first, tiled, LANES):
        _store_tile(lanes[column - first :], table, rows, column)
    for column in range(tiled, last):
        for lane in range(LANES - 1, -1, -1):
            table[rows[lane]][column] = lanes[column - first, lane]
