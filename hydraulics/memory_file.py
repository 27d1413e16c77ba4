"""A file that is held in memory, so that a table or a model can go wherever a path does."""

import errno
import io
import os
from pathlib import Path, PosixPath, WindowsPath
from typing import TYPE_CHECKING, Any, Self

if TYPE_CHECKING:
    _Path = Path
else:  # Path itself cannot be subclassed before Python 3.12.
    _Path = WindowsPath if os.name == "nt" else PosixPath


class MemoryFile(_Path):
    """Its name is what messages call it. It can only be read, and only through its methods."""

    data: bytes

    @classmethod
    def of(cls, name: str, data: bytes) -> Self:
        file = cls(name)
        file.data = data
        return file

    def open(self, mode: str = "r", buffering: int = -1, *text: Any, **named: Any) -> Any:
        if set(mode) - set("rbt"):
            raise io.UnsupportedOperation(f"{self} is held in memory, and can only be read")
        stream = io.BufferedReader(io.BytesIO(self.data))
        return stream if "b" in mode else io.TextIOWrapper(stream, *text, **named)

    def __fspath__(self) -> str:
        """Another library would otherwise open whatever is on the disk under the same name."""
        raise FileNotFoundError(errno.ENOENT, "it is held in memory; use read_bytes()", str(self))

    def is_dir(self, **_: Any) -> bool:
        return False

    def __reduce__(self) -> tuple[Any, ...]:
        return self.of, (str(self), self.data)


def as_path(path: str | os.PathLike[str]) -> Path:
    """Unlike `Path(path)`, it leaves a file in memory as it is."""
    return path if isinstance(path, Path) else Path(path)
