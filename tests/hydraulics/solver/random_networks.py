"""Seeded random models, and a check of any answer against the textbook equations."""

import numpy as np

from hydraulics.network.controls import Status
from hydraulics.network.model import HeadLoss, LinkKind

_NODES, _LINKS = ("JUNCTIONS", "RESERVOIRS", "TANKS"), ("PIPES", "VALVES", "PUMPS")
_SECTIONS = (*_NODES, *_LINKS, "CURVES", "EMITTERS", "LEAKAGE", "OPTIONS")
_ROUGHNESS = {"H-W": (80, 140), "D-W": (0.01, 2), "C-M": (0.009, 0.016)}


def random_rows(seed, devices=True):
    """A model as {section: rows}: a random tree with loops added, and devices in some links."""
    rng = np.random.default_rng(seed)
    count, formula = rng.integers(4, 40), rng.choice(list(_ROUGHNESS))
    rows = {name: [] for name in _SECTIONS}
    rows["OPTIONS"] = [["UNITS LPS"], ["HEADLOSS", formula]]
    rows["JUNCTIONS"] = [
        [f"J{n}", rng.uniform(0, 30), rng.choice([0, rng.uniform(-0.5, 4)])] for n in range(count)
    ]
    rows["RESERVOIRS"] = [[f"R{n}", rng.uniform(60, 90)] for n in range(rng.integers(1, 4))]
    rows["TANKS"] = [["T", rng.uniform(50, 80), rng.choice([0, 3, 6]), 0, 6, 10]]

    def pipe(start, end, status="OPEN"):
        size = rng.uniform(20, 900), rng.choice([80, 150, 300]), rng.uniform(*_ROUGHNESS[formula])
        name = f"P{len(rows['PIPES'])}"
        rows["PIPES"].append([name, start, end, *size, rng.choice([0, 0, 4]), status])

    for n in range(1, count):
        pipe(f"J{rng.integers(max(n - 4, 0), n)}", f"J{n}")
    for source in rows["RESERVOIRS"] + rows["TANKS"]:
        pipe(source[0], f"J{rng.integers(count)}")
    for n in range(rng.integers(0, count // 2 + 1)):
        start, end = (f"J{j}" for j in rng.choice(count, 2, replace=False))
        kind = rng.choice(["OPEN", "CV", "CLOSED", "PUMP", "PRV", "PSV", "FCV", "TCV"])
        if not devices or rng.random() < 0.4:
            pipe(start, end)
        elif kind in ("OPEN", "CV", "CLOSED"):
            pipe(start, end, kind)
        else:
            rows["JUNCTIONS"] += [[f"{side}{n}", 10, 0] for side in "UD"]
            pipe(start, f"U{n}")
            pipe(f"D{n}", end)
            if kind == "PUMP":
                rows["PUMPS"].append([f"V{n}", f"U{n}", f"D{n}", "HEAD", f"C{n}"])
                rows["CURVES"].append([f"C{n}", rng.uniform(2, 30), rng.uniform(2, 30)])
            else:
                setting = rng.uniform(45, 75) if kind in ("PRV", "PSV") else rng.uniform(0.5, 9)
                rows["VALVES"].append([f"V{n}", f"U{n}", f"D{n}", 150, kind, setting, 1])
    if devices and rng.random() < 0.4:
        rows["EMITTERS"] = [[f"J{n}", rng.uniform(0, 0.3)] for n in range(0, count, 3)]
        rows["LEAKAGE"] = [["P0", 5, 0.1]]
    if devices and rng.random() < 0.4:
        least = rng.uniform(0, 55)
        rows["OPTIONS"] += [["DEMAND MODEL PDA"], ["MINIMUM PRESSURE", least]]
        rows["OPTIONS"] += [["REQUIRED PRESSURE", least + rng.choice([0.2, 5, 25])]]
    return rows


def as_text(rows):
    lines = [
        line
        for section in _SECTIONS
        for line in (f"[{section}]", *(" ".join(map(str, row)) for row in rows[section]))
    ]
    return "\n".join(lines) + "\n"


def continuity_error(network, states):
    """The most [m3/s] by which a supplied node's inflows and outflows differ."""
    links, balance = network.links, states.outflows.copy()
    np.add.at(balance.T, links.starts, states.flows.T)
    np.subtract.at(balance.T, links.ends, states.flows.T)
    return np.abs(balance[~np.isnan(states.heads)]).max()


def energy_error(network, states):
    """The most that an open pipe's loss differs from the drop in head, relative to 1 m + loss.

    The formulas are the textbook's, whose constants differ from EPANET's in the third figure.
    Darcy-Weisbach pipes are checked in turbulent flow only.
    """
    links = network.links
    pipes = np.flatnonzero(links.kinds <= LinkKind.PIPE)
    length, diameter, roughness = (
        a[pipes] for a in (links.lengths, links.diameters, links.roughness)
    )
    speed = np.abs(states.flows[:, pipes]) / (np.pi / 4 * diameter**2)
    checked = states.statuses[:, pipes] > Status.CLOSED
    if network.options.head_loss == HeadLoss.HAZEN_WILLIAMS:
        slope = (speed / (0.849 * roughness * (diameter / 4) ** 0.63)) ** 1.852
    elif network.options.head_loss == HeadLoss.CHEZY_MANNING:
        slope = (speed * roughness) ** 2 / (diameter / 4) ** (4 / 3)
    else:
        reynolds = np.maximum(speed * diameter / network.options.viscosity, 1)
        factor = 0.25 / np.log10(roughness / diameter / 3.7 + 5.74 / reynolds**0.9) ** 2
        slope, checked = factor / diameter * speed**2 / 19.62, checked & (reynolds > 4000)
    loss = slope * length + links.minor_losses[pipes] * speed**2 / 19.62
    drop = states.heads[:, links.starts[pipes]] - states.heads[:, links.ends[pipes]]
    error = np.abs(drop - np.sign(states.flows[:, pipes]) * loss) / (1 + loss)
    return np.max(error[checked & ~np.isnan(drop)], initial=0)
