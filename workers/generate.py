"""`cotree.scenarios` and `cotree.series`, giving the files rather than labelled tables."""

from pathlib import Path
from typing import Any

from hydraulics.errors import InputError
from schemas.dataset import Dataset
from schemas.run import Run, SeriesRun
from workers.library import scenarios, series
from workers.library.generation import described


def make_scenarios(
    model: str | Path,
    out: str | Path,
    *,
    sensors: str | Path | None = None,
    threads: int | None = None,
    overwrite: bool = False,
    **settings: Any,
) -> Dataset:
    """Write a dataset of snapshots to `out`, or the part of it that is missing.

    `model` is an .inp file, a TOML file or a manifest. `settings` are the command's flags, as in
    `hours=48, leak_flows=[2, 5], keep="readings"`.
    """
    run = described(Run, model, settings, sensors or None)
    if run.total is None:
        raise InputError("a continuous run needs a count here, or the call would never return")
    return scenarios.complete(run, out, overwrite, scenarios.embedded(threads))


def make_series(
    model: str | Path,
    out: str | Path,
    *,
    sensors: str | Path | None = None,
    threads: int | None = None,
    overwrite: bool = False,
    **settings: Any,
) -> list[Path]:
    """Write time series to `out`, as `make_scenarios` does snapshots. Gives the folder of each."""
    run = described(SeriesRun, model, settings, sensors or None)
    return series.complete(run, Path(out), overwrite, threads)
