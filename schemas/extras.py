"""Libraries that are installed only with an extra, such as `cotree[mqtt]`."""

import importlib
from types import ModuleType

from hydraulics.errors import InputError


def require(module: str, extra: str) -> ModuleType:
    """Import a module, or raise InputError with the command that installs it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise InputError(
            f"this needs the library {error.name or module}, which is not installed; "
            f"add it with: pip install 'cotree[{extra}]'"
        ) from None
