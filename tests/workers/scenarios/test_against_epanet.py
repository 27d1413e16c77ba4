"""Leaks as the files give them, against EPANET with the pipe really cut in two."""

import os

import numpy as np
import pandas as pd
import pytest
from epanet import toolkit as en

from hydraulics.network.inp import read_inp
from hydraulics.network.town import town_path
from workers.generate import make_scenarios, make_series

pytestmark = pytest.mark.filterwarnings("ignore:WARNING")

TOWN = read_inp(town_path())
PIPES = [TOWN.links.ids[pipe] for pipe in TOWN.pipes[:: len(TOWN.pipes) // 6]]
FORMULAS = {"H-W": (en.HW, 115.0), "D-W": (en.DW, 0.3), "C-M": (en.CM, 0.012)}


def opened(path):
    project = en.createproject()
    en.open(project, str(path), os.devnull, "")
    en.setflowunits(project, en.LPS)
    en.setoption(project, en.PRESS_UNITS, en.METERS)
    en.setoption(project, en.ACCURACY, 1e-6)
    en.setoption(project, en.TRIALS, 500)
    return project


def town_under(formula, folder):
    """The town with another head-loss formula, and a minor loss in every pipe."""
    project, path = opened(town_path()), folder / "town.inp"
    code, roughness = FORMULAS[formula]
    en.setoption(project, en.HEADLOSSFORM, code)
    for pipe in TOWN.pipes.tolist():
        en.setlinkvalue(project, pipe + 1, en.ROUGHNESS, roughness)
        en.setlinkvalue(project, pipe + 1, en.MINORLOSS, 2.0)
    en.saveinpfile(project, str(path))
    en.deleteproject(project)
    return path


def cut(project, pipe):
    """Put a junction with the pipe's own ID and '+' halfway along it, past its fittings."""
    link, middle = en.getlinkindex(project, pipe), f"{pipe}+"
    nodes = en.getlinknodes(project, link)
    start, end = (en.getnodeid(project, node) for node in nodes)
    elevation = np.mean([en.getnodevalue(project, node, en.ELEVATION) for node in nodes])
    codes = (en.LENGTH, en.DIAMETER, en.ROUGHNESS, en.MINORLOSS)
    length, diameter, roughness, minor = (en.getlinkvalue(project, link, code) for code in codes)
    node = en.addnode(project, middle, en.JUNCTION)
    en.setnodevalue(project, node, en.ELEVATION, elevation)
    en.setdemandpattern(project, node, 1, flat_pattern(project))
    en.setlinknodes(project, link, en.getnodeindex(project, start), node)
    en.setpipedata(project, link, length / 2, diameter, roughness, minor)
    second = en.addlink(project, middle, en.PIPE, middle, end)
    en.setpipedata(project, second, length / 2, diameter, roughness, 0)


def flat_pattern(project):
    count = en.getcount(project, en.PATCOUNT)
    en.addpattern(project, f"flat{count}")
    return count + 1


def set_leak(project, pipe, size, hole):
    """size: a flow [m3/s], or the diameter [m] of a hole."""
    node = en.getnodeindex(project, f"{pipe}+")
    if hole:
        coefficient = 1000 * 0.75 * np.pi / 4 * size**2 * np.sqrt(2 * 9.81)
        en.setnodevalue(project, node, en.EMITTER, coefficient)
    else:
        en.setbasedemand(project, node, 1, 1000 * size)


def at_nodes(project, code, names):
    return np.array([en.getnodevalue(project, en.getnodeindex(project, n), code) for n in names])


@pytest.mark.parametrize("hole", [False, True], ids=["flow", "hole"])
@pytest.mark.parametrize("formula", FORMULAS)
def test_snapshots_agree_within_a_centimetre(tmp_path, formula, hole):
    model = town_under(formula, tmp_path)
    size = {"leak_diameters": [20]} if hole else {"leak_flows": [5]}
    settings = {"pipes": PIPES, "hours": 9, "keep": "truth", "demand_variability": 0, **size}
    make_scenarios(model, tmp_path / "out", **settings)
    rows = pd.read_parquet(tmp_path / "out" / "data").dropna().query("time == 8 * 3600")
    assert rows.leak_pipe.tolist() == PIPES
    for row in rows.itertuples():
        project = opened(model)
        cut(project, row.leak_pipe)
        en.openH(project)
        en.initH(project, 0)
        while en.runH(project) < row.time:
            en.nextH(project)
        set_leak(project, row.leak_pipe, 0.02 if hole else 0.005, hole)
        en.runH(project)
        assert row.true_heads == pytest.approx(at_nodes(project, en.HEAD, TOWN.nodes.ids), abs=0.01)
        flows = [en.getlinkvalue(project, i + 1, en.FLOW) / 1000 for i in range(len(TOWN.links))]
        assert row.true_flows == pytest.approx(flows, abs=2e-5)
        lost = at_nodes(project, en.DEMAND, [f"{row.leak_pipe}+"])[0] / 1000
        assert row.leak_flow == pytest.approx(lost, rel=0.001)
        en.deleteproject(project)


@pytest.mark.parametrize("size", ["flow", "diameter"])
def test_a_series_with_overlapping_leaks_agrees_within_a_centimetre(tmp_path, size):
    """One leak opens at once and is repaired, one grows; the tank and its pump respond."""
    hour, step, full = 3600, 900, {"flow": 4, "diameter": 16}[size]
    sudden, growing = PIPES[1], PIPES[-2]
    schedule = [
        {"pipe": sudden, "start": "6h", "end": "40h", size: full},
        {"pipe": growing, "start": "20h", "peak": "50h", size: full},
    ]
    settings = {"duration": "3d", "step": step, "demand_variability": 0, "keep": "truth"}
    (folder,) = make_series(town_path(), tmp_path, schedule=schedule, **settings)
    heads = pd.read_csv(folder / "heads.csv", index_col=0).to_numpy()
    lost = pd.read_csv(folder / "leak_flows.csv", index_col=0).to_numpy()
    assert len(heads) == 72 * hour // step

    project = opened(town_path())
    cut(project, sudden)
    cut(project, growing)
    for parameter, value in ((en.DURATION, 72 * hour), (en.REPORTSTEP, step), (en.HYDSTEP, step)):
        en.settimeparam(project, parameter, min(value, 72 * hour))
    en.settimeparam(project, en.HYDSTEP, min(step, TOWN.times.hydraulic_step))
    en.openH(project)
    en.initH(project, 0)
    time = 0
    while time < 72 * hour:
        row, within = divmod(time, step)
        hours = row * step / hour
        shares = np.array([6 <= hours < 40, np.clip((hours - 20) / 30, 0, 1)])
        for pipe, share in zip((sudden, growing), shares, strict=True):
            set_leak(project, pipe, share * full / 1000, size == "diameter")
        en.runH(project)
        if not within:
            assert heads[row] == pytest.approx(at_nodes(project, en.HEAD, TOWN.nodes.ids), abs=0.01)
            # EPANET goes on reporting the last flow of an emitter that is switched off.
            flows = at_nodes(project, en.DEMAND, [f"{sudden}+", f"{growing}+"]) * (shares > 0)
            assert lost[row] == pytest.approx(flows / 1000, abs=1e-5)
        time += en.nextH(project)
    en.deleteproject(project)
