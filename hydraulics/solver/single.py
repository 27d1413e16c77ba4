"""A first pass in single precision, for batches whose tolerance leaves room for its rounding.

It runs the same kernel on twice as many lanes. A single has seven digits, so heads are measured
from a datum in their midst. A scenario whose heads stray far from it, or that does not converge
soon, is marked as not converged, and the solver takes it up afresh in double precision.
"""

from dataclasses import replace

import numpy as np

from hydraulics.arrays import Bools, Floats, Ints
from hydraulics.compiled.kernel import step
from hydraulics.compiled.lanes import maximum, spread, where
from hydraulics.network.model import Network
from hydraulics.solver.block import CONVERGED, Block
from hydraulics.solver.controls import Controls
from hydraulics.solver.model import Model
from hydraulics.solver.transfer import StateTables

LEAST_TOLERANCE = 2e-4
"""[m]. Below it, a batch is solved in double precision from the start."""

_ROUNDING = 1e-6
"""The error of a head, as a share of the farthest that any lies from the datum."""
_MAX_ITERATIONS = 10
"""Few scenarios need more, and one that rounding keeps from converging holds up fifteen others."""


def lowered_model(network: Network, model: Model) -> Model:
    """The model, measured from the mean level of its reservoirs and tanks."""
    datum = float(network.nodes.elevations[network.junction_count :].mean().round())
    return replace(
        model,
        datum=datum,
        elevations=model.elevations - datum,
        full_heads=model.full_heads - datum,
        empty_heads=model.empty_heads - datum,
        max_iterations=min(model.max_iterations, _MAX_ITERATIONS),
    )


def lowered_controls(model: Model, controls: Controls) -> Controls:
    return replace(controls, values=controls.values - model.datum * (controls.nodes >= 0))


def lowered_states(model: Model, states: StateTables) -> StateTables:
    return replace(states, heads=states.heads - model.datum)


def suitable_rows(model: Model, states: StateTables) -> Bools:
    """The lowered states in which rounding makes no tank full or empty that is not quite so."""
    tanks = slice(model.graph.junctions, None)
    heads, limits = states.heads[:, tanks], np.stack([model.full_heads, model.empty_heads])
    limits = limits[:, None, tanks]
    blurred = (heads != limits) & (heads.astype(np.float32) == limits.astype(np.float32))
    suitable: Bools = ~blurred.any(axis=(0, 2))
    return suitable


@step
def raise_heads(model: Model, block: Block, tolerance: float) -> None:
    """Add the datum again, and give up the lanes in which rounding may exceed the tolerance."""
    farthest = spread(0.0)
    for node in range(model.graph.ground):
        farthest = maximum(abs(block.heads[node]), farthest)
        block.heads[node] += model.datum
    too_far = _ROUNDING * farthest > tolerance
    block.outcome[CONVERGED] = where(too_far, 0.0, block.outcome[CONVERGED])


def restore_inputs(
    model: Model, start: StateTables, rows: Ints, demands: Floats, results: StateTables
) -> None:
    """Give whole states their inputs as they were before rounding, so that they can be reused."""
    if results.heads.size == 0:
        return
    fixed, switches = slice(model.graph.junctions, None), model.graph.switches
    results.heads[:, fixed] = start.heads[:, fixed][rows]
    results.demands[:] = demands if len(demands) else start.demands[rows]
    given, found = start.settings[:, switches][rows], results.settings[:, switches]
    results.settings[:, switches] = np.where(given.astype(np.float32) == found, given, found)
