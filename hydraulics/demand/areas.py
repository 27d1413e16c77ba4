"""Area demands fitted to one frame at a time (Sekozawa and Masuda, equations 9 to 14).

    minimise |W residuals(Y)|^2 + |V (Y - the model's Y)|^2,  with Y > 0 and the supply as measured

The paper adds squares of metres to squares of flows, unweighted. W weighs each residual by its
errors, the pipes' included. V is a faint pull to the model's ratios, which settles what no reading
does. The step is scipy's bounded least squares, since the core's Gaussian update has no bounds.
"""

from dataclasses import dataclass, replace

import numpy as np

from hydraulics.arrays import Bools, Floats
from hydraulics.demand.frames import WIDEST_DEMAND, DemandFrames, outlier_variances
from hydraulics.demand.method import DemandFit, FilterState
from hydraulics.demand.settings import DemandSettings
from hydraulics.demand.shares import Shares, Split
from hydraulics.demand.stacks import applied, diagonal, squared
from hydraulics.demand.supply import supply_signs
from hydraulics.durations import HOUR
from hydraulics.inference.gaussian import Gaussian, whitener, whiteners
from hydraulics.network.controls import Status
from hydraulics.sensors import BOUND_IN_DEVIATIONS

FAINTNESS = 2.0
"""The pull is that of this many times the stated variability, so that readings rule."""
PERSISTENCE = 6 * HOUR
"""[s] in which a forecast fades from the last fit to the model's demands."""
LEAST = 1e-6
SETTLED = 0.01
"""Both of an area's size: its least demand, and a step after which no other is worth taking."""
MOST_ROUNDS = 12
_HELD = 1e7
"""The weight that makes a row of least squares a constraint."""


@dataclass(frozen=True, eq=False)
class AreaFits:
    """Frames' fits, with weights and slopes taken at `start`. Unknowns are demands over sizes."""

    start: Floats
    modelled: Floats
    read: Bools
    weights: Floats
    residuals: Floats
    slopes: Floats
    """Both weighted."""
    supplied: Floats
    """The constraint is supplied . unknowns = 1. All zero where no supply is measured."""
    doubted: Bools


@dataclass(frozen=True, eq=False)
class Areas:
    """It has the methods of `Filter`, but keeps only the last fit, and gives no variances."""

    shares: Shares
    settings: DemandSettings

    def start(self, time: int) -> FilterState:
        state = Gaussian(np.zeros(self.shares.count), np.zeros((0, 0)))
        return FilterState(time, state, np.zeros(0))

    def expect(self, filtered: FilterState, split: Split) -> tuple[Floats, Floats]:
        kept = np.exp((filtered.time - split.times[:, None]) / PERSISTENCE)
        totals = split.totals + split.sizes * (filtered.state.mean * kept)
        return totals, np.full_like(totals, np.nan)

    def reference(self, filtered: FilterState) -> FilterState:
        return filtered

    def take(
        self, filtered: FilterState, frames: DemandFrames, reference: FilterState
    ) -> tuple[FilterState, DemandFit]:
        split, expected = frames.split, np.zeros_like(frames.split.totals)
        unknowns, read, doubted, seen = self._fitted(frames, self.expect(reference, split)[0])
        for row, time in enumerate(split.times.tolist()):
            expected[row] = self.expect(filtered, split[row : row + 1])[0][0]
            if not read[row]:
                unknowns[row] = np.maximum(expected[row] / split.sizes[row], LEAST)
            mean = unknowns[row] - split.totals[row] / split.sizes[row]
            filtered = replace(filtered, time=time, state=replace(filtered.state, mean=mean))
        before = split.demands(np.maximum(expected, 0.0))
        demands = frames.demands(unknowns * split.sizes)
        no_limits = np.full_like(demands, np.nan), np.full_like(unknowns, np.nan)
        return filtered, DemandFit(before, demands, *no_limits, demands[:, :0], doubted, seen)

    def _fitted(self, frames: DemandFrames, start: Floats) -> tuple[Floats, Bools, Bools, Bools]:
        """The unknowns; which frames had readings; and `DemandFit.doubted` and `.seen`."""
        apart = FAINTNESS * self.settings.group_variability / BOUND_IN_DEVIATIONS
        pull = whitener(apart**2 * np.eye(self.shares.count) + WIDEST_DEMAND**2)
        unknowns = np.maximum(start / frames.split.sizes, LEAST)
        rows, read = np.arange(len(frames)), np.zeros(len(frames), np.bool_)
        doubted, seen = np.zeros(frames.values.shape, np.bool_), np.zeros(unknowns.shape, np.bool_)
        for attempt in range(MOST_ROUNDS):
            fits = _linearised(frames[rows], unknowns[rows])
            read[rows] |= fits.read.any(axis=1)
            doubted[rows], seen[rows] = fits.doubted, (fits.slopes**2).sum(axis=1) > 1
            steps = np.zeros_like(fits.start)
            for case in np.flatnonzero(fits.read.any(axis=1)).tolist():
                fit = AreaFits(*(table[case] for table in vars(fits).values()))
                if self.settings.simplex:
                    found = _simplex(fit, pull, frames[rows[case : case + 1]])
                else:
                    found = _gauss_newton(fit, pull)
                steps[case] = found - fit.start
            # Whole steps can hop for ever over the kink where a valve opens or a flow turns.
            unknowns[rows] += steps if attempt < MOST_ROUNDS // 2 else steps / 2
            if not len(rows := rows[np.abs(steps).max(axis=1) >= SETTLED]):
                break
        return unknowns, read, doubted, seen


def _linearised(frames: DemandFrames, start: Floats) -> AreaFits:
    roles, sizes, gauges = frames.roles, frames.split.sizes, len(frames.roles.gauges)
    linear = frames.linearised(start * sizes)
    slopes = linear.by_groups * sizes[:, None]
    noise = linear.noise + roles.friction_deviation**2 * squared(linear.by_friction)
    by_sizes = slopes * np.maximum(start, 1.0)[:, None]
    added = outlier_variances(linear.read, linear.residuals, noise, by_sizes)
    doubted = added[:, :gauges] > 0

    layouts = np.hstack([frames.base.statuses > Status.CLOSED, linear.read[:, :gauges]])
    distinct = {layout.tobytes(): np.split(layout, [len(layout) - gauges]) for layout in layouts}
    known = {key: supply_signs(roles, *parts) for key, parts in distinct.items()}
    signs = np.array([known[layout.tobytes()] for layout in layouts])
    supplied = applied(slopes[:, :gauges].mT, signs)
    supplied[supplied < LEAST * sizes] = 0.0
    supply = (supplied * start).sum(axis=1) + (signs * linear.residuals[:, :gauges]).sum(axis=1)
    held = (supply > 2 * LEAST * supplied.sum(axis=1)) & ~(signs * doubted).any(axis=1)
    supplied /= np.where(held, supply, np.inf)[:, None]

    weights, modelled = whiteners(noise + diagonal(added)), frames.split.totals / sizes
    weighted = applied(weights, linear.residuals), weights @ slopes
    return AreaFits(start, modelled, linear.read, weights, *weighted, supplied, doubted)


def _gauss_newton(fit: AreaFits, pull: Floats) -> Floats:
    """The least squares of one frame's linearised problem, within its bounds and its constraint."""
    from scipy.optimize import nnls

    slopes = np.vstack([fit.slopes, pull])
    residuals = np.concatenate([fit.residuals, pull @ (fit.modelled - fit.start)])
    targets = residuals + slopes @ (fit.start - LEAST)
    if fit.supplied.any():
        slopes = np.vstack([_HELD * fit.supplied, slopes])
        targets = np.concatenate([[_HELD * (1 - LEAST * fit.supplied.sum())], targets])
    return np.asarray(LEAST + nnls(slopes, targets, maxiter=30 * slopes.shape[1])[0])


def _simplex(fit: AreaFits, pull: Floats, frame: DemandFrames) -> Floats:
    """Nelder and Mead's search on the plane of the constraint, solving at each point."""
    from scipy.linalg import null_space
    from scipy.optimize import minimize

    supplied, start = fit.supplied, fit.start
    if supplied.any():
        start = np.where(supplied > 0, start / (supplied @ start), start)
    plane = null_space(supplied[None])
    if not (count := plane.shape[1]):
        return start

    def cost(point: Floats) -> float:
        unknowns = start + plane @ point
        if unknowns.min() <= 0:
            return np.inf
        residuals = np.where(fit.read, frame.residuals(unknowns * frame.split.sizes)[0], 0.0)
        residuals = np.concatenate([fit.weights @ residuals, pull @ (fit.modelled - unknowns)])
        return float(np.nan_to_num((residuals**2).sum(), nan=np.inf))

    corners = np.vstack([np.zeros(count), 0.05 * np.eye(count)])
    options = {"initial_simplex": corners, "xatol": SETTLED / 10, "fatol": np.inf}
    found = minimize(cost, corners[0], method="Nelder-Mead", options=options)
    return np.asarray(start + plane @ found.x)
