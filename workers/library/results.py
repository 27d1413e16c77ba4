"""What the functions return: tables by name, and two plots of them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from hydraulics.errors import InputError
from hydraulics.memory_file import as_path
from workers.library.inputs import Case, FilePath
from workers.library.named_tables import NamedTables


class Results(NamedTables):
    """The tables that a function made, by name, with a plot of the network and one of history.

    `results.pressures` and `results["pressures"]` are the same `Table`, and `list(results)` names
    them all. They have the names of the files that the command writes. If the function was given
    `out`, each table is read from there when it is first used.

    Attributes:
        network: The model, as cotree read it.
        summary: What the command prints as its result, if it prints one.
        files: The path of each file that the command writes, by name. Without `out` they are
            held in memory, and `read_bytes()` gives their contents.
    """

    def plot_network(
        self,
        nodes: str | Mapping[str, Any] | None = None,
        links: str | Mapping[str, Any] | None = None,
        *,
        at: Any = None,
        ax: Any = None,
    ) -> Any:
        """Draw the network, with its sensors and any leak alarms or proposed sensors marked.

        With neither `nodes` nor `links`, it shows the main result: pressures, the groups, or the
        change in roughness. This needs `pip install 'cotree[plot]'`.

        Args:
            nodes: What colours the nodes: the name of a table, such as `"pressures"`, or your own
                values by ID, as a dict or a Series.
            links: The same for the links, such as `"flows"`, which is drawn without its sign.
            at: The time or scenario to show, as for `Table.at`. By default, the mean of all.
            ax: The matplotlib axes to draw on. By default, those of a new figure.

        Returns:
            The matplotlib axes.
        """
        from workers.library.network_plot import plot_network

        return plot_network(self, nodes, links, at, ax)

    def plot_history(
        self, ids: str | Sequence[str] | None = None, table: str | None = None, *, ax: Any = None
    ) -> Any:
        """Draw columns of a table against time, with their limits, readings and any forecast.

        Leak alarms are marked at the times when they were raised. This needs
        `pip install 'cotree[plot]'`.

        Args:
            ids: One ID or several. By default, the consumer with the lowest pressure; after a
                calibration, the gauge that the model missed most; or else the first few columns.
            table: The table's name, such as `"flows"`. By default, the main table that has these
                IDs, which is `"pressures"` for nodes.
            ax: The matplotlib axes to draw on. By default, those of a new figure.

        Returns:
            The matplotlib axes.
        """
        from workers.library.history_plot import plot_history

        return plot_history(self, ids, table, ax)


def results_of(case: Case, files: Mapping[str, Path], summary: str = "", **more: Any) -> Results:
    """more: what makes each table that has no file."""
    return Results(case.network, more, summary, files, case.sensor_list, case.readings)


def file_in(earlier: FilePath | Results, name: str) -> Path:
    """A path as it is, or the file of that name among earlier results."""
    if not isinstance(earlier, Results):
        return as_path(earlier)
    if name not in earlier.files:
        raise InputError(f"those results have no {name} to go on from")
    return earlier.files[name]
