"""What one more leak or one shut pipe would do, by the full model.

Either turns the flows around it, so its signature is not a multiple of a small one's. The linear
signatures only choose which places to try.
"""

from dataclasses import replace

import numpy as np

from hydraulics.arrays import Floats, Ints
from hydraulics.inference.prediction import TOLERANCE, OperatingPoint
from hydraulics.inference.regression import Regression
from hydraulics.inference.unknowns.closures import Closure
from hydraulics.inference.unknowns.leaks import Leak, outflows
from hydraulics.solver.states import Leaks, Pipework


def leak_effects(fit: Regression, pipes: Ints, sizes: Floats) -> Floats:
    """(snapshots, channels, pipes) of adding a leak of (epochs, pipes) sizes to each in turn."""
    return _effects(fit, pipes, sizes, np.zeros_like(sizes))


def closure_effects(fit: Regression, pipes: Ints, shares: Floats) -> Floats:
    """(snapshots, channels, pipes) of shutting each in turn, by (epochs, pipes) shares."""
    return _effects(fit, pipes, np.zeros_like(shares), shares)


def _effects(fit: Regression, pipes: Ints, leaks: Floats, closures: Floats) -> Floats:
    observations = fit.observations
    effects = np.zeros((*observations.values.shape, len(pipes)))
    changed = (leaks + closures)[observations.epochs].any(axis=1)
    changed &= observations.snapshots.counts.any(axis=1)
    # Epochs with the same pipes shut share one table of pipes, which is much quicker to set up.
    shut = fit.hypothesis.sizes[:, fit.unknowns.are(Closure, fit.hypothesis.places)]
    alike = np.unique(shut, axis=0, return_inverse=True)[1].ravel()[observations.epochs]
    for chosen in (np.flatnonzero(changed & (alike == k)) for k in np.unique(alike[changed])):
        effects[chosen] = _moves(fit, chosen, pipes, leaks, closures)
    # A pipe that nothing could do without is not shut.
    unsolved = np.isnan(effects[:, 0]).sum(axis=0)
    return np.asarray(np.nan_to_num(effects) * (unsolved <= changed.sum() / 2))


def _moves(fit: Regression, chosen: Ints, pipes: Ints, leaks: Floats, closures: Floats) -> Floats:
    """The first trial of each snapshot adds nothing, and is what the others are compared with."""
    observations, model = fit.observations, fit.observations.model
    epochs, states, trials = observations.epochs[chosen], fit.linear.states[chosen], len(pipes) + 1
    point = OperatingPoint.of(fit.unknowns, fit.hypothesis, epochs)
    inputs, rows = (
        point.inputs(observations.snapshots[chosen]),
        np.arange(len(chosen)).repeat(trials),
    )
    # Leaks are given as flows at the pressures already found, which is quicker than as holes.
    unit, sizes = outflows(model, states), point.values[Leak.name]
    known = np.flatnonzero(sizes.any(axis=0))
    added = np.pad(leaks[epochs] * unit[:, pipes], ((0, 0), (1, 0))).ravel()
    places = np.column_stack([[-1, *pipes], np.tile(known, (trials, 1))])
    flows = np.column_stack([added, (sizes[:, known] * unit[:, known])[rows]])
    friction = inputs.resistances[0]
    if closures.any():
        friction = np.tile(friction, (len(rows), 1))
        closure = Closure(model, fit.unknowns.uncertainty)
        shut = closure.factors(closures[epochs], pipes)
        friction.reshape(len(chosen), trials, -1)[:, np.arange(1, trials), pipes] *= shut
    scenarios = replace(
        point.scenarios(inputs, states),
        rows=rows,
        leaks=Leaks(np.tile(places, (len(chosen), 1)), flows),
        pipework=Pipework(friction, speeds=inputs.speeds),
    )
    measured = model.solver.measure(scenarios, model.probes, TOLERANCE)
    values = model.credible(measured.values, measured.converged).reshape(len(chosen), trials, -1).mT
    moves = (values[:, :, 1:] - values[:, :, :1]) * (1.0 + inputs.gains)[:, :, None]
    return np.asarray(np.where(np.isnan(values[:, :, :1]), 0.0, moves))
