"""Checks that the elements of a model are joined in a way that has a solution."""

from dataclasses import replace

import numpy as np

from hydraulics.arrays import Ints
from hydraulics.network.model import LinkKind, NodeKind
from hydraulics.network.sections.links import LinkRows
from hydraulics.network.sections.nodes import NodeRows
from hydraulics.network.sections.rows import MISSING

_START, _END = "starts", "ends"
_CLASHES = {  # a valve's end whose pressure it fixes, and the valves that may not share that node
    (LinkKind.PRV, _END): (
        (LinkKind.PRV, _END),
        (LinkKind.PRV, _START),
        (LinkKind.PSV, _START),
        (LinkKind.FCV, _START),
    ),
    (LinkKind.PSV, _START): ((LinkKind.PSV, _START), (LinkKind.PSV, _END), (LinkKind.FCV, _END)),
}
_MOST_NAMED = 5


def check_connections(nodes: NodeRows, links: LinkRows) -> None:
    findings = nodes.table.findings
    if not len(links.links):
        findings.error(None, "the model has no pipes, pumps or valves")
    if (nodes.nodes.kinds == NodeKind.JUNCTION).all():
        findings.error(None, "the model has no reservoir or tank, so nothing fixes its heads")
    if len(links.links) and len(nodes.nodes):
        _check_supply(nodes, links)
        _check_valves(nodes, links)


def _check_supply(nodes: NodeRows, links: LinkRows) -> None:
    starts, ends, count = links.links.starts, links.links.ends, len(nodes.nodes)
    is_source = nodes.nodes.kinds != NodeKind.JUNCTION
    # One more node stands for MISSING. A link to an unknown node has been reported already, and
    # may well have been meant to bring water.
    linked = np.zeros(count + 1, np.bool_)
    linked[starts] = linked[ends] = True
    for node in np.flatnonzero(~linked[:count]).tolist():
        if nodes.names.index.get(nodes.nodes.ids[node]) != node:
            continue  # a second definition, reported as that
        if is_source[node]:
            nodes.table[node].warn("idle source", "is a reservoir or tank that no link reaches")
        else:
            nodes.table[node].error("is not connected to any link; connect it or remove it")
    if not is_source.any():
        return
    parts = _components(starts % (count + 1), ends % (count + 1), count + 1)
    dry = np.flatnonzero(linked & ~np.isin(parts, parts[np.append(is_source, True)]))
    islands: dict[int, list[str]] = {}
    for node, part in zip(dry.tolist(), parts[dry].tolist(), strict=True):
        islands.setdefault(part, []).append(nodes.nodes.ids[node])
    for first, ids in islands.items():
        more = f" and {len(ids) - _MOST_NAMED:,} more" if len(ids) > _MOST_NAMED else ""
        cause = f"no link joins {', '.join(ids[:_MOST_NAMED])}{more} to a reservoir or tank; "
        cause += "connect these nodes or remove them"
        nodes.table.findings.error(nodes.table.lines[first], cause, *ids)


def _components(starts: Ints, ends: Ints, count: int) -> Ints:
    """For each node, the lowest node it is joined to. SciPy has this, but is slow to import."""
    roots = np.arange(count)
    while (roots[starts] != roots[ends]).any():
        one, other = roots[starts], roots[ends]
        np.minimum.at(roots, np.maximum(one, other), np.minimum(one, other))
        while (roots != roots[roots]).any():
            roots = roots[roots]
    return roots


def _check_valves(nodes: NodeRows, links: LinkRows) -> None:
    ids, kinds = links.links.ids, links.links.kinds
    valves_at: dict[tuple[int, LinkKind, str], list[int]] = {}
    for link in np.flatnonzero(np.isin(kinds, (LinkKind.PRV, LinkKind.PSV, LinkKind.FCV))).tolist():
        kind = LinkKind(kinds[link])
        for side, node in ((_START, links.links.starts[link]), (_END, links.links.ends[link])):
            if node == MISSING:
                continue
            valves_at.setdefault((int(node), kind, side), []).append(link)
            if nodes.nodes.kinds[node] != NodeKind.JUNCTION:
                row = replace(links.table[link], subject=f"{kind.name} {ids[link]}")
                source = f"{NodeKind(nodes.nodes.kinds[node]).name.lower()} {nodes.nodes.ids[node]}"
                row.error(f"{side} at {source}; put a short pipe between them")
    for (node, kind, side), (link, *_) in valves_at.items():
        for other_kind, other_side in _CLASHES.get((kind, side), ()):
            for other in valves_at.get((node, other_kind, other_side), ()):
                if other != link:
                    cause = (
                        f"{other_kind.name} {ids[other]} {other_side} at {nodes.nodes.ids[node]}, "
                        f"whose pressure {kind.name} {ids[link]} sets; put a pipe between them"
                    )
                    links.table.findings.error(
                        links.table.lines[other], cause, ids[other], ids[link]
                    )
