"""Score the monitor on simulated years: `python -m benchmarks.leaks [MODEL [SENSORS [CASE...]]]`.

MODEL is `town` (the default), a public network such as Net3, ky4 or L-Town, or an .inp file. L-Town
has BattLeDIM's sensors. Without cases, `cotree series` makes a year for each seed, with every
trouble unless told otherwise.

A case is a folder with readings.csv, leaks.csv (pipe, start, end) and leak_flows.csv (time, then a
column for each leak). The flows are in the unit that its units.json names, or else in m3/h.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.leak_scores import overall, score
from benchmarks.networks import l_town_sensors, public_network
from hydraulics.durations import DAY, HOUR
from hydraulics.errors import InputError
from hydraulics.network.inp import read_inp
from hydraulics.network.model import Network
from hydraulics.network.town import town_path, town_sensors_path
from workers.generate import make_series

QUIET_DAYS, DAYS = 28, 393
"""Four weeks without a leak, in which the monitor learns, and then a year."""
MOST_LEAKS = 19
"""In a year, as in BattLeDIM's."""
DEMAND_PER_LEAK = 0.004
"""[m3/s], about what one hole loses. More leaks than this allows would drain a small network."""
MODEL_ERRORS = {
    "zone_variability": 0.06,
    "base_demand_error": 0.1,
    "roughness_error": 0.1,
    "diameter_error": 0.05,
}
"""How every generated year differs from the model, with or without troubles."""


def replay(model: Path, sensors: Path, case: Path, out: Path) -> tuple[float, float]:
    """Run `cotree monitor` with its defaults; give its CPU seconds and its peak memory [MB]."""
    command: list[Path | str] = [sys.executable, "-m", "workers", "monitor", model]
    command += ["--sensors", sensors, "--readings", case / "readings.csv"]
    process = subprocess.Popen([*command, "--out", out, "--overwrite"])
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"cotree monitor failed on {case}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def usual_leaks(network: Network, days: int) -> int:
    demand = np.maximum(network.demands_at(np.arange(0, DAY, HOUR)), 0).sum(axis=1).mean()
    return max(round(min(float(demand) / DEMAND_PER_LEAK, MOST_LEAKS) * days / DAYS), 1)


def model_and_sensors(name: str, scratch: Path) -> tuple[Path, Path | None]:
    """The model of a name or a path, and the sensor list that goes with it, if one does."""
    if name == "town":
        return town_path(), town_sensors_path()
    if Path(name).suffix or Path(name).exists():
        return Path(name), None
    if name.lower() != "l-town":
        return public_network(name), None
    (sensors := scratch / "sensors.csv").write_text(l_town_sensors())
    return public_network(name), sensors


def cases(
    model: Path, network: Network, sensors: Path | None, chosen: argparse.Namespace, folder: Path
) -> Iterator[tuple[str, Path, Path]]:
    """The name, sensor list and folder of each given case, or else of one for each seed."""
    for case in chosen.cases:
        yield f"{case.absolute().parent.name}-{case.name}", chosen.sensors, case
    for seed in () if chosen.cases else chosen.seeds:
        name = f"{model.stem}-{seed}"
        [case] = make_series(
            model,
            folder / name,
            sensors=sensors,
            overwrite=True,
            threads=1,
            seed=seed,
            duration=chosen.days * DAY,
            step=chosen.step,
            leaks=usual_leaks(network, chosen.days) if chosen.leaks is None else chosen.leaks,
            quiet_share=min(QUIET_DAYS / chosen.days, 0.5),
            troubles=chosen.troubles,
            leak_diameters=(10, 20),
            repaired_share=0.75,
            **MODEL_ERRORS,
        )
        yield name, folder / name / "sensors.csv", case


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", nargs="?", default="town")
    parser.add_argument("sensors", type=Path, nargs="?", help="By default, as `cotree series`.")
    parser.add_argument("cases", type=Path, nargs="*")
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--days", type=int, default=DAYS)
    parser.add_argument("--step", default="15min", help="Between readings.")
    parser.add_argument("--leaks", type=int, help="By default, by the demand; 19 a year at most.")
    parser.add_argument("--troubles", default="all", help="As for `cotree series`, or none.")
    parser.add_argument("--keep", type=Path, help="A folder to keep the cases and their output in.")
    chosen = parser.parse_args(arguments)
    if chosen.days < 1:
        parser.error("--days must be 1 or more")
    scores = []
    try:
        with tempfile.TemporaryDirectory() as scratch:
            model, usual = model_and_sensors(chosen.model, Path(scratch))
            network, sensors = read_inp(model), chosen.sensors or usual
            folder = Path(chosen.keep or scratch)
            for name, listed, case in cases(model, network, sensors, chosen, folder):
                out = folder / f"{name}-alarms"
                seconds, memory = replay(model, listed, case, out)
                scores.append(score(network, case, out))
                print(f"{name}: {scores[-1]}; {seconds:.0f} s, {memory:.0f} MB", flush=True)
    except (InputError, FileNotFoundError) as error:
        parser.error(str(error))
    if len(scores) > 1:
        print(f"All {len(scores)}: {overall(scores)}")


if __name__ == "__main__":
    main()
