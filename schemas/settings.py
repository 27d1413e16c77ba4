"""The settings of a run, in the units that a user types them in.

Flags, a TOML file and a manifest all spell a setting the same way and pass the same checks.
"""

import math
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, fields
from datetime import date
from numbers import Integral
from pathlib import Path
from typing import Any, Self, TypeVar
from zoneinfo import ZoneInfo

from hydraulics.errors import InputError, Problem
from hydraulics.network.spelling import did_you_mean
from hydraulics.text import decode
from schemas.units import Measure, parse_amount, split_amount

KEEP = ("readings", "truth", "estimates", "limits")
FAULT_KINDS = ("bias", "drift", "stuck", "dropout", "spike", "quantisation")
PAPER_LEAK_FLOWS = tuple(float(flow) for flow in range(2, 30, 3))
NEVER = 2**32
"""[s] later than any series lasts."""

_LEAK_SIZES = {"flow": (Measure.FLOW, "L/s"), "diameter": (Measure.LENGTH, "mm")}

T = TypeVar("T")


def _setting(default: T, read: Callable[[Any], T]) -> T:
    """A field whose `read` turns what the user gave into its value, or raises ValueError."""
    return field(default=default, metadata={"read": read})


def _whole(least: int, most: int = 2**62) -> Callable[[Any], int]:
    def read(value: Any) -> int:
        if isinstance(value, str) and value.strip().isdecimal():
            value = int(value)
        if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
            raise ValueError(f"must be a whole number, {least} or more")
        if int(value) > most:
            raise ValueError(f"must be at most {most:,}")
        return int(value)

    return read


def _switch(value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError("must be true or false")
    return value


def _number(value: Any) -> float:
    """NaN for what is not a number, which then fails any comparison."""
    try:
        return math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError):
        return math.nan


def _share(value: Any) -> float:
    in_per_cent = isinstance(value, str) and value.strip().endswith("%")
    share = _number(value.strip()[:-1]) / 100 if in_per_cent else _number(value)
    if not 0 <= share <= 1:
        raise ValueError('must be a percentage up to 100, such as "10%", or a fraction such as 0.1')
    return share


def _part(value: Any) -> float:
    if (share := _share(value)) == 1:
        raise ValueError("must be under 100%, or a pipe could vanish")
    return share


def _items(value: Any) -> list[Any]:
    """A list, or text with commas between its items."""
    if isinstance(value, str):
        return [item.strip() for item in value.split(",") if item.strip()]
    if hasattr(value, "tolist"):
        value = value.tolist()
    return list(value) if isinstance(value, list | tuple | range) else [value]


def _size(value: Any, kind: str, unit: str = "") -> float:
    """A leak's flow [L/s] or diameter [mm], or NaN. `unit` is that of a bare number."""
    number, own = split_amount(str(value))
    try:
        return parse_amount(f"{number} {own or unit}", *_LEAK_SIZES[kind])
    except ValueError:
        return math.nan


def _sizes(kind: str, example: str) -> Callable[[Any], tuple[float, ...]]:
    def read(value: Any) -> tuple[float, ...]:
        items = _items(value) or [""]
        _, unit = split_amount(str(items[-1]))
        sizes = tuple(dict.fromkeys(_size(item, kind, unit) for item in items))
        if not all(size > 0 for size in sizes):
            raise ValueError(
                f"must be a list of numbers above zero: in {_LEAK_SIZES[kind][1]}, such as 2,5,8, "
                f"or with a unit, such as {example}"
            )
        return sizes

    return read


def _ids(value: Any) -> tuple[str, ...]:
    items = _items(value)
    if not items or not all(type(item) in (str, int) for item in items):
        raise ValueError("must be a list of pipe IDs")
    return tuple(dict.fromkeys(map(str, items)))


def _some_of(choices: tuple[str, ...]) -> Callable[[Any], tuple[str, ...]]:
    def read(value: Any) -> tuple[str, ...]:
        items = [str(item).lower() for item in _items(value)]
        if not items or not set(items) <= set(choices):
            raise ValueError(f"must be one or more of {', '.join(choices)}")
        return tuple(choice for choice in choices if choice in items)

    return read


def _troubles(value: Any) -> tuple[str, ...] | None:
    from hydraulics.scenarios.troubles.catalogue import TROUBLES  # scipy is slow to load

    names = [str(item).lower().replace("_", "-") for item in _items(value)]
    if names in ([], ["none"]):
        return None
    try:
        return _some_of(tuple(TROUBLES))(list(TROUBLES) if names == ["all"] else names)
    except ValueError as error:
        raise ValueError(f"{error}; or all, or none") from None


def _zone(value: Any) -> str:
    try:
        return ZoneInfo(str(value)).key
    except (KeyError, ValueError, OSError):
        raise ValueError("must name a time zone, such as Europe/London") from None


def _monday(value: Any) -> str:
    try:
        day = date.fromisoformat(str(value))
    except ValueError:
        raise ValueError("must be a date, such as 2024-03-25") from None
    if day.weekday() or not 1970 <= day.year < 2100:
        raise ValueError("must be a Monday from 1970 to 2099, such as 2024-03-25")
    return day.isoformat()


def _schedule(value: Any) -> tuple[dict[str, Any], ...]:
    entries = _items(value)
    size = "diameter" if all(isinstance(e, dict) and "diameter" in e for e in entries) else "flow"
    needed, allowed = {"pipe", "start", size}, {"pipe", "start", size, "peak", "end"}
    if not entries or not all(isinstance(e, dict) and needed <= set(e) <= allowed for e in entries):
        raise ValueError(
            "must list leaks, each with pipe, start and perhaps peak and end, "
            "and all with flow [L/s] or all with diameter [mm]"
        )
    leaks = []
    for entry in entries:
        leak = {"peak": entry["start"], "end": NEVER, **entry, "pipe": str(entry["pipe"])}
        start, peak, end = (_whole(0, NEVER)(leak[key]) for key in ("start", "peak", "end"))
        if not start <= peak < end or not _size(leak[size], size) > 0:
            raise ValueError(f"each leak needs start <= peak < end, and a {size} above zero")
        leaks.append(dict(sorted((leak | {size: _size(leak[size], size)}).items())))
    if len({leak["pipe"] for leak in leaks}) < len(leaks):
        raise ValueError("may name a pipe only once")
    return tuple(leaks)


def _one_of(*choices: str) -> Callable[[Any], str]:
    def read(value: Any) -> str:
        if (choice := str(value).lower()) not in choices:
            raise ValueError(f"must be {' or '.join(choices)}")
        return choice

    return read


@dataclass(frozen=True, kw_only=True)
class Settings:
    """What snapshots and time series share. Each variability and error is a +/- bound."""

    seed: int = _setting(0, _whole(0, 2**63 - 1))
    pipes: tuple[str, ...] | None = _setting(None, _ids)
    """Those that may leak; by default all."""
    leak_flows: tuple[float, ...] | None = _setting(None, _sizes("flow", "50,125gpm"))
    """[L/s]; by default the paper's ten."""
    leak_diameters: tuple[float, ...] | None = _setting(None, _sizes("diameter", "0.25,0.5in"))
    """[mm] of holes, whose flow depends on pressure; in place of `leak_flows`."""
    demand_variability: float = _setting(0.1, _share)
    zone_variability: float = _setting(0.0, _share)
    base_demand_error: float = _setting(0.0, _share)
    roughness_error: float = _setting(0.0, _part)
    diameter_error: float = _setting(0.0, _part)
    same_model_error: bool = _setting(False, _switch)
    """One wrong network for the whole run, and not a new one for each scenario or series."""
    fault_rate: float = _setting(0.0, _share)
    fault_kinds: tuple[str, ...] = _setting(FAULT_KINDS, _some_of(FAULT_KINDS))

    def __post_init__(self) -> None:
        problems = []
        for setting in fields(self):
            value = getattr(self, setting.name)
            try:
                if value is not None or setting.default is not None:
                    object.__setattr__(self, setting.name, setting.metadata["read"](value))
            except ValueError as error:
                problems.append(f"{setting.name.replace('_', '-')} is {value!r:.80}, but {error}")
        if self.leak_flows and self.leak_diameters:
            problems.append("leak-flows and leak-diameters are both given: choose one")
        if problems:
            raise InputError(*problems)
        if not self.leak_flows and not self.leak_diameters:
            object.__setattr__(self, "leak_flows", PAPER_LEAK_FLOWS)

    @classmethod
    def from_dict(cls, values: Mapping[str, Any], file: str | None = None) -> Self:
        known = [setting.name for setting in fields(cls)]
        unknown = [name for name in values if name not in known]
        try:
            if unknown:
                raise InputError(
                    *(f"{n} is not a setting{did_you_mean(n, known)}" for n in unknown)
                )
            return cls(**values)
        except InputError as error:
            raise InputError(*(Problem(p.cause, file) for p in error.problems)) from None

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    def updated(self, changes: Mapping[str, Any], file: str | None = None) -> Self:
        """These settings with `changes`, of which None leaves a setting as it is."""
        given = {n.replace("-", "_"): value for n, value in changes.items() if value is not None}
        values = self.to_dict()
        if given.keys() & {"leak_flows", "leak_diameters"}:
            values |= {"leak_flows": None, "leak_diameters": None}
        return self.from_dict(values | given, file)


@dataclass(frozen=True, kw_only=True)
class ScenarioSettings(Settings):
    """Of a run of snapshots: the sweep, or random scenarios."""

    hours: int = _setting(24, _whole(1, 24 * 366))
    keep: tuple[str, ...] = _setting(KEEP, _some_of(KEEP))
    continuous: bool = _setting(False, _switch)
    count: int | None = _setting(None, _whole(1))
    """Stop after so many scenarios."""
    leak_share: float = _setting(0.9, _share)
    """Of random scenarios, the share that have a leak."""
    roughness_uncertainty: float = _setting(0.0, _share)
    limits: str = _setting("95%", _one_of("95%", "worst-case"))


@dataclass(frozen=True, kw_only=True)
class SeriesSettings(Settings):
    """Of a set of time series. Times are in seconds."""

    count: int = _setting(1, _whole(1, 10**6))
    duration: int = _setting(14 * 86400, _whole(1, 2**31))
    step: int = _setting(900, _whole(1, 2**31))
    leaks: int = _setting(1, _whole(0, 1000))
    """In each series."""
    schedule: tuple[dict[str, Any], ...] | None = _setting(None, _schedule)
    """The leaks of every series, in place of random ones."""
    quiet_share: float = _setting(0.25, _part)
    """The part of the duration that passes before any leak or fault starts."""
    growing_share: float = _setting(0.5, _share)
    repaired_share: float = _setting(0.5, _share)
    keep: tuple[str, ...] = _setting(KEEP[:1], _some_of(KEEP[:2]))
    format: str = _setting("csv", _one_of("csv", "parquet"))
    troubles: tuple[str, ...] | None = _setting(None, _troubles)
    timezone: str | None = _setting(None, _zone)
    """Whose summer time is kept; by default Europe/London."""
    first_monday: str | None = _setting(None, _monday)
    """The date of time zero; by default 2024-01-01."""

    def to_dict(self) -> dict[str, Any]:
        """Without the later settings unless they are used, so that a run keeps its manifest."""
        later = ("troubles", "timezone", "first_monday")
        return {k: v for k, v in super().to_dict().items() if v is not None or k not in later}


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(decode(path.read_bytes(), file=str(path)))
    except OSError as error:
        raise InputError(Problem(f"cannot be read: {error.strerror}", str(path))) from None
    except tomllib.TOMLDecodeError as error:
        remedy = 'write one setting a line, such as hours = 24 or limits = "95%"'
        raise InputError(Problem(f"is not TOML: {error}; {remedy}", str(path))) from None
