import json
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from schemas.live.saved import FILE_NAME
from tests.workers.live.cases import (
    LEAK_START,
    LEAKING,
    SILENT,
    STREET,
    STREET_SENSORS,
    rows_of,
    street_readings,
)
from workers.cli import main

TABLES = ("alarms", "leak_updates", "sensor_alarms", "pressure_alarms")
TABLES += ("district_alarms", "events")


@pytest.fixture
def on_street(tmp_path):
    """Runs the command on six hours of the street, and gives its exit status."""
    (tmp_path / "street.inp").write_text(STREET)
    (tmp_path / "sensors.csv").write_text(STREET_SENSORS)
    times = pd.Index(range(0, 6 * 3600, 900), name="time")
    pd.DataFrame(street_readings(24), times, list("abcq")).to_csv(tmp_path / "readings.csv")
    files = ("--sensors", tmp_path / "sensors.csv", "--readings", tmp_path / "readings.csv")
    return lambda *flags: main(["monitor", tmp_path / "street.inp", *files, *flags])


def test_a_burst_has_one_row_and_a_silent_gauge_has_none(days, unbroken):
    [alarm] = rows_of(unbroken)
    assert list(alarm)[:6] == ["time", "pipe", "onset", "flow", "confidence", "runners_up"]
    assert LEAK_START <= datetime.fromisoformat(alarm["time"]) <= LEAK_START + timedelta(hours=12)
    assert LEAKING in [alarm["pipe"], *alarm["runners_up"].split(";")]
    lost = pd.read_csv(days.folder / "s" / "series-0000" / "leak_flows.csv").iloc[-1, 1]
    assert float(alarm["flow"]) == pytest.approx(1000 * lost, rel=0.3)
    told = [(row["sensor"], row["fault"], row["change"]) for row in rows_of(unbroken, TABLES[2])]
    assert told == [(SILENT, "silent", "raised"), (SILENT, "silent", "closed")]


def test_readings_cut_at_an_alarm_raise_it_and_resume_to_the_same_end(days, unbroken, tmp_path):
    cut, out = rows_of(unbroken)[0]["time"], tmp_path / "out"
    assert main([*days.arguments(slice(None, cut)), "--out", out, "--no-estimates"]) == 0
    for name in TABLES:
        assert rows_of(out, name) == [row for row in rows_of(unbroken, name) if row["time"] <= cut]

    # These overlap the first, end inside a period, and are estimated as the others were not.
    middle = str(pd.Timestamp(cut) + pd.Timedelta("90min"))
    again = ("--out", out, "--overwrite", "--resume", out)
    assert main([*days.arguments(slice("2024-01-03", middle)), *again, "--estimates"]) == 0
    assert len(rows_of(out, "heads")) == 3
    assert main([*days.arguments(slice(middle, None)), *again, "--no-estimates"]) == 0
    for name in (*TABLES, "districts"):
        assert (out / f"{name}.csv").read_bytes() == (unbroken / f"{name}.csv").read_bytes()
    assert not (out / "heads.csv").exists()


def test_a_short_file_gets_estimates_and_a_long_one_does_not(on_street, tmp_path, monkeypatch):
    assert on_street("--out", tmp_path / "short") == 0
    lower, upper = (pd.read_csv(tmp_path / "short" / f"flows_{s}.csv") for s in ("lower", "upper"))
    assert list(lower["time"]) == list(range(0, 6 * 3600, 900))
    assert ((lower["P1"] < 3) & (upper["P1"] > 3)).mean() > 0.8

    monkeypatch.setattr("workers.library.monitor_files.SMALL", 100)
    assert on_street("--out", tmp_path / "long") == 0
    written = {file.name for file in (tmp_path / "long").iterdir()}
    assert written == {
        *(f"{name}.csv" for name in TABLES),
        "districts.csv",
        FILE_NAME,
        "units.json",
    }


@pytest.mark.parametrize("band", ["35:50", "49.8:71psi", "3,43 : 4,9 bar"])
def test_a_pressure_below_the_band_is_no_leak(on_street, tmp_path, band, capsys):
    assert on_street("--out", tmp_path / "out", "--band", band) == 0
    [alarm] = rows_of(tmp_path / "out", "pressure_alarms")
    assert (alarm["node"], alarm["side"], alarm["node_count"]) == ("J3", "low", "1")
    assert float(alarm["limit"]) == pytest.approx(34.15, abs=0.2)
    assert rows_of(tmp_path / "out") == []
    assert "still learning" in capsys.readouterr().err


def test_days_of_readings_that_cannot_be_used_are_warned_of(on_street, tmp_path, capsys):
    table = pd.read_csv(tmp_path / "readings.csv")
    table["time"] = np.arange(24) * 3 * 3600
    table.iloc[4:, 1:] *= 1e4
    table.to_csv(tmp_path / "readings.csv", index=False)
    assert on_street("--out", tmp_path / "out") == 0
    said = " ".join(capsys.readouterr().err.split())
    assert "no reading of the last 2 days could be compared" in said


@pytest.mark.parametrize("wild", ["1970-01-01", "2023-12-01", "2099-01-01"])
def test_a_wild_time_in_a_file_is_left_out(on_street, tmp_path, capsys, wild):
    table = pd.read_csv(tmp_path / "readings.csv")
    table["time"] = pd.date_range("2024-01-03", periods=24, freq="15min")
    table.loc[5, "time"] = pd.Timestamp(wild)
    table.to_csv(tmp_path / "readings.csv", index=False)
    assert on_street("--out", tmp_path / "out") == 0
    assert "readings.csv:7: 1 of the times" in capsys.readouterr().err
    assert len(rows_of(tmp_path / "out", "heads")) == 23
    assert "2024-01-01 00:00:00" in (tmp_path / "out" / "units.json").read_text()


def test_parquet_tables_in_si_units(on_street, tmp_path):
    out = tmp_path / "out"
    assert on_street("--out", out, "--band", "35:50", "--format", "parquet", "--units", "si") == 0
    assert list(pd.read_parquet(out / "pressure_alarms.parquet")["time"]) == [3600]
    assert pd.read_parquet(out / "alarms.parquet").empty
    assert (
        json.loads((out / "units.json").read_text())["tables"]["alarms.parquet"]["flow"] == "m3/s"
    )


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (("--band", "32:24"), "lower pressure first"),
        (("--band", "24-32"), "as in 24:32"),
        (("--band", "24:32L/s"), "as in 24:32"),
        (("--period", "2d"), "to a day"),
        (("--port", "9000"), "it is for --serve"),
        (("--afresh",), "it is for a cluster"),
        (("--resume", "nowhere"), "no saved state"),
        (("--network", ""), "cannot name a network"),
        (("--kafka", "127.0.0.1:1"), "--redis"),
    ],
)
def test_mistakes_are_explained_and_write_nothing(on_street, tmp_path, capsys, flags, said):
    assert on_street("--out", tmp_path / "out", *flags) == 2
    assert said in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_a_state_that_does_not_fit_is_refused(on_street, unbroken, tmp_path, capsys):
    out, state = tmp_path / "out", tmp_path / "first" / FILE_NAME
    assert on_street("--out", state.parent) == 0
    assert on_street("--out", state.parent) == 2
    assert on_street() == 2
    assert on_street("--out", out, "--resume", unbroken) == 2
    assert "another network" in capsys.readouterr().err
    state.write_bytes(state.read_bytes()[:-100])
    assert on_street("--out", out, "--resume", state) == 2
    assert "damaged" in capsys.readouterr().err


def test_no_address_is_printed_by_a_run_that_cannot_start(on_street, tmp_path, capsys):
    assert on_street("--out", tmp_path, "--serve") == 2
    assert capsys.readouterr().out == ""
