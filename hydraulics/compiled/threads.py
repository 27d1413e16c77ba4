"""Sharing a batch among cores. Kernels release the GIL, so plain threads are enough."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache

from hydraulics.compiled.lanes import LANES

_SHARES_PER_THREAD = 4
"""More shares than threads, so that one slow share does not leave the other cores idle."""


def available_threads() -> int:
    """The cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def share_out(
    task: Callable[[int, int], None], count: int, threads: int, least: int = 1, block: int = LANES
) -> None:
    """Call task(first, last) on ranges that cover `count`: whole blocks, `least` or more each."""
    size = max(least, -(-count // (threads * _SHARES_PER_THREAD)))
    size += -size % block
    if threads == 1 or size >= count:
        task(0, count)
        return
    firsts = range(0, count, size)
    lasts = (min(first + size, count) for first in firsts)
    list(_pool(threads, os.getpid()).map(task, firsts, lasts))


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """One pool per process, since threads do not survive a fork."""
    return ThreadPoolExecutor(threads, thread_name_prefix="cotree")
