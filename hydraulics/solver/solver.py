"""The solver's face: one object per network, for snapshots, batches and extended periods."""

import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from hydraulics.arrays import Ints
from hydraulics.compiled.lanes import LANES
from hydraulics.compiled.precision import DOUBLE, SINGLE, LanesType
from hydraulics.compiled.spans import lane_rows
from hydraulics.compiled.threads import available_threads, share_out
from hydraulics.errors import InputError
from hydraulics.network.model import Network
from hydraulics.solver import single, tables
from hydraulics.solver.batch import SnapshotTables, solve_batch
from hydraulics.solver.block import Block, new_block
from hydraulics.solver.controls import pack_controls
from hydraulics.solver.memoryless import as_batch, is_memoryless
from hydraulics.solver.model import Model, PipeTables, compile_model, pipe_tables
from hydraulics.solver.newton import TOLERANCE
from hydraulics.solver.period import NOT_BEGUN, SERIES, STEPS_LEFT, Clocks, Period, run_period
from hydraulics.solver.schedule import pack_schedule
from hydraulics.solver.states import (
    Measurements,
    Pipework,
    Probes,
    Quantity,
    Scenarios,
    Sensitivities,
    Series,
    States,
)

_NO_PROBES = Probes(np.zeros(0, np.int8), np.zeros(0, np.int64))
_LINKS_PER_SHARE = 50_000
"""Links times scenarios below which a second thread costs more than it saves."""
LINK_STEPS_PER_CALL = 1_000_000
"""Links times steps of an extended period between returns to Python: about a tenth of a second."""


class Solver:
    """The co-tree solver for one network. Building it does the graph work, so keep it.

    Threads may share it. A scenario's result depends on its own inputs alone, bit for bit.

    threads: how many to share a batch among; by default, one for each core.
    switched: plain pipes whose status the caller will change, beyond those that controls do.
    """

    def __init__(
        self, network: Network, threads: int | None = None, switched: Sequence[int] | Ints = ()
    ) -> None:
        self.network = network
        self.threads = threads or available_threads()
        self.model = compile_model(
            network, tables.within("switched", switched, 0, len(network.links))
        )
        self._schedule = pack_schedule(network)
        self._no_controls = pack_controls(replace(network, controls=()))
        self._model_pipes = pipe_tables(network, Pipework())
        self._local = threading.local()

    def simulate(
        self,
        times: Sequence[int] | Ints = (0,),
        series: Series | None = None,
        progress: Callable[[int], None] | None = None,
    ) -> States:
        """Run an extended period and return the states at `times` [s], series after series.

        A long run goes in pieces, each starting from the last rows of the one before. If a piece's
        first time is that of its start, that row is returned as it is, and the pieces together are
        exactly the unbroken run. A row is `converged` if every step since the row before it was.

        progress: called now and then, in a run that takes long, with the time [s] it has reached.
        """
        series, times = series or Series(), np.asarray(times, np.int64)
        start, count = series.start, series.count
        if start is not None and (len(start) != count or (start.times != start.times[0]).any()):
            raise InputError(f"the start needs {count} rows, one for each series, all of one time")
        if (np.diff(times) <= 0).any() or (start and (times[:1] < start.times[0]).any()):
            raise InputError("times must rise, and begin no earlier than the start")
        if len(times) and is_memoryless(self.network, self.model, series):
            batch = as_batch(self.network, self._at_zero, start or self._at_zero, times)
            results = replace(self.solve(batch), times=times.copy())
        else:
            results = self._step_through(times, series, progress)
        if start and (times[:1] == start.times[0]).any():
            for name, column in vars(results).items():
                if column.shape[1:] == getattr(start, name).shape[1:]:
                    column[:: len(times)] = getattr(start, name)
        return results

    def solve(self, scenarios: Scenarios, tolerance: float = TOLERANCE) -> States:
        """Solve a batch of snapshots. One that does not converge is marked, and stops no other.

        tolerance: [m] of head loss left around any loop. From 2e-4, most of the work is in single
        precision and twice as quick. At 3e-4, and without holes, heads are within a millimetre.
        """
        return self.solve_and_measure(scenarios, _NO_PROBES, tolerance)[0]

    def measure(
        self, scenarios: Scenarios, probes: Probes, tolerance: float = TOLERANCE
    ) -> Measurements:
        """Solve a batch of snapshots, and keep only the probes."""
        batch = self._batch(scenarios, tolerance, probes)
        self._run(batch)
        return _measurements(batch)

    def solve_and_measure(
        self, scenarios: Scenarios, probes: Probes, tolerance: float = TOLERANCE
    ) -> tuple[States, Measurements]:
        """What `solve` and `measure` give, for the work of one."""
        batch = self._batch(scenarios, tolerance, probes, whole=True)
        self._run(batch)
        states = States(*(getattr(batch.results, name) for name in vars(scenarios.base)))
        return states, _measurements(batch)

    def sensitivities(
        self,
        scenarios: Scenarios,
        probes: Probes,
        by: Sequence[str] = ("demands", "friction"),
        tolerance: float = TOLERANCE,
    ) -> Sensitivities:
        """Solve a batch, then differentiate each probe `by` the named fields of `Sensitivities`."""
        batch = self._batch(scenarios, tolerance, probes, tuple(by), linearised=True)
        self._run(batch)
        derivatives = (getattr(batch.probes, f"by_{name}") for name in tables.DERIVATIVES)
        shape = batch.probes.values.shape
        return Sensitivities(
            batch.probes.values,
            batch.results.converged,
            *(table.reshape(*shape, table.shape[1]) for table in derivatives),
        )

    def linearised(self, scenarios: Scenarios, tolerance: float = TOLERANCE) -> Iterator[Block]:
        """Each block of a batch in turn, solved and factorised for the kernels of `linear`.

        A block is good until this thread next uses the solver.
        """
        batch, block = self._batch(scenarios, tolerance, linearised=True), self._block()
        count = len(batch.rows)
        for first in range(0, count, LANES):
            solve_batch(self.model, block, batch, first, min(first + LANES, count))
            yield block

    @cached_property
    def _at_zero(self) -> States:
        return self._step_through(np.zeros(1, np.int64), Series())

    def _step_through(
        self, times: Ints, series: Series, progress: Callable[[int], None] | None = None
    ) -> States:
        network, count = self.network, series.count
        leaks = tables.leak_tables(network, series.leaks, count, len(times))
        results = tables.empty_states(network, np.tile(times, count), leaks.flows.shape[1])
        if len(results) == 0:
            return results
        start = series.start or tables.first_guess(network, self.model, min(times[0], 0), count)
        factors = np.zeros((len(results), 0))
        if series.demand_factors is not None:
            shape = (count, len(times), len(network.nodes))
            factors = tables.shaped("demand_factors", series.demand_factors, *shape)
        period = Period(
            start=tables.start_tables(network, self.model, start),
            solved=series.start is not None,
            times=times,
            demand_factors=factors.reshape(len(results), factors.shape[-1]),
            leaks=leaks,
            pipes=self._pipes(series.pipework, count),
            overrides=tables.override_tables(network, self.model, series.overrides, len(times)),
            results=tables.state_tables(results),
        )

        steps, stopped = 1 + LINK_STEPS_PER_CALL // len(network.links), threading.Event()

        def run(first: int, last: int) -> None:
            clocks = Clocks(
                place=np.array([first, NOT_BEGUN, 0]),
                last=last,
                times=lane_rows(1),
                multipliers=lane_rows(len(network.patterns) + 1),
                factors=lane_rows(len(network.nodes)),
                rules_met=np.zeros(len(network.rules), bool),
            )
            block = self._block()
            block.held[:] = False
            while clocks.place[SERIES] < last and not stopped.is_set():
                clocks.place[STEPS_LEFT] = steps
                run_period(self.model, self._schedule, block, period, clocks)
                if progress and clocks.place[SERIES] == 0:
                    progress(int(clocks.times[0, 0]))

        try:
            share_out(run, count, self.threads)
        finally:
            stopped.set()
        return results

    def _batch(
        self,
        scenarios: Scenarios,
        tolerance: float,
        probes: Probes = _NO_PROBES,
        by: tuple[str, ...] = (),
        *,
        whole: bool = False,
        linearised: bool = False,
    ) -> SnapshotTables:
        network, base = self.network, scenarios.base
        rows = np.arange(len(base)) if scenarios.rows is None else scenarios.rows
        rows = tables.within("rows", rows, 0, len(base))
        demands = np.zeros((0, 0))
        if scenarios.demands is not None:
            demands = tables.shaped("demands", scenarios.demands, len(rows), len(network.nodes))
        leaks = tables.leak_tables(network, scenarios.leaks, len(rows))
        results = tables.empty_states(network, base.times[rows], leaks.flows.shape[1], whole)
        return SnapshotTables(
            base=tables.start_tables(network, self.model, base),
            rows=rows,
            queue=np.arange(len(rows)),
            demands=demands,
            leaks=leaks,
            pipes=self._pipes(scenarios.pipework, len(rows)),
            controls=self._schedule.controls if scenarios.controlled else self._no_controls,
            tolerance=tolerance,
            with_outflows=whole or linearised or Quantity.OUTFLOW in probes.quantities,
            linearised=linearised,
            differentiated=bool(by),
            results=tables.state_tables(results),
            probes=tables.probe_tables(network, probes, len(rows), by),
        )

    def _run(self, batch: SnapshotTables) -> None:
        if batch.tolerance >= single.LEAST_TOLERANCE and not batch.linearised:
            self._run_in_single(batch)
            if batch.results.converged.all():
                return
            batch = replace(batch, queue=np.flatnonzero(~batch.results.converged))
        self._share_out(self.model, batch, DOUBLE)

    def _run_in_single(self, batch: SnapshotTables) -> None:
        model = self._lowered_model
        base = single.lowered_states(model, batch.base)
        controls = single.lowered_controls(model, batch.controls)
        queue = np.flatnonzero(single.suitable_rows(model, base)[batch.rows])
        queue = queue[np.argsort(batch.rows[queue], kind="stable")]  # so that blocks share a base
        self._share_out(model, replace(batch, base=base, controls=controls, queue=queue), SINGLE)
        single.restore_inputs(model, batch.base, batch.rows, batch.demands, batch.results)

    @cached_property
    def _lowered_model(self) -> Model:
        return single.lowered_model(self.network, self.model)

    def _share_out(self, model: Model, batch: SnapshotTables, lanes: LanesType) -> None:
        def run(first: int, last: int) -> None:
            if first < last:
                solve_batch(model, self._block(lanes), batch, first, last)

        least = _LINKS_PER_SHARE // len(self.network.links)
        share_out(run, len(batch.queue), self.threads, least, lanes.count)

    def _pipes(self, pipework: Pipework | None, count: int) -> PipeTables:
        if pipework is None:
            return self._model_pipes
        return pipe_tables(self.network, tables.check_pipework(self.network, pipework, count))

    def _block(self, lanes: LanesType = DOUBLE) -> Block:
        """This thread's block."""
        blocks: dict[str, Block] = vars(self._local)
        if lanes.name not in blocks:
            blocks[lanes.name] = new_block(self.model, lanes)
        return blocks[lanes.name]


def _measurements(batch: SnapshotTables) -> Measurements:
    results, probed = batch.results, batch.probes
    return Measurements(
        probed.values,
        results.leak_flows,
        probed.lowest_pressures,
        results.converged,
        results.iterations,
    )
