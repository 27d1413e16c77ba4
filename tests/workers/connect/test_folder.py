import gzip
import shutil
import time

import pytest

from tests.workers.connect.street import at
from workers.connect.sources import folder

SOURCE = {"kind": "folder", "path": "incoming", "settle": "0", "poll": "1s"}


@pytest.fixture
def incoming(tmp_path):
    (tmp_path / "incoming").mkdir()
    return tmp_path / "incoming"


def rows(name, minutes):
    return f"time,{name}\n" + "".join(f"{at(minute)},{minute}.5\n" for minute in minutes)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-be"])
def test_a_half_written_line_waits_for_its_end(street, incoming, encoding):
    whole = f"time,b\n{at(0)},31.25\n{at(5)},32.75\n".encode(encoding)
    (incoming / "b.csv").write_bytes(whole[: -7 if encoding != "utf-8" else -3])
    with street.running(SOURCE):
        assert street.until_readings(1) == [("b", at(0), 31.25)]
        (incoming / "b.csv").write_bytes(whole)
        assert street.until_readings(2)[1:] == [("b", at(5), 32.75)]


def test_a_last_line_without_an_end_is_read_at_last(street, incoming, monkeypatch):
    monkeypatch.setattr(folder, "LAST_LINE", 4)
    (incoming / "b.csv").write_text(f"time,b\n{at(0)},31.25")
    with street.running(SOURCE):
        assert street.until_readings(1) == [("b", at(0), 31.25)]


def test_a_file_that_cannot_be_read_is_named_until_it_is_whole(street, incoming):
    packed = gzip.compress(rows("b", range(500)).encode())
    (incoming / "b.gz").write_bytes(packed[:200])
    for ignored in ("c.csv.part", ".c.csv", "~$c.csv"):
        (incoming / ignored).write_text(rows("c", [0]))
    with street.running(SOURCE):
        assert f"{incoming}/b.gz: this gzip file is damaged" in street.until_state("failing")
        (incoming / "b.gz").write_bytes(packed)
        assert len(street.until_readings(500)) == 500
        assert street.health["state"] == "connected"


def test_replaced_and_repeated_files_give_each_reading_once_across_a_restart(street, incoming):
    (incoming / "a.csv").write_text(rows("North.PT1", [0, 5]))
    with street.running(SOURCE):
        street.until_readings(2)
        shutil.copy(incoming / "a.csv", incoming / "a (copy).csv")
        (incoming / "new").write_text(rows("North.PT1", [5, 10]))
        (incoming / "new").replace(incoming / "a.csv")
        street.until_readings(3)
    (incoming / "older").mkdir()
    (incoming / "older/all.csv").write_text(rows("a", [0, 5, 10, 15]).replace("a\n", "a,spare\n"))
    with street.running(SOURCE):
        assert street.until_readings(4) == [("a", at(m), m + 0.5) for m in (0, 5, 10, 15)]
        assert street.health["unmatched_tags"] == ["spare"]


def test_weeks_of_backlog_that_land_file_by_file_go_on_in_the_order_of_time(street, incoming):
    minutes = range(0, 21 * 1440, 30)
    with street.running(SOURCE):
        street.until_state("connected")
        for name in "abcq":
            (incoming / f"{name}.csv").write_text(rows(name, minutes))
            time.sleep(0.25)
        times = [reading[1] for reading in street.until_readings(4 * len(minutes))]
    assert times == [at(minute) for minute in minutes for _ in "abcq"]


def test_a_source_has_its_own_conventions_and_is_told_of_them_as_keys(street, incoming):
    (incoming / "log.csv").write_text(
        "when,mean,quality\n01/02/2024 00:00,3,good\n01/02/2024 00:05,4,bad\n"
    )
    with street.running(SOURCE | {"columns": "mean=b"}):
        assert "`date_order`" in street.until_state("failing")
    with street.running(
        SOURCE | {"columns": "mean=b", "date_order": "day-first", "timezone": "Europe/Rome"}
    ):
        assert street.until_readings(1) == [("b", "2024-02-01T00:00:00+01:00", 3)]
