"""`import cotree` gives what EPANET and the commands give, from DataFrames and WNTR models."""

import dataclasses
import inspect
import logging
import pickle
import re
import shutil
import subprocess
import sys
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

import cotree
from workers.cli import main
from workers.cli.app import build_app

FUNCTIONS = [name for name in cotree.__all__ if name.islower() and name != "distances"]


def test_a_wntr_model_gives_epanets_results_under_the_same_labels(wntr_model, epanet, capsys):
    results = cotree.simulate(wntr_model, units="si")
    for ours, theirs in ("heads", epanet.node["head"]), ("flows", epanet.link["flowrate"]):
        frame = results[ours].to_pandas()
        assert list(frame.index) == list(theirs.index)
        np.testing.assert_allclose(frame[theirs.columns], theirs, rtol=1e-4)
    assert (results.flows.unit, results.heads.unit) == ("m3/s", "m")
    assert capsys.readouterr() == ("", "")


def test_changes_to_a_wntr_model_count(wntr_model):
    changed = pickle.loads(pickle.dumps(wntr_model))
    changed.get_node("R").base_head = 70
    before, after = (cotree.simulate(one, duration=0).heads["2"] for one in (wntr_model, changed))
    assert after - before == pytest.approx(10)


@pytest.mark.parametrize("form", ["seconds", "column", "filtered", "long", "parts", "timedelta"])
def test_readings_may_be_any_usual_dataframe(model, sensors, readings, form):
    timed = readings.rename_axis("time").reset_index()
    given = {
        "seconds": readings,
        "column": timed,
        "filtered": timed.set_axis(2 * timed.index),
        "long": timed.melt("time", var_name="sensor").set_index(["time", "sensor"]),
        "parts": [readings[["P0", "in"]], readings[["P1", "P2"]]],
        "timedelta": readings.set_axis(pd.to_timedelta(readings.index, "s")),
    }[form]
    read = cotree.check(model, sensors.set_index("id"), given).readings.to_pandas()
    assert list(read.index) == list(readings.index)
    np.testing.assert_allclose(read, readings)


def test_an_estimate_screens_its_readings_and_holds_the_truth(model, sensors, readings, epanet):
    readings.loc[7200, "P1"] = 9999
    with pytest.warns(cotree.InputWarning, match="P1"):
        results = cotree.estimate(model, sensors, readings, limits=0.99)
    assert results.left_out.to_pandas().values.tolist() == [[7200, "P1", 9999, "m", "impossible"]]
    truth = epanet.node["pressure"]["=4$x$"]
    assert (results.pressures_lower["=4$x$"] < truth).all()
    assert (truth < results.pressures_upper["=4$x$"]).all()
    assert results.pressures.at(timedelta(minutes=119))["2"] == pytest.approx(
        epanet.node["pressure"].loc[7200, "2"], abs=0.02
    )


@pytest.mark.filterwarnings("ignore::hydraulics.errors.InputWarning")
@pytest.mark.parametrize(
    ("name", "zone"), [("estimate", "Europe/Rome"), ("demand", None), ("monitor", "Europe/Rome")]
)
def test_tables_are_the_same_in_memory_as_in_the_commands_files(
    model, sensors, dated, tmp_path, name, zone
):
    if zone:  # Across the start of summer time.
        dated = dated.tz_localize("Etc/GMT-1").tz_convert(zone)
    sensors.to_csv(tmp_path / "s.csv", index=False)
    dated.rename_axis("time").to_csv(tmp_path / "r.csv")
    flags = ["--sensors", tmp_path / "s.csv", "--readings", tmp_path / "r.csv"]
    flags += ["--timezone", zone] if zone else []
    options = {"band": "0:40", "period": "6h"} if name == "monitor" else {}
    flags += [f"--{option}={value}" for option, value in options.items()]
    assert main([name, model, *flags, "--out", tmp_path / "command"]) == 0
    function = getattr(cotree, name)
    held = function(model, sensors, dated, timezone=zone, **options)
    stored = function(model, sensors, dated, timezone=zone, out=tmp_path / "out", **options)
    assert list(held.heads.to_pandas().index) == list(dated.index)
    for table, frame in pickle.loads(pickle.dumps(held)).to_pandas().items():
        pd.testing.assert_frame_equal(
            stored[table].to_pandas(), frame, check_dtype=False, rtol=1e-8, obj=table
        )
    for file in (tmp_path / "command").glob("*.csv"):
        assert stored.files[file.name].read_text() == file.read_text(), file.name


def test_check_returns_every_problem_and_the_screened_readings(model, sensors, readings, recwarn):
    readings.loc[3600, "P0"] = -9999
    sensors.loc[1, "element"] = "22"
    found = cotree.check(model, sensors, readings)
    assert not found.ok
    assert [(one.file, one.line, one.ids) for one in found.errors] == [("sensors", 2, ("P1",))]
    assert list(found.problems["severity"]) == ["error", *["warning"] * len(found.warnings)]
    assert found.warnings
    assert not recwarn
    assert np.flatnonzero(np.isnan(found.screened["P0"])).tolist() == [1]
    assert "no such file" in repr(cotree.check("missing.inp"))
    assert "4 junctions" in cotree.check(model).summary


def test_a_calibrated_model_is_scored_written_and_used(wntr_model, sensors, readings, tmp_path):
    wrong = pickle.loads(pickle.dumps(wntr_model))
    for _, pipe in wrong.pipes():
        pipe.roughness = 135
    fit = cotree.calibrate(wrong, sensors, readings)
    heads = fit.scores.to_pandas().set_index("measure").loc["heads"]
    assert heads.held_out_after < heads.held_out_before / 5
    assert fit.roughness["after"][0] == pytest.approx(110, rel=0.1)
    fit.write(tmp_path / "fitted.inp")
    with pytest.raises(cotree.InputError, match="exists"):
        fit.write(tmp_path / "fitted.inp")
    assert fit.model.read_text() == (tmp_path / "fitted.inp").read_text()
    with pytest.raises(FileNotFoundError, match="held in memory"):
        shutil.copy(fit.model, tmp_path)
    files = cotree.estimate(tmp_path / "fitted.inp", tmp_path / "fitted.sensors.csv", readings)
    held = cotree.estimate(fit.model, fit.sensors, readings)
    np.testing.assert_allclose(held.heads.values, files.heads.values)
    modelled = cotree.simulate(fit.model).pressures["03"]
    np.testing.assert_allclose(modelled, readings["P2"], atol=0.15)


def test_the_results_of_one_function_feed_the_next(model, sensors, readings):
    placed = cotree.place(model, sensors, count=1)
    assert list(placed.proposed["node"]) == [None, "=4$x$"]
    assert list(placed.sensors["element"]) == ["1", "2", "03", "1", "=4$x$"]
    groups = cotree.group(model, placed.sensors, count=2, iterations=5, step="1h").groups
    found = cotree.demand(model, sensors, readings, groups=groups, horizon=timedelta(hours=3))
    assert found.groups.to_pandas().equals(groups.to_pandas())
    total = found.group_demands.values.sum(axis=1)
    np.testing.assert_allclose(total, 1000 * readings["in"], rtol=0.02)
    assert found.group_forecast.index == [3600 * hour for hour in (48, 49, 50)]


@pytest.mark.filterwarnings("ignore::hydraulics.errors.InputWarning")
def test_a_monitor_finds_the_leak_of_a_series_and_goes_on_from_results(model, sensors, tmp_path):
    leak = {"pipes": ["3"], "leak_flows": np.array([3]), "growing_share": 0, "repaired_share": 0}
    [made] = cotree.series(
        model, tmp_path, sensors=sensors, duration=timedelta(days=9), quiet_share=0.4, **leak
    )
    record, watch = made.readings.to_pandas(), {"learning": "2d"}
    first = cotree.monitor(model, made.sensors, record[:150], **watch)
    later = cotree.monitor(model, made.sensors, record[150:], resume=first, **watch)
    assert (len(first.alarms), first.alarms.values.shape[0]) == (0, 0)
    assert list(made.leaks["pipe"]) == list(later.alarms["pipe"]) == ["3"]
    assert later.alarms["time"][0] >= made.leaks["start"][0]
    assert later.alarms["flow"][0] == pytest.approx(3, rel=0.3)


def test_scenarios_are_labelled_and_a_wntr_model_resumes_its_run(wntr_model, tmp_path, caplog):
    made = cotree.scenarios(wntr_model, tmp_path, hours=1, leak_flows=[2], demand_variability=0)
    labels = made.labels.to_pandas()
    assert labels.leak_pipe.tolist()[1:] == ["1", "2", "3", "4", "5"]
    np.testing.assert_allclose(made.true_flows["1"][2:], 0.5 * 0.018 + 0.002, rtol=1e-5)
    assert made.heads.to_pandas().index.name == "scenario"
    with caplog.at_level(logging.INFO, "cotree"):
        cotree.scenarios(wntr_model, tmp_path, hours=1, leak_flows=[2], demand_variability=0)
    assert "already holds all 6 scenarios" in caplog.text


def test_advice_brings_a_pressure_into_its_band(tmp_path):
    (model := tmp_path / "valve.inp").write_text(
        "[JUNCTIONS]\nA 0 0\nB 0 0\nC 0 5\n[RESERVOIRS]\nR 80\n[PIPES]\nin R A 10 300 120\n"
        "on B C 10 300 120\n[VALVES]\nV A B 300 PRV 50\n[OPTIONS]\nUnits LPS\n"
    )
    sensors = {
        "id": ["p"],
        "kind": ["pressure"],
        "element": ["C"],
        "unit": ["m"],
        "accuracy": [0.1],
    }
    readings = pd.DataFrame({"p": [50.0, 50.0]}, [0, 3600])
    advice = cotree.regulate(model, sensors, readings, band=(20, 30), valve="V", target=25)
    assert ((advice.settings["V"] > 20) & (advice.settings["V"] < 30)).all()


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"time_zone": "UTC"}, TypeError, "did you mean timezone"),
        ({"limits": 95}, cotree.InputError, "limits: '95' is not a confidence"),
        ({"interval": "15"}, cotree.InputError, "interval: '15' is not a duration"),
        ({"units": "metric"}, cotree.InputError, "units: 'metric' is not one of model, si"),
        ({"zone_variability": -1}, cotree.InputError, "zone_variability"),
        ({"threads": 0}, cotree.InputError, "threads"),
        ({"report": True}, cotree.InputError, "give `out` too"),
        ({"model": 7}, TypeError, "WNTR model, not int"),
        ({"readings": np.zeros(3)}, TypeError, "readings must be a path or a DataFrame"),
    ],
)
def test_a_mistake_is_named(model, sensors, readings, options, error, message):
    with pytest.raises(error, match=message):
        cotree.estimate(**{"model": model, "sensors": sensors, "readings": readings} | options)


def test_a_missing_table_column_or_extra_is_named(model, monkeypatch):
    results = cotree.simulate(model, duration=0)
    with pytest.raises(AttributeError, match="did you mean pressures"):
        _ = results.pressure
    with pytest.raises(KeyError, match="no column 9"):
        results.heads["9"]
    with pytest.raises(KeyError, match="outside"):
        results.heads.at(3600)
    monkeypatch.setitem(sys.modules, "pandas", None)
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    for extra, needs_it in ("pandas", results.heads.to_pandas), ("plot", results.plot_network):
        with pytest.raises(cotree.InputError, match=rf"cotree\[{extra}\]"):
            needs_it()


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_flag_is_documented_as_an_argument(name):
    """Besides those of a server or a cluster, and those that `monitor` takes over from others."""
    from workers.library.demand_choices import MethodChoices
    from workers.library.regulate_run import AdviceChoices

    [command] = build_app([name]).registered_commands
    flags = set(inspect.signature(command.callback).parameters) - {"network", "source", "listen"}
    if name == "monitor":
        from workers.cli.web import ServeFlags

        others = dataclasses.fields(MethodChoices) + dataclasses.fields(AdviceChoices)
        flags -= {field.name for field in others + dataclasses.fields(ServeFlags)}
        flags -= {"serve", "afresh", "kafka", "redis", "archive", "wait", "lateness", "retention"}
    text = getattr(cotree, name).__doc__
    assert [flag for flag in flags if f"`{flag}" not in text and f" {flag}: " not in text] == []


def test_importing_it_loads_nothing_heavy():
    code = "import sys, cotree, workers.cli.app as a; a.build_app(); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "numba", "pandas", "pyarrow", "matplotlib"} & set(loaded)


def test_distances_are_along_pipes_between_their_middles(model):
    between = cotree.distances(model).to_pandas()
    assert between.loc["1"].tolist() == [0, 450, 850, 550, 1000]
    assert between.equals(between.T.rename_axis("pipe").rename_axis(None, axis=1))
    assert cotree.distances(model, ["3"])["5"].tolist() == [350]
    with pytest.raises(cotree.InputError, match="9 is not a pipe"):
        cotree.distances(model, ["9"])


def test_a_warning_points_at_the_callers_line(model, sensors, readings):
    with pytest.warns(cotree.InputWarning) as caught:
        cotree.estimate(model, sensors, readings.assign(other=1.0)[:2])
    assert {warning.filename for warning in caught} == {__file__}


def test_check_gives_the_draw_that_is_noticed_at_each_junction(model, sensors):
    meter = sensors[-1:].assign(accuracy=0.0005)
    assert cotree.check(model, meter).noticed["draw"] == pytest.approx([0.5] * 4, rel=1e-3)


@pytest.mark.filterwarnings("ignore::hydraulics.errors.InputWarning")
def test_a_leak_that_waits_is_named_and_a_report_outlives_a_resume(model, sensors, tmp_path):
    """No gauge can tell apart the two pipes of a spur."""
    text = model.read_text().replace("[RESERVOIRS]", "a 11 0\nb 11 0\n[RESERVOIRS]")
    spur, out = tmp_path / "spur.inp", tmp_path / "watch"
    spur.write_text(text.replace("[PATTERNS]", "6 03 a 400 100 110\n7 a b 400 100 110\n[PATTERNS]"))
    run = {"step": "1h", "schedule": [{"pipe": "7", "start": "74h", "flow": "10.8m3/h"}]}
    [made] = cotree.series(spur, tmp_path / "s", sensors=sensors, duration="6d", **run)
    record = made.readings.to_pandas()
    watch = {"learning": "2d", "reach": "10ft", "out": out, "estimates": False}
    first = cotree.monitor(spur, sensors, record[:108], report=True, patience="10ML", **watch)
    assert not len(first.alarms)
    flow = re.search(r"about (\S+) L/s is suspected .* 10,000 m3 .* --patience", first.summary)[1]
    assert float(flow) == pytest.approx(3, rel=0.2)

    report = (out / "report.html").read_bytes()
    later = cotree.monitor(spur, sensors, record, resume=out, overwrite=True, patience=1, **watch)
    assert len(later.alarms) == 1
    assert "suspected" not in later.summary
    assert (out / "report.html").read_bytes() != report
