"""How much a run will write, in words."""

import shutil
from pathlib import Path

from workers.library.messages import say


def in_bytes(size: float) -> str:
    units = ("bytes", "kB", "MB", "GB", "TB", "PB")
    power = min((len(f"{size:.0f}") - 1) // 3, len(units) - 1)
    return f"{float(f'{size / 1000**power:.2g}'):g} {units[power]}"


def warn_of_space(
    folder: Path, needed: float, remedy: str = "--keep readings needs the least"
) -> None:
    if folder.is_dir() and needed > (free := shutil.disk_usage(folder).free):
        say(f"warning: only {in_bytes(free)} are free there; {remedy}")
