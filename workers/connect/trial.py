"""Trying a site's sources, to see what they give. Nothing is kept, and no monitor runs."""

import tempfile
import time
from dataclasses import dataclass
from datetime import tzinfo

from schemas.live.archive import Archive
from schemas.live.gateway import Reading
from workers.connect.connector import Connector
from workers.connect.health import SourceHealth, State
from workers.connect.journal import Journal
from workers.connect.sources import NamedSource
from workers.connect.tags import Tags

PATIENCE = 120.0
"""[s] that a source may take to connect, or to read its files."""


@dataclass(frozen=True)
class Trial:
    health: SourceHealth
    latest: dict[str, Reading]
    """Of each sensor that it gave a reading of."""


def try_source(source: NamedSource, tags: Tags, zone: tzinfo | None, listen: float) -> Trial:
    """listen: [s] for which a source that waits to be told of readings is listened to."""
    with tempfile.TemporaryDirectory(prefix="cotree-") as scratch:
        journal = Journal(Archive(scratch), "trial", "trial", zone)
        connector = Connector("", [source], tags, journal, None)
        health, deadline = connector.outlets[0].health, time.monotonic() + PATIENCE
        with connector.running():
            while health.state == State.CONNECTING and time.monotonic() < deadline:
                connector.join(0.05)
            connector.join(listen if source.kind in ("mqtt", "opcua") else PATIENCE)
        if health.state == State.CONNECTING:
            health.failing(f"no answer in {PATIENCE:.0f} s")
        entries = filter(None, map(journal.read, range(journal.end)))
        latest = {r.sensor: r for entry in entries for message in entry.messages for r in message}
    return Trial(health, latest)
