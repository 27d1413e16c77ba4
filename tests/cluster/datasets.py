"""Networks to run, and the comparison of a cluster's dataset with the embedded one."""

from importlib.metadata import distribution

import pyarrow.parquet as pq

from workers.cli import main

ROLES = ("scenarios", "noise", "estimator", "confidence", "sink")
NET2 = distribution("wntr").locate_file("wntr/library/networks/Net2.inp")


def assert_same_as_embedded(out, *arguments):
    """`out` holds, bit for bit, what `cotree scenarios` makes without services. Returns rows."""
    embedded = out.with_name(f"{out.name}-embedded")
    assert main(["scenarios", *arguments, "--out", embedded, "--threads", 1]) == 0
    names = sorted(path.relative_to(out) for path in out.rglob("*") if path.is_file())
    assert names == sorted(p.relative_to(embedded) for p in embedded.rglob("*") if p.is_file())
    for name in names:
        if name.suffix == ".parquet":
            assert pq.read_table(out / name).equals(pq.read_table(embedded / name)), name
        else:
            assert (out / name).read_bytes() == (embedded / name).read_bytes(), name
    scenarios = pq.read_table(out / "data", columns=["scenario"])["scenario"].to_pylist()
    assert scenarios == list(range(len(scenarios)))
    return len(scenarios)


def write_city(path, streets, houses):
    """A comb of streets off a main, with neighbours joined at their far ends."""
    junctions, pipes = [], []
    for street in range(streets):
        for house in range(houses):
            junctions.append(f"J{street}_{house} 0 0.002")
            main_ = f"J{street - 1}_0" if street else "R"
            source, diameter = (f"J{street}_{house - 1}", 100) if house else (main_, 600)
            pipes.append(f"P{street}_{house} {source} J{street}_{house} 20 {diameter} 120")
        if street % 2:
            pipes.append(f"X{street} J{street - 1}_{houses - 1} J{street}_{houses - 1} 20 100 120")
    sections = ["[JUNCTIONS]", *junctions, "[RESERVOIRS]", "R 60", "[PIPES]", *pipes]
    path.write_text("\n".join([*sections, "[OPTIONS]", "Units LPS", "[END]", ""]))
    return path
