"""A network with the elements that a sensor list names and no more, for those who have no model.

It lets the list and its readings be read as usual. It has no hydraulics, and is never solved.
"""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from hydraulics.network.inp import parse_inp
from hydraulics.network.model import Network
from schemas.choices import AS_FOUND, Conventions
from schemas.csv_text import unguard
from schemas.parsing.containers import open_sheets
from schemas.parsing.sensor_rows import FORM
from schemas.units import Measure, parse_unit

_PIPE, _RESERVOIR, _TANK = "100 100 100", "0", "0 1 0 2 1 0"


def skeleton_for(sensors: Path, conventions: Conventions = AS_FOUND) -> Network:
    """An `opening` is taken to be on a TCV, and a `setting` that is a pressure on a PRV."""
    with open_sheets(sensors, FORM.score, conventions.encoding) as sheets:
        _, records = FORM.read(sheets)
    nodes: dict[str, str] = {}
    links: dict[str, str] = {}
    for _, record in records:
        kind, element = record["kind"].strip().lower(), unguard(record["element"])
        if kind in ("flow", "status"):
            links.setdefault(element, "TCV")
        elif kind in ("opening", "setting"):
            links[element] = _valve(kind, record["unit"])
        elif kind in ("level", "inflow"):
            nodes[element] = "tank"
        else:
            nodes.setdefault(element, "junction")
    return _network(nodes, links)


def _valve(kind: str, unit: str) -> str:
    if kind == "setting" and parse_unit(unit, Measure.PRESSURE):
        return "PRV"
    return "FCV" if kind == "setting" and parse_unit(unit, Measure.FLOW) else "TCV"


def _network(nodes: dict[str, str], links: dict[str, str]) -> Network:
    """It is read under plain IDs and then renamed, since a list may have any text as an ID."""
    names = {f"n{k}": name for k, name in enumerate(nodes)}
    junctions = [plain for plain, name in names.items() if nodes[name] == "junction"]
    ends = [f"e{k}" for k in range(len(links))]
    sections: dict[str, Iterable[str]] = {
        "JUNCTIONS": (f"{node} 0" for node in ["hub", *junctions, *ends]),
        "RESERVOIRS": [f"source {_RESERVOIR}"],
        "TANKS": (f"{node} {_TANK}" for node in names if node not in junctions),
        "PIPES": (f"to-{node} hub {node} {_PIPE}" for node in ["source", *names]),
        "VALVES": (f"v{k} hub e{k} 100 {kind} 0" for k, kind in enumerate(links.values())),
        "OPTIONS": ["Units LPS"],
    }
    text = "".join(f"[{name}]\n" + "\n".join(rows) + "\n" for name, rows in sections.items())
    network = parse_inp(text)
    names |= {f"v{k}": name for k, name in enumerate(links)}

    def renamed(ids: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(names.get(plain, f"({plain})") for plain in ids)

    return replace(
        network,
        nodes=replace(network.nodes, ids=renamed(network.nodes.ids)),
        links=replace(network.links, ids=renamed(network.links.ids)),
    )
