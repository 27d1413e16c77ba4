import random
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.peer import public_network
from schemas.dataset import Dataset
from schemas.events import EventError, Stage, decode, encode
from schemas.run import Run
from workers.describe import describe
from workers.embedded import run_embedded
from workers.stages.compute import process
from workers.stages.context import Context
from workers.stages.jobs import jobs
from workers.stages.sink import Sink

SETTINGS = {
    "continuous": True,
    "count": 150,
    "leak_diameters": [5, 25],
    "zone_variability": 0.1,
    "roughness_error": 0.1,
    "diameter_error": 0.05,
    "base_demand_error": 0.1,
    "fault_rate": 0.02,
}


@pytest.fixture(autouse=True)
def small_files(monkeypatch):
    monkeypatch.setattr("schemas.dataset.FILE_ROWS", 64)


@pytest.fixture(scope="module")
def context():
    return Context(describe(Run, public_network("Net3"), SETTINGS))


def prepared(folder, run):
    dataset = Dataset(folder, run)
    dataset.prepare()
    return dataset


def taken_to(stage, context, batch):
    while batch.stage != stage:
        (batch,) = process(context, decode(encode(batch)))
    return batch


@pytest.mark.parametrize("system", ["file", "mock"], ids=["shared-disk", "in-memory"])
def test_order_replays_batch_sizes_and_shared_sinks_change_nothing(context, tmp_path, system):
    embedded = prepared(tmp_path / "embedded", context.run)
    run_embedded(context, embedded, threads=2)

    elsewhere = Context(Run.from_json(context.run.to_json()))
    shared = prepared(f"{system}://{tmp_path}/shared", elsewhere.run)
    sent = [*jobs(elsewhere, shared, 5), *list(jobs(elsewhere, shared, 27))[::2]]
    results = 2 * [taken_to(Stage.SINK, elsewhere, job) for job in sent]
    random.Random(0).shuffle(results)
    with ThreadPoolExecutor(4 if system == "file" else 1) as pool:
        list(pool.map(lambda batch: Sink(elsewhere, shared)(batch), results))
    shared.finish()
    Sink(elsewhere, shared)(results[0])

    assert shared.folder.names() == ["data", "manifest.json", "sensors.csv"]
    assert len(shared.folder.names("data")) == 3
    np.testing.assert_equal(shared.read(), embedded.read())
    assert not list(jobs(elsewhere, shared, 5))


def test_estimates_and_limits_do_not_depend_on_label_or_truth(context, tmp_path):
    job = next(jobs(context, Dataset(tmp_path, context.run), 16))
    honest = taken_to(Stage.ESTIMATOR, context, job)
    hidden = honest.columns.keys() - {"time", "readings"}
    blanked = {**honest.columns, **{name: np.zeros_like(honest.columns[name]) for name in hidden}}
    seen = taken_to(Stage.SINK, context, honest).columns
    blind = taken_to(Stage.SINK, context, replace(honest, columns=blanked)).columns
    assert "heads_upper" in seen.keys() - hidden
    for name in seen.keys() - hidden:
        np.testing.assert_array_equal(blind[name], seen[name])


def test_no_event_is_over_the_size_asked_for(context, tmp_path):
    batch = next(jobs(context, Dataset(tmp_path, context.run), context.batch_size(100_000)))
    sizes = []
    while batch.stage != Stage.SINK:
        (batch,) = process(context, batch)
        sizes.append(len(encode(batch)))
    assert 50_000 < max(sizes) <= 100_000


def test_batches_that_do_not_fit_the_run_are_refused(context, tmp_path):
    dataset = prepared(tmp_path, context.run)
    job = next(jobs(context, dataset, 8))
    batch = taken_to(Stage.CONFIDENCE, context, job)

    def having(**columns):
        return replace(batch, columns={**batch.columns, **columns})

    for wrong in (
        replace(job, start=148, stop=156),
        replace(job, stop=100),
        replace(job, stage=Stage.NOISE),
        having(readings=batch.columns["readings"][:, 1:]),
        having(time=batch.columns["time"].astype(float)),
        having(time=batch.columns["time"] + 24 * 3600),
        having(leak_pipe=batch.columns["leak_pipe"] + 1000),
        having(other=batch.columns["time"]),
    ):
        with pytest.raises(EventError):
            process(context, wrong)
    for wrong in (batch, replace(taken_to(Stage.SINK, context, batch), start=60, stop=68)):
        with pytest.raises(EventError):
            Sink(context, dataset)(wrong)
