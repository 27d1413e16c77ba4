"""EPANET 2.3 at its best: the toolkit kept open, each solution warm-started, and no files."""

import ctypes
import os
import time
import warnings
from pathlib import Path
from types import TracebackType
from typing import Self

import numpy as np
from epanet import toolkit as en

from benchmarks.networks import public_network as public_network
from hydraulics.arrays import Floats, Ints

warnings.filterwarnings("ignore", message="WARNING")  # the toolkit's warnings have no text

FOOT = 0.3048
PER_CFS = (1, 448.831, 0.64632, 0.5382, 1.9837, 28.317, 1699.0, 2.4466, 101.94, 2446.6, 0.028317)
"""Each of the toolkit's flow units, in its order, to a cubic foot a second."""


class Epanet:
    """An open model, ready to solve its first snapshot again and again."""

    def __init__(self, path: Path, accuracy: float | None = None) -> None:
        self.project = project = en.createproject()
        en.open(project, str(path), os.devnull, "")
        en.setstatusreport(project, 0)
        en.setreport(project, "MESSAGES NO")
        units = en.getflowunits(project)
        self._metres = FOOT if units < en.LPS else 1.0
        if accuracy is not None:
            en.setoption(project, en.ACCURACY, accuracy)
            en.setoption(project, en.TRIALS, 200)
        nodes = en.getcount(project, en.NODECOUNT)
        self.junctions = nodes - en.getcount(project, en.TANKCOUNT)
        self._buffer = en.doubleArray(nodes)
        self._heads = np.ctypeslib.as_array(
            (ctypes.c_double * nodes).from_address(int(self._buffer.cast()))
        )
        en.addpattern(project, "cotree-steady")
        self._leak_demands = [en.getnumdemands(project, n + 1) + 1 for n in range(self.junctions)]
        self._scale = PER_CFS[units] / FOOT**3 / en.getoption(project, en.DEMANDMULT)
        en.openH(project)
        en.initH(project, 0)
        en.runH(project)

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        en.deleteproject(self.project)

    def heads(self) -> Floats:
        en.getnodevalues(self.project, en.HEAD, self._buffer)
        return self._heads * self._metres

    def sweep(self, junctions: Ints, flows: Floats) -> Floats:
        """(scenarios, nodes) heads [m], with each flow [m3/s] drawn from its junction in turn.

        A leak at a junction spares EPANET the splitting of a pipe, which would close the toolkit.
        Each solution starts from the last, so leaks at one place should come together.
        """
        project, heads = self.project, np.empty((len(flows), len(self._heads)))
        previous = 0
        for row, (node, flow) in enumerate(
            zip((junctions + 1).tolist(), flows.tolist(), strict=True)
        ):
            if node != previous:
                self._stop_leak(previous)
                en.adddemand(project, node, 0.0, "cotree-steady", "")
                previous = node
            en.setbasedemand(project, node, self._leak_demands[node - 1], flow * self._scale)
            en.runH(project)
            en.getnodevalues(project, en.HEAD, self._buffer)
            heads[row] = self._heads
        self._stop_leak(previous)
        return heads * self._metres

    def _stop_leak(self, node: int) -> None:
        if node:
            en.deletedemand(self.project, node, self._leak_demands[node - 1])


def run_day(path: Path, accuracy: float | None = None) -> tuple[Floats, float]:
    """Heads [m] at the report times of 24 hours, and the CPU seconds they took after reading."""
    with Epanet(path, accuracy) as peer:
        project, heads = peer.project, []
        en.closeH(project)
        en.settimeparam(project, en.DURATION, 86400)
        step, start = en.gettimeparam(project, en.REPORTSTEP), time.process_time()
        en.openH(project)
        en.initH(project, en.INITFLOW)
        while True:
            if en.runH(project) % step == 0:
                heads.append(peer.heads())
            if en.nextH(project) <= 0:
                return np.array(heads), time.process_time() - start
