from dataclasses import replace

import numpy as np
import pytest

from hydraulics.errors import InputError
from hydraulics.sensors import SensorKind
from schemas.readings import read_readings, write_readings
from schemas.sensor_list import (
    SensorList,
    format_sensor_list,
    parse_sensor_list,
    read_sensor_list,
    usable_sensors,
)
from tests.schemas.village import village, village_sensors

HEADER = "id,kind,element,unit,accuracy\n"
CLEAN = HEADER + "P1,pressure,Église,m,0.1\nQ,flow,P2,m³/h,1.5%\nT,level,T1,ft,0.25\n"
SAME = {
    "clean": CLEAN,
    **{code: CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "cp1252")},
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "title, blanks and a comment": "Loggers, 2024\n\n" + CLEAN.replace("\n", "\n,,,,\n# a, b\n"),
    "case and spaces": CLEAN.upper().replace(",", " , "),
    "other headings": CLEAN.replace("id,kind", "Sensor ID,Type"),
    "more columns": CLEAN.replace("\n", ',"a note\non two lines"\n'),
    "signs and units": CLEAN.replace("0.1", "±10 cm").replace("1.5%", "+/- 1.5 %"),
    "twice over": CLEAN + CLEAN,
}


@pytest.mark.parametrize("form", SAME)
def test_same_as_a_clean_file(tmp_path, form):
    content = SAME[form]
    (tmp_path / "s.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    listed = read_sensor_list(tmp_path / "s.csv", village())
    sensors = listed.sensors
    assert sensors.ids == ("P1", "Q", "T")
    assert sensors.kinds.tolist() == [SensorKind.PRESSURE, SensorKind.FLOW, SensorKind.LEVEL]
    assert sensors.elements.tolist() == [3, 1, 6]
    assert sensors.absolute_accuracy == pytest.approx([0.1, 0, 0.0762])
    assert sensors.relative_accuracy == pytest.approx([0, 0.015, 0])
    assert listed.sizes == pytest.approx([1, 1 / 3600, 0.3048])


@pytest.mark.parametrize(
    ("place", "spellings", "size"),
    [
        ("pressure,J1", "m|M|metres|mH2O|m H₂O|mWC|mca|m.c.a.|meters of water", 1),
        ("pressure,J1", "psi|PSI|psig", 0.3048 / 0.4333),
        ("pressure,J1", "kPa|KPA", 0.10202),
        ("setting,V1", "bar|Bar|bar(g)", 10.202),
        ("head,R1", "ft|feet|FT.", 0.3048),
        ("level,T1", "mm", 0.001),
        ("flow,P1", "L/s|l/s|LPS|l/sec|litres per second|L s-1|dm³/s", 0.001),
        ("demand,J1", "l/h|L/hr|LPH", 0.001 / 3600),
        ("flow,P1", "m³/h|m3/h|m^3/hr|CMH|m3h|m³·h⁻¹", 1 / 3600),
        ("flow,P1", "m3/s|CMS", 1),
        ("inflow,R1", "gpm|GPM|gal/min|US gal/min", 6.30902e-5),
        ("flow,P1", "MGD|Mgal/d", 0.0438126),
        ("flow,P1", "IMGD", 0.0526168),
        ("flow,P1", "MLD|Ml/d|ML/day", 1000 / 86400),
        ("flow,P1", "cfs|ft³/s", 0.0283168),
        ("flow,P1", "AFD|acre-ft/d", 0.0142764),
        ("setting,U1", "%", 0.01),
        ("setting,U1", "|-", 1),
        ("opening,V2", "%|percent", 1),
    ],
)
def test_unit_spellings(place, spellings, size):
    rows = (f"s{n},{place},{unit},1\n" for n, unit in enumerate(spellings.split("|")))
    assert village_sensors(HEADER + "".join(rows)).sizes == pytest.approx(size, rel=1e-4)


def test_a_heavier_fluid_stands_lower_at_the_same_pressure():
    text = HEADER + "a,pressure,J1,psi,1\nb,pressure,J1,m,1"
    listed = parse_sensor_list(text, village("SPECIFIC GRAVITY 2"))
    assert listed.sizes == pytest.approx([0.3048 / 0.4333 / 2, 1])


FAULTS = {
    "a,presure,J1,m,1": "(did you mean pressure?)",
    "b,pressure,J11,m,1": "not a node of the model (did you mean J1?)",
    "c,flow,J1,L/s,1": "J1, which is a node; flow is measured at a link",
    "d,level,J1,m,1": "level is measured at a tank",
    "e,inflow,J1,L/s,1": "a reservoir or a tank",
    "f,setting,P1,,": "a pump, or a valve",
    "g,pressure,J1,L/s,1": "the unit 'L/s'",
    "h,head,J1,,1": "no unit",
    "i,head,J1,m,good": "the accuracy 'good'",
    "j,head,J1,m,-1": "the accuracy '-1'",
    "k,head,J1,m,0": "an accuracy of 0",
    "l,head,J1,m,": "no accuracy",
    ",head,J1,m,1": "no id",
    "ok,head,J2,m,1": "the same id as the one on line 2",
}


def test_every_problem_is_listed_with_its_line():
    with pytest.raises(InputError) as refusal:
        village_sensors(HEADER + "ok,head,J1,m,1\n" + "\n".join(FAULTS))
    problems = refusal.value.problems
    assert [problem.line for problem in problems] == list(range(3, 3 + len(FAULTS)))
    for problem, cause in zip(problems, FAULTS.values(), strict=True):
        assert cause in problem.cause


def test_some_problems_show_without_a_model(tmp_path):
    (tmp_path / "s.csv").write_text(HEADER + "a,head,anywhere,m,1\nb,head,anywhere,psi,1\n")
    assert [problem.line for problem in usable_sensors(tmp_path / "s.csv", None)[1]] == [3]


def test_a_missing_column_or_file(tmp_path):
    with pytest.raises(InputError, match="sensors:1: no column is called accuracy"):
        village_sensors("id,kind,element,unit\na,head,J1,m")
    (tmp_path / "sensors.csv").touch()
    with pytest.raises(InputError, match=r"no such file \(did you mean sensors.csv\?\)"):
        read_sensor_list(tmp_path / "sensor.csv", village())


def test_a_list_is_written_as_it_was_read():
    text = (
        "id,kind,element,unit,accuracy,file,offset\n"
        "'=A1,pressure,'=J5,psi,0.5,a.csv,-1.5\n"
        "'=A1,flow,P1,gpm,2 + 1%,b.csv,0\n"
        '"on, off",status,U1,,0,,0\n'
    )
    listed = village_sensors(text)
    assert listed.sensors.ids == ("=A1@a.csv", "=A1@b.csv", "on, off")
    assert format_sensor_list(listed, village()) == text


def test_sensors_chosen_in_code_read_in_metres_and_litres():
    listed = SensorList.of(village_sensors(CLEAN).sensors, village())
    assert format_sensor_list(listed, village()).endswith("L/s,1.5%\nT,level,T1,m,0.0762\n")


def test_offsets_are_taken_off_readings(tmp_path):
    listed = replace(village_sensors(CLEAN), offsets=np.array([0.5, 0, -0.3048]))
    text = "time,P1,Q,T\n0,40,36,9\n"
    (tmp_path / "r.csv").write_text(text)
    readings = read_readings(tmp_path / "r.csv", village(), listed)
    assert readings.values[0] == pytest.approx([39.5, 0.01, 3.048])
    write_readings(tmp_path / "again.csv", readings, listed)
    assert (tmp_path / "again.csv").read_text() == text


def test_the_roughness_error_is_the_largest_percentage_given_and_is_written_back():
    text = HEADER.strip() + ",roughness_error\nA,head,T1,m,0.1,70 %\nB,flow,P2,L/s,1,{}\n"
    listed = village_sensors(text.format(""))
    again = village_sensors(format_sensor_list(listed, village()))
    assert listed.sensors.roughness_error == again.sensors.roughness_error == 0.7
    for wrong in ("0.7", "-5%", "much%"):
        with pytest.raises(InputError, match=f"B has the roughness error '{wrong}'"):
            village_sensors(text.format(wrong))
