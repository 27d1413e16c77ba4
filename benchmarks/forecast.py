"""Week-ahead forecasts of real demand by `cotree demand`, against two simple rules.

python -m benchmarks.forecast FOLDER --timezone Europe/Rome [--weeks 8:81:3] [other flags of demand]

FOLDER holds network.inp, sensors.csv, groups.csv and hourly readings.csv, in which each group has
the name and the unit of the meter that feeds it. Weeks are counted from the first Monday. Each is
forecast by the command itself, from a file that ends before it.
"""

import argparse
import contextlib
import io
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from workers.cli import main as cotree

WEEK = pd.Timedelta(weeks=1)
FEWEST_HOURS = 84
"""That a group's week must have, read and with a median to compare, to count."""


def scores(
    folder: Path, readings: pd.DataFrame, start: pd.Timestamp, flags: list[str]
) -> pd.DataFrame:
    """By group: mean absolute errors and the mean demand, and the share that the limits held."""
    with tempfile.TemporaryDirectory() as name, contextlib.redirect_stderr(io.StringIO()) as said:
        past, out = Path(name, "past.csv"), Path(name, "out")
        readings[readings.index < start].to_csv(past)
        files = [f"--{table}={folder / table}.csv" for table in ("sensors", "groups")]
        files += [f"--readings={past}", f"--out={out}", "--horizon=9d"]
        with contextlib.redirect_stdout(said):
            if cotree(["demand", str(folder / "network.inp"), *files, *flags]):
                raise SystemExit(said.getvalue())
        found = [
            pd.read_csv(out / f"group_forecast{end}.csv", index_col=0)
            for end in ("", "_lower", "_upper")
        ]
    hours, by_hour = pd.date_range(start, periods=168, freq="h"), readings.groupby(level=0).mean()
    ours, lower, upper = (
        table.groupby(pd.to_datetime(table.index.str[:19])).mean().reindex(hours) for table in found
    )
    truth = by_hour.reindex(hours)
    earlier = [by_hour.reindex(hours - weeks * WEEK).set_axis(hours) for weeks in range(1, 9)]
    median = pd.concat(earlier).groupby(level=0).median()
    known = truth.notna() & median.notna()
    tables = {
        "cotree": (ours - truth).abs(),
        "eight-week median": (median - truth).abs(),
        "last week": (earlier[0].fillna(median) - truth).abs(),
        "demand": truth,
        "held": 1.0 * ((lower <= truth) & (truth <= upper)),
    }
    means = pd.DataFrame({name: table[known].mean() for name, table in tables.items()})
    return means[known.sum() >= FEWEST_HOURS]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--weeks", default="8:81:3", help="first:end:step")
    given, flags = parser.parse_known_args()
    readings = pd.read_csv(given.folder / "readings.csv", index_col=0, parse_dates=True)
    monday = pd.offsets.Week(weekday=0).rollforward(readings.index[0].ceil("D"))
    starts = [monday + week * WEEK for week in range(*map(int, given.weeks.split(":")))]
    table = pd.concat({start: scores(given.folder, readings, start, flags) for start in starts})
    errors = table.iloc[:, :3]
    shares = 100 * errors.div(table.demand, axis=0).assign(held=table.held)
    for level in (0, 1):
        print(shares.groupby(level=level).mean().round(1), end="\n\n")
    for title, means in (("of demand [%]", shares.mean()), ("in the meters' unit", errors.mean())):
        less = 100 * (1 - means.iloc[0] / means.iloc[1])
        print(
            f"Mean error {title}: {np.round(means, 2).to_dict()}; {less:.1f} % below the median's"
        )


if __name__ == "__main__":
    main()
