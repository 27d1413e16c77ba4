"""The live demo: a simulated town feeds the real monitor, and we keep the score.

The monitor is given readings and nothing else. What is known here of the leaks serves only to
compare its alarms with the truth.
"""

import threading
import time
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from hydraulics.durations import DAY, HOUR
from hydraulics.leaks.dispatch import distances
from hydraulics.monitoring.settings import MonitorSettings
from hydraulics.network.inp import parse_inp, read_model_text
from hydraulics.network.town import town_path, town_sensors_path
from schemas.clock import Clock
from schemas.live.alarms import AlarmEvent
from schemas.live.registration import Registration
from schemas.sensor_list import read_sensor_list
from workers.demo.town import STEP, Town
from workers.live.embedded import LiveNetwork
from workers.live.session import Detail

CLOCK = Clock(datetime(2024, 1, 1))
SETTINGS = MonitorSettings(learning=3 * DAY)
HOLE = 0.012
"""[m] across, which loses about 2.5 L/s."""
FIRST_PIPE, FIRST_LEAK_AFTER = "Maple_Road_2", 5 * HOUR
MOST_LEAKS = 3
"""That run at once. For one more, the oldest is repaired."""
KEPT_LEAKS = 20
HIDDEN_FOR = DAY
"""[s] after which the place of the first leak is shown even without an alarm."""

BEAT, STEPS_A_BEAT = 2 / 3, 2
"""Real seconds, and the readings in them: half an hour a second."""
UNWATCHED = 5.0
"""Real seconds without a visitor, after which the town stands still."""


@dataclass(frozen=True)
class Finding:
    alarm: int
    delay: int
    distance: float
    """[m] along pipes from the pipe that the alarm now names."""


@dataclass(eq=False)
class PlayedLeak:
    number: int
    pipe: int
    start: int
    secret: bool
    running: bool = True
    flow: float = np.nan
    finding: Finding | None = None


def town_registration() -> Registration:
    model = read_model_text(town_path())
    network = parse_inp(model, "town")
    listed = read_sensor_list(town_sensors_path(), network)
    name = network.title.splitlines()[0]
    return Registration(name, model, network, listed, CLOCK, settings=SETTINGS)


class Demo:
    """One thread plays it, while others open and repair leaks."""

    def __init__(self, live: LiveNetwork, seed: int) -> None:
        registration = live.session.registration
        self.town = Town(registration.network, registration.sensors, seed)
        self.leaks: list[PlayedLeak] = []
        self.paused = False
        self._live = live
        self._lock = threading.RLock()
        self._watched = -np.inf
        self._first_leak_due = np.inf

    def learn(self) -> None:
        """Give the monitor its quiet first days, and the page a day of history."""
        self.advance(SETTINGS.learning // STEP, Detail.NONE)
        self.advance(DAY // STEP, Detail.FRAMES)
        self._first_leak_due = self.town.time + FIRST_LEAK_AFTER

    def play(self) -> None:
        """For ever, and only while someone watches, so that nobody misses the first leak."""
        while True:
            began = time.monotonic()
            if not self.paused and began - self._watched < UNWATCHED:
                self.advance(STEPS_A_BEAT)
            self._live.attend().result()
            time.sleep(max(began + BEAT - time.monotonic(), BEAT / 10))

    def note_visitor(self) -> None:
        self._watched = time.monotonic()

    def advance(self, steps: int, detail: Detail = Detail.FRAMES) -> None:
        with self._lock:
            if not self.leaks and self.town.time >= self._first_leak_due:
                self.open_leak(self.town.network.links.index[FIRST_PIPE], secret=True)
            running = [leak for leak in self.leaks if leak.running]
        times, readings = self.town.advance(steps, {leak.pipe: HOLE for leak in running})
        for leak in running:
            leak.flow = self.town.leak_flows[leak.pipe]
        for event in self._live.feed(times, readings, detail).result():
            self._score(event)

    def open_leak(self, pipe: int, secret: bool = False) -> PlayedLeak:
        with self._lock:
            running = [leak for leak in self.leaks if leak.running]
            if already := [leak for leak in running if leak.pipe == pipe]:
                already[0].secret = False
                return already[0]
            if len(running) == MOST_LEAKS:
                running[0].running = False
            number = self.leaks[-1].number + 1 if self.leaks else 1
            leak = PlayedLeak(number, pipe, self.town.time + STEP, secret)
            kept = [old for old in self.leaks if old.running or old.number > number - KEPT_LEAKS]
            self.leaks = [*kept, leak]
            return leak

    def is_hidden(self, leak: PlayedLeak) -> bool:
        return leak.secret and not leak.finding and self.town.time - leak.start < HIDDEN_FOR

    def _score(self, event: AlarmEvent) -> None:
        """A new alarm goes with the nearest leak that has none, however far that is."""
        if event["kind"] != "leak":
            return
        network, number = self.town.network, event["number"]
        away = distances(network, np.array([network.links.index[event["pipes"][0]]]))[0]
        leaks = [leak for leak in self.leaks if leak.finding and leak.finding.alarm == number]
        if not leaks and event["change"] == "raised":
            leaks = [leak for leak in self.leaks if leak.running and not leak.finding]
        if leak := min(leaks, key=lambda leak: away[leak.pipe], default=None):
            delay = leak.finding.delay if leak.finding else event["seconds"] - leak.start
            withdrawn = event["withdrawn"] and leak.running
            leak.finding = None if withdrawn else Finding(number, delay, float(away[leak.pipe]))
            leak.secret = False
