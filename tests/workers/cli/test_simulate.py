import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from hydraulics.diagnosis import runs
from hydraulics.solver.solver import Solver
from tests.schemas.village import MODEL
from workers.cli import main

# 500 gpm along 1,000 ft of 8 in pipe with C = 100, by Hazen-Williams in feet and seconds
LOSS = 4.727 * 1000 * (500 / 448.831) ** 1.852 / (100**1.852 * (8 / 12) ** 4.871)
MAIN = """
[JUNCTIONS]
A 50 500
B 40 0
[RESERVOIRS]
R 200
[PIPES]
RA R A 1000 8 100
AB A B 1000 8 100
[OPTIONS]
UNITS GPM
"""


@pytest.fixture
def simulate(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def simulate(model, *flags, out="out"):
        (tmp_path / "net.inp").write_text(model, "utf-8")
        return main(["simulate", "net.inp", "--out", out, *flags])

    return simulate


def table(name):
    return pd.read_csv(f"out/{name}.csv", index_col="time")


def test_tables_are_in_the_models_own_units(simulate):
    assert simulate(MAIN) == 0
    assert table("heads").loc[0].to_dict() == pytest.approx(
        {"A": 200 - LOSS, "B": 200 - LOSS, "R": 200}
    )
    assert table("pressures")["A"][0] == pytest.approx((150 - LOSS) * 0.4333)
    assert table("flows").loc[0].to_dict() == pytest.approx({"RA": 500, "AB": 0})
    assert table("demands").loc[0].to_dict() == pytest.approx({"A": 500, "B": 0, "R": -500})


def test_si_and_parquet(simulate, tmp_path):
    assert simulate(MAIN, "--units", "si", "--format", "parquet") == 0
    assert pd.read_parquet("out/heads.parquet")["A"][0] == pytest.approx((200 - LOSS) * 0.3048)
    units = json.loads((tmp_path / "out/units.json").read_text())
    assert units["tables"]["flows.parquet"] == "m3/s"


@pytest.mark.parametrize(
    ("times", "flags", "hours"),
    [
        ("DURATION 3", [], [0, 1, 2, 3]),
        ("DURATION 3", ["--duration", "0s"], [0]),
        ("DURATION 0", ["--duration", "150min"], [0, 1, 2]),
        ("DURATION 7\nREPORT TIMESTEP 2\nREPORT START 3", [], [4, 6]),
        ("DURATION 9\nREPORT START 5", ["--duration", "2h"], [0, 1, 2]),
    ],
)
def test_report_times(simulate, times, flags, hours):
    assert simulate(f"{MAIN}[TIMES]\n{times}", *flags) == 0
    assert table("heads").index.tolist() == [3600 * hour for hour in hours]


def test_pieces_equal_an_unbroken_run(simulate, monkeypatch, tmp_path):
    assert simulate(MODEL, out="whole") == 0
    monkeypatch.setattr(runs, "PIECE_TIMES", 2)
    assert simulate(MODEL) == 0
    assert table("heads")["T1"].nunique() == 7
    assert (tmp_path / "out/heads.csv").read_bytes() == (tmp_path / "whole/heads.csv").read_bytes()


def test_a_node_cut_off_is_empty_and_named(simulate, capsys):
    assert simulate(MAIN + "[CONTROLS]\nLINK AB CLOSED AT TIME 1\n[TIMES]\nDURATION 2") == 0
    assert table("heads")["B"].isna().tolist() == [False, True, True]
    assert "1 node cut off from every source, first at 1:00:00" in capsys.readouterr().err


def test_negative_pressure_names_the_node_and_the_narrow_pipe(simulate, capsys):
    loss = LOSS * (8 / 3) ** 4.871
    assert simulate(MAIN.replace("1000 8", "1000 3", 1)) == 0
    assert (
        f"psi at 0:00:00: A; the largest head loss then is {loss:.0f} ft, in link RA"
        in capsys.readouterr().err
    )


def test_a_time_that_did_not_converge_is_empty_and_fails_the_run(simulate, capsys, monkeypatch):
    solve = Solver.simulate

    def failing_once(*arguments):
        states = solve(*arguments)
        return replace(states, converged=states.times != 7200)

    monkeypatch.setattr(Solver, "simulate", failing_once)
    assert simulate(MAIN, "--duration", "3h") == 1
    assert np.isnan(table("flows")).all(axis=1).tolist() == [False, False, True, False]
    said = capsys.readouterr().err
    assert "error: no solution was found at 1 of 4 times (2:00:00)" in said
    assert "Wrote" not in said


def test_earlier_output_is_replaced_only_when_told(simulate, tmp_path):
    assert simulate(MAIN) == 0
    assert simulate(MAIN, "--format", "parquet") == 2
    assert simulate("[PIPES]\nP A B", "--overwrite") == 2
    assert len(table("heads")) == 1
    assert simulate(MAIN, "--format", "parquet", "--overwrite") == 0
    assert {file.suffix for file in (tmp_path / "out").iterdir()} == {".parquet", ".json"}


def test_a_write_that_fails_leaves_nothing(simulate, tmp_path):
    assert simulate(MAIN, out="compiled") == 0
    limited = 'ulimit -f 8; exec "$0" -m workers simulate net.inp --out out --duration 100d'
    done = subprocess.run(["sh", "-c", limited, sys.executable], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (1, "error: File too large\n")
    assert {path.name for path in tmp_path.iterdir()} == {"net.inp", "compiled"}
