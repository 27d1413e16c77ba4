"""`estimate`, `calibrate` and `place`, on readings that EPANET made."""

import base64
import gzip
import json
import re

import numpy as np
import pandas as pd
import pytest

from tests.hydraulics.estimation.cases import block_text
from tests.reference import run_epanet
from workers.cli import main

DAYS = "[PATTERNS]\n1 0.4 0.6 1.5 1.3 1 1.2 1.4 0.6\n[TIMES]\nDURATION 23\n"
MODEL = block_text() + DAYS
WORN = MODEL.replace(" 120 ", " 105 ")
SENSORS = """id,kind,element,unit,accuracy
B,head,B,m,0.05
C,head,C,m,0.05
E,head,E,m,0.05
inlet,flow,P1,L/s,1%
tank,head,T,m,0.02
"""


@pytest.fixture(scope="module")
def truth():
    return run_epanet(WORN)


@pytest.fixture
def case(tmp_path, truth):
    """A folder with a model, and readings from a network whose pipes are rougher."""
    (tmp_path / "net.inp").write_text(MODEL)
    (tmp_path / "sensors.csv").write_text(SENSORS)
    columns = {name: truth.heads[:, "ABCDEFRT".index(name)] for name in "BCE"}
    columns |= {"inlet": 1000 * truth.flows[:, 0], "tank": truth.heads[:, 7]}
    pd.DataFrame(columns, pd.Index(truth.times, name="time")).to_csv(tmp_path / "readings.csv")
    return tmp_path


def run(command, case, out, *flags, model="net.inp", sensors="sensors.csv"):
    given = ["--sensors", case / sensors, "--readings", case / "readings.csv"]
    return main([command, case / model, *given, "--out", case / out, *flags])


def table(case, name, out="out"):
    return pd.read_csv(case / out / f"{name}.csv", index_col=0)


def test_the_limits_hold_epanets_heads_flows_and_demands(case, truth):
    assert run("estimate", case, "out") == 0
    for name, true in (
        ("heads", truth.heads),
        ("pressures", truth.heads - [10, 12, 8, 9, 11, 10, 70, 55]),
        ("flows", 1000 * truth.flows),
        ("demands", 1000 * truth.outflows),
    ):
        lower, middle, upper = (
            table(case, name + end).to_numpy() for end in ("_lower", "", "_upper")
        )
        assert ((lower <= middle) & (middle <= upper)).all()
        assert ((lower - 1e-3 <= true) & (true <= upper + 1e-3)).mean() > 0.95
    assert np.abs(table(case, "heads").to_numpy() - truth.heads).mean() < 0.08
    assert table(case, "fit").converged.all()
    assert list(table(case, "residuals").columns) == ["B", "C", "E", "inlet", "tank"]


def test_the_flags_widen_and_narrow_the_limits(case):
    def width(out, *flags):
        assert run("estimate", case, out, *flags) == 0
        return (table(case, "heads_upper", out) - table(case, "heads_lower", out))["F"].mean()

    usual = width("usual")
    assert width("half", "--limits", "50%") == pytest.approx(usual * 0.6745 / 1.96, 1e-3)
    assert width("worst", "--limits", "worst-case") > 1.5 * usual
    assert width("rough", "--roughness-uncertainty", "60%") > 1.1 * usual


def test_absurd_readings_are_named_and_do_not_spoil_their_rows(case, truth, capsys):
    readings = pd.read_csv(case / "readings.csv", index_col=0)
    readings.loc[3600, "B"] = readings.loc[7200, "tank"] = 9999
    readings.to_csv(case / "readings.csv")
    assert run("estimate", case, "out") == 0
    assert "left out: B (1), tank (1)" in capsys.readouterr().err
    assert np.abs(table(case, "heads").to_numpy() - truth.heads)[1:3].max() < 0.5


@pytest.mark.parametrize("limits", ["100%", "0.95", "wide"])
def test_a_confidence_that_is_none_is_refused(case, capsys, limits):
    assert run("estimate", case, "out", "--limits", limits) == 2
    assert "is not a confidence" in capsys.readouterr().err
    assert not (case / "out").exists()


def test_epanet_opens_the_calibrated_model_and_finds_it_nearer_the_truth(case, truth, capsys):
    assert run("calibrate", case, "fitted.inp") == 0
    before, after = (
        np.abs(run_epanet(text).heads - truth.heads).mean()
        for text in (MODEL, (case / "fitted.inp").read_text())
    )
    assert after < 0.1 * before
    report = capsys.readouterr().out
    assert "held out the last 6" in report
    misses = next(line for line in report.splitlines() if line.startswith("heads [m]")).split()[2:]
    assert float(misses[3]) < 0.2 * float(misses[2])
    assert run("estimate", case, "out", model="fitted.inp", sensors="fitted.sensors.csv") == 0
    assert run("calibrate", case, "fitted.inp") == 2


def test_an_offset_goes_into_the_sensor_list_that_calibrate_writes(case):
    readings = pd.read_csv(case / "readings.csv", index_col=0)
    readings.assign(C=readings.C + 2).to_csv(case / "readings.csv")
    assert run("calibrate", case, "fitted.inp", "--hold-out", "0") == 0
    offsets = pd.read_csv(case / "fitted.sensors.csv", index_col=0).offset.fillna(0)
    assert offsets.tolist() == pytest.approx([0, 2, 0, 0, 0], abs=0.15)


@pytest.mark.parametrize("listed", [True, False])
def test_place_writes_a_list_with_the_sensors_it_names(case, capsys, listed):
    given = ["--sensors", case / "sensors.csv"] * listed
    assert main(["place", case / "net.inp", *given, "--count", 2, "--out", case / "more.csv"]) == 0
    named = [line.split()[0] for line in capsys.readouterr().out.splitlines()[2:]]
    written = pd.read_csv(case / "more.csv")
    assert len(written) == 5 * listed + 2
    assert written.element[-2:].tolist() == named
    assert main(["check", case / "net.inp", "--sensors", case / "more.csv"]) == 0


@pytest.mark.parametrize("command", ["estimate", "calibrate", "demand", "monitor"])
def test_a_wrong_unit_is_named_and_the_output_announced(case, capsys, command):
    (case / "sensors.csv").write_text(SENSORS.replace("B,head,B,m", "B,head,B,ft"))
    assert run(command, case, "out") == 0
    said = capsys.readouterr().err
    assert said.count("usually reads") == said.count("warning: B usually reads") == 1
    assert str(case / "out") in said.splitlines()[-1]


def test_the_reports_lowest_pressure_passes_over_a_high_point_with_no_demand(case, truth):
    (case / "net.inp").write_text(MODEL + "[JUNCTIONS]\nG 90 0\n[PIPES]\nPG F G 10 100 120")
    assert run("estimate", case, "out", "--report") == 0
    packed = re.search(r'id="content">(.*?)<', (case / "out" / "report.html").read_text())[1]
    plots = json.loads(gzip.decompress(base64.b64decode(packed)))["sections"][0]["plots"]
    lowest = (truth.heads[:, :6] - [10, 12, 8, 9, 11, 10]).min(axis=1)
    assert plots[1]["series"][0]["y"] == pytest.approx(lowest, abs=0.5)
