from datetime import datetime
from math import nan
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from schemas import wide
from schemas.choices import TableFormat, UnitSystem
from schemas.clock import Clock
from schemas.csv_text import format_csv, guard, number_rows, unguard
from schemas.tables import Tables
from schemas.units import Unit
from tests.schemas.village import village

MONDAY = Clock(datetime(2024, 1, 1))
GOLDEN = Path(__file__).parents[1] / "golden"


def test_tables_are_in_the_models_units_and_say_so(tmp_path):
    times, gallons = np.array([300]), 6.30902e-5
    with Tables(tmp_path, village("UNITS GPM"), MONDAY) as tables:
        tables.write("heads_lower", times, np.array([[3.048, nan, 0, -0.0, 1e-30, -0.3048, 30.48]]))
        tables.write("pressures", times, np.full((1, 7), 30.48))
        tables.write("flows", times, np.full((1, 6), 100 * gallons))
        alarm = {"time": MONDAY.column(times), "pipe": ["-P1"], "flow": [gallons], "new": [True]}
        tables.write_records("alarms", alarm, units={"flow": tables.units["flows"]})
    assert (tmp_path / "heads_lower.csv").read_text("utf-8") == (
        "time,J1,J2,J3,Église,'=J5,R1,T1\n2024-01-01 00:05:00,10,,0,0,0,-1,100\n"
    )
    assert pd.read_csv(tmp_path / "pressures.csv")["J1"][0] == pytest.approx(43.33)
    assert pd.read_csv(tmp_path / "flows.csv")["V2"][0] == pytest.approx(100, rel=1e-5)
    alarms = pd.read_csv(tmp_path / "alarms.csv").to_numpy().tolist()
    assert alarms == [["2024-01-01 00:05:00", "'-P1", pytest.approx(1, rel=1e-5), True]]
    assert (tmp_path / "units.json").read_text() == (GOLDEN / "units-v1.json").read_text()


@pytest.mark.parametrize("format", TableFormat)
def test_a_table_written_in_pieces_reads_as_one(tmp_path, monkeypatch, format):
    monkeypatch.setattr(wide, "CSV_CELLS", 10)
    monkeypatch.setattr(wide, "ROW_GROUP_CELLS", 20)
    values = np.random.default_rng(1).normal(size=(25, 3))
    values[4, 1] = nan
    ids = ["a,b", 'six" main', "time"]
    with Tables(tmp_path, village(), MONDAY, UnitSystem.SI, format) as tables:
        for rows in np.split(np.arange(25), [0, 1, 12]):
            tables.write("settings", 60 * rows, values[rows], columns=ids, unit=Unit("%", 1))
    table = getattr(pd, f"read_{format}")(tmp_path / f"settings.{format}").set_index("time")
    assert list(table.columns) == [*ids[:2], "'time"]
    assert list(pd.to_datetime(table.index)) == list(pd.date_range("2024", periods=25, freq="min"))
    np.testing.assert_allclose(table, values, rtol=1e-9)


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-2", "@SUM(A1)", "\t=1", " =1", "'quoted"])
def test_formulas_stay_text(text):
    assert format_csv({"id": [text]}).splitlines()[1].lstrip('"').startswith(f"'{text}")
    assert unguard(guard(text)) == text


@settings(derandomize=True, deadline=None)
@given(st.floats(-1e10, 1e10))
def test_numbers_keep_ten_digits(value):
    cell = number_rows(["0"], np.array([[value]])).decode().partition(",")[2]
    assert float(cell) == pytest.approx(value, rel=1e-9, abs=1e-22)
    assert len(cell) <= 20
