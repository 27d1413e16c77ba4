"""A site's file as `cotree connect` and `cotree check` need it: read, and checked as a whole."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date, time
from functools import wraps
from pathlib import Path
from typing import Any, NoReturn

import typer

from hydraulics.errors import InputError
from schemas.georeference import Georeference
from schemas.site import Site, TomlTable, read_site
from workers.cli.app import spread
from workers.cli.monitor import monitor, watch_options
from workers.cli.web import ServeFlags
from workers.connect.sources import NamedSource, SiteFacts, open_sources
from workers.connect.tags import Tags
from workers.library.monitor import monitor_job
from workers.library.monitor_files import Job
from workers.library.values import OptionError

_OF_OUTPUT = "a site writes no tables; `cotree export` writes them from its archive"
REFUSED = {
    **dict.fromkeys(("out", "estimates", "units", "format", "report", "overwrite"), _OF_OUTPUT),
    "afresh": "here it would drop all that is known at every start; give --afresh once instead",
}
SECRET = ("token", "redis")


@dataclass(frozen=True, eq=False)
class LoadedSite:
    site: Site
    job: Job
    resume: Path | None
    tags: Tags
    sources: list[NamedSource]
    listen: ServeFlags
    kafka: str | None
    redis: str | None


def load_site(path: Path) -> LoadedSite:
    """Raises InputError. Nothing is connected to, and nothing is written."""
    site = read_site(path)
    given = _monitor_arguments(site)
    groups = ("watch", "assumed", "demand_choices", "advice_choices", "flags")
    chosen = watch_options(*(given[name] for name in ("network", "demand", "advise", *groups)))
    try:
        job = monitor_job(given["model"], given["sensors"], [], None, chosen)
    except OptionError as error:
        site.settings.refuse(error.option, error.cause)
    registration, network = job.registration, job.registration.network
    if site.crs:
        try:
            Georeference(network, site.crs)
        except InputError as error:
            site.settings.refuse("crs", error.problems[0].cause)
    files = [
        {"kind": "folder", "path": str(one), "name": one.name} for one in given["readings"] or ()
    ]
    tables = [*site.sources, *(TomlTable(one, path, "readings") for one in files)]
    facts = SiteFacts(registration.name, network, job.conventions, registration.lateness)
    return LoadedSite(
        site,
        job,
        given["resume"],
        Tags(registration.sensor_list, network, str(site.sensors)),
        open_sources(tables, facts),
        given["listen"],
        given["kafka"],
        given["redis"],
    )


def with_flags(listen: ServeFlags, given: ServeFlags) -> ServeFlags:
    """The command line and the environment outrank the file."""
    usual = vars(ServeFlags())
    return replace(listen, **{k: value for k, value in vars(given).items() if value != usual[k]})


def _monitor_arguments(site: Site) -> dict[str, Any]:
    """What `cotree monitor` would be called with, if the site's keys were its flags."""
    arguments: dict[str, Any] = {}
    app = typer.Typer(add_completion=False)
    app.command()(spread(wraps(monitor)(lambda **values: arguments.update(values))))
    command, settings = typer.main.get_command(app), site.settings
    options = {
        one.opts[0][2:].replace("-", "_"): one for one in command.params if one.opts[0][0] == "-"
    }
    settings.finish(options)
    words = [f"--sensors={site.sensors}"]
    for key in settings.unread():
        if key in REFUSED:
            settings.refuse(key, REFUSED[key])
        words += _words(settings, key, options[key])
    try:
        with command.make_context("monitor", [*words, "--", str(site.model)]) as context:
            command.invoke(context)
    except typer.BadParameter as error:
        _refuse(settings, error)
    return arguments


def _words(settings: TomlTable, key: str, option: Any) -> Iterator[str]:
    if option.is_flag:
        yield from option.opts[:1] if settings.get(key, bool, False) else ()
        return
    given = settings.secret(key) if key in SECRET else settings.values[key]
    for value in given if isinstance(given, list) and option.multiple else [given]:
        if isinstance(value, bool) or not isinstance(value, str | int | float | date | time):
            settings.refuse(key, f"give it as you would after {option.opts[0]}, in quotes")
        is_path = option.metavar in ("FILE", "DIR")
        yield f"{option.opts[0]}={settings.path(str(value)).absolute() if is_path else value}"


def _refuse(settings: TomlTable, error: typer.BadParameter) -> NoReturn:
    flag = error.param.opts[0] if error.param else str(error.param_hint or "")
    settings.refuse(flag.lstrip("-").replace("-", "_"), error.message)
