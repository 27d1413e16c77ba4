"""The `cotree` command: one module per command, each importing what is heavy only when run."""

from workers.cli.app import main

__all__ = ["main"]
