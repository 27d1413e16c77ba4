"""An operator's work: the list of alarms, the views beside the map, and each act."""

import json
import re
from dataclasses import dataclass

import numpy as np
import pytest
from aiohttp import web
from playwright.sync_api import expect

from hydraulics.districts.balance import DailyBalances
from hydraulics.districts.summary import DistrictBalances, DistrictSummary
from hydraulics.durations import DAY, HOUR
from hydraulics.monitoring.alarms import Change, DistrictAlarm, Health, SensorAlarm
from schemas.clock import SECONDS
from schemas.live.alarms import alarm_event
from schemas.live.districts import encode_districts
from tests.browser import hostile_town
from tests.browser.hostile_town import CRS, NETWORK, PIPE, REGISTRATION, SENSOR, SENSOR_NODE
from tests.browser.visitor import act, see_history
from tests.services.processes import wait_until
from workers.live.key_values import Changes
from workers.live.publisher import Publisher
from workers.live.state_store import Item, LiveStateStore, key
from workers.web.api import SOURCES, Api
from workers.web.districts import districts_of
from workers.web.guard import Listener
from workers.web.server import serving

MARKUP = "<img/src=x/onerror=alert(4)> 1/2"
TOKEN = "0123456789abcdef"
DISTRICTS = districts_of(REGISTRATION).names


@pytest.fixture(scope="module")
def live():
    with hostile_town.monitored(SENSOR) as running:
        yield running


@pytest.fixture(autouse=True)
def outliving_its_server(expected_errors):
    expected_errors.append("net::ERR_")


def showing(*alarms, balances=None, user_header=None):
    live_store = LiveStateStore.in_memory()
    live_store.register(REGISTRATION)
    events = [alarm_event(alarm, REGISTRATION, SECONDS) for alarm in alarms]
    stored = {key(REGISTRATION, Item.DISTRICTS): balances and encode_districts(balances)}
    changes = Publisher(live_store, REGISTRATION).alarm_changes(events)
    live_store.key_values.write(changes.then(Changes(stored)))
    return serving(Api(live_store), Listener(port=0, user_header=user_header))


def test_open_alarms_come_first_by_their_loss_and_a_sensors_are_grouped_and_filtered(page):
    sensor = REGISTRATION.sensors.index[SENSOR]
    with showing(
        DistrictAlarm(1, Change.RAISED, HOUR, 0, "small", 0.001),
        DistrictAlarm(2, Change.RAISED, HOUR, 0, "large", 0.004),
        DistrictAlarm(3, Change.RAISED, HOUR, 0, "middling", 0.002),
        DistrictAlarm(4, Change.CLOSED, HOUR, 0, "over", 0.009),
        SensorAlarm(5, Change.CLOSED, 2 * HOUR, 0, sensor, Health.STUCK),
        SensorAlarm(6, Change.RAISED, 3 * HOUR, 0, sensor, Health.SILENT),
        *(SensorAlarm(n, Change.CLOSED, n * HOUR, 0, sensor + 1, Health.SILENT) for n in (7, 8)),
    ) as address:
        page.goto(address)
        cards = page.locator(".summary small:first-child")

        def see(*numbers):
            expect(cards).to_have_text([re.compile(f"Alarm {n} ") for n in numbers])

        see(2, 3, 1, 6, 8, 4)
        expect(page.locator(".loss")).to_have_text(["4 L/s", "2 L/s", "1 L/s", "9 L/s"])
        expect(page.locator(".alarms h3")).to_have_text(["Open · 5", "Closed · 3"])
        page.locator("[data-key='6'] .summary").click()
        expect(page.locator(".evidence td")).to_contain_text(["5", "stuck"])
        page.get_by_label("Filter by standing").select_option("Closed")
        see(8, 5, 4)
        page.get_by_label("Filter by kind").select_option("Water lost")
        see(4)
        page.get_by_label("Filter by standing").select_option("Open")
        page.get_by_label("Find in alarms").fill("MIDDL")
        see(3)
        page.get_by_label("Find in alarms").fill("nothing")
        expect(page.locator("#alarms")).to_contain_text("No alarm passes")


def test_the_districts_view_charts_the_nights_and_sums_those_of_joined_districts(page):
    """Two districts have nights of 1 and 2 L/s. Then they are joined, and have 7 L/s."""
    one, two = np.eye(len(DISTRICTS), dtype=bool)[:2]
    joined = " + ".join(sorted(DISTRICTS[:2]))
    days = np.array([*range(14), *range(14), *range(14, 21)])
    areas = np.repeat([one, two, one | two], [14, 14, 7], axis=0)
    nights = np.repeat([0.001, 0.002, 0.007], [14, 14, 7])
    balances = DistrictBalances(
        (DistrictSummary(joined, 0.021, 0.0, 0.007, 0.0055, 0.0012, 0.004),),
        (*[DISTRICTS[0]] * 14, *[DISTRICTS[1]] * 14, *[joined] * 7),
        DailyBalances(days, days * DAY, areas, 3 * nights, 0 * nights, *[nights] * 3),
    )
    alarm = DistrictAlarm(1, Change.RAISED, 15 * DAY, 14 * DAY, joined, 0.004)
    with showing(alarm, balances=balances) as address:
        page.goto(f"{address}#districts")
        cells = [joined, re.compile(r"\d"), "21", "7", "7", "5.5", "1.2", "4", "Alarm 1"]
        expect(page.locator("#districts-view td")).to_have_text(cells)
        chart = page.locator("#districts-view .chart").first
        expect(chart.locator(".event")).to_have_text("Alarm 1")
        for x, night in ((60, "3"), (1300, "7")):
            chart.locator(".plot").hover(position={"x": x, "y": 50})
            expect(chart.locator(".key.line b")).to_have_text(night)
        page.get_by_role("button", name=DISTRICTS[1], exact=True).click()
        expect(page.locator("#districts-view h3")).to_have_text(DISTRICTS[1])
        page.get_by_role("button", name="Show on the map").click()
        marks = page.locator(".surface canvas").last
        wait_until(lambda: marks.evaluate(OUTLINED) > 1000, "the district to be outlined")
        page.go_back()
        page.get_by_role("button", name="Alarm 1", exact=True).click()
        expect(page.locator(".evidence")).to_be_visible()


OUTLINED = """(canvas) => {
    const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    return data.filter((alpha, k) => k % 4 === 3 && alpha === 64 && data[k - 1] > 200).length;
}"""


@dataclass(frozen=True)
class ApiWithSources(Api):
    @property
    def routes(self):
        source = {"name": MARKUP, "kind": "mqtt", "state": "failing", "detail": "Refused"}
        source |= {"readings": 1200, "last_reading": None, "unmatched_tags": ["a", "b"]}

        async def sources(_):
            return web.json_response([source])

        return [*super().routes, web.get(SOURCES, sources)]


def test_the_sensors_view_lists_the_troubled_first_and_any_sources(page, live):
    with serving(Api(live[0]), Listener(port=0)) as address:
        page.goto(f"{address}#sensors")
        rows = page.locator("#sensor-table tbody tr")
        expect(rows).to_have_count(len(REGISTRATION.sensors))
        expect(rows.first.locator("td")).to_contain_text([SENSOR, "silent", "6 h behind"])
        expect(page.locator("#sources")).to_be_hidden()
        page.get_by_role("button", name="Not trusted").click()
        expect(rows).to_have_count(1)
        rows.get_by_role("button", name=SENSOR).click()
        see_history(page, SENSOR_NODE)
    with serving(ApiWithSources(live[0]), Listener(port=0)) as address:
        page.goto(f"{address}#sensors")
        cells = [MARKUP, "mqtt", "failingRefused", "1,200", "none yet", "a, b"]
        expect(page.locator("#sources td")).to_have_text(cells)


def test_the_forecast_view_has_each_district_the_lowest_pressure_and_the_tanks(page, live):
    live_store, network = live
    with serving(Api(live_store), Listener(port=0)) as address:
        page.goto(f"{address}#forecast")
        view = page.locator("#forecast-view")
        expect(view).to_contain_text("No forecast yet")
        network.attend().result()
        day = live_store.outlook(REGISTRATION)
        titles = [
            "Lowest pressure",
            *(f"Level of {tank}" for tank in day.tanks),
            *sorted(DISTRICTS),
        ]
        expect(view.locator("figcaption strong")).to_contain_text(titles)
        expect(view.locator("path.band").last).to_have_attribute("d", re.compile(".{1000}"))
        expect(view).to_contain_text(f"Lowest: {day.lowest_pressures[0].min():.3g} m at")
        view.get_by_role("button").first.click()
        see_history(page, day.lowest_nodes[day.lowest_pressures[0].argmin()])


def test_a_leak_has_its_latitude_and_longitude_and_downloads_with_the_token(page, live):
    pipe = NETWORK.links.index[PIPE]
    ends = NETWORK.nodes.coordinates[[NETWORK.links.starts[pipe], NETWORK.links.ends[pipe]]]
    place = pytest.approx(ends.mean(axis=0) / 111_195 + [-30, 0], abs=1e-4)
    with serving(Api(live[0], crs=CRS), Listener(port=0, token=TOKEN)) as address:
        page.goto(f"{address}#token={TOKEN}")
        page.locator(".leak-alarm .summary").click()
        latitude, longitude = map(float, page.locator(".position").inner_text().split(","))
        assert [longitude, latitude] == place
        page.get_by_role("link", name="Districts").click()
        page.locator("tr", has_text="prv_flow").get_by_role("button", name="Alarm").first.click()
        found = {}
        for name in ("Alarms", "Suspect pipes", "Results"):
            with page.expect_download() as download:
                page.locator("#downloads").get_by_role("button", name=name).click()
            assert download.value.suggested_filename.endswith(".geojson")
            found[name] = json.loads(download.value.path().read_text())["features"]
    [leak] = (one for one in found["Alarms"] if one["properties"]["kind"] == "leak")
    assert leak["geometry"]["coordinates"] == place
    assert found["Suspect pipes"][0]["properties"]["pipe"] == PIPE
    assert len(found["Results"]) == len(NETWORK.nodes) + len(NETWORK.links)


def test_each_act_is_done_under_a_name_and_is_in_the_log(page, live, expected_errors):
    live_store, network = live
    with serving(Api(live_store), Listener(port=0)) as address:
        page.goto(address)
        leak, sensor = page.locator(".leak-alarm"), page.locator(".sensor-alarm")
        sensor.locator(".summary").click()
        act(page, "Shelve", {"For": "1 day", "Your name": MARKUP})
        expect(sensor.locator(".badge")).to_have_text("shelved")
        assert live_store.shelved(REGISTRATION.name) == {int(sensor.get_attribute("data-key"))}
        page.get_by_role("button", name="Unshelve").click()
        expect(sensor.locator(".badge")).to_have_text("open")

        leak.locator(".summary").click()
        page.get_by_role("button", name="Comment", exact=True).click()
        page.keyboard.type(MARKUP)
        page.locator("dialog .primary").click()
        expect(leak.locator(".comment")).to_have_text(MARKUP)
        act(page, "Close", {"Repaired": True, "Your name": "Ana"})
        expect(leak.locator(".badge")).to_have_text("closing")
        network.attend().result()
        expect(leak.locator(".badge")).to_have_text("repaired")
        expect(leak).to_contain_text("The readings have not confirmed it yet")

        expected_errors.append("400")
        work = {"Where": DISTRICTS[0], "From": "2024-01-04T08:00", "Comment": "Flushing"}
        act(page, "Announce work", work)
        expect(page.locator(".refusal")).to_contain_text("must end after it starts")
        page.get_by_label("Until").fill("2024-01-04T12:00")
        page.keyboard.press("Enter")
        expect(page.locator("#planned")).to_contain_text("Thu 4 Jan, 08:00 to Thu 4 Jan, 12:00")
        act(page, "Call off")
        expect(page.locator("#planned")).to_be_hidden()
        act(page, "Announce work", {"From": "2024-01-03T08:00", "Until": "2024-01-04T12:00"})
        act(page, "End now")
        expect(page.locator("#planned")).to_be_hidden()

        page.get_by_role("link", name="Log").click()
        done = [
            "Ended work",
            "Announced work",
            "Called off",
            "Flushing",
            "Closed as repaired",
            MARKUP,
            "Unshelved",
            "Shelved until",
        ]
        expect(page.locator("#log-view td:nth-child(4)")).to_contain_text(done)
        expect(page.locator("#log-view td:nth-child(2)")).to_have_text(["Ana"] * 5 + [MARKUP] * 3)


def test_behind_a_proxy_no_name_is_asked_for(page):
    alarm = SensorAlarm(1, Change.RAISED, HOUR, 0, 0, Health.SILENT)
    page.set_extra_http_headers({"X-Forwarded-User": "ana"})
    with showing(alarm, user_header="X-Forwarded-User") as address:
        page.goto(address)
        expect(page.locator("#signature")).to_have_text("ana")
        page.locator(".summary").click()
        page.get_by_role("button", name="Acknowledge").click()
        expect(page.locator(".acts li")).to_contain_text("ana (signed in)Acknowledged")
