"""Guesses at what a misspelt name was meant to be."""

from collections.abc import Iterable
from itertools import islice

_MOST_COMPARED = 2000
_LONGEST_COMPARED = 200


def closest(word: str, known: Iterable[str], likeness: float = 0.7) -> str | None:
    """The known name most like `word`, letter case aside, if it scores `likeness` out of 1."""
    from difflib import get_close_matches  # wanted only once something is wrong

    word = word.casefold()
    names = {name.casefold(): name for name in known if abs(len(name) - len(word)) <= 3}
    if word in names or len(word) > _LONGEST_COMPARED:
        return names.get(word)
    candidates: Iterable[str] = names
    if len(names) > _MOST_COMPARED:
        # One slip leaves one half of a name as it was.
        front, back = word[: len(word) // 2], word[len(word) // 2 + 1 :]
        alike = (name for name in names if name.startswith(front) or name.endswith(back))
        candidates = islice(alike, _MOST_COMPARED)
    matches = get_close_matches(word, list(candidates), n=1, cutoff=likeness)
    return names[matches[0]] if matches else None


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """The end of a message: " (did you mean J9?)", or nothing if no name is close."""
    guess = closest(word, known)
    return f" (did you mean {guess}?)" if guess else ""


def misspelling_of(word: str, known: Iterable[str]) -> str | None:
    """The keyword that `word` is too much like to be anything else."""
    return closest(word, (name for name in known if abs(len(name) - len(word)) <= 1), 0.8)
