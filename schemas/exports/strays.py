"""Rows whose time is wild, as from a logger whose clock was reset.

One such row would move time zero, and have a model simulated through all the years between.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hydraulics.arrays import Floats
from hydraulics.durations import DAY
from hydraulics.errors import Problem, warn_of_input
from schemas.exports.series import SheetReadings

FAR, VERY_FAR = 14 * DAY, 366 * DAY
FAR_IN_STEPS = 100
FEW = 3
"""So many times are stray when FAR from all others. More have to be VERY_FAR."""
OUTNUMBERED = 10
"""Strays are at most one to so many of the longest run of times."""


def without_strays(sheets: Sequence[SheetReadings]) -> list[SheetReadings]:
    """With a warning, and no time, for each stray row."""
    if len({sheet.stamps.kind for sheet in sheets}) > 1:
        return list(sheets)
    seconds = np.concatenate([sheet.stamps.seconds for sheet in sheets])
    strays = _strays(np.unique(seconds[~np.isnan(seconds)]))
    return [_without(sheet, strays) for sheet in sheets]


def _strays(times: Floats) -> Floats:
    if len(times) <= OUTNUMBERED:
        return times[:0]
    gaps = np.diff(times)
    breaks = np.flatnonzero(gaps > max(FAR, FAR_IN_STEPS * np.median(gaps)))
    sizes = np.diff(breaks + 1, prepend=0, append=len(times))
    isolation = np.minimum(np.append(np.inf, gaps[breaks]), np.append(gaps[breaks], np.inf))
    stray = (OUTNUMBERED * sizes <= sizes.max()) & ((sizes <= FEW) | (isolation > VERY_FAR))
    return np.compress(np.repeat(stray, sizes), times)


def _without(sheet: SheetReadings, strays: Floats) -> SheetReadings:
    stray = np.isin(sheet.stamps.seconds, strays)
    if not stray.any():
        return sheet
    cause = f"{stray.sum():,} of the times are weeks or years from the rest, and will not be used"
    warn_of_input(Problem(cause, sheet.name, int(sheet.lines[stray][0])))
    seconds = np.where(stray, np.nan, sheet.stamps.seconds)
    return replace(sheet, stamps=replace(sheet.stamps, seconds=seconds))
