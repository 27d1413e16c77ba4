"""The list of commands, and the entry point."""

import atexit
import gc
import inspect
import sys
from collections.abc import Callable, Sequence
from dataclasses import is_dataclass
from functools import wraps
from importlib import import_module
from typing import Annotated, Any

import typer

from workers.cli.boundary import exit_status
from workers.library.values import OptionError

COMMANDS = (
    "demo",
    "check",
    "simulate",
    "estimate",
    "calibrate",
    "place",
    "demand",
    "group",
    "regulate",
    "scenarios",
    "series",
    "monitor",
    "connect",
    "play",
    "web",
    "worker",
    "status",
    "dead-letters",
    "export",
    "backup",
    "restore",
    "forget",
)
"""In the order of the help. Each is the function of that name in the module of that name."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command line, by default this process's, and return its exit status."""
    if arguments is None:
        # Searching the objects of large imports for cycles takes a fifth of a short command's
        # time, most of it at exit, when there is nothing to gain.
        gc.set_threshold(20_000)
        atexit.register(gc.freeze)
    words = [str(word) for word in (sys.argv[1:] if arguments is None else arguments)]
    names = words[:1] if words and words[0] in COMMANDS else COMMANDS
    return exit_status(lambda: build_app(names)(words, prog_name="cotree"), arguments is None)


def build_app(names: Sequence[str] = COMMANDS) -> typer.Typer:
    # Plain help: it shows in a third of the time, and brackets in it stay brackets.
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_cotree)
    for name in names:
        function = name.replace("-", "_")
        command = getattr(import_module(f"workers.cli.{function}"), function)
        summary = " ".join((inspect.getdoc(command) or "").partition("\n\n")[0].split())
        app.command(name, short_help=summary)(spread(command))
    return app


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(f"cotree {version('cotree')}")
        raise typer.Exit


def _cotree(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Pressures, flows, confidence limits and leaks, from an EPANET model and a few sensors.

    Start with `cotree demo`, then `cotree check` on a model of your own.
    """


def spread(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the fields of its dataclass parameters as flags, so groups can be shared."""
    groups: dict[str, type] = {}
    flat: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(command, eval_str=True).parameters.items():
        if isinstance(parameter.annotation, type) and is_dataclass(parameter.annotation):
            groups[name] = parameter.annotation
            flat += inspect.signature(parameter.annotation, eval_str=True).parameters.values()
        else:
            flat.append(parameter)

    @wraps(command)
    def gathered(**values: Any) -> None:
        for name, group in groups.items():
            fields = inspect.signature(group).parameters
            values[name] = group(**{field: values.pop(field) for field in fields})
        try:
            command(**values)
        except OptionError as error:
            flag = "NET.inp" if error.option == "model" else f"--{error.option.replace('_', '-')}"
            raise typer.BadParameter(error.cause, param_hint=flag) from None

    signature = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in flat])
    gathered.__signature__ = signature  # type: ignore[attr-defined]
    gathered.__annotations__ = {p.name: p.annotation for p in flat}
    return gathered
