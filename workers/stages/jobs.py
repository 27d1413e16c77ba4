"""What is left to do of a run, as jobs."""

import time
from collections.abc import Iterator

from schemas.dataset import Dataset
from schemas.events import Batch, Stage
from workers.stages.context import Context


def jobs(
    context: Context, dataset: Dataset, batch_size: int, run_id: str | None = None
) -> Iterator[Batch]:
    """Jobs for the files not yet written, in order. None reaches into a second file."""
    for file in dataset.missing():
        span = dataset.span(file)
        for start in span[::batch_size]:
            stop = min(start + batch_size, span.stop)
            yield Batch(run_id or context.run.id, Stage.SCENARIOS, start, stop, time.time())
