"""EPANET 2.3 as the reference: a model's heads and flows at its report times, in SI."""

import os
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from epanet import toolkit as en

from benchmarks.peer import FOOT, PER_CFS


class Run(NamedTuple):
    times: np.ndarray
    heads: np.ndarray
    flows: np.ndarray
    outflows: np.ndarray
    is_open: np.ndarray
    balanced: bool


def run_file(path: Path, hours: int = 24, accuracy: float = 1e-6) -> Run:
    """By default the accuracy is tightened well past EPANET's own."""
    with warnings.catch_warnings(action="ignore"):
        project = en.createproject()
        try:
            en.open(project, str(path), os.devnull, "")
            en.setoption(project, en.ACCURACY, accuracy)
            return _run(project, hours)
        finally:
            en.deleteproject(project)


def _run(project, hours):
    en.setoption(project, en.TRIALS, 500)
    duration = min(en.gettimeparam(project, en.DURATION), hours * 3600)
    en.settimeparam(project, en.DURATION, duration)
    units = en.getflowunits(project)
    length, flow = (FOOT if units < en.LPS else 1), FOOT**3 / PER_CFS[units]

    def values(get, count, code):
        return np.array([get(project, i + 1, code) for i in range(en.getcount(project, count))])

    rows, balanced = [], True
    en.openH(project)
    en.initH(project, 0)
    while True:
        time = en.runH(project)
        balanced &= en.getstatistic(project, en.ITERATIONS) < 500
        if time % en.gettimeparam(project, en.REPORTSTEP) == 0 and time <= duration:
            rows.append(
                (
                    time,
                    values(en.getnodevalue, en.NODECOUNT, en.HEAD) * length,
                    values(en.getlinkvalue, en.LINKCOUNT, en.FLOW) * flow,
                    values(en.getnodevalue, en.NODECOUNT, en.DEMAND) * flow,
                    values(en.getlinkvalue, en.LINKCOUNT, en.STATUS) > 0,
                )
            )
        if en.nextH(project) <= 0:
            return Run(*map(np.array, zip(*rows, strict=True)), balanced)
