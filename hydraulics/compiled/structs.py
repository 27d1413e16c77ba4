"""`Struct`: a frozen dataclass of arrays that a kernel receives as a single pointer.

Numba passes a named tuple member by member, which for sixty arrays makes every call slow to
compile and slow to make. A struct keeps its members' addresses in one table instead.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, dataclass_transform, get_type_hints

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import NativeValue, lower_getattr_generic, models, register_model, unbox
from numba.np.numpy_support import as_dtype

from hydraulics.arrays import Bools, Codes, Floats, Ints
from hydraulics.compiled.precision import DOUBLE, SINGLE, LanesType, holds_singles, precision
from hydraulics.compiled.spans import (
    WORD,
    CodeTable,
    Constants,
    ConstantsType,
    LaneRows,
    Ragged,
    RaggedType,
    SpanType,
    Table,
    TableType,
    pack,
)

_Describer = Callable[[Any], tuple[Any, tuple[int, ...]]]
"""From a member as given to the member as kept, and its words in the table."""

_KINDS: dict[Any, Any] = {
    int: types.int64,
    bool: types.boolean,
    float: types.float64,
    Floats: SpanType(types.float64),
    Ints: SpanType(types.int64),
    Codes: SpanType(types.int8),
    Bools: SpanType(types.boolean),
    Constants: ConstantsType(types.float64),
    LaneRows: SpanType(DOUBLE),
    Table: TableType(types.float64),
    CodeTable: TableType(types.int8),
    Ragged: RaggedType(types.int64),
}


class _StructType(types.Type):  # type: ignore[misc]
    def __init__(self, name: str, members: dict[str, Any]) -> None:
        self.members, self.single = members, holds_singles(members.values())
        super().__init__(name)

    def in_single(self) -> "_StructType":
        """The same with single lanes, if it has any lanes."""
        members = {name: _in_single(kind) for name, kind in self.members.items()}
        return self if members == self.members else _StructType(f"{self.name}(single)", members)

    def offset(self, member: str) -> int:
        before = list(self.members.values())[: list(self.members).index(member)]
        return sum(getattr(kind, "words", 1) for kind in before)


def _in_single(kind: Any) -> Any:
    if isinstance(kind, _StructType):
        return kind.in_single()
    return SpanType(SINGLE) if kind == SpanType(DOUBLE) else kind


@dataclass_transform(frozen_default=True, eq_default=False)
class Struct:
    """Subclass it and annotate the members: numbers, other structs, or the arrays of `spans`.

    Arrays are converted to their annotated type, and are shared with the caller if they have it.
    Lanes are double, or else all of them are single.
    """

    _numba_type_: ClassVar[_StructType]
    _describers: ClassVar[dict[str, _Describer]]
    _with_lanes: ClassVar[list[str]]

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True, eq=False)(cls)
        hints = get_type_hints(cls, include_extras=True)
        del hints["_numba_type_"], hints["_describers"], hints["_with_lanes"]
        members = {name: _KINDS.get(hint) or hint._numba_type_ for name, hint in hints.items()}
        cls._numba_type_ = _StructType(f"{cls.__module__}.{cls.__qualname__}", members)
        cls._describers = {name: _describer(kind) for name, kind in members.items()}
        cls._with_lanes = [name for name, kind in members.items() if _in_single(kind) != kind]

    def __post_init__(self) -> None:
        words: list[int] = []
        members = vars(self)
        for name, describe in self._describers.items():
            members[name], described = describe(members[name])
            words += described
        members["_words"] = np.array(words, dtype=np.int64)
        members["_address"] = members["_words"].ctypes.data
        singles = [_is_single(members[name]) for name in self._with_lanes]
        if any(singles):
            if not all(singles):
                raise ValueError(f"a {type(self).__name__} cannot mix single and double lanes")
            members["_numba_type_"] = self._numba_type_.in_single()

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        """A copy must describe its own arrays, not the addresses of the original's."""
        return type(self), tuple(getattr(self, name) for name in self._numba_type_.members)


def _is_single(member: Any) -> bool:
    if isinstance(member, Struct):
        return member._numba_type_.single
    return getattr(member, "dtype", None) == np.float32 and member.shape[1:] == (SINGLE.count,)


def _describer(kind: Any) -> _Describer:
    if isinstance(kind, RaggedType):
        return lambda rows: (rows, (rows.values.ctypes.data, len(rows), rows.starts.ctypes.data))
    if isinstance(kind, ConstantsType):
        return lambda values: _array_describer(kind)(_followed_by_singles(values))
    if isinstance(kind, SpanType | TableType):
        return _array_describer(kind)
    if isinstance(kind, _StructType):
        return lambda struct: (struct, (struct._address,))
    if kind == types.float64:
        return lambda number: (number, (int(np.float64(number).view(np.int64)),))
    return lambda number: (number, (int(number),))


def _followed_by_singles(values: Floats) -> Floats:
    both = np.concatenate([values, values], dtype=np.float64)
    doubles, rest = np.split(both, 2)
    rest.view(np.float32)[: len(values)] = values
    doubles.flags.writeable = False
    return doubles


def _array_describer(kind: Any) -> _Describer:
    item = kind.item.item if isinstance(kind, TableType) else kind.item
    has_lanes = isinstance(item, LanesType)
    dtype = np.float64 if has_lanes else as_dtype(item)
    sizes = kind.words - 1
    dimensions = sizes + has_lanes

    def describe(value: Any) -> tuple[Any, tuple[int, ...]]:
        array = np.ascontiguousarray(value, None if has_lanes and _is_single(value) else dtype)
        if array.ndim != dimensions:
            raise ValueError(f"an array of shape {array.shape} cannot be a {kind}")
        return array, (array.ctypes.data, *array.shape[:sizes])

    return describe


@register_model(_StructType)
class _StructModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, WORD.as_pointer())


@infer_getattr
class _Members(AttributeTemplate):  # type: ignore[misc]
    key = _StructType

    def generic_resolve(self, struct: _StructType, name: str) -> Any:
        kind = struct.members.get(name)
        return SpanType(precision().number) if isinstance(kind, ConstantsType) else kind


def _unbox(kind: Any, struct: Any, unboxer: Any) -> Any:
    address = unboxer.pyapi.object_getattr_string(struct, "_address")
    pointer = unboxer.builder.bitcast(unboxer.pyapi.long_as_voidptr(address), WORD.as_pointer())
    unboxer.pyapi.decref(address)
    return NativeValue(pointer)


def _member(context: Any, builder: Any, struct: _StructType, table: Any, name: str) -> Any:
    def read(position: int, as_type: Any) -> Any:
        address = builder.gep(table, [WORD(struct.offset(name) + position)], inbounds=True)
        word = builder.load(builder.bitcast(address, as_type.as_pointer()))
        # The table never changes, so the compiler may lift these reads out of loops.
        word.set_metadata("invariant.load", builder.module.add_metadata([]))
        return word

    kind = struct.members[name]
    if isinstance(kind, ConstantsType):
        address, length = read(0, ir.DoubleType().as_pointer()), read(1, WORD)
        first = builder.gep(address, [length]) if precision().single else address
        return pack(context, builder, SpanType(precision().number), [first, length])
    if isinstance(kind, SpanType | TableType):
        sizes = [read(position, WORD) for position in range(1, kind.words)]
        return pack(context, builder, kind, [read(0, cgutils.voidptr_t), *sizes])
    if kind == types.boolean:
        return builder.trunc(read(0, WORD), ir.IntType(1))
    return read(0, context.get_value_type(kind))


unbox(_StructType)(_unbox)
lower_getattr_generic(_StructType)(_member)
