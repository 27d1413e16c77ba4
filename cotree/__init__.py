"""Pressures, flows, confidence limits and leaks, from an EPANET model and a few sensors.

There is one function for each command that computes something. Each takes paths, DataFrames or a
WNTR model, and the command's flags as keyword arguments, and returns `Results`:

    import cotree

    results = cotree.estimate("net.inp", "sensors.csv", "readings.csv")
    results.pressures.to_pandas()
    results.plot_network()

Each name is imported when it is first used, so `import cotree` itself takes no time.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hydraulics.errors import InputError, InputWarning
    from schemas.labelled import Table
    from workers.library.calibrate import Calibrated, calibrate
    from workers.library.check import Findings, check
    from workers.library.demand import demand
    from workers.library.distances import distances
    from workers.library.estimate import estimate
    from workers.library.group import group
    from workers.library.monitor import monitor
    from workers.library.place import place
    from workers.library.regulate import regulate
    from workers.library.results import Results
    from workers.library.scenarios import scenarios
    from workers.library.series import series
    from workers.library.simulate import simulate

__all__ = [
    "Calibrated",
    "Findings",
    "InputError",
    "InputWarning",
    "Results",
    "Table",
    "calibrate",
    "check",
    "demand",
    "distances",
    "estimate",
    "group",
    "monitor",
    "place",
    "regulate",
    "scenarios",
    "series",
    "simulate",
]

_CLASSES = {
    "Calibrated": "workers.library.calibrate",
    "Findings": "workers.library.check",
    "InputError": "hydraulics.errors",
    "InputWarning": "hydraulics.errors",
    "Results": "workers.library.results",
    "Table": "schemas.labelled",
}


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module 'cotree' has no attribute '{name}'")
    return getattr(_import_module(_CLASSES.get(name, f"workers.library.{name}")), name)


def __dir__() -> list[str]:
    return list(__all__)
