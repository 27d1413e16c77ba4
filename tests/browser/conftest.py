import pytest
from playwright.sync_api import expect

from tests.services.browser import launched
from tests.services.processes import Process
from tests.services.site import COTREE

PATIENCE_MS = 120_000

expect.set_options(timeout=PATIENCE_MS)


@pytest.fixture(scope="module")
def browser():
    with launched() as browser:
        yield browser


@pytest.fixture
def expected_errors():
    """Add to it the text of console errors that a test causes on purpose."""
    return []


@pytest.fixture
def page(browser, expected_errors):
    """Fails the test on a console error, a dialog, an injected element or an outside request."""
    page, troubles = browser.new_page(viewport={"width": 1366, "height": 768}), []

    def note_message(message):
        if message.type == "error" and not any(text in message.text for text in expected_errors):
            troubles.append(message.text)

    def note_request(request):
        if not request.url.startswith(("http://127.0.0.1:", "file:", "data:")):
            troubles.append(request.url)

    page.set_default_timeout(PATIENCE_MS)
    page.on("console", note_message)
    page.on("request", note_request)
    page.on("pageerror", lambda error: troubles.append(error.stack))
    page.on("dialog", lambda dialog: (troubles.append(dialog.message), dialog.dismiss()))
    yield page
    injected = page.locator("[onerror], [onload], main script").count()
    page.close()
    assert (troubles, injected) == ([], 0)


@pytest.fixture
def start(tmp_path):
    """Starts a cotree command, and ends it after the test."""
    processes = []

    def start(*arguments):
        processes.append(Process([*COTREE, *arguments], tmp_path / f"{len(processes)}.log"))
        return processes[-1]

    yield start
    for process in processes:
        process.kill()
