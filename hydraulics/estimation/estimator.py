"""The loop-flow state estimator of Arsene, Bargiela and Al-Dabass, and its confidence limits."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self, TypeVar

import numpy as np

from hydraulics.arrays import Bools, Floats, Ints, Rows, joined
from hydraulics.compiled.lanes import LANES
from hydraulics.estimation.estimates import Estimates, Margins
from hydraulics.estimation.layout import INFLATIONS, OF_DEMANDS, OF_SETTINGS
from hydraulics.estimation.least_squares import LeastSquares
from hydraulics.estimation.limits import margins
from hydraulics.estimation.pseudo_measurements import PseudoMeasurements
from hydraulics.estimation.steps import FIRST_SCALE
from hydraulics.estimation.streets import loss_variances
from hydraulics.estimation.suspects import gains_needed, likeliest_suspects
from hydraulics.estimation.variances import Elimination
from hydraulics.inference.bad_data import critical_chi_square
from hydraulics.inference.blas import one_blas_thread
from hydraulics.inference.frames import Frames
from hydraulics.inference.roles import roles_of
from hydraulics.inference.screening import impossible, jumps
from hydraulics.inference.topology import MOST_FLIPS, NO_FLIP, likeliest_flips
from hydraulics.inference.uncertainty import Uncertainty
from hydraulics.inference.unknowns.friction import friction_deviation
from hydraulics.network.zones import pressure_zones
from hydraulics.sensors import Sensors
from hydraulics.solver.solver import Solver
from hydraulics.solver.states import Scenarios, States

__all__ = ["Estimates", "Estimator", "Frames", "Margins"]

MOST_LEFT_OUT = 5
"""Of the readings of one frame that are possible, but that the others contradict."""
NO_SENSOR = -1
FIRST_INFLATIONS = 3
"""Corrections end with so many scales, the flips, the other scales and the sensors left out. In
stored events they may stop after the flips. A sensor's number plus the count of sensors stands for
a burst at its junction, and its reading is kept."""
PIECE_ENTRIES = 1 << 20
"""Frames go in pieces whose tables hold about this many numbers."""

Piece = TypeVar("Piece")


@dataclass(frozen=True, eq=False)
class _Attempt(Rows):
    """Some frames, each fitted without some of its readings."""

    estimates: Estimates
    deviances: Floats
    needed: Floats
    """As `gains_needed`."""
    paused: Bools
    """Those that have had only their first step."""

    def bettered(self, rows: Ints, others: Self, burst: bool = False) -> Self:
        """A reading that is left out keeps the residual that it went for, and a `burst` still
        shows in all of them and in the chi-square."""
        new, old = others.estimates, self.estimates[rows]
        new = replace(new, residuals=np.where(new.left_out | burst, old.residuals, new.residuals))
        new = replace(new, chi_square=old.chi_square) if burst else new
        self.deviances[rows], self.needed[rows] = others.deviances, others.needed
        self.paused[rows] = others.paused
        return replace(self, estimates=self.estimates.with_rows(rows, new))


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
        self.inputs = PseudoMeasurements.of(roles_of(solver, sensors), self.uncertainty, zones)

    def estimate(self, frames: Frames) -> Estimates:
        """The likeliest state at each frame. One that does not converge is marked.

        Readings that are impossible, or that all the others contradict, are left out and marked.
        """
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
            own, scales, flips, refuted = self._parted(corrections[rows])
            problem = self.problem(frames[rows], flips, refuted)
            given = partial(margins, problem, self._elimination, own, scales, confidence)
            found = given(self._unseen)
            if confidence and self._unseen:
                return replace(found, heads=given(self._unseen_losses).heads)
            return found

        return self._in_pieces(of_piece, len(frames), len(self.inputs.gauges))

    def states(self, frames: Frames, corrections: Floats) -> States:
        """`Estimates.states` again, from the estimates' `corrections` alone."""
        return self.solver.solve(self.scenarios(frames, corrections))

    def scenarios(self, frames: Frames, corrections: Floats) -> Scenarios:
        """The frames' prior with their estimates' `corrections` made."""
        own, _, flips, refuted = self._parted(corrections)
        return self.problem(frames, flips, refuted).prior.corrected(own)

    def settled(self, frames: Frames) -> Frames:
        """The frames with all that the readings say of the boundary written into their prior,
        unread pumps and valves included."""
        flips = self._flips(frames, self.problem(frames))
        base = self.problem(frames, flips).prior.scenarios.base
        prior = replace(frames.prior, base=base, rows=np.arange(len(frames)))
        return replace(frames, prior=prior)

    def problem(
        self, frames: Frames, flips: Ints | None = None, refuted: Ints | None = None
    ) -> LeastSquares:
        """Without the impossible readings, and each frame's (frames, count) `refuted` sensors."""
        if frames.readings.shape[1:] != (len(self.sensors),):
            shape = frames.readings.shape
            raise ValueError(
                f"readings of shape {shape} are not (frames, {len(self.sensors)} sensors)"
            )
        marked, bursts = np.split(_marked(refuted, len(frames), 2 * len(self.sensors)), 2, axis=1)
        gone = impossible(self.inputs.roles, frames.readings) | marked
        frames = replace(frames, readings=np.where(gone, np.nan, frames.readings))
        prior = self.inputs.prior(frames, flips, marked, bursts)
        return LeastSquares(self.solver, self.inputs, prior, frames.readings)

    def refuted_inputs(self, frames: Frames, before: Floats) -> Bools:
        """(frames, sensors) the readings that `estimate` would leave out, of those that set the
        model's inputs. Only those are tried that have jumped since the readings `before`."""
        doubted = self.inputs.of_inputs & jumps(self.inputs.roles, frames.readings, before)
        return self._in_pieces(lambda rows: self._refuted(frames[rows], doubted[rows]), len(frames))

    @cached_property
    def _elimination(self) -> Elimination:
        return Elimination.of(self.solver.model.graph)

    @cached_property
    def _unseen(self) -> float:
        stated = self.uncertainty.roughness_uncertainty
        found = Uncertainty(roughness_uncertainty=self.sensors.roughness_error * (stated > 0))
        return friction_deviation(found) ** 2

    @cached_property
    def _unseen_losses(self) -> Floats:
        return loss_variances(self.solver.network, self._unseen)

    def _refuted(self, frames: Frames, doubted: Bools) -> Bools:
        refuted = np.zeros(frames.readings.shape, np.bool_)
        if doubted.any():
            problem, none = self.problem(frames), np.full((len(frames), 1), NO_SENSOR)
            found = problem.solved(most_iterations=1)
            needed = gains_needed(frames, problem, found, found.deviances)
            needed[~doubted] = np.inf
            rows = likeliest_suspects(
                self.problem, self.inputs, frames, none, found.deviances, needed
            )[0]
            if len(rows):
                refuted[rows] = self._estimate(frames[rows]).left_out & doubted[rows]
        return refuted

    def _estimate(self, frames: Frames) -> Estimates:
        """A reading is left out if the frame is far likelier without it, leaks allowed for.

        A low pressure is kept if the other sensors bear out a burst at its own junction.
        """
        refuted = np.full((len(frames), MOST_LEFT_OUT), NO_SENSOR)
        fit, rows = self._fitted(frames, refuted), np.arange(len(frames))
        for turn in range(MOST_LEFT_OUT):
            rows = rows[np.isfinite(fit.needed[rows]).any(axis=1)]
            cases, sensors, to_beat = likeliest_suspects(
                self.problem,
                self.inputs,
                frames[rows],
                refuted[rows],
                fit.deviances[rows],
                fit.needed[rows],
            )
            rows = rows[cases]
            enough = fit.deviances[rows] - fit.needed[rows, sensors]
            low = fit.estimates.residuals[rows, sensors] < 0
            to_beat = np.where(low, np.minimum(to_beat, enough), -np.inf)
            for burst, limits in ((True, to_beat), (False, enough)):
                if len(some := np.flatnonzero((limits > -np.inf) & (refuted[rows, turn] < 0))):
                    trials = refuted[rows[some]]
                    trials[:, turn] = sensors[some] + burst * len(self.sensors)
                    others = self._fitted(frames[rows[some]], trials, may_pause=not burst)
                    won = others.deviances < limits[some]
                    fit = fit.bettered(rows[some[won]], others[won], burst)
                    refuted[rows[some[won]]] = trials[won]
            if not len(rows := rows[refuted[rows, turn] != NO_SENSOR]):
                break
        if len(rows := np.flatnonzero(fit.paused)):
            fit = fit.bettered(rows, self._fitted(frames[rows], refuted[rows], may_pause=False))
        return fit.estimates

    def _fitted(self, frames: Frames, refuted: Ints, may_pause: bool = True) -> _Attempt:
        problem, prior = self.problem(frames, None, refuted), frames.prior
        flips = self._flips(frames, problem, refuted)
        if (flips != NO_FLIP).any():
            problem = self.problem(frames, flips, refuted)
        found, paused = problem.solved_unless_wild(may_pause and self.inputs.is_large)
        states = self.solver.solve(problem.prior.corrected(found.corrections))
        expected = prior.base.demands[prior.rows] if prior.demands is None else prior.demands
        first, later = np.split(found.scales, [FIRST_INFLATIONS], axis=1)
        estimates = Estimates(
            states,
            found.converged & states.converged,
            found.iterations,
            states.demands - expected,
            np.concatenate([found.corrections, first, flips, later, refuted], axis=1),
            found.chi_square,
            found.degrees,
            problem.residuals(found.residuals),
            np.isnan(problem.readings) & ~np.isnan(frames.readings),
            ~np.isnan(problem.readings),
        )
        # A faster pump and a leak just beyond it can pass for any fault of its meter, but are
        # unlikely to come together.
        together = (found.scales[:, [OF_DEMANDS, OF_SETTINGS]] > FIRST_SCALE).all(axis=1)
        deviances = found.deviances + critical_chi_square(1) * together
        deviances = np.where(estimates.converged | paused, deviances, np.inf)
        needed = gains_needed(frames, problem, found, deviances)
        return _Attempt(estimates, deviances, needed, paused)

    def _flips(self, frames: Frames, problem: LeastSquares, refuted: Ints | None = None) -> Ints:
        def trial(rows: Ints, flips: Ints) -> tuple[Floats, Ints]:
            tried = self.problem(frames[rows], flips, None if refuted is None else refuted[rows])
            search = tried.solved(most_iterations=1)
            return search.chi_square, search.degrees

        read = np.isfinite(problem.values).sum(axis=1)
        return likeliest_flips(problem.prior.unsettled, read, critical_chi_square(read), trial)

    def _parted(self, corrections: Floats) -> tuple[Floats, Floats, Ints, Ints]:
        """The corrections of the unknowns, and the scales, flips and sensors that go with them."""
        sizes = [
            len(self.inputs.layout),
            FIRST_INFLATIONS,
            MOST_FLIPS,
            INFLATIONS - FIRST_INFLATIONS,
        ]
        own, first, flips, later, refuted = np.split(corrections, np.cumsum(sizes), axis=1)
        scales = np.zeros((len(own), INFLATIONS))
        scales[:, : FIRST_INFLATIONS + later.shape[1]] = np.hstack([first, later])
        return np.ascontiguousarray(own), scales, flips.astype(np.int64), refuted.astype(np.int64)

    def _in_pieces(self, work: Callable[[slice], Piece], count: int, rows: int = 0) -> Piece:
        """Each frame of a piece holds so many `rows` of unknowns. A large one goes alone."""
        unknowns = len(self.inputs.layout)
        size = LANES * -(-PIECE_ENTRIES // (LANES * max(rows, LANES) * unknowns))
        size = 1 if self.inputs.is_large else size
        pieces = [slice(first, first + size) for first in range(0, max(count, 1), size)]
        with one_blas_thread():
            if len(pieces) == 1 or self.solver.threads == 1:
                return joined([work(piece) for piece in pieces])
            with ThreadPoolExecutor(self.solver.threads) as pool:
                return joined(list(pool.map(work, pieces)))


def _marked(numbers: Ints | None, frames: int, count: int) -> Bools:
    """(frames, count) from the (frames, ...) numbers of some, or NO_SENSOR."""
    marked = np.zeros((frames, count + 1), np.bool_)
    if numbers is not None:
        np.put_along_axis(marked, numbers.clip(NO_SENSOR, count), True, axis=1)
    return marked[:, :count]
