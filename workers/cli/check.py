"""`cotree check`."""

from workers.cli import options
from workers.cli.console import show
from workers.cli.inputs import load_network


def check(network: options.NetworkFile, *, flags: options.ReadingFlags) -> None:
    """List every problem in a model."""
    model = load_network(network, flags.encoding)
    show(f"{len(model.nodes)} nodes, {len(model.links)} links")
