import shutil
import threading
import time
from datetime import UTC
from pathlib import Path

import numpy as np
import pytest

from schemas.live.archive import Archive
from schemas.live.gateway import Reading
from tests.workers.connect.street import at
from workers.connect import coverage
from workers.connect.coverage import Coverage
from workers.connect.inbox import Inbox
from workers.connect.instants import in_utc
from workers.connect.journal import Journal
from workers.connect.sampling import SampleAndHold

GOLDEN = Path(__file__).parents[2] / "golden" / "journal-v1"


def opened(folder):
    return Journal(Archive(folder), "street", "watch", UTC)


def stored(journal):
    entries = map(journal.read, range(journal.first, journal.end))
    return [one for entry in entries for message in entry.messages for one in message]


@pytest.mark.parametrize("seed", range(3))
def test_coverage_stays_small_and_forgets_neither_a_reading_nor_a_long_gap(seed, monkeypatch):
    monkeypatch.setattr(coverage, "EXACT", 64)
    random = np.random.default_rng(seed)
    times = np.delete(300 * np.arange(2000) + random.integers(-9, 9, 2000), np.arange(100, 110))
    spans = Coverage()
    for one in times[np.argsort(times + random.integers(0, 3000, len(times)))].tolist():
        assert one not in spans
        spans.add(one)
    spans = Coverage(spans.to_bytes())
    assert not spans.lacks(times).any()
    assert spans.lacks(np.array([-500, 300 * 105, times[-5] + 1, times[-1] + 1])).all()
    assert spans.spans_after(-500) <= 2 * 64


@pytest.mark.parametrize("seed", range(3))
def test_each_reading_is_passed_on_once_through_repeats_releases_and_restarts(seed, tmp_path):
    random, journal = np.random.default_rng(seed), opened(tmp_path)
    sent, news = set(), []
    for step in range(40):
        minutes = np.sort(random.integers(0, 60, 5)).tolist()
        readings = [Reading("ab"[minute % 2], at(minute), 1.0) for minute in minutes]
        news += journal.append(readings, {"source": {"step": step}})
        sent |= set(readings)
        if random.random() < 0.3:
            journal.release(int(random.integers(journal.first, journal.end + 1)))
        if random.random() < 0.3:
            before, journal = (journal.first, journal.end), opened(tmp_path)
            assert (journal.first, journal.end) == before
        assert journal.memory("source") == {"step": step}
    assert sorted(news) == sorted(sent)


def test_the_first_format_opens_and_a_damaged_entry_costs_only_itself(tmp_path):
    shutil.copytree(GOLDEN, tmp_path, dirs_exist_ok=True)
    journal = opened(tmp_path)
    kept = [Reading("b", at(5), 2.5, "m", "bad"), Reading("a", 600, 3.5)]
    assert stored(journal) == kept
    assert journal.memory("sql") == {"from": {"date": "2024-01-01T00:00:00"}, "other": 1}
    assert journal.append([Reading("a", at(0), 9.0), *kept], {}) == []
    min(tmp_path.rglob("entry-*")).write_bytes(b"\x00")
    assert stored(opened(tmp_path)) == kept[1:]


def test_backlogs_of_two_sources_are_merged_in_the_order_of_time(tmp_path):
    inbox = Inbox(opened(tmp_path), threading.Event())

    def catch_up(name, size, pause):
        for first in range(0, 120, size):
            time.sleep(pause)
            inbox.put(
                name, [Reading(name, at(m), 1.0) for m in range(first, first + size)], {}, True
            )
        inbox.put(name, [], {}, False)

    threads = [
        threading.Thread(target=catch_up, args=one) for one in (("a", 60, 0), ("b", 20, 0.02))
    ]
    for name in "ab":
        inbox.expect(name)
    for step in (threading.Thread.start, threading.Thread.join):
        list(map(step, threads))
    assert [one.time for one in stored(inbox.journal)] == [at(m) for m in range(120) for _ in "ab"]


def test_readings_wait_while_the_archive_cannot_be_written(tmp_path, monkeypatch):
    monkeypatch.setattr("workers.connect.inbox.RETRY", 0.02)
    inbox = Inbox(opened(tmp_path), threading.Event())
    (tmp_path / ".staging").write_text("in the way")
    thread = threading.Thread(target=inbox.put, args=("a", [Reading("a", at(0), 1.0)], {}, False))
    thread.start()
    thread.join(0.2)
    assert thread.is_alive()
    assert "cannot be used" in inbox.trouble
    (tmp_path / ".staging").unlink()
    thread.join()
    assert (stored(inbox.journal), inbox.trouble) == ([Reading("a", at(0), 1.0)], "")


def test_a_value_is_held_until_it_changes_or_its_device_goes():
    def samples(changes, until):
        given = [Reading(sensor, in_utc(time), value) for sensor, time, value in changes]
        return [(one.sensor, one.time, one.value) for one in hold.samples(given, until)]

    hold = SampleAndHold(60, 100, UTC)
    changes = [("a", 5, 1.0), ("a", 170, 2.0), ("a", 180, 3.0), ("b", 200, 7.0)]
    expected = [("a", 120, 1.0), ("a", 180, 3.0), ("a", 240, 3.0), ("b", 240, 7.0)]
    assert samples(changes, 250) == [(s, in_utc(time), value) for s, time, value in expected]
    hold.forget("b")
    assert samples([("a", 10, 9.0)], 310) == [("a", in_utc(300), 3.0)]
