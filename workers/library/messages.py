"""What a function says while it works. It goes to the log, unless a command is listening."""

import logging
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace

from hydraulics.errors import Problem, warn_of_input

Advance = Callable[[float], None]

_log = logging.getLogger("cotree")


class Failure(Exception):  # noqa: N818
    """The work could not be done, through no mistake in the input. Exit status 1."""


@dataclass(frozen=True)
class MessageSink:
    say: Callable[[str], None]
    """Takes a message."""
    show: Callable[[str], None]
    """Takes a result in words."""
    progress: Callable[[str, float | None], AbstractContextManager[Advance]]
    fall_short: Callable[[str], None]
    """Takes the reason why results that were made are not whole."""


@contextmanager
def _log_tenths(description: str, total: float | None) -> Iterator[Advance]:
    done = 0.0

    def advance(amount: float) -> None:
        nonlocal done
        before, done = done, done + amount
        if total and 10 * done // total > 10 * before // total:
            _log.info("%s: %.0f%%", description, 100 * done / total)

    yield advance


def _warn(cause: str) -> None:
    warn_of_input(Problem(cause))


_LOG = MessageSink(_log.info, _log.info, _log_tenths, _warn)
listener = ContextVar("listener", default=_LOG)


@contextmanager
def listening(new: MessageSink) -> Iterator[None]:
    token = listener.set(new)
    try:
        yield
    finally:
        listener.reset(token)


@contextmanager
def transcript() -> Iterator[list[str]]:
    """Keep what is shown, besides showing it."""
    lines, outer = list[str](), listener.get()

    def keep(text: str) -> None:
        lines.append(text)
        outer.show(text)

    with listening(replace(outer, show=keep)):
        yield lines


def say(text: str) -> None:
    listener.get().say(text)


def show(text: str) -> None:
    listener.get().show(text)


def progress(description: str, total: float | None) -> AbstractContextManager[Advance]:
    """Yields a function to call with each amount done."""
    return listener.get().progress(description, total)


def fall_short(cause: str) -> None:
    """A command fails here. A function warns, and goes on to return what it has."""
    listener.get().fall_short(cause)
