"""The docs stay true: their examples run, their links lead somewhere, and they name the API."""

import importlib
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PACKAGES = ("cotree", "hydraulics", "schemas", "workers")
FENCE = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def examples(page):
    """Blocks marked `console` show commands that need a cluster, or that run until stopped."""
    return [block for block in FENCE.findall(page.read_text()) if block[0] in ("sh", "python")]


def run(language, code, folder):
    command = ["bash", "-euo", "pipefail"] if language == "sh" else [sys.executable]
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        [*command, "-c", code],
        cwd=folder,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, f"{code}\n{done.stdout}\n{done.stderr}"


@pytest.fixture(scope="session")
def town(tmp_path_factory):
    folder = tmp_path_factory.mktemp("docs")
    run("sh", "cotree demo --out town", folder)
    return folder / "town"


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_the_examples_run_in_order(page, town, tmp_path):
    if "cotree demo --out town" not in "".join(code for _, code in examples(page)):
        shutil.copytree(town, tmp_path / "town")
    for language, code in examples(page):
        run(language, code, tmp_path)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", FENCE.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", FENCE.sub("", page.read_text())):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_import_only_public_names(page):
    code = "".join(code for _, code in examples(page))
    assert not re.findall(rf"(?:from|import) (?:{'|'.join(PACKAGES)})\.\S+", code)


@pytest.mark.parametrize("name", PACKAGES)
def test_the_public_names_exist_and_are_listed(name):
    package = importlib.import_module(name)
    section = (ROOT / "docs" / "python.md").read_text().split(f"## {name}\n")[1].split("\n## ")[0]
    rows = [line.split("|")[1] for line in section.splitlines() if line.startswith("|")]
    assert sorted(re.findall(r"`(\w+)`", " ".join(rows))) == sorted(package.__all__)
    assert all(getattr(package, public).__doc__ for public in package.__all__)


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
