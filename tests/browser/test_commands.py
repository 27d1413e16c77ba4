"""The commands that serve the page or write a report, as a user runs them."""

import csv
import json
import re

import pytest
from playwright.sync_api import expect

from hydraulics.network.inp import read_inp
from hydraulics.network.town import town_path
from schemas.readings import Readings, write_readings
from tests.browser import hostile_town
from tests.browser.hostile_town import CRS, LISTED, NAME, NETWORK, PIPE, SENSOR, SENSOR_NODE
from tests.browser.visitor import act, address_of, click_on_map, see_history, see_map
from tests.services.processes import wait_until
from workers.cli import main
from workers.demo.play import FIRST_PIPE


@pytest.fixture
def case(tmp_path):
    return hostile_town.write_files(tmp_path)


def test_the_demo_finds_its_own_leak_and_then_the_visitors(page, start, expected_errors):
    demo = start("demo", "--port", "0")
    page.goto(address_of(demo))
    expect(page.locator("aside")).to_contain_text(re.compile("is about to start.*No alarms", re.S))
    see_map(page)
    street = FIRST_PIPE.rstrip("_0123456789")
    expect(page.locator(".leak-alarm strong")).to_contain_text(f"Leak near {street}")
    expect(page.locator("#demo")).to_contain_text(f"True leak in {FIRST_PIPE}")

    town = read_inp(town_path())
    pipe = town.links.index["Meadow_Avenue_1"]
    click_on_map(page, town, town.links.starts[pipe], town.links.ends[pipe])
    see_history(page, "Meadow_Avenue_1")
    found = re.compile(
        r"True leak in Meadow_Avenue_1.*names (this very pipe|a pipe [12]?\d?\d m away)"
    )
    expect(page.locator("#demo li").first).to_contain_text(found)

    first = page.locator(".leak-alarm", has_text=f"Leak near {street}")
    page.locator("#demo li", has_text=FIRST_PIPE).get_by_role("button", name="Repair").click()
    page.get_by_role("button", name="Pause").click()
    first.locator(".summary").click()
    act(page, "Close", {"Repaired": True, "Your name": "Visitor"})
    expect(first.locator(".badge")).to_have_text("repaired")
    expected_errors.append("net::ERR_")
    assert demo.terminate() == 0


def test_monitor_serves_the_page_and_writes_a_report(page, start, case, tmp_path):
    readings = ("--readings", tmp_path / "quiet.csv", "--readings", tmp_path / "leaking.csv")
    flags = ("--learning", "2d", "--no-estimates", "--network", NAME, "--report", "--serve")
    monitor = start("monitor", *case, *readings, "--out", tmp_path / "out", *flags, "--port", "0")
    page.goto(address_of(monitor))
    expect(page.locator(".leak-alarm strong")).to_have_text(f"Leak near {PIPE}")
    wait_until(lambda: monitor.check() or "Ctrl-C" in monitor.log(), "the end of the readings")
    expect(page.locator(".pill")).to_have_text("Replay finished")
    page.locator(".leak-alarm .summary").click()
    act(page, "Close", {"Known use": True, "Comment": "=Flushing", "Your name": "Ana"})
    expect(page.locator(".leak-alarm .badge")).to_have_text("known use")

    page.goto((tmp_path / "out" / "report.html").as_uri())
    assert monitor.terminate() == 0
    expect(page).to_have_title(f"Monitoring of {NAME}")
    see_map(page)
    page.locator(".leak-alarm .summary").click()
    see_history(page, PIPE)
    captions = [f"near {PIPE}", "inflow"]
    expect(page.locator(".plots figcaption")).to_contain_text(captions)
    expect(page.locator(".part td:first-child")).to_contain_text(["inflow"])

    again = ("--resume", tmp_path / "out", "--out", tmp_path / "again", "--crs", CRS)
    assert main(["monitor", *case, *readings[2:], *flags[:5], *again]) == 0
    [logged] = csv.DictReader((tmp_path / "again" / "acts.csv").read_text().splitlines())
    assert (logged["by"], logged["outcome"], logged["text"]) == ("Ana", "known-use", "'=Flushing")
    features = json.loads((tmp_path / "again" / "alarms.geojson").read_text())["features"]
    assert [one["properties"]["status"] for one in features if one["geometry"]] == ["closed"]


def test_the_estimate_report_agrees_with_the_tables(page, case, tmp_path):
    readings, out = tmp_path / "leaking.csv", tmp_path / "out"
    assert main(["estimate", *case, "--readings", readings, "--out", out, "--report"]) == 0
    page.context.set_offline(True)
    page.goto((out / "report.html").as_uri())
    see_map(page)
    click_on_map(page, NETWORK, NETWORK.nodes.index[SENSOR_NODE])
    see_history(page, SENSOR_NODE, SENSOR)
    heading, *_, last = (
        line.split(",") for line in (out / "pressures.csv").read_text().splitlines()
    )
    shown = float(page.locator(".latest").inner_text().split()[0])
    assert shown == pytest.approx(float(last[heading.index(SENSOR_NODE)]), abs=0.006)

    assert main(["estimate", *case, "--readings", readings, "--out", out, "--overwrite"]) == 0
    assert not (out / "report.html").exists()


def test_the_calibration_report_shows_a_planted_offset(page, case, tmp_path):
    quiet, _ = hostile_town.readings()
    values = quiet.values[::12] + [2.0 * (sensor == SENSOR) for sensor in LISTED.sensors.ids]
    write_readings(tmp_path / "off.csv", Readings(quiet.times[::12], values, quiet.clock), LISTED)
    flags = ("--readings", tmp_path / "off.csv", "--out", tmp_path / "fitted.inp", "--report")
    assert main(["calibrate", *case, *flags]) == 0
    page.goto((tmp_path / "fitted.report.html").as_uri())
    see_map(page, colours=3)
    expect(page.locator(".plots figcaption").first).to_contain_text(SENSOR)
    _, _, before, after, _ = page.locator("tr", has_text=SENSOR).locator("td").all_inner_texts()
    assert float(before) == pytest.approx(2.0, abs=0.3)
    assert float(after) < 0.5


@pytest.mark.parametrize(("keep", "plots"), [("readings,truth,estimates,limits", 5), ("truth", 2)])
def test_the_scenarios_report_plots_what_was_kept(page, case, tmp_path, keep, plots):
    flags = ("--continuous", "--count", "64", "--keep", keep, "--out", tmp_path / "out", "--report")
    assert main(["scenarios", *case, *flags]) == 0
    page.goto((tmp_path / "out" / "report.html").as_uri())
    see_map(page, colours=3)
    expect(page.locator("header dd").first).to_have_text("64")
    expect(page.locator(".plots path.line")).to_have_count(plots)
