"""What a command prints: results on stdout, messages and progress on stderr.

Text is printed as it is, never as markup, since much of it comes from users' files.
"""

import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TextIO

from workers.library.messages import Failure as Failure

LOG_INTERVAL = 10.0
"""Seconds between lines of progress when stderr is not a terminal."""
FIRST_LOG = 2.0
"""Seconds before the first."""

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def show(text: str = "") -> None:
    """Print a result."""
    _print(text, sys.stdout)


def say(text: str) -> None:
    """Print a message."""
    _print(text, sys.stderr)


def _print(text: str, stream: TextIO) -> None:
    # Neither a control character in an ID nor a terminal that lacks its letters may do harm.
    visible = _CONTROL.sub(lambda match: f"\\x{ord(match[0]):02x}", text)
    encoding = stream.encoding or "utf-8"
    print(visible.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


@contextmanager
def progress(description: str, total: float | None) -> Iterator[Callable[[float], None]]:
    """Show how far some work is. Yields a function to call with each amount done."""
    if not sys.stderr.isatty():
        yield _logger(description, total)
        return

    from rich import progress as bars
    from rich.console import Console

    with bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeRemainingColumn(elapsed_when_finished=True),
        console=Console(stderr=True, markup=False, emoji=False, highlight=False),
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(description, total=total)
        yield lambda amount: bar.advance(task, amount)


def _logger(description: str, total: float | None) -> Callable[[float], None]:
    done, due = 0.0, time.monotonic() + min(FIRST_LOG, LOG_INTERVAL)

    def advance(amount: float) -> None:
        nonlocal done, due
        done += amount
        if time.monotonic() >= due:
            due = time.monotonic() + LOG_INTERVAL
            say(f"{description}: {_per_cent(done / total) if total else f'{done:,.0f}'}")

    return advance


def _per_cent(share: float) -> str:
    """With decimals at first, so that a very long run is seen to move."""
    return f"{share:.0%}" if share >= 0.01 else f"{share:.3%}"
