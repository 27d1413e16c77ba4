"""The next day's outlook, as it is stored for pages. It has IDs, so it outlasts a new model."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from hydraulics.arrays import Floats, Ints
from hydraulics.network.model import Network
from schemas.live.packing import Format

if TYPE_CHECKING:
    from hydraulics.demand.outlook import Outlook

FORMAT = Format("an outlook", 1)


@dataclass(frozen=True, eq=False)
class NextDay:
    """As `Outlook`. The first axis of a forecast is its expected value, lower and upper limit."""

    made: int
    """The time of the last frame that it rests on."""
    times: Ints
    districts: list[str]
    demands: Floats
    """(3, times, districts)."""
    lowest_pressures: Floats
    """(3, times)."""
    lowest_nodes: list[str]
    """At each time."""
    tanks: list[str]
    levels: Floats
    """(3, times, tanks)."""

    @classmethod
    def of(cls, outlook: "Outlook", network: Network, made: int) -> Self:
        demands, pressures, levels = (
            np.array([one.expected, one.lower, one.upper])
            for one in (outlook.demands, outlook.lowest_pressures, outlook.levels)
        )
        nodes, tanks = (
            [network.nodes.ids[node] for node in some]
            for some in (outlook.lowest_nodes, outlook.tanks)
        )
        districts = list(outlook.districts)
        return cls(made, outlook.times, districts, demands, pressures, nodes, tanks, levels)

    def to_bytes(self) -> bytes:
        return FORMAT.pack(vars(self))

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        with FORMAT.unpacked(data) as stored:
            return cls(**stored)
