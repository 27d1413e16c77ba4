"""Every value of a network against what EPANET's toolkit reads from the same file.

The toolkit is asked for feet and cubic feet per second, so the unit factors are its own.
To check other models: python -m tests.hydraulics.network.toolkit FILE...
"""

import os
import sys
import warnings
from contextlib import contextmanager

import numpy as np
from epanet import toolkit as en

from hydraulics.network.controls import Relation, Status, Variable
from hydraulics.network.inp import read_inp
from hydraulics.network.model import HeadLoss, LinkKind

FT, CFS = 0.3048, 0.3048**3
SETTING_UNITS = {LinkKind.PRV: FT, LinkKind.PSV: FT, LinkKind.PBV: FT, LinkKind.FCV: CFS}
STATUSES = {en.R_IS_OPEN: Status.OPEN, en.R_IS_CLOSED: Status.CLOSED, en.R_IS_ACTIVE: Status.ACTIVE}
RELATIONS = {
    en.R_EQ: Relation.EQUAL,
    en.R_NE: Relation.NOT_EQUAL,
    en.R_LE: Relation.AT_MOST,
    en.R_GE: Relation.AT_LEAST,
    en.R_LT: Relation.BELOW,
    en.R_GT: Relation.ABOVE,
}
TIMES = {
    "duration": en.DURATION,
    "hydraulic_step": en.HYDSTEP,
    "pattern_step": en.PATTERNSTEP,
    "pattern_start": en.PATTERNSTART,
    "report_step": en.REPORTSTEP,
    "report_start": en.REPORTSTART,
    "rule_step": en.RULESTEP,
    "start_clock": en.STARTTIME,
}


@contextmanager
def opened(path):
    model = en.createproject()
    try:
        en.open(model, str(path), os.devnull, "")
        en.openH(model)
        en.closeH(model)
        yield model
    finally:
        en.deleteproject(model)


def use_feet(model):
    en.setflowunits(model, en.CFS)
    en.setoption(model, en.PRESS_UNITS, en.FEET)


def same(found, expected, what):
    np.testing.assert_allclose(found, expected, rtol=1e-11, atol=1e-15, err_msg=what)


def numbered(model, kind):
    return range(1, en.getcount(model, kind) + 1)


def assert_read_as_epanet_does(network, path):
    with opened(path) as model:
        _leakage(network, model)
        use_feet(model)
        for check in (_options, _nodes, _tanks, _demands, _links, _curves, _controls, _rules):
            check(network, model)


def _same_patterns(network, model, found, expected):
    """By their multipliers: EPANET makes a stray pattern of the tail of any very long row."""
    for ours, theirs in set(zip(found.tolist(), map(int, expected), strict=True)):
        periods = range(1, en.getpatternlen(model, theirs) + 1) if theirs else ()
        multipliers = [en.getpatternvalue(model, theirs, period) for period in periods]
        assert (list(network.patterns[ours]) if ours >= 0 else []) == multipliers


def _options(network, model):
    options = network.options
    for name, code in TIMES.items():
        assert getattr(network.times, name) == en.gettimeparam(model, code), name
    for found, code in (
        (options.head_loss, en.HEADLOSSFORM),
        (options.viscosity / (1.1e-5 * FT**2), en.SP_VISCOS),
        (options.specific_gravity, en.SP_GRAVITY),
        (options.emitter_exponent, en.EMITEXPON),
        (options.emitter_backflow, en.EMITBACKFLOW),
        (options.check_frequency, en.CHECKFREQ),
        (options.max_check, en.MAXCHECK),
    ):
        same(float(found), en.getoption(model, code), f"option {code}")
    pressures = options.minimum_pressure / FT, options.required_pressure / FT
    found = [options.pressure_driven, *pressures, options.pressure_exponent]
    same(found, en.getdemandmodel(model), "demand model")


def _nodes(network, model):
    nodes, indices = network.nodes, numbered(model, en.NODECOUNT)

    def values(code):
        return np.array([en.getnodevalue(model, node, code) for node in indices])

    assert list(nodes.ids) == [en.getnodeid(model, node) for node in indices]
    assert list(nodes.kinds) == [en.getnodetype(model, node) for node in indices]
    levels = values(en.TANKLEVEL) * (nodes.kinds == en.RESERVOIR)
    same(nodes.elevations, (values(en.ELEVATION) + levels) * FT, "elevations")
    patterns = values(en.PATTERN) * (nodes.kinds != en.JUNCTION)
    _same_patterns(network, model, nodes.head_patterns, patterns)
    psi_per_metre = 0.4333 * network.options.specific_gravity / FT
    at_one_metre = values(en.EMITTER) * psi_per_metre**network.options.emitter_exponent
    same(nodes.emitters, at_one_metre * CFS, "emitters")
    for node, place in zip(indices, nodes.coordinates.tolist(), strict=True):
        try:
            expected = en.getcoord(model, node)
        except Exception:  # the toolkit has no narrower error
            assert np.isnan(place).all()
        else:
            assert place == expected


def _tanks(network, model):
    tanks = network.tanks
    assert list(tanks.nodes) == list(np.flatnonzero(network.nodes.kinds == en.TANK))
    for found, code in (
        (tanks.initial_levels / FT, en.TANKLEVEL),
        (tanks.min_levels / FT, en.MINLEVEL),
        (tanks.max_levels / FT, en.MAXLEVEL),
        (tanks.diameters / FT, en.TANKDIAM),
        (tanks.overflows * 1.0, en.CANOVERFLOW),
    ):
        expected = [en.getnodevalue(model, node + 1, code) for node in tanks.nodes.tolist()]
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-11, err_msg=f"tank {code}")


def _demands(network, model):
    multiplier, default = (en.getoption(model, code) for code in (en.DEMANDMULT, en.DEMANDPATTERN))
    expected = [
        (
            node - 1,
            en.getbasedemand(model, node, category) * multiplier * CFS,
            en.getdemandpattern(model, node, category) or default,
        )
        for node in range(1, network.junction_count + 1)
        for category in range(1, en.getnumdemands(model, node) + 1)
    ]
    nodes, bases, patterns = np.reshape(expected, (-1, 3)).T
    same(network.demands.nodes, nodes, "demand nodes")
    same(network.demands.bases, bases, "base demands")
    _same_patterns(network, model, network.demands.patterns, patterns)


def _links(network, model):
    links, indices = network.links, numbered(model, en.LINKCOUNT)

    def values(code):
        return np.array([en.getlinkvalue(model, link, code) for link in indices])

    assert list(links.ids) == [en.getlinkid(model, link) for link in indices]
    assert list(links.kinds) == [en.getlinktype(model, link) for link in indices]
    ends = [en.getlinknodes(model, link) for link in indices]
    same(np.column_stack([links.starts, links.ends]) + 1, ends, "ends")
    same(links.lengths, values(en.LENGTH) * FT, "lengths")
    same(links.diameters, values(en.DIAMETER) * FT / 12, "diameters")
    unit = FT / 1000 if network.options.head_loss == HeadLoss.DARCY_WEISBACH else 1
    same(links.roughness, values(en.ROUGHNESS) * unit, "roughness")
    same(links.minor_losses, values(en.MINORLOSS), "minor losses")
    same(links.statuses, values(en.INITSTATUS), "statuses")
    _same_patterns(network, model, links.speed_patterns, values(en.LINKPATTERN))
    settings = values(en.INITSETTING) * [SETTING_UNITS.get(kind, 1) for kind in links.kinds]
    has_setting = (links.kinds == LinkKind.PUMP) | (links.statuses == Status.ACTIVE)
    same(links.settings, np.where(has_setting, settings, np.nan), "settings")
    assert list(links.powers > 0) == list(values(en.PUMP_POWER) > 0)
    for link in indices:
        bends = range(1, en.getvertexcount(model, link) + 1)
        found = links.vertices[link - 1].tolist() if link - 1 in links.vertices else []
        assert found == [en.getvertex(model, link, bend) for bend in bends]


def _leakage(network, model):
    indices = numbered(model, en.LINKCOUNT)
    hundreds = np.array([en.getlinkvalue(model, link, en.LENGTH) for link in indices]) / 100
    links = network.links
    for found, code in ((links.leak_areas, en.LEAK_AREA), (links.leak_expansions, en.LEAK_EXPAN)):
        same(found * 1e6, hundreds * [en.getlinkvalue(model, at, code) for at in indices], "leaks")


def _curves(network, model):
    def check(curve, index, x_unit, y_unit):
        assert bool(curve) == bool(index)
        if curve:
            points = range(1, en.getcurvelen(model, int(index)) + 1)
            expected = [en.getcurvevalue(model, int(index), point) for point in points]
            same(np.column_stack([curve.x / x_unit, curve.y / y_unit]), expected, "curve")

    for tank, node in enumerate(network.tanks.nodes.tolist()):
        check(
            network.tanks.curves.get(tank), en.getnodevalue(model, node + 1, en.VOLCURVE), FT, CFS
        )
    for kind, code, *units in (
        (LinkKind.PUMP, en.PUMP_HCURVE, CFS, FT),
        (LinkKind.GPV, en.GPV_CURVE, CFS, FT),
        (LinkKind.PCV, en.PCV_CURVE, 1, 1),
    ):
        for link in np.flatnonzero(network.links.kinds == kind).tolist():
            check(network.links.curves.get(link), en.getlinkvalue(model, link + 1, code), *units)


def _is_enabled(getter, model, index):
    flag = en.intArray(1)
    getter(model, index, flag)
    return bool(flag[0])


def _controls(network, model):
    indices = numbered(model, en.CONTROLCOUNT)
    enabled = [index for index in indices if _is_enabled(en.getcontrolenabled, model, index)]
    for control, index in zip(network.controls, enabled, strict=True):
        trigger, link, setting, node, level = en.getcontrol(model, index)
        action, kind = control.action, network.links.kinds[link - 1]
        assert (control.trigger, action.link + 1, control.node + 1) == (trigger, link, node)
        datum = en.getnodevalue(model, node, en.ELEVATION) if node else 0
        same(control.value, (datum + level) * FT if node else level, "control value")
        if action.status is None:
            same(action.setting, setting * SETTING_UNITS.get(kind, 1), "control setting")
        elif kind != LinkKind.GPV:  # the toolkit gives only its curve
            assert action.status == (setting > 0)
            assert kind == LinkKind.PIPE or setting in (0, 1, en.SET_OPEN, en.SET_CLOSED)


def _rules(network, model):
    indices = numbered(model, en.RULECOUNT)
    enabled = [index for index in indices if _is_enabled(en.getruleenabled, model, index)]
    for rule, index in zip(network.rules, enabled, strict=True):
        counts = [len(rule.premises), len(rule.then), len(rule.otherwise), rule.priority]
        assert (rule.id, counts) == (en.getruleID(model, index), en.getrule(model, index))
        for number, premise in enumerate(rule.premises, 1):
            _premise(premise, en.getpremise(model, index, number), network, model)
        for actions, getter in ((rule.then, en.getthenaction), (rule.otherwise, en.getelseaction)):
            for number, action in enumerate(actions, 1):
                link, status, setting = getter(model, index, number)
                assert (action.link + 1, action.status) == (link, STATUSES.get(status))
                if action.status is None:
                    unit = SETTING_UNITS.get(network.links.kinds[action.link], 1)
                    same(action.setting, setting * unit, "rule setting")


def _premise(premise, expected, network, model):
    joint, _, element, variable, relation, status, value = expected
    assert (premise.alternative, premise.element + 1) == (joint == 3, element)
    assert premise.relation == RELATIONS[relation]
    if status:
        meaning, value = Variable.STATUS, STATUSES[status]
    elif variable in (en.R_LEVEL, en.R_PRESSURE):
        meaning, value = Variable.HEAD, (value + en.getnodevalue(model, element, en.ELEVATION)) * FT
    elif variable == en.R_SETTING:
        meaning = Variable.SETTING
        value *= SETTING_UNITS.get(network.links.kinds[element - 1], 1)
    else:
        meaning, value = {
            en.R_DEMAND: (Variable.DEMAND if element else Variable.SYSTEM_DEMAND, value * CFS),
            en.R_HEAD: (Variable.HEAD, value * FT),
            en.R_GRADE: (Variable.HEAD, value * FT),
            en.R_FLOW: (Variable.FLOW, value * CFS),
            en.R_TIME: (Variable.TIME, int(value)),
            en.R_CLOCKTIME: (Variable.CLOCK_TIME, int(value)),
            en.R_FILLTIME: (Variable.FILL_TIME, value),
            en.R_DRAINTIME: (Variable.DRAIN_TIME, value),
        }[variable]
    assert premise.variable == meaning
    same(premise.value, value, "premise value")


def main(paths):
    warnings.simplefilter("ignore")
    failed = 0
    for path in paths:
        try:
            assert_read_as_epanet_does(read_inp(path), path)
        except Exception as error:
            failed += 1
            print(f"{path}: {error!r}")
    print(f"{len(paths) - failed} of {len(paths)} models are read as EPANET reads them")
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
