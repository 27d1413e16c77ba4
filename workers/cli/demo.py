"""`cotree demo`."""

from pathlib import Path
from typing import Annotated

from typer import BadParameter, Option

from workers.cli import options
from workers.cli.console import progress, say, show
from workers.cli.web import ServeFlags, until_stopped
from workers.library.inputs import announce_compilation


def demo(
    *,
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="Only write the town's model, sensors and readings here."),
    ] = None,
    sweep: Annotated[
        bool, Option("--sweep", help="Only run a leak sweep of the town, and sum it up.")
    ] = False,
    seed: options.Seed = 0,
    listen: ServeFlags,
    overwrite: options.Overwrite = False,
    threads: options.Threads = None,
) -> None:
    """Watch a leak being caught, in your browser, in the town that comes with cotree."""
    if out and sweep:
        raise BadParameter("give it or --out, not both", param_hint="--sweep")
    announce_compilation()
    if out:
        from workers.demo.sample import write_sample

        say(write_sample(out, overwrite))
    elif sweep:
        from workers.demo.sweep import sweep_summary

        show(sweep_summary(threads, progress))
    else:
        _play(seed, listen)


def _play(seed: int, listen: ServeFlags) -> None:
    from workers.demo.play import Demo, town_registration
    from workers.demo.routes import demo_routes
    from workers.live.embedded import LiveNetwork
    from workers.live.state_store import LiveStateStore
    from workers.web.api import Api

    live_store = LiveStateStore.in_memory()
    listen.check()
    with LiveNetwork(town_registration(), live_store) as live:
        played = Demo(live, seed)
        say("The monitor is learning the town from a few quiet days of simulated readings.")
        played.learn()
        with listen.serving(Api(live_store, demo_routes=demo_routes(played))), until_stopped():
            played.play()
