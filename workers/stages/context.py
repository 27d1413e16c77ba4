"""What the stages work out once for a run, and each only when a stage first asks for it."""

import threading
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np

from hydraulics.arrays import Floats
from hydraulics.compiled.lanes import LANES
from hydraulics.compiled.precision import SINGLE
from hydraulics.inference.boundary import switched_links
from hydraulics.inference.gauges import exact_readings
from hydraulics.scenarios.snapshots import SnapshotSampler
from hydraulics.solver.solver import Solver
from hydraulics.solver.states import States
from schemas.columns import batch_columns, route, row_bytes
from schemas.dataset import rows_per_file
from schemas.events import Stage
from schemas.run import Run

if TYPE_CHECKING:
    from hydraulics.estimation.estimator import Estimator

INPUT_BYTES = 24 * 2**20
"""The most that a batch's true demands and pipes may take, which are made whatever is kept."""
TABLES_PER_PIPE = 6
"""Values that a scenario with model error needs for each pipe."""
ESTIMATION_WORK = 2**23
"""Links x sensors x scenarios in a batch that is estimated: about a second's worth at most."""
EVENT_HEADER_BYTES = 2000

T = TypeVar("T")


class Context:
    """Safe to share between threads. Its solver uses one: the runtimes run batches side by side."""

    def __init__(self, run: Run) -> None:
        self.run = run
        self.route = route(run)
        self._made: dict[str, Any] = {}
        self._lock = threading.RLock()

    def batch_size(self, max_bytes: int = 900_000) -> int:
        """Scenarios in a job, such that no event is over `max_bytes` unless one scenario is."""
        network, settings = self.run.network, self.run.settings
        widest = max(row_bytes(batch_columns(self.run, stage)) for stage in self.route)
        own_pipes = bool(settings.roughness_error or settings.diameter_error)
        inputs = len(network.nodes) + own_pipes * TABLES_PER_PIPE * len(network.links)
        size = max(INPUT_BYTES // (8 * inputs), LANES)
        if Stage.ESTIMATOR in self.route:
            work = len(network.links) * max(len(self.run.sensors), 1)
            size = min(size, max(ESTIMATION_WORK // work, LANES))
        size = min(size, (max_bytes - EVENT_HEADER_BYTES) // widest, rows_per_file(self.run))
        block = next((lanes for lanes in (SINGLE.count, LANES) if lanes <= size), 1)
        return max(size - size % block, 1)

    @property
    def solver(self) -> Solver:
        switched = switched_links(self.run.sensors)
        return self._once("solver", lambda: Solver(self.run.network, 1, switched))

    @property
    def base(self) -> States:
        """The model's own state at each hour, with no leak: where every scenario starts."""
        hours = np.arange(self.run.settings.hours)
        return self._once("base", lambda: self.solver.simulate(3600 * hours))

    @property
    def base_readings(self) -> Floats:
        run = self.run
        return self._once("readings", lambda: exact_readings(run.network, run.sensors, self.base))

    @property
    def sampler(self) -> SnapshotSampler:
        return self._once("sampler", lambda: SnapshotSampler(self.solver, self.run.sensors))

    @property
    def estimator(self) -> "Estimator":
        return self._once("estimator", self._estimator)

    def _estimator(self) -> "Estimator":
        from hydraulics.estimation.estimator import Estimator
        from hydraulics.inference.uncertainty import Uncertainty

        settings = self.run.settings
        uncertainty = Uncertainty(
            settings.demand_variability, settings.zone_variability, settings.roughness_uncertainty
        )
        return Estimator(self.solver, self.run.sensors, uncertainty)

    def _once(self, name: str, make: Callable[[], T]) -> T:
        with self._lock:
            if name not in self._made:
                self._made[name] = make()
            return cast(T, self._made[name])
