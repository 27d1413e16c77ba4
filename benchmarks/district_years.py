"""The district alarms of simulated years with every trouble, and whether a leak was behind each.

usage: python -m benchmarks.district_years MODEL [--seeds 1 2 3] [--leaks 0] [--step 15min]

MODEL and the years are as for `benchmarks.leaks`, but only the meters' balances are watched.
"""

import argparse
import tempfile
import time
from pathlib import Path

import cotree
from benchmarks.districts import raised
from benchmarks.leaks import DAYS, MODEL_ERRORS, QUIET_DAYS, model_and_sensors
from hydraulics.districts.layout import OUTSIDE, Districts
from hydraulics.districts.losses import Loss
from workers.library.inputs import load_case


def year(name: str, seed: int, leaks: int, step: str, days: int) -> str:
    with tempfile.TemporaryDirectory() as scratch:
        model, sensors = model_and_sensors(name, Path(scratch))
        run = {"duration": f"{days}d", "step": step, "quiet_share": min(QUIET_DAYS / days, 0.5)}
        run |= {"sensors": sensors, "seed": seed, "leaks": leaks, "troubles": "all", "threads": 1}
        run |= {"leak_diameters": (10, 20), "repaired_share": 0.75}
        [made] = cotree.series(model, Path(scratch, "year"), **run, **MODEL_ERRORS)
        case = load_case(model, made.sensors, [made.files["readings.csv"]])
        truth = made.leaks.to_pandas()
    network, record, clock = case.network, case.readings, case.readings.clock
    districts = Districts.of(clock.localise(network), case.sensors)
    began = time.process_time()
    losses = raised(districts, record.times, record.values)
    seconds = time.process_time() - began

    def has_a_leak(loss: Loss) -> bool:
        """Of those that ran at some time between its onset and its alarm."""
        for pipe, start, end in zip(truth["pipe"], truth.start, truth.end, strict=True):
            district = districts.nodes[network.links.starts[network.links.index[pipe]]]
            ran = clock.seconds(start) <= loss.time and loss.onset < clock.seconds(end)
            if ran and district != OUTSIDE and loss.area[district]:
                return True
        return False

    false = [f"{1e3 * loss.flow:.1f}" for loss in losses if not has_a_leak(loss)]
    return (
        f"{len(districts)} districts, {len(truth)} leaks, {len(losses)} alarms, of which "
        f"{len(false)} with no leak in the district [{' '.join(false)}] L/s; {seconds:.1f} s"
    )


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model")
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--leaks", type=int, default=0)
    parser.add_argument("--step", default="15min")
    parser.add_argument("--days", type=int, default=DAYS)
    chosen = parser.parse_args(arguments)
    for seed in chosen.seeds:
        found = year(chosen.model, seed, chosen.leaks, chosen.step, chosen.days)
        print(f"{chosen.model}, seed {seed}: {found}", flush=True)


if __name__ == "__main__":
    main()
