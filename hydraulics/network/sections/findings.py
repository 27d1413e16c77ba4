"""What is wrong with a model file, gathered so that all of it can be told at once."""

from collections import Counter
from collections.abc import Iterable

from hydraulics.errors import InputError, Problem, warn_of_input
from hydraulics.network.spelling import did_you_mean

MOST_PROBLEMS = 1000
_MOST_GUESSES = 50
_LONGEST_CAUSE = 500


class InpProblems:
    def __init__(self, file: str) -> None:
        self.file = file
        self.respellings: dict[int, list[str]] = {}
        """By line: words that EPANET reads as we read the row, where it would not as written."""
        self.has_decimal_commas = False
        self._errors: list[Problem] = []
        self._unlisted = 0
        self._doubts: list[Problem] = []
        self._warnings: dict[str, Problem] = {}
        self._repeats: Counter[str] = Counter()

    def error(self, line: int | None, cause: str, *ids: str) -> None:
        if len(self._errors) < MOST_PROBLEMS:
            self._errors.append(self._problem(line, cause, ids))
        else:
            self._unlisted += 1

    def doubt_comma(self, line: int, cause: str, *ids: str) -> None:
        """An error, unless another number shows that this file's commas are decimal."""
        if len(self._doubts) < MOST_PROBLEMS:
            self._doubts.append(self._problem(line, cause, ids))

    def warn(self, kind: str, line: int | None, cause: str, *ids: str) -> None:
        """The first of each kind is told; the rest are counted."""
        if kind in self._warnings:
            self._repeats[kind] += 1
        else:
            self._warnings[kind] = self._problem(line, cause, ids)

    def guess(self, word: str, known: Iterable[str]) -> str:
        """A "did you mean". Each one searches every name, so only the first errors get one."""
        return did_you_mean(word, known) if len(self._errors) < _MOST_GUESSES else ""

    def tell(self) -> None:
        """Issue the warnings, then raise the errors, each in order of line."""
        for kind, problem in sorted(self._warnings.items(), key=lambda item: item[1].line or 0):
            more = f" (and {self._repeats[kind]:,} more like it)" if self._repeats[kind] else ""
            counted = Problem(problem.cause + more, problem.file, problem.line, problem.ids)
            warn_of_input(counted)
        self.raise_errors()

    def raise_errors(self) -> None:
        errors = self._errors + ([] if self.has_decimal_commas else self._doubts)
        errors.sort(key=lambda problem: problem.line or 0)
        if self._unlisted:
            errors.append(Problem(f"and {self._unlisted:,} more problems", self.file))
        if errors:
            raise InputError(*errors)

    def _problem(self, line: int | None, cause: str, ids: tuple[str, ...]) -> Problem:
        if len(cause) > _LONGEST_CAUSE:
            cause = f"{cause[: _LONGEST_CAUSE // 2]} ... {cause[-_LONGEST_CAUSE // 2 :]}"
        if not cause.isprintable():  # a file's control characters must not reach the terminal
            cause = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in cause)
        return Problem(cause, self.file, line, ids)
