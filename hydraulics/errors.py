"""Mistakes in what a user gave us, each with its place and cause."""

import sys
import warnings
from dataclasses import dataclass

_OURS = ("cotree", "hydraulics", "schemas", "workers", "contextlib", "functools")


@dataclass(frozen=True)
class Problem:
    """One thing that is wrong, or worth a warning."""

    cause: str
    file: str | None = None
    line: int | None = None
    ids: tuple[str, ...] = ()
    """The elements or sensors at fault."""

    def __str__(self) -> str:
        place = ":".join(str(part) for part in (self.file, self.line) if part is not None)
        return f"{place}: {self.cause}" if place else self.cause


class InputError(ValueError):
    """Input that cannot be used. Carries every problem found, not only the first."""

    def __init__(self, *problems: Problem | str) -> None:
        super().__init__(*problems)
        self.problems = tuple(Problem(p) if isinstance(p, str) else p for p in problems)

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


class InputWarning(UserWarning):
    """Input that was used, but perhaps not as its author meant."""


def warn_of_input(problem: Problem | str) -> None:
    """Issue an `InputWarning` from the user's line of code, however deep in cotree it arose."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _OURS:
        frame, level = frame.f_back, level + 1
    warnings.warn(InputWarning(problem), stacklevel=level)
