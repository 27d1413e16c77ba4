import csv
import io
import json
import subprocess

import numpy as np
import pandas as pd
import pytest

from hydraulics.errors import InputError, InputWarning
from hydraulics.network.inp import parse_inp
from schemas.geojson import alarm_features, encode_geojson, result_features, suspect_features
from schemas.georeference import Georeference
from tests.services.programs import program
from tests.workers.live.cases import STREET, STREET_SENSORS
from tests.workers.notify.cases import CRS, DRAWN, drawn_street, event
from workers.cli import main

DEGREE = 0.9996 * 6_378_137 * np.pi / 180
"""[m] of UTM along the equator, near a zone's middle."""


def drawn(*points, more=""):
    nodes = zip(("R", "J1", "J2", "J3"), points, strict=False)
    rows = "".join(f"{node} {x} {y}\n" for node, (x, y) in nodes)
    return parse_inp(f"{STREET}[COORDINATES]\n{rows}{more}")


def in_a_row(x, y, step=500):
    return drawn(*((x + step * n, y) for n in range(4)))


def read_by_gdal(path):
    """Its rows, with the geometry as WKT, and what ogrinfo says of the layer."""
    info = program("ogrinfo")
    summary = subprocess.run([info, "-so", "-al", path], capture_output=True, text=True, check=True)
    assert not summary.stderr
    command = [info.replace("ogrinfo", "ogr2ogr"), "-f", "CSV", "/vsistdout/", path]
    table = subprocess.check_output([*command, "-lco", "GEOMETRY=AS_WKT"], text=True)
    return list(csv.DictReader(io.StringIO(table))), summary.stdout


def test_the_british_grid_puts_greenwich_where_it_is():
    """The Airy transit circle is at TQ 38883 77322, and 5.3 seconds west of WGS 84's meridian."""
    position = Georeference(in_a_row(538883, 177322), "EPSG:27700").node(3)
    assert position == pytest.approx((-5.3 / 3600, 51.4778), abs=1e-4)


def test_x_is_east_even_where_the_system_names_north_first():
    assert Georeference(in_a_row(-2.5, 51.5, 0.007), 4326).node(3) == (-2.5, 51.5)


def test_a_link_is_placed_halfway_along_its_bends():
    ends = [(499500, 0), (500000, 0), (500100, 0), (500600, 0)]
    network = drawn(*ends, more="[VERTICES]\nP2 500000 200\nP2 500100 200\n")
    georeference = Georeference(network, CRS)
    assert len(georeference.line(1)) == 4
    north = 200 / DEGREE / (1 - 0.00669438)  # A meridian curves more tightly at the equator.
    assert georeference.link(1) == pytest.approx((3 + 50 / DEGREE, north), abs=2e-7)


@pytest.mark.parametrize(
    ("network", "crs", "message"),
    [
        (in_a_row(363217, 177467), "EPSG:4326", "do not fit EPSG:4326 .WGS 84.: x from 363217 to"),
        (in_a_row(363217, 177467), "EPSG:2154", "lie outside longitudes"),
        (in_a_row(-2.5, 51.5, 0.007), "EPSG:27700", "look like degrees"),
        (in_a_row(-2.5, 51.5, 0.007), "EPSG:3857", "look like degrees"),
        (in_a_row(1e12, 1e12), "+proj=utm +zone=31", "lie outside the Earth"),
        (drawn(), CRS, "has no .COORDINATES."),
        (drawn(*[(0, 0)] * 4), CRS, "has no .COORDINATES."),
        (in_a_row(1, 1), "EPSG:99999", "is not a known coordinate system"),
        (in_a_row(1, 1), "", "is not a known coordinate system"),
        (in_a_row(1, 1), "EPSG:5701", "is not a coordinate system of maps"),
    ],
)
def test_a_system_that_cannot_be_the_models_is_refused(network, crs, message):
    with pytest.raises(InputError, match=message):
        Georeference(network, crs)


def test_feet_taken_for_metres_are_warned_of():
    with pytest.warns(InputWarning, match="drawn 3.3 times as long"):
        Georeference(in_a_row(500000, 100, 500 / 0.3048), CRS)


def test_a_node_without_a_place_keeps_its_results():
    network = drawn((499500, 0), (500000, 0), (500500, 0), (0, 0))
    with pytest.warns(InputWarning, match="1 of 4 nodes .* such as J3"):
        georeference = Georeference(network, CRS)
    results = {"head": np.array([1, np.nan, 3, 4]), "flow": np.array([1, 2, 3]) / 1000}
    features = json.loads(encode_geojson(result_features(georeference, results)))["features"]
    unplaced = {one["properties"]["element"]: one for one in features if one["geometry"] is None}
    assert list(unplaced) == ["J3", "P3"]
    assert unplaced["P3"]["properties"]["flow"] == pytest.approx(3, rel=1e-4)
    assert features[1]["properties"]["head"] is None


def test_a_pipe_over_the_antimeridian_is_cut_there():
    network = drawn((179.993, -16.8), (179.999, -16.8), (-179.997, -16.804), (-179.992, -16.8))
    georeference = Georeference(network, "EPSG:4326")
    parts = result_features(georeference, {})["features"][5]["geometry"]["coordinates"]
    cut = [[[179.999, -16.8], [180, -16.801]], [[-180, -16.801], [-179.997, -16.804]]]
    assert np.array(parts) == pytest.approx(np.array(cut))
    assert georeference.link(1) == pytest.approx((-179.999, -16.802))


def test_gdal_reads_alarms_and_suspect_pipes(tmp_path):
    street = drawn_street()
    georeference = Georeference(street.network, CRS)
    events = [
        event(1, "raised", 60, "leak", pipes=["P3", "P2"]),
        event(2, "raised", 60, summary='Süd "1" <b>'),
        event(1, "refined", 120, "leak", pipes=["P2", "gone"]),
        event(3, "closed", 120, "district", flow=0.002),
        event(4, "raised", 120, sensor="q"),
        event(5, "raised", 120, "pressure", nodes=["J3"], summary=""),
    ]
    alarms, suspects = tmp_path / "alarms.geojson", tmp_path / "suspects.geojson"
    alarms.write_bytes(encode_geojson(alarm_features(georeference, events, street.sensors)))
    suspects.write_bytes(encode_geojson(suspect_features(georeference, events)))

    rows, summary = read_by_gdal(alarms)
    assert all(said in summary for said in ("WGS 84", "Geometry: Point", "raised: DateTime"))
    assert [row["element"] for row in rows] == ["P2", "b", "q", "q", "J3"]
    eastings = [(float(row["WKT"][7:].split()[0]) - 3) * DEGREE for row in rows if row["WKT"]]
    assert eastings == pytest.approx([0, 250, -500, 750], abs=0.02)
    assert (rows[1]["summary"], rows[2]["status"]) == ('Süd "1" <b>', "closed")
    assert (float(rows[0]["flow"]), rows[0]["flow_unit"]) == (pytest.approx(3, rel=1e-4), "L/s")
    rows, summary = read_by_gdal(suspects)
    assert "Geometry: Line String" in summary
    found = [(row["pipe"], row["rank"], row["probability"], bool(row["WKT"])) for row in rows]
    assert found == [("P2", "1", "0.75", True), ("gone", "2", "0.25", False)]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "net.inp").write_text(f"{DRAWN}[PATTERNS]\n1 0.5 1 2\n[TIMES]\nDuration 2\n")
    return tmp_path


def test_simulate_maps_the_range_of_its_tables(folder):
    assert main(["simulate", "net.inp", "--out", "out", "--crs", CRS]) == 0
    rows = {row["element"]: row for row in read_by_gdal("out/results.geojson")[0]}
    flows = [float(rows["P1"][f"flow_{one}"]) for one in ("min", "mean", "max")]
    assert flows == pytest.approx([1.5, 3.5, 6])
    least = pd.read_csv("out/pressures.csv")["J3"].min()
    assert float(rows["J3"]["pressure_min"]) == pytest.approx(least)
    assert (rows["R"]["kind"], rows["J3"]["pressure_unit"]) == ("reservoir", "m")
    assert main(["simulate", "net.inp", "--out", "out", "--overwrite"]) == 0
    assert not (folder / "out" / "results.geojson").exists()


def test_estimate_maps_its_limits_too(folder):
    (folder / "s.csv").write_text(STREET_SENSORS)
    (folder / "r.csv").write_text("time,q\n0,1.5\n3600,3.1\n")
    inputs = ["net.inp", "--sensors", "s.csv", "--readings", "r.csv", "--units", "si"]
    assert main(["estimate", *inputs, "--out", "out", "--crs", CRS]) == 0
    pipe = json.loads((folder / "out" / "results.geojson").read_text())["features"][-1]
    assert pipe["properties"]["flow_unit"] == "m3/s"
    highest = pd.read_csv("out/flows_upper.csv")["P3"].max()
    assert pipe["properties"]["flow_upper"] == pytest.approx(highest, rel=1e-5)


def test_a_wrong_system_stops_a_command_before_it_writes(folder, capsys):
    assert main(["simulate", "net.inp", "--out", "out", "--crs", "EPSG:4326"]) == 2
    assert "do not fit" in capsys.readouterr().err
    assert not (folder / "out").exists()
