"""The `sink` stage: gather batches until a file of the dataset is whole, and write it."""

import re
import threading
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

from schemas.columns import check_batch
from schemas.dataset import Dataset
from schemas.events import Batch, EventError, Stage, decode, encode
from schemas.folder import STAGING
from workers.stages.context import Context

Span = tuple[int, int]


class Sink:
    """Takes batches in any order, any number of times, from any thread.

    A `shared` sink keeps waiting batches in the dataset's folder, so that a batch is safe once the
    call returns, and sinks on other machines can complete the file. Otherwise they wait in memory.
    """

    def __init__(self, context: Context, dataset: Dataset, shared: bool = True) -> None:
        self._run = context.run
        self._dataset = dataset
        self._shared = shared
        self._waiting: dict[int, dict[Span, Batch]] = {}
        self._lock = threading.Lock()

    def __call__(self, batch: Batch) -> list[Batch]:
        file = batch.start // self._dataset.rows_per_file
        if batch.stage != Stage.SINK:
            raise EventError(f"the batch is for the {batch.stage} stage, not the sink")
        check_batch(self._run, batch)
        if batch.stop > self._dataset.span(file).stop:
            raise EventError(f"scenarios {batch.start} to {batch.stop} do not lie in one file")
        if self._shared:
            self._gather_in_folder(file, batch)
        else:
            self._gather_in_memory(file, batch)
        return []

    def flush(self) -> None:
        """Write the start of the first unfinished file, for a run that ends by being stopped."""
        if self._waiting:
            file = min(self._waiting)
            chain = _chain(self._waiting[file], self._dataset.span(file).start)
            if chain and chain[-1][1] - chain[0][0] > self._dataset.rows_in(file):
                self._write(file, [self._waiting[file][span] for span in chain])

    def _gather_in_memory(self, file: int, batch: Batch) -> None:
        with self._lock:
            waiting = self._waiting.setdefault(file, {})
            waiting[batch.start, batch.stop] = batch
            if not (chain := self._whole_chain(file, waiting)):
                return
            del self._waiting[file]
        self._write(file, [waiting[span] for span in chain])

    def _gather_in_folder(self, file: int, batch: Batch) -> None:
        folder, place = self._dataset.folder, f"{STAGING}/{file}"
        try:
            if not self._dataset.is_whole(file):
                folder.write(f"{place}/{batch.start}-{batch.stop}", encode(batch))
            if not self._dataset.is_whole(file):
                names = (re.fullmatch(r"(\d+)-(\d+)", name) for name in folder.names(place))
                chain = self._whole_chain(file, [(int(n[1]), int(n[2])) for n in names if n])
                if not chain:
                    return
                self._write(file, [decode(folder.read(f"{place}/{a}-{b}")) for a, b in chain])
        except OSError:
            # Another sink may have finished the file first, and cleared its batches away.
            if not self._dataset.is_whole(file):
                raise
        with suppress(OSError):
            folder.remove_all(place)

    def _whole_chain(self, file: int, spans: Iterable[Span]) -> list[Span]:
        whole = self._dataset.span(file)
        chain = _chain(spans, whole.start)
        return chain if chain and chain[-1][1] >= whole.stop else []

    def _write(self, file: int, batches: list[Batch]) -> None:
        """Batches may overlap, where a run was resumed with another batch size or count."""
        whole = self._dataset.span(file)
        pieces, start = [], whole.start
        for batch in batches:
            stop = min(batch.stop, whole.stop)
            rows = slice(start - batch.start, stop - batch.start)
            columns = {name: column[rows] for name, column in batch.columns.items()}
            pieces.append(replace(batch, start=start, stop=stop, columns=columns))
            start = stop
        self._dataset.write(file, pieces)


def _chain(spans: Iterable[Span], start: int) -> list[Span]:
    """Those spans that cover the scenarios from `start` up to the first gap."""
    chain = []
    for span in sorted(spans):
        if span[0] <= start < span[1]:
            chain.append(span)
            start = span[1]
    return chain
