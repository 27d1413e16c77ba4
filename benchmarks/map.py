"""What a frame of the map costs in Chromium: `python -m benchmarks.map [MODEL.inp ...]`.

The default is a grid of 12,100 nodes. The browser paints in software, without a GPU.
"""

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from hydraulics.network.inp import parse_inp, read_inp
from hydraulics.network.model import Network
from schemas.sensor_list import parse_sensor_list
from schemas.units import Unit
from tests.services.browser import launched
from workers.reports.figures import layer
from workers.reports.page import Report
from workers.web.documents import map_document

SIDE = 110
FRAMES = 90

GESTURES = {
    "pan": "send(KeyboardEvent, 'keydown', {key: k % 2 ? 'ArrowUp' : 'ArrowDown'})",
    "zoom": "send(WheelEvent, 'wheel', {deltaY: k % 30 < 15 ? -40 : 40, clientX: 600})",
    "hover": "send(PointerEvent, 'pointermove', {clientX: 400 + 5 * k})",
    "recolour": "document.querySelectorAll('.choices button')[k % 2].click()",
}
PLAY = """async (frames) => {
    const surface = document.querySelector(".surface"), began = performance.now();
    const send = (Kind, name, at) => surface.dispatchEvent(new Kind(name, {clientY: 400, ...at}));
    for (let k = 0; k < frames; k++) { GESTURE; await new Promise(requestAnimationFrame); }
    return (performance.now() - began) / frames;
}"""


def grid() -> Network:
    cells = [(row, column) for row in range(SIDE) for column in range(SIDE)]
    lines = ["[OPTIONS]", "UNITS LPS", "[RESERVOIRS]", "N0_0 300", "[JUNCTIONS]"]
    lines += [f"N{r}_{c} {r + c}" for r, c in cells[1:]]
    lines += ["[PIPES]", *(f"A{r}_{c} N{r}_{c} N{r}_{c - 1} 90 100 120" for r, c in cells if c)]
    lines += [f"B{r}_{c} N{r}_{c} N{r - 1}_{c} 90 100 120" for r, c in cells if r and c % 4 == 0]
    lines += ["[COORDINATES]", *(f"N{r}_{c} {c + 1} {r + 1}" for r, c in cells)]
    return parse_inp("\n".join(lines))


def report_of(network: Network) -> Report:
    sensors = f"id,kind,element,unit,accuracy\nP,pressure,{network.nodes.ids[0]},m,0.1"
    drawn = map_document("map", network, parse_sensor_list(sensors, network))
    layers = [
        layer("Elevation", Unit("m", 1), "viridis", "node", network.nodes.elevations),
        layer("Length", Unit("m", 1), "blue", "link", network.links.lengths),
    ]
    return Report("Map", [], drawn, layers)


def costs(browser: Any, file: Path) -> Iterator[tuple[str, float, float]]:
    """Each gesture's [ms] a frame: of the page's thread's CPU, and by the wall clock."""
    page = browser.new_page(viewport={"width": 1440, "height": 900})
    tools = page.context.new_cdp_session(page)
    tools.send("Performance.enable", {"timeDomain": "threadTicks"})
    page.goto(file.as_uri())
    page.wait_for_selector(".legend strong", timeout=120_000)

    def busy() -> float:
        metrics = tools.send("Performance.getMetrics")["metrics"]
        return float(next(one["value"] for one in metrics if one["name"] == "TaskDuration"))

    for name, gesture in GESTURES.items():
        page.wait_for_timeout(500)
        frames, before = FRAMES // 10 if name == "recolour" else FRAMES, busy()
        wall = page.evaluate(PLAY.replace("GESTURE", gesture), frames)
        yield name, 1000 * (busy() - before) / frames, wall
    page.close()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", type=Path)
    networks = [read_inp(path) for path in parser.parse_args().models] or [grid()]
    with launched() as browser, tempfile.TemporaryDirectory() as folder:
        for network in networks:
            report_of(network).write_in(Path(folder))
            print(f"{len(network.nodes):,} nodes, {len(network.links):,} links")
            for name, cpu, wall in costs(browser, Path(folder, "report.html")):
                print(f"  {name:9}{cpu:7.1f} ms of CPU a frame;{wall:7.1f} ms between frames")


if __name__ == "__main__":
    main()
