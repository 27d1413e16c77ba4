"""The groups file: `node,group`, for nodes whose demands move together."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hydraulics.arrays import Ints
from hydraulics.errors import Problem
from hydraulics.memory_file import as_path
from hydraulics.network.model import Network
from schemas.choices import AS_FOUND, Conventions
from schemas.csv_text import unguard, write_csv
from schemas.parsing.containers import open_sheets
from schemas.parsing.names import Lookup, fold
from schemas.parsing.records import MOST_PROBLEMS, Form, raise_any, require_same_network

NO_GROUP = -1

_FORM = Form(
    "groups file",
    {"node": "node nodeid junction junctionid id", "group": "group groupid area zone dma district"},
    required=("node", "group"),
)


@dataclass(frozen=True, eq=False)
class Groups:
    """Junctions whose demands are estimated together."""

    names: tuple[str, ...]
    members: Ints
    """(nodes,) the group of each node, or NO_GROUP."""


def read_groups(path: Path, network: Network, conventions: Conventions = AS_FOUND) -> Groups:
    """Groups in order of name, numbers by their value, whatever the order of the rows."""
    with open_sheets(as_path(path), _FORM.score, conventions.encoding) as sheets:
        sheet, records = _FORM.read(sheets)
    nodes = Lookup(network.nodes.index)
    unknown = [record["node"] for _, record in records if nodes.find(record["node"]) is None]
    require_same_network(sheet, unknown, len(records))
    problems: list[Problem] = []
    spelled: dict[str, str] = {}
    groups: dict[int, str] = {}
    for line, record in records:
        name, group = record["node"], unguard(record["group"])
        group = spelled.setdefault(fold(group), group)
        if (node := nodes.find(name)) is None:
            hint = nodes.hint(name) if len(problems) < MOST_PROBLEMS else ""
            problems.append(sheet.problem(f"'{name}' is not a node of the model{hint}", line, name))
        elif group and groups.setdefault(node, group) != group:
            cause = f"node {name} is in group {group} here and {groups[node]} above; keep one"
            problems.append(sheet.problem(cause, line, name))
    if not groups and not problems:
        problems.append(sheet.problem("no node is given a group"))
    raise_any(problems)
    names = sorted(set(groups.values()), key=lambda name: (len(name), name))
    numbers = {name: number for number, name in enumerate(names)}
    members = np.full(len(network.nodes), NO_GROUP)
    members[list(groups)] = [numbers[name] for name in groups.values()]
    return Groups(tuple(names), members)


def write_groups(path: Path, groups: Groups, network: Network) -> None:
    """As `node,group`, which `read_groups` and `--groups` read."""
    write_csv(path, group_columns(groups, network))


def group_columns(groups: Groups, network: Network) -> dict[str, list[str]]:
    nodes = np.flatnonzero(groups.members != NO_GROUP)
    return {
        "node": [network.nodes.ids[node] for node in nodes],
        "group": [groups.names[group] for group in groups.members[nodes]],
    }
