"""Time series in which leaks start, grow and are repaired."""

from functools import partial
from pathlib import Path
from typing import Any

from schemas.labelled import Table, read_table
from schemas.output import UNITS_FILE
from schemas.run import SeriesRun
from workers.library.generation import described
from workers.library.inputs import (
    Data,
    FilePath,
    Model,
)
from workers.library.messages import progress, say
from workers.library.named_tables import sensor_units, written_tables
from workers.library.options import parsed
from workers.library.results import Results
from workers.library.sizes import in_bytes, warn_of_space
from workers.series import prepare_series, run_series

BYTES_PER_VALUE = 9


def series(
    model: Model,
    out: FilePath,
    *,
    sensors: Data | None = None,
    settings: FilePath | None = None,
    threads: int | None = None,
    overwrite: bool = False,
    encoding: str | None = None,
    **options: Any,
) -> list[Results]:
    """Make readings in which leaks start, grow and are repaired, as `cotree series` does.

    Args:
        model: The path of an EPANET `.inp` file, or a WNTR model. Or a TOML file that names one,
            or a manifest, to make its data again.
        out: A new or empty folder, or this run's, to resume it.
        sensors: The sensor list, as a path or a DataFrame. By default a sensible set is chosen.
        settings: A TOML file of options. Those given here beat it.
        threads: By default, one for each core.
        overwrite: Whether to replace another run's data in `out`.
        encoding: The code page of files that are not in Unicode.
        **options: The run: `count`, `duration`, `step`, `leaks`, `quiet_share`, `growing_share`,
            `repaired_share`, `troubles`, `timezone`, `first_monday`, `keep`, `format`.
            The truth: `seed`, `pipes`, `leak_flows` [L/s], `leak_diameters` [mm],
            `demand_variability`, `zone_variability`, `base_demand_error`, `roughness_error`,
            `diameter_error`, `same_model_error`, `fault_rate`, `fault_kinds`.

    Returns:
        The results of each series. `sensors` and `readings` can be given to `monitor`, and are in
        the sensors' own units. The labels, in SI units, are `leaks`, `leak_flows`, `flags`, and
        any `faults` and `events`. With `keep="readings,truth"` there are `heads` and `flows` too.
    """
    run = described(SeriesRun, model, options, sensors, settings, encoding)
    folders = complete(run, Path(out), overwrite, parsed("threads", threads))
    return [_results(run, folder) for folder in folders]


def complete(run: SeriesRun, out: Path, overwrite: bool, threads: int | None) -> list[Path]:
    """Make the series that `out` lacks. Gives the folder of each."""
    folders = prepare_series(run, out, overwrite)
    left, steps = sum(not folder.exists() for folder in folders), len(run.times)
    if not left:
        say(f"{out} already holds all {len(folders):,} series.")
        return folders
    widths = {
        "readings": len(run.sensors),
        "truth": len(run.network.nodes) + len(run.network.links),
    }
    size = left * steps * BYTES_PER_VALUE * (8 + sum(widths[kept] for kept in run.settings.keep))
    say(f"{left:,} series of {steps:,} rows: about {in_bytes(size)}.")
    warn_of_space(out, size)
    with progress("Series", left * steps) as advance:
        run_series(run, folders, threads, advance)
    say(f"Wrote {left:,} series to {out}.")
    return folders


def _results(run: SeriesRun, folder: Path) -> Results:
    files = {file.name: file for file in folder.absolute().iterdir()}
    tables = written_tables(files, run.clock) if UNITS_FILE in files else {}
    if file := files.get(f"readings.{run.settings.format}"):
        tables["readings"] = partial(_readings, file, run)
    return Results(run.network, tables, files=files, _sensor_list=run.sensor_list)


def _readings(file: Path, run: SeriesRun) -> Table:
    return Table(read_table(file, "", run.clock).to_arrow(), sensor_units(run.sensor_list))
