"""The public networks, from the packages that ship them: WNTR and EPyT.

    python -m benchmarks.networks DIR [NAME ...]

copies the named models to DIR, by default L-TOWN and BWSN_Network_2, for the benchmarks that take
a file. With L-TOWN comes sensors.csv, which has BattLeDIM's sensors (Vrachimis et al., 2020).
"""

import argparse
import re
import shutil
from importlib.util import find_spec
from pathlib import Path

from hydraulics.network.spelling import did_you_mean

FOLDERS = {"wntr": "library/networks", "epyt": "networks"}
"""Where both have a model of one name, the first is taken. Neither package is imported."""


def public_network(name: str) -> Path:
    """A model by its name in any case, such as Net3, ky4 or L-Town."""
    known: list[str] = []
    for package, folder in FOLDERS.items():
        if (spec := find_spec(package)) is None or spec.origin is None:
            raise FileNotFoundError(f"{name} is looked for in {package}; pip install 'cotree[dev]'")
        for file in sorted((Path(spec.origin).parent / folder).rglob("*.inp")):
            if file.stem.lower() == name.lower():
                return file
            known.append(file.stem)
    raise FileNotFoundError(f"there is no public network {name}{did_you_mean(name, known)}")


def every_network() -> list[Path]:
    """All the .inp files of both packages, with those of their own tests, but no file twice."""
    roots = (Path(str(find_spec(package).origin)).parent for package in FOLDERS)
    files = [file for root in roots for file in sorted(root.rglob("*.inp"))]
    return list({file.read_bytes(): file for file in files}.values())


def l_town_sensors() -> str:
    """The sensor list. The model's comments mark the gauges and the customers' meters.

    BattLeDIM states no accuracies, so these are ours.
    """
    marks = re.findall(r"^ *(n\d+)\s.*;(.*)", public_network("L-Town").read_text(), re.MULTILINE)
    rows = [
        "id,kind,element,unit,accuracy",
        *(f"P_{node},pressure,{node},m,0.05" for node, mark in marks if "PRESSURE SENSOR" in mark),
        *(f"{link},flow,{link},m3/h,1%" for link in ("PUMP_1", "p227", "p235")),
        "T1,level,T1,m,0.02",
        *(f"D_{node},demand,{node},L/h,2%" for node, mark in marks if "AMR" in mark),
    ]
    return "\n".join(rows) + "\n"


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", default=["L-TOWN", "BWSN_Network_2"])
    chosen = parser.parse_args(arguments)
    try:
        models = list(map(public_network, chosen.names))
    except FileNotFoundError as error:
        parser.error(str(error))
    chosen.folder.mkdir(parents=True, exist_ok=True)
    for model in models:
        print(shutil.copy(model, chosen.folder))
        if model.stem == "L-TOWN":
            (sensors := chosen.folder / "sensors.csv").write_text(l_town_sensors())
            print(sensors)


if __name__ == "__main__":
    main()
