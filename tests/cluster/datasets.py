"""Networks to run, and the comparison of a cluster's dataset with the embedded one."""

from importlib.metadata import distribution

import numpy as np
import pyarrow as pa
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
            assert_same_rows(out / name, embedded / name)
        else:
            assert (out / name).read_bytes() == (embedded / name).read_bytes(), name
    scenarios = pq.read_table(out / "data", columns=["scenario"])["scenario"].to_pylist()
    assert scenarios == list(range(len(scenarios)))
    return len(scenarios)


def assert_same_rows(one, other):
    """Unlike `Table.equals`, this lets the NaN head of a cut-off node equal itself."""
    tables = pq.read_table(one), pq.read_table(other)
    assert tables[0].schema == tables[1].schema
    for field in tables[0].schema:
        columns = [table[field.name].combine_chunks() for table in tables]
        if pa.types.is_list(field.type):
            columns = [column.flatten() for column in columns]
        values = [column.to_numpy(zero_copy_only=False) for column in columns]
        np.testing.assert_array_equal(*values, err_msg=f"{field.name} in {one}")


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
