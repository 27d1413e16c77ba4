"""How fast readings are read, against pandas on the same clean files.

usage: python -m benchmarks.readings [--days 365] [--sensors 119]
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from hydraulics.arrays import Floats
from hydraulics.network.inp import read_inp
from hydraulics.network.town import town_path
from schemas.clock import Clock
from schemas.readings import Readings, read_readings, write_readings
from schemas.sensor_list import parse_sensor_list

STEP = 300


def pandas_wide(path: Path) -> pd.DataFrame:
    return pd.read_csv(path, index_col="time", parse_dates=True)


def pandas_long(path: Path) -> pd.DataFrame:
    return pandas_wide(path).pivot(columns="sensor", values="value")


def write_long(path: Path, readings: Readings, ids: list[str]) -> None:
    columns = {
        "time": readings.clock.column(np.repeat(readings.times, len(ids))),
        "sensor": pa.array(ids).take(np.tile(np.arange(len(ids)), len(readings))),
        "value": readings.values.ravel(),
    }
    csv.write_csv(pa.table(columns), path, csv.WriteOptions(quoting_style="none"))


def timed(read: Callable[[], Any], expected: Floats) -> float:
    """Seconds of CPU, for a reader that gives the expected values."""
    start = time.process_time()
    table = read()
    seconds = time.process_time() - start
    np.testing.assert_allclose(table.values, expected)
    return seconds


def main(days: int, count: int) -> None:
    network, ids = read_inp(town_path()), [f"P{number:04}" for number in range(count)]
    rows = "".join(f"{name},pressure,{network.nodes.ids[0]},m,0.1\n" for name in ids)
    sensor_list = parse_sensor_list(f"id,kind,element,unit,accuracy\n{rows}", network)
    times = np.arange(0, days * 86400, STEP)
    values = np.random.default_rng(0).uniform(20, 60, (len(times), count)).round(3)
    readings = Readings(times, values, Clock(datetime(2024, 1, 1)))
    with tempfile.TemporaryDirectory() as folder:
        wide, long = Path(folder, "wide.csv"), Path(folder, "long.csv")
        write_readings(wide, readings, sensor_list)
        write_long(long, readings, ids)
        for path, peer in ((wide, pandas_wide), (long, pandas_long)):
            ours = timed(partial(read_readings, path, network, sensor_list), values)
            theirs = timed(partial(peer, path), values)
            print(
                f"{path.stem}, {path.stat().st_size / 1e6:.0f} MB: {ours:.1f} s of CPU; "
                f"pandas {theirs:.1f} s; ratio {ours / theirs:.2f}"
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=365)
    parser.add_argument("--sensors", type=int, default=119)
    arguments = parser.parse_args()
    main(arguments.days, arguments.sensors)
