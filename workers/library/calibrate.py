"""Fitting a model to readings, and judging the fit on readings that were held out."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hydraulics.arrays import Floats, Ints
from hydraulics.calibration import calibrate as calibration
from hydraulics.calibration.validation import Validation
from hydraulics.inference.boundary import switched_links
from hydraulics.memory_file import MemoryFile
from hydraulics.network.model import Network
from hydraulics.network.rewrite import rewritten_file
from hydraulics.network.units import units_of
from hydraulics.solver.solver import Solver
from schemas.calibration_report import calibration_report, fit_scores, warn_of_calibration
from schemas.choices import Conventions
from schemas.labelled import Table, record_table, wide_table
from schemas.output import output_file
from schemas.sensor_list import SensorList, write_sensor_list
from workers.library.inputs import (
    Case,
    Data,
    FilePath,
    Model,
    load_case,
    model_path,
)
from workers.library.messages import progress, say, show
from workers.library.named_tables import Makers, sensor_units
from workers.library.odd_readings import warn_of_odd_readings
from workers.library.options import KeywordOptions, Output, parsed
from workers.library.results import Results
from workers.library.values import OptionError, Share
from workers.reports.calibration import calibration_page


class Calibrated(Results):
    """A calibrated model, with the tables that say how well it fits.

    Give `model` and `sensors` to the other functions, as in
    `cotree.estimate(fit.model, fit.sensors, readings)`. `network` is the calibrated one.
    """

    @property
    def model(self) -> Path:
        """The calibrated `.inp` file, which is held in memory. `write` saves it."""
        return self.files["model.inp"]

    def write(self, out: FilePath, *, overwrite: bool = False) -> None:
        """Write the model, and beside it `NAME.sensors.csv`, the sensor list with the offsets.

        Args:
            out: The `.inp` file. Only the fitted numbers differ from the original's text.
            overwrite: Whether to replace earlier files.
        """
        with _output_files(Path(out), overwrite) as files:
            self._write(*files)

    def _write(self, model: Path, sensors: Path) -> None:
        assert self._sensor_list
        model.write_bytes(self.model.read_bytes())
        write_sensor_list(sensors, self._sensor_list, self.network)


def calibrate(
    model: Model,
    sensors: Data,
    readings: Data,
    *,
    hold_out: Share = "25%",
    threads: int | None = None,
    **options: Any,
) -> Calibrated:
    """Fit a model and its sensors' offsets to readings, as `cotree calibrate` does.

    Args:
        model: The path of an EPANET `.inp` file, or a WNTR model.
        sensors: The sensor list, as a path or a DataFrame.
        readings: A path or a DataFrame, wide or long, or a list of them.
        hold_out: The last part of the readings, which is kept back to judge the fit by.
        threads: By default, one for each core.
        **options: How to read the files: `start`, `timezone`, `interval`, `date_order`,
            `decimal`, `encoding`, `columns`.
            The output: `out`, which here is an `.inp` file, `report`, `overwrite`.

    Returns:
        The calibrated model, and these tables. `scores` has the root mean square misses before
        and after, on the fitted times and on the held-out ones. `misses_before` and
        `misses_after` have each reading less the model's value, at the times that were judged.
        `roughness` has each pipe's change, and `sensors` is the sensor list with the offsets.
    """
    given = KeywordOptions(options, Conventions, Output, without=["units", "format", "crs"])
    output, conventions, file = given[Output], given[Conventions], model_path(model)
    out, threads = output.out, parsed("threads", threads)
    if (held := parsed("hold_out", hold_out)) >= 1:
        raise OptionError("hold_out", "that leaves no readings to fit; give under 100%")
    if output.report and not out:
        raise OptionError("report", "it is for a file; give `out` too")
    with _output_files(out, output.overwrite, output.report) as files:
        case = load_case(file, sensors, readings, conventions)
        network, record, listed = case.network, case.readings, case.sensor_list
        times, values, count = record.times, record.values, len(record) - int(held * len(record))
        solver = Solver(network, threads, switched_links(case.sensors))
        warn_of_odd_readings(solver, listed, record)
        with progress("Calibrating", None) as advance:
            step = partial(advance, 1)
            fitted = calibration.calibrate(
                solver, case.sensors, times[:count], values[:count], step
            )
            checked = Validation.of(solver, case.sensors, times, values, fitted, count, step)
        summary = calibration_report(network, fitted, checked, listed, record, count)
        if output.report:
            page = calibration_page(
                file.name, network, fitted, checked, listed, record, count, summary
            )
            files[2].write_bytes(page.to_html())
        text = rewritten_file(file, like=fitted.network, encoding=conventions.encoding)
        tables: Makers = {
            "scores": partial(_scores, case, checked),
            "misses_before": partial(_misses, case, checked.rows, checked.before.alone),
            "misses_after": partial(_misses, case, checked.rows, checked.after.alone),
            "roughness": partial(_roughness, network, fitted.network),
        }
        kept = {"model.inp": MemoryFile.of(f"{file.stem}-calibrated.inp", text)}
        results = Calibrated(fitted.network, tables, summary, kept, _relisted(listed, fitted))
        if out:
            results._write(*files[:2])
    show(summary)
    warn_of_calibration(fitted, checked, listed)
    if out:
        _, sensors_out, page_out = _paths(out)
        say(f"Wrote {out}, and {sensors_out} with the sensors' offsets.")
        if output.report:
            say(f"The report is {page_out}.")
    return results


def _paths(out: Path) -> list[Path]:
    return [out, *(out.parent / f"{out.stem}.{end}" for end in ("sensors.csv", "report.html"))]


@contextmanager
def _output_files(out: Path | None, overwrite: bool, report: bool = False) -> Iterator[list[Path]]:
    """For the model, the sensor list and any report. They appear together, or not at all."""
    paths = _paths(out)[: 3 if report else 2] if out else []
    with ExitStack() as outputs:
        yield [outputs.enter_context(output_file(path, overwrite)) for path in paths]


def _relisted(listed: SensorList, fitted: calibration.Calibration) -> SensorList:
    # Errors that an earlier calibration took up do not show a second time.
    known = replace(
        listed.sensors,
        local_errors=np.maximum(listed.sensors.local_errors, fitted.local_errors),
        roughness_error=max(listed.sensors.roughness_error, fitted.roughness_error),
    )
    return replace(listed, sensors=known, offsets=listed.offsets + fitted.offsets)


def _scores(case: Case, checked: Validation) -> Table:
    rows = list(fit_scores(case.network, checked, case.sensor_list))
    names = ("fitted_before", "fitted_after", "held_out_before", "held_out_after")
    columns = {name: [row[2][k] for row in rows] for k, name in enumerate(names)}
    return record_table({"measure": [r[0] for r in rows], "unit": [r[1] for r in rows]} | columns)


def _misses(case: Case, rows: Ints, misses: Floats) -> Table:
    listed, record, order = case.sensor_list, case.readings, np.argsort(rows)
    judged = np.isfinite(misses).any(axis=0)
    ids = [listed.sensors.ids[sensor] for sensor in np.flatnonzero(judged)]
    times = record.clock.column(record.times[rows[order]])
    return wide_table(times, ids, listed.from_si(misses)[order][:, judged], sensor_units(listed))


def _roughness(old: Network, new: Network) -> Table:
    pipes, size = old.pipes, units_of(old.options).roughness
    before, after = (network.links.roughness[pipes] / size for network in (old, new))
    change = 100 * np.divide(after - before, before, out=np.zeros(len(pipes)), where=before > 0)
    ids = [old.links.ids[pipe] for pipe in pipes]
    columns = {"pipe": ids, "before": before, "after": after, "change": change}
    return record_table(columns, {"change": "%"})
