"""The one place where exceptions become messages and exit statuses."""

import errno
import os
import signal
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NoReturn

from hydraulics.errors import InputError, InputWarning
from workers.cli.console import Failure, progress, say, show
from workers.cli.stopping import StopDeadline
from workers.library.messages import MessageSink, listening

DONE, FAILED, BAD_INPUT = 0, 1, 2
INTERRUPTED, TERMINATED = 128 + signal.SIGINT, 128 + signal.SIGTERM

_PATH_MISTAKES = (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError)


def _fail(cause: str) -> NoReturn:
    raise Failure(cause)


_CONSOLE = MessageSink(say, show, progress, _fail)


def exit_status(run: Callable[[], object], owns_process: bool = False) -> int:
    """Run a command, and say in plain words how it ended if it did not end well.

    owns_process: whether to end the process if the command does not stop soon after it is told to.
    """
    if not owns_process:
        return _status_of(run)
    deadline = StopDeadline(_stop)
    deadline.status = _status_of(run)
    return deadline.status


def _status_of(run: Callable[[], object]) -> int:
    try:
        with _plain_warnings(), _unwinding_on_termination(), listening(_CONSOLE):
            run()
    except SystemExit as stop:
        if stop.code in (INTERRUPTED, TERMINATED):
            say("Stopped.")
        return int(stop.code or DONE)
    except KeyboardInterrupt:
        say("Stopped.")
        return INTERRUPTED
    except InputError as error:
        for problem in error.problems:
            say(f"error: {problem}")
        return BAD_INPUT
    except Exception as error:
        if os.environ.get("COTREE_TRACEBACK"):
            raise
        say(f"error: {_explain(error)}")
        return BAD_INPUT if isinstance(error, _PATH_MISTAKES) else FAILED
    return DONE


def _explain(error: Exception) -> str:
    if isinstance(error, Failure):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory; try a shorter period or fewer threads"
    if isinstance(error, OSError):
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            return "the disk is full; free some space or choose another place for --out"
        cause = error.strerror or str(error)
        return f"{error.filename}: {cause}" if error.filename else cause
    return (
        f"a fault in cotree ({type(error).__name__}: {error}); "
        "set COTREE_TRACEBACK=1 and run again for the details to report"
    )


@contextmanager
def _plain_warnings() -> Iterator[None]:
    """Show each distinct warning once, without the file and line of our code."""
    seen: set[str] = set()

    def show_once(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            say(f"warning: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = show_once
        yield


def _stop(*_: object) -> NoReturn:
    raise SystemExit(TERMINATED)


@contextmanager
def _unwinding_on_termination() -> Iterator[None]:
    """Let SIGTERM clear away unfinished output, as Ctrl-C does."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, _stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)
