"""[PIPES], [VALVES], [STATUS] and [LEAKAGE]."""

import re
from dataclasses import dataclass
from math import nan

import numpy as np

from hydraulics.arrays import Ints
from hydraulics.network.controls import Status
from hydraulics.network.model import NO_PATTERN, Curve, HeadLoss, LinkKind, Links, Options
from hydraulics.network.sections.layout import InpSections
from hydraulics.network.sections.pumps import read_pump
from hydraulics.network.sections.rows import (
    MISSING,
    Names,
    Row,
    SectionTable,
    Sign,
    in_file_order,
    joined,
    keyword,
)
from hydraulics.network.sections.series import CurveSection, Patterns, scaled
from hydraulics.network.units import Units, units_of

STATUSES = {"OPEN": Status.OPEN, "CLOSED": Status.CLOSED}
PIPE_STATES = {"OPEN": "OPEN", "CLOSED": "CLOSED", "CV": "CV"}
ROUGHNESS_COLUMN, MINOR_LOSS_COLUMN = 5, 6

_VALVES = {kind.name: kind for kind in LinkKind if kind > LinkKind.PUMP}
_USUAL_ROUGHNESS = dict(zip(HeadLoss, (130.0, 0.0005, 0.01), strict=True))


@dataclass(frozen=True)
class LinkRows:
    links: Links
    names: Names
    table: SectionTable


def setting_unit(kind: int, units: Units) -> float:
    if kind in (LinkKind.PRV, LinkKind.PSV, LinkKind.PBV):
        return units.pressure
    return units.flow if kind == LinkKind.FCV else 1.0


def read_links(
    layout: InpSections, options: Options, nodes: Names, patterns: Patterns, curves: CurveSection
) -> LinkRows:
    units = units_of(options)
    pipes, pumps, valves = parts = [layout.table(name) for name in ("PIPES", "PUMPS", "VALVES")]
    table = in_file_order(joined("link", *parts))
    lines = np.array(table.lines, np.int64)
    at_pipes, at_pumps, at_valves = places = [lines.searchsorted(part.lines) for part in parts]
    link_curves: dict[int, Curve] = {}
    links, names = _blank_links(tuple(table.column(0)), link_curves), table.names()
    for part, at in zip(parts, places, strict=True):
        _read_ends(part, nodes, links, at)
    _read_pipes(pipes, options, links, at_pipes)
    for link, row in zip(at_pumps.tolist(), pumps, strict=True):
        if curve := read_pump(row, links, link, units, patterns, curves):
            link_curves[link] = curve
    for link, row in zip(at_valves.tolist(), valves, strict=True):
        if curve := _read_valve(row, links, link, units, curves):
            link_curves[link] = curve
    _read_statuses(layout.table("STATUS"), links, names, units)
    _read_leakage(layout.table("LEAKAGE"), links, names, units)
    return LinkRows(links, names, table)


def _blank_links(ids: tuple[str, ...], curves: dict[int, Curve]) -> Links:
    count = len(ids)
    return Links(
        ids=ids,
        kinds=np.full(count, LinkKind.PIPE, np.int8),
        starts=np.full(count, MISSING, np.int64),
        ends=np.full(count, MISSING, np.int64),
        lengths=np.zeros(count),
        diameters=np.zeros(count),
        roughness=np.zeros(count),
        minor_losses=np.zeros(count),
        statuses=np.full(count, Status.OPEN, np.int8),
        settings=np.full(count, nan),
        powers=np.zeros(count),
        speed_patterns=np.full(count, NO_PATTERN, np.int64),
        leak_areas=np.zeros(count),
        leak_expansions=np.zeros(count),
        curves=curves,
    )


def _read_ends(table: SectionTable, nodes: Names, links: Links, at: Ints) -> None:
    for row in table.rows_where(table.widths() < 3):
        row.error("needs a start node and an end node")
    whole = table.widths() >= 3
    table, at = table.where(whole.tolist()), at[whole]
    links.starts[at] = starts = table.find(1, nodes, "starts at")
    links.ends[at] = ends = table.find(2, nodes, "ends at")
    for row in table.rows_where((starts == ends) & (starts != MISSING)):
        row.error(f"starts and ends at {row.words[1]}; it must join two different nodes")


def _read_pipes(table: SectionTable, options: Options, links: Links, at: Ints) -> None:
    units = units_of(options)
    table.end_at(8)
    usual = (*((100, 254) if units.metric else (330, 10)), _USUAL_ROUGHNESS[options.head_loss])
    widths = table.widths()
    for row in table.rows_where((widths >= 3) & (widths < 6)):
        lacking = list(zip(("length", "diameter", "roughness"), usual, strict=True))[len(row) - 3 :]
        taken = ", ".join(f"{what} {value:g}" for what, value in lacking)
        row.warn("short pipe", f"stops short, so it gets EPANET's default {taken}")
        row.respell(*row.words, *(f"{value:g}" for _, value in lacking))
    for position in np.flatnonzero(widths == 7).tolist():
        words = table.words[position]
        if keyword(words[-1], PIPE_STATES):  # a status where the minor loss would be
            words.insert(MINOR_LOSS_COLUMN, "0")
    for words in table.words:
        if words[MINOR_LOSS_COLUMN : MINOR_LOSS_COLUMN + 1] == [""]:
            words[MINOR_LOSS_COLUMN] = "0"
    links.lengths[at] = table.numbers(3, "length", Sign.POSITIVE, usual[0]) * units.length
    links.diameters[at] = table.numbers(4, "diameter", Sign.POSITIVE, usual[1]) * units.diameter
    roughness = table.numbers(ROUGHNESS_COLUMN, "roughness", Sign.POSITIVE, usual[2])
    links.roughness[at] = roughness * units.roughness
    links.minor_losses[at] = table.numbers(MINOR_LOSS_COLUMN, "minor loss", Sign.NOT_NEGATIVE, 0)
    for position, word in enumerate(table.column(7, "OPEN")):
        if word.upper() != "OPEN":
            state = table[position].choice(7, "status", PIPE_STATES)
            if state == "CV":
                links.kinds[at[position]] = LinkKind.CHECK_VALVE
            elif state == "CLOSED":
                links.statuses[at[position]] = Status.CLOSED


def _read_valve(
    row: Row, links: Links, link: int, units: Units, curves: CurveSection
) -> Curve | None:
    links.kinds[link] = LinkKind.TCV  # a kind that any action fits, should its own be unreadable
    if len(row) < 3:
        return None
    links.diameters[link] = row.number(3, "diameter", Sign.POSITIVE) * units.diameter
    kind = row.choice(4, "type", _VALVES)
    if kind is None:
        return None
    links.kinds[link] = kind
    row.end_at(8 if kind == LinkKind.PCV else 7)
    if row.word(MINOR_LOSS_COLUMN):
        links.minor_losses[link] = row.number(MINOR_LOSS_COLUMN, "minor loss", Sign.NOT_NEGATIVE)
    if kind == LinkKind.GPV:
        return _loss_curve(row, units, curves)
    if len(row) == 5:
        row.warn("short valve", "has no setting, so it is set to 0, as in EPANET")
        row.respell(*row.words, "0")
    setting = row.number(5, "setting") if len(row) > 5 else 0.0
    links.statuses[link], links.settings[link] = Status.ACTIVE, setting * setting_unit(kind, units)
    if kind == LinkKind.PCV and row.word(7):
        links.settings[link] = min(setting, 100)
        return curves.named_by(row, 7)
    return None


def _loss_curve(row: Row, units: Units, curves: CurveSection) -> Curve | None:
    if len(row) == 5:
        row.error("is a GPV and needs the ID of its head-loss curve")
    elif curve := curves.named_by(row, 5):
        if len(curve.x) > 1:
            return scaled(curve, units.flow, units.length)
        row.error(f"has head-loss curve {row.words[5]}, which needs two or more points")
    return None


def _read_statuses(table: SectionTable, links: Links, names: Names, units: Units) -> None:
    given = links.settings.copy()
    for row in table:
        if len(row) == 1:
            row.error("needs OPEN, CLOSED or a setting")
            continue
        word = row.words[-1]
        status = keyword(word, {**STATUSES, "ACTIVE": Status.ACTIVE})
        value = row.number(len(row) - 1, "value", Sign.NOT_NEGATIVE) if status is None else nan
        if status == Status.ACTIVE:  # written by other programs for a valve left to its setting
            row.respell()
        for link in _chosen_links(row, names):
            kind = links.kinds[link]
            if status == Status.ACTIVE:
                if kind > LinkKind.PUMP and kind != LinkKind.GPV:
                    links.statuses[link], links.settings[link] = status, given[link]
            elif kind > LinkKind.PIPE and kind != LinkKind.GPV:
                _set_status(links, link, status, value * setting_unit(kind, units))
            elif status is not None and kind != LinkKind.CHECK_VALVE:
                links.statuses[link] = status
            elif len(row) == 2:
                _refuse_status(row, LinkKind(kind), status)


def _chosen_links(row: Row, names: Names) -> list[int]:
    """One link, or all those with IDs from the first word to the second."""
    if len(row) == 2:
        link = row.find(0, names)
        return [] if link == MISSING else [link]
    first, last = row.words[:2]
    low, high = _leading_number(first), _leading_number(last)
    if low and high:
        chosen = [at for name, at in names.index.items() if low <= _leading_number(name) <= high]
    else:
        chosen = [at for name, at in names.index.items() if first <= name <= last]
    span = f"all {len(chosen)} links with IDs from {first} to {last}"
    row.warn("status range", f"has more than two words, so it sets {span}, as in EPANET")
    return chosen


def _leading_number(name: str) -> int:
    digits = re.match("[0-9]{1,18}", name)
    return int(digits[0]) if digits else 0


def _set_status(links: Links, link: int, status: Status | None, setting: float) -> None:
    if links.kinds[link] == LinkKind.PUMP:
        speed = setting if status is None else float(status == Status.OPEN)
        links.statuses[link], links.settings[link] = Status.OPEN if speed else Status.CLOSED, speed
    else:
        links.statuses[link] = Status.ACTIVE if status is None else status
        links.settings[link] = setting


def _refuse_status(row: Row, kind: LinkKind, status: Status | None) -> None:
    if kind == LinkKind.PIPE:
        row.warn("pipe setting", "is a number and is passed over, as in EPANET; use OPEN or CLOSED")
    elif kind == LinkKind.GPV:
        row.error("must be OPEN or CLOSED: a GPV takes no setting")
    elif status == Status.OPEN:
        row.respell()
    else:
        row.error("cannot be set: the flow alone opens and closes a check valve")


def _read_leakage(table: SectionTable, links: Links, names: Names, units: Units) -> None:
    """Areas are mm2 per 100 length units of pipe; they grow per metre of head in any units."""
    table.end_at(3)
    found = table.find(0, names)
    areas = table.numbers(1, "leak area", Sign.NOT_NEGATIVE)
    expansions = table.numbers(2, "leak expansion", Sign.NOT_NEGATIVE)
    is_pipe = np.isin(found, np.flatnonzero(links.kinds <= LinkKind.PIPE))
    for row in table.rows_where(~is_pipe & (found != MISSING)):
        row.warn("leaky valve", "is passed over, as in EPANET: only a pipe can leak")
    pipes = found[is_pipe]
    scale = 1e-6 * links.lengths[pipes] / (100 * units.length)
    links.leak_areas[pipes] = areas[is_pipe] * scale
    links.leak_expansions[pipes] = expansions[is_pipe] * scale
