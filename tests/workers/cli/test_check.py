import re

import pytest

from tests.schemas.village import MODEL
from tests.workers.live.cases import STREET, STREET_SENSORS
from workers.cli import main

HEADER = "id,kind,element,unit,accuracy\n"


@pytest.fixture
def check(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def check(model=MODEL, *flags, **files):
        (tmp_path / "net.inp").write_text(model, "utf-8")
        for name, text in files.items():
            (tmp_path / f"{name}.csv").write_text(text, "utf-8")
        status = main(["check", "net.inp", *flags, *(f"--{name}={name}.csv" for name in files)])
        out, err = capsys.readouterr()
        return status, dict(re.findall(r"^  (\S.*?)  +(.*)$", out, re.MULTILINE)), err

    return check


def test_a_summary_of_the_model(check):
    status, rows, said = check()
    assert status == 0
    assert "error" not in said
    assert rows["Nodes"] == "5 junctions, 1 reservoir, 1 tank"
    assert rows["Links"] == "3 pipes, 1 pump, 1 PRV, 1 TCV; 0.8 km of pipe"
    assert rows["Total demand"] == "4.5 L/s"


def test_what_one_gauge_leaves_unseen(check):
    _, rows, _ = check(sensors=HEADER + "p,pressure,Église,m,0.1")
    assert rows["Zones with no gauge"] == "that of J1 (2 junctions)"
    assert rows["Unmetered sources"] == "R1"
    assert rows["Tanks with no level"] == "T1"
    assert rows["Unwatched pumps"] == "U1"
    # The PRV holds J3 steady, so the gauge beyond it sees nothing from there upstream.
    assert rows["Unseen junctions"] == "3: J1, J2, J3"


def test_a_full_set_of_sensors(check):
    listed = HEADER + "p,pressure,=J5,m,0.1\nq,flow,U1,L/s,0.01\nt,level,T1,m,0.1\n"
    _, rows, _ = check(sensors=listed + "f,inflow,T1,L/s,0.01")
    gaps = ("Zones with no gauge", "Unmetered sources", "Tanks with no level", "Unwatched pumps")
    assert {rows[gap] for gap in (*gaps, "Unseen junctions")} == {"none"}


def test_a_meter_on_a_branch_notices_its_own_accuracy(check):
    _, rows, _ = check(sensors=HEADER + "q,flow,V1,L/s,0.25")
    assert rows["Meters notice"].endswith("at 3 of 5 junctions, typically one of 0.25 L/s or more")


def test_what_the_meters_notice_is_not_passed_off_as_the_least_leak(check, capsys):
    check(sensors=HEADER + "q,flow,V1,L/s,0.25")
    main(["check", "net.inp", "--sensors=sensors.csv"])
    assert re.search(r"accuracy alone.*\n.*`noticeable` in districts.csv", capsys.readouterr().out)


def test_a_steady_status_is_listed_as_never_changing(check):
    listed = HEADER + "q,flow,U1,L/s,1%\nrun,status,U1,,\nt,level,T1,m,0.1\n"
    _, rows, _ = check(sensors=listed, readings="time,q,run,t\n0,5,1,2\n900,6,1,2.1\n")
    assert rows["Never changing"] == "run (status)"


def test_the_problems_of_model_and_sensors_come_together(check):
    model = MODEL.replace("P1 J1 J2", "P1 J1 J9").replace("P3 J3 Église 200", "P3 J3 Église x")
    status, _, said = check(model, sensors=HEADER + "p,presure,J1,m,1\nq,flow,P1,psi,1")
    assert status == 2
    places = re.findall(r"error: (\S+):", said)
    assert places == ["net.inp:13", "net.inp:15", "sensors.csv:2", "sensors.csv:3"]


def test_the_problems_of_sensors_and_readings_come_together(check):
    listed = HEADER + "p,pressure,J1,m,1\nq,flow,P9,L/s,1"
    status, _, said = check(sensors=listed, readings="time,p\n01/02/2024,40\n")
    assert status == 2
    assert re.findall(r"error: (\S+):", said) == ["sensors.csv:3", "readings.csv:2"]


def test_readings_are_summarised_and_doubted(check):
    listed = HEADER + "p,pressure,J1,m,0.1\nq,flow,V1,L/s,1%\nt,level,T1,m,0.1\n"
    rows = (
        f"01/02/2024 {h}:00,{140 + h % 2},{-1.5 - h % 2},{3 if h < 12 else ''}" for h in range(24)
    )
    readings = "\n".join(["time,p,q,t", *rows])
    status, rows, said = check(MODEL, "--date-order=day-first", sensors=listed, readings=readings)
    assert status == 0
    assert rows["Time zero"] == "Monday 2024-01-29 00:00:00"
    assert rows["Under 90% present"] == "t (50%)"
    assert rows["Never changing"] == "t"
    assert re.findall(r"warning: (\w+) usually reads", said) == ["p"]  # in feet
    assert re.findall(r"warning: meter (\w+) is probably reversed", said) == ["q"]


def a_day_of(flows):
    return "time,q\n" + "".join(f"{3600 * hour},{flow}\n" for hour, flow in enumerate(flows))


@pytest.mark.parametrize(
    ("place", "flow", "positive", "may_swap"),
    [
        ("flow,P3", 0.5, "in link P3 from node J3 to node Église", True),
        ("flow,V1", 1.5, "in link V1 from node J2 to node J3", False),
        ("inflow,R1", 9, "from R1 into the network", False),
    ],
)
def test_a_reversed_meter_gets_one_warning_with_its_cure(check, place, flow, positive, may_swap):
    listed = f"{HEADER}q,{place},L/s,1%"
    assert "reversed" not in check(sensors=listed, readings=a_day_of([flow] * 25))[2]
    status, _, said = check(sensors=listed, readings=a_day_of([-flow] * 25))
    [warning] = said.splitlines()
    assert status == 0
    assert warning.startswith(f"warning: meter q is probably reversed: it reads {-flow} L/s")
    assert f"{positive} as positive; change the sign of its readings" in warning
    assert ("swap" in warning) == may_swap


def test_a_reversed_meter_is_named_though_its_pump_mostly_stands(check):
    model, listed = MODEL + "[CONTROLS]\nLINK U1 CLOSED AT TIME 6", HEADER + "q,flow,U1,L/s,1%"
    said = check(model, sensors=listed, readings=a_day_of([-9] * 6 + [0] * 19))[2]
    assert "meter q is probably reversed" in said


def test_a_flow_that_no_sign_explains_is_not_taken_for_a_reversed_meter(check):
    said = check(sensors=HEADER + "q,flow,V1,L/s,1%", readings=a_day_of([-700] * 25))[2]
    assert "q usually reads -700" in said
    assert "reversed" not in said


def test_readings_need_sensors(check):
    assert check(readings="time,p\n0,1")[::2] == (
        2,
        "error: --readings needs --sensors, which says what each reading is\n",
    )


def test_a_snapshot_model_is_run_for_a_day_before_readings_are_doubted(check):
    """The tank fills at time zero, and feeds the village's 4.5 L/s once the pump has stopped."""
    model = MODEL.replace("DURATION 6:00", "DURATION 0") + "[CONTROLS]\nLINK U1 CLOSED AT TIME 2"
    listed = HEADER + "tank,inflow,T1,L/s,1%"
    status, _, said = check(model, sensors=listed, readings="time,tank\n10800,4.5\n14400,4.5")
    assert (status, said) == (0, "")


def test_the_ranges_take_in_a_peak_between_the_hours(check):
    peak = "[TIMES]\nDURATION 24\nPATTERN TIMESTEP 0:15\nREPORT TIMESTEP 0:15\n"
    _, rows, _ = check(MODEL + peak + "[PATTERNS]\n1 1 2 1 1")
    assert rows["Total demand"] == "4.5 to 9 L/s"


def test_a_sensor_list_of_another_network_gets_one_message(check):
    status, _, said = check(sensors=HEADER + "".join(f"p{n},head,N{n},m,1\n" for n in range(9)))
    assert status == 2
    assert len(said.splitlines()) == 1
    assert "9 of its 9 rows name something that is not in the model (N0, N1" in said


def test_how_a_readings_file_was_understood(check):
    listed = HEADER + "p,pressure,J1,m,0.1\nq,flow,P1,L/s,1%"
    text = "Logged,Site,min,mean,Quality\n" + "".join(
        f"2024-01-17 0{n // 2}:00,{'pq'[n % 2]},0,{40 + n},192\n" for n in range(6)
    )
    status, _, said = check(sensors=listed, readings=text)
    assert (status, "could be in 'min', 'mean'" in said) == (2, True)
    status, rows, _ = check(MODEL, "--columns", "mean=value", sensors=listed, readings=text)
    assert status == 0
    roles = [rows[heading] for heading in ("Logged", "Site", "min", "mean")]
    assert roles == ["time", "sensor", "not used", "value"]
    assert rows["Quality"].startswith("quality, in OPC DA codes")
    assert rows["First row"] == "2024-01-17 00:00:00 (line 2): p 40 m, q 41 L/s"
    assert rows["Last row"] == "2024-01-17 02:00:00 (line 6): p 44 m, q 45 L/s"


@pytest.mark.parametrize(
    ("flows", "warning"),
    [
        ([3] * 24, None),
        ([6] * 24, "its meters show 6 L/s on average and the model 3 L/s"),
        ([2] * 8 + [6] * 4 + [2.7] * 12, "from 8:00 its meters show 6 L/s and the model 3 L/s"),
    ],
)
def test_districts_are_listed_and_their_demands_compared(check, flows, warning):
    rows = (f"{3600 * hour},{flows[hour % 24]}" for hour in range(73))
    _, summary, said = check(STREET, sensors=STREET_SENSORS, readings="\n".join(["time,q", *rows]))
    assert summary["Metered districts"] == "q (3 junctions)"
    assert ("district q is not as modelled" in said) == bool(warning)
    assert not warning or warning in " ".join(said.split())
