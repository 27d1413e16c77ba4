import json
import re
import resource
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from benchmarks.peer import public_network
from hydraulics.network.town import town_path, town_sensors_path
from schemas.dataset import Dataset
from tests.services.processes import wait_until
from workers.cli import main

NET1 = public_network("Net1")
SMALL = ["scenarios", NET1, "--keep", "readings", "--hours", "2"]
ENDLESS = [*SMALL, "--continuous", "--threads", "1"]


def start(*arguments, **how):
    command = [sys.executable, "-m", "workers", *map(str, arguments)]
    return subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **how)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL], ids=lambda stop: stop.name)
def test_a_stopped_run_resumes_without_gaps_or_repeats(tmp_path, stop):
    out, first = tmp_path / "stopped", tmp_path / "stopped/data/part-000000.parquet"
    process = start(*ENDLESS, "--out", out)
    try:
        wait_until(first.exists, "the first file")
    finally:
        process.send_signal(stop)
        assert "Traceback" not in process.communicate(timeout=60)[1]
    made, written = Dataset.open(out).read("scenario")["scenario"], first.stat().st_mtime_ns
    assert np.array_equal(made, np.arange(len(made)))

    for folder in (out, tmp_path / "whole"):
        assert main([*ENDLESS, "--count", len(made) + 1000, "--out", folder]) == 0
    assert first.stat().st_mtime_ns == written
    assert not (out / ".staging").exists()
    resumed, whole = (pd.read_parquet(folder / "data") for folder in (out, tmp_path / "whole"))
    assert resumed.drop(columns="readings").equals(whole.drop(columns="readings"))
    assert np.array_equal(np.stack(resumed.readings), np.stack(whole.readings))


def test_a_write_that_fails_leaves_no_broken_file(tmp_path):
    """A limit on the size of files stands in for a full disk."""

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    assert main([*ENDLESS, "--count", "100", "--out", tmp_path]) == 0
    process = start(*ENDLESS, "--count", "5000", "--out", tmp_path, preexec_fn=limit)
    assert "the same command goes on" in process.communicate(timeout=120)[1]
    assert process.returncode == 1
    assert len(pd.read_parquet(tmp_path / "data")) == 100
    assert main([*ENDLESS, "--count", "5000", "--out", tmp_path]) == 0
    assert pd.read_parquet(tmp_path / "data").scenario.tolist() == list(range(5000))


def test_a_damaged_file_is_made_again(tmp_path):
    assert main([*SMALL, "--out", tmp_path]) == 0
    before, file = contents(tmp_path), tmp_path / "data/part-000000.parquet"
    file.write_bytes(before[file][:500])
    assert main([*SMALL, "--out", tmp_path]) == 0
    assert contents(tmp_path) == before


def test_earlier_output_is_replaced_only_when_told(tmp_path, capsys):
    (tmp_path / "notes.txt").write_text("mine")
    assert main([*SMALL, "--out", tmp_path]) == 2
    assert main([*SMALL, "--out", tmp_path, "--overwrite"]) == 0
    before = contents(tmp_path)
    assert main([*SMALL, "--out", tmp_path]) == 0
    assert main([*SMALL, "--out", tmp_path, "--count", "5"]) == 2
    assert main([*SMALL, "--out", tmp_path, "--seed", "4"]) == 2
    assert "seed was 0, not 4" in capsys.readouterr().err
    assert contents(tmp_path) == before
    assert main([*SMALL, "--out", tmp_path, "--seed", "4", "--overwrite"]) == 0
    changed = {path.name for path, data in contents(tmp_path).items() if data != before[path]}
    assert changed == {"manifest.json", "part-000000.parquet"}


def test_toml_flags_and_the_written_sensor_list_give_the_same_run(tmp_path):
    flags = ["--leak-flows", "1,2.5", "--pipes", "10,111", "--roughness-error", "5%"]
    assert main([*SMALL, *flags, "--out", tmp_path / "flags"]) == 0
    (tmp_path / "run.toml").write_text(
        f"model = {json.dumps(str(NET1))}\nsensors = 'flags/sensors.csv'\nhours = 9\n"
        "keep = ['readings']\nleak-flows = [1, 2.5]\npipes = [10, '111']\nroughness_error = '5%'\n"
    )
    assert (
        main(["scenarios", tmp_path / "run.toml", "--hours", "2", "--out", tmp_path / "toml"]) == 0
    )
    assert sorted(contents(tmp_path / "toml").values()) == sorted(
        contents(tmp_path / "flags").values()
    )


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--pipes", "1100"], "1100 is not a pipe (did you mean"),
        (["--pipes", "9"], "9 is a pump or valve"),
        (["--leak-flows", "2,x"], "leak-flows is '2,x', but must be a list of numbers"),
        (["--leak-flows", "2", "--leak-diameters", "5"], "choose one"),
        (["--keep", "heads"], "one or more of readings, truth"),
        (["--hours", "0"], "1 or more"),
        (["--diameter-error", "100%"], "under 100%"),
        (["--settings", "hour = 3"], "run.toml: hour is not a setting (did you mean hours?)"),
        (["--settings", "demand_variability = 10"], 'such as "10%"'),
        (["--settings", "duration = 14"], "'14' is not a duration"),
        (["--settings", "limits = 95%"], "run.toml: is not TOML"),
    ],
)
def test_mistakes_are_named_before_anything_is_written(tmp_path, capsys, flags, message):
    if flags[0] == "--settings":
        (tmp_path / "run.toml").write_text(flags[1])
        flags = ["--settings", tmp_path / "run.toml"]
    assert main(["scenarios", NET1, *flags, "--out", tmp_path / "out"]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_a_series_does_not_depend_on_its_company_and_its_faults_are_labelled(tmp_path):
    series = ["series", town_path(), "--sensors", town_sensors_path(), "--duration", "2d"]
    series += ["--leaks", "2", "--zone-variability", "10%", "--roughness-error", "10%"]
    faulty = [*series, "--fault-rate", "50%"]
    assert main([*faulty, "--count", "3", "--out", tmp_path / "together"]) == 0
    assert main([*faulty, "--count", "2", "--out", tmp_path / "apart"]) == 0
    assert main([*faulty, "--count", "3", "--out", tmp_path / "apart"]) == 0
    assert sorted(contents(tmp_path / "apart").values()) == sorted(
        contents(tmp_path / "together").values()
    )
    assert main([*series, "--out", tmp_path / "sound"]) == 0
    sound, reported = (
        pd.read_csv(tmp_path / run / "series-0000/readings.csv", index_col=0)
        for run in ("sound", "together")
    )
    faults = pd.read_csv(tmp_path / "together/series-0000/faults.csv")
    labelled = pd.DataFrame(False, sound.index, sound.columns)
    for fault in faults.itertuples():
        labelled.loc[fault.first : fault.last, fault.sensor] = True
    changed = (reported != sound).to_numpy()
    assert not changed[~labelled].any()
    assert changed[labelled].mean() > 0.8


def test_the_demo_writes_files_that_the_other_commands_read(tmp_path):
    assert main(["demo", "--out", tmp_path]) == 0
    case = ["--sensors", tmp_path / "sensors.csv", "--readings", tmp_path / "readings.csv"]
    assert main(["check", tmp_path / "town.inp", *case]) == 0
    (leak,) = pd.read_csv(tmp_path / "leaks.csv").itertuples()
    assert pd.read_csv(tmp_path / "flags.csv").converged.all()
    lost = pd.read_csv(tmp_path / "leak_flows.csv", index_col=0)[leak.pipe]
    assert ((lost > 0) == (lost.index >= leak.start)).all()
    assert 0.05 < (lost > 0).mean() < 0.3


def test_another_run_is_described_as_it_was_typed(tmp_path, capsys):
    assert main([*SMALL, "--out", tmp_path, "--leak-flows", "3,4.5"]) == 0
    assert main([*SMALL, "--out", tmp_path, "--leak-flows", "3"]) == 2
    assert "(leak-flows was 3,4.5, not 3)" in capsys.readouterr().err
    assert main(["series", NET1, "--out", tmp_path]) == 2
    assert "holds another run (of `cotree scenarios`)" in capsys.readouterr().err


def test_the_help_gives_the_defaults_that_a_run_has(tmp_path, capsys):
    assert main([*SMALL, "--out", tmp_path]) == main(["scenarios", "--help"]) == 0
    helped = " ".join(capsys.readouterr().out.split())
    settings = json.loads((tmp_path / "manifest.json").read_text())["settings"]
    for name in ("demand_variability", "zone_variability", "roughness_uncertainty"):
        stated = re.search(rf"--{name.replace('_', '-')} .*?[Dd]efault\W+(\d+)", helped)
        assert int(stated[1]) / 100 == settings[name]


def test_leaks_take_units_and_those_too_large_are_told_from_a_junction_under_suction(
    tmp_path, capsys
):
    model = tmp_path / "hill.inp"
    model.write_text(
        "[JUNCTIONS]\nlow 0 10\ntop 110 0\n[RESERVOIRS]\nR 100\n"
        "[PIPES]\nmain R low 1000 12 100\nspur low top 1000 2 100\n"
    )
    flags = ["--keep", "readings", "--hours", "1", "--leak-flows", "50,125gpm"]
    assert main(["scenarios", model, "--out", tmp_path / "out", *flags]) == 0
    flows = pd.read_parquet(tmp_path / "out" / "data").leak_flow
    assert sorted(set(flows)) == pytest.approx([0, 0.0031545, 0.0078863], rel=1e-4)
    said = capsys.readouterr().err
    assert "3.15 to 7.89 L/s, which is 50 to 125 gpm" in said
    assert "without a leak it is below zero at top, down to -4.33 psi" in said
    assert re.search(r"5 have a pressure below zero, down to -1\d\d psi", said)
