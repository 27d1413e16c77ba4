"""`python -m tests.kernels` fills the cache of compiled kernels, with a little of all work."""

import tempfile
import warnings
from pathlib import Path

import cotree
from hydraulics import town_path, town_sensors_path

if __name__ == "__main__":
    model, sensors = town_path(), town_sensors_path()
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        cotree.scenarios(model, Path(folder, "snapshots"), sensors=sensors, count=16)
        [made] = cotree.series(model, Path(folder, "series"), sensors=sensors, duration="2h")
        cotree.check(model, sensors, made.readings)
        cotree.monitor(model, sensors, made.readings)
