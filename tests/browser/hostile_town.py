"""The shipped town, with markup for some of its names."""

from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from hydraulics.durations import DAY
from hydraulics.monitoring.settings import MonitorSettings
from hydraulics.network.inp import parse_inp
from hydraulics.network.town import town_path, town_sensors_path
from schemas.live.registration import Registration
from schemas.readings import Readings, write_readings
from schemas.sensor_list import parse_sensor_list
from workers.demo.play import CLOCK, FIRST_PIPE, HOLE
from workers.demo.town import STEP, Town
from workers.live.embedded import LiveNetwork
from workers.live.session import Detail
from workers.live.state_store import LiveStateStore

NAME = "</title><script>alert(1)</script> ../?a=1&b#"
PIPE = "</script><img/src=x/onerror=alert(2)>"
SENSOR = "<svg/onload=alert(3)>"
SENSOR_NODE = "J106"
CRS = "+proj=eqc +lon_0=-30 +R=6371000"
"""It puts the town in the Atlantic, with a degree in each 111,195 m of x or y."""

MODEL = town_path().read_text().replace(FIRST_PIPE, PIPE)
SENSORS = town_sensors_path().read_text().replace("P_Tannery_Court", SENSOR)
NETWORK = parse_inp(MODEL)
LISTED = parse_sensor_list(SENSORS, NETWORK)
REGISTRATION = Registration(
    NAME, MODEL, NETWORK, LISTED, CLOCK, settings=MonitorSettings(learning=2 * DAY)
)


def readings():
    """Those of 56 quiet hours, and those of the next 6, in which PIPE leaks."""
    town, hour = Town(NETWORK, LISTED.sensors, seed=1), 3600 // STEP
    quiet = town.advance(56 * hour, {})
    leaking = town.advance(6 * hour + 1, {NETWORK.links.index[PIPE]: HOLE})
    return Readings(*quiet, CLOCK), Readings(*leaking, CLOCK)


@contextmanager
def monitored(silent):
    """The store and the monitor, after the leak has opened and a sensor has fallen silent."""
    live_store, (quiet, leaking) = LiveStateStore.in_memory(), readings()
    leaking.values[:, REGISTRATION.sensors.index[silent]] = np.nan
    with LiveNetwork(REGISTRATION, live_store) as network:
        network.feed(quiet.times, quiet.values, Detail.NONE)
        network.feed(leaking.times, leaking.values, Detail.FRAMES).result()
        yield live_store, network


def write_files(folder):
    """Writes quiet.csv and leaking.csv, and gives the arguments that name the model and sensors."""
    (folder / "town.inp").write_text(MODEL)
    (folder / "sensors.csv").write_text(SENSORS)
    for name, record in zip(("quiet", "leaking"), readings(), strict=True):
        write_readings(folder / f"{name}.csv", record, LISTED)
    return folder / "town.inp", "--sensors", folder / "sensors.csv"


def without_coordinates(name):
    nodes = replace(NETWORK.nodes, coordinates=np.full((len(NETWORK.nodes), 2), np.nan))
    return replace(REGISTRATION, name=name, network=replace(NETWORK, nodes=nodes), watch=name)
