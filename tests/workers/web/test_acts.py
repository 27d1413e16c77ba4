"""Acts, names, sensors and places over HTTP."""

import json
from dataclasses import replace
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from hydraulics.errors import InputError
from schemas.clock import Clock
from tests.workers.web.test_api import JSON, LOSS, address, ask, live_store  # noqa: F401
from workers.live.key_values import Changes
from workers.live.state_store import Item, key
from workers.web.answers import post
from workers.web.api import Api
from workers.web.guard import Listener
from workers.web.server import serving

# ruff: noqa: F811


def do(address, action, headers=None, **fields):
    body = json.dumps({"network": "a/b", "alarm": 1, "by": "Ana"} | fields)
    return ask(address, action, body, JSON | (headers or {}))


def log_of(address):
    return ask(address, "acts?network=a/b").answer


def test_each_act_is_logged_with_its_name_and_shown_with_its_alarm(address):
    do(address, "acknowledge"), do(address, "acknowledge", by="Second")
    do(address, "comment", by=" Zoë ", text="=1+1 \ud800")
    do(address, "shelve", seconds=3600)
    (alarm,) = ask(address, "alarms?network=a/b").answer["alarms"]
    assert alarm["acts"] == log_of(address)["acts"][::-1]
    assert [(act["action"], act["by"], act["text"], act["time"]) for act in alarm["acts"]] == [
        ("acknowledge", "Ana", "", 7200),
        ("comment", "Zoë", "=1+1 ?", 7200),
        ("shelve", "Ana", "", 7200),
    ]
    at, until = (datetime.fromisoformat(alarm["shelved"][name]) for name in ("at", "until"))
    assert (until - at).total_seconds() == pytest.approx(3600, abs=1)


@pytest.mark.parametrize(
    ("action", "fields", "status", "named"),
    [
        ("comment", {"text": " "}, 400, "`text`"),
        ("comment", {"text": "x" * 2001}, 400, "2,000"),
        ("comment", {"text": "x", "by": " "}, 400, "`by`"),
        ("comment", {"text": "x", "alarm": 2}, 404, "alarm 2"),
        ("shelve", {"seconds": 0}, 400, "`seconds`"),
        ("shelve", {"seconds": 10**30}, 400, "31 days"),
        ("close", {"outcome": "fixed"}, 400, "repaired, known-use, false"),
        ("plan", {"start": 9000, "end": 9000}, 400, "end after"),
        ("plan", {"start": 0, "end": 7200}, 400, "reached 7200"),
        ("plan", {"start": 10**30, "end": 10**30 + 1}, 400, "`start`"),
        ("plan", {"start": 9000, "end": 9900, "district": "Z"}, 404, "district Z"),
        ("cancel", {"work": "w"}, 404, "no work"),
    ],
)
def test_a_bad_act_is_told_why_and_is_not_logged(address, action, fields, status, named):
    response = do(address, action, **fields)
    assert response.status == status and named in response.answer["error"]
    assert log_of(address)["acts"] == []


def test_work_is_planned_on_the_networks_clock_and_called_off_until_it_begins(address, live_store):
    registration = live_store.registration("a/b")
    clock = Clock(datetime(2024, 3, 25, tzinfo=ZoneInfo("Europe/London")))
    latest = replace(live_store.latest(registration), clock=clock)
    live_store.key_values.write(Changes({key(registration, Item.LATEST): latest.to_bytes()}))
    assert do(address, "plan", start="soon", end="later").status == 400
    later = do(address, "plan", start="2024-04-01T00:00", end="2024-04-01T06:00Z", district="Q")
    begun = do(address, "plan", start="2024-03-25T01:00", end="2024-03-25T09:00")
    week = 7 * 86400  # The clocks go forward in it.
    assert [(act.start, act.end) for act in live_store.acts(registration)] == [
        (week - 3600, week + 6 * 3600),
        (3600, 9 * 3600),
    ]
    assert [work["begun"] for work in log_of(address)["planned"]] == [True, False]
    statuses = [
        do(address, "cancel", work=one.answer["id"]).status for one in (later, begun, later)
    ]
    assert statuses == [200, 200, 404]
    assert not log_of(address)["planned"]


def test_a_name_in_a_header_counts_only_from_the_trusted_proxy(address, live_store):
    header = {"X-User": "zoë@water.example".encode()}
    typed = do(address, "comment", header, text="x").answer
    assert (typed["by"], typed["verified"]) == ("Ana", False)
    with_gateway = Api(live_store, demo_routes=[post("readings", lambda _: {})])
    with serving(with_gateway, Listener(port=0, user_header="X-User")) as proxied:
        assert do(proxied, "readings").status == 200
        signed = do(proxied, "comment", header, text="x").answer
        assert (signed["by"], signed["verified"]) == ("zoë@water.example", True)
        assert ask(proxied, "networks").answer["user"] is None
        twice = {"X-User": "a", "x-user": "b"}
        assert [do(proxied, "acknowledge", given).status for given in ({}, twice)] == [403, 403]
    elsewhere = Listener(port=0, user_header="X-User", proxies=("127.0.0.2",))
    with serving(Api(live_store), elsewhere) as direct:
        assert "is not at 127.0.0.1" in do(direct, "comment", header, text="x").answer["error"]
    assert len(log_of(address)["acts"]) == 2
    for wrong in ({"user_header": "X User"}, {"proxies": ("proxy.example",)}):
        with pytest.raises(InputError, match="is not a"):
            Listener(**wrong)


def test_each_sensor_is_beside_its_estimate_in_its_own_unit(address):
    sensors = ask(address, "sensors?network=a/b").answer["sensors"]
    expected = pytest.approx([0.3048 * (200 - LOSS), 6.309, 100], rel=1e-3)
    assert [one["estimate"] for one in sensors] == expected == [one["reading"] for one in sensors]
    assert [one["accuracy"] for one in sensors] == [0.1, 0.0631, 1]
    assert {(one["health"], one["time"], one["age"]) for one in sensors} == {("good", 7200, 0)}


@pytest.mark.parametrize(("crs", "cause"), [(None, "--crs"), ("EPSG:2193", "do not fit")])
def test_a_network_that_cannot_be_placed_is_shown_and_says_why(live_store, crs, cause):
    with serving(Api(live_store, crs=crs), Listener(port=0)) as address:
        assert cause in ask(address, "map?network=a/b").answer["unplaced"]
        assert ask(address, "alarms?network=a/b").answer["alarms"][0]["latitude"] is None
        refusal = ask(address, "alarms.geojson?network=a/b")
        assert refusal.status == 409 and cause in refusal.answer["error"]


def test_a_replay_is_finished_until_later_readings_come(address, live_store):
    def replay():
        return ask(address, "networks").answer["networks"][0]["replay"]

    assert replay() is None
    for end, expected in ((9000, "running"), (7200, "finished"), (3600, None)):
        live_store.set_replay_end(live_store.registration("a/b"), end)
        assert replay() == expected
