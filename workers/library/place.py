"""Where to add pressure sensors."""

from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hydraulics.arrays import Ints
from hydraulics.inference.boundary import switched_links
from hydraulics.inference.uncertainty import Uncertainty
from hydraulics.network.model import Network
from hydraulics.network.units import units_of
from hydraulics.placement import NO_SENSORS, Placement, place_sensors, with_pressure_sensors
from hydraulics.solver.solver import Solver
from schemas.choices import Conventions
from schemas.labelled import Table, record_table
from schemas.output import output_file
from schemas.sensor_list import SensorList, write_sensor_list
from workers.library.inputs import Data, FilePath, Model, load_network, load_sensors
from workers.library.messages import say, show
from workers.library.named_tables import Makers
from workers.library.options import KeywordOptions, parsed
from workers.library.results import Results
from workers.library.values import Amount, OptionError


def place(
    model: Model,
    sensors: Data | None = None,
    *,
    count: int = 5,
    accuracy: Amount = 0.1,
    leak_flow: Amount | None = None,
    out: FilePath | None = None,
    overwrite: bool = False,
    encoding: str | None = None,
    **options: Any,
) -> Results:
    """Propose where the next pressure sensors should go, as `cotree place` does.

    Args:
        model: The path of an EPANET `.inp` file, or a WNTR model.
        sensors: Those that there are already, as a path or a DataFrame.
        count: How many to add.
        accuracy: The +/- bound on the new sensors' readings, in metres or as in `"0.25psi"`.
        leak_flow: The size of the leaks to tell apart, in L/s or as in `"50gpm"`.
            By default 3% of the whole demand.
        out: A file for the sensor list with the new ones added.
        overwrite: Whether to replace an earlier file.
        encoding: The code page of files that are not in Unicode.
        **options: What may be assumed: `demand_variability`, `zone_variability`,
            `roughness_uncertainty`.

    Returns:
        The table `proposed`, best first, with the mean 95% limit on heads and the share of leaks
        that are confused once each is added; its first row is the network as it is now. `sensors`
        is the whole new list.
    """
    uncertainty, encoding = (
        KeywordOptions(options, Uncertainty)[Uncertainty],
        parsed("encoding", encoding),
    )
    bound, flow = parsed("accuracy", accuracy), parsed("leak_flow", leak_flow)
    for option, value in (("accuracy", bound), ("leak_flow", flow)):
        if value == 0:
            raise OptionError(option, f"{value} is not a number above zero")
    with ExitStack() as outputs:
        file = outputs.enter_context(output_file(Path(out), overwrite)) if out else None
        network = load_network(model, encoding)
        listed = SensorList.of(NO_SENSORS, network)
        if sensors is not None:
            listed = load_sensors(sensors, network, Conventions(encoding))
        proposed = place_sensors(
            Solver(network, switched=switched_links(listed.sensors)),
            listed.sensors,
            parsed("count", count),
            accuracy=bound,
            leak_flow=flow and flow / 1000,
            uncertainty=uncertainty,
        )
        listed = _extended(listed, network, proposed.nodes, bound)
        if file:
            write_sensor_list(file, listed, network)
    show(summary := _in_words(network, proposed))
    if out:
        say(f"Wrote {out}.")
    tables: Makers = {"proposed": partial(_table, network, proposed)}
    return Results(network, tables, summary, _sensor_list=listed)


def _extended(listed: SensorList, model: Network, nodes: Ints, accuracy: float) -> SensorList:
    names, old = [], len(listed.sensors)
    taken = {name.casefold() for name in listed.columns}
    for node in nodes:
        name = f"P_{model.nodes.ids[node]}"
        while name.casefold() in taken:
            name += "_new"
        taken.add(name.casefold())
        names.append(name)
    whole = SensorList.of(with_pressure_sensors(listed.sensors, nodes, names, accuracy), model)
    return replace(
        whole,
        units=listed.units + whole.units[old:],
        files=listed.files + whole.files[old:],
        columns=(*listed.columns, *names),
        offsets=np.append(listed.offsets, np.zeros(len(nodes))),
    )


def _table(model: Network, proposed: Placement) -> Table:
    units = units_of(model.options)
    columns = {
        "node": [None, *(model.nodes.ids[node] for node in proposed.nodes)],
        "mean_limit": proposed.margins / units.length,
        "leaks_confused": 100 * proposed.confusions,
    }
    return record_table(columns, {"mean_limit": units.length_name, "leaks_confused": "%"})


def _in_words(model: Network, proposed: Placement) -> str:
    units = units_of(model.options)
    names = ["(as now)", *(model.nodes.ids[node] for node in proposed.nodes)]
    width = max(map(len, names)) + 2
    heading = f"mean 95% limit on heads [{units.length_name}]"
    rows = zip(names, proposed.margins / units.length, proposed.confusions, strict=True)
    return "\n".join(
        [
            f"{'junction':{width}}{heading}  leaks confused",
            *(f"{n:{width}}{margin:{len(heading)}.3f}{share:16.1%}" for n, margin, share in rows),
        ]
    )
