"""Confidence limits on an estimate, from the loop equations' factor at the estimated state.

Measure each unknown's error, and each reading's, in its own standard deviations. Let G be the
network's response to the first, L L' = J J' + R the readings' covariance, and W = inverse(L) J.
What the estimate leaves of these errors is its sensitivity matrix,

    G [ I - W'W,   W' inverse(L) sqrt(R) ]

The paper's worst-case limits are three times its rows' absolute sums. Its rows' sums of squares
are the posterior variances, and come more cheaply as those of G less those of G W'.
"""

from collections.abc import Iterator
from statistics import NormalDist

import numpy as np

from hydraulics.arrays import Floats
from hydraulics.compiled.lanes import LANES
from hydraulics.compiled.spans import lane_rows
from hydraulics.estimation import covariance
from hydraulics.estimation.frames import Margins, some_scenarios
from hydraulics.estimation.linearised import (
    FLOW_RESOLUTION,
    HEAD_RESOLUTION,
    Problem,
    critical_chi_square,
)
from hydraulics.estimation.responses import Errors, Summing, add_responses
from hydraulics.network.controls import Status
from hydraulics.sensors import BOUND_IN_DEVIATIONS

MANY_UNKNOWNS = 400
"""With more, a frame has all the lanes to itself, so that a single frame wastes none."""
CACHED_ENTRIES = 1 << 16
"""The worst case's errors are made about this many numbers at a time."""


def margins(
    problem: Problem, corrections: Floats, scales: Floats, confidence: float | None
) -> Margins:
    """The half-widths of a batch's limits: statistical, or worst-case if `confidence` is None."""
    posterior = _Posterior(problem, corrections, scales)
    scenarios = problem.belief.corrected(corrections)
    summing = _summing(problem, posterior, squared=confidence is not None)
    lanes, count, model = summing.lanes, len(corrections), problem.solver.model
    seated = some_scenarios(scenarios, np.repeat(np.arange(count), lanes))
    shared = [] if confidence is None else [posterior.shared_errors()]
    per_block = LANES // lanes
    for number, block in enumerate(problem.solver.linearised(seated)):
        frames = slice(number * per_block, (number + 1) * per_block)
        for errors in shared or posterior.remaining_errors(frames):
            add_responses(model, block, summing, errors)

    sums = summing.sums.reshape(count, lanes, summing.sums.shape[1]).sum(axis=1)
    if confidence is None:
        widths = BOUND_IN_DEVIATIONS * sums
    else:
        widths = NormalDist().inv_cdf((1 + confidence) / 2) * np.sqrt(np.maximum(sums, 0.0))
    widths *= posterior.widening[:, None]

    states, network = problem.solver.solve(scenarios), problem.solver.network
    nodes, junctions, links = len(network.nodes), network.junction_count, len(network.links)
    heads, demands, flows, sources, outflows = np.split(
        widths, np.cumsum([nodes, junctions, links, nodes - junctions]), axis=1
    )
    return Margins(
        heads=np.where(np.isnan(states.heads), np.nan, np.maximum(heads, HEAD_RESOLUTION)),
        flows=np.where(states.statuses > Status.CLOSED, np.maximum(flows, FLOW_RESOLUTION), 0.0),
        demands=np.hstack([demands, np.zeros_like(sources)]),
        outflows=np.hstack([outflows if outflows.shape[1] else demands, sources]),
    )


class _Posterior:
    """What a batch's readings have told of its unknowns."""

    def __init__(self, problem: Problem, corrections: Floats, scales: Floats) -> None:
        belief, fit = problem.belief, problem.linearised(corrections)
        self.unknowns = belief.unknowns
        self.deviations = np.sqrt(belief.deviations**2 + belief.extra_variances(scales))
        scaled = fit.jacobian * self.deviations[:, None]
        whiteners = covariance.whiteners(covariance.factorise(scaled @ scaled.mT, fit.noise))
        self.told = whiteners @ scaled
        """W."""
        self.learnt = self.told * self.deviations[:, None]
        """W in the unknowns' own units."""
        self.noises = whiteners * np.sqrt(fit.noise)[:, None]

        # Readings that not even the widened prior explains widen every limit in proportion.
        whitened = whiteners @ (fit.misfits[:, :, None] + fit.jacobian @ corrections[:, :, None])
        excess = (whitened.mT @ whitened)[:, 0, 0] / critical_chi_square(fit.present.sum(axis=1))
        self.widening = np.where(fit.solved, np.sqrt(np.maximum(excess, 1.0)), np.nan)

    def single_errors(self) -> Floats:
        """(frames, unknowns) the prior's errors that are of one demand or one pipe."""
        singles = self.deviations[:, : self.unknowns.heads.start].copy()
        singles[:, self.unknowns.zones] = 0.0
        return singles

    def shared_errors(self) -> Errors:
        """The prior's other errors, to add, and what the readings tell, to take away."""
        (count, gauges, size), unknowns = self.learnt.shape, self.unknowns
        others = np.r_[unknowns.zones, unknowns.heads, unknowns.settings]
        table = np.zeros((count, gauges + len(others), size))
        table[:, :gauges] = self.learnt
        table[:, gauges + np.arange(len(others)), others] = self.deviations[:, others]
        return Errors(0, table.reshape(-1, size), np.repeat([-1.0, 1.0], [gauges, len(others)]))

    def remaining_errors(self, frames: slice) -> Iterator[Errors]:
        """What is left in the unknowns of each reading's error, then of each unknown's own."""
        learnt, deviations = self.learnt[frames], self.deviations[frames]
        count, gauges, size = learnt.shape
        table = self.noises[frames].mT @ learnt
        yield Errors(frames.start, table.reshape(-1, size), np.ones(gauges))
        uncertain = np.flatnonzero(deviations[0]) if size > MANY_UNKNOWNS else np.arange(size)
        most = LANES * max(CACHED_ENTRIES // (LANES * size), 4)
        for first in range(0, len(uncertain), most):
            some = uncertain[first : first + most]
            table = self.told[frames].take(some, axis=2).mT @ learnt
            table[:, np.arange(len(some)), some] -= deviations[:, some]
            yield Errors(frames.start, table.reshape(count * len(some), size), np.ones(len(some)))


def _summing(problem: Problem, posterior: _Posterior, squared: bool) -> Summing:
    unknowns, model, count = problem.belief.unknowns, problem.solver.model, len(problem.readings)
    lanes = LANES if len(unknowns) > MANY_UNKNOWNS else 1
    junctions = unknowns.junction_count
    drawn = junctions if len(model.outlets.nodes) else 0
    outputs = model.graph.ground + junctions + model.graph.first_outlet + drawn
    return Summing(
        lanes=lanes,
        squared=squared,
        first_friction=unknowns.friction.start,
        first_head=unknowns.heads.start,
        zone_of=unknowns.zone_of,
        dialled=unknowns.dialled,
        movable=problem.belief.movable,
        singles=posterior.single_errors() if squared else np.zeros((count, 0)),
        sums=np.zeros((count * lanes, outputs)),
        totals=lane_rows(outputs),
        error=lane_rows(len(unknowns)),
        moving=lane_rows(junctions),
        drawn=lane_rows(drawn),
        rows=np.zeros(LANES, np.int64),
    )
