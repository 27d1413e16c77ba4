"""A file that is held in memory, so that a table or a model can go wherever a path does."""

import io
import os
from pathlib import Path, PosixPath, WindowsPath
from typing import TYPE_CHECKING, Any, Self

if TYPE_CHECKING:
    _Path = Path
else:  # Path itself cannot be subclassed before Python 3.12.
    _Path = WindowsPath if os.name == "nt" else PosixPath


class MemoryFile(_Path):
    """Its name is what messages call it. It can only be read, and only as bytes."""

    data: bytes

    @classmethod
    def of(cls, name: str, data: bytes) -> Self:
        file = cls(name)
        file.data = data
        return file

    def open(self, *_: Any, **__: Any) -> Any:
        return io.BufferedReader(io.BytesIO(self.data))

    def is_dir(self, **_: Any) -> bool:
        return False

    def __reduce__(self) -> tuple[Any, ...]:
        return self.of, (str(self), self.data)


def as_path(path: str | os.PathLike[str]) -> Path:
    """Unlike `Path(path)`, it leaves a file in memory as it is."""
    return path if isinstance(path, Path) else Path(path)
