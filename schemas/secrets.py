"""Passwords and tokens in a TOML file: as text, `{env = "NAME"}` or `{file = "path"}`."""

import os
from dataclasses import dataclass, field
from pathlib import Path

from hydraulics.errors import InputError, Problem
from hydraulics.text import decode


@dataclass(frozen=True)
class Secret:
    """Printing it never shows its value."""

    value: str = field(repr=False)
    origin: str = ""
    """Where it was read, as `$NAME` or the path that was given. Empty if it was given as text."""


def read_secret(given: object, place: str, folder: Path) -> Secret:
    """`place` begins any error, as in `site.toml: source 1: password`. Paths start at `folder`."""
    match given:
        case str():
            return Secret(given)
        case {"env": str(name), **others} if name and not others:
            if value := os.environ.get(name):
                return Secret(value, f"${name}")
            cause = f"the environment variable {name} is {'not set' if value is None else 'empty'}"
        case {"file": str(name), **others} if name and not others:
            path = folder / name
            try:
                path = folder / Path(name).expanduser()
                # Editors end a file with a line break, which is no part of the secret.
                if value := decode(path.read_bytes(), file=str(path)).rstrip("\r\n"):
                    return Secret(value, name)
                cause = f"the file {path} is empty"
            except (OSError, ValueError, RuntimeError) as error:
                reason = getattr(error, "strerror", None) or error
                cause = f"the file {path} cannot be read ({reason})"
        case _:
            cause = 'give it as text in quotes, as {env = "NAME"} or as {file = "path"}'
    raise InputError(Problem(cause, place))
