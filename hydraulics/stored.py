"""Nested dataclasses to and from one flat dictionary of arrays and plain values.

What is stored, and under which key, is written down in a `Schema` and not read off the classes. So
a class or a field can be renamed without touching what users have saved.
"""

from collections.abc import Mapping
from dataclasses import fields
from enum import Enum
from types import UnionType
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

import numpy as np

Stored = TypeVar("Stored")
Flat = dict[str, Any]
Keys = Mapping[str, str]
"""The key of each field of a class."""


def keys(same: str = "", /, **others: str) -> Keys:
    """From the fields whose key is the `same` as their name, parted by spaces, and the others."""
    return {name: name for name in same.split()} | others


class Schema:
    """Keys are joined into dotted paths. A tuple is stored as its length and its items, a mapping
    as its entries, and None as nothing."""

    def __init__(self, classes: Mapping[type[Any], Keys]) -> None:
        for kind, names in classes.items():
            if odd := names.keys() ^ {field.name for field in fields(kind)}:
                raise TypeError(f"{kind.__name__} and its schema differ in {sorted(odd)}")
        self.classes = classes

    def flattened(self, value: Any, path: str = "") -> Flat:
        if value is None:
            return {}
        if type(value) in self.classes:
            parts = {key: getattr(value, name) for name, key in self.classes[type(value)].items()}
            flat: Flat = {path: True} if path else {}
        elif isinstance(value, Mapping):
            parts, flat = dict(value), {path: True}
        elif isinstance(value, tuple):
            parts, flat = {str(index): item for index, item in enumerate(value)}, {path: len(value)}
        elif isinstance(value, np.ndarray):
            return {path: value.copy()}
        elif isinstance(value, Enum | int | float | str | np.generic):
            return {path: value.value if isinstance(value, Enum) else np.asarray(value).item()}
        else:
            raise TypeError(f"{path} is a {type(value).__name__}, which the schema does not have")
        for key, part in parts.items():
            flat |= self.flattened(part, _joined(path, key))
        return flat

    def rebuilt(self, kind: type[Stored], flat: Mapping[str, Any], path: str = "") -> Stored:
        """The reverse of `flattened`. KeyError if something is missing."""
        record: Stored = self._rebuilt(kind, flat, path)
        return record

    def _rebuilt(self, kind: Any, flat: Mapping[str, Any], path: str) -> Any:
        if get_origin(kind) is UnionType:
            return self._rebuilt(get_args(kind)[0], flat, path) if path in flat else None
        if get_origin(kind) is tuple:
            paths = (_joined(path, str(index)) for index in range(int(flat[path])))
            return tuple(self._rebuilt(get_args(kind)[0], flat, each) for each in paths)
        if get_origin(kind) is Mapping:
            paths = (key for key in flat if key.startswith(f"{path}."))
            return {key[len(path) + 1 :]: np.array(flat[key], order="C") for key in paths}
        if kind in self.classes:
            hints, names = get_type_hints(kind), self.classes[kind].items()
            return kind(
                **{n: self._rebuilt(hints[n], flat, _joined(path, key)) for n, key in names}
            )
        if kind in (int, float, bool, str) or (isinstance(kind, type) and issubclass(kind, Enum)):
            return kind(np.asarray(flat[path]).item())
        return np.array(flat[path], order="C")


def _joined(path: str, key: str) -> str:
    return f"{path}.{key}" if path else key
