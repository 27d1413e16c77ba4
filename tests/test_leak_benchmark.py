"""The leak benchmark: its scores against a hand calculation, and a run from nothing."""

import json
from collections import Counter

import pytest

from benchmarks import agreement, district_years, limits, networks
from benchmarks.city import nearest_alarms
from benchmarks.leak_scores import score
from benchmarks.leaks import main
from hydraulics import SensorKind, read_inp
from hydraulics.network.inp import parse_inp
from schemas import read_sensor_list
from tests.workers.live.cases import STREET

TABLES = {
    "leaks": "pipe,start,end\nP1,2024-07-01 01:00,2024-07-01 03:00",
    "alarms": "time,pipe,confidence\n"
    "2024-07-01 01:30+01:00,P1,0.95\n"  # 00:30 UTC, before the leak
    "2024-07-01 03:00+01:00,P1,0.99\n"
    "2024-07-01 03:10+01:00,P3,0.5\n"  # 1,000 m away
    "2024-07-01 03:20+01:00,P1,0.9",
    "leak_updates": "change\nwithdrawn\nrefined",
    "sensor_alarms": "fault,change\nsilent,raised\nstuck,raised\nstuck,closed",
    "district_alarms": "time,change\n2024-07-01 00:00Z,raised\n2024-07-01 02:00Z,raised\n"
    "2024-07-01 02:30Z,refined",
}


@pytest.mark.parametrize(("unit", "flow"), [(None, 36), ("m3/s", 0.01)])
def test_scores_are_those_worked_out_by_hand(tmp_path, unit, flow):
    rows = [f"2024-07-01 0{hour}:00,{flow * (hour in (1, 2))}" for hour in range(4)]
    for name, text in (TABLES | {"leak_flows": "\n".join(["time,P1", *rows])}).items():
        (tmp_path / f"{name}.csv").write_text(text)
    if unit:
        (tmp_path / "units.json").write_text(json.dumps({"tables": {"leak_flows.csv": unit}}))
    found = score(parse_inp(STREET), tmp_path, tmp_path)
    assert (found.perfect, found.euros) == pytest.approx((0.8 * 72, 0.8 * 36 - 2 * 500))
    assert (found.found, found.false, found.repeats) == ({0: 0}, 2, 1)
    assert found.confident == [False, True, True]
    assert (found.withdrawn, found.sensor_alarms, found.district_alarms) == (1, 1, [False, True])


def test_it_makes_and_scores_a_case_of_its_own(tmp_path, capsys):
    main(["--days", "2", "--step", "1h", "--seeds", "5", "--keep", str(tmp_path)])
    assert "0 of 1 leaks, 0 false alarms" in capsys.readouterr().out  # It is still learning.
    assert (tmp_path / "town-5" / "series-0000" / "events.csv").exists()


def test_each_leak_of_a_city_gets_the_alarm_that_ends_nearest(tmp_path):
    header = "time,pipe,confidence,alarm\n"
    (tmp_path / "leaks.csv").write_text("pipe,start,flow\nP1,2024-07-01 00:00,0.02")
    (tmp_path / "alarms.csv").write_text(f"{header}2024-07-01 03:00,P3,0.5,7")
    (tmp_path / "leak_updates.csv").write_text(f"{header}2024-07-02 00:00,P1,0.9,7")
    (line,) = nearest_alarms(parse_inp(STREET), tmp_path, tmp_path)
    assert line.endswith("after 3 h, 1000 m off at a confidence of 0.50; at the end 0 m at 0.90")


def test_l_town_comes_with_battledims_sensors(tmp_path):
    """The competition had 33 gauges, 3 flow meters, a level and 82 customers' meters."""
    networks.main([str(tmp_path), "l-town"])
    listed = read_sensor_list(tmp_path / "sensors.csv", read_inp(tmp_path / "L-TOWN.inp"))
    kinds = Counter(SensorKind(kind).name for kind in listed.sensors.kinds)
    assert kinds == {"PRESSURE": 33, "FLOW": 3, "LEVEL": 1, "DEMAND": 82}


def test_the_other_benchmarks_of_simulated_figures_run(capsys):
    agreement.main([str(networks.public_network("Net1"))])
    limits.main(["Net1", "--seeds", "1", "--days", "1"])
    district_years.main(["Net1", "--seeds", "1", "--days", "3", "--step", "1h", "--leaks", "1"])
    printed = capsys.readouterr().out
    assert "Net1.inp: agrees" in printed
    assert "exact model, worst-case: 100.0" in printed
    assert "1 leaks, 0 alarms" in printed  # It is still learning.
