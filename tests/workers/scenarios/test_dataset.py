import json
import shutil
import subprocess
import sys
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow.parquet as pq
import pytest

from benchmarks.peer import public_network
from hydraulics.errors import InputError
from hydraulics.scenarios.faults import Fault
from schemas.dataset import Dataset
from workers.cli import main
from workers.generate import make_scenarios

GOLDEN = Path(__file__).parents[2] / "golden" / "dataset-v1"
NET2 = public_network("Net2")
ESTIMATED = ["heads", "flows", "demand_changes"]
LABELS = ["scenario", "time", "leak_pipe", "leak_flow", "converged"]
FLAGS = ["negative_pressure", "lowest_pressure"]
KEPT = {
    "readings": ["readings"],
    "truth": ["true_heads", "true_flows"],
    "estimates": ESTIMATED,
    "limits": [f"{name}_{side}" for name in ESTIMATED for side in ("lower", "upper")],
}


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    out = tmp_path_factory.mktemp("sweep")
    assert main(["scenarios", NET2, "--hours", "24", "--out", out]) == 0
    return Dataset.open(out)


def test_the_papers_sweep_has_every_pattern_converged(sweep):
    rows = pd.read_parquet(f"{sweep.location}/data")
    manifest = json.loads(Path(sweep.location, "manifest.json").read_text())
    assert list(rows) == LABELS + FLAGS + [name for names in KEPT.values() for name in names]
    assert rows.scenario.tolist() == list(range(9624))
    assert rows.converged.all()
    assert rows.leak_pipe.isna().sum() == 24
    assert set(rows.leak_pipe.dropna()) == set(manifest["links"])
    assert not rows.duplicated(["time", "leak_pipe", "leak_flow"]).any()
    assert np.unique(rows.leak_flow) == pytest.approx([0, *np.arange(2, 30, 3) / 1000])
    lengths = [len(rows[column][0]) for column in ("readings", "heads", "flows")]
    assert lengths == [len(manifest[key]) for key in ("sensors", "nodes", "links")]


def test_polars_and_duckdb_read_it(sweep):
    files, heads = f"{sweep.location}/data/*.parquet", sweep.read("heads")["heads"]
    assert np.array_equal(pl.read_parquet(files)["heads"].to_list(), heads)
    query = "select count(leak_pipe), max(heads[1]) from read_parquet(?)"
    assert duckdb.execute(query, [files]).fetchone() == (9600, heads[:, 0].max())


def test_the_size_is_as_forecast(sweep):
    written = sum(file.stat().st_size for file in Path(sweep.location, "data").iterdir())
    assert written == pytest.approx(9624 * sweep.row_bytes, rel=0.03)


@pytest.mark.parametrize("keep", KEPT)
def test_keeping_less_changes_nothing_that_is_kept(sweep, tmp_path, keep):
    rows = make_scenarios(NET2, tmp_path, keep=keep, count=500, threads=1).read()
    assert list(rows) == LABELS + FLAGS + KEPT[keep]
    for name, column in sweep.read(*rows).items():
        np.testing.assert_array_equal(rows[name], column[:500], name)


def test_leaks_are_apart_from_demands_which_vary_within_their_bound(sweep):
    network, rows = sweep.run.network, sweep.read("time", "leak_pipe", "leak_flow", "true_flows")
    leaking = np.array(network.links.ids) == rows["leak_pipe"][:, None]
    nodes = np.eye(len(network.nodes))
    arriving = (rows["true_flows"] - leaking * rows["leak_flow"][:, None]) @ nodes[
        network.links.ends
    ]
    demands = arriving - rows["true_flows"] @ nodes[network.links.starts]
    modelled = network.demands_at(rows["time"])
    errors = demands[modelled > 1e-4] / modelled[modelled > 1e-4] - 1
    assert np.abs(errors).max() == pytest.approx(0.1, abs=1e-3)
    assert errors.std() == pytest.approx(0.1 / 3, rel=0.02)


@pytest.mark.parametrize(
    ("limits", "least", "most"), [("95%", 0.93, 0.97), ("worst-case", 0.999, 1)]
)
def test_limits_hold_the_truth_where_nothing_leaks(tmp_path, limits, least, most):
    quiet = {"continuous": True, "count": 2000, "leak_share": 0}
    rows = make_scenarios(NET2, tmp_path, limits=limits, **quiet).read()
    inside = (rows["heads_lower"] <= rows["true_heads"]) & (
        rows["true_heads"] <= rows["heads_upper"]
    )
    assert least <= inside.mean() <= most


def test_negative_pressures_are_flagged(tmp_path):
    dataset = make_scenarios(NET2, tmp_path, leak_flows=[1, 150], hours=1, keep="truth")
    rows, network = dataset.read(), dataset.run.network
    pressures = (rows["true_heads"] - network.nodes.elevations)[:, : network.junction_count]
    assert np.array_equal(rows["negative_pressure"], pressures.min(axis=1) < 0)
    assert 0 < rows["negative_pressure"].sum() == dataset.flagged()[1] <= 40


def test_a_run_and_its_last_words_need_no_pandas(tmp_path):
    """Importing it would add a twentieth to the sweep of a town."""
    script = (
        "import sys; from workers.cli import main; "
        "sys.exit(main(sys.argv[1:]) or 'pandas' in sys.modules)"
    )
    flags = ["--leak-flows", "150", "--hours", "1", "--keep", "readings", "--out", tmp_path]
    words = [sys.executable, "-c", script, "scenarios", NET2, *flags]
    done = subprocess.run(words, capture_output=True, text=True, check=True)
    assert "have a pressure below zero" in done.stderr


def test_a_column_that_is_not_there_is_named(sweep):
    with pytest.raises(InputError, match="has no column heds"):
        sweep.read("time", "heds")


def test_faults_are_where_their_labels_say(sweep, tmp_path):
    rows = make_scenarios(NET2, tmp_path, fault_rate="10%", count=3000).read()
    sound = sweep.read("readings")["readings"][:3000]
    assert set(np.unique(rows["faults"])) == set(Fault)
    assert np.array_equal(rows["readings"] != sound, rows["faults"] != Fault.NONE)
    assert np.array_equal(np.isnan(rows["readings"]), rows["faults"] == Fault.DROPOUT)
    assert np.isfinite(rows["heads"]).all()


def test_the_golden_manifest_alone_makes_the_golden_data(tmp_path):
    shutil.copy(GOLDEN / "manifest.json", tmp_path)
    assert main(["scenarios", tmp_path / "manifest.json", "--out", tmp_path / "again"]) == 0
    assert pq.read_table(tmp_path / "again/data").schema == pq.read_table(GOLDEN / "data").schema
    for name in ("manifest.json", "sensors.csv"):
        assert (tmp_path / "again" / name).read_text() == (GOLDEN / name).read_text()
    made, golden = Dataset.open(tmp_path / "again").read(), Dataset.open(GOLDEN).read()
    assert made.pop("leak_pipe").tolist() == golden.pop("leak_pipe").tolist()
    for name in (name for name in golden if not name.startswith(tuple(ESTIMATED))):
        np.testing.assert_allclose(made[name], golden[name], 1e-4, 2e-6, err_msg=name)
