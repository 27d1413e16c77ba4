"""Two metered districts with ten weeks of made-up hourly readings, in Rome's time."""

import numpy as np
import pandas as pd

from hydraulics.durations import DAY
from tests.hydraulics.demand.test_forecasting import habit

MODEL = """[JUNCTIONS]
A 0 10
B 0 30
[RESERVOIRS]
R 50
[PIPES]
PA R A 100 400 120
PB R B 100 400 120
[OPTIONS]
UNITS LPS
"""
HOSTILE = "<b>=B"
LIBERATION_DAY, EASTER_MONDAY = 66, 42
"""From Monday 19 February 2024. The first is in the week that is forecast."""


def write_case(folder, heat=0.0):
    """Gives the command's arguments, and the next week's true demand over its mean.

    heat: (days,) more demand on each.
    """
    moments = pd.date_range("2024-02-19", "2024-04-28 23:00", freq="h", tz="Europe/Rome")
    clock = moments.tz_localize(None)
    wall = (clock - clock[0]).total_seconds().to_numpy(np.int64)
    truth = habit(wall, [LIBERATION_DAY, EASTER_MONDAY]) + (heat + np.zeros(70))[wall // DAY]
    flows = truth[:, None] * np.random.default_rng(0).normal([10, 30], [0.3, 0.9], (len(wall), 2))
    flows[-400:-200, 0] = np.nan
    table = pd.DataFrame(flows, pd.Index(clock, name="time"), ["a", "b"])
    table.iloc[:-168].to_csv(folder / "readings.csv")
    (folder / "net.inp").write_text(MODEL)
    (folder / "groups.csv").write_text(f"node,group\nA,A\nB,{HOSTILE}\n")
    (folder / "sensors.csv").write_text(
        "id,kind,element,unit,accuracy\na,flow,PA,L/s,1%\nb,flow,PB,L/s,1%\n"
    )
    files = (f"--{name}={folder / name}.csv" for name in ("sensors", "readings", "groups"))
    flags = ("--timezone", "Europe/Rome", "--horizon", "7d", "--out", folder / "out", "--overwrite")
    return ["demand", folder / "net.inp", *files, *flags], truth[-168:]
