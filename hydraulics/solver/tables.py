"""Checking what callers pass to the solver, and laying it out for kernels.

Kernels do not check their indices, so every shape and index is checked here.
"""

from dataclasses import fields
from typing import Any

import numpy as np

from hydraulics.arrays import Floats, Ints
from hydraulics.errors import InputError, Problem
from hydraulics.network.controls import Status
from hydraulics.network.model import LinkKind, Network
from hydraulics.solver.constants import GRAVITY
from hydraulics.solver.derivatives import ProbeTables
from hydraulics.solver.leaks import LeakTables
from hydraulics.solver.model import Model
from hydraulics.solver.overrides import OverrideTables
from hydraulics.solver.states import Leaks, Overrides, Pipework, Probes, Quantity, States
from hydraulics.solver.transfer import StateTables

DERIVATIVES = ("demands", "heads", "friction", "leaks", "settings")

_FIRST_PRESSURE = 50.0
"""[m] assumed at every junction before the first solution."""


def shaped(name: str, array: Any, *shape: int) -> Any:
    """The array broadcast to a shape, or an error that names it."""
    try:
        return array if np.shape(array) == shape else np.broadcast_to(array, shape)
    except ValueError:
        raise InputError(f"{name} has shape {np.shape(array)}, but {shape} is needed") from None


def within(name: str, indices: Any, first: Any, last: Any) -> Ints:
    checked: Ints = np.asarray(indices, np.int64)
    outside = (checked < first) | (checked >= last)
    if outside.any():
        raise InputError(f"{name} holds {checked[outside][0]}, which is out of range")
    return checked


def empty_states(network: Network, times: Ints, leaks: int, whole: bool = True) -> States:
    """Room for results; unless `whole`, only for leak flows and convergence."""
    rows, nodes, links = len(times), len(network.nodes) * whole, len(network.links) * whole
    return States(
        times=np.array(times, np.int64),
        heads=np.empty((rows, nodes)),
        flows=np.empty((rows, links)),
        demands=np.empty((rows, nodes)),
        outflows=np.empty((rows, nodes)),
        statuses=np.full((rows, links), Status.OPEN, np.int8),
        settings=np.full((rows, links), np.nan),
        leak_flows=np.zeros((rows, leaks)),
        converged=np.zeros(rows, bool),
        iterations=np.zeros(rows, np.int64),
    )


def first_guess(network: Network, model: Model, time: int, count: int) -> States:
    """The model's initial conditions, with flows for Newton to start from."""
    links, tanks = network.links, network.tanks
    states = empty_states(network, np.full(count, time), 0)
    states.heads[:] = network.nodes.elevations
    states.heads[:, : network.junction_count] += network.options.required_pressure + _FIRST_PRESSURE
    states.heads[:, tanks.nodes] += tanks.initial_levels
    speeds = np.where(links.kinds == LinkKind.PUMP, links.settings, 1.0)
    states.flows[:] = model.first_flows * speeds * (links.statuses > Status.CLOSED)
    states.demands[:] = states.outflows[:] = 0.0
    states.statuses[:], states.settings[:] = links.statuses, links.settings
    return states


def state_tables(states: States) -> StateTables:
    return StateTables(*(getattr(states, field.name) for field in fields(states)))


def start_tables(network: Network, model: Model, states: States) -> StateTables:
    """States to start from, which the caller may have edited."""
    rows, nodes, links = len(states), len(network.nodes), len(network.links)
    widths = dict.fromkeys(("heads", "demands", "outflows"), nodes)
    widths |= dict.fromkeys(("flows", "statuses", "settings"), links)
    tables = {name: shaped(name, getattr(states, name), rows, n) for name, n in widths.items()}
    not_open = tables["statuses"] != Status.OPEN.value  # The enum would widen every code first.
    require_switches(network, model, np.flatnonzero(not_open.any(axis=0)))
    return StateTables(**(vars(states) | tables))


def require_switches(network: Network, model: Model, links: Ints) -> None:
    ids = tuple(network.links.ids[link] for link in links[~model.is_switch[links]])
    if ids:
        cause = f"pipe {ids[0]} can change status only if it is among the solver's `switched`"
        raise InputError(Problem(cause, ids=ids))


def check_pipework(network: Network, pipework: Pipework, count: int) -> Pipework:
    for name, values in vars(pipework).items():
        if values is not None:
            shaped(name, values, count, len(network.links))
    return pipework


def leak_tables(network: Network, leaks: Leaks | None, count: int, *times: int) -> LeakTables:
    if leaks is None:
        leaks = Leaks(np.zeros((count, 0), np.int64))
    pipes = within("leaks.pipes", leaks.pipes, -1, len(network.links))
    width = pipes.shape[-1]
    pipes = shaped("leaks.pipes", pipes, count, width).ravel()
    devices = pipes[(pipes >= 0) & (network.links.kinds[pipes] > LinkKind.PIPE)]
    if len(devices):
        name = network.links.ids[devices[0]]
        raise InputError(Problem(f"{name} is not a pipe, so it cannot have a leak", ids=(name,)))

    def table(name: str, sizes: Floats | None) -> Floats:
        whole: Floats = shaped(name, 0.0 if sizes is None else sizes, count, *times, width)
        return whole.reshape(count * int(np.prod(times)), width)

    holes = table("leaks.areas", leaks.areas) * np.sqrt(2 * GRAVITY)
    return LeakTables(pipes, table("leaks.flows", leaks.flows), holes)


def override_tables(
    network: Network, model: Model, overrides: Overrides | None, times: int
) -> OverrideTables:
    if overrides is None:
        none, unknown = np.zeros(0, np.int64), np.zeros((times, 0))
        overrides = Overrides(none, unknown, none, unknown, unknown)
    nodes = within("overrides.nodes", overrides.nodes, network.junction_count, len(network.nodes))
    links = within("overrides.links", overrides.links, 0, len(network.links))
    require_switches(network, model, links)
    usual = network.links.settings[links]
    return OverrideTables(
        nodes=nodes,
        heads=shaped("overrides.heads", overrides.heads, times, len(nodes)),
        links=links,
        statuses=shaped("overrides.statuses", overrides.statuses, times, len(links)),
        settings=shaped("overrides.settings", overrides.settings, times, len(links)),
        usual_settings=np.where(
            (network.links.kinds[links] == LinkKind.PUMP) & (usual == 0), 1, usual
        ),
    )


def probe_tables(network: Network, probes: Probes, count: int, by: tuple[str, ...]) -> ProbeTables:
    if unknown := set(by) - set(DERIVATIVES):
        raise InputError(f"there is no derivative by {unknown.pop()!r}; choose from {DERIVATIVES}")
    nodes, links = len(network.nodes), len(network.links)
    quantities = shaped("probes.quantities", probes.quantities, len(probes))
    ends = np.where(quantities == Quantity.FLOW, links, nodes)
    widths = (nodes, nodes - network.junction_count, links, links, links)
    return ProbeTables(
        quantities,
        within("probes.elements", probes.elements, 0, ends),
        np.empty((count, len(probes))),
        np.empty(count),
        *(
            np.empty((count * len(probes), width if name in by else 0))
            for name, width in zip(DERIVATIVES, widths, strict=True)
        ),
    )
