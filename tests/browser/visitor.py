"""What a visitor does on the page, and sees."""

import re

import numpy as np
from playwright.sync_api import expect

from tests.services.processes import wait_until

MAP_MARGIN = 28

PAINTED = """(canvas) => {
    const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    const colours = new Set();
    for (let k = 0; k < data.length; k += 4) {
        if (data[k + 3] === 255) colours.add(data[k] * 65536 + data[k + 1] * 256 + data[k + 2]);
    }
    return colours.size;
}"""


def address_of(process):
    def printed():
        process.check()
        return re.search(r"http://\S+", process.log())

    return wait_until(printed, "the address", timeout=300)[0]


def see_map(page, colours=20):
    """Waits until the pipes are painted in at least so many colours."""
    canvas = page.locator("canvas.pipes")
    wait_until(lambda: canvas.evaluate(PAINTED) >= colours, "the map to be painted")


def click_on_map(page, network, *nodes):
    """Midway between some nodes, found from the model's coordinates, with the whole map in view."""
    page.get_by_role("button", name="Show the whole network").click()
    box = page.locator(".surface").bounding_box()
    size = np.array([box["width"], box["height"]])
    points = np.vstack([network.nodes.coordinates, *network.links.vertices.values()])
    low, high = points.min(axis=0), points.max(axis=0)
    scale = ((size - 2 * MAP_MARGIN) / (high - low)).min()
    place = network.nodes.coordinates[list(nodes)].mean(axis=0)
    x, y = size / 2 + (place - (low + high) / 2) * scale * [1, -1]
    page.mouse.click(box["x"] + x, box["y"] + y)


def act(page, button, fields=None):
    """Press a button, fill in its dialog by label, and send it."""
    page.get_by_role("button", name=button, exact=True).click()
    for label, value in (fields or {}).items():
        field = page.locator("dialog").get_by_label(re.compile(f"^{label}"))
        if value is True:
            field.check()
        elif field.evaluate("field => field.tagName") == "SELECT":
            field.select_option(value)
        else:
            field.fill(value)
    page.locator("dialog .primary").click()


def see_history(page, element, sensor=None):
    expect(page.locator(".about h2")).to_have_text(element)
    chart = page.locator(".history .chart").first
    for style in ("band", "line", *(["dots"] if sensor else [])):
        expect(chart.locator(f"path.{style}")).to_have_attribute(
            "d", re.compile(r"^M[\d. MLhz]{30,}$")
        )
    if sensor:
        expect(chart.locator(".key.dots")).to_contain_text(sensor)
