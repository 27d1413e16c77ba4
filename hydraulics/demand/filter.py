"""The extended Kalman filter that both `kalman` and `harmonic` are.

    totals = means + terms . state        state' = transition state + noise

`Dynamics` gives each group's few terms and their transition. After the groups' states come the
model's lasting errors. Every state is a departure from what the model says, and starts at zero.

Frames are linearised many at once, about what was forecast for them a little earlier. The slopes
must not follow a frame's own noise. If they do, they are correlated with it, and over
hundreds of frames the filter comes to trade demand between look-alike groups against friction.
"""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from hydraulics.arrays import Bools, Floats, Ints, Rows
from hydraulics.demand.frames import DemandFrames, outlier_variances
from hydraulics.demand.method import DemandFit, FilterState
from hydraulics.demand.model_errors import ModelErrors
from hydraulics.demand.recursion import Observed, Steps, Transitions, run_filter
from hydraulics.demand.shares import Shares, Split
from hydraulics.demand.stacks import applied, diagonal, squared
from hydraulics.durations import DAY
from hydraulics.inference.bad_data import critical_chi_square
from hydraulics.inference.gaussian import Gaussian, solved, whiteners

LASTING = 180 * DAY
"""[s] in which what seems constant may become quite different."""
FAR = 0.5
"""Of a group's size or a pipe's friction: a surprise for which slopes must be taken again."""
MOST_ROUNDS = 5
LOOSE = 0.2
"""Of a group's size: its standard deviation when a frame is fitted alone."""


class Dynamics(Protocol):
    """A group's state has `width` entries. The first is the one that takes a sudden change."""

    @property
    def width(self) -> int: ...

    @property
    def spread(self) -> Floats:
        """The covariance that the (groups x width) states fade to."""

    def start(self) -> tuple[Floats, Floats]:
        """The first covariance, and `FilterState.learnt`."""

    def transitions(self, learnt: Floats, since: Ints, times: Ints) -> Transitions: ...

    def design(self, learnt: Floats, split: Split) -> tuple[Floats, Floats]:
        """(times, groups) means and (times, groups, width) terms [m3/s]."""

    def span(self, learnt: Floats, local_times: Ints, read: Bools) -> int:
        """How many of these frames can be taken before it must `learn`."""

    def learn(self, filtered: FilterState, split: Split, totals: Floats) -> FilterState:
        """With what is to be learnt from the frames of a span that had readings."""


@dataclass(frozen=True, eq=False)
class _Linearised(Rows):
    """readings = by_groups totals + by_errors errors + by_nodes scatter + noise, all whitened."""

    readings: Floats
    by_groups: Floats
    by_errors: Floats
    whiteners: Floats
    by_nodes: Floats
    """This alone is not whitened."""
    scatter: Floats
    read: Bools
    doubted: Bools


@dataclass(frozen=True, eq=False)
class Filter:
    shares: Shares
    dynamics: Dynamics
    errors: ModelErrors
    linear: bool
    """Linearise about the means, with the model's own pipes."""
    rounds: int
    """In which a frame may be linearised again."""

    @property
    def size(self) -> int:
        """The states of the groups."""
        return self.shares.count * self.dynamics.width

    def start(self, time: int) -> FilterState:
        covariance = np.eye(self.size + len(self.errors))
        covariance[: self.size, : self.size], learnt = self.dynamics.start()
        return FilterState(time, Gaussian(np.zeros(len(covariance)), covariance), learnt)

    def expect(self, filtered: FilterState, split: Split) -> tuple[Floats, Floats]:
        """(times, groups) totals and their variances at later times, with no more readings."""
        totals, terms, by_now, moves = self._ahead(filtered, split)
        spread = own_covariances(self.dynamics.spread, *terms.shape[1:])
        gained = moves.noises + moves.fades[:, None, None, None] * spread
        now = own_covariances(filtered.state.covariance, *terms.shape[1:])
        return totals, (by_now * applied(now, by_now) + terms * applied(gained, terms)).sum(axis=2)

    def reference(self, filtered: FilterState) -> FilterState:
        """As much of it as `take` needs: the covariance is that of the model's errors alone."""
        covariance = filtered.state.covariance[self.size :, self.size :].copy()
        return replace(filtered, state=Gaussian(filtered.state.mean, covariance))

    def take(
        self, filtered: FilterState, frames: DemandFrames, reference: FilterState
    ) -> tuple[FilterState, DemandFit]:
        """Take in later frames. They are linearised about what `reference` expects."""
        state = reference.state
        errors = Gaussian(state.mean[self.size :] * (not self.linear), state.covariance)
        if self.linear:
            expected = self.dynamics.design(reference.learnt, frames.split)[0]
        else:
            expected = self._ahead(reference, frames.split)[0]
        seen = self._settled(frames, np.maximum(expected, 0.0), errors)
        return self._filtered(filtered, frames, seen)

    def _ahead(
        self, filtered: FilterState, split: Split
    ) -> tuple[Floats, Floats, Floats, Transitions]:
        """The totals at later times, and their terms in the state of then and in that of now."""
        means, terms = self.dynamics.design(filtered.learnt, split)
        since = np.full_like(split.times, filtered.time)
        moves = self.dynamics.transitions(filtered.learnt, since, split.times)
        by_now = applied(moves.matrices.mT, terms)
        departures = by_now * filtered.state.mean[: self.size].reshape(terms.shape[1:])
        return means + departures.sum(axis=2), terms, by_now, moves

    def _settled(self, frames: DemandFrames, expected: Floats, errors: Gaussian) -> _Linearised:
        """Slopes are taken at the `expected` totals, unless a frame is far from those.
        Residuals are then taken again at each frame's own fit, which allows for curvature."""
        totals, unknowns = expected.copy(), np.tile(errors.mean, (len(frames), 1))
        whole, fitted, found = self._linearised(frames, expected, errors, totals, unknowns)
        if self.linear or not self.rounds:
            return whole
        for attempt in range(self.rounds):
            far = (np.abs(fitted - totals) / frames.split.sizes).max(axis=1) > FAR
            far |= (np.abs(self.errors.friction(found - unknowns) - 1) > FAR).any(axis=1)
            far |= whole.doubted.any(axis=1) & (attempt < 2)  # It may be the curvature that is odd.
            if not far.any():
                break
            totals[far], unknowns[far] = fitted[far], found[far]
            point = expected[far], errors, totals[far], unknowns[far]
            seen, fitted[far], found[far] = self._linearised(frames[far], *point)
            for name, table in vars(whole).items():
                table[far] = getattr(seen, name)
        residuals = np.where(whole.read, frames.residuals(fitted, self.errors.friction(found)), 0.0)
        found[:, self.errors.patterns.shape[1] :] = 0.0  # The residuals have no offsets taken off.
        readings = applied(whole.whiteners, residuals) + applied(whole.by_groups, fitted)
        readings += applied(whole.by_errors, found)
        return replace(whole, readings=np.where(np.isnan(readings), whole.readings, readings))

    def _linearised(
        self,
        frames: DemandFrames,
        expected: Floats,
        errors: Gaussian,
        totals: Floats,
        unknowns: Floats,
    ) -> tuple[_Linearised, Floats, Floats]:
        """At (frames, ...) totals and model errors; and a Gauss-Newton step's values of both."""
        split, linear = frames.split, frames.linearised(totals, self.errors.friction(unknowns))
        residuals, by_errors, noise = self.errors.linearised(linear, unknowns)
        by_groups, across = linear.by_groups, by_errors @ errors.covariance
        readings = residuals + applied(by_groups, totals) + applied(by_errors, unknowns)
        residuals = readings - applied(by_groups, expected) - by_errors @ errors.mean
        lasting, sizes = across @ by_errors.mT, np.maximum(split.sizes, totals)
        by_sizes = by_groups * sizes[:, None]
        added = outlier_variances(linear.read, residuals, noise + lasting, by_sizes)
        noise += diagonal(added)

        by_loose = LOOSE * by_sizes
        weighted = solved(noise + lasting + squared(by_loose), residuals)
        fitted = expected + LOOSE * sizes * applied(by_loose.mT, weighted)
        found = errors.mean + applied(across.mT, weighted)

        white, doubted = whiteners(noise), added[:, : len(frames.roles.gauges)] > 0
        whitened = applied(white, readings), white @ by_groups, white @ by_errors, white
        seen = _Linearised(*whitened, linear.by_nodes, linear.scatter, linear.read, doubted)
        return seen, np.maximum(fitted, 0.0), found

    def _filtered(
        self, filtered: FilterState, frames: DemandFrames, seen: _Linearised
    ) -> tuple[FilterState, DemandFit]:
        split, dynamics, (count, channels) = frames.split, self.dynamics, seen.read.shape
        steps = Steps.blank(count, channels, self.shares.count, len(self.errors))
        since, read = np.append(filtered.time, split.times[:-1]), seen.read.sum(axis=1) > 0
        kept = np.exp((since - split.times) / LASTING)
        critical = critical_chi_square(seen.read.sum(axis=1))
        means, first = np.zeros_like(split.totals), 0
        while first < count:
            learnt, state = filtered.learnt, filtered.state
            span = dynamics.span(learnt, split.local_times[first:], read[first:])
            rows = slice(first, first + span)
            some, by_groups, first = split[rows], seen.by_groups[rows], rows.stop
            means[rows], terms = dynamics.design(learnt, some)
            residuals = seen.readings[rows] - applied(by_groups, means[rows])
            after = run_filter(
                state.mean,
                state.covariance,
                dynamics.spread,
                dynamics.transitions(learnt, since[rows], some.times),
                kept[rows],
                Observed(
                    residuals, by_groups, seen.by_errors[rows], terms, some.sizes, critical[rows]
                ),
                Steps(*(table[rows] for table in steps)),
            )
            filtered = FilterState(int(some.times[-1]), Gaussian(*after), learnt, filtered.frames)
            if read[rows].any():
                totals = (means[rows] + steps.carried[rows])[read[rows]]
                filtered = dynamics.learn(filtered, some[read[rows]], totals)
        return filtered, self._fit(frames, seen, means, steps)

    def _fit(
        self, frames: DemandFrames, seen: _Linearised, means: Floats, steps: Steps
    ) -> DemandFit:
        """Each node's share of its group, and as much of its own scatter as the readings show."""
        shares, split, scatter = self.shares, frames.split, seen.scatter
        own = steps.whiteners @ seen.whiteners @ seen.by_nodes
        own *= scatter[:, None]
        demands = frames.demands(np.maximum(means + steps.fitted, 0.0))
        demands += applied(own.mT, steps.innovations)
        demands = np.where(split.kept < 0, demands, np.maximum(demands, 0.0))
        demands = np.where(frames.unmetered, demands, frames.metered)

        fractions = split.fractions * frames.unmetered
        told = np.take(steps.across, shares.members, axis=2)
        told *= fractions[:, None]
        told += own
        nodes = fractions**2 * shares.of_nodes(steps.variances) + scatter
        nodes -= np.einsum("fcn,fcn->fn", told, told)
        groups = shares.totals(fractions) ** 2 * steps.variances + shares.totals(scatter)
        groups -= (shares.totals(told) ** 2).sum(axis=1)
        return DemandFit(
            split.demands(np.maximum(means + steps.expected, 0.0)),
            demands,
            np.maximum(nodes, 0.0),
            np.maximum(groups, 0.0),
            self.errors.friction(steps.errors),
            seen.doubted,
            (seen.by_groups**2).sum(axis=1) * split.sizes**2 > 1,
        )


def own_covariances(covariance: Floats, groups: int, width: int) -> Floats:
    """(groups, width, width): of each group's entries of the state."""
    entries = np.arange(groups * width).reshape(groups, width)
    return covariance[entries[:, :, None], entries[:, None, :]]
