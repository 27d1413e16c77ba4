"""Watch a city for a simulated month: `python -m benchmarks.city [MODEL]`.

It gives the time and memory of `cotree monitor`, and how near each leak an alarm came. MODEL is a
public network, by default BWSN network 2, or an .inp file.
"""

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.leak_scores import score
from benchmarks.leaks import MODEL_ERRORS, model_and_sensors, replay
from hydraulics.durations import DAY
from hydraulics.leaks.dispatch import distances
from hydraulics.network.inp import read_inp
from hydraulics.network.model import Network
from hydraulics.scenarios.default_sensors import default_sensors
from schemas.sensor_list import SensorList, write_sensor_list
from workers.generate import make_series

LEAK_FLOWS = (10.0, 30.0)
"""[L/s] between which each leak's flow is drawn: a small share of what a city uses."""
QUIET_SHARE = 0.35
"""Of the month: the week in which the monitor learns, and some days more."""


def nearest_alarms(network: Network, case: Path, out: Path) -> Iterator[str]:
    """For each leak, the alarm that ends nearest to it: as it was raised, and as it ended."""
    leaks, raised, updates = (
        pd.read_csv(path, dtype={"pipe": str})
        for path in (case / "leaks.csv", out / "alarms.csv", out / "leak_updates.csv")
    )
    last = pd.concat([raised, updates]).groupby("alarm").last()
    index, first = network.links.index, raised.set_index("alarm")
    for pipe, start, flow in leaks[["pipe", "start", "flow"]].itertuples(index=False):
        away = distances(network, np.array([index[pipe]]))[0]
        told = "no alarm"
        if len(last):
            metres = last["pipe"].map(index).map(away.__getitem__)
            number = metres.idxmin()
            hours = (pd.Timestamp(first.time[number]) - pd.Timestamp(start)).total_seconds() / 3600
            told = (
                f"alarm {number} after {hours:.0f} h, {away[index[first['pipe'][number]]]:.0f} m "
                f"off at a confidence of {first.confidence[number]:.2f}; at the end "
                f"{metres[number]:.0f} m at {last.confidence[number]:.2f}"
            )
        yield f"  {1000 * flow:.0f} L/s in {pipe}: {told}"


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", nargs="?", default="BWSN_Network_2")
    parser.add_argument("--sensors", type=int, default=150, help="Meters and levels included.")
    parser.add_argument("--seeds", type=int, nargs="+", default=[1])
    parser.add_argument("--days", type=int, default=30)
    parser.add_argument("--leaks", type=int, default=3)
    parser.add_argument("--keep", type=Path, help="A folder to keep the cases and their output in.")
    chosen = parser.parse_args(arguments)
    with tempfile.TemporaryDirectory() as scratch:
        model = model_and_sensors(chosen.model, Path(scratch))[0]
        network, listed = read_inp(model), Path(scratch) / "sensors.csv"
        loggers = chosen.sensors - len(default_sensors(network, loggers=0))
        sensors = SensorList.of(default_sensors(network, loggers), network)
        write_sensor_list(listed, sensors, network)
        for seed in chosen.seeds:
            folder = Path(chosen.keep or scratch) / f"{model.stem}-{chosen.sensors}-{seed}"
            [case] = make_series(
                model,
                folder / "case",
                sensors=listed,
                overwrite=True,
                threads=1,
                seed=seed,
                duration=chosen.days * DAY,
                step="15min",
                leaks=chosen.leaks,
                leak_flows=LEAK_FLOWS,
                quiet_share=QUIET_SHARE,
                growing_share=0.0,
                repaired_share=0.0,
                keep="readings",
                **MODEL_ERRORS,
            )
            seconds, memory = replay(model, listed, case, folder / "alarms")
            print(f"{folder.name}: {seconds:.0f} s, {memory:.0f} MB")
            print(f"  {score(network, case, folder / 'alarms')}")
            print(*nearest_alarms(network, case, folder / "alarms"), sep="\n", flush=True)


if __name__ == "__main__":
    main()
