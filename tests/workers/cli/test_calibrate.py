"""`cotree calibrate` on readings that EPANET made from a network that differs in one thing."""

import numpy as np
import pandas as pd
import pytest

from hydraulics import read_inp
from hydraulics.calibration import calibrate as calibration
from schemas.sensor_list import read_sensor_list
from tests.hydraulics.calibration.borehole import LINKS, NODES
from tests.hydraulics.calibration.borehole import MODEL as SHORT
from tests.reference import run_epanet
from workers.cli import main

MODEL = SHORT.replace("0:20", "1:00").replace("DURATION 72", "DURATION 335")
LOGGED, METERED = list("ABCDEFHI"), ["P1", "U", "P10"]
WORKDAY, WEEKEND = "1 0.3 0.8 1.7 1 0.9 1.1 1.6 0.6\n", "1 0.4 0.4 0.7 1.7 1.6 1.1 1.2 0.9\n"


def calibrated(folder, real, hours=47, spoil=lambda readings: readings):
    """The fitted model, and how far EPANET's heads for it are from those of the `real` one."""
    truth, random = run_epanet(real, hours), np.random.default_rng(0)
    readings = pd.DataFrame(
        np.hstack([truth.heads, 1000 * truth.flows]),
        pd.Index(truth.times, name="time"),
        [*NODES, *LINKS],
    )[[*LOGGED, "T", *METERED]]
    spoil(readings + random.normal(0, 0.015, readings.shape)).to_csv(folder / "readings.csv")
    rows = [f"{node},head,{node},m,0.05" for node in [*LOGGED, "T"]]
    rows += [f"{link},flow,{link},L/s,0.05 + 1%" for link in METERED]
    (folder / "sensors.csv").write_text("\n".join(["id,kind,element,unit,accuracy", *rows]))
    (folder / "net.inp").write_text(MODEL)
    given = ["--sensors", folder / "sensors.csv", "--readings", folder / "readings.csv"]
    assert main(["calibrate", folder / "net.inp", *given, "--out", folder / "fitted.inp"]) == 0
    before, after = (
        np.abs(run_epanet(text, hours).heads - truth.heads).mean()
        for text in (MODEL, (folder / "fitted.inp").read_text())
    )
    return read_inp(folder / "fitted.inp"), after / max(before, 1e-9)


def test_patterns_are_found_for_working_days_and_for_the_weekend(tmp_path):
    week = 5 * WORKDAY + 2 * WEEKEND
    real = MODEL.replace("1 0.5 0.6 1.3 1.3 1 1.2 1.3 0.8\n", week)
    _, left = calibrated(tmp_path, real, 335)
    drawn = run_epanet((tmp_path / "fitted.inp").read_text(), 167).outflows[:, :9].sum(axis=1)
    true = np.array([line.split()[1:] for line in week.splitlines()], float).ravel()
    # In the middle hour of each step of the pattern, of which the junctions draw 40 L/s.
    assert drawn[1::3] == pytest.approx(0.04 * true, abs=0.006)
    assert left < 0.35


def test_a_worn_pump_gets_a_lower_curve(tmp_path, capsys):
    fitted, left = calibrated(tmp_path, MODEL.replace("lift 12 32", "lift 10.8 25.92"))
    curve = fitted.links.curves[LINKS.index("U")]
    assert np.interp(0.0108, curve.x, curve.y) == pytest.approx(25.92, 0.03)
    assert "U -" in capsys.readouterr().out
    assert left < 0.25


def test_a_valve_gets_the_setting_that_it_has(tmp_path):
    fitted, left = calibrated(tmp_path, MODEL.replace("PRV 35", "PRV 31"))
    assert fitted.links.settings[LINKS.index("V")] == pytest.approx(31, abs=0.1)
    assert left < 0.1


def test_a_reservoir_gets_the_head_that_it_has(tmp_path):
    fitted, left = calibrated(tmp_path, MODEL.replace("R 64", "R 62"))
    assert fitted.nodes.elevations[NODES.index("R")] == pytest.approx(62, abs=0.2)
    assert left < 0.2


def test_a_shut_pipe_is_named_and_closed(tmp_path, capsys):
    _, left = calibrated(tmp_path, MODEL + "[STATUS]\nP9 CLOSED\n")
    assert "now closed: P9." in capsys.readouterr().out
    assert not run_epanet((tmp_path / "fitted.inp").read_text(), 0).is_open[0, LINKS.index("P9")]
    assert left < 0.2


def test_a_dead_meter_is_named_and_does_not_shut_its_pipe(tmp_path, capsys):
    calibrated(tmp_path, MODEL, spoil=lambda readings: readings.assign(P1=0.0))
    said = capsys.readouterr()
    assert "were left out: P1 (36)" in said.err
    assert "Seem shut" not in said.out


def test_loggers_that_are_all_a_little_off_widen_the_limits_of_later_estimates(tmp_path):
    datums = dict(zip(LOGGED, [0.4, -0.5, 0.3, -0.4, 0.5, -0.3, 0.4, -0.4], strict=True))
    calibrated(
        tmp_path, MODEL, spoil=lambda readings: readings.add(pd.Series(datums)).fillna(readings)
    )
    local = pd.read_csv(tmp_path / "fitted.sensors.csv", index_col=0).local_error
    # Three standard deviations of datums whose median size is 0.4 m.
    assert pytest.approx(3 * 0.4 / 0.6745, 0.3) == local.A
    given = ["--sensors", tmp_path / "fitted.sensors.csv", "--readings", tmp_path / "readings.csv"]
    assert main(["estimate", tmp_path / "fitted.inp", *given, "--out", tmp_path / "out"]) == 0
    heads, upper = (pd.read_csv(tmp_path / "out" / f"heads{end}.csv") for end in ("", "_upper"))
    assert (upper.C - heads.C).to_numpy() == pytest.approx(1.96 * local.A / 3, 0.05)


def test_pipes_far_from_the_model_are_noted_for_the_limits_of_later_estimates(tmp_path):
    calibrated(tmp_path, MODEL.replace(" 120 ", " 30 ", 3))
    network = read_inp(tmp_path / "fitted.inp")
    assert read_sensor_list(tmp_path / "fitted.sensors.csv", network).sensors.roughness_error > 0.5


def test_it_says_when_it_did_not_converge(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(calibration, "MOST_STEPS", 1)
    calibrated(tmp_path, MODEL.replace(" 120 ", " 90 "))
    assert "did not converge" in capsys.readouterr().err


def test_it_says_when_the_held_out_times_are_missed_by_more_than_before(tmp_path, capsys):
    def as_modelled_in_the_end(readings):
        readings.loc[36 * 3600 :, ["H", "I"]] += 4
        return readings

    calibrated(tmp_path, MODEL.replace("PRV 35", "PRV 31"), spoil=as_modelled_in_the_end)
    assert "did not help" in capsys.readouterr().err
