"""The manual's examples, and the running of them.

A block marked `sh` or `python` is run. One marked `console` needs a cluster or runs until stopped,
and is not. In a tutorial, a `text` block straight after an example is what that example prints.

    python -m tests.manual

runs the tutorials, and puts what they print and draw into the pages.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
TUTORIALS = sorted((DOCS / "tutorials").glob("*.md"))
FENCE = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
EXAMPLE = re.compile(
    r"^```(?P<language>sh|python)\n(?P<code>.*?)^```(?:\n\n```text\n(?P<output>.*?)^```)?",
    re.MULTILINE | re.DOTALL,
)
PROGRESS = re.compile(r"^(?:[A-Z][\w ]+: [\d.]+%?$|Compiling ).*\n", re.MULTILINE)
"""Lines that depend on how quick the machine is."""


def examples(page):
    return list(EXAMPLE.finditer(page.read_text()))


def run(language, code, folder):
    """What the code prints, with its errors and warnings in their places."""
    command = ["bash", "-euo", "pipefail"] if language == "sh" else [sys.executable]
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        [*command, "-c", code],
        cwd=folder,
        env=os.environ | {"PATH": path, "PYTHONUNBUFFERED": "1"},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        check=False,
    )
    assert done.returncode == 0, f"{code}\n{done.stdout}"
    return PROGRESS.sub("", done.stdout)


def photograph(report, picture):
    """A monitor's report, with its leak alarm chosen."""
    from tests.services.browser import launched

    with launched() as browser:
        page = browser.new_page(viewport={"width": 1280, "height": 800})
        page.goto(report.as_uri())
        page.locator(".leak-alarm .summary").click()
        page.wait_for_timeout(1000)
        page.screenshot(path=picture)


def refresh(page):
    with tempfile.TemporaryDirectory() as folder:

        def with_output(example):
            printed = run(example["language"], example["code"], folder)
            if "--report" in example["code"]:
                photograph(Path(folder, "watch", "report.html"), Path(folder, f"{page.stem}.png"))
            if example["output"] is None:
                return example[0]
            return f"{example[0][: example.start('output') - example.start()]}{printed}```"

        page.write_text(EXAMPLE.sub(with_output, page.read_text()))
        for picture in Path(folder).glob("*.png"):
            shutil.copy(picture, DOCS / "images")


if __name__ == "__main__":
    for tutorial in map(Path, sys.argv[1:] or TUTORIALS):
        refresh(tutorial)
