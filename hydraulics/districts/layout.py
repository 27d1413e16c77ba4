"""The metered districts of a network, and the meters on their boundaries."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from hydraulics.arrays import Bools, Floats, Ints
from hydraulics.durations import MINUTE, WEEK
from hydraulics.inference.gauges import SWITCH_KINDS, reads_fixed_head
from hydraulics.network.controls import Status
from hydraulics.network.model import LinkKind, Network
from hydraulics.network.zones import NO_ZONE, connected_parts, renumbered
from hydraulics.sensors import SensorKind, Sensors

OUTSIDE = NO_ZONE
"""In place of a district: all that water can reach without passing a meter."""
FASTEST = 20.0
"""[m/s]. Even a burst main runs at half of this, so a faster flow is a meter's error code."""
_AND = " + "


def metered_parts(network: Network, joining: Bools, unmetered: Ints) -> Ints:
    """(nodes,) a number for all that the `joining` links connect.

    It is OUTSIDE where they lead to one of the `unmetered` sources.
    """
    parts = connected_parts(network, joining)
    return renumbered(np.where(np.isin(parts, parts[unmetered]), OUTSIDE, parts))


@dataclass(frozen=True, eq=False)
class Districts:
    """The parts of a network that water can enter or leave only past a meter.

    A *boundary* is a flow that is measured: through a link, into a tank or reservoir, or to all the
    metered customers of a district. An *area* is a district or several taken as one, and is given
    as (districts,) booleans.
    """

    network: Network
    sensors: Sensors
    nodes: Ints
    """(nodes,) the district of each, or OUTSIDE."""
    starts: Ints
    ends: Ints
    """(boundaries,) the district, or OUTSIDE, that a positive flow leaves and enters."""
    columns: Ints
    """(meters,) the sensors that measure a boundary."""
    boundaries: Ints
    """(meters,) the boundary that each measures."""

    @classmethod
    def of(cls, network: Network, sensors: Sensors) -> Self:
        links, kinds, elements = network.links, sensors.kinds, sensors.elements
        on_link = kinds == SensorKind.FLOW
        settings = np.flatnonzero(kinds == SensorKind.SETTING)
        on_link[settings] = links.kinds[elements[settings]] == LinkKind.FCV
        at_node = np.isin(kinds, (SensorKind.DEMAND, SensorKind.INFLOW))
        at_node |= reads_fixed_head(network, sensors) & np.isin(elements, network.tanks.nodes)

        joining = _may_pass(network, sensors)
        joining[elements[on_link]] = False
        sources = network.bases_by_pattern.sum(axis=0) < 0
        sources[network.junction_count :] = True
        nodes = metered_parts(
            network, joining, np.setdiff1d(np.flatnonzero(sources), elements[at_node])
        )
        metered = [links.starts[elements[on_link]], links.ends[elements[on_link]]]
        fed = np.isin(nodes, nodes[np.concatenate([*metered, np.flatnonzero(sources)])])
        nodes = renumbered(np.where(fed, nodes, OUTSIDE))

        # Each row is the start, the end, and what tells apart boundaries with the same sides.
        rows = np.full((len(sensors), 3), OUTSIDE)
        rows[on_link] = np.column_stack([*(nodes[side] for side in metered), elements[on_link]])
        places = elements[at_node]
        rows[at_node, 0] = nodes[places]
        rows[at_node, 2] = np.where(places < network.junction_count, -1, len(links) + places)
        columns = np.flatnonzero(rows[:, 0] != rows[:, 1])
        sides, boundaries = np.unique(rows[columns], axis=0, return_inverse=True)
        return cls(network, sensors, nodes, sides[:, 0], sides[:, 1], columns, boundaries.ravel())

    def __len__(self) -> int:
        return int(self.nodes.max(initial=OUTSIDE)) + 1

    @cached_property
    def signs(self) -> Floats:
        """(districts, boundaries): 1 where a positive flow enters, and -1 where it leaves."""
        districts = np.arange(len(self))[:, None]
        return np.asarray(1.0 * (self.ends == districts) - (self.starts == districts))

    @cached_property
    def at_junction(self) -> Bools:
        """(meters,) those of customers."""
        kinds, elements = self.sensors.kinds[self.columns], self.sensors.elements[self.columns]
        return (kinds < SensorKind.FLOW) & (elements < self.network.junction_count)

    @cached_property
    def to_customers(self) -> Bools:
        """(boundaries,) those that are the sum of a district's demand meters."""
        return np.isin(np.arange(len(self.starts)), self.boundaries[self.at_junction])

    @cached_property
    def can_leak(self) -> Bools:
        """(districts,) all but a reservoir that stands alone between its own meters."""
        network = self.network
        holding = np.concatenate([np.arange(network.junction_count), network.tanks.nodes])
        return np.isin(np.arange(len(self)), self.nodes[holding])

    @cached_property
    def has_tank(self) -> Bools:
        """(districts,)."""
        return np.isin(np.arange(len(self)), self.nodes[self.network.tanks.nodes])

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Each is named after the meter that feeds it, whatever the order of the sensor list.

        That is the first on the way from a source, going with the links' directions where that is
        possible; of several, the one on the widest link. A district that no meter feeds takes the
        ID of its first node.
        """
        sensors, links = self.sensors, self.network.links
        forward, backward = [], []
        for column, boundary in zip(self.columns.tolist(), self.boundaries.tolist(), strict=True):
            start, end, name = self.starts[boundary], self.ends[boundary], sensors.ids[column]
            kind, element = sensors.kinds[column], sensors.elements[column]
            if kind >= SensorKind.FLOW:
                forward.append((-links.diameters[element], name, start, end))
                backward.append((-links.diameters[element], name, end, start))
            elif kind == SensorKind.INFLOW:
                ways = backward if element in self.network.tanks.nodes else forward
                ways.append((0.0, name, end, start))
        names = {OUTSIDE: ""}

        def reached(ways: list[tuple[float, str, int, int]]) -> dict[int, str]:
            best_last = sorted(ways, reverse=True)
            return {to: name for _, name, by, to in best_last if by in names and to not in names}

        while found := reached(forward) or reached(backward):
            names |= found
        first = [self.network.nodes.ids[np.argmax(self.nodes == d)] for d in range(len(self))]
        return tuple(names.get(district, node) for district, node in enumerate(first))

    def name(self, area: Bools) -> str:
        return _AND.join(sorted(self.names[district] for district in np.flatnonzero(area)))

    def areas(self, silent: Bools) -> Bools:
        """(areas, districts) the smallest that have a balance without the `silent` boundaries."""
        labels = np.append(np.arange(len(self)), OUTSIDE)
        for start, end in zip(self.starts[silent], self.ends[silent], strict=True):
            low, high = sorted(labels[[start, end]])
            labels[labels == high] = low
        return np.asarray(np.unique(labels[labels != OUTSIDE])[:, None] == labels[:-1])

    @cached_property
    def capacities(self) -> Floats:
        """(meters,) [m3/s] more than the widest link beside each could carry."""
        links, elements = self.network.links, self.sensors.elements[self.columns]
        widest = np.zeros(len(self.nodes))
        np.maximum.at(widest, np.append(links.starts, links.ends), np.tile(links.diameters, 2))
        on_link = self.sensors.kinds[self.columns] >= SensorKind.FLOW
        nodes = np.stack([elements, elements])
        nodes[:, on_link] = links.starts[elements[on_link]], links.ends[elements[on_link]]
        diameters = widest[nodes].max(axis=0)
        diameters[diameters == 0] = max(widest.max(), 1.0)
        return np.asarray(FASTEST * np.pi / 4 * diameters**2)

    def meter_bounds(self, signs: Floats, flows: Floats) -> Floats:
        """(..., areas) the +/- bound on each balance, from the sizes of (..., boundaries) flows.

        A level's error does not last from hour to hour, and those of many customers cancel, so only
        flow and inflow meters count. Their errors are independent.
        """
        sensors, columns = self.sensors, self.columns
        bounds = sensors.relative_accuracy[columns] * flows[..., self.boundaries]
        bounds += sensors.absolute_accuracy[columns]
        bounds *= (sensors.kinds[columns] >= SensorKind.INFLOW) & ~self.at_junction
        return np.asarray(np.sqrt(bounds**2 @ np.abs(signs[:, self.boundaries].T)))

    @cached_property
    def model_week(self) -> Floats:
        """(7, 24, districts) [m3/s] from Monday: what the model gives unmetered customers."""
        network = self.network
        times = (np.arange(0, WEEK, 5 * MINUTE) - network.wall_times(np.zeros(1))) % WEEK
        multipliers = replace(
            network, times=replace(network.times, clock_changes=())
        ).multipliers_at(times)
        members = self.nodes[:, None] == np.arange(len(self))
        members[self.sensors.elements[self.columns[self.at_junction]]] = False
        demands = multipliers @ (network.bases_by_pattern @ members)
        return np.asarray(demands.reshape(7, 24, 12, len(self)).mean(axis=2))


def is_named_in(district: str, area: str) -> bool:
    return _AND + district + _AND in _AND + area + _AND


def meters_named_in(name: str, sensors: Sensors) -> list[str]:
    """The IDs of the meters that an area is named after."""
    return [meter for meter in sensors.ids if is_named_in(meter, name)]


def net_inflows(signs: Floats, flows: Floats) -> Floats:
    """(areas, ...) from (areas, boundaries) signs and (..., boundaries) flows.

    NaN only where a flow that counts is NaN.
    """
    missing = np.isnan(flows)
    sums = np.where(missing, 0.0, flows) @ signs.T
    sums[missing @ np.abs(signs.T) > 0] = np.nan
    return np.moveaxis(sums, -1, 0)


def _may_pass(network: Network, sensors: Sensors) -> Bools:
    """(links,) all but those that are closed and that nothing in the model or the sensors opens."""
    links = network.links
    passing = (links.statuses > Status.CLOSED) | (links.kinds == LinkKind.PUMP)
    actions = [control.action for control in network.controls]
    actions += [action for rule in network.rules for action in rule.then + rule.otherwise]
    passing[[action.link for action in actions]] = True
    passing[sensors.elements[np.isin(sensors.kinds, SWITCH_KINDS)]] = True
    return np.asarray(passing)
