"""Assembling, factorising and solving the equations that `system` describes."""

from hydraulics.compiled.kernel import formula, step
from hydraulics.compiled.lanes import Lanes, Mask, any_lane, maximum, spread, where
from hydraulics.network.controls import Status
from hydraulics.solver.block import Block, Equations
from hydraulics.solver.system import System

_LEAST_PIVOT = 1e-14
"""Of a loop's own diagonal. Less is rounding left over from a closed link that it shares."""
_LEAST_AUTHORITY = 1e-11
"""The head that a valve must move at its target for each metre that it throttles."""


@formula
def add_to_chain(system: System, equations: Equations, link: int, loss: Lanes) -> None:
    equations.chain_losses[system.chains[link]] += system.signs[link] * loss


@formula
def flow_step(system: System, equations: Equations, link: int) -> Lanes:
    """What the last solution adds to a link's flow."""
    change: Lanes = system.signs[link] * equations.chain_steps[system.chains[link]]
    return change


@step
def sum_rows(system: System, equations: Equations, diagonal_too: bool) -> None:
    """Add up the chains along each loop and path: minus their losses, and their gradients."""
    terms = system.row_chains
    for row in range(len(terms.firsts) - 1):
        loss = gradient = spread(0.0)
        for term in range(terms.firsts[row], terms.firsts[row + 1]):
            loss -= terms.signs[term] * equations.chain_losses[terms.sources[term]]
            gradient += equations.chain_gradients[terms.sources[term]]
        equations.rows[row] = loss
        if diagonal_too:
            equations.diagonal[row] = gradient


@step
def factorise(system: System, block: Block) -> None:
    """L D L' of the loops. Each column updates those to its right, and the valves' block."""
    equations, columns, updates = block.equations, system.columns, system.updates
    factor = equations.factor
    _assemble(system, equations)
    for column in range(system.loops):
        first, last, diagonal = columns[column], columns[column + 1], equations.diagonal[column]
        scale = factor[first] = 1.0 / maximum(diagonal + factor[first], _LEAST_PIVOT * diagonal)
        for top in range(first + 1, last):
            weight, shift = scale * factor[top], system.update_shifts[top]
            for entry in range(top, last):
                factor[updates[entry + shift]] -= weight * factor[entry]
            factor[top] = weight
    _factorise_border(system, block)


@formula
def _assemble(system: System, equations: Equations) -> None:
    """The entries off the diagonal."""
    factor, gradients, couplings = equations.factor, equations.chain_gradients, system.couplings
    gradients[system.chain_count - 1] = 1.0
    for entry in range(len(factor)):
        factor[entry] = 0.0
    for term in range(len(couplings.entries)):
        factor[couplings.entries[term]] += couplings.signs[term] * gradients[couplings.chains[term]]


@step
def _factorise_border(system: System, block: Block) -> None:
    """Dense L U. A valve that is not holding gets a reciprocal pivot of 0, which drops it."""
    equations, count = block.equations, len(system.valves)
    border = equations.border
    for path in range(count):
        first = system.columns[system.loops + path] + 1
        for throttle in range(count):
            border[path * count + throttle] = equations.factor[first + throttle]
    for valve in range(count):
        pivot = border[valve * count + valve]
        active = block.statuses[system.valves[valve]] == Status.ACTIVE
        holding = active & (abs(pivot) > _LEAST_AUTHORITY)
        equations.holding[valve] = where(holding, 1.0, 0.0)
        reciprocal = border[valve * count + valve] = where(holding, 1.0 / pivot, 0.0)
        for row in range(valve + 1, count):
            weight = border[row * count + valve] = border[row * count + valve] * reciprocal
            if any_lane(weight != 0):
                for column in range(valve + 1, count):
                    border[row * count + column] -= weight * border[valve * count + column]


@step
def least_authority(system: System, equations: Equations) -> Lanes:
    """The least head that a valve moves at its target for each metre it throttles; at most 1.

    Valves that feed one zone have little: a small miss of a target is a large error upstream.
    """
    count, leverage = len(system.valves), spread(1.0)
    for valve in range(count):
        leverage = maximum(abs(equations.border[valve * (count + 1)]), leverage)
    return 1.0 / leverage


@step
def substitute(system: System, equations: Equations, transposed: bool) -> None:
    """Turn `rows` from the right-hand side into the solution.

    The right-hand side is in the loops and paths, and the solution in the loops and throttles;
    `transposed`, it is the other way round.
    """
    values, factor, rows, columns = (
        equations.rows,
        equations.factor,
        system.entry_rows,
        system.columns,
    )
    for column in range(system.loops):
        value = values[column]
        for entry in range(columns[column] + 1, columns[column + 1]):
            values[rows[entry]] -= factor[entry] * value
    _substitute_border(system, equations, transposed)
    for column in range(system.loops - 1, -1, -1):
        value = values[column] * factor[columns[column]]
        for entry in range(columns[column] + 1, columns[column + 1]):
            value -= factor[entry] * values[rows[entry]]
        values[column] = value


@step
def _substitute_border(system: System, equations: Equations, transposed: bool) -> None:
    count, border = len(system.valves), equations.border
    paths, throttles = equations.rows[system.loops :], equations.rows[system.loops + count :]
    given, found = (throttles, paths) if transposed else (paths, throttles)
    down, across = (1, count) if transposed else (count, 1)
    for row in range(count):
        value = given[row]
        for column in range(row):
            value -= border[row * down + column * across] * found[column]
        found[row] = value * border[row * (count + 1)] if transposed else value
        given[row] = 0.0
    for row in range(count - 1, -1, -1):
        value = found[row]
        for column in range(row + 1, count):
            value -= border[row * down + column * across] * found[column]
        found[row] = value if transposed else value * border[row * (count + 1)]


@step
def step_chains(system: System, equations: Equations, live: Mask) -> None:
    """The flow that the solution adds to each chain. In lanes that are not live, it is cleared."""
    for row in range(len(equations.rows)):
        equations.rows[row] = where(live, equations.rows[row], 0.0)
    terms = system.chain_rows
    for chain in range(system.chain_count):
        total = spread(0.0)
        for term in range(terms.firsts[chain], terms.firsts[chain + 1]):
            total += terms.signs[term] * equations.rows[terms.sources[term]]
        equations.chain_steps[chain] = total
