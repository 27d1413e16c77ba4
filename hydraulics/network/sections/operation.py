"""[CONTROLS] and [RULES]."""

from dataclasses import dataclass, field, replace
from math import isnan

from hydraulics.durations import DAY
from hydraulics.network.controls import (
    Action,
    Control,
    Premise,
    Relation,
    Rule,
    Status,
    Trigger,
    Variable,
)
from hydraulics.network.model import LinkKind, NodeKind
from hydraulics.network.sections.clauses import clauses_of
from hydraulics.network.sections.links import STATUSES, LinkRows, setting_unit
from hydraulics.network.sections.nodes import NodeRows
from hydraulics.network.sections.rows import MISSING, Row, SectionTable, Sign, keyword
from hydraulics.network.sections.times import hours
from hydraulics.network.units import Units

_MARGIN = 0.001
_RULE_STATUSES = {**STATUSES, "ACTIVE": Status.ACTIVE}
_CLOCKS = {"TIME": Trigger.TIME, "CLOCKTIME": Trigger.CLOCK_TIME}
_SIDES = {"BELOW": Trigger.BELOW, "ABOVE": Trigger.ABOVE}
_OBJECTS = (
    dict.fromkeys(("NODE", "JUNC", "RESER", "TANK"), "node")
    | dict.fromkeys(("LINK", "PIPE", "PUMP", "VALVE"), "link")
    | {"SYSTEM": "system"}
)
_VARIABLES = {
    "node": dict.fromkeys(("HEAD", "GRADE", "LEVEL", "PRESSURE"), Variable.HEAD)
    | {"DEMAND": Variable.DEMAND, "FILLTIME": Variable.FILL_TIME, "DRAINTIME": Variable.DRAIN_TIME},
    "link": {"FLOW": Variable.FLOW, "STATUS": Variable.STATUS, "SETTING": Variable.SETTING},
    "system": {
        "DEMAND": Variable.SYSTEM_DEMAND,
        "TIME": Variable.TIME,
        "CLOCKTIME": Variable.CLOCK_TIME,
    },
}
_RELATIONS = {
    "=": Relation.EQUAL,
    "<>": Relation.NOT_EQUAL,
    "<=": Relation.AT_MOST,
    ">=": Relation.AT_LEAST,
    "<": Relation.BELOW,
    ">": Relation.ABOVE,
    "IS": Relation.EQUAL,
    "NOT": Relation.NOT_EQUAL,
    "BELOW": Relation.BELOW,
    "ABOVE": Relation.ABOVE,
}
_FOLLOWS = {  # each clause, and the parts of a rule that it may come straight after
    "IF": ("RULE",),
    "AND": ("IF", "THEN", "ELSE"),
    "OR": ("IF",),
    "THEN": ("IF",),
    "ELSE": ("THEN",),
    "PRIO": ("THEN", "ELSE"),
    "DISABLED": ("THEN", "ELSE", "PRIO"),
}


@dataclass(frozen=True)
class Elements:
    """What controls and rules refer to."""

    nodes: NodeRows
    links: LinkRows
    units: Units


def read_controls(table: SectionTable, elements: Elements) -> tuple[Control, ...]:
    enabled = (row for row in table if not row.words[-1].upper().startswith("DISABLED"))
    rows = (replace(row, subject="the control", ids=()) for row in enabled)
    return tuple(filter(None, (_control(row, elements) for row in rows)))


def _control(row: Row, elements: Elements) -> Control | None:
    clock = keyword(row.word(4), _CLOCKS)
    if len(row) < (8 if clock is None else 6):
        examples = "LINK P1 OPEN IF NODE T1 BELOW 2, or LINK P1 CLOSED AT TIME 6"
        row.error(f"is incomplete; write it like {examples}")
        return None
    action = _action(row, 1, 2, elements, in_rule=False)
    if clock is not None:
        time = hours(row, 5)
        if action is None or isnan(time):
            return None
        seconds = int(3600 * time)  # cut off, not rounded, as in EPANET
        return Control(action, clock, float(seconds if clock == Trigger.TIME else seconds % DAY))
    row.end_at(8)
    node, side = row.find(5, elements.nodes.names), row.choice(6, "condition", _SIDES)
    value = row.number(7, "threshold")
    if action is None or node == MISSING or side is None:
        return None
    is_junction = elements.nodes.nodes.kinds[node] == NodeKind.JUNCTION
    unit = elements.units.pressure if is_junction else elements.units.length
    return Control(action, side, float(elements.nodes.datums[node]) + value * unit, node)


def _action(
    row: Row, link_column: int, column: int, elements: Elements, *, in_rule: bool
) -> Action | None:
    link = row.find(link_column, elements.links.names)
    if link == MISSING:
        return None
    name, kind = row.words[link_column], elements.links.links.kinds[link]
    status = keyword(row.words[column], _RULE_STATUSES if in_rule else STATUSES)
    if kind == LinkKind.CHECK_VALVE:
        row.error(f"acts on {name}, a check valve, which the flow alone opens and closes")
        return None
    if status is not None:
        if status == Status.ACTIVE:
            row.warn("active", f"sets {name} ACTIVE, which does nothing in EPANET; give a setting")
        return Action(link, status)
    if kind == LinkKind.GPV:
        row.error(f"gives a setting to {name}, a GPV, which can only be OPEN or CLOSED")
        return None
    sign = Sign.NOT_NEGATIVE if in_rule or kind <= LinkKind.PUMP else Sign.ANY
    setting = row.number(column, "status or setting", sign)
    if kind == LinkKind.PIPE:
        return Action(link, Status.OPEN if setting else Status.CLOSED)
    return Action(link, setting=setting * setting_unit(kind, elements.units))


@dataclass
class _Draft:
    """A rule as far as it has been read."""

    heading: Row
    part: str = "RULE"
    premises: list[Premise | None] = field(default_factory=list)
    actions: dict[str, list[Action | None]] = field(default_factory=dict)
    priority: float = 0.0


def read_rules(table: SectionTable, elements: Elements) -> tuple[Rule, ...]:
    drafts: list[_Draft] = []
    for row in (clause for line in table for clause in clauses_of(line, len(drafts) + 1)):
        if row.words[0].upper().startswith("RULE"):
            name = row.words[1]
            drafts.append(_Draft(replace(row, subject=f"rule {name}", ids=(name,))))
        elif drafts:
            heading = drafts[-1].heading
            _add_clause(drafts[-1], replace(heading, line=row.line, words=row.words), elements)
        else:
            table.findings.error(row.line, "a rule must begin with RULE and its name")
    return tuple(filter(None, map(_finished, drafts)))


def _add_clause(draft: _Draft, row: Row, elements: Elements) -> None:
    clause = row.choice(0, "a line that begins", {name: name for name in _FOLLOWS})
    if clause is None:
        return
    if draft.part not in _FOLLOWS[clause]:
        order = "RULE, IF, AND or OR, THEN, AND, ELSE, AND, PRIORITY"
        row.error(f"has {row.words[0]} out of place; the order is {order}")
    if clause not in ("AND", "OR"):
        draft.part = clause
    if draft.part == "IF":
        premise = _premise(row, elements)
        draft.premises.append(premise and replace(premise, alternative=clause == "OR"))
    elif clause == "PRIO":
        draft.priority = row.number(1, "priority")
    elif draft.part in ("THEN", "ELSE"):
        if len(row) != 6:
            row.error("has an action that is not written like THEN PUMP P1 STATUS IS OPEN")
        action = _action(row, 2, 5, elements, in_rule=True) if len(row) == 6 else None
        draft.actions.setdefault(draft.part, []).append(action)


def _finished(draft: _Draft) -> Rule | None:
    if not draft.actions:
        draft.heading.warn("idle rule", "has no THEN, so it does nothing")
    if not draft.actions or draft.part == "DISABLED":
        return None
    then, otherwise = (tuple(filter(None, draft.actions.get(p, ()))) for p in ("THEN", "ELSE"))
    premises = tuple(filter(None, draft.premises))
    return Rule(draft.heading.ids[0], premises, then, otherwise, draft.priority)


def _premise(row: Row, elements: Elements) -> Premise | None:
    if len(row) not in (5, 6) or (len(row) == 5 and keyword(row.words[1], _OBJECTS) != "system"):
        examples = "IF TANK T1 LEVEL ABOVE 4, or IF SYSTEM CLOCKTIME >= 6 AM"
        row.error(f"has a condition that is not written like {examples}")
        return None
    subject = row.choice(1, "a condition on", _OBJECTS)
    if subject is None:
        return None
    column, element = 2, MISSING
    if subject != "system":
        column = 3
        element = row.find(2, (elements.nodes if subject == "node" else elements.links).names)
    variable = row.choice(column, f"a condition on a {subject}'s", _VARIABLES[subject])
    relation = row.choice(column + 1, "comparison", _RELATIONS)
    if relation == Relation.EQUAL and row.words[column + 1] in ("=<", "=>"):
        row.warn("comparison", f"has {row.words[column + 1]}, which EPANET reads as =")
    if variable is None or relation is None or (element == MISSING and subject != "system"):
        return None
    premise = Premise(variable, element, relation, 0.0)
    if subject == "link":
        return _link_premise(row, premise, elements)
    if subject == "node":
        return _node_premise(row, premise, elements)
    if variable == Variable.SYSTEM_DEMAND:
        return _measured(row, premise, elements.units.flow)
    time = hours(row, 4)
    return None if isnan(time) else replace(premise, value=float(int(time * 3600)))


def _node_premise(row: Row, premise: Premise, elements: Elements) -> Premise | None:
    units, node = elements.units, premise.element
    if premise.variable == Variable.DEMAND:
        return _measured(row, premise, units.flow)
    if premise.variable == Variable.HEAD:
        unit = keyword(row.words[3], {"PRESSURE": units.pressure, "LEVEL": units.length})
        if unit is None:
            return _measured(row, premise, units.length)
        return _measured(row, premise, unit, float(elements.nodes.datums[node]))
    if elements.nodes.nodes.kinds[node] != NodeKind.TANK:
        row.error(f"asks for the {row.words[3]} of {row.words[2]}, which is not a tank")
        return None
    time = hours(row, 5)
    if ":" in row.words[5]:  # EPANET saves these as h:mm:ss, but reads only a number
        row.respell(*row.words[:5], repr(time))
    return replace(premise, value=time * 3600, tolerance=_MARGIN)


def _link_premise(row: Row, premise: Premise, elements: Elements) -> Premise | None:
    kind = elements.links.links.kinds[premise.element]
    if premise.variable == Variable.STATUS or keyword(row.words[5], _RULE_STATUSES) is not None:
        status = row.choice(5, "status", _RULE_STATUSES)
        if premise.relation > Relation.NOT_EQUAL:
            row.error(f"compares a status by {row.words[4]}; use IS or NOT")
        value = float(status or Status.CLOSED)
        return replace(premise, variable=Variable.STATUS, value=value)
    if premise.variable == Variable.FLOW:
        return _measured(row, premise, elements.units.flow)
    if kind <= LinkKind.PIPE or kind == LinkKind.GPV:
        row.error(f"asks for the setting of {row.words[2]}, which has none; ask for its STATUS")
    return _measured(row, premise, setting_unit(kind, elements.units))


def _measured(row: Row, premise: Premise, unit: float, datum: float = 0.0) -> Premise:
    value = datum + row.number(len(row) - 1, "threshold") * unit
    return replace(premise, value=value, tolerance=_MARGIN * unit)
