"""Several sheets' times on one clock."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta, timezone, tzinfo

import numpy as np

from hydraulics.arrays import Floats
from hydraulics.errors import InputError, Problem, warn_of_input
from schemas.choices import Conventions
from schemas.clock import SECONDS, Clock
from schemas.exports.series import SheetReadings
from schemas.exports.stamps import EPOCH, Stamps, TimeKind


def without_needless_offsets(
    sheets: Sequence[SheetReadings], conventions: Conventions
) -> list[SheetReadings]:
    """An offset in a heading matters only beside another. Alone, the times stay local ones."""
    zoned = [sheet.stamps for sheet in sheets if sheet.stamps.kind == TimeKind.ZONED]
    offsets = {float(np.nanmax(stamps.offsets)) for stamps in zoned}
    named = conventions.timezone or (conventions.start and conventions.start.tzinfo)
    if named or len(offsets) != 1 or not all(stamps.by_heading for stamps in zoned):
        return list(sheets)

    def local(stamps: Stamps) -> Stamps:
        return Stamps(TimeKind.LOCAL, stamps.seconds + stamps.offsets, 0 * stamps.offsets)

    return [replace(s, stamps=local(s.stamps)) if s.stamps.by_heading else s for s in sheets]


def choose_clock(
    sheets: Sequence[SheetReadings], start_clock: int, conventions: Conventions
) -> Clock:
    dated = [sheet.stamps for sheet in sheets if sheet.stamps.kind != TimeKind.ELAPSED]
    if not dated:
        if conventions.start:
            cause = "--start has no effect, as the times are already seconds from time zero"
            warn_of_input(Problem(cause, sheets[0].name))
        return SECONDS
    seconds = np.concatenate([stamps.seconds for stamps in dated])
    offsets = np.concatenate([stamps.offsets for stamps in dated])
    instants, firsts = np.unique(seconds[~np.isnan(seconds)], return_index=True)
    offsets = offsets[~np.isnan(seconds)][firsts]
    first, zone = EPOCH + timedelta(seconds=instants[0]), None
    if dated[0].kind == TimeKind.ZONED:
        zone = conventions.timezone or timezone(timedelta(seconds=offsets[0]))
        first = first.replace(tzinfo=UTC).astimezone(zone)
    start = conventions.start
    clock = Clock(_in(start, zone)) if start else Clock.before(first, start_clock)
    if conventions.timezone:
        return clock
    changes = np.flatnonzero(np.diff(offsets)) + 1
    table = np.stack([instants - _origin(clock), offsets], axis=1)[changes].astype(int)
    return replace(clock, offsets=tuple((time, offset) for time, offset in table.tolist()))


def require_one_kind(sheets: Sequence[SheetReadings], clock: Clock, fixed: bool) -> None:
    """Refuse times that cannot be put on the clock. Seconds can, if its zero is `fixed`."""
    zero = clock.zero
    kind = TimeKind.ELAPSED if not zero else TimeKind.ZONED if zero.tzinfo else TimeKind.LOCAL
    for sheet in sheets:
        own = sheet.stamps.kind
        if own != kind and not (own == TimeKind.ELAPSED and fixed):
            undated = TimeKind.ELAPSED in (own, kind)
            remedy = "give time zero with --start" if undated else "name the zone with --timezone"
            cause = f"these times are {own.value}, and other readings' are {kind.value}; {remedy}"
            raise InputError(Problem(cause, sheet.name))


def model_times(stamps: Stamps, clock: Clock) -> Floats:
    """Seconds from time zero, or NaN."""
    return stamps.seconds - (0 if stamps.kind == TimeKind.ELAPSED else _origin(clock))


def _origin(clock: Clock) -> int:
    """Time zero as `Stamps.seconds` counts."""
    zoned = clock.zero and clock.zero.tzinfo
    return -clock.seconds(EPOCH.replace(tzinfo=UTC if zoned else None))


def _in(moment: datetime, zone: tzinfo | None) -> datetime:
    whole = moment.replace(microsecond=0)
    return whole.astimezone(zone) if moment.tzinfo and zone else whole.replace(tzinfo=zone)
