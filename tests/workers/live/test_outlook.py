"""The next day's outlook, from the monitor to the store and the API."""

from pathlib import Path

import numpy as np
import pytest

from hydraulics.durations import HOUR
from hydraulics.network.inp import parse_inp
from schemas.clock import SECONDS
from schemas.live.outlook import NextDay
from schemas.live.registration import Registration
from schemas.sensor_list import parse_sensor_list
from tests.workers.live.cases import street
from tests.workers.live.rig import READINGS, TIMES, Rig
from tests.workers.live.test_durable import put_back
from tests.workers.web.test_api import MODEL, SENSORS
from workers.web.outlook import outlook_document

GOLDEN = Path(__file__).parents[2] / "golden" / "outlook-v1.msgpack"
LIMITS = np.array([1.0, 0.5, 2.0])[:, None, None] * np.ones((3, 2, 1))
SAMPLE = NextDay(
    600, np.array([900, 1800]), ["Q"], LIMITS / 1e3, 30 * LIMITS[..., 0], ["A", "B"], ["T"], LIMITS
)


@pytest.fixture
def rig(tmp_path, monkeypatch):
    monkeypatch.setattr("workers.live.durable_monitor.OUTLOOK_DELAY", 0)
    return Rig(tmp_path, street())


def test_it_is_made_once_an_hour_and_never_in_a_round_with_frames(rig):
    made = []
    for frames in (slice(0, 5), slice(5, 6), slice(6, 7)):
        rig.feed(TIMES[frames], READINGS[frames])
        for _ in range(2):
            made.append((day := rig.live_store.outlook(rig.registration)) and day.made / HOUR)
            rig.take()
    assert made == [None, 2, 2, 2, 2, 3]
    assert day.demands[0] == pytest.approx(0.003, rel=0.05)
    assert day.lowest_pressures[0] == pytest.approx(34.15, abs=0.3)
    assert set(day.lowest_nodes) == {"J3"}

    put_back(rig, ({}, {}))
    rig.monitor = rig.start()
    rig.take()
    assert rig.live_store.outlook(rig.registration).made == 3 * HOUR


def test_a_forecast_that_fails_does_not_stop_the_monitor(rig, monkeypatch, caplog):
    monkeypatch.setattr("workers.live.forecast.day_ahead", lambda *_: 1 / 0)
    rig.feed(TIMES[:5], READINGS[:5])
    rig.take(), rig.take()
    assert caplog.text.count("without a new forecast") == 1
    rig.feed(TIMES[5:7], READINGS[5:7])
    assert rig.live_store.latest(rig.registration).time == TIMES[6]


def test_a_stored_outlook_is_read_as_ever_and_shown_in_the_models_units():
    assert SAMPLE.to_bytes() == GOLDEN.read_bytes()
    model = MODEL + "[TANKS]\nT 150 5 1 10 20 0\n[PIPES]\nBT B T 100 12 100\n"
    network = parse_inp(model)
    registration = Registration("us", model, network, parse_sensor_list(SENSORS, network))
    shown = outlook_document(registration, NextDay.from_bytes(GOLDEN.read_bytes()), SECONDS)
    assert shown["districts"][0]["upper"] == pytest.approx([31.70] * 2, rel=1e-3)
    assert shown["lowest_pressures"]["lower"] == pytest.approx([21.32] * 2, rel=1e-3)
    [tank] = shown["tanks"]
    assert (tank["range"], tank["expected"]) == ([1, 10], pytest.approx([3.281] * 2, rel=1e-3))
