"""One time series as files: ordinary readings, and beside them the labels, in SI."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from hydraulics.arrays import Bools, Floats
from hydraulics.scenarios.faults import Fault
from hydraulics.scenarios.series import History, Outages
from schemas.clock import Clock
from schemas.readings import Readings, write_readings
from schemas.run import SeriesRun
from schemas.tables import Tables
from schemas.units import Unit

FIRST_MONDAY = datetime(2024, 1, 1)
"""Readings start on a Monday, so that every command finds the model's time zero unaided."""


@dataclass(frozen=True, eq=False)
class Recording:
    """What happened in one series. Arrays have a row for each of the run's times."""

    history: History
    outages: Outages
    readings: Floats
    leak_flows: Floats
    lowest_pressures: Floats
    converged: Bools


def clock_of(run: SeriesRun) -> Clock:
    return Clock(FIRST_MONDAY + timedelta(seconds=run.network.times.start_clock))


def write_recording(folder: Path, tables: Tables, run: SeriesRun, recording: Recording) -> None:
    """`tables` writes into `folder`, in SI units."""
    clock, flow = clock_of(run), tables.units["flows"]
    if "readings" in run.settings.keep:
        readings = Readings(run.times, recording.readings, clock)
        write_readings(folder / f"readings.{run.settings.format}", readings, run.sensor_list)
    pipes = [run.network.links.ids[pipe] for pipe in recording.history.pipes[0]]
    if pipes:
        tables.write("leak_flows", run.times, recording.leak_flows, columns=pipes, unit=flow)
    flags = np.stack([recording.converged, recording.lowest_pressures < 0], axis=1)
    names = ("converged", "negative_pressure")
    tables.write("flags", run.times, flags.astype(float), columns=names, unit=Unit("", 1.0))
    _write_leaks(tables, run, recording.history, pipes)
    if run.settings.fault_rate:
        _write_faults(tables, run, recording.outages)


def _write_leaks(tables: Tables, run: SeriesRun, history: History, pipes: list[str]) -> None:
    clock, end = clock_of(run), run.settings.duration
    size, unit = ("diameter", "heads") if history.holes else ("flow", "flows")
    leaks = {
        "pipe": pipes,
        "start": clock.column(history.starts[0]),
        "peak": clock.column(history.peaks[0]),
        "end": clock.column(np.minimum(history.ends[0], end)),
        "repaired": history.ends[0] < end,
        size: history.sizes[0],
    }
    tables.write_records("leaks", leaks, units={size: tables.units[unit]})


def _write_faults(tables: Tables, run: SeriesRun, outages: Outages) -> None:
    clock, units = clock_of(run), [run.sensor_list.units[sensor] for sensor in outages.sensors]
    faults = {
        "sensor": [run.sensors.ids[sensor] for sensor in outages.sensors],
        "fault": [Fault(kind).name.lower() for kind in outages.kinds],
        "first": clock.column(run.times[outages.firsts]),
        "last": clock.column(run.times[outages.lasts]),
        "size": outages.sizes / [unit.size for unit in units],
        "unit": [unit.name for unit in units],
    }
    tables.write_records("faults", faults)
