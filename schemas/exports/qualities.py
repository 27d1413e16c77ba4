"""A sheet's columns of qualities, and the readings that they rule out."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from math import nan

import numpy as np
import pyarrow as pa

from hydraulics.arrays import Floats, Ints
from hydraulics.errors import warn_of_input
from schemas.parsing.names import tally
from schemas.parsing.quality import Quality, Scheme, quality_of, scheme_of
from schemas.parsing.sheet import Sheet, distinct, trim

_MOST_TEXTS = 1000
_SHOWN = 12
_OUTCOMES = {
    Quality.BAD: "taken as missing readings, as their quality is bad or uncertain",
    Quality.EDITED: "used, although marked as entered or changed rather than measured",
    Quality.UNKNOWN: "used, although their quality is not understood",
}


class QualityFilter:
    """Columns with the same label, such as each sensor's `Quality`, are read in one scheme."""

    def __init__(self, sheet: Sheet, known: Mapping[str, Scheme]) -> None:
        """known: by label, from an earlier reading of the whole sheet."""
        self._sheet, self._known = sheet, known
        self._counts: dict[str, Counter[str]] = defaultdict(Counter)
        self._applied: dict[tuple[str, str], set[Quality]] = defaultdict(set)
        self._told: dict[Quality, Counter[str]] = defaultdict(Counter)
        self._lines: dict[Quality, int] = {}

    def count(self, label: str, cells: pa.Array) -> None:
        texts, which = distinct(cells)
        counts = self._counts[label]
        for text, count in zip(map(trim, texts), np.bincount(which).tolist(), strict=False):
            if text in counts or len(counts) < _MOST_TEXTS:
                counts[text] += count

    def schemes(self) -> dict[str, Scheme]:
        """As far as the cells counted so far show."""
        found = {label: scheme_of(label, counts)[0] for label, counts in self._counts.items()}
        return found | dict(self._known)

    def apply(
        self, label: str, scheme: Scheme, cells: pa.Array, values: Floats, lines: Ints
    ) -> None:
        """Make missing those of `values` that their quality rules out."""
        texts, which = distinct(cells)
        present = np.bincount(which[~np.isnan(values)], minlength=len(texts))
        unusable = np.zeros(len(texts), bool)
        for position in np.flatnonzero(present).tolist():
            text = trim(texts[position])
            quality = quality_of(text, scheme)
            unusable[position] = not quality.usable
            if text in self._counts[label]:
                self._applied[label, text].add(quality)
            outcome = quality if quality.usable else Quality.BAD
            if outcome in _OUTCOMES and len(self._told[outcome]) < _MOST_TEXTS:
                self._told[outcome][text] += int(present[position])
                if outcome not in self._lines:
                    self._lines[outcome] = int(lines[np.argmax(which == position)])
        values[unusable[which]] = nan

    @property
    def is_consistent(self) -> bool:
        """Whether the first rows were read in the scheme that all the rows turned out to have."""
        schemes = self.schemes()
        return all(
            applied == {quality_of(text, schemes[label])}
            for (label, text), applied in self._applied.items()
        )

    def warn(self) -> None:
        for label, counts in self._counts.items():
            scheme, certain = scheme_of(label, counts)
            if not certain and any(quality_of(text, scheme) != Quality.UNKNOWN for text in counts):
                cause = (
                    f"'{label}' holds {tally(counts, _SHOWN)}, which are taken as {scheme.value}; "
                    "if they are not, pass over that column with --columns NAME=ignore"
                )
                self._warn(cause, self._sheet.header_line)
        for outcome, counts in self._told.items():
            self._warn(f"{_OUTCOMES[outcome]}: {tally(counts, _SHOWN)}", self._lines[outcome])

    def _warn(self, cause: str, line: int | None) -> None:
        warn_of_input(self._sheet.problem(cause, line))
