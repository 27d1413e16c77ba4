"""Numbers as people write them.

Most show their own decimal mark: 28,5 and 1,234.5 can be read only one way. Those that do not,
such as 1,234, are read as the others in their file are.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable
from math import nan

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hydraulics.arrays import Bools, Floats, Ints
from hydraulics.errors import InputError, warn_of_input
from schemas.choices import Decimal
from schemas.parsing.names import tally
from schemas.parsing.sheet import Sheet, trim

_PLAIN = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"
_EITHER_WAY = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"
_GROUPED = r"[+-]?[1-9]\d{{0,2}}(?:{0}\d{{2,3}})*{0}\d{{3}}(?:{1}\d*)?"
_SPELLINGS = {  # each mark's pattern, and its translation to Python's
    ".": (_GROUPED.format("[,' ]", r"\."), str.maketrans("", "", ",' ")),
    ",": (_GROUPED.format("[.' ]", ","), str.maketrans(",", ".", ".' ")),
}

NOTHING = frozenset(("", "-", "--", "nan", "na", "n/a", "#n/a", "null", "none"))
SWITCHES = {
    **dict.fromkeys(("on", "open", "opened", "active", "true", "yes", "run", "running"), 1.0),
    **dict.fromkeys(("off", "closed", "close", "shut", "false", "no", "stop", "stopped"), 0.0),
}
_NO_DATA = (-999.0, -999.9, -999.99, -9999.0, -9999.9, -9999.99, -99999.0, -999999.0, -32768.0)
"""What loggers write when they have no reading."""
_HUGE = 1e30

WithoutUnits = Callable[[pa.Array, Ints], pa.Array]
"""Given cells that are not plain numbers, and their positions: the same cells less their units."""


def means_no_data(value: float) -> bool:
    """As `Numbers.parse` decides it, for one value."""
    return value in _NO_DATA or not abs(value) < _HUGE


def readings_of(text: str) -> dict[str, float]:
    """The number in the text under each decimal mark that makes one of it."""
    plain = unicodedata.normalize("NFKC", trim(text)).removeprefix("'")
    plain = plain.replace("\N{MINUS SIGN}", "-").replace("\N{RIGHT SINGLE QUOTATION MARK}", "'")
    if negative := re.fullmatch(r"\((\d.*)\)|(\d.*)-", plain):  # as in accounts
        plain = f"-{negative[1] or negative[2]}"
    found = {}
    for mark, other in (".,", ",."):
        grouped, translation = _SPELLINGS[mark]
        ungrouped = other not in plain and re.match(_PLAIN, plain.replace(mark, "."))
        if ungrouped or re.fullmatch(grouped, plain):
            found[mark] = float(plain.translate(translation))
    return found


class Numbers:
    """Reads the numbers of one sheet, and keeps count of the cells that hold something else."""

    def __init__(self, sheet: Sheet, decimal: Decimal | None) -> None:
        self._sheet = sheet
        self._mark = {Decimal.POINT: ".", Decimal.COMMA: ",", None: None}[decimal]
        self._passed_over: Counter[str] = Counter()
        self._first_line: int | None = None

    def parse(self, cells: pa.Array, lines: Ints, switches: Bools, bare: WithoutUnits) -> Floats:
        """A number or NaN for each cell. Where `switches`, words such as `on` count too."""
        if pa.types.is_string(cells.type):
            values = self._parse_text(cells, lines, switches, bare)
        else:
            values = _floats(cells)
        if len(low := np.flatnonzero((values <= max(_NO_DATA)) | (values >= _HUGE))):
            codes = low[np.isin(values[low], _NO_DATA) | (np.abs(values[low]) >= _HUGE)]
            self._pass_over([f"{value:g}" for value in values[codes]], lines[codes])
            values[codes] = nan
        return values

    def parse_one(self, text: str, line: int) -> float:
        """A number or NaN."""
        found = readings_of(text)
        if len(set(found.values())) > 1:
            # A workbook's numbers reach us written with a point, whatever its text cells have.
            in_workbook = self._sheet.tab and "." in text
            return found["." if in_workbook else self._mark or self._guess(text, line)]
        return next(iter(found.values()), nan)

    def learn_mark(self, cells: pa.Array) -> None:
        """Take the decimal mark from the cells that show theirs, unless it is known."""
        if self._mark is not None:
            return
        marked = cells.filter(pc.match_substring_regex(cells, r"\d[.,]\d"))
        telling = marked.filter(pc.invert(pc.match_substring_regex(marked, _EITHER_WAY)))
        found = map(readings_of, telling[:: len(telling) // 200 + 1].to_pylist())
        votes = Counter(next(iter(marks)) for marks in found if len(marks) == 1)
        if votes:
            self._mark = votes.most_common(1)[0][0]

    def warn_of_text(self) -> None:
        if self._passed_over:
            cause = f"taken as missing readings, from here on: {tally(self._passed_over, 4)}"
            warn_of_input(self._sheet.problem(cause, self._first_line))

    def _parse_text(
        self, cells: pa.Array, lines: Ints, switches: Bools, bare: WithoutUnits | None
    ) -> Floats:
        self.learn_mark(cells)
        pointed = cells
        if self._mark == ",":
            pointed = pc.replace_substring(pc.replace_substring(cells, ".", "'"), ",", ".")
        elif self._mark is None and self._sheet.delimiter == ";":
            pointed = pc.replace_substring(cells, ".", "'")  # too doubtful for the quick way
        try:
            pc.cast(pointed[:256], pa.float64())  # a cast that fails is slow, so try a few first
            return _floats(pointed)
        except pa.ArrowInvalid:
            pointed = pc.ascii_trim_whitespace(pointed)
        plain = pc.match_substring_regex(pointed, _PLAIN)
        values = _floats(pc.if_else(plain, pointed, None))
        odd = pc.indices_nonzero(pc.invert(plain)).to_numpy()
        cells = cells.take(odd)
        if bare and (numbers := bare(cells, odd)) is not cells:
            values[odd] = self._parse_text(numbers, lines[odd], switches[odd], None)
        else:
            values[odd] = self._parse_odd(cells, lines[odd], switches[odd])
        return values

    def _parse_odd(self, cells: pa.Array, lines: Ints, switches: Bools) -> Floats:
        """Cells that are not plain numbers, each distinct one looked at once."""
        encoded = cells.dictionary_encode()
        texts, which = list(map(trim, encoded.dictionary.to_pylist())), encoded.indices.to_numpy()
        firsts = lines[np.unique(which, return_index=True)[1]].tolist()
        numbers = np.array(list(map(self.parse_one, texts, firsts)), float)
        states = np.array([SWITCHES.get(text.lower(), nan) for text in texts], float)
        values = np.where(switches & ~np.isnan(states[which]), states[which], numbers[which])
        silent = np.array([text.lower() in NOTHING for text in texts], bool)
        lost = np.isnan(values) & ~silent[which]
        self._pass_over([texts[text] for text in which[lost]], lines[lost])
        return np.asarray(values)

    def _guess(self, text: str, line: int) -> str:
        """The mark of a sheet in which no number shows it."""
        mark = "," if "," in text else "."
        usual = "," if self._sheet.delimiter == ";" else "."
        if mark == "," != usual:
            cause = (
                f"the comma in {text} could mark decimals or thousands; "
                "say which is the decimal mark with --decimal comma or --decimal point"
            )
            raise InputError(self._sheet.problem(cause, line))
        if mark != usual:
            cause = f"the point in {text} is read as a decimal mark; if not, add --decimal comma"
            warn_of_input(self._sheet.problem(cause, line))
        self._mark = mark
        return mark

    def _pass_over(self, texts: list[str], lines: Ints) -> None:
        if texts and not self._passed_over:
            self._first_line = int(lines.min())
        if len(self._passed_over) < 1000:
            self._passed_over.update(texts)


def _floats(cells: pa.Array) -> Floats:
    if pa.types.is_timestamp(cells.type):
        return np.full(len(cells), nan)
    doubles = pc.cast(cells, pa.float64(), safe=False)
    return np.array(doubles.to_numpy(zero_copy_only=False), float)
