"""[COORDINATES] and [VERTICES]. They change no result, so a bad row is only a warning."""

import numpy as np

from hydraulics.arrays import Floats, Ints
from hydraulics.network.sections.rows import LARGEST, MISSING, Names, SectionTable


def read_coordinates(table: SectionTable, nodes: Names, count: int) -> Floats:
    owners, points = _points(table, nodes)
    coordinates = np.full((count, 2), np.nan)
    coordinates[owners] = points
    return coordinates


def read_vertices(table: SectionTable, links: Names) -> dict[int, Floats]:
    owners, points = _points(table, links)
    order = np.argsort(owners, kind="stable")
    owners, points = owners[order], points[order]
    bounds = [*np.flatnonzero(np.diff(owners, prepend=MISSING)).tolist(), len(owners)]
    spans = zip(owners[bounds[:-1]].tolist(), bounds, bounds[1:], strict=False)
    return {link: points[start:end] for link, start, end in spans}


def _points(table: SectionTable, names: Names) -> tuple[Ints, Floats]:
    owners = np.array([names.index.get(name, MISSING) for name in table.column(0)], np.int64)
    points = np.stack([table.floats(1), table.floats(2)], axis=1)
    readable = (np.abs(points) <= LARGEST).all(axis=1)
    for row in table.rows_where(owners == MISSING):
        row.warn(f"unknown {names.noun} on map", f"is passed over: there is no such {names.noun}")
    for row in table.rows_where(~readable & (owners != MISSING)):
        row.warn("bad position", "is passed over: it needs two numbers, x and y")
    kept = readable & (owners != MISSING)
    return owners[kept], points[kept]
