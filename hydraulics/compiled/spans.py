"""Arrays as kernels see them inside a struct: an address and a length, and nothing to count.

    annotation                  in a kernel, a[i] is
    Floats, Ints, Codes, Bools  a number
    Constants                   a number in the kernel's precision, which is never written
    LaneRows                    `Lanes`; and a[i, lane] is a number
    Table, CodeTable, Ragged    a row, which is one of the first kind

All have `len`; the first three kinds can be looped over and sliced, as a[first:last]. Indices are
never negative, and are checked only when NUMBA_BOUNDSCHECK=1.
"""

import operator
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import RefType, iternext_impl
from numba.extending import lower_builtin, models, register_model, type_callable

from hydraulics.arrays import Codes, Floats, Ints
from hydraulics.compiled.lanes import as_lanes
from hydraulics.compiled.precision import DOUBLE, LanesType

Constants = Annotated[Floats, "kept in both precisions"]
LaneRows = Annotated[Floats, "(rows, LANES)"]
Table = Annotated[Floats, "(rows, columns)"]
CodeTable = Annotated[Codes, "(rows, columns)"]

WORD = ir.IntType(64)
_LINE = 64


def lane_rows(count: int, lanes: LanesType = DOUBLE) -> Floats:
    """(count, lanes) zeros, each row on a cache line of its own."""
    raw = np.zeros((count + 1) * _LINE, np.uint8)
    first = -raw.ctypes.data % _LINE
    return raw[first : first + count * _LINE].view(lanes.format.dtype).reshape(count, lanes.count)


class LanePool:
    """Cuts lane rows from large slabs, which the system can map with huge pages."""

    def __init__(self, slab: int, lanes: LanesType = DOUBLE) -> None:
        self._slab, self._lanes, self._spare = slab, lanes, lane_rows(0, lanes)

    def take(self, count: int) -> Floats:
        if count > len(self._spare):
            self._spare = lane_rows(max(count, self._slab), self._lanes)
        taken, self._spare = self._spare[:count], self._spare[count:]
        return taken


@dataclass(frozen=True, eq=False)
class Ragged:
    """Rows of integers, each of its own length."""

    starts: Ints
    values: Ints

    @classmethod
    def from_pairs(cls, rows: Ints, values: Ints, count: int) -> Self:
        """Group `values` by `rows`, keeping their order within a row."""
        starts = np.concatenate([[0], np.cumsum(np.bincount(rows, minlength=count))])
        return cls(
            starts.astype(np.int64), values[np.argsort(rows, kind="stable")].astype(np.int64)
        )

    def __len__(self) -> int:
        return len(self.starts) - 1

    def __getitem__(self, row: int) -> Ints:
        return self.values[self.starts[row] : self.starts[row + 1]]

    def rows(self) -> Ints:
        """The row of each of `values`."""
        return np.repeat(np.arange(len(self)), np.diff(self.starts))


class SpanType(types.IterableType):  # type: ignore[misc]
    """Words: address, length."""

    words = 2

    def __init__(self, item: Any) -> None:
        self.item, self.single = item, getattr(item, "single", False)
        super().__init__(f"{type(self).__name__}({item})")

    @property
    def iterator_type(self) -> Any:
        return _IteratorType(self)


class ConstantsType(SpanType):
    """The doubles are followed in memory by the same numbers as singles."""


class TableType(types.Type):  # type: ignore[misc]
    """Words: address, rows, columns."""

    words = 3

    def __init__(self, item: Any) -> None:
        self.item = SpanType(item)
        super().__init__(f"{type(self).__name__}({item})")


class RaggedType(TableType):
    """Words: address of the values, rows, address of the starts."""


class _IteratorType(types.SimpleIteratorType):  # type: ignore[misc]
    """Words: address, length, address of the position."""

    words = 3

    def __init__(self, span: SpanType) -> None:
        self.item = span.item
        super().__init__(f"iterator({span})", span.item)


@register_model(SpanType)
@register_model(TableType)
@register_model(RaggedType)
@register_model(_IteratorType)
class _WordsModel(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        pointer = types.CPointer(types.uint8)
        extra = (
            types.EphemeralPointer(types.intp) if isinstance(kind, _IteratorType) else types.intp
        )
        members = [("address", pointer), ("length", types.intp), ("extra", extra)]
        super().__init__(manager, kind, members[: kind.words])


def pack(context: Any, builder: Any, kind: Any, words: list[Any]) -> Any:
    """Emit a span, table or iterator from its words."""
    words[0] = builder.bitcast(words[0], cgutils.voidptr_t)
    value = context.get_value_type(kind)(ir.Undefined)
    for position, word in enumerate(words):
        value = builder.insert_value(value, word, position)
    return value


def item_address(context: Any, builder: Any, item: Any, span: Any, index: Any) -> Any:
    first = builder.bitcast(
        builder.extract_value(span, 0), context.get_data_type(item).as_pointer()
    )
    return builder.gep(first, [index], inbounds=True)


def _checked(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    index = context.cast(builder, index, kind, types.intp)
    if context.enable_boundscheck:
        outside = builder.icmp_unsigned(">=", index, builder.extract_value(array, 1))
        with builder.if_then(outside, likely=False):
            context.call_conv.return_user_exc(builder, IndexError, ("index is out of bounds",))
    return index


def _locate(context: Any, builder: Any, kinds: Any, span: Any, index: Any) -> tuple[Any, Any]:
    """The type and address of span[index] or span[index, lane]."""
    item = kinds[0].item
    if isinstance(kinds[1], types.Integer):
        row = _checked(context, builder, kinds[1], span, index)
        return item, item_address(context, builder, item, span, row)
    row = _checked(context, builder, kinds[1][0], span, builder.extract_value(index, 0))
    lane = context.cast(builder, builder.extract_value(index, 1), kinds[1][1], types.intp)
    flat = builder.add(builder.mul(row, WORD(item.count)), lane)
    return item.number, item_address(context, builder, item.number, span, flat)


def _load(context: Any, builder: Any, item: Any, address: Any) -> Any:
    value = builder.load(address, align=8 if isinstance(item, LanesType) else None)
    return context.data_model_manager[item].from_data(builder, value)


def _item_type(array: Any, index: Any) -> Any:
    if isinstance(array, SpanType | TableType) and isinstance(index, types.Integer):
        return array.item
    if isinstance(array, SpanType) and isinstance(index, types.SliceType):
        return array
    if isinstance(array, SpanType) and isinstance(index, types.BaseTuple):
        return getattr(array.item, "number", None)
    return None


type_callable(operator.getitem)(lambda _: _item_type)
type_callable(operator.setitem)(
    lambda _: lambda array, index, value: types.none if _item_type(array, index) else None
)
type_callable(len)(
    lambda _: lambda array: types.intp if isinstance(array, SpanType | TableType) else None
)


def _length(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.extract_value(values[0], 1)


def _get(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return _load(context, builder, *_locate(context, builder, signature.args, *values))


def _set(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    item, address = _locate(context, builder, signature.args, *values[:2])
    value, kind = values[2], signature.args[2]
    if isinstance(item, LanesType):
        builder.store(as_lanes(context, builder, value, kind), address, align=8)
    else:
        value = context.cast(builder, value, getattr(kind, "dtype", kind), item)
        context.pack_value(builder, item, value, address)
    return context.get_dummy_value()


def _slice(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind, span = signature.args[0], values[0]
    bounds = context.make_helper(builder, signature.args[1], values[1])
    length = builder.extract_value(span, 1)
    stop = builder.select(builder.icmp_signed("<", bounds.stop, length), bounds.stop, length)
    first = item_address(context, builder, kind.item, span, bounds.start)
    return pack(context, builder, kind, [first, builder.sub(stop, bounds.start)])


def _row(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind, table = signature.args[0], values[0]
    row = _checked(context, builder, signature.args[1], *values)
    length = builder.extract_value(table, 2)
    start = builder.mul(row, length)
    if isinstance(kind, RaggedType):
        starts = builder.gep(builder.inttoptr(length, WORD.as_pointer()), [row])
        start = builder.load(starts)
        length = builder.sub(builder.load(builder.gep(starts, [WORD(1)])), start)
    first = item_address(context, builder, kind.item.item, table, start)
    return pack(context, builder, kind.item, [first, length])


def _iterate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    position = cgutils.alloca_once_value(builder, WORD(0))
    words = [builder.extract_value(values[0], i) for i in range(2)]
    return pack(context, builder, signature.return_type, [*words, position])


def _next(context: Any, builder: Any, signature: Any, values: Any, result: Any) -> None:
    item, iterator = signature.args[0].item, values[0]
    position = builder.extract_value(iterator, 2)
    index = builder.load(position)
    more = builder.icmp_signed("<", index, builder.extract_value(iterator, 1))
    result.set_valid(more)
    with builder.if_then(more):
        address = item_address(context, builder, item, iterator, index)
        result.yield_(_load(context, builder, item, address))
        builder.store(builder.add(index, WORD(1)), position)


for _index in (types.Integer, types.BaseTuple):
    lower_builtin(operator.getitem, SpanType, _index)(_get)
    lower_builtin(operator.setitem, SpanType, _index, types.Any)(_set)
lower_builtin(operator.getitem, SpanType, types.SliceType)(_slice)
lower_builtin(operator.getitem, TableType, types.Integer)(_row)
lower_builtin(len, SpanType)(_length)
lower_builtin(len, TableType)(_length)
lower_builtin("getiter", SpanType)(_iterate)
lower_builtin("iternext", _IteratorType)(iternext_impl(RefType.UNTRACKED)(_next))
