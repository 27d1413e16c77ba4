"""The page over an embedded monitor, which the tests feed."""

import re
import time
from dataclasses import replace

import pytest
from playwright.sync_api import expect

from hydraulics.monitoring.alarms import Cause, Change, DistrictAlarm, EventAlarm
from schemas.live.alarms import alarm_event
from schemas.live.districts import encode_districts
from schemas.live.state import Advice, ValveAdvice
from tests.browser import hostile_town
from tests.browser.hostile_town import NAME, NETWORK, PIPE, REGISTRATION, SENSOR, SENSOR_NODE
from tests.browser.visitor import click_on_map, see_history, see_map
from tests.services.processes import free_port
from tests.workers.live.test_districts import BALANCES
from workers.live.key_values import Changes
from workers.live.state_store import ALARMS, Item, LiveStateStore, key
from workers.web.api import Api
from workers.web.guard import Listener
from workers.web.server import serving

ANY_PORT = Listener(port=0)
SILENT = "P_Quarry_Crescent"


@pytest.fixture(scope="module")
def live_store():
    with hostile_town.monitored(SILENT) as (live_store, _):
        return live_store


@pytest.fixture
def room(page, live_store, expected_errors):
    rewrite_latest(live_store, updated=time.time(), cadence=3600.0, advice=None)
    with serving(Api(live_store), ANY_PORT) as address:
        page.goto(address)
        see_map(page)
        yield page
        expected_errors.append("net::ERR_CONNECTION")  # The page outlives its server.


def rewrite_latest(live_store, **changes):
    latest = replace(live_store.latest(REGISTRATION), **changes)
    live_store.key_values.write(Changes({key(REGISTRATION, Item.LATEST): latest.to_bytes()}))


def test_a_click_charts_and_each_colouring_has_its_legend(room):
    expect(room.locator("#switch")).to_have_value(NAME)
    expect(room.locator("#inspector")).to_contain_text("Click a node or pipe")
    click_on_map(room, NETWORK, NETWORK.nodes.index[SENSOR_NODE])
    see_history(room, SENSOR_NODE, SENSOR)

    pictures = set()
    for name, legend in (
        ("Flow", "Flow L/s"),
        ("Limits", "Width of pressure limits m"),
        ("Leak likelihood", "Leak likelihood %"),
        ("Pressure", "Pressure m"),
    ):
        room.get_by_role("button", name=name, exact=True).click()
        expect(room.locator(".legend strong")).to_have_text(legend)
        room.evaluate("new Promise(requestAnimationFrame)")
        pictures.add(room.locator("canvas.pipes").evaluate("canvas => canvas.toDataURL()"))
    assert len(pictures) == 4
    expect(room.locator(".keys")).to_contain_text("Silent")


def test_alarms_show_their_evidence_and_are_acknowledged_by_keyboard(room, live_store):
    titles = room.locator(".alarm strong")
    expect(titles).to_have_text([f"Leak near {PIPE}", f"Silent sensor {SILENT}"])
    room.locator(".leak-alarm .summary").press("Enter")
    see_history(room, PIPE)
    expect(room.locator(".evidence")).to_contain_text(
        re.compile("Suspect pipes.*Sensors that show")
    )

    room.get_by_role("button", name="Acknowledge").press("Enter")
    room.keyboard.type("Night shift\n")
    expect(room.locator(".leak-alarm .badge")).to_have_text("acknowledged")
    expect(room.locator(":focus")).to_contain_text(re.compile("Acknowledged .* by Night shift"))
    assert [bool(alarm.acknowledgement) for alarm in live_store.alarms(REGISTRATION)] == [
        True,
        False,
    ]


def test_search_and_the_map_work_by_keyboard_at_a_tablet_width(room):
    room.set_viewport_size({"width": 768, "height": 1024})
    room.keyboard.press("/")
    room.keyboard.type("onload")
    room.keyboard.press("Enter")
    see_history(room, SENSOR_NODE, SENSOR)

    surface = room.locator(".surface")
    for keys, same in ((["ArrowDown", "ArrowLeft"], False), (["ArrowUp", "ArrowRight"], True)):
        for name in (*keys, "Enter"):
            surface.press(name)
        assert (room.locator(".about h2").inner_text() == SENSOR_NODE) == same
    assert room.evaluate("document.documentElement.scrollWidth") == 768


def test_advice_and_staleness_appear_without_a_reload(room, live_store):
    expect(room.locator(".pill")).to_have_text("Live")
    valve = ValveAdvice("Riverside_PRV", 35.0, 31.5, "m")
    advice = Advice(0, "model", f"Lower it for {PIPE}.", (valve,), False, False, ("J1",))
    rewrite_latest(live_store, updated=time.time() - 1200, cadence=300.0, advice=advice)
    expect(room.locator("#banner")).to_contain_text("no readings have come for 20 min")
    expect(room.locator("#advice td")).to_have_text(["Riverside_PRV", "35 m", "31.5 m"])
    expect(room.locator("#advice")).to_contain_text(PIPE)


def test_empty_states_a_switch_of_network_and_a_lost_connection(page, expected_errors):
    expected_errors.append("net::ERR_")
    live_store, listener = LiveStateStore.in_memory(), Listener(port=free_port())
    with serving(Api(live_store), listener) as address:
        page.goto(address)
        expect(page.locator("#vacant-view")).to_contain_text("No network is being monitored")
        page.get_by_role("link", name="Runs").click()
        expect(page.locator("#runs-view")).to_contain_text("No scenario runs")
        page.get_by_role("link", name="Map").click()
        live_store.register(REGISTRATION)
        live_store.register(hostile_town.without_coordinates("unmapped"))
        expect(page.locator("#alarms")).to_contain_text("No readings yet")
        page.locator("#switch").select_option("unmapped")
        expect(page.locator(".legend")).to_contain_text("358 of 358 nodes placed automatically")
        see_map(page, colours=1)
    expect(page.locator("#banner")).to_contain_text("Connection lost")
    with serving(Api(live_store), listener):
        expect(page.locator("#banner")).to_be_hidden()


def test_the_page_asks_for_the_token_or_takes_it_from_the_address(
    page, live_store, expected_errors
):
    expected_errors.extend(["401", "net::ERR_"])
    token = "0123456789abcdef"
    with serving(Api(live_store), Listener(port=0, token=token)) as address:
        page.goto(address)
        page.get_by_label("Token").fill("wrong \N{SNOWMAN}")
        page.keyboard.press("Enter")
        expect(page.locator("#refusal")).to_be_visible()
        expect(page.locator("#room-view")).to_be_hidden()
        page.goto(f"{address}#token={token}")
        see_map(page)
        assert page.evaluate("location.href") == address


def test_a_district_alarm_and_an_event_lead_to_their_places(page, expected_errors):
    live_store, clock = LiveStateStore.in_memory(), REGISTRATION.clock
    alarms = [
        DistrictAlarm(1, Change.RAISED, 7200, 0, f"inflow + {SENSOR}", 0.003),
        EventAlarm(2, Change.RAISED, 7200, 0, Cause.SHUT, PIPE),
        EventAlarm(3, Change.RAISED, 7200, 0, Cause.BLIND, detail=f"{SENSOR} is silent"),
    ]
    events = [alarm_event(alarm, REGISTRATION, clock) for alarm in alarms]
    balances = replace(BALANCES, summaries=(replace(BALANCES.summaries[0], name=SENSOR),))
    stored = {
        Item.ALARMS: ALARMS.pack({"alarms": [(event, event) for event in events]}),
        Item.DISTRICTS: encode_districts(balances),
    }
    live_store.register(REGISTRATION)
    live_store.key_values.write(Changes({key(REGISTRATION, k): v for k, v in stored.items()}))
    with serving(Api(live_store), ANY_PORT) as address:
        page.goto(address)
        expect(page.locator(".alarm strong")).to_have_text(
            [f"Water lost in inflow + {SENSOR}", "Not looking for leaks", f"Shut: {PIPE}"]
        )
        for number, element in ((1, SENSOR_NODE), (2, PIPE), (3, PIPE)):
            page.locator(f".alarm[data-key='{number}'] .summary").click()
            expect(page.locator(".about h2")).to_have_text(element)
        expected_errors.append("net::ERR_CONNECTION")
