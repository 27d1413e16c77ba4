"""What is regulated: the valves, the places whose pressure matters, and the flow meters."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from hydraulics.arrays import Bools, Floats, Ints
from hydraulics.errors import InputError, Problem
from hydraulics.network.model import Network
from hydraulics.network.spelling import did_you_mean
from hydraulics.regulation.goal import Held
from hydraulics.regulation.valves import Valves
from hydraulics.sensors import SensorKind, Sensors


@dataclass(frozen=True, eq=False)
class District:
    """A network and its sensors, with the valves to advise on. Make one with `of`."""

    network: Network
    sensors: Sensors
    valves: Valves
    gauges: Ints
    """The sensors of pressure or head at junctions."""
    consumers: Ints
    """The junctions that have a demand and no gauge."""
    meters: Ints
    """The sensors of flow."""
    inlets: Bools
    """(meters,) those whose flows add up to the demand, however the valves share it out."""

    @classmethod
    def of(
        cls,
        network: Network,
        sensors: Sensors,
        valves: Sequence[str] = (),
        exempt: Sequence[str] = (),
        inlets: Sequence[str] = (),
    ) -> Self:
        """All three are IDs.

        valves: by default those whose setting is read, or if there is none, every PRV.
        exempt: gauges and junctions that the band is not for, such as those above a valve.
        inlets: flow meters; by default all.
        """
        of_pressure = np.isin(sensors.kinds, (SensorKind.PRESSURE, SensorKind.HEAD))
        gauges = np.flatnonzero(of_pressure & (sensors.elements < network.junction_count))
        meters = np.flatnonzero(np.isin(sensors.kinds, (SensorKind.FLOW, SensorKind.INFLOW)))
        places = {name: node for node, name in enumerate(network.nodes.ids)}
        places |= {sensors.ids[gauge]: int(sensors.elements[gauge]) for gauge in gauges}
        metered = [sensors.ids[meter] for meter in meters]
        if problems := [
            *_unknown(exempt, list(places), "a gauge or a node"),
            *_unknown(inlets, metered, "a flow meter"),
        ]:
            raise InputError(*problems)
        left_out = [places[name] for name in exempt]
        drawing = network.demands.nodes[network.demands.bases > 0]
        return cls(
            network,
            sensors,
            Valves.of(network, sensors, valves),
            gauges[~np.isin(sensors.elements[gauges], left_out)],
            np.setdiff1d(drawing, [*left_out, *sensors.elements[gauges]]),
            meters,
            np.array([name in inlets or not inlets for name in metered], np.bool_),
        )

    def places(self, hold: Held) -> Ints:
        """The nodes to hold in the band, starting with those of the gauges."""
        gauged = self.sensors.elements[self.gauges]
        return gauged if hold == Held.GAUGES else np.concatenate([gauged, self.consumers])

    def pressures(self, readings: Floats) -> Floats:
        """(rows, gauges) in (rows, sensors) readings."""
        of_head = self.sensors.kinds[self.gauges] == SensorKind.HEAD
        elevations = self.network.nodes.elevations[self.places(Held.GAUGES)]
        return np.asarray(readings[:, self.gauges] - of_head * elevations)

    def sensor_ids(self, columns: Ints) -> tuple[str, ...]:
        return tuple(self.sensors.ids[column] for column in columns)


def _unknown(names: Sequence[str], known: Sequence[str], kind: str) -> list[Problem]:
    return [
        Problem(f"{name} is not {kind}{did_you_mean(name, known)}", ids=(name,))
        for name in names
        if name not in known
    ]
