"""The new readings in a file that may still be being written."""

import re
import shutil
import tempfile
import threading
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from hydraulics.arrays import Floats, Ints
from hydraulics.errors import InputError, InputWarning, Problem
from hydraulics.network.model import Network
from hydraulics.text import detect_encoding
from schemas.choices import Conventions
from schemas.exports.unused import STRANGERS
from schemas.live.gateway import Reading
from schemas.parsing.containers import is_text
from schemas.readings import Readings, read_readings
from schemas.sensor_list import SensorList
from workers.connect.instants import instant
from workers.connect.outlet import BATCH, Outlet

LONGEST_LINE = 2**20
_OF_A_WHOLE_RECORD = ("no readings for", "no more than")
"""How the warnings begin that say nothing of one logger's file."""
_catching = threading.Lock()


@dataclass(frozen=True, eq=False)
class FileNews:
    """Of the times at which a file has new readings, and of the sensors that have any."""

    times: Sequence[str | float] = ()
    instants: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    sensors: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    values: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    """(times, sensors) in each sensor's own unit; NaN for none."""
    cut: bool = False
    """Whether its last line was left out, for want of a line end."""
    warnings: Sequence[Problem] = ()
    error: InputError | None = None


def read_news(
    path: Path, network: Network, conventions: Conventions, outlet: Outlet, ended: bool
) -> FileNews:
    """ended: whether the file's last line is whole even without a line end."""
    cut, sensor_list = False, outlet.tags.sensor_list
    with tempfile.TemporaryDirectory(prefix="cotree-") as scratch:
        # The sensor list may name the file and its folder, so the copy keeps both names.
        copy = Path(scratch, path.absolute().parent.name, path.name)
        copy.parent.mkdir(exist_ok=True)

        def placed(problems: Sequence[Problem]) -> list[Problem]:
            return [_for_site(problem, copy, path) for problem in problems]

        try:
            shutil.copyfile(path, copy)
            cut = not ended and _cut_last_line(copy)
            with _catching, warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", InputWarning)
                readings = read_readings(copy, network, sensor_list, conventions)
        except InputError as error:
            return FileNews(cut=cut, error=InputError(*placed(error.problems)))
        except Exception as error:  # One file must not keep all the others out.
            cause = f"the file cannot be read ({getattr(error, 'strerror', None) or repr(error)})"
            return FileNews(error=InputError(Problem(cause, str(path))))
        problems = [one.message.args[0] for one in caught if isinstance(one.message, InputWarning)]
        told = []
        for problem in placed([one for one in problems if isinstance(one, Problem)]):
            if problem.cause.startswith(STRANGERS):
                outlet.health.note_unmatched(problem.ids)
            elif not problem.cause.startswith(_OF_A_WHOLE_RECORD):
                told.append(problem)
    return replace(_unseen(readings, outlet), cut=cut, warnings=told)


def in_batches(files: Sequence[FileNews], sensor_list: SensorList) -> Iterator[list[Reading]]:
    """The readings of all the files, each batch after the one before in time."""
    ids, files = sensor_list.sensors.ids, [one for one in files if len(one.instants)]
    instants = np.unique(np.concatenate([[], *(one.instants for one in files)]))
    for ends in np.array_split(instants, 1 + len(instants) * len(ids) // BATCH):
        batch = []
        for one in files if len(ends) else ():
            first, last = np.searchsorted(one.instants, [ends[0], ends[-1] + 1])
            rows, columns = np.nonzero(~np.isnan(block := one.values[first:last]))
            cells = (
                one.sensors[columns].tolist(),
                (rows + first).tolist(),
                block[rows, columns].tolist(),
            )
            batch += [Reading(ids[s], one.times[row], v) for s, row, v in zip(*cells, strict=True)]
        if batch:
            yield batch


def _unseen(readings: Readings, outlet: Outlet) -> FileNews:
    clock, listed = readings.clock, outlet.tags.sensor_list
    times: list[str | float] = [
        clock.moment(time).isoformat() if clock.zero else time for time in readings.times.tolist()
    ]
    instants = np.array([instant(time, outlet.zone) for time in times], np.int64)
    values = listed.from_si(readings.values + listed.offsets)
    for sensor in np.flatnonzero(~np.isnan(values).all(axis=0)):
        values[~outlet.lacks(listed.sensors.ids[sensor], instants), sensor] = np.nan
    rows, sensors = (np.flatnonzero(~np.isnan(values).all(axis=axis)) for axis in (1, 0))
    rows = rows[np.argsort(instants[rows], kind="stable")]
    return FileNews([times[row] for row in rows], instants[rows], sensors, values[rows][:, sensors])


def _cut_last_line(path: Path) -> bool:
    """Remove what follows the last line end of a text file. Whether there was any."""
    with path.open("r+b") as file:
        if not is_text(start := file.read(4096)):
            return False
        encoding = detect_encoding(start, whole=False)
        width = 4 if "32" in encoding else 2 if "16" in encoding else 1
        size = file.seek(0, 2)
        offset = file.seek(max(size - LONGEST_LINE, 0) // width * width)
        tail = file.read()
        end = offset + width * (max(tail.rfind(b"\n"), tail.rfind(b"\r")) // width + 1)
        file.truncate(min(end, size))
        return end < size


def _for_site(problem: Problem, copy: Path, path: Path) -> Problem:
    """With the file's own path, and with a site's keys in place of flags."""
    cause = re.sub(
        r"(?<![\w-])--([a-z][a-z-]+)", lambda f: f"`{f[1].replace('-', '_')}`", problem.cause
    )
    return replace(
        problem, cause=cause, file=(problem.file or str(copy)).replace(str(copy), str(path))
    )
