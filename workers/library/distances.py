"""How far pipes are from each other, by which a leak's place is judged."""

from collections.abc import Iterable

import numpy as np

from hydraulics.leaks import dispatch
from hydraulics.network.spelling import did_you_mean
from schemas.labelled import Table, wide_table
from workers.library.inputs import Model, load_network, model_path
from workers.library.options import parsed
from workers.library.values import OptionError


def distances(
    model: Model, pipes: Iterable[str] | None = None, *, encoding: str | None = None
) -> Table:
    """The distances between pipes' middles, in metres along the pipes.

    Args:
        model: The path of an EPANET `.inp` file, or a WNTR model.
        pipes: Those to measure from. By default all, which takes 800 MB for 10,000 pipes.
        encoding: The code page of a file that is not in Unicode.

    Returns:
        A row for each of `pipes`, and a column for every pipe. The distance is infinite where the
        only way is through a pump or a control valve.
    """
    network = load_network(model_path(model), parsed("encoding", encoding))
    index = {network.links.ids[pipe]: pipe for pipe in network.pipes}
    names = list(index) if pipes is None else [pipes] if isinstance(pipes, str) else list(pipes)
    for name in names:
        if name not in index:
            raise OptionError("pipes", f"{name} is not a pipe{did_you_mean(str(name), index)}")
    between = dispatch.distances(network, np.array([index[name] for name in names], np.int64))
    table = wide_table(np.array(names), list(index), between[:, network.pipes], "m", "pipe")
    table.index_name = "pipe"
    return table
