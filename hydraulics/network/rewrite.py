"""Writing changed values back into the text of a model.

Only the numbers that differ are touched, so comments, spacing and the sections we pass over stay
as they were. Rows that we read but EPANET would refuse are respelt, so that it opens the result.
"""

import os
import re
from collections.abc import Iterator
from itertools import count, pairwise

import numpy as np

from hydraulics.arrays import Bools, Floats
from hydraulics.errors import Problem, warn_of_input
from hydraulics.network.inp import ParsedModel, parse_model, read_model_bytes
from hydraulics.network.model import Curve, LinkKind, Network
from hydraulics.network.sections.findings import InpProblems
from hydraulics.network.sections.layout import WORD, SectionText, plain, words_of
from hydraulics.network.sections.links import MINOR_LOSS_COLUMN, ROUGHNESS_COLUMN, setting_unit
from hydraulics.network.sections.rows import DECIMAL_COMMA
from hydraulics.network.units import units_of
from hydraulics.text import decode, detect_encoding, encode

_LONGEST_EPANET_ID = 31
_NODES = ("JUNCTIONS", "RESERVOIRS", "TANKS")
_LINKS = ("PIPES", "PUMPS", "VALVES")
_NEED_LINKS = ("STATUS", "LEAKAGE", "CONTROLS", "RULES", "ENERGY", "REACTIONS", "TAGS", "VERTICES")
_NEED_NODES = (*_LINKS, "DEMANDS", "EMITTERS", "QUALITY", "SOURCES", "MIXING", "COORDINATES")


def rewrite_inp(
    text: str,
    *,
    roughness: Floats | None = None,
    minor_losses: Floats | None = None,
    base_demands: Floats | None = None,
    like: Network | None = None,
    name: str = "model",
) -> str:
    """The model with new values, each shaped and scaled like the `Network` array it replaces:
    `links.roughness`, `links.minor_losses` and `demands.bases`. Or with all those of a network
    that it should be `like`, and with that one's further demand patterns, its pumps, valve settings
    and reservoir heads, and the pipes that it has closed."""
    if like is not None:
        roughness, minor_losses = like.links.roughness, like.links.minor_losses
        base_demands = like.demands.bases
    findings = InpProblems(name)
    model = parse_model(text, findings)
    findings.raise_errors()
    lines = plain(text).split("\n")  # from an empty line 0, so that numbers are positions
    rows = dict(findings.respellings)
    for link, column, value in _link_changes(model, roughness, minor_losses):
        row = model.links.table[link]
        _put(rows.setdefault(row.line, row.words), column, value)
    for line, column, value in _demand_changes(model, base_demands):
        _put(rows.setdefault(line, words_of(lines[line])), column, value)
    added = [] if like is None else _operational_changes(model, like, lines, rows)
    for line, words in rows.items():
        lines[line] = _with_words(lines[line], words)
    _warn_of_long_ids(model, name)
    line_end = "\r\n" if "\r\n" in text else "\n"
    return line_end.join(_in_epanets_order(lines, model, added))


def rewritten_file(
    path: str | os.PathLike[str],
    *,
    roughness: Floats | None = None,
    minor_losses: Floats | None = None,
    base_demands: Floats | None = None,
    like: Network | None = None,
    encoding: str | None = None,
) -> bytes:
    """`rewrite_inp` for a file. A code page is kept; Unicode becomes UTF-8, which EPANET reads."""
    data = read_model_bytes(path)
    text = rewrite_inp(
        decode(data, encoding, str(path)),
        roughness=roughness,
        minor_losses=minor_losses,
        base_demands=base_demands,
        like=like,
        name=str(path),
    )
    found = detect_encoding(data)
    return encode(text, "utf-8" if found.startswith("utf") else encoding or found)


def _link_changes(
    model: ParsedModel, roughness: Floats | None, minor_losses: Floats | None
) -> Iterator[tuple[int, int, float]]:
    links, unit = model.network.links, units_of(model.network.options).roughness
    if roughness is not None:
        valid = (links.kinds <= LinkKind.PIPE) & (roughness > 0)
        for link in _changed("roughness", links.roughness, roughness, valid):
            yield link, ROUGHNESS_COLUMN, roughness[link] / unit
    if minor_losses is not None:
        valid = (links.kinds != LinkKind.PUMP) & (minor_losses >= 0)
        for link in _changed("minor_losses", links.minor_losses, minor_losses, valid):
            yield link, MINOR_LOSS_COLUMN, minor_losses[link]


def _demand_changes(model: ParsedModel, bases: Floats | None) -> Iterator[tuple[int, int, float]]:
    rows = model.demands
    if bases is not None:
        for at in _changed("base_demands", rows.demands.bases, bases, np.isfinite(bases)):
            yield int(rows.lines[at]), int(rows.columns[at]), bases[at] / rows.unit


def _operational_changes(
    model: ParsedModel, like: Network, lines: list[str], rows: dict[int, list[str]]
) -> list[str]:
    """Changes the words of some `rows`, and gives the lines of the sections to add."""
    old, units, statuses, patterns = model.network, units_of(model.network.options), [], []

    def words(line: int) -> list[str]:
        return rows.setdefault(line, words_of(lines[line]))

    names = list(model.patterns.names.index)
    for multipliers in like.patterns[len(names) :]:
        names.append(next(n for k in count(1) if (n := f"fitted_{k}") not in names))
        for first in range(0, len(multipliers), 12):
            patterns.append(
                " ".join([names[-1], *(f"{m:g}" for m in multipliers[first : first + 12])])
            )
    for at in np.flatnonzero(like.demands.patterns != old.demands.patterns):
        column = model.demands.columns[at] + 1
        words(int(model.demands.lines[at]))[column : column + 1] = [
            names[like.demands.patterns[at]]
        ]
    for row in model.layout.table("RESERVOIRS"):
        node = old.nodes.index[row.words[0]]
        if like.nodes.elevations[node] != old.nodes.elevations[node]:
            _put(words(row.line), 1, like.nodes.elevations[node] / units.length)

    overridden = set(model.layout.table("STATUS").column(0))
    for link, name in enumerate(old.links.ids):
        line, setting = model.links.table.lines[link], like.links.settings[link]
        quoted, curve = _with_words("", [name]).strip(), like.links.curves.get(link)
        if like.links.statuses[link] != old.links.statuses[link]:
            statuses.append(f"{quoted} CLOSED")
        elif old.links.kinds[link] != LinkKind.PUMP:
            if abs(setting - old.links.settings[link]) > 0:
                _put(words(line), 5, setting / setting_unit(old.links.kinds[link], units))
                statuses += [f"{quoted} {words(line)[5]}"] * (name in overridden)
        elif curve is not None and (curve.y != old.links.curves[link].y).any():
            points = Curve(curve.x / units.flow, curve.y / units.length)
            words(line)[_after("HEAD", words(line))] = model.curves.adopt(points)
        elif like.links.powers[link] != old.links.powers[link]:
            _put(words(line), _after("POWER", words(line)), like.links.powers[link] / units.power)
    sections = {"[PATTERNS]": patterns, "[STATUS]": list(map(_padded, statuses))}
    return [line for title, body in sections.items() if body for line in (title, *body, "")]


def _after(keyword: str, words: list[str]) -> int:
    return next(k + 1 for k in range(3, len(words), 2) if words[k].upper().startswith(keyword))


def _changed(what: str, old: Floats, new: Floats, valid: Bools) -> list[int]:
    if new.shape != old.shape:
        raise ValueError(f"{what} has shape {new.shape}, but the model's has {old.shape}")
    changed = np.flatnonzero(new != old)
    if len(bad := changed[~(valid & np.isfinite(new))[changed]]):
        raise ValueError(f"{what}[{bad[0]}] cannot be {new[bad[0]]}")
    return [int(at) for at in changed]


def _put(words: list[str], column: int, value: float) -> None:
    words += ["0"] * (column + 1 - len(words))
    words[column] = f"{value:.8g}"


def _with_words(line: str, words: list[str]) -> str:
    """The line with other words in place of its own, or as a comment if there are none."""
    if not words:
        return f";{line}"
    data, mark, comment = line.partition(";")
    rest = (f'"{word}"' if re.search("^$|[ \t]", word) else word for word in words)
    body = WORD.sub(lambda _: next(rest, ""), data.rstrip(" \t"))
    return " ".join([body, *rest]) + data[len(data.rstrip(" \t")) :] + mark + comment


def _in_epanets_order(lines: list[str], model: ParsedModel, added: list[str]) -> list[str]:
    blocks = model.layout.blocks
    end = min(blocks[-1].line + blocks[-1].body.count("\n") + 1, len(lines))
    spans = pairwise([*(block.line for block in blocks), end])
    ids = {*model.network.nodes.ids, *model.network.links.ids}
    ids |= {*model.patterns.names.index, *model.curves.names.index}
    texts = {
        block: _readable(block, lines[start:stop], ids)
        for block, (start, stop) in zip(blocks, spans, strict=True)
    }
    if _comes_early(blocks, _NEED_NODES, _NODES) or _comes_early(blocks, _NEED_LINKS, _LINKS):
        ranks = {"TITLE": 0} | dict.fromkeys(_NODES, 1) | dict.fromkeys(_LINKS, 2)
        blocks = sorted(blocks, key=lambda block: ranks.get(block.section or "", 3))
    points = [
        f"{name} {x:.8g} {y:.8g}"
        for name, curve in model.curves.adopted.items()
        for x, y in zip(curve.x, curve.y, strict=True)
    ]
    body = [line for block in blocks for line in texts[block]]
    added = ["[CURVES]", *points, "", *added] if points else added
    return [*lines[1 : model.layout.blocks[0].line], *body, *added, *lines[end:]]


def _comes_early(
    blocks: list[SectionText], users: tuple[str, ...], needed: tuple[str, ...]
) -> bool:
    """EPANET knows an element only from its row on."""
    filled = [block for block in blocks if block.has_rows]
    last_needed = max(block.line for block in filled if block.section in needed)
    return any(block.section in users and block.line < last_needed for block in filled)


def _readable(block: SectionText, lines: list[str], ids: set[str]) -> list[str]:
    if block.section is None:
        return [f";{line}" if line.strip() else line for line in lines]
    if block.section == "TITLE":
        return lines
    lines = [line if line.isascii() else _with_plain_spaces(line) for line in lines]
    lines = [_padded(line) if '"' in line else line for line in lines]
    return [_with_points(line, ids) if "," in line else line for line in lines]


def _padded(line: str) -> str:
    """EPANET loses count of a row's length inside quotes, and stops short of its end or reads on
    into its comment. Blanks on both sides of the semicolon make either harmless."""
    data, _, comment = line.partition(";")
    quoted = [word for word, _ in WORD.findall(data) if word]
    if not quoted:
        return line
    overrun = " " * len("".join(quoted).encode(errors="replace"))
    return f"{data.rstrip()}{' ' * 2 * len(quoted)};{overrun}{comment.lstrip()}"


def _with_plain_spaces(line: str) -> str:
    data, mark, comment = line.partition(";")
    words = words_of(data)
    return line if len(WORD.findall(data)) == len(words) else " ".join(words) + mark + comment


def _with_points(line: str, ids: set[str]) -> str:
    def pointed(word: re.Match[str]) -> str:
        is_number = DECIMAL_COMMA.fullmatch(word[0]) and word[0] not in ids
        return word[0].replace(",", ".") if is_number else word[0]

    data, mark, comment = line.partition(";")
    return WORD.sub(pointed, data) + mark + comment


def _warn_of_long_ids(model: ParsedModel, file: str) -> None:
    network = model.network
    ids = (*network.nodes.ids, *network.links.ids)
    ids += (*model.patterns.names.index, *model.curves.names.index)
    if long := tuple(
        name for name in ids if len(name.encode(errors="replace")) > _LONGEST_EPANET_ID
    ):
        cause = f"EPANET will not open the new model while it has IDs such as {long[0]}, "
        cause += f"which are longer than {_LONGEST_EPANET_ID} bytes in UTF-8"
        warn_of_input(Problem(cause, file, ids=long))
