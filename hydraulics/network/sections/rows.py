"""Rows of words, and the numbers and names in them.

A bad value is noted and read as NaN, and an unknown name as MISSING, so that reading goes on and
finds the other problems. Long sections are read a column at a time, short ones a row at a time.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from itertools import compress, repeat
from math import nan
from operator import itemgetter
from typing import TypeVar

import numpy as np

from hydraulics.arrays import Floats, Ints
from hydraulics.network.sections.findings import InpProblems

T = TypeVar("T")

MISSING = -1
LARGEST = 1e20
"""Beyond any real value, yet small enough that the head-loss formulas stay finite."""

DECIMAL_COMMA = re.compile(r"[+-]?\d*,\d+(?:[eE][+-]?\d+)?")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


class Sign(Enum):
    """What a number may be, as its least value."""

    ANY = -LARGEST
    NOT_NEGATIVE = 0.0
    POSITIVE = 1 / LARGEST


@dataclass(frozen=True)
class Names:
    """The IDs of one kind of thing, and the position of each."""

    noun: str
    index: Mapping[str, int]


def keyword(word: str, meanings: Mapping[str, T]) -> T | None:
    """As in EPANET, a word counts as the first keyword it begins with, in any letter case."""
    word = word.upper()
    return next((meaning for start, meaning in meanings.items() if word.startswith(start)), None)


def is_number(word: str) -> bool:
    return word.lstrip("+-.,")[:1].isdigit()


@dataclass(frozen=True)
class Row:
    subject: str
    """How messages name it: "pipe P7"."""
    ids: tuple[str, ...]
    line: int
    words: list[str]
    findings: InpProblems

    def __len__(self) -> int:
        return len(self.words)

    def word(self, column: int) -> str:
        return self.words[column] if column < len(self.words) else ""

    def error(self, cause: str) -> None:
        self.findings.error(self.line, f"{self.subject} {cause}", *self.ids)

    def warn(self, kind: str, cause: str) -> None:
        self.findings.warn(kind, self.line, f"{self.subject} {cause}", *self.ids)

    def respell(self, *words: str) -> None:
        """Note how EPANET needs this row written; no words if it must not see the row at all."""
        self.findings.respellings[self.line] = list(words)

    def end_at(self, count: int) -> None:
        if len(self) > count:
            surplus = " ".join(self.words[count:])
            self.warn("surplus", f'ends with "{surplus}", which is passed over, as in EPANET')

    def number(self, column: int, what: str, sign: Sign = Sign.ANY) -> float:
        word = self.word(column)
        if not word:
            self.error(f"has no {what}")
            return nan
        value = self.to_float(word)
        if sign.value <= value <= LARGEST:
            return value
        if value != value:
            self.error(f"has {what} {word}, which is not a number")
        elif abs(value) > LARGEST or value > 0:
            self.error(f"has {what} {word}, which is out of all range")
        else:
            least = "above 0" if sign is Sign.POSITIVE else "0 or more"
            self.error(f"has {what} {word}, which must be {least}")
        return nan

    def to_float(self, word: str) -> float:
        """NaN if the word is not a number."""
        if DECIMAL_COMMA.fullmatch(word):
            self._note_comma(word)
            word = word.replace(",", ".")
        try:
            return nan if "_" in word else float(word)
        except ValueError:
            return nan

    def find(self, column: int, names: Names, verb: str = "names") -> int:
        word = self.word(column)
        if word in names.index:
            return names.index[word]
        guess = self.findings.guess(word, names.index)
        fault = (
            f"{verb} {word or 'nothing'}, which is not a" if column else "is given for an unknown"
        )
        cause = f"{self.subject} {fault} {names.noun}{guess}"
        self.findings.error(self.line, cause, *dict.fromkeys([*self.ids, word]))
        return MISSING

    def choice(self, column: int, what: str, meanings: Mapping[str, T]) -> T | None:
        word = self.word(column)
        meaning = keyword(word, meanings)
        if meaning is None:
            *most, last = meanings
            found = f"{what} {word}" if word else f"no {what}"
            self.error(f"has {found}; use {', '.join(most)} or {last}")
        return meaning

    def _note_comma(self, word: str) -> None:
        if _MAYBE_THOUSANDS.fullmatch(word):
            meanings = f"{word.replace(',', '')} or {word.replace(',', '.')}"
            cause = f"{self.subject} has {word}, which may mean {meanings}; write one of those"
            self.findings.doubt_comma(self.line, cause, *self.ids)
        elif not self.findings.has_decimal_commas:
            self.findings.has_decimal_commas = True
            self.warn("comma", f"has {word}, so commas in numbers are read as decimal marks")


@dataclass(frozen=True)
class SectionTable:
    """The rows of a section, without comments and blank lines."""

    noun: str
    """With a row's first word, this makes its subject."""
    lines: list[int]
    words: list[list[str]]
    findings: InpProblems

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, position: int) -> Row:
        words = self.words[position]
        subject = f"{self.noun} {words[0]}"
        return Row(subject, (words[0],), self.lines[position], words, self.findings)

    def __iter__(self) -> Iterator[Row]:
        return map(self.__getitem__, range(len(self)))

    def where(self, keep: Sequence[bool]) -> "SectionTable":
        lines, words = list(compress(self.lines, keep)), list(compress(self.words, keep))
        return replace(self, lines=lines, words=words)

    def rows_where(self, chosen: Sequence[bool] | np.ndarray) -> Iterator[Row]:
        return map(self.__getitem__, np.flatnonzero(chosen).tolist())

    def widths(self) -> Ints:
        return np.fromiter(map(len, self.words), np.int64, len(self))

    def end_at(self, count: int) -> None:
        for row in self.rows_where(self.widths() > count):
            row.end_at(count)

    def column(self, column: int, default: str = "") -> list[str]:
        try:
            return list(map(itemgetter(column), self.words))
        except IndexError:
            return [words[column] if column < len(words) else default for words in self.words]

    def floats(self, column: int, default: str = "") -> Floats:
        """A column of numbers, with NaN and no complaint for whatever is not one."""
        words = self.column(column, default)
        try:
            if "_" not in "".join(words):  # Python alone reads 1_000 as a number
                return np.fromiter(map(float, words), np.float64, len(words))
        except ValueError:
            pass
        return np.array([row.to_float(word) for row, word in zip(self, words, strict=True)])

    def numbers(
        self, column: int, what: str, sign: Sign = Sign.ANY, default: float | None = None
    ) -> Floats:
        values = self.floats(column, "" if default is None else repr(default))
        for position in np.flatnonzero(~((sign.value <= values) & (values <= LARGEST))).tolist():
            values[position] = self[position].number(column, what, sign)
        return values

    def find(
        self, column: int, names: Names, verb: str = "names", blank: int | None = None
    ) -> Ints:
        """Positions of the names in a column; `blank` where there is none, if that is allowed."""
        index = names.index if blank is None else {**names.index, "": blank}
        unknown = MISSING - 1
        found = np.array(list(map(index.get, self.column(column), repeat(unknown))), np.int64)
        for position in np.flatnonzero(found == unknown).tolist():
            found[position] = self[position].find(column, names, verb)
        return found

    def names(self) -> Names:
        """The first column as IDs, each of which must be new."""
        ids = self.column(0)
        index = dict(zip(ids, range(len(ids)), strict=True))
        if len(index) < len(ids) or "" in index:
            index = {}
            for position, name in enumerate(ids):
                if not name:
                    self.findings.error(self.lines[position], f"this {self.noun} has an empty ID")
                elif (first := index.setdefault(name, position)) != position:
                    self[position].error(f"is also defined at line {self.lines[first]}")
        return Names(self.noun, index)


def joined(noun: str, *tables: SectionTable) -> SectionTable:
    """One table after another."""
    lines = [line for table in tables for line in table.lines]
    words = [words for table in tables for words in table.words]
    return SectionTable(noun, lines, words, tables[0].findings)


def in_file_order(table: SectionTable) -> SectionTable:
    order = sorted(range(len(table)), key=table.lines.__getitem__)
    return replace(table, lines=sorted(table.lines), words=[table.words[at] for at in order])
