"""The two precisions of lanes: 512 bits hold eight doubles, or sixteen singles.

Kernels are written once. A function is compiled in single precision when an argument is or holds
single lanes, and the lanes that it makes from plain numbers are then single too.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.extending import models, register_model


class LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: type[np.floating[Any]]) -> None:
        self.format = np.finfo(dtype)
        self.count = 512 // self.format.bits
        self.number = from_dtype(self.format.dtype)
        self.single = dtype is np.float32
        super().__init__(f"lanes({self.number})")

    def __reduce__(self) -> str:
        return "SINGLE" if self.single else "DOUBLE"

    @property
    def vector(self) -> Any:
        return ir.VectorType(ir.FloatType() if self.single else ir.DoubleType(), self.count)

    @property
    def integers(self) -> Any:
        return ir.VectorType(ir.IntType(self.format.bits), self.count)


class MaskType(types.Type):  # type: ignore[misc]
    def __init__(self, lanes: LanesType) -> None:
        self.count, self.single = lanes.count, lanes.single
        super().__init__(f"mask({lanes.count})")


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: LanesType) -> None:
        super().__init__(manager, kind, kind.vector)


@register_model(MaskType)
class _MaskModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: MaskType) -> None:
        super().__init__(manager, kind, ir.VectorType(ir.IntType(1), kind.count))


DOUBLE, SINGLE = LanesType(np.float64), LanesType(np.float32)

_compiling = ContextVar("precision", default=DOUBLE)


def precision() -> LanesType:
    """That of the function that is being compiled."""
    return _compiling.get()


def holds_singles(kinds: Iterable[Any]) -> bool:
    return any(getattr(kind, "single", False) for kind in kinds)


@contextmanager
def compiling_for(arguments: Iterable[Any]) -> Iterator[None]:
    token = _compiling.set(SINGLE if holds_singles(arguments) else DOUBLE)
    try:
        yield
    finally:
        _compiling.reset(token)
