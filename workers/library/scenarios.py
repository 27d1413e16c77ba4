"""Datasets of labelled leak scenarios."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from schemas.dataset import Dataset
from schemas.labelled import Table, record_table, wide_table
from schemas.output import REPORT_FILE
from schemas.run import Run
from schemas.run_size import require_modest_hours
from workers.describe import in_si
from workers.embedded import run_embedded
from workers.library.generation import below_zero, described
from workers.library.inputs import (
    Data,
    FilePath,
    Model,
)
from workers.library.messages import Failure, progress, say
from workers.library.named_tables import Makers, sensor_units
from workers.library.options import parsed
from workers.library.results import Results
from workers.library.sizes import in_bytes, warn_of_space
from workers.library.values import OptionError
from workers.stages.context import Context

Runtime = Callable[[Context, Dataset, Callable[[int], None]], None]


def scenarios(
    model: Model,
    out: FilePath,
    *,
    sensors: Data | None = None,
    settings: FilePath | None = None,
    threads: int | None = None,
    overwrite: bool = False,
    encoding: str | None = None,
    report: bool = False,
    kafka: str | None = None,
    redis: str | None = None,
    **options: Any,
) -> Results:
    """Make a dataset of labelled leak scenarios, as `cotree scenarios` does.

    By default it is the sweep: for each hour, the network without a leak and with each leak flow
    in each pipe. That is large, so try `count=1000` first. A call that finds the whole run in
    `out` only opens it.

    Args:
        model: The path of an EPANET `.inp` file, or a WNTR model. Or a TOML file that names one,
            or a manifest, to make its data again.
        out: A new or empty folder, or this run's, to resume it.
        sensors: The sensor list, as a path or a DataFrame. By default a sensible set is chosen.
        settings: A TOML file of options. Those given here beat it.
        threads: By default, one for each core.
        overwrite: Whether to replace another run's data in `out`.
        encoding: The code page of files that are not in Unicode.
        report: Whether to write an HTML report beside the data.
        kafka: A cluster's broker, as `HOST:PORT`, to run on its workers.
        redis: That cluster's Redis, as a URL.
        **options: The run: `hours`, `keep`, `count`, `continuous`, `leak_share`, `limits`,
            `roughness_uncertainty`.
            The truth: `seed`, `pipes`, `leak_flows` [L/s], `leak_diameters` [mm],
            `demand_variability`, `zone_variability`, `base_demand_error`, `roughness_error`,
            `diameter_error`, `same_model_error`, `fault_rate`, `fault_kinds`.

    Returns:
        Tables with a row for each scenario, in SI units. `labels` has each one's time, leak and
        flags. By `keep`, there are also `readings`, `true_heads`, `true_flows`, `heads`, `flows`,
        `demand_changes` and their limits. For data too large for memory, see `schemas.Dataset`.
    """
    runtime = _cluster(kafka, redis) if kafka or redis else embedded(parsed("threads", threads))
    run = described(Run, model, options, sensors, settings, encoding)
    if report and run.total is None:
        raise OptionError("report", "an endless run has no end to report on; add --count")
    dataset = complete(run, out, overwrite, runtime)
    if report:
        _write_page(dataset)
    wide = [name for name, column in dataset.columns.items() if column.width]
    tables: Makers = {"labels": partial(_labels, dataset)}
    tables |= {name: partial(_by_id, dataset, name) for name in wide}
    return Results(run.network, tables, _sensor_list=run.sensor_list)


def complete(run: Run, out: FilePath, overwrite: bool, runtime: Runtime) -> Dataset:
    """Make what `out` lacks of a run."""
    require_modest_hours(run.network, run.settings.hours)
    dataset = Dataset(str(out), run)
    dataset.prepare(overwrite)
    before = dataset.rows()
    if before == run.total:
        dataset.finish()
        say(f"{out} already holds all {before:,} scenarios.")
    else:
        _make(dataset, runtime, str(out), before)
    return dataset


def _make(dataset: Dataset, runtime: Runtime, out: str, before: int) -> None:
    run = dataset.run
    _forecast(dataset, before)
    began = time.monotonic()
    try:
        with progress("Scenarios", run.total and run.total - before) as advance:
            runtime(Context(run), dataset, advance)
    except (KeyboardInterrupt, SystemExit, OSError):
        say(f"The files in {out} are whole, and the same command goes on from them.")
        raise
    _report(dataset, out, dataset.rows() - before, time.monotonic() - began)


def _write_page(dataset: Dataset) -> None:
    from workers.reports.scenarios import scenarios_report

    dataset.folder.write(REPORT_FILE, scenarios_report(dataset).to_html())
    dataset.finish()
    say(f"The report is {REPORT_FILE}, beside the data.")


def embedded(threads: int | None) -> Runtime:
    return lambda context, dataset, advance: run_embedded(context, dataset, threads, advance)


def _cluster(kafka: str | None, redis: str | None) -> Runtime:
    from workers.cluster.settings import Cluster
    from workers.cluster.submit import RunFailedError, submit

    cluster = Cluster.configured(kafka, redis)

    def follow(context: Context, dataset: Dataset, advance: Callable[[int], None]) -> None:
        try:
            submit(context, dataset, cluster, advance, say)
        except RunFailedError as error:
            raise Failure(str(error)) from error

    return follow


def _forecast(dataset: Dataset, done: int) -> None:
    total = dataset.run.total
    if total is None:
        say(f"Scenarios until stopped, about {in_bytes(1e6 * dataset.row_bytes)} a million rows.")
    else:
        say(f"Rows to write: {total:,}, about {in_bytes(total * dataset.row_bytes)}.")
        warn_of_space(Path(dataset.location), (total - done) * dataset.row_bytes)
    if done:
        say(f"Resuming: {done:,} are there already.")


def _report(dataset: Dataset, out: str, made: int, seconds: float) -> None:
    failed, negative = dataset.flagged()
    say(f"Wrote {made:,} scenarios to {out} in {seconds:.1f} s ({made / seconds:,.0f} a second).")
    if failed:
        say(f"warning: {failed:,} did not converge; their `converged` is false")
    if negative:
        say(below_zero(dataset, negative))


def _labels(dataset: Dataset) -> Table:
    names = [name for name, column in dataset.columns.items() if not column.width]
    units = {"time": "s", "leak_flow": "m3/s", "leak_diameter": "m", "lowest_pressure": "m"}
    return record_table(
        dataset.read("scenario", *names), {n: units[n] for n in units if n in names}
    )


def _by_id(dataset: Dataset, name: str) -> Table:
    run, read = dataset.run, dataset.read("scenario", name)
    unit: str | dict[str, str] = "m" if "heads" in name else "m3/s"
    ids = (run.network.links if "flows" in name else run.network.nodes).ids
    if name in ("readings", "faults"):
        ids, unit = (
            run.sensors.ids,
            sensor_units(in_si(run.sensors, run.network)) if name == "readings" else "",
        )
    return wide_table(read["scenario"], ids, read[name], unit, "scenario")
