"""The embedded lane on the street, stopped dead between any two of its steps."""

import threading
from datetime import UTC

import numpy as np
import pytest

from hydraulics.durations import DAY, HOUR
from schemas.live.archive import Archive
from schemas.live.errors import ArchiveError
from schemas.live.gateway import Reading
from tests.workers.live.cases import dated, street
from tests.workers.live.rig import TIMES, WITH_SILENCES
from workers.connect import lanes
from workers.connect.journal import Journal
from workers.live.durable_monitor import DurableMonitor
from workers.live.export import Export
from workers.live.recovery import enrol, reconcile
from workers.live.state_store import LiveStateStore

FRAMES = 40


class Killed(BaseException):
    pass


class Site:
    """Any write to its archive may be the one that fails."""

    def __init__(self, folder, failure=None, chance=0.0, seed=0):
        self.archive, random = Archive(folder), np.random.default_rng(seed)
        self.registration = enrol(LiveStateStore.in_memory(self.archive), street())
        write = self.archive.folder.write

        def unsure(name, data):
            if "entry-" not in name and random.random() < chance:
                raise failure
            write(name, data)

        self.archive.folder.write = unsure

    def journal(self):
        return Journal(self.archive, "street", self.registration.watch, UTC)

    def append(self, rows):
        values = WITH_SILENCES / [1, 1, 1, 1e-3]
        pairs = ((row, *pair) for row in rows for pair in zip("abcq", values[row], strict=True))
        self.journal().append([Reading(s, dated(TIMES[r]), v) for r, s, v in pairs if v == v], {})

    def run(self):
        """From what is in the archive, until it has taken the whole journal."""
        live_store, journal = LiveStateStore.in_memory(self.archive), self.journal()
        reconcile(live_store)
        stopping, read = threading.Event(), journal.read
        stopping.wait = lambda _: False
        journal.read = lambda number, wait=0: read(number) or (stopping.set() if wait else None)
        lanes.EmbeddedLane(live_store, self.registration, journal).run(stopping)
        return live_store

    def outcome(self):
        """Without the last two frames, which may still wait for the silent sensor."""
        export = Export(LiveStateStore.in_memory(self.archive), "street")
        events = [(e["number"], e["sensor"], e["change"], e["seconds"]) for e in export.alarms()]
        return events, export.readings(0, int(TIMES[-1])).values[: FRAMES - 2]


def play(site, steps=((0, FRAMES),)):
    for first, end in steps:
        site.append(range(first, end))
        for _ in range(100):
            try:
                site.run()
                break
            except (Killed, ArchiveError):
                pass
    return site.outcome()


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    events, readings = play(Site(tmp_path_factory.mktemp("archive")))
    assert [event[1:3] for event in events] == [("b", "raised"), ("b", "closed"), ("c", "raised")]
    np.testing.assert_allclose(readings, WITH_SILENCES[: FRAMES - 2])
    return events, readings


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("failure", [Killed(), ArchiveError("full")], ids=["killed", "full"])
def test_no_reading_is_lost_and_no_alarm_changes(tmp_path, undisturbed, failure, seed):
    steps = [(first, first + 10) for first in range(0, FRAMES, 10)]
    events, readings = play(Site(tmp_path, failure, 0.2, seed), steps)
    assert events == undisturbed[0]
    np.testing.assert_array_equal(readings, undisturbed[1])


def test_a_long_backlog_has_each_period_estimated_only_near_its_end(tmp_path, monkeypatch):
    monkeypatch.setattr(lanes, "BATCH", 1)
    monkeypatch.setattr("workers.live.publisher.SHOWN_BY_PERIOD", DAY)
    site = Site(tmp_path)
    for day in range(4):
        site.append(range(48 * day, 48 * (day + 1)))
    history = site.run().history(site.registration, "node", 0)
    estimated = history.times[~np.isnan(history.values)]
    assert np.count_nonzero(estimated < 40 * HOUR) <= 4
    assert np.diff(estimated[estimated > 3 * DAY]).max() == HOUR
    assert estimated[-1] >= TIMES[-3]


def test_frames_that_the_monitor_fails_on_do_not_stop_the_site(tmp_path, monkeypatch, caplog):
    take = DurableMonitor.take

    def fragile(monitor, batches, backlog):
        assert not any(TIMES[1] in batch.times for batch in batches)
        take(monitor, batches, backlog)

    monkeypatch.setattr(DurableMonitor, "take", fragile)
    events, _ = play(Site(tmp_path), [(0, 14), (14, FRAMES)])
    assert events[-1][1:3] == ("c", "raised")
    assert "goes on without them" in caplog.text
