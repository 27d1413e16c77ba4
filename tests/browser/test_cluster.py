"""`cotree web` on real Kafka and Redis, with real workers."""

from playwright.sync_api import expect

from tests.browser import hostile_town
from tests.browser.hostile_town import NAME, NETWORK, PIPE, SENSOR, SENSOR_NODE
from tests.browser.visitor import act, address_of, click_on_map, see_history, see_map


def test_a_leak_sent_through_kafka_raises_an_alarm_on_the_page(site, page, tmp_path):
    case = hostile_town.write_files(tmp_path)
    for role in ("ingest", "monitor", "scenarios", "sink"):
        site.worker(role)
    web = site.start("web", "--port", "0")

    def send(name):
        flags = ("--network", NAME, "--learning", "2d", "--readings", tmp_path / name)
        done = site.run("monitor", *case, *flags)
        assert done.returncode == 0, done.stderr

    send("quiet.csv")
    page.goto(address_of(web))
    expect(page.locator("#status time")).to_contain_text("3 Jan 2024, 07:")
    see_map(page)
    expect(page.locator("#alarms")).to_contain_text("No alarms")
    click_on_map(page, NETWORK, NETWORK.nodes.index[SENSOR_NODE])
    see_history(page, SENSOR_NODE, SENSOR)

    send("leaking.csv")
    flags = ("--hours", "1", "--leak-flows", "2", "--keep", "truth", "--out", tmp_path / "<b>")
    site.start("scenarios", *case, *flags)
    expect(page.locator(".leak-alarm strong")).to_have_text(f"Leak near {PIPE}")
    page.locator(".leak-alarm .summary").click()
    act(page, "Acknowledge", {"Your name": "Ana"})
    expect(page.locator(".leak-alarm .badge")).to_have_text("acknowledged")
    expect(page.locator(".pill")).to_have_text("Replay finished")
    act(page, "Close", {"Known use": True})
    expect(page.locator(".leak-alarm .badge")).to_have_text("known use")

    page.get_by_role("link", name="Runs").click()
    scenarios = len(NETWORK.pipes) + 1
    for text in ("done", f"{scenarios} of {scenarios}", "<b>"):
        expect(page.locator("#runs-view tbody tr")).to_contain_text(text)
