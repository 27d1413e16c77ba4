"""Making time series: a set of lanes at a time, and each series into a folder of its own."""

import re
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from hydraulics.compiled.lanes import LANES
from hydraulics.compiled.threads import available_threads
from hydraulics.errors import warn_of_input
from hydraulics.scenarios.faults import draw_faults, typical_readings
from hydraulics.scenarios.reality import identities_of
from hydraulics.scenarios.series import Outages, simulate_series
from hydraulics.scenarios.snapshots import ScenarioStates, SnapshotSampler
from hydraulics.scenarios.troubles.plan import TroublePlan
from hydraulics.scenarios.troubles.truth import TroubledNetwork
from hydraulics.solver.solver import Solver
from hydraulics.telemetry import add_noise
from schemas.choices import TableFormat, UnitSystem
from schemas.folder import STAGING, Folder
from schemas.manifest import claim
from schemas.run import SeriesRun
from schemas.series_files import Recording, write_recording
from schemas.tables import Tables


def prepare_series(run: SeriesRun, out: Path, overwrite: bool = False) -> list[Path]:
    """Write the manifest, or check that `out` holds this run. Gives the folder of each series."""
    _ = run.history(np.arange(1)), run.clock  # Refuse what cannot be used before writing anything.
    folder = Folder(out)

    def clear() -> None:
        for name in folder.names():
            if re.fullmatch(r"series-\d{4,}", name):
                folder.remove_all(name)

    claim(folder, run, {}, clear if overwrite else None)
    return [Path(folder.path(f"series-{number:04}")) for number in range(run.settings.count)]


def run_series(
    run: SeriesRun,
    folders: Sequence[Path],
    threads: int | None = None,
    advance: Callable[[int], None] = lambda steps: None,
) -> None:
    """Make each series whose folder is not there, calling `advance` with the time steps done."""
    missing = [number for number, folder in enumerate(folders) if not folder.exists()]
    maker = SeriesMaker(run, Solver(run.clock.localise(run.network), threads=1), advance)
    size = 1 if run.settings.troubles else LANES
    root = Folder(folders[0].parent)
    root.remove_all(STAGING)

    def make(numbers: list[int]) -> None:
        drafts = {number: Path(root.path(STAGING), folders[number].name) for number in numbers}
        maker.make(drafts)
        for number, draft in drafts.items():
            draft.rename(folders[number])

    pool = ThreadPoolExecutor(threads or available_threads(), "series")
    with root.own_staging():
        try:
            list(pool.map(make, (missing[i : i + size] for i in range(0, len(missing), size))))
        finally:
            maker.stopped.set()
            pool.shutdown(cancel_futures=True)


@dataclass(frozen=True)
class SeriesMaker:
    run: SeriesRun
    solver: Solver
    advance: Callable[[int], None] = lambda steps: None
    stopped: threading.Event = field(default_factory=threading.Event)

    def make(self, folders: dict[int, Path]) -> None:
        """Simulate the numbered series together, and write each into its folder.

        With troubles there can be only one.
        """
        run, numbers = self.run, np.array(list(folders))
        troubled = self._troubled(*folders) if run.settings.troubles else None
        simulate = (troubled or self.solver).simulate
        layout = run.clock, UnitSystem.SI, TableFormat(run.settings.format)
        with ExitStack() as stack:
            for folder in folders.values():
                folder.mkdir(parents=True, exist_ok=True)
            tables = [
                stack.enter_context(Tables(f, run.network, *layout)) for f in folders.values()
            ]
            seen: list[list[ScenarioStates]] = [[] for _ in folders]
            history, sampler = run.history(numbers), SnapshotSampler(self.solver, run.sensors)
            for pieces in simulate_series(simulate, run.reality, numbers, history, run.times):
                if self.stopped.is_set():
                    raise CancelledError
                for states, table, record in zip(pieces, tables, seen, strict=True):
                    record.append(sampler.observe(states, with_states=False))
                    if "truth" in run.settings.keep:
                        table.write("heads", states.times, states.heads)
                        table.write("flows", states.times, states.flows)
                self.advance(sum(map(len, pieces)))
            for (number, folder), table in zip(folders.items(), tables, strict=True):
                recording = self._record(number, seen.pop(0), troubled)
                write_recording(folder, table, run, recording)
                if failed := np.count_nonzero(~recording.converged):
                    cause = f"series {number} did not converge at {failed:,} times; see its flags"
                    warn_of_input(cause)

    def _troubled(self, number: int) -> TroubledNetwork:
        from hydraulics.scenarios.troubles.catalogue import add_troubles  # scipy is slow to load

        run, chosen = self.run, self.run.settings
        plan = TroublePlan(
            self.solver,
            run.sensors,
            run.times,
            chosen.step,
            quiet=int(run.times[run.eventful.start]),
            day_of_year=run.clock.moment(0).timetuple().tm_yday - 1,
            taken=set(run.history(np.array([number])).pipes[0].tolist()),
        )
        add_troubles(plan, chosen.troubles or (), chosen.seed, number)
        for omission in dict.fromkeys(plan.omissions):
            cause = f"series {number} has fewer troubles than usual: {omission}"
            warn_of_input(cause)
        return TroubledNetwork(plan)

    def _record(
        self, number: int, seen: list[ScenarioStates], troubled: TroubledNetwork | None
    ) -> Recording:
        run, series, seed = self.run, np.array([number]), self.run.settings.seed
        exact = np.concatenate([piece.readings for piece in seen])
        readings = add_noise(run.sensors, exact, seed, identities_of(series, run.times))
        if troubled:
            readings = troubled.reported(readings, exact)
        typical, rate = typical_readings(exact), run.settings.fault_rate
        faults = draw_faults(run.sensors, typical, run.fault_kinds, rate, seed, series)
        outages = Outages.of(faults, run.eventful)
        return Recording(
            run.history(series),
            outages,
            outages.corrupt(readings),
            np.concatenate([piece.leak_flows for piece in seen]),
            np.concatenate([piece.lowest_pressures for piece in seen]),
            np.concatenate([piece.converged for piece in seen]),
            troubled.plan if troubled else None,
        )
