"""Nested dataclasses to and from one flat dictionary of arrays and plain values."""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from enum import Enum
from types import UnionType
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

import numpy as np

Record = TypeVar("Record")
Flat = dict[str, Any]


def flattened(value: Any, name: str = "") -> Flat:
    """Keys are dotted paths. A tuple is stored as its length and its items, and None as nothing."""
    if value is None:
        return {}
    if is_dataclass(value):
        parts = {field.name: getattr(value, field.name) for field in fields(value)}
        flat: Flat = {name: True} if name else {}
    elif isinstance(value, tuple):
        parts, flat = {str(index): item for index, item in enumerate(value)}, {name: len(value)}
    elif isinstance(value, np.ndarray):
        return {name: value.copy()}
    else:
        return {name: value.value if isinstance(value, Enum) else np.asarray(value).item()}
    for key, part in parts.items():
        flat |= flattened(part, _joined(name, key))
    return flat


def rebuilt(kind: type[Record], flat: Mapping[str, Any]) -> Record:
    """The reverse of `flattened`, guided by the annotations. KeyError if something is missing."""
    record: Record = _rebuilt(kind, flat, "")
    return record


def _rebuilt(kind: Any, flat: Mapping[str, Any], name: str) -> Any:
    if get_origin(kind) is UnionType:
        return _rebuilt(get_args(kind)[0], flat, name) if name in flat else None
    if get_origin(kind) is tuple:
        item = get_args(kind)[0]
        return tuple(_rebuilt(item, flat, _joined(name, str(i))) for i in range(int(flat[name])))
    if isinstance(kind, type) and is_dataclass(kind):
        hints = get_type_hints(kind)
        return kind(*(_rebuilt(hints[f.name], flat, _joined(name, f.name)) for f in fields(kind)))
    if kind in (int, float, bool, str) or (isinstance(kind, type) and issubclass(kind, Enum)):
        return kind(np.asarray(flat[name]).item())
    return np.array(flat[name], order="C")


def _joined(name: str, key: str) -> str:
    return f"{name}.{key}" if name else key
