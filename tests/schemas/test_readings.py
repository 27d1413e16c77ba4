"""Each way of saving the same readings gives the same numbers, or a message with the cause."""

import gzip
import re
import warnings
from datetime import UTC, date, datetime, time, timedelta
from math import nan
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pandas as pd
import pytest

from hydraulics.errors import InputError, InputWarning
from schemas.choices import Conventions, DateOrder, Decimal
from schemas.parsing import containers, series
from schemas.readings import read_readings, write_readings
from tests.schemas.village import SENSORS, village, village_sensors

pytestmark = pytest.mark.filterwarnings("error::hydraulics.errors.InputWarning")

CLEAN = """time,P1,Débit,pump
2024-01-17 00:00:00,41.5,1234.5,1
2024-01-17 12:30:00,,-0.25,0
2024-01-18 00:00:00,40.125,12,1
"""
TIMES = [172800, 217800, 259200]  # the 17th was a Wednesday
VALUES = [[41.5, 1.2345, 1], [nan, -0.00025, 0], [40.125, 0.012, 1]]
HEADER, *ROWS = CLEAN.splitlines(keepends=True)
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
LONG = "time,sensor,value\n" + "".join(
    f"{row.split(',')[0]},{sensor},{value}\n"
    for row in ROWS
    for sensor, value in zip(HEADER.strip().split(",")[1:], row.strip().split(",")[1:], strict=True)
)
LONDON = ZoneInfo("Europe/London")


@pytest.fixture
def read(tmp_path):
    def read(*contents, sensors=SENSORS, model="", clock=None, **conventions):
        paths = [tmp_path / name for name in ("a.csv", "b.csv", "c.csv")[: len(contents)]]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        listed = village_sensors(sensors)
        return read_readings(paths, village(model), listed, Conventions(**conventions), clock)

    return read


def assert_clean(readings):
    assert readings.times.tolist() == TIMES
    np.testing.assert_allclose(readings.values, VALUES, rtol=1e-12)


def with_times(*times, heading="time"):
    rows = (f"{t},{row.partition(',')[2]}" for t, row in zip(times, ROWS, strict=True))
    return HEADER.replace("time", heading) + "".join(rows)


def one_sensor(*rows):
    return "time,P1,Débit,pump\n" + "".join(f"{t},{value},1,1\n" for t, value in rows)


def as_long(wide):
    header, *rows = (line.split(",") for line in wide.splitlines())
    cells = (f"{row[0]},{header[c]},{row[c]}\n" for c in range(1, len(header)) for row in rows)
    return "time,sensor,value\n" + "".join(cells)


SAME = {
    "clean": CLEAN,
    "gzip under any name": gzip.compress(CLEAN.encode()),
    **{code: CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "doubled returns": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "semicolons and decimal commas": SEMICOLONS,
    "semicolons and points": CLEAN.replace(",", ";"),
    "sep line": "sep=;\n" + SEMICOLONS,
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "quoted decimal commas": re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', CLEAN),
    "all quoted, with spaces": re.sub(r"[^,\n]+", r' "\g<0>"', CLEAN),
    "thousands by comma": CLEAN.replace("1234.5", '"1,234.5"'),
    "thousands by point": SEMICOLONS.replace("1234,5", "1.234,5"),
    "thousands by space": SEMICOLONS.replace("1234,5", "1\N{NARROW NO-BREAK SPACE}234,5"),
    "thousands by apostrophe": CLEAN.replace("1234.5", "1'234.5"),
    "exponents and signs": CLEAN.replace("1234.5", "+1.2345E3").replace("-0.", "\N{MINUS SIGN}."),
    "negatives in brackets": CLEAN.replace("-0.25", "(0.25)"),
    "trailing minus": CLEAN.replace("-0.25", "0.25-"),
    "zeros left by a power cut": HEADER + "\0" * 512 + "".join(ROWS),
    "title": 'SCADA export, 6" main; by zone\nSensor,P1\n\n' + CLEAN,
    "blank rows": "\n\n" + CLEAN.replace("\n", "\n\n,,,\n"),
    "blank columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "trailing delimiter on rows only": HEADER + "".join(row.replace("\n", ",\n") for row in ROWS),
    "stray spaces": CLEAN.replace(",", " ,\N{NO-BREAK SPACE}"),
    "letter case": CLEAN.upper(),
    "decomposed accent": CLEAN.replace("é", "e\N{COMBINING ACUTE ACCENT}"),
    "units in the header": CLEAN.replace("P1,Débit", "P1 (m),Débit [l/s]"),
    "a line break in the header": CLEAN.replace("P1", '"P1\n(m)"'),
    "an open quote in the title": '"Zone 3\n' + CLEAN,
    "units under the header": HEADER + ",m,L/s,-\n" + "".join(ROWS),
    "header repeated": HEADER + HEADER.join(ROWS),
    "footer and comment": CLEAN + "# 3 rows\nExported 2024-02-01 by the night shift\n",
    "unnamed time": CLEAN.removeprefix("time"),
    "time in another language": CLEAN.replace("time", "Czas"),
    "row numbers first": "," + HEADER + "".join(f"{n},{row}" for n, row in enumerate(ROWS)),
    "unsorted": HEADER + ROWS[2] + ROWS[0] + ROWS[1],
    "repeated rows": CLEAN + ROWS[0] + ROWS[1],
    **{f"gap as {gap}": CLEAN.replace(",,", f",{gap},") for gap in ("NaN", "#N/A", "null", "-")},
    "status in words": CLEAN.replace(",1\n", ",ON\n").replace(",0\n", ",Closed\n"),
    "date and time apart": CLEAN.replace("time", "Date,Time").replace(" ", ","),
    "long": LONG,
    "long, by sensor": as_long(CLEAN),
    "long, repeated": LONG + LONG + LONG,
    "long, other names": LONG.replace("time,sensor,value", "Timestamp,Tag Name,Value"),
    "long, other order": re.sub(r"(.*),(.*),(.*)", r"\2;\3;\1", LONG).replace(".", ","),
    **{
        form: with_times(
            *(f'"{datetime(2024, 1, 15) + timedelta(seconds=t):{form}}"' for t in TIMES)
        )
        for form in (
            "%Y-%m-%dT%H:%M",
            "%Y-%m-%dT%H:%M:%SZ",
            "%Y-%m-%d %H:%M:%S.%f+01:00",
            "%Y-%m-%d %H:%M:%S UTC",
            "%Y/%m/%d %H:%M",
            "%Y%m%d%H%M",
            "%Y%m%dT%H%M%S",
            "%d/%m/%Y %H:%M",
            "%d/%m/%y %H:%M",
            "%d.%m.%Y %H.%M",
            "%m/%d/%Y %I:%M:%S %p",
            "%d-%b-%y %H:%M:%S",
            "%a, %d %B %Y %H:%M GMT",
            "%b %d, %Y, %I:%M %p",
        )
    },
    "midnight as a date alone": CLEAN.replace(" 00:00:00", ""),
    "midnight as 24:00": CLEAN.replace("18 00:00:00", "17 24:00"),
    "a spreadsheet's rounding": CLEAN.replace("12:30:00", "12:29:59.997"),
    "seconds": with_times(*TIMES),
    "hours": with_times(48, 60.5, 72, heading="Time (h)"),
    "hours and minutes": with_times("48:00", "60:30", "3 days 00:00:00"),
    "unix seconds": with_times(*(1705276800 + t for t in TIMES)),
    "unix milliseconds": with_times(*(1000 * (1705276800 + t) for t in TIMES)),
}


@pytest.mark.parametrize("form", SAME)
def test_same_as_a_clean_file(read, form):
    assert_clean(read(SAME[form]))


@pytest.mark.parametrize("form", ["clean", "windows line ends", "long", "long, repeated", "utf-16"])
@pytest.mark.parametrize("size", [40, 41, 67])
def test_pieces_may_end_anywhere(read, monkeypatch, form, size):
    monkeypatch.setattr(containers, "PIECE_BYTES", size)
    assert_clean(read(SAME[form]))


WARNED = {
    r"a.csv:3: taken as missing.*'Bad' \(1\)": CLEAN.replace(",,", ",Bad,"),
    r"a.csv:3: taken as missing.*'-9999'": CLEAN.replace(",,", ",-9999,"),
    r"a.csv:3: taken as missing.*'inf'": CLEAN.replace(",,", ",inf,"),
    r"a.csv:3: taken as missing.*'ON'": CLEAN.replace(",,", ",ON,"),
    r"a.csv:5: taken as missing.*'Bad input'": LONG.replace("\n", ",Good\n")
    .replace("value,Good", "value,quality")
    .replace("P1,,Good", "P1,0,Bad input"),
    "a.csv:1: not in the sensor list.*Rain": CLEAN.replace("\n", ",7\n").replace(
        "pump,7", "pump,Rain"
    ),
    r"pumpp \(did you mean pump\?\)": LONG + "2024-02-01,pumpp,1\n",
    "a.csv:5: this row has no time": CLEAN + "Average,40.8,415.4,\n",
    "a.csv:2: P1 read differently twice at 2024-01-18 00:00:00": HEADER
    + ROWS[2].replace("40.125", "7")
    + "".join(ROWS),
    "a spreadsheet's dates": with_times(45308, 45308.52083333, 45309),
}


@pytest.mark.parametrize("message", WARNED)
def test_same_with_a_warning(read, message):
    with pytest.warns(InputWarning, match=message):
        assert_clean(read(WARNED[message]))


REFUSED = {
    "a.csv: the file is empty": "\n \n",
    "a.csv: no row has a time and a reading": HEADER,
    "a.csv: this is not CSV": bytes(range(256)),
    "gzip file is damaged": gzip.compress(CLEAN.encode())[:-12],
    "Parquet file is damaged": b"PAR1 and no more",
    "not a workbook": b"PK\x03\x04 and no more",
    "a.csv:1: no column is named after a sensor.*has time, A": "time,A\n0,1\n",
    "no column is named after a sensor": LONG.partition("\n")[2],
    "a.csv:1: no column holds the times": "P1,Débit\n1,2\n",
    "a.csv:2: this row has 6 cells.*semicolons": CLEAN.replace(".", ","),
    "a.csv:2: a quote": CLEAN.replace("41.5", '"41.5'),
    "a.csv:3: '2024-13-17 12:30:00' is not a time": CLEAN.replace("01-17 12", "13-17 12"),
    "a.csv:4: '600' is not a time like the others": CLEAN.replace("2024-01-18 00:00:00", "600"),
    "a.csv:1: columns 2 and 3 are both p1": CLEAN.replace("Débit", "p1"),
    "P1 is in psi here, and in m in the sensor list": CLEAN.replace("P1", "P1 (psi)"),
    "Débit is in m³/h here": HEADER + ",m,m³/h,\n" + "".join(ROWS),
    "a.csv:2: P1 is in bar here": "time,sensor,value,unit\n0,P1,4,bar\n",
    "a.csv:3: this time has no time zone.*--timezone": CLEAN.replace("17 00:00:00", "17 00:00Z"),
    r"less than a second apart.*time \(h\)": with_times(0, 0.25, 0.5),
    "a.csv:2: the comma in 1,234.*--decimal": 'time,P1\n0,"1,234"\n60,987\n',
    "a.csv:2: 01/02/2024 could be 1 February 2024 or 2 January 2024.*--date-order": with_times(
        "01/02/2024 00:00", "01/02/2024 01:00", "02/02/2024 00:00"
    ),
    "--date-order year-first": with_times("24-01-17 00:00", "24-01-17 01:00", "24-01-18 00:00"),
    "every reading is before time zero": with_times(-3, -2, -1),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refused_with_the_cause(read, message):
    with pytest.raises(InputError, match=message), warnings.catch_warnings(action="ignore"):
        read(REFUSED[message])


def test_every_file_is_looked_at_before_refusing(read):
    with pytest.raises(InputError, match=r"(?s)a.csv: the file is empty.*c.csv:2: a quote"):
        read("", CLEAN, CLEAN.replace("41.5", '"41.5'))


@pytest.mark.parametrize(
    ("order", "label"),
    [(DateOrder.DAY_FIRST, "2024-02-01 06:00:00"), (DateOrder.MONTH_FIRST, "2024-01-02 06:00:00")],
)
def test_date_order_settles_it(read, order, label):
    readings = read(one_sensor(("01/02/2024 06:00", 1)), date_order=order)
    assert readings.clock.labels(readings.times) == [label]


@pytest.mark.parametrize(("decimal", "value"), [(Decimal.POINT, 1234), (Decimal.COMMA, 1.234)])
def test_decimal_settles_it(read, decimal, value):
    assert read(one_sensor((0, '"1,234"')), decimal=decimal).values[0, 0] == value


def test_other_numbers_settle_the_decimal_mark(read):
    assert read("time;P1;Débit;pump\n0;1.234;2,5;1\n").values[0, 0] == 1234
    assert read("time;P1;Débit;pump\n0;1.234;2.5;1\n").values[0, 0] == 1.234
    assert read("time;P1;Débit;pump\n0;1,234;2;1\n").values[0, 0] == 1.234


def test_a_named_code_page(read):
    listed = SENSORS.replace("Débit", "Průtok")
    content = CLEAN.replace("Débit", "Průtok").encode("cp1250")
    assert_clean(read(content, sensors=listed, encoding="cp1250"))


@pytest.mark.parametrize(
    ("first", "start_clock", "seconds"),
    [
        ("2024-01-01 00:00", "0:00", 0),
        ("2024-01-07 23:00", "0:00", 167 * 3600),
        ("2024-01-02 06:00", "6:00", 24 * 3600),
        ("2024-01-01 05:00", "6:00", 167 * 3600),
    ],
)
def test_time_zero_is_the_monday_before(read, first, start_clock, seconds):
    readings = read(one_sensor((first, 1)), model=f"[TIMES]\nSTART CLOCKTIME {start_clock}")
    assert readings.times.tolist() == [seconds]


def test_start_sets_time_zero(read):
    assert read(CLEAN, start=datetime(2024, 1, 17)).times.tolist() == [0, 45000, 86400]
    with pytest.warns(InputWarning, match="a.csv:2: 1 of the times are before time zero"):
        assert read(CLEAN, start=datetime(2024, 1, 17, 12)).times.tolist() == [1800, 43200]


def test_later_readings_can_share_a_clock(read):
    later = read(one_sensor(("2024-01-22", 1)), clock=read(CLEAN).clock)
    assert later.times.tolist() == [7 * 86400]


AUTUMN = [
    (f"2024-10-27 {clock}", value)
    for value, clock in enumerate(["00:30", "01:00", "01:30", "01:00", "01:30", "02:00"])
]
AUTUMN_LABELS = [f"{t}:00+0{int(value < 3)}:00" for t, value in AUTUMN]


@pytest.mark.parametrize("layout", [str, as_long])
@pytest.mark.parametrize("rows", [AUTUMN, AUTUMN[::-1], sorted(AUTUMN)])
def test_the_repeated_hour_in_a_named_zone(read, layout, rows):
    readings = read(layout(one_sensor(*rows)), timezone=LONDON)
    assert readings.values[:, 0].tolist() == [0, 1, 2, 3, 4, 5]
    assert readings.times.tolist() == [6 * 86400 + 1800 * n for n in range(1, 7)]
    assert readings.clock.labels(readings.times) == AUTUMN_LABELS


def test_the_repeated_hour_with_a_gap_in_it(read):
    readings = read(one_sensor(*AUTUMN[:1], *AUTUMN[2:]), timezone=LONDON)
    assert readings.clock.labels(readings.times) == AUTUMN_LABELS[:1] + AUTUMN_LABELS[2:]


def test_the_repeated_hour_with_offsets(read):
    readings = read(one_sensor(*zip(AUTUMN_LABELS, range(6), strict=True)))
    assert np.diff(readings.times).tolist() == [1800] * 5
    assert readings.clock.labels(readings.times) == AUTUMN_LABELS


@pytest.mark.parametrize("layout", [str, as_long])
def test_the_repeated_hour_without_a_zone_names_the_flag(read, layout):
    with pytest.warns(InputWarning, match="twice at 2024-10-27 01:00:00.*--timezone"):
        read(layout(one_sensor(*AUTUMN)))


def test_the_skipped_hour(read):
    readings = read(one_sensor(("2024-03-31 00:30", 1), ("2024-03-31 02:00", 2)), timezone=LONDON)
    assert np.diff(readings.times).tolist() == [1800]
    with pytest.raises(InputError, match=r"a.csv:2: clocks in Europe/London skipped"):
        read(one_sensor(("2024-03-31 01:30", 1)), timezone=LONDON)


def test_utc_is_moved_to_the_named_zone(read):
    readings = read(one_sensor(("2024-06-30T23:30Z", 1)), timezone=LONDON)
    assert readings.times.tolist() == [1800]  # half past midnight on Monday, in London


def test_files_of_other_times_and_other_sensors(read):
    assert_clean(read(HEADER + ROWS[2] + ROWS[1], HEADER + ROWS[0] + ROWS[1]))
    flows = "".join(line + "\n" for line in LONG.splitlines() if "P1" not in line)
    assert_clean(read("Zeit;P1\n17.01.2024 00:00;41,5\n18.01.2024 00:00;40,125\n", flows))


def test_files_with_unlike_times(read):
    with pytest.raises(InputError, match=r"b.csv: these times are seconds.*--start"):
        read(CLEAN, with_times(*TIMES))
    with pytest.raises(InputError, match=r"b.csv: these times are dates with a .*--timezone"):
        read(CLEAN, SAME["unix seconds"])
    assert_clean(read(CLEAN, with_times(*TIMES), start=datetime(2024, 1, 15)))
    assert_clean(read(CLEAN, SAME["unix seconds"], timezone=UTC))


@pytest.mark.parametrize("ids", [("J1", "J1"), ("pressure", "demand")])
def test_the_file_column_tells_namesakes_apart(read, ids):
    listed = "id,kind,element,unit,accuracy,file\n{},pressure,J1,m,1,a.csv\n{},demand,J1,L/s,1,B"
    readings = read("time,J1\n0,40\n", "time,J1\n0,2\n", sensors=listed.format(*ids))
    assert readings.values.tolist() == [[40, 0.002]]


def test_a_name_reused_across_files_is_not_merged(read):
    files = (one_sensor(*((60 * n, value) for n in range(30))) for value in (40, 2))
    with pytest.raises(InputError, match=r"b.csv: P1 has other readings.*`file` column"):
        read(*files)


def test_loggers_with_clocks_of_their_own(read):
    rows = (f"{300 * n + 2},P1,{n}\n{300 * n - 1},Débit,5\n{300 * n},pump,1\n" for n in (1, 2, 3))
    text = "time,sensor,value\n" + "".join(rows) + "440,P1,2\n"
    with pytest.warns(InputWarning, match="no more than 1 of 3 sensors.*--interval"):
        assert len(read(text)) == 10
    readings = read(text, interval=300)
    assert readings.times.tolist() == [300, 600, 900]
    assert readings.values.tolist() == [[1.5, 0.005, 1], [2, 0.005, 1], [3, 0.005, 1]]


def test_silent_sensors_and_odd_statuses_are_named(read):
    with pytest.warns(InputWarning) as caught:
        readings = read("time,P1,pump\n0,1,0.8\n60,1,2\n")
    np.testing.assert_array_equal(readings.values[:, 2], [1, nan])
    assert "status pump reads 2" in str(caught[0].message)
    assert "no readings for 1 of 3 sensors: Débit" in str(caught[1].message)


@pytest.mark.parametrize("content", [CLEAN, LONG])
def test_too_many_readings(read, monkeypatch, content):
    monkeypatch.setattr(series, "MOST_CELLS", 8)
    with pytest.raises(InputError, match="more than can be held"):
        read(content)


def frame():
    times = pd.Timestamp("2024-01-15") + pd.to_timedelta(TIMES, "s")
    columns = {"P1": [41.5, nan, 40.125], "Débit": [1234.5, -0.25, 12], "pump": [True, False, True]}
    return pd.DataFrame(columns, index=times)


PARQUET = {
    "time as an unnamed index": frame(),
    "zoned": frame().tz_localize("Europe/Paris").rename_axis("time").reset_index(),
    "float32": frame().astype("float32"),
    "seconds": frame().set_axis(np.array(TIMES, float)).rename_axis("time"),
    "durations": frame().set_axis(pd.to_timedelta(TIMES, "s")),
    "long": frame()
    .astype(float)
    .rename_axis("time")
    .reset_index()
    .melt("time", var_name="sensor")
    .astype({"sensor": "category"}),
}


@pytest.mark.parametrize("form", PARQUET)
def test_parquet(read, form):
    assert_clean(read(PARQUET[form].to_parquet()))


def workbook(path, tabs):
    book = openpyxl.Workbook()
    for title, rows in tabs.items():
        tab = book.create_sheet(title)
        for row in rows:
            tab.append(row)
    book.save(path)
    return path.read_bytes()


def test_workbook(read, tmp_path):
    rows = [
        ["January's readings"],
        [],
        [None, "Date", "Time", "P1", "Débit", "pump"],
        [None, date(2024, 1, 17), time(0), 41.5, 1234.5, True],
        [None, datetime(2024, 1, 17), time(12, 30), "#N/A", "-0,25", False],
        [None, date(2024, 1, 18), time(0), 40.125, 12, 1],
    ]
    content = workbook(tmp_path / "book.xlsx", {"January": rows})
    assert_clean(read(content))
    assert_clean(read(content, decimal=Decimal.COMMA))


def test_tabs_are_files(read, tmp_path):
    tabs = {
        "Pressures (m)": [["Timestamp", "J1"], [datetime(2024, 1, 1, 0, 5), 40]],
        "Demands": [["Timestamp", "J1"], [datetime(2024, 1, 1, 0, 5), 2]],
    }
    listed = "id,kind,element,unit,accuracy,file\n"
    listed += "J1,pressure,J1,m,1,Pressures (m)\nJ1,demand,J1,L/s,1,demands"
    readings = read(workbook(tmp_path / "book.xlsx", tabs), sensors=listed)
    assert (readings.times.tolist(), readings.values.tolist()) == ([300], [[40, 0.002]])


@pytest.mark.parametrize("name", ["out.csv", "out.csv.gz", "out.parquet"])
def test_written_readings_read_back(read, tmp_path, name):
    write_readings(tmp_path / name, read(CLEAN), village_sensors())
    assert_clean(read((tmp_path / name).read_bytes()))


def test_readings_are_written_as_a_clean_file(read, tmp_path):
    write_readings(tmp_path / "out.csv", read(SEMICOLONS), village_sensors())
    assert (tmp_path / "out.csv").read_text("utf-8") == CLEAN
