import sqlite3
from contextlib import closing

import pytest

from tests.workers.connect.street import at

SOURCE = {"kind": "sql", "url": "sqlite:///h.db", "table": "h", "poll": "0"}
MONDAY = 1704067200


@pytest.fixture
def execute(tmp_path):
    def run(statement, rows=((),)):
        with closing(sqlite3.connect(tmp_path / "h.db", 30)) as connection, connection:
            connection.executemany(statement, rows)

    return run


def test_late_rows_within_the_lookback_come_once_whatever_wild_dates_there_are(street, execute):
    execute("CREATE TABLE h (tag, time, value, quality)")
    insert = "INSERT INTO h VALUES (?, ?, ?, 192)"
    execute(insert, [("North.PT1", MONDAY + 3600 * hour, 1) for hour in range(100)])
    execute(insert, [("q", 4e9, 1), ("q", None, 1), ("spare", MONDAY, 1)])
    keys = SOURCE | {"lookback": "1d", "since": "2024-01-02"}
    with street.running(keys):
        assert street.until_readings(77)[0] == ("a", at(1440), 1)
        street.until(lambda: street.journal.memory(street.connector.outlets[0].key))
    execute(insert, [("b", MONDAY + 3600 * 30, 2), ("b", MONDAY + 3600 * 80, 3)])
    with street.running(keys):
        street.until_readings(78)
        execute("INSERT INTO h VALUES ('c', ?, 4, 0)", [(MONDAY + 3600 * 99,)])
        assert street.until_readings(79)[77:] == [
            ("b", at(80 * 60), 3),
            ("c", at(99 * 60), 4, "bad"),
        ]


def test_a_wide_table_whose_cells_are_filled_in_later(street, execute):
    execute('CREATE TABLE h (logged, "North.PT1", q, spare)')
    execute("INSERT INTO h VALUES ('2024-01-01 01:00', 1, NULL, 5)")
    with street.running(SOURCE):
        assert "say with `time_column` which of logged" in street.until_state("failing")
    with street.running(SOURCE | {"time_column": "logged", "timezone": "Europe/Rome"}):
        street.until_readings(1)
        execute("UPDATE h SET q = 2")
        stamp = "2024-01-01T01:00:00+01:00"
        assert street.until_readings(2) == [("a", stamp, 1), ("q", stamp, 2)]
        assert street.health["unmatched_tags"] == ["spare"]


def test_a_query_joins_tables_and_can_write_nothing(street, execute, tmp_path):
    with street.running(SOURCE):
        assert "unable to open database file" in street.until_state("failing")
    assert not (tmp_path / "h.db").exists()
    execute("CREATE TABLE h (id, t, v)")
    execute("INSERT INTO h VALUES (1, ?, 7)", [(at(5),)])
    query = "SELECT 'x:y/' || n.name AS tag, t, v FROM h JOIN (SELECT 1 i, 'b' name) n ON i = id;"
    with street.running({"kind": "sql", "url": "sqlite:///h.db", "query": query}):
        assert street.until_readings(1) == [("b", at(5), 7)]
