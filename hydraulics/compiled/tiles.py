"""Moving between tables, where a scenario is a row, and lanes, where it is a column."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from hydraulics.arrays import Ints
from hydraulics.compiled.kernel import step
from hydraulics.compiled.lanes import LANES, lane_count
from hydraulics.compiled.precision import DOUBLE, precision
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


def _converted(builder: Any, vector: Any, kind: Any) -> Any:
    if vector.type == kind:
        return vector
    return (builder.fpext if kind == DOUBLE.vector else builder.fptrunc)(vector, kind)


def _tile_mover(into_lanes: bool) -> Any:
    """A tile is LANES columns of LANES scenarios, so single lanes hold two side by side."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes, table, rows, column = values
        number, count = precision().number, precision().count
        narrow = ir.VectorType(precision().vector.element, LANES)
        for first in reversed(range(0, count, LANES)):
            in_lanes, in_table = [], []
            for k in range(LANES):
                cell = item_address(context, builder, number, lanes, WORD(k * count + first))
                in_lanes.append(builder.bitcast(cell, narrow.as_pointer()))
                row = builder.load(
                    item_address(context, builder, types.int64, rows, WORD(first + k))
                )
                flat = builder.add(builder.mul(row, builder.extract_value(table, 2)), column)
                cell = item_address(context, builder, types.float64, table, flat)
                in_table.append(builder.bitcast(cell, DOUBLE.vector.as_pointer()))
            sources, targets = (in_table, in_lanes) if into_lanes else (in_lanes, in_table)
            tile = [_converted(builder, builder.load(cell, align=8), narrow) for cell in sources]
            for vector, cell in reversed(
                list(zip(_transposed(builder, tile), targets, strict=True))
            ):
                kind = narrow if into_lanes else DOUBLE.vector
                builder.store(_converted(builder, vector, kind), cell, align=8)
        return context.get_dummy_value()

    def move_tile(_: Any, lanes: Any, table: Any, rows: Any, column: Any) -> Any:
        return types.none(lanes, table, rows, types.intp), emit

    return intrinsic(move_tile)


_load_tile = _tile_mover(into_lanes=True)
_store_tile = _tile_mover(into_lanes=False)


@step
def load_rows(lanes: LaneRows, table: Table, rows: Ints) -> None:
    """lanes[column, lane] = table[rows[lane], column], for each column of the table."""
    columns, alike = len(table[0]), True
    for lane in range(lane_count()):
        alike &= rows[lane] == rows[0]
    if alike:
        values = table[rows[0]]
        for column in range(columns):
            lanes[column] = values[column]
        return
    tiled = columns - columns % LANES
    for column in range(0, tiled, LANES):
        _load_tile(lanes[column:], table, rows, column)
    for column in range(tiled, columns):
        for lane in range(lane_count()):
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
        for lane in range(lane_count() - 1, -1, -1):
            table[rows[lane]][column] = lanes[column - first, lane]
