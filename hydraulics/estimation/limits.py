"""Confidence limits on an estimate, from the loop equations' factor at the estimated state.

Measure each unknown's error, and each reading's, in its own standard deviations. Let G be the
network's response to the first, L L' = J J' + R the readings' covariance, and W = inverse(L) J.
What the estimate leaves of these errors is its sensitivity matrix,

    G [ I - W'W,   W' inverse(L) sqrt(R) ]

The paper's worst-case limits are three times its rows' absolute sums. Its rows' sums of squares
are the posterior variances, and come more cheaply as those of G, which `variances` finds in
linear time, less those of G W'.
"""

from collections.abc import Iterator
from dataclasses import replace
from statistics import NormalDist

import numpy as np

from hydraulics.arrays import Floats
from hydraulics.compiled.lanes import LANES
from hydraulics.compiled.spans import lane_rows
from hydraulics.estimation.estimates import Margins
from hydraulics.estimation.jacobian import Linearised, differentiate_gauges
from hydraulics.estimation.least_squares import (
    FLOW_RESOLUTION,
    HEAD_RESOLUTION,
    LeastSquares,
)
from hydraulics.estimation.posterior import Posterior, limiting_variances
from hydraulics.estimation.responses import ErrorVectors, Summing, add_responses
from hydraulics.estimation.variances import Elimination, PriorVariances, find_variances
from hydraulics.inference.frames import some_scenarios
from hydraulics.network.controls import Status
from hydraulics.sensors import BOUND_IN_DEVIATIONS
from hydraulics.solver.states import Probes, Quantity

MANY_UNKNOWNS = 400
"""With more, a frame's worst case has all the lanes, so that a single frame wastes none."""
ERRORS_AT_ONCE = 48
"""Of the worst case's, which are dense: few enough to stay in the cache."""


def margins(
    problem: LeastSquares,
    order: Elimination,
    corrections: Floats,
    scales: Floats,
    confidence: float | None,
    unseen: Floats | float,
) -> Margins:
    """The half-widths of a batch's limits: statistical, or worst-case if `confidence` is None.

    A calibration has taken up the errors of the pipes that sensors see. The others are as far off
    as those were, and `unseen` is that variance of their friction.
    """
    solver, layout, count = problem.solver, problem.prior.layout, len(corrections)
    scenarios, model = problem.prior.corrected(corrections), solver.model
    states = solver.solve(scenarios)
    scenarios, variances = (
        replace(scenarios, base=states),
        limiting_variances(problem, scales, unseen),
    )
    summing = _summing(problem, variances, squared=confidence is not None)

    prior = PriorVariances.of(order, variances, summing.sums.shape[1])
    targets = Probes(
        np.full(len(model.system.valves), Quantity.HEAD, np.int8), model.system.targets
    )
    fit, unheld = (problem.room(np.arange(count), count, probes) for probes in (None, targets))
    for block in solver.linearised(scenarios):
        differentiate_gauges(model, block, layout, fit)
        if summing.squared:
            find_variances(model, block, layout, order, prior)
            block.equations.border[:] = 0.0  # No valve holds its target now.
            differentiate_gauges(model, block, layout, unheld)
    posterior = Posterior(problem, fit, corrections, scales, variances)

    shared = [_shared(problem, posterior, unheld)] if summing.squared else []
    seated = some_scenarios(scenarios, np.repeat(np.arange(count), summing.lanes))
    per_block = LANES // summing.lanes
    for number, block in enumerate(solver.linearised(seated)):
        frames = slice(number * per_block, (number + 1) * per_block)
        for errors in shared or _remaining(posterior, frames):
            add_responses(model, block, summing, errors)

    sums = summing.sums.reshape(count, summing.lanes, summing.sums.shape[1]).sum(axis=1)
    nodes, junctions, links = model.graph.ground, layout.first_zone, model.graph.first_source
    if confidence is None:
        sums[:, :junctions] += np.sqrt(posterior.nugget)[:, None]
        widths = BOUND_IN_DEVIATIONS * sums
    else:
        sums[:, :junctions] += posterior.nugget[:, None]
        widths = NormalDist().inv_cdf((1 + confidence) / 2) * np.sqrt((sums + prior.found).clip(0))
    widths *= np.where(fit.solved & states.converged, posterior.widening, np.nan)[:, None]
    heads, demands, flows, sources, outflows = np.split(
        widths, np.cumsum([nodes, junctions, links, nodes - junctions]), axis=1
    )
    return Margins(
        heads=np.where(np.isnan(states.heads), np.nan, np.maximum(heads, HEAD_RESOLUTION)),
        flows=np.where(states.statuses > Status.CLOSED, np.maximum(flows, FLOW_RESOLUTION), 0.0),
        demands=np.hstack([demands, np.zeros_like(sources)]),
        outflows=np.hstack([outflows if outflows.shape[1] else demands, sources]),
    )


def _shared(problem: LeastSquares, posterior: Posterior, unheld: Linearised) -> ErrorVectors:
    """What the readings tell, to take away; the zones' errors, to add; and two for each valve.

    `variances` let the pressure valves' targets move by Y x, where Y is the Jacobian of `unheld`.
    With E putting those in the settings, and A = P Y' + E Y P Y' / 2, that has added
    G (E A' + A E') G'. Each valve's part of it is the difference of two squares.
    """
    layout, variances = problem.prior.layout, posterior.variances
    zones, (count, valves) = np.r_[layout.zones], unheld.misfits.shape
    signs = np.repeat([-1.0, 1.0, -0.5, 0.5], [posterior.gauges, len(zones), valves, valves])
    table = np.zeros((count, len(signs), len(layout)))
    learnt, of_zones, plus, minus = np.split(
        table, np.cumsum([posterior.gauges, len(zones), valves]), axis=1
    )
    posterior.learnt(out=learnt)
    of_zones[:, np.arange(len(zones)), zones] = posterior.deviations[:, zones]

    settings = np.searchsorted(layout.devices, problem.solver.model.system.valves)
    settings, slopes = layout.first_setting + settings, problem.jacobians(unheld)
    for kind in (layout.demands, layout.friction):
        plus[:, :, kind] = slopes[:, :, kind] * variances[:, None, kind]
    among = plus @ slopes.mT
    sizes = np.sqrt(among.diagonal(axis1=1, axis2=2)) + HEAD_RESOLUTION
    plus[:, :, settings] = among / 2
    plus /= sizes[:, :, None]
    minus[:] = plus
    plus[:, np.arange(valves), settings] += sizes
    minus[:, np.arange(valves), settings] -= sizes
    return ErrorVectors(0, table.reshape(-1, len(layout)), signs)


def _remaining(posterior: Posterior, frames: slice) -> Iterator[ErrorVectors]:
    """What is left in the unknowns of each reading's error, then of each unknown's own."""
    learnt, deviations = posterior.learnt(frames), posterior.deviations[frames]
    count, gauges, size = learnt.shape
    noises = posterior.whitener[frames].mT * np.sqrt(posterior.noise[frames, :, None])
    yield ErrorVectors(frames.start, (noises @ learnt).reshape(-1, size), np.ones(gauges))
    # Single precision doubles this product's speed, and a sum of sizes loses nothing by it.
    told = learnt / np.where(deviations > 0, deviations, np.inf)[:, None]
    told = told.mT.astype(np.float32, order="C")
    learnt32, most = learnt.astype(np.float32), min(size, ERRORS_AT_ONCE)
    product, table = np.empty((count, most, size), np.float32), np.empty((count, most, size))
    errors = ErrorVectors(frames.start, table.reshape(-1, size), np.ones(most))
    rows = np.arange(most)
    uncertain = np.flatnonzero(deviations[0]) if size > MANY_UNKNOWNS else np.arange(size)
    for first in range(0, len(uncertain), most):
        some = uncertain.take(first + rows, mode="clip")
        table[:] = np.matmul(told.take(some, axis=1), learnt32, out=product)
        table[:, rows, some] -= deviations[:, some]
        errors.signs[:] = first + rows < len(uncertain)
        yield errors


def _summing(problem: LeastSquares, variances: Floats, squared: bool) -> Summing:
    layout, model, count = problem.prior.layout, problem.solver.model, len(problem.readings)
    lanes = LANES if (problem.inputs.is_large if squared else len(layout) > MANY_UNKNOWNS) else 1
    junctions = layout.first_zone
    drawn = junctions if len(model.outlets.nodes) else 0
    outputs = model.graph.ground + junctions + model.graph.first_outlet + drawn
    return Summing(
        lanes=lanes,
        squared=squared,
        layout=layout,
        movable=problem.prior.movable,
        singles=np.sqrt(variances[:, layout.first_head :]) if squared else np.zeros((count, 0)),
        sums=np.zeros((count * lanes, outputs)),
        totals=lane_rows(outputs),
        error=lane_rows(len(layout)),
        moving=lane_rows(junctions),
        slopes=lane_rows(len(layout.devices)),
        drawn=lane_rows(drawn),
        rows=np.zeros(LANES, np.int64),
    )
