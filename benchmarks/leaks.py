"""Score the monitor on simulated years: `python -m benchmarks.leaks NET.inp SENSORS.csv CASE...`.

A case is a folder with readings.csv, leaks.csv (pipe, start, end) and leak_flows.csv (time, then
m3/h for each leak). The rule is BattLeDIM 2020's: an alarm within 300 m of a running leak earns
0.80 EUR for each m3 that the leak would still lose, less up to 500 EUR for distance; a repeat earns
nothing; any other alarm costs 500 EUR.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from hydraulics.leaks.dispatch import distances
from hydraulics.network.inp import read_inp
from hydraulics.network.model import Network

REACH, WATER, CREW = 300.0, 0.80, 500.0


def replay(model: Path, sensors: Path, case: Path, out: Path) -> tuple[float, float]:
    """Run `cotree monitor` with its defaults; give its seconds and its peak memory [MB]."""
    command: list[Path | str] = [
        Path(sys.executable).with_name("cotree"),
        "monitor",
        model,
        "--sensors",
        sensors,
    ]
    start = time.perf_counter()
    process = subprocess.Popen([*command, "--readings", case / "readings.csv", "--out", out])
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"cotree monitor failed on {case}")
    return time.perf_counter() - start, usage.ru_maxrss / 1024


def score(network: Network, case: Path, alarms: pd.DataFrame) -> str:
    leaks = pd.read_csv(case / "leaks.csv", dtype={"pipe": str}, parse_dates=["start", "end"])
    if leaks.empty:
        return f"no leaks, {len(alarms)} false alarms"
    flows = pd.read_csv(case / "leak_flows.csv", index_col=0, parse_dates=True)
    worth = WATER * flows * (flows.index[1] - flows.index[0]).total_seconds() / 3600
    away = distances(network, np.array([network.links.index[pipe] for pipe in leaks["pipe"]]))
    times = pd.to_datetime(alarms["time"], utc=True).dt.tz_localize(None)
    euros, false, repeats = 0.0, 0, 0
    found: dict[int, float] = {}
    for raised, pipe in zip(times, alarms["pipe"], strict=True):
        metres = away[:, network.links.index[pipe]]
        near = np.flatnonzero((leaks.start <= raised) & (raised <= leaks.end) & (metres <= REACH))
        if new := [leak for leak in near.tolist() if leak not in found]:
            leak = min(new, key=lambda leak: metres[leak])
            found[leak] = metres[leak]
            euros += worth.loc[raised:].iloc[:, leak].sum() - CREW * metres[leak] / REACH
        elif len(near):
            repeats += 1
        else:
            euros, false = euros - CREW, false + 1
    return (
        f"{euros / worth.to_numpy().sum():.1%} of perfect, {len(found)} of {len(leaks)} leaks at a "
        f"median {np.median(list(found.values())):.0f} m, {false} false alarms, {repeats} repeats"
    )


def second_thoughts(out: Path) -> str:
    """What the score does not see."""
    leaks, sensors = (
        pd.read_csv(out / f"{name}.csv")["change"].tolist()
        for name in ("leak_updates", "sensor_alarms")
    )
    return (
        f"{leaks.count('withdrawn')} withdrawn, {leaks.count('reopened')} reopened, "
        f"{sensors.count('raised')} sensor alarms"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", type=Path)
    parser.add_argument("sensors", type=Path)
    parser.add_argument("cases", type=Path, nargs="+")
    parser.add_argument("--keep", type=Path, help="A folder to keep each case's output in.")
    arguments = parser.parse_args()
    network = read_inp(arguments.model)
    for case in arguments.cases:
        with tempfile.TemporaryDirectory() as scratch:
            out = Path(arguments.keep or scratch) / case.name
            seconds, memory = replay(arguments.model, arguments.sensors, case, out)
            result = score(network, case, pd.read_csv(out / "alarms.csv", dtype={"pipe": str}))
            result += f", {second_thoughts(out)}"
        print(f"{case.name}: {result}; {seconds:.0f} s, {memory:.0f} MB", flush=True)


if __name__ == "__main__":
    main()
