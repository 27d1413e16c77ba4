"""The monitor on a record of readings, without services."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hydraulics.durations import DAY
from hydraulics.errors import InputError
from hydraulics.monitoring.loop import LONGEST_STRIDE
from schemas.alarm_maps import TablesWithMaps
from schemas.choices import Conventions
from schemas.clock import Clock
from schemas.estimate_tables import EstimateTables
from schemas.georeference import Georeference
from schemas.live.alarm_tables import write_act_table, write_advice_table, write_alarm_tables
from schemas.live.alarms import KINDS, NOUNS, AlarmEvent, first_raised
from schemas.live.districts import write_district_table
from schemas.live.registration import Registration
from schemas.live.saved import FILE_NAME, SavedState
from schemas.output import REPORT_FILE
from schemas.readings import Readings, read_readings
from schemas.tables import Tables
from workers.library.inputs import Case
from workers.library.leak_news import of_closed_alarms, of_moved_alarms, of_waiting_leaks
from workers.library.messages import progress, say
from workers.library.odd_readings import warn_of_odd_readings
from workers.library.options import Output
from workers.library.results import Results, results_of
from workers.library.wording import count, span, warn
from workers.live.replay import Replay
from workers.live.session import Detail, Session
from workers.live.state_store import LiveStateStore
from workers.reports.monitor import monitor_report

SMALL = 250_000
"""Heads and flows, over all frames, up to which estimates are written unasked: some 20 MB."""


@dataclass(frozen=True)
class MonitorOutput(Output):
    estimates: bool | None = None


@dataclass(frozen=True, eq=False)
class Job:
    registration: Registration
    files: Sequence[Path]
    conventions: Conventions
    output: MonitorOutput
    saved: SavedState | None
    georeference: Georeference | None = None

    def readings(self, clock: Clock | None) -> Readings:
        """On `clock`, if they go on from earlier ones. As in a stream, an empty row is no frame."""
        network, sensor_list = self.registration.network, self.registration.sensor_list
        self.require_start(clock)
        read = read_readings(self.files, network, sensor_list, self.conventions, clock)
        filled = ~np.isnan(read.values).all(axis=1)
        return (
            read if filled.all() else Readings(read.times[filled], read.values[filled], read.clock)
        )

    @property
    def saved_clock(self) -> Clock | None:
        """That of the saved state. If its dates had no zone, they are taken to be in --timezone."""
        if not self.saved:
            return None
        clock, zone = self.saved.clock, self.conventions.timezone
        if not zone or not clock.zero or clock.zero.tzinfo:
            return clock
        # Across a change of the clocks, what was counted without a zone is an hour out in one.
        zoned = Clock(clock.zero.replace(tzinfo=zone))
        last = Session(self.registration, clock, self.saved.session).monitor.time or 0
        return zoned if zoned.offset_at(last) == zoned.offset_at(0) else clock

    @property
    def wants_report(self) -> bool:
        """A run that goes on in a folder with a report brings that up to date too."""
        out = self.output.out
        return self.output.report or bool(self.saved and out and (out / REPORT_FILE).exists())

    def require_start(self, clock: Clock | None) -> None:
        if (
            self.conventions.start
            and clock
            and clock.zero
            and clock.seconds(self.conventions.start)
        ):
            raise InputError(f"time zero is already {clock.zero}; leave out --start")

    def tables(self, folder: Path, clock: Clock) -> TablesWithMaps:
        network, output = self.registration.network, self.output
        return TablesWithMaps(folder, network, clock, output.units, output.format)

    def write_maps(self, tables: TablesWithMaps, events: Sequence[AlarmEvent]) -> None:
        if self.georeference:
            sensors, units = self.registration.sensors, self.output.units
            tables.write_maps(self.georeference, units, events, sensors)


def monitor_files(
    job: Job,
    live_store: LiveStateStore | None,
    threads: int | None,
    ready: Callable[[], object] = lambda: None,
) -> tuple[Replay, Results]:
    """ready: called once the input and the output folder have been found sound."""
    files: dict[str, Path] = {}
    live_store = live_store or (LiveStateStore.in_memory() if job.wants_report else None)
    with job.output.folder(files) as folder:
        readings = job.readings(job.saved_clock)
        saved = job.saved or SavedState(readings.clock, {})
        saved = replace(saved, clock=readings.clock)
        replay = Replay(replace(job.registration, clock=saved.clock), saved, live_store, threads)
        warn_of_odd_readings(replay.session.monitor.solver, job.registration.sensor_list, readings)
        readings = unseen(readings, replay.session.monitor.time)
        ready()
        with job.tables(folder, saved.clock) as tables:
            _run(replay, readings, tables, _wants_estimates(job, len(readings)))
            write_alarm_tables(tables, replay.alarms, saved.clock)
            write_district_table(tables, replay.session.monitor.districts, saved.clock)
            if replay.acts:
                write_act_table(tables, replay.acts, saved.clock)
            job.write_maps(tables, replay.alarms)
        (folder / FILE_NAME).write_bytes(replay.saved().to_bytes())
        waiting = list(of_waiting_leaks(replay.session.monitor, saved.clock))
        if live_store and job.wants_report:
            report = monitor_report(live_store, replay.session.registration, saved.clock, waiting)
            report.write_in(folder)
    if replay.session.monitor.learning:
        learning = span(job.registration.settings.learning)
        warn(
            f"the readings end while the monitor is still learning, which takes {learning}, so it "
            "has not looked for leaks; give more readings, or a shorter --learning",
            (),
        )
    blind = replay.session.monitor.blind
    if blind > DAY + LONGEST_STRIDE * job.registration.settings.period:
        warn(
            f"no reading of the last {count(blind // DAY, 'day')} could be compared with the "
            "model, so no leak was sought; see sensor_alarms, and whether a tank has run dry",
            (),
        )
    earlier, out = len(saved.alarms), job.output.out
    counts = tally(replay.alarms, out, saved.alarms if job.saved else None)
    closed = of_closed_alarms(replay.alarms[earlier:], saved.clock)
    summary = f"Monitored {count(len(readings), 'frame')}. {counts}"
    summary = "\n".join([summary, *closed, *of_moved_alarms(replay.alarms), *waiting])
    say(summary)
    case = Case(job.registration.network, job.registration.sensor_list, readings)
    return replay, results_of(case, files, summary)


def tally(
    events: Sequence[AlarmEvent], out: Path | None, earlier: Sequence[AlarmEvent] | None = None
) -> str:
    """`earlier` are those of `events` that a resumed run began with."""
    if earlier is None:
        alarms = _by_kind(first_raised(events), "")
        return f"Wrote {alarms} to {out}." if out else f"Raised {alarms}."
    old = first_raised(earlier)
    raised = f"Raised {_by_kind(first_raised(events)[len(old) :], 'new ')}."
    kept = f", with {count(len(old), 'earlier alarm')}" if old else ""
    return f"{raised} Wrote the results to {out}{kept}." if out else raised


def _by_kind(alarms: Sequence[AlarmEvent], adjective: str) -> str:
    kinds = Counter(alarm["kind"] for alarm in alarms)
    told = [kind for kind in KINDS if kinds[kind] or kind == "leak"]
    return ", ".join(count(kinds[kind], adjective + NOUNS[kind]) for kind in told)


def _run(replay: Replay, readings: Readings, tables: Tables, estimates: bool) -> None:
    registration, clock = replay.session.registration, replay.session.clock
    written = EstimateTables(tables, registration.network, registration.sensors, clock)
    detail = Detail.FRAMES if estimates else Detail.PERIODS if registration.advice else Detail.NONE
    advice = []
    with progress("Monitoring", len(readings)) as advance:
        for step in replay.steps(readings, detail):
            if estimates and (found := step.estimated):
                written.add(found.estimates, found.margins, found.readings)
            advice += [step.advice] if step.advice else []
            advance(len(step.times))
    written.warn()
    if registration.advice:
        write_advice_table(tables, advice, clock)


def _wants_estimates(job: Job, frames: int) -> bool:
    if job.output.estimates is not None:
        return job.output.estimates
    network = job.registration.network
    return frames * (len(network.nodes) + len(network.links)) <= SMALL


def unseen(readings: Readings, seen: int | None) -> Readings:
    first = 0 if seen is None else int(np.searchsorted(readings.times, seen, side="right"))
    if seen is not None and first:
        until = readings.clock.labels(np.array([seen]))[0]
        say(f"Passing over {count(first, 'frame')}: the monitor has already reached {until}.")
    return replace(readings, times=readings.times[first:], values=readings.values[first:])
