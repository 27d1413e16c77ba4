"""How often the limits of `cotree estimate` hold the true heads, on `cotree series`.

usage: python -m benchmarks.limits [MODEL ...] [--seeds 1 2 3] [--days 4]

MODEL is as for `benchmarks.leaks`. Readings are hourly, and there is no leak.
"""

import argparse
import tempfile
import warnings
from pathlib import Path

import numpy as np

import cotree
from benchmarks.leaks import model_and_sensors

TRUTHS = {
    "exact": {},
    "wrong": {
        "roughness_error": 0.1,
        "base_demand_error": 0.1,
        "diameter_error": 0.05,
        "zone_variability": 0.15,
        "demand_variability": 0.4,
        "troubles": "patterns,seasons",
    },
}
KNOWN_EXACT = {"zone_variability": 0, "roughness_uncertainty": 0}
COLUMNS = (
    ("exact", "95%", KNOWN_EXACT),
    ("exact", "worst-case", KNOWN_EXACT),
    ("wrong", "95%", {}),
)
"""The true network, the limits, and what the estimate is told."""


def held(name: str, seed: int, days: int) -> list[float]:
    """[%] of the junctions' true heads, for each of `COLUMNS`."""
    with tempfile.TemporaryDirectory() as scratch:
        model, sensors = model_and_sensors(name, Path(scratch))
        run = {"duration": f"{days}d", "step": "1h", "leaks": 0, "keep": "readings,truth"}
        run |= {"sensors": sensors, "seed": seed, "threads": 1}
        made = {
            truth: cotree.series(model, Path(scratch, truth), **run, **errors)[0]
            for truth, errors in TRUTHS.items()
        }
        shares = []
        for truth, limits, told in COLUMNS:
            given = model, made[truth].sensors, made[truth].readings
            found = cotree.estimate(*given, limits=limits, units="si", threads=1, **told)
            heads, lower, upper = (
                table.values[:, : found.network.junction_count]
                for table in (made[truth].heads, found.heads_lower, found.heads_upper)
            )
            shares.append(100 * ((lower <= heads) & (heads <= upper))[~np.isnan(heads)].mean())
        return shares


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=["L-Town", "Net3", "Net2", "ky4", "ky7"])
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--days", type=int, default=4)
    chosen = parser.parse_args(arguments)
    for name in chosen.models:
        with warnings.catch_warnings(action="ignore", category=cotree.InputWarning):
            shares = np.array([held(name, seed, chosen.days) for seed in chosen.seeds])
        for (truth, limits, _), column in zip(COLUMNS, shares.T, strict=True):
            each = " ".join(f"{share:5.1f}" for share in column)
            print(f"{name}, {truth} model, {limits}: {each}; mean {column.mean():.1f}", flush=True)


if __name__ == "__main__":
    main()
