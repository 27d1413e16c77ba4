import io
import logging

import pytest

from schemas.notifications import parse_rules
from tests.workers.notify.cases import Street
from tests.workers.notify.servers import Hook, Mailbox
from workers.notify import Notifier, notifier, receivers


@pytest.fixture(autouse=True)
def _brisk(monkeypatch):
    for module, name in [(notifier, "POLL"), (receivers, "TICK"), (receivers, "FIRST_RETRY")]:
        monkeypatch.setattr(module, name, 0.02)
    monkeypatch.setattr(receivers, "QUIET", 0.1)


@pytest.fixture
def logged(caplog):
    """All that a process would log. `caplog` also has what never reaches the root logger."""
    caplog.set_level("DEBUG")
    handler = logging.StreamHandler(io.StringIO())
    handler.addFilter(lambda record: record.name != "mail.log")  # The mail server's own.
    logging.root.addHandler(handler)
    yield handler.stream.getvalue
    logging.root.removeHandler(handler)


@pytest.fixture
def street(tmp_path):
    return Street(tmp_path / "archive")


@pytest.fixture
def hook():
    with Hook() as server:
        yield server


@pytest.fixture
def mailbox():
    with Mailbox() as server:
        yield server


@pytest.fixture
def notifying(street, tmp_path):
    def notifying(*tables, store=street.store, **options):
        rules = parse_rules(list(tables), "site.toml", tmp_path)
        return Notifier(store, "street", rules, **options)

    return notifying
