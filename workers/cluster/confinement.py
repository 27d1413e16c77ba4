"""Where a sink may write. A location read from Redis is a request, never an order."""

import re
from functools import lru_cache
from pathlib import Path
from urllib.parse import unquote, urlsplit

from hydraulics.errors import InputError
from schemas.dataset import Dataset
from schemas.manifest import MANIFEST
from schemas.run import Run
from workers.cluster.role import Reason, UnusableError


def open_dataset(location: str, run: Run, root: str | None) -> Dataset:
    """The dataset, if it lies under `root` and the submitting command has prepared it for `run`.

    The manifest proves that someone who may write there chose the folder. With no root that is
    the only rule, and URIs, which could name any host, are refused.
    """
    if not is_within(location, root):
        remedy = (
            f"outside this sink's root, {root}" if root else "a URI, and this sink has no --root"
        )
        raise UnusableError(Reason.FORBIDDEN_PATH, f"{location} is {remedy}")
    dataset = Dataset(location, run)
    try:
        found = _run_in(dataset.folder.read(MANIFEST))
    except (FileNotFoundError, NotADirectoryError):
        found = None
    if found != run.id:
        raise UnusableError(
            Reason.FORBIDDEN_PATH,
            f"{location} does not hold this run's manifest; "
            "sinks and the submitting command must see the same storage at the same path",
        )
    return dataset


def is_within(location: str, root: str | None) -> bool:
    if not _is_uri(location):
        if root is None:
            return True
        return not _is_uri(root) and Path(location).resolve().is_relative_to(Path(root).resolve())
    if root is None or not _is_uri(root):
        return False
    inner, outer = urlsplit(location), urlsplit(root)
    steps, first_steps = (re.split(r"[/\\]", unquote(u.path).rstrip("/")) for u in (inner, outer))
    same_store = inner._replace(path="") == outer._replace(path="")
    return same_store and ".." not in steps and steps[: len(first_steps)] == first_steps


def _is_uri(location: str) -> bool:
    return "://" in location


@lru_cache(maxsize=8)
def _run_in(manifest: bytes) -> str | None:
    try:
        return Run.from_json(manifest).id
    except InputError:
        return None
