"""Operators' acts, from the store to the monitor, through restarts and late readings."""

import json
import random
import shutil
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from hydraulics.durations import DAY, HOUR
from hydraulics.network.inp import parse_inp
from schemas.events import EventError
from schemas.live.acts import Act, ActKind, shelvings
from schemas.live.archive import Archive
from schemas.live.progress import MonitorProgress
from schemas.live.saved import SavedState
from tests.workers.live.cases import STREET, rows_of, street
from tests.workers.live.rig import READINGS, TIMES, Rig
from tests.workers.live.test_durable import contents, play, put_back
from workers.cli import main
from workers.demo.play import FIRST_PIPE, HOLE, town_registration
from workers.demo.town import STEP, Town
from workers.live.backups import back_up, restore_from
from workers.live.export import Export
from workers.live.recovery import enrol
from workers.live.session import Detail, Session
from workers.live.state_store import LiveStateStore

GOLDEN = Path(__file__).parents[2] / "golden" / "acts-v1"
SAMPLES = [
    Act(ActKind.SHELVE, "Zoë", 1, "Flat\nbattery", 600, True, until=1.8e9, at=1.7e9, id="a1"),
    Act(ActKind.CLOSE, "Ana", 1, seconds=900, outcome="known-use", at=1.7e9 + 1, id="a2"),
    Act(
        ActKind.PLAN, "Ana", seconds=900, start=3600, end=7200, district="q", at=1.7e9 + 2, id="a3"
    ),
    Act(ActKind.CANCEL, "Ana", seconds=900, start=3600, end=7200, work="a3", at=1.7e9 + 3, id="a4"),
]


@pytest.fixture(autouse=True)
def unthrottled(monkeypatch):
    for name, value in (("ACTS_INTERVAL", 0), ("HISTORY_INTERVAL", 0), ("REVISING_SHARE", np.inf)):
        monkeypatch.setattr(f"workers.live.durable_monitor.{name}", value)


@pytest.fixture
def rig(tmp_path):
    return Rig(tmp_path / "archive", street())


def do(rig, action, alarm=0, **fields):
    """Through a server that has no archive, so that the monitor has to copy it there."""
    act = Act(action, "Ana", alarm, seconds=rig.monitor.session.monitor.time, **fields)
    LiveStateStore(rig.live_store.key_values).log(rig.registration, act)
    rig.take()
    return act


def test_no_loss_of_the_store_loses_an_act_or_takes_one_twice(rig):
    """Sensor c is said to be repaired and stays silent, so its alarm comes back, and stays."""
    chance, backups, done = random.Random(0), [contents(rig)], []
    for first in range(0, 192, 32):
        play(rig, first, first + 32)
        done.append(do(rig, ActKind.COMMENT, 1, text=f"at {first}"))
        if first == 0:
            done.append(do(rig, ActKind.CLOSE, 2, outcome="repaired"))
        backups.append(contents(rig))
        put_back(rig, chance.choice([({}, {}), chance.choice(backups)]))
        rig.monitor = rig.start()
        assert rig.live_store.acts(rig.registration) == done
    events = [event for event in rig.published if event["number"] == 2]
    assert [event["change"] for event in events] == ["raised", "closed", "raised"]
    closed, again = events[1:]
    assert (closed["seconds"], closed["by"], closed["outcome"]) == (TIMES[31], "Ana", "repaired")
    assert closed["summary"].startswith("Ana has closed this as repaired: Sensor c has fallen")
    assert 3 * DAY <= again["seconds"] - closed["seconds"] <= 3 * DAY + 8 * HOUR


def test_a_closure_finds_its_alarm_when_late_readings_renumber_it(rig):
    """With b's readings the monitor has no first alarm, and calls c's its number 1."""
    play(rig, 0, 30)
    do(rig, ActKind.CLOSE, 2, outcome="repaired")
    play(rig, 30, 34)
    rig.feed(TIMES[4:12], READINGS[4:12], late=True)
    assert rig.story()[2:] == [(2, "c", "raised"), (2, "c", "closed")]
    assert not rig.monitor.session.open_alarms

    rig.monitor = rig.start()
    rig.feed(TIMES[34:44], READINGS[34:44])
    proof = rig.published[-1]
    assert (proof["number"], proof["cause"], proof["repaired"]) == (3, "repaired", 2)
    assert proof["summary"] == "The readings confirm the repair of alarm 2."


def test_a_sensors_alarms_are_shelved_together_until_the_time_is_up_or_one_is_closed(rig):
    sensors = {1: "b", 2: "c", 3: "b", 4: None, 5: None}
    acts = [Act(ActKind.SHELVE, "Ana", number, until=100 * number) for number in (1, 4)]
    assert [set(shelvings(acts, sensors, now)) for now in (99, 100, 400)] == [{1, 3, 4}, {4}, set()]
    for action in (ActKind.UNSHELVE, ActKind.CLOSE):
        assert set(shelvings([*acts, Act(action, "Ana", 3)], sensors, 0)) == {4}

    play(rig, 0, 30)
    do(rig, ActKind.SHELVE, 2, until=time.time() + HOUR)
    assert (rig.live_store.shelved("street"), rig.live_store.shelved("other")) == ({2}, set())
    assert rig.alarms()[0].is_open


def test_the_archive_and_backups_keep_the_acts_on_alarms_that_the_store_drops(
    rig, tmp_path, monkeypatch
):
    monkeypatch.setattr("workers.live.publisher.CLOSED_KEPT", 1)
    play(rig, 0, 30)
    acts = [
        do(rig, ActKind.COMMENT, 1, text="Flat battery"),
        do(rig, ActKind.CLOSE, 2, outcome="false"),
    ]
    rig.take()
    assert rig.live_store.acts(rig.registration) == acts[1:]
    back_up(rig.live_store, backup := Archive(tmp_path / "backup"))
    restored = LiveStateStore.in_memory(Archive(tmp_path / "new"))
    restore_from(backup, restored, overwrite=False)
    assert Export(restored, None).acts() == acts and restored.acts(rig.registration) == acts[1:]


def test_an_export_has_the_acts_and_with_a_coordinate_system_the_maps(tmp_path):
    model = (
        STREET
        + "[COORDINATES]\n"
        + "".join(
            f"{node} {500_000 + 500 * k} 0\n" for k, node in enumerate(("R", "J1", "J2", "J3"))
        )
    )
    rig = Rig(tmp_path / "archive", replace(street(), model=model, network=parse_inp(model)))
    play(rig, 0, 30)
    do(rig, ActKind.CLOSE, 2, outcome="false")
    do(rig, ActKind.PLAN, start=DAY, end=2 * DAY, text="Flushing")
    export = ["export", "--archive", tmp_path / "archive", "--out", out := tmp_path / "out"]
    assert main([*export, "--crs", "EPSG:32631"]) == 0
    closure, plan = rows_of(out, "acts")
    assert (closure["time"], closure["alarm"]) == ("2024-01-01 14:30:00+00:00", "2")
    assert (plan["start"], plan["text"]) == ("2024-01-02 00:00:00+00:00", "Flushing")
    [_, of_c] = json.loads((out / "alarms.geojson").read_text())["features"]
    assert of_c["geometry"]["coordinates"] == pytest.approx([3 + 1500 / 111_275, 0], abs=1e-5)
    assert len(list(out.glob("*.geojson"))) == 3
    assert main([*export, "--overwrite", "--format", "parquet"]) == 0
    assert not list(out.glob("*.geojson")) and len(pd.read_parquet(out / "acts.parquet")) == 2


def test_planned_work_holds_an_alarm_back_unless_it_is_called_off_or_ended():
    registration = town_registration()
    town = Town(registration.network, registration.sensors, seed=2)
    learnt = Session(registration, registration.clock, threads=1)
    list(learnt.steps(*town.advance(4 * DAY // STEP, {}), Detail.NONE))
    start, end = town.time + 2 * HOUR, town.time + 8 * HOUR
    before = town.advance(2 * HOUR // STEP, {})
    during = town.advance(DAY // STEP, {registration.network.links.index[FIRST_PIPE]: HOLE})
    times, readings = (np.concatenate(pair) for pair in zip(before, during, strict=True))
    plan = Act(ActKind.PLAN, "Ana", start=start, end=end)

    def first_alarm(*acts):
        session = Session(registration, registration.clock, learnt.state(), threads=1)
        for act in acts:
            session.take(act, None)
        saved = SavedState(session.clock, session.state()).to_bytes()
        session.restore(SavedState.from_bytes(saved).session)
        steps = session.steps(times, readings, Detail.NONE)
        return next(event["seconds"] for step in steps for event in step.alarms)

    assert first_alarm(plan, Act(ActKind.CANCEL, "Ana", work=plan.id)) <= end
    assert end + 12 * HOUR <= first_alarm(plan) <= end + 13 * HOUR

    week = Act(ActKind.PLAN, "Ana", start=start, end=start + 7 * DAY)
    session, done = Session(registration, registration.clock, learnt.state()), times <= end
    session.take(week, None)
    assert not any(s.alarms for s in session.steps(times[done], readings[done], Detail.NONE))
    for _ in range(2):
        session.take(replace(week, action=ActKind.CANCEL, work=week.id), None)
    steps = session.steps(times, readings, Detail.NONE)
    raised = next(event["seconds"] for step in steps for event in step.alarms)
    assert end + 12 * HOUR <= raised <= end + 13 * HOUR


def test_work_in_a_district_that_has_gone_with_its_meter_does_not_stop_the_monitor(rig):
    play(rig, 0, 4)
    do(rig, ActKind.PLAN, start=int(TIMES[8]), end=int(TIMES[12]), district="q")
    renamed = street(sensors="id,kind,element,unit,accuracy\na,pressure,J1,m,0.1\n")
    rig.registration = enrol(rig.live_store, renamed.continuing(rig.registration))
    rig.monitor.follow(rig.registration)
    rig.feed(TIMES[4:16], READINGS[4:16, :1])
    assert rig.monitor.session.monitor.time == TIMES[15]


def test_stored_acts_are_read_as_ever_and_a_damaged_one_hides_no_other(rig, tmp_path, caplog):
    archive, place = rig.live_store.archive, ("street", rig.registration.watch)
    folder = next(tmp_path.rglob("checkpoints")).with_name("acts")
    shutil.copytree(GOLDEN / "acts", folder)
    (folder / "1-bad.json").write_bytes(b'{"version": 1, "act')
    assert archive.acts(*place) == SAMPLES and "1-bad.json" in caplog.text
    assert archive.acts(*place, numbers={2}) == SAMPLES[2:]
    assert SAMPLES[0].to_bytes() == (GOLDEN / "acts" / "1-a1.json").read_bytes()
    with pytest.raises(EventError, match="version 2"):
        Act.from_bytes(SAMPLES[0].to_bytes().replace(b'"version": 1', b'"version": 2'))

    progress = MonitorProgress.from_bytes((GOLDEN / "progress-v2.bin").read_bytes())
    assert progress.taken == ["a2"]
    assert [(at, Act.from_bytes(act)) for at, act in progress.revisions["acts"]] == [
        (900, SAMPLES[1])
    ]
    assert progress.to_bytes() == (GOLDEN / "progress-v2.bin").read_bytes()
