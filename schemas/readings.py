"""Readings: from the files that users have, to one table of times and sensors in SI units."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from os import PathLike
from pathlib import Path

import numpy as np

from hydraulics.arrays import Floats, Ints
from hydraulics.errors import InputError, Problem, warn_of_input
from hydraulics.memory_file import as_path
from hydraulics.network.model import Network
from hydraulics.sensors import SensorKind
from schemas.alignment import aligned, nearest_multiple
from schemas.choices import AS_FOUND, Conventions
from schemas.clock import SECONDS, Clock
from schemas.exports.explanation import Explanation, explain
from schemas.exports.files import ReadSheet, read_file
from schemas.exports.grid import differ, require_room
from schemas.exports.roles import GivenRoles
from schemas.exports.series import SheetReadings
from schemas.exports.strays import without_strays
from schemas.exports.timeline import (
    choose_clock,
    model_times,
    require_one_kind,
    without_needless_offsets,
)
from schemas.parsing.names import listing
from schemas.sensor_list import SensorList
from schemas.wide import open_wide


@dataclass(frozen=True, eq=False)
class Readings:
    """A record of readings in SI units, one row for each time."""

    times: Ints
    """(times,) seconds from the model's time zero, rising."""
    values: Floats
    """(times, sensors) in SI units; NaN where there is no reading."""
    clock: Clock = SECONDS

    def __len__(self) -> int:
        return len(self.times)


def read_readings(
    paths: Sequence[Path] | Path,
    network: Network,
    sensor_list: SensorList,
    conventions: Conventions = AS_FOUND,
    clock: Clock | None = None,
) -> Readings:
    """Join files of any layout, whether they hold other sensors or other times.

    Pass the `clock` of earlier readings to count from the same time zero.
    """
    return read_and_explain(paths, network, sensor_list, conventions, clock)[0]


def read_and_explain(
    paths: Sequence[Path] | Path,
    network: Network,
    sensor_list: SensorList,
    conventions: Conventions = AS_FOUND,
    clock: Clock | None = None,
) -> tuple[Readings, Iterator[Explanation]]:
    """`read_readings`, and how each sheet was understood."""
    files = list(map(as_path, [paths] if isinstance(paths, str | PathLike) else paths))
    if clock and clock.zero:
        conventions = replace(conventions, start=clock.zero)
    read = _read_sheets(files, network, sensor_list, conventions)
    sheets = [group for sheet in read for group in sheet.readings]
    sheets = without_strays(without_needless_offsets(sheets, conventions))
    own = choose_clock(sheets, network.times.start_clock, conventions)
    if clock and not (clock.zero and own.zero and bool(clock.zero.tzinfo) == bool(own.zero.tzinfo)):
        own = clock
    require_one_kind(sheets, own, fixed=conventions.start is not None)
    readings = _merge(sheets, own, sensor_list)
    if clock:
        readings = replace(readings, clock=clock.continued(own, int(readings.times[0])))
    values = readings.values
    values *= sensor_list.sizes
    values -= sensor_list.offsets
    _drop_odd_statuses(values, sensor_list)
    _warn_of_silence(values, sensor_list)
    if conventions.interval:
        readings = _averaged(readings, conventions.interval)
    else:
        readings = Readings(*aligned(readings.times, values), readings.clock)
        _warn_of_scatter(readings)
    statuses = sensor_list.sensors.kinds == SensorKind.STATUS
    readings.values[:, statuses] = np.floor(readings.values[:, statuses] + 0.5)
    groups = iter(sheets)
    return readings, (
        explain(sheet, list(islice(groups, len(sheet.readings))), own, sensor_list)
        for sheet in read
    )


def write_readings(path: Path, readings: Readings, sensor_list: SensorList) -> None:
    """A wide table in each sensor's own unit: CSV, or as the name ends, .gz or .parquet."""
    writer = open_wide(Path(path), sensor_list.sensors.ids, readings.clock)
    try:
        writer.write(readings.times, sensor_list.from_si(readings.values + sensor_list.offsets))
    finally:
        writer.close()


def _read_sheets(
    paths: Sequence[Path], network: Network, sensor_list: SensorList, conventions: Conventions
) -> list[ReadSheet]:
    """Those that have readings. One without is an error only if all are."""
    given = GivenRoles.parse(conventions.columns, [*sensor_list.columns, *sensor_list.sensors.ids])
    sheets: list[ReadSheet] = []
    errors: list[Problem] = []
    unused: list[Problem] = []
    for path in paths:
        try:
            for sheet in read_file(path, network, sensor_list, conventions, given):
                if isinstance(sheet, ReadSheet):
                    sheets.append(sheet)
                else:
                    unused.append(sheet)
        except InputError as error:
            errors += error.problems
    errors = (given.misnamed() if given.used else []) + errors
    if errors or not sheets:
        raise InputError(*(errors + unused or [Problem("no readings file was given")]))
    for problem in unused:
        _warn(problem)
    return sheets


def _merge(sheets: Sequence[SheetReadings], clock: Clock, sensor_list: SensorList) -> Readings:
    stamps = [model_times(sheet.stamps, clock) for sheet in sheets]
    usable = np.concatenate([seconds[seconds >= 0] for seconds in stamps])
    times, counts = np.unique(usable, return_counts=True)
    _mind_early_rows(sheets, stamps, clock, all_early=len(times) == 0)
    _warn_of_no_overlap(sheets, stamps)
    require_room(len(times), len(sensor_list.sensors), sheets[-1].name)
    values = np.full((len(times), len(sensor_list.sensors)), np.nan)
    readings = Readings(times.astype(np.int64), values, clock)
    for sheet, seconds in zip(sheets, stamps, strict=True):
        rows = np.searchsorted(times, seconds)
        alone = np.isin(seconds, times[counts == 1])
        block = sheet.values if alone.all() else sheet.values[alone]
        values[np.ix_(rows[alone], sheet.sensors)] = block
        _add_shared(readings, sheet, rows, np.flatnonzero((seconds >= 0) & ~alone), sensor_list)
    return readings


def _add_shared(
    readings: Readings, sheet: SheetReadings, rows: Ints, shared: Ints, sensor_list: SensorList
) -> None:
    """Add the rows whose times other rows have too. Of two readings, the later is kept."""
    totals = np.count_nonzero(~np.isnan(sheet.values), axis=0)
    clashes, clashing = np.zeros(len(rows), bool), []
    for column, sensor in enumerate(sheet.sensors):
        name, table = sensor_list.sensors.ids[sensor], readings.values[:, sensor]
        given = shared[~np.isnan(sheet.values[shared, column])]
        new, earlier = sheet.values[given, column], table[rows[given]]
        table[rows[given]] = new
        overruled = differ(new, earlier)
        if overruled.sum() > max(totals[column] / 2, 12):
            cause = (
                f"{name} has other readings at the same times in another file; if they are of "
                "two sensors, say which file holds each in the sensor list's `file` column"
            )
            raise InputError(Problem(cause, sheet.name, ids=(name,)))
        if (clash := overruled | differ(new, table[rows[given]])).any():
            clashes[given[clash]] = True
            clashing.append(name)
    if clashing:
        cause = _clash(np.unique(readings.times[rows[clashes]]), clashing, readings.clock)
        _warn(Problem(cause, sheet.name, int(sheet.lines[clashes][0]), tuple(clashing)))


def _clash(times: Ints, sensors: Sequence[str], clock: Clock) -> str:
    more = f" and {len(times) - 1:,} more times" if len(times) > 1 else ""
    local = clock.zero and not clock.zero.tzinfo
    at_night = local and any(clock.moment(time).hour < 4 for time in times.tolist())
    hint = ". If clocks went back, name the zone with --timezone to keep both" if at_night else ""
    return (
        f"{listing(sensors)} read differently twice at {clock.labels(times[:1])[0]}{more}; "
        f"the last reading is used{hint}"
    )


def _mind_early_rows(
    sheets: Sequence[SheetReadings], stamps: Sequence[Floats], clock: Clock, all_early: bool
) -> None:
    zero = f"time zero, {clock.zero}" if clock.zero else "time zero"
    remedy = "; give an earlier --start" if clock.zero else ""
    for sheet, seconds in zip(sheets, stamps, strict=True):
        if all_early:
            raise InputError(Problem(f"every reading is before {zero}{remedy}", sheet.name))
        if len(lines := sheet.lines[seconds < 0]):
            cause = f"{len(lines):,} of the times are before {zero}, and will not be used{remedy}"
            _warn(Problem(cause, sheet.name, int(lines[0])))


def _warn_of_no_overlap(sheets: Sequence[SheetReadings], stamps: Sequence[Floats]) -> None:
    """Files are joined for their other sensors or their other times. Both at once is a slip."""
    firsts, lasts = (np.array([end(seconds) for seconds in stamps]) for end in (np.min, np.max))
    uses = np.bincount(np.concatenate([np.unique(sheet.sensors) for sheet in sheets]))
    for sheet, first, last in zip(sheets, firsts, lasts, strict=True):
        meeting = np.count_nonzero((firsts <= last) & (first <= lasts))
        if len(sheets) > 1 and meeting == 1 and (uses[sheet.sensors] == 1).all():
            cause = (
                "its times overlap those of no other file, so its sensors are never used together "
                "with the rest; check that the files are of the same period"
            )
            _warn(Problem(cause, sheet.name))
            return


def _averaged(readings: Readings, interval: int) -> Readings:
    nearest = nearest_multiple(readings.times, interval)
    times, starts = np.unique(nearest, return_index=True)
    sums = np.add.reduceat(np.nan_to_num(readings.values), starts)
    counts = np.add.reduceat(~np.isnan(readings.values), starts, dtype=np.int64)
    return Readings(times, sums / np.where(counts, counts, np.nan), readings.clock)


def _warn_of_scatter(readings: Readings) -> None:
    """Loggers whose clocks differ by seconds would each be estimated from alone."""
    present = ~np.isnan(readings.values)
    together, reporting = present.sum(axis=1).max(), present.any(axis=0).sum()
    if len(readings) > 2 * reporting and together <= reporting / 2:
        _warn(
            Problem(
                f"no more than {together} of {reporting} sensors read at any one time; "
                "to use them together, put them on common times, as with --interval 15min"
            )
        )


def _drop_odd_statuses(values: Floats, sensor_list: SensorList) -> None:
    """Fractions are not odd: an export that averages statuses gives them."""
    sensors = sensor_list.sensors
    for sensor in np.flatnonzero(sensors.kinds == SensorKind.STATUS):
        statuses = values[:, sensor]
        if (odd := (statuses < 0) | (statuses > 1)).any():
            name = sensors.ids[sensor]
            cause = (
                f"status {name} reads {statuses[odd][0]:g}, which is neither 0 (closed) nor "
                f"1 (open); {odd.sum():,} such readings are taken as missing"
            )
            _warn(Problem(cause, ids=(name,)))
            statuses[odd] = np.nan


def _warn_of_silence(values: Floats, sensor_list: SensorList) -> None:
    silent = [sensor_list.sensors.ids[s] for s in np.flatnonzero(np.isnan(values).all(axis=0))]
    if silent:
        cause = f"no readings for {len(silent):,} of {values.shape[1]:,} sensors: {listing(silent)}"
        _warn(Problem(cause, ids=tuple(silent)))


def _warn(problem: Problem) -> None:
    warn_of_input(problem)
