"""Keyword arguments that functions share. Each has the name of its flag, and one meaning."""

import operator
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields
from enum import StrEnum
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeVar

from hydraulics.demand.settings import MOST_LAGS
from hydraulics.memory_file import MemoryFile
from hydraulics.network.spelling import did_you_mean
from hydraulics.regulation.goal import Held, Objective
from schemas.choices import DateOrder, Decimal, TableFormat, UnitSystem
from schemas.output import REPORT_FILE, output_folder
from workers.library import values
from workers.library.inputs import table_path, table_paths
from workers.library.messages import say
from workers.library.values import OptionError

T = TypeVar("T")
E = TypeVar("E", bound=StrEnum)


def one_of(kind: type[E]) -> Callable[[Any], E]:
    def chosen(typed: Any) -> E:
        if (name := str(typed).lower()) not in set(kind):
            raise ValueError(f"'{typed}' is not one of {', '.join(kind)}")
        return kind(name)

    return chosen


def _whole(least: int, most: float = float("inf")) -> Callable[[Any], int]:
    def checked(number: Any) -> int:
        if not least <= operator.index(number) <= most:
            raise ValueError(f"{number} is not in the range from {least} to {most}")
        return int(number)

    return checked


def _ids(given: Any) -> list[str]:
    return list(map(str, [given] if isinstance(given, str | int) else given))


def _columns(roles: str | Mapping[str, str]) -> str:
    return roles if isinstance(roles, str) else ",".join(f"{k}={v}" for k, v in roles.items())


_DURATIONS = "duration step interval horizon lag learning period silence wait lateness retention"
_SHARES = (
    "demand_variability zone_variability roughness_uncertainty group_variability hold_out "
    "crossover mutation"
)
_PARSERS: dict[str, Callable[[Any], Any]] = {
    **dict.fromkeys(_DURATIONS.split(), values.parse_duration),
    **dict.fromkeys(_SHARES.split(), values.parse_percentage),
    **dict.fromkeys(("threads", "count", "plateau", "iterations"), _whole(1)),
    **dict.fromkeys(("valve", "exempt", "inlet"), _ids),
    **dict.fromkeys(("accuracy", "move_cost"), values.parse_head),
    "reach": values.parse_length,
    "patience": values.parse_volume,
    "leak_flow": values.parse_flow,
    "population": _whole(2, 10_000),
    "lags": _whole(0, MOST_LAGS),
    "seed": _whole(0, 2**63 - 1),
    "start": values.parse_moment,
    "timezone": values.parse_timezone,
    "encoding": values.parse_encoding,
    "limits": values.parse_confidence,
    "columns": _columns,
    "date_order": one_of(DateOrder),
    "decimal": one_of(Decimal),
    "units": one_of(UnitSystem),
    "format": one_of(TableFormat),
    "hold": one_of(Held),
    "objective": one_of(Objective),
    "out": Path,
    "crs": str,
    "groups": lambda given: table_path(given, "groups", "node"),
    "history": lambda given: table_paths(given, "history"),
}


def parsed(option: str, given: Any, parse: Callable[[Any], Any] | None = None) -> Any:
    """An option's value, from text as after its flag or from Python's own types. None stays."""
    parse = parse or _PARSERS.get(option)
    try:
        return given if given is None or parse is None else parse(given)
    except (ValueError, TypeError) as error:
        raise OptionError(option, str(error)) from None


class KeywordOptions:
    """Keyword arguments, sorted into the dataclasses whose fields they are named for."""

    def __init__(
        self, given: Mapping[str, Any], *kinds: type[Any], without: Collection[str] = ()
    ) -> None:
        known = {field.name for kind in kinds for field in fields(kind)} - {*without}
        if name := next((name for name in given if name not in known), None):
            raise TypeError(f"unexpected keyword argument '{name}'{did_you_mean(name, known)}")
        self._values = {name: parsed(name, v) for name, v in given.items() if v is not None}

    def __getitem__(self, kind: type[T]) -> T:
        names = {field.name for field in fields(kind)}  # type: ignore[arg-type]
        return kind(**{name: value for name, value in self._values.items() if name in names})


@dataclass(frozen=True)
class Output:
    """Where results go, and in what form."""

    out: Path | None = None
    units: UnitSystem = UnitSystem.MODEL
    format: TableFormat = TableFormat.CSV
    crs: str | None = None
    report: bool = False
    overwrite: bool = False

    def __post_init__(self) -> None:
        if self.out is None:  # It is the quicker to write and read, and loses no digits.
            object.__setattr__(self, "format", TableFormat.PARQUET)

    @contextmanager
    def folder(self, files: dict[str, Path]) -> Iterator[Path]:
        """A folder to write in. Its files end up in `out` or in memory, and are put in `files`."""
        if self.out is not None:
            had_report = (self.out / REPORT_FILE).exists()
            with output_folder(self.out, self.overwrite) as folder:
                yield folder
                files |= {file.name: self.out.absolute() / file.name for file in folder.iterdir()}
            if had_report and not (self.out / REPORT_FILE).exists():
                say(f"The earlier {REPORT_FILE} went with its tables; --report writes a new one.")
            return
        for option in ("crs", "report"):
            if getattr(self, option):
                raise OptionError(option, "it is for a file; give `out` too")
        with TemporaryDirectory(prefix="cotree-") as scratch:
            yield Path(scratch)
            for file in Path(scratch).iterdir():
                files[file.name] = MemoryFile.of(file.name, file.read_bytes())
