"""The loop-flow state estimator of Arsene, Bargiela and Al-Dabass, and its confidence limits."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from hydraulics.arrays import Floats, Ints
from hydraulics.compiled.lanes import LANES
from hydraulics.estimation.blas import one_blas_thread
from hydraulics.estimation.frames import Estimates, Frames, Margins, Record, joined
from hydraulics.estimation.limits import margins
from hydraulics.estimation.problem import Problem
from hydraulics.estimation.pseudo_measurements import PseudoMeasurements
from hydraulics.estimation.uncertainty import Uncertainty
from hydraulics.estimation.unknowns import DOUBTS
from hydraulics.estimation.zones import pressure_zones
from hydraulics.sensors import Sensors
from hydraulics.solver.solver import Solver
from hydraulics.solver.states import States

__all__ = ["Estimates", "Estimator", "Frames", "Margins"]

PIECE_ENTRIES = 1 << 20
"""Frames go in pieces whose Jacobians hold about this many numbers."""


class Estimator:
    """Estimates of the whole network's state from some readings, and limits on their errors.

    It keeps nothing between calls, and each frame's result depends on that frame alone.
    `zones` gives each node the number of the demands it moves with, or -1; by default they are
    the pressure zones. Build the solver with `switched=switched_links(sensors)`.
    """

    def __init__(
        self,
        solver: Solver,
        sensors: Sensors,
        uncertainty: Uncertainty | None = None,
        zones: Ints | None = None,
    ) -> None:
        self.solver, self.sensors = solver, sensors
        self.uncertainty = uncertainty or Uncertainty()
        zones = pressure_zones(solver.network) if zones is None else zones
        self.inputs = PseudoMeasurements.of(solver.network, sensors, self.uncertainty, zones)

    def estimate(self, frames: Frames) -> Estimates:
        """The likeliest state at each frame. One that does not converge is marked."""
        return self._in_pieces(lambda rows: self._estimate(frames[rows]), len(frames))

    def limits(
        self, frames: Frames, corrections: Floats, confidence: float | None = 0.95
    ) -> Margins:
        """Half-widths that hold the truth with this `confidence`; if None, in the worst case.

        `corrections` are those of the same frames' `Estimates`.
        """
        if confidence is not None and not 0 < confidence < 1:
            raise ValueError(f"a confidence of {confidence} is not between 0 and 1")

        def of_piece(rows: slice) -> Margins:
            problem = self.problem(frames[rows])
            return margins(problem, *_parted(corrections[rows]), confidence)

        return self._in_pieces(of_piece, len(frames))

    def states(self, frames: Frames, corrections: Floats) -> States:
        """`Estimates.states` again, from the estimates' `corrections` alone."""
        return self.solver.solve(self.inputs.belief(frames).corrected(_parted(corrections)[0]))

    def problem(self, frames: Frames) -> Problem:
        if frames.readings.shape[1:] != (len(self.sensors),):
            shape = frames.readings.shape
            raise ValueError(
                f"readings of shape {shape} are not (frames, {len(self.sensors)} sensors)"
            )
        return Problem(self.solver, self.inputs, self.inputs.belief(frames), frames.readings)

    def _estimate(self, frames: Frames) -> Estimates:
        problem, prior = self.problem(frames), frames.prior
        found = problem.solved()
        states = self.solver.solve(problem.belief.corrected(found.corrections))
        expected = prior.base.demands[prior.rows] if prior.demands is None else prior.demands
        return Estimates(
            states,
            found.converged & states.converged,
            found.iterations,
            states.demands - expected,
            np.concatenate([found.corrections, found.scales], axis=1),
            found.chi_square,
            found.degrees,
            problem.residuals(found),
        )

    def _in_pieces(self, work: Callable[[slice], Record], count: int) -> Record:
        entries = max(len(self.inputs.gauges), LANES) * len(self.inputs.unknowns)
        size = max(PIECE_ENTRIES // entries, 1)
        size = LANES * -(-size // LANES) if entries < PIECE_ENTRIES else size
        pieces = [slice(first, first + size) for first in range(0, max(count, 1), size)]
        with one_blas_thread():
            if len(pieces) == 1 or self.solver.threads == 1:
                return joined([work(piece) for piece in pieces])
            with ThreadPoolExecutor(self.solver.threads) as pool:
                return joined(list(pool.map(work, pieces)))


def _parted(corrections: Floats) -> tuple[Floats, Floats]:
    """The corrections of the unknowns, and the scales of doubt that travel with them."""
    return np.ascontiguousarray(corrections[:, :-DOUBTS]), corrections[:, -DOUBTS:]
