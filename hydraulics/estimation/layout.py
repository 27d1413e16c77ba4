"""Where each kind of unknown is in a row of corrections.

The paper's state is the loop flows and the demand variations. The solver finds the loop flows for
any variations, so only what is uncertain remains, as corrections to the prior:

    demands     [m3/s] at each junction
    zones       a fraction of all the unmetered demands in each zone
    friction    the logarithm of a factor on each link's head loss; none if roughness is known
    heads       [m] of each tank and reservoir
    settings    of pumps and valves
"""

from hydraulics.arrays import Floats, Ints
from hydraulics.compiled.structs import Struct

INFLATIONS = 5
"""The kinds whose variance may prove larger than stated: demands, zones, settings, friction, and
last the gauges themselves."""
OF_DEMANDS, OF_SETTINGS = 0, 2
FRICTION_INFLATION = 1 / 4
"""Of its stated variance, so that one product of the Jacobian serves for both."""


class CorrectionLayout(Struct):
    first_zone: int
    first_friction: int
    first_head: int
    first_setting: int
    size: int
    zone_of: Ints
    """(junctions,), or -1 for none."""
    devices: Ints
    """The links that have a setting."""

    def __len__(self) -> int:
        return self.size

    @property
    def demands(self) -> slice:
        return slice(0, self.first_zone)

    @property
    def zones(self) -> slice:
        return slice(self.first_zone, self.first_friction)

    @property
    def friction(self) -> slice:
        return slice(self.first_friction, self.first_head)

    @property
    def heads(self) -> slice:
        return slice(self.first_head, self.first_setting)

    @property
    def settings(self) -> slice:
        return slice(self.first_setting, self.size)

    @property
    def has_friction(self) -> bool:
        return self.first_head > self.first_friction

    def demand_changes(self, corrections: Floats, movable: Floats) -> Floats:
        """(frames, junctions), given the demands that move with their zones."""
        own, zones = corrections[:, self.demands], corrections[:, self.zones]
        return own + movable * zones.take(self.zone_of, axis=1) if zones.shape[1] else own
