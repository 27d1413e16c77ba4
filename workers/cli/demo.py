"""`cotree demo`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from workers.cli import options
from workers.cli.console import progress, say, show
from workers.cli.inputs import announce_compilation


def demo(
    *,
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="Only write the town's model, sensors and readings here."),
    ] = None,
    overwrite: options.Overwrite = False,
    threads: options.Threads = None,
) -> None:
    """See cotree at work on the town that comes with it."""
    from workers.demo.sample import write_sample
    from workers.demo.sweep import sweep_summary

    announce_compilation()
    if out:
        say(write_sample(out, overwrite))
    else:
        show(sweep_summary(threads, progress))
