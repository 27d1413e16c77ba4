"""From a prior, its stated uncertainty and the readings of the model's inputs, to a `FramePrior`.

A sensor on an input (a metered demand, a tank's level, a reservoir's head, a valve's setting) is
not fitted like the others. Its reading takes the place of the model's value, and its accuracy that
of the model's uncertainty. So a thousand customer meters cost no more than none.
"""

from dataclasses import astuple, dataclass, replace
from functools import cached_property
from itertools import accumulate
from typing import Self

import numpy as np

from hydraulics.arrays import Bools, Floats, Ints
from hydraulics.estimation.layout import FRICTION_INFLATION, CorrectionLayout
from hydraulics.estimation.prior import FramePrior
from hydraulics.inference.boundary import (
    INSIDE,
    impose,
    overrides_from,
    switched_links,
)
from hydraulics.inference.frames import Frames
from hydraulics.inference.gauges import (
    HEAD_KINDS,
    SWITCH_KINDS,
    Gauges,
    reads_fixed_head,
    reads_input,
)
from hydraulics.inference.roles import SensorRoles
from hydraulics.inference.topology import NO_FLIP, Switches
from hydraulics.inference.uncertainty import Uncertainty
from hydraulics.inference.unknowns.friction import friction_deviation
from hydraulics.inference.unknowns.sources import UNKNOWN_LEVEL, unread_head_errors
from hydraulics.inference.unknowns.valves import STRAY_SETTING, unread_setting_errors
from hydraulics.network.controls import Status
from hydraulics.network.model import LinkKind, Network
from hydraulics.network.zones import NO_ZONE, renumbered
from hydraulics.sensors import BOUND_IN_DEVIATIONS, SensorKind, Sensors
from hydraulics.solver.states import Overrides, States

LARGE_JACOBIAN = 1 << 20
"""Entries: 8 MB, so that the Jacobians of a block of frames would not stay in any cache."""
LEAST_STRAY_FLOW = 0.01
"""[m3/s]: a burst can be this large in however small a network."""
FIRST_SHARE = 1 / 16
"""Of their usual variances, for inflating the gauges. The search for their scale then
starts too low to take any of a leak, and ends at twice the usual standard deviation."""


@dataclass(frozen=True, eq=False)
class PseudoMeasurements:
    roles: SensorRoles
    uncertainty: Uncertainty
    layout: CorrectionLayout
    gauges: Gauges
    """The sensors that are fitted. A second sensor on the same input is one of them."""
    direct: Ints
    """The sensors that read an unknown..."""
    places: Ints
    """...and the unknown that each reads."""

    @classmethod
    def of(cls, roles: SensorRoles, uncertainty: Uncertainty, zones: Ints) -> Self:
        network, sensors = roles.network, roles.sensors
        junctions, kinds, elements = network.junction_count, sensors.kinds, sensors.elements
        dials = np.isin(kinds, (SensorKind.SETTING, SensorKind.OPENING))
        layout = _unknowns(network, uncertainty, zones)
        meters = reads_input(network, sensors) & (kinds == SensorKind.DEMAND)
        places = np.select(
            [
                meters,
                reads_fixed_head(network, sensors),
                dials & np.isin(elements, layout.devices),
            ],
            [
                elements,
                layout.first_head + elements - junctions,
                layout.first_setting + np.searchsorted(layout.devices, elements),
            ],
            -1,
        )
        read, direct = np.unique(places, return_index=True)
        direct = direct[read >= 0]
        fitted = ~np.isin(kinds, SWITCH_KINDS)
        fitted[direct] = False
        gauges = Gauges.of(network, sensors, fitted)
        return cls(roles, uncertainty, layout, gauges, direct, places[direct])

    @property
    def network(self) -> Network:
        return self.roles.network

    @property
    def sensors(self) -> Sensors:
        return self.roles.sensors

    @property
    def is_large(self) -> bool:
        """Whether frames are worked on one at a time, each with all the lanes to itself."""
        return len(self.gauges) * len(self.layout) >= LARGE_JACOBIAN

    @property
    def doubts_the_model(self) -> bool:
        return any(astuple(self.uncertainty))

    def prior(
        self,
        frames: Frames,
        flips: Ints | None = None,
        refuted: Bools | None = None,
        bursts: Bools | None = None,
    ) -> FramePrior:
        """With some `switches` of each frame the other way, if `flips` are given.

        `refuted` are (frames, sensors) readings that have been taken out of the frames, but that
        the model may have been run with. At the junctions of `bursts` any flow may be drawn.
        """
        layout, readings, base = self.layout, frames.readings, self._with_meters(frames)
        lost = np.zeros((len(frames), len(layout)), dtype=np.bool_)
        if refuted is not None and refuted.any():
            base, lost[:, self.places] = self._without(base, refuted), refuted[:, self.direct]
        overrides = overrides_from(self.network, self.sensors, readings)
        base = impose(self.network, base, overrides)
        unsettled = self.switches.unsettled(base, overrides)
        if flips is not None and (flips != NO_FLIP).any():
            base = self.switches.flipped(base, overrides, flips)
        read = np.zeros((len(frames), len(layout)), dtype=np.bool_)
        read[:, self.places] = ~np.isnan(readings[:, self.direct])
        deviations = self._deviations(base, frames, lost)
        accuracies = self.roles.bounds(readings)[:, self.direct] / BOUND_IN_DEVIATIONS
        deviations[:, self.places] = np.where(
            read[:, self.places], accuracies, deviations[:, self.places]
        )
        if bursts is not None:
            rows, loggers = np.nonzero(bursts)
            deviations[rows, self.logged[loggers]] = self.stray_flow
        unmetered = ~read[:, layout.demands]
        movable = base.demands[:, : layout.first_zone] * (unmetered & (layout.zone_of >= 0))
        controlled = frames.prior.controlled and not self._reads_a_pressure_switch()
        scenarios = replace(frames.prior, base=base, rows=None, demands=None, controlled=controlled)
        pinned = np.zeros_like(read)
        pinned[:, self._tank_places] = self.switches.at_limits(base, 2 * INSIDE) != 0
        pinned &= read
        inflations = self._inflations(base) * ~read
        return FramePrior(layout, scenarios, deviations, inflations, movable, pinned, unsettled)

    def departures(self, frames: Frames, base: States) -> Floats:
        """(frames, direct) how far each input of `base` is from the model's own value, in the
        standard deviations that it has when it is not read."""
        blank = replace(frames, readings=np.full_like(frames.readings, np.nan))
        lost = np.isin(np.arange(len(self.sensors)), self.direct) & ~np.isnan(frames.readings)
        unread, layout = self.prior(blank, None, lost), self.layout
        usual, changes = unread.scenarios.base, np.zeros_like(unread.deviations)
        changes[:, layout.demands] = (base.demands - usual.demands)[:, : layout.first_zone]
        changes[:, layout.heads] = (base.heads - usual.heads)[:, layout.first_zone :]
        changes[:, layout.settings] = (base.settings - usual.settings)[:, layout.devices]
        departures = changes[:, self.places] / (unread.deviations[:, self.places] + 1e-12)
        return np.nan_to_num(departures, nan=np.inf)

    @cached_property
    def of_inputs(self) -> Bools:
        """(sensors,) those whose readings set an input of the model."""
        return np.isin(np.arange(len(self.sensors)), np.append(self.direct, self.switching))

    @cached_property
    def of_statuses(self) -> Ints:
        """The sensors that only tell whether a link is open, or are fitted besides."""
        return np.setdiff1d(self.switching, np.append(self.direct, self.roles.dials))

    @cached_property
    def logged(self) -> Ints:
        """(sensors,) the junction whose pressure each reads, or -1."""
        kinds, nodes = self.sensors.kinds, self.sensors.elements
        return np.where(np.isin(kinds, HEAD_KINDS) & (nodes < self.layout.first_zone), nodes, -1)

    @cached_property
    def switches(self) -> Switches:
        return Switches.of(self.network)

    @cached_property
    def _tank_places(self) -> Ints:
        return self.layout.first_head + self.network.tanks.nodes - self.network.junction_count

    @cached_property
    def slopes(self) -> Floats:
        """(direct,) 1 where a higher reading is a higher unknown; -1 for a throttle's opening."""
        openings = self.sensors.kinds[self.direct] == SensorKind.OPENING
        throttles = np.flatnonzero(self.network.links.kinds == LinkKind.TCV)
        return np.where(
            openings & np.isin(self.sensors.elements[self.direct], throttles), -1.0, 1.0
        )

    @cached_property
    def stray_flow(self) -> float:
        """[m3/s] as large as a burst can well be: the whole network's mean demand."""
        usual = np.abs(self.network.demands_at(3600 * np.arange(24))).sum() / 24
        return max(float(usual), LEAST_STRAY_FLOW)

    def _inflations(self, base: States) -> Floats:
        """(frames, unknowns) variances that are each about as large as an error can well be."""
        layout, stated = self.layout, self.uncertainty
        inflations = np.zeros((len(base), len(layout)))
        if stated.demand_variability:
            inflations[:, layout.demands] = self.stray_flow**2 / max(layout.first_zone, 1)
        inflations[:, layout.zones] = 1.0
        if layout.has_friction:
            friction = FRICTION_INFLATION * friction_deviation(stated) ** 2
            inflations[:, layout.first_friction + self.network.pipes] = friction
        if self.doubts_the_model:
            settings = np.nan_to_num(base.settings[:, layout.devices])
            inflations[:, layout.settings] = (STRAY_SETTING * settings) ** 2
        return inflations

    def _with_meters(self, frames: Frames) -> States:
        prior, readings = frames.prior, frames.readings
        base = prior.base if prior.rows is None else prior.base[prior.rows]
        demands = np.array(base.demands if prior.demands is None else prior.demands)
        meters = self.places < self.layout.first_zone
        nodes, metered = self.places[meters], readings[:, self.direct[meters]]
        demands[:, nodes] = np.where(np.isnan(metered), demands[:, nodes], metered)
        return replace(base, demands=demands)

    def _without(self, base: States, refuted: Bools) -> States:
        """With what each refuted reading set put back: a tank half full, a source or a setting as
        the model has it, and a status the other way."""
        network, sensors, day = self.network, self.sensors, self.roles.day
        nodes, heads = sensors.elements[self.roles.levels], day.heads.mean(axis=0)
        heads[network.tanks.nodes] = (network.empty_heads + network.full_heads) / 2
        heads = np.where(refuted[:, self.roles.levels], heads[nodes], np.nan)
        switching, links = self.switching, sensors.elements[self.switching]
        dials, refuted = np.isin(switching, self.roles.dials), refuted[:, switching]
        statuses = np.where(refuted & ~dials, base.statuses[:, links] <= Status.CLOSED, np.nan)
        settings = np.where(refuted & dials, network.links.settings[links], np.nan)
        for column in range(len(links)):
            one = slice(column, column + 1)
            changes = Overrides(nodes, heads, links[one], statuses[:, one], settings[:, one])
            base = impose(network, base, changes)
        return impose(network, base, Overrides(nodes, heads, links[:0], *[statuses[:, :0]] * 2))

    @cached_property
    def switching(self) -> Ints:
        """The sensors whose readings can open or shut a link."""
        kinds, elements = self.sensors.kinds, self.sensors.elements
        on_pump = (kinds == SensorKind.FLOW) & np.isin(elements, self.network.pumps)
        return np.flatnonzero(np.isin(kinds, SWITCH_KINDS) | on_pump)

    def _deviations(self, base: States, frames: Frames, lost: Bools) -> Floats:
        """(frames, unknowns) of each when it is not read; of those that are `lost`, far more."""
        layout, stated, network = self.layout, self.uncertainty, self.network
        deviations = np.zeros((len(base), len(layout)))
        demands = np.abs(base.demands[:, : layout.first_zone])
        deviations[:, layout.demands] = stated.demand_variability * demands / BOUND_IN_DEVIATIONS
        deviations[:, layout.zones] = stated.zone_variability / BOUND_IN_DEVIATIONS
        if layout.has_friction:
            deviations[:, layout.first_friction + network.pipes] = friction_deviation(stated)
        deviations[:, layout.heads] = self._swings * (stated.zone_variability > 0)
        heads = (self.places >= layout.first_head) & (self.places < layout.first_setting)
        accuracies = self.sensors.absolute_accuracy[self.direct[heads]]
        deviations[:, self.places[heads]] = accuracies / BOUND_IN_DEVIATIONS
        deviations[:, layout.heads] += unread_head_errors(
            self.roles, stated, frames.drift, frames.readings
        )
        settings = unread_setting_errors(self.roles, base.settings, frames.readings)
        deviations[:, layout.settings] = settings[:, layout.devices]
        tanks, ranges = self._tank_places, network.tanks.max_levels - network.tanks.min_levels
        deviations[:, tanks] = np.where(
            lost[:, tanks], UNKNOWN_LEVEL * ranges, deviations[:, tanks]
        )
        return deviations

    @cached_property
    def _swings(self) -> Floats:
        """(reservoirs and tanks,) [m] the standard deviation of each one's pattern of head. That
        is of a typical day, so with no sensor a head is as unsure as its pattern is wide."""
        nodes, sources = self.network.nodes, slice(self.network.junction_count, None)
        spreads = np.array([*(pattern.std() for pattern in self.network.patterns), 0.0])
        return np.asarray(np.abs(nodes.elevations * spreads[nodes.head_patterns])[sources])

    def _reads_a_pressure_switch(self) -> bool:
        """Whether a control on a junction's pressure could undo a status that was read."""
        read = set(switched_links(self.sensors))
        junctions = range(self.network.junction_count)
        return any(c.node in junctions and c.action.link in read for c in self.network.controls)


def _unknowns(network: Network, uncertainty: Uncertainty, zones: Ints) -> CorrectionLayout:
    junctions, kinds = network.junction_count, network.links.kinds
    zone_of = zones[:junctions] if uncertainty.zone_variability else np.full(junctions, NO_ZONE)
    zone_of = renumbered(zone_of)
    devices = np.flatnonzero((kinds > LinkKind.PIPE) & (kinds != LinkKind.GPV))
    first_zone, first_friction, first_head, first_setting, size = accumulate(
        [
            junctions,
            int(zone_of.max(initial=NO_ZONE)) + 1,
            len(kinds) if uncertainty.roughness_uncertainty else 0,
            len(network.nodes) - junctions,
            len(devices),
        ]
    )
    return CorrectionLayout(
        first_zone, first_friction, first_head, first_setting, size, zone_of, devices
    )
