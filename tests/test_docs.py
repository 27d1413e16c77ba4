"""The docs stay true: their examples run, their links lead somewhere, and they name the API."""

import importlib
import re
import shutil
from difflib import SequenceMatcher

import pytest

from tests.manual import DOCS, FENCE, ROOT, TUTORIALS, examples, run

PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
GUIDES = [page for page in PAGES if page not in TUTORIALS and examples(page)]
PACKAGES = ("cotree", "hydraulics", "schemas", "workers")
MAKE_TOWN = "cotree demo --out town\n"


def name_of(page):
    return str(page.relative_to(ROOT)).removeprefix("docs/")


@pytest.fixture(scope="session")
def town(tmp_path_factory):
    folder = tmp_path_factory.mktemp("docs")
    run("sh", MAKE_TOWN, folder)
    return folder / "town"


@pytest.fixture
def run_example(town, tmp_path):
    """Runs examples in a folder that has the town, which is made only once for all the pages."""
    shutil.copytree(town, tmp_path / "town")
    return lambda found: run(found["language"], found["code"].replace(MAKE_TOWN, ""), tmp_path)


@pytest.mark.parametrize("page", GUIDES, ids=name_of)
def test_the_examples_run_in_order(page, run_example):
    for example in examples(page):
        run_example(example)


def words(output):
    """Without the numbers, whose last digits differ between processors."""
    return re.findall(r"[A-Za-z]+", output)


@pytest.mark.parametrize("page", TUTORIALS, ids=name_of)
def test_a_tutorial_prints_and_draws_what_it_shows(page, run_example, tmp_path):
    for example in examples(page):
        printed = run_example(example)
        if example["output"] is not None:
            # Pipes that are about as likely as each other may change places.
            alike = SequenceMatcher(None, words(example["output"]), words(printed), autojunk=False)
            assert alike.ratio() > 0.8, f"if this is right, run python -m tests.manual\n{printed}"
        for picture in re.findall(r'savefig\("(.*?)"', example["code"]):
            assert (tmp_path / picture).exists()
            assert f"(../images/{picture})" in page.read_text()


def anchors(page):
    headings = re.findall(r"^#+ (.*)", FENCE.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", FENCE.sub("", page.read_text())):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_examples_import_only_public_names(page):
    code = "".join(example["code"] for example in examples(page))
    assert not re.findall(rf"(?:from|import) (?:{'|'.join(PACKAGES)})\.\S+", code)


@pytest.mark.parametrize("name", PACKAGES)
def test_the_public_names_exist_and_are_listed(name):
    package, page = importlib.import_module(name), (DOCS / "api" / f"{name}.md").read_text()
    rows = [line.split("|")[1] for line in page.splitlines() if line.startswith("|")]
    assert sorted(re.findall(r"`(\w+)`", " ".join(rows))) == sorted(package.__all__)
    assert sorted(re.findall(rf"::: {name}\.(\w+)", page)) == sorted(package.__all__)
    assert all(getattr(package, public).__doc__ for public in package.__all__)


def test_the_readme_lists_every_page():
    """But for those of the API and the methods, which have a first page that leads to them."""
    readme = PAGES[0].read_text()
    pages = [*DOCS.glob("*.md"), *TUTORIALS, DOCS / "api/cotree.md", DOCS / "methods/index.md"]
    assert [name_of(page) for page in pages if f"(docs/{name_of(page)})" not in readme] == []


def test_the_source_names_only_pages_that_exist():
    files = [file for package in PACKAGES for file in (ROOT / package).rglob("*.py")]
    files += [*(ROOT / "deploy").rglob("*.yml"), *(ROOT / "deploy").rglob("*.toml")]
    named = {page for file in files for page in re.findall(r"docs/[\w/-]+\.md", file.read_text())}
    assert named
    assert [page for page in named if not (ROOT / page).exists()] == []
