"""The event that passes between stages: a batch of scenarios, as msgpack.

On the wire it is one map: `version`, `run`, `stage`, `start`, `stop`, `created`, and `columns`,
which maps each name to `[type, shape, bytes]`, little-endian with the scenario as the first axis.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, Literal

import msgpack
import numpy as np
from numpy.typing import NDArray

VERSION = 1

Columns = Mapping[str, NDArray[Any]]

_FIELDS = {
    "version": int,
    "run": str,
    "stage": str,
    "start": int,
    "stop": int,
    "created": float,
    "columns": dict,
}
_TYPES = ("|b1", "|i1", "<i4", "<i8", "<f4", "<f8")
_NAME = re.compile(r"[A-Za-z0-9_-]{1,64}")


class Stage(StrEnum):
    """In the order that a batch meets them."""

    SCENARIOS = "scenarios"
    NOISE = "noise"
    ESTIMATOR = "estimator"
    CONFIDENCE = "confidence"
    SINK = "sink"


class EventError(ValueError):
    """An event that no retry will make usable."""

    def __init__(
        self, message: str, reason: Literal["malformed", "unknown-version"] = "malformed"
    ) -> None:
        super().__init__(message)
        self.reason = reason


@dataclass(frozen=True, eq=False)
class Batch:
    """Scenarios `start` to `stop - 1` of a run. One without columns is a job."""

    run: str
    stage: Stage
    """The stage that takes it next."""
    start: int
    stop: int
    created: float
    """When its job was made, in seconds since 1970."""
    columns: Columns = field(default_factory=dict)

    def __len__(self) -> int:
        return self.stop - self.start


def encode(batch: Batch) -> bytes:
    columns = {
        name: [column.dtype.str, column.shape, np.ascontiguousarray(column).view(np.uint8).data]
        for name, column in batch.columns.items()
    }
    event = {
        "version": VERSION,
        "run": batch.run,
        "stage": batch.stage.value,
        "start": batch.start,
        "stop": batch.stop,
        "created": float(batch.created),
        "columns": columns,
    }
    data: bytes = msgpack.packb(event)
    return data


def decode(data: bytes) -> Batch:
    """The batch in `data`, with read-only columns. Raises `EventError`, and nothing else."""
    event = _unpack(data)
    if event.keys() != _FIELDS.keys():
        raise EventError(f"an event has the fields {', '.join(_FIELDS)}, and no others")
    for name, kind in _FIELDS.items():
        if type(event[name]) is not kind:
            raise EventError(f"{name} is not of type {kind.__name__}")
    run, stage, start, stop = event["run"], event["stage"], event["start"], event["stop"]
    if not _NAME.fullmatch(run):
        raise EventError("run is not 1 to 64 letters, digits, hyphens and underscores")
    if stage not in list(Stage):
        raise EventError(f"stage is not one of {', '.join(Stage)}")
    if not 0 <= start < stop < 2**63:
        raise EventError(f"{start} to {stop} is not a range of scenarios")
    if not math.isfinite(event["created"]):
        raise EventError("created is not a time")
    columns = {name: _column(name, raw, stop - start) for name, raw in event["columns"].items()}
    return Batch(run, Stage(stage), start, stop, event["created"], columns)


def _unpack(data: bytes) -> dict[str, Any]:
    try:
        event = msgpack.unpackb(data)
    except (ValueError, TypeError, msgpack.UnpackException) as error:
        raise EventError(f"not msgpack: {error!r:.200}") from error
    if not isinstance(event, dict) or type(event.get("version")) is not int:
        raise EventError("not a map with a version")
    if event["version"] != VERSION:
        message = f"version {event['version']}, where this cotree reads {VERSION}"
        raise EventError(message, "unknown-version")
    return event


def _column(name: object, raw: object, rows: int) -> NDArray[Any]:
    if not isinstance(name, str) or not _NAME.fullmatch(name):
        raise EventError("a column's name is not a plain word")
    match raw:
        case [str(kind), list(shape), bytes(values)] if kind in _TYPES:
            pass
        case _:
            raise EventError(f"column {name} is not [type, shape, bytes] of a known type")
    sized = all(type(size) is int and 0 <= size < 2**31 for size in shape)
    if not sized or len(shape) not in (1, 2) or shape[0] != rows:
        raise EventError(f"column {name} does not have one row for each of {rows} scenarios")
    if len(values) != math.prod(shape) * np.dtype(kind).itemsize:
        raise EventError(f"column {name} has {len(values)} bytes, which does not fit its shape")
    if kind == "|b1" and values.translate(None, b"\0\1"):
        raise EventError(f"column {name} holds something other than true and false")
    return np.frombuffer(values, kind).reshape(shape)
