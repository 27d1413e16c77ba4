"""`cotree regulate`, with its settings put into EPANET."""

import json
from pathlib import Path

import msgpack
import numpy as np
import pandas as pd
import pytest

from benchmarks.regulation import Case
from benchmarks.regulation_cases import BAND, GAUGES, make_case
from hydraulics.errors import InputError
from schemas.regulation.trained import pack_trained_map, read_trained_map
from workers.cli import main

GOLDEN = Path(__file__).parents[2] / "golden" / "trained-map-v1.msgpack"
PSI = 0.3048 / 0.4333


def table(folder, name):
    return pd.read_csv(folder / f"{name}.csv", index_col=0)


def test_it_trains_regulates_and_reports(case, files, tmp_path, capsys):
    out, history = tmp_path / "out", case.folder / "history.csv"
    assert main(["regulate", *files, "--history", history, "--out", out, "--report"]) == 0
    settings, readings = table(out, "settings"), table(case.folder, "readings")
    assert (list(settings), list(settings.index)) == (["North", "South"], list(readings.index))
    assert case.in_band(settings.to_numpy()).mean() > 0.97

    read = readings[[f"P_{node}" for node in GAUGES]]
    outside = ((read < BAND[0]) | (read > BAND[1])).any(axis=1)
    pd.testing.assert_frame_equal(settings[~outside], readings.loc[~outside, list(settings)])
    pd.testing.assert_frame_equal(table(out, "pressures_before"), read)
    after = case.true_pressures(settings.to_numpy())
    np.testing.assert_allclose(table(out, "pressures_after"), after, atol=0.5)
    assert ((table(out, "outcomes").outcome != "in-band") == outside).all()
    by_time = outside.groupby(pd.to_datetime(outside.index).hour // 2).sum()
    assert table(out, "time_of_day").outside.tolist() == by_time.tolist()
    assert table(out, "gauges").below_before.tolist() == (read < BAND[0]).sum().tolist()

    printed = capsys.readouterr().out
    assert f"{outside.sum()} of {outside.sum()} (100.0%)" in printed
    assert printed == (out / "report.txt").read_text()
    assert main(["regulate", *files, "--trained", out, "--out", tmp_path / "again"]) == 0
    pd.testing.assert_frame_equal(table(tmp_path / "again", "settings"), settings)


def test_the_golden_map_still_regulates_with_or_without_a_model_file(case, files, tmp_path):
    assert pack_trained_map(read_trained_map(GOLDEN)) == GOLDEN.read_bytes()
    flags = ("--trained", GOLDEN, "--out")
    assert main(["regulate", *files, "--method", "som", *flags, tmp_path / "with"]) == 0
    assert main(["regulate", *files[1:], "--report", *flags, tmp_path / "without"]) == 0
    settings = table(tmp_path / "without", "settings")
    pd.testing.assert_frame_equal(settings, table(tmp_path / "with", "settings"))
    assert case.in_band(settings.to_numpy()).mean() > 0.9


def test_a_map_of_another_version_or_a_damaged_one_is_refused(tmp_path):
    stored, path = msgpack.unpackb(GOLDEN.read_bytes()), tmp_path / "map"
    empty = stored["units"]._replace(data=msgpack.packb(["<i8", [0], b""]))
    for content, cause in (
        (msgpack.packb(stored | {"version": 2}), "of version 2"),
        (msgpack.packb(stored | {"units": empty}), "damaged"),
        (msgpack.packb(stored | {"surrogate.to_shares.centre": empty}), "damaged"),
        (GOLDEN.read_bytes()[:900], "damaged"),
        (b"time,North\n", "not a trained map"),
    ):
        path.write_bytes(content)
        with pytest.raises(InputError, match=cause):
            read_trained_map(path)


def test_prv_settings_are_in_the_models_pressure_unit(tmp_path):
    case = Case(make_case(tmp_path, seed=1, rows_a_day=24, prvs=True))
    model = tmp_path / "psi.inp"
    model.write_text((tmp_path / "network.inp").read_text() + "Pressure PSI\n")
    files = ("--sensors", tmp_path / "sensors.csv", "--readings", tmp_path / "readings.csv")
    goal = ("--band", f"{24 / PSI}:{32 / PSI}psi", "--target", f"{27 / PSI}psi")
    assert main(["regulate", model, *files, *goal, "--out", tmp_path / "out"]) == 0
    units = json.loads((tmp_path / "out" / "units.json").read_text())["tables"]["settings.csv"]
    assert units == {"North": "psi", "South": "psi"}
    pressures = case.true_pressures(PSI * table(tmp_path / "out", "settings").to_numpy())
    moved = table(tmp_path / "out", "outcomes").outcome == "model"
    assert moved.any() and pressures[moved].mean() == pytest.approx(27, abs=0.3)


def test_a_band_that_cannot_be_met_is_a_warning_that_says_where(files, tmp_path, capsys):
    """No valve can lift water above the reservoirs, at 70 m."""
    assert main(["regulate", *files[:-1], "65:70", "--interval", "6h", "--out", tmp_path]) == 0
    printed = capsys.readouterr()
    assert "no settings were found that meet the band" in printed.err
    assert "Where the band is not met" in printed.out
    unmet = table(tmp_path, "unmet")
    assert (sorted(unmet.index), set(unmet.side)) == (sorted(GAUGES), {"below"})
    assert (table(tmp_path, "settings") > 60).all(axis=None)


def test_too_little_history_leaves_the_model_to_it(case, files, tmp_path, capsys):
    flags = ("--history", case.folder / "readings.csv", "--out", tmp_path)
    assert main(["regulate", *files, "--method", "som", *flags]) == 2
    assert main(["regulate", *files, *flags]) == 0
    assert "going on with the model alone, since only 96 rows" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--method", "som"), "needs --history"),
        (("--method", "som", "--trained", GOLDEN, "--hold", "nodes"), "only the gauges"),
        (("--trained", GOLDEN, "--history", GOLDEN), "either this or --history"),
        (("--trained", "absent.msgpack"), "absent.msgpack: this cannot be read"),
        (("--trained", GOLDEN, "--band", "20:30"), "trained for the band 24:32"),
        (("--target", "high"), "not a pressure"),
        (("--target", "50"), "outside the band"),
        (("--valve", "Sooth"), "did you mean South"),
    ],
)
def test_a_mistake_is_explained_and_writes_nothing(files, flags, cause, tmp_path, capsys):
    assert main(["regulate", *files, *flags, "--out", tmp_path / "out"]) == 2
    assert cause in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
