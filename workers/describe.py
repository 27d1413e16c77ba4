"""From what a user gave (a model, a TOML file or a manifest, and flags) to a run."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from hydraulics.errors import InputError, Problem
from hydraulics.network.inp import parse_inp, read_model_text
from hydraulics.network.model import Network
from hydraulics.scenarios.default_sensors import default_sensors
from hydraulics.sensors import Sensors
from schemas.choices import Conventions
from schemas.manifest import MANIFEST
from schemas.run import Run, SeriesRun
from schemas.sensor_list import SensorList, read_sensor_list
from schemas.settings import read_toml
from schemas.units import Unit
from workers.durations import seconds_in

R = TypeVar("R", Run, SeriesRun)

_DURATIONS = ("duration", "step", "start", "peak", "end")


def describe(
    kind: type[R],
    source: Path,
    changes: Mapping[str, Any],
    sensors: Path | None = None,
    toml: Path | None = None,
    encoding: str | None = None,
) -> R:
    """`source` is a model, a TOML file that names one, or a manifest.

    `changes` beat the TOML file, which beats the manifest.
    """
    if source.suffix.lower() == ".toml":
        if toml:
            raise InputError(f"{source} and {toml} both hold settings: give one")
        toml = source
    written = _in_seconds(read_toml(toml), str(toml)) if toml else {}
    named = {key: written.pop(key) for key in ("model", "sensors") if key in written}
    beside = {key: toml.parent / str(name) for key, name in named.items() if toml}
    if source == toml and "model" not in beside:
        raise InputError(Problem('names no model; add a line such as model = "net.inp"', str(toml)))
    run = _start(kind, beside["model"] if source == toml else source, encoding)
    settings = run.settings.updated(written, str(toml)).updated(_in_seconds(changes))
    listed = run.sensor_list
    if path := sensors or beside.get("sensors"):
        listed = read_sensor_list(path, run.network, Conventions(encoding))
        # What is made goes in one file, whichever files the real readings come in.
        listed = replace(listed, files=(None,) * len(listed.files), columns=())
    return kind(settings, run.model, run.name, listed, run.network)


def _start(kind: type[R], source: Path, encoding: str | None) -> R:
    """The run in a manifest, or the default one for a model."""
    if (source / MANIFEST).is_file():
        source /= MANIFEST
    if source.suffix.lower() == ".json":
        return kind.from_json(source.read_bytes(), str(source))
    text = read_model_text(source, encoding)
    network = parse_inp(text, str(source))
    return kind(
        kind.SETTINGS(), text, source.name, in_si(default_sensors(network), network), network
    )


def in_si(sensors: Sensors, network: Network) -> SensorList:
    """A list in SI units, which describes a dataset's readings as they stand."""
    metric = SensorList.of(sensors, network)
    units = tuple(unit if unit.size == 1 else Unit("m3/s", 1.0) for unit in metric.units)
    return replace(metric, units=units)


def _in_seconds(values: Mapping[str, Any], file: str | None = None) -> dict[str, Any]:
    """The settings, with each duration such as "14d" as a number."""
    plain = dict(values)
    for name, value in values.items():
        if name in _DURATIONS:
            try:
                # In a file, `duration = 14` is too likely to mean days to be taken as seconds.
                plain[name] = seconds_in(str(value) if file else value)
            except ValueError as error:
                raise InputError(Problem(f"{name}: {error}", file)) from None
        elif name == "schedule" and isinstance(value, list | tuple):
            plain[name] = [_in_seconds(v, file) if isinstance(v, dict) else v for v in value]
    return plain
