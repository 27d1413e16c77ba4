"""`results.geojson`: each node's and link's results over a whole run, beside its tables."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hydraulics.arrays import Floats, Ints
from hydraulics.network.model import Network
from schemas.choices import TableFormat, UnitSystem
from schemas.clock import SECONDS, Clock
from schemas.tables import Tables
from schemas.units import Unit

RESULTS_FILE = "results.geojson"
QUANTITIES = ("pressure", "head", "demand", "flow")


class MappedTables(Tables):
    """Tables that are also summed up on a map, if there is a `crs` to draw it with."""

    def __init__(
        self,
        folder: Path,
        network: Network,
        clock: Clock = SECONDS,
        units: UnitSystem = UnitSystem.MODEL,
        format: TableFormat = TableFormat.CSV,
        crs: str | None = None,
    ) -> None:
        super().__init__(folder, network, clock, units, format)
        self._georeference = None
        if crs is not None:
            from schemas.georeference import Georeference

            self._georeference = Georeference(network, crs)
        self._system = units
        self._ranges: dict[str, _Range] = {}

    def __exit__(self, failure: type[BaseException] | None, *details: object) -> None:
        if failure is None and self._georeference:
            from schemas.geojson import encode_geojson, result_features

            features = result_features(self._georeference, self._results(), self._system)
            (self._folder / RESULTS_FILE).write_bytes(encode_geojson(features))
            # Listed with the tables, it goes with them when they are overwritten.
            self._described[RESULTS_FILE] = {one: self.units[f"{one}s"].name for one in QUANTITIES}
        super().__exit__(failure, *details)

    def write(
        self,
        name: str,
        times: Ints,
        values: Floats,
        columns: Sequence[str] | None = None,
        unit: Unit | None = None,
    ) -> None:
        super().write(name, times, values, columns, unit)
        if self._georeference and columns is None:
            self._ranges.setdefault(name, _Range(values.shape[1])).add(values)

    def _results(self) -> dict[str, Floats]:
        results = {}
        for one in QUANTITIES:
            if found := self._ranges.get(f"{one}s"):
                results[f"{one}_min"], results[f"{one}_max"] = found.least, found.most
                results[f"{one}_mean"] = found.mean
            if lower := self._ranges.get(f"{one}s_lower"):
                results[f"{one}_lower"] = lower.least
            if upper := self._ranges.get(f"{one}s_upper"):
                results[f"{one}_upper"] = upper.most
        return results


class _Range:
    """Of each column, over the rows in which it has a value. NaN if it has none."""

    def __init__(self, columns: int) -> None:
        self.least, self.most = np.full((2, columns), np.nan)
        self._sum, self._count = np.zeros((2, columns))

    @property
    def mean(self) -> Floats:
        mean: Floats = self._sum / np.where(self._count, self._count, np.nan)
        return mean

    def add(self, values: Floats) -> None:
        self.least = np.fmin.reduce(np.vstack([self.least, values]))
        self.most = np.fmax.reduce(np.vstack([self.most, values]))
        self._sum += np.nansum(values, axis=0)
        self._count += (~np.isnan(values)).sum(axis=0)
