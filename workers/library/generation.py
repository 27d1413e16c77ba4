"""From the arguments of `scenarios` and `series` to a run."""

from collections.abc import Mapping
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np

from workers.describe import R, describe
from workers.library.inputs import (
    Data,
    FilePath,
    Model,
    announce_compilation,
    model_path,
    sensors_path,
)
from workers.library.options import parsed


def described(
    kind: type[R],
    model: Model,
    options: Mapping[str, Any],
    sensors: Data | None = None,
    settings: FilePath | None = None,
    encoding: str | None = None,
) -> R:
    announce_compilation()
    listed = None if sensors is None else sensors_path(sensors)
    changes = {name: _plain(value) for name, value in options.items()}
    toml = Path(settings) if settings else None
    return describe(kind, model_path(model), changes, listed, toml, parsed("encoding", encoding))


def _plain(value: Any) -> Any:
    """As a manifest can hold it."""
    if isinstance(value, timedelta):
        return round(value.total_seconds())
    return np.asarray(value).tolist() if hasattr(value, "dtype") or type(value) is range else value
