"""A site's file, `cotree check` on it, and what stops a site from starting."""

import sys
from datetime import timedelta

import pytest

from hydraulics.errors import InputError
from schemas.live.archive import Archive
from schemas.readings import read_readings
from schemas.sensor_list import format_sensor_list, parse_sensor_list
from tests.services.processes import free_port
from tests.workers.connect.street import SENSORS, at
from tests.workers.live.cases import STREET, street
from workers.cli import main
from workers.cli.site import load_site
from workers.connect.journal import sole_use

TOP = 'model = "street.inp"\nsensors = "sensors.csv"\n'
FOLDER = '[[source]]\nkind = "folder"\npath = "incoming"\n'
MQTT = '[[source]]\nkind = "mqtt"\nurl = "mqtt://127.0.0.1"\ntopics = "a/#"\n'


@pytest.fixture
def write(tmp_path):
    (tmp_path / "street.inp").write_text(STREET)
    (tmp_path / "sensors.csv").write_text(SENSORS)
    (tmp_path / "incoming").mkdir()

    def written(text, encoding="utf-8"):
        (tmp_path / "site.toml").write_text(text, encoding)
        return tmp_path / "site.toml"

    return written


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_the_flags_of_monitor_are_keys_and_paths_start_at_the_file(
    write, tmp_path, monkeypatch, encoding
):
    monkeypatch.setenv("PAGE_TOKEN", "0123456789abcdef")
    (tmp_path / "groups.csv").write_text("node,group\nJ1,x\nJ2,x\nJ3,x\n")
    keys = (
        'network = "north"\ntimezone = "+02:00"\nlearning = "2d"\nreach = 150\nstart = 2024-01-01\n'
    )
    keys += 'demand-variability = "5%"\ndemand = "kalman"\nlinear = true\ngroups = "groups.csv"\n'
    keys += 'readings = ["old.csv"]\ntoken = {env = "PAGE_TOKEN"}\nport = 8123\n'
    loaded = load_site(write(TOP + keys + FOLDER, encoding))
    given = loaded.job.registration
    assert (given.name, given.timezone.utcoffset(None)) == ("north", timedelta(hours=2))
    assert (given.settings.learning, given.settings.reach) == (172800, 150)
    assert (given.uncertainty.demand_variability, loaded.job.conventions.start.year) == (0.05, 2024)
    assert given.demand
    assert (loaded.listen.token, loaded.listen.port) == ("0123456789abcdef", 8123)
    assert loaded.site.archive == str(tmp_path / "archive")
    assert [one.source.path.name for one in loaded.sources[:2]] == ["incoming", "old.csv"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('model = "street.inp"', 'site.toml: sensors: it is needed, as in sensors = "sensors.csv"'),
        (TOP + "wait = 60s", ":3: this is not TOML: expected newline"),
        (TOP + 'archive = "C:\\data"', ":3: this is not TOML: unescaped '\\' in a string; write a"),
        (TOP + 'lerning = "2d"', ":3: lerning: there is no such key (did you mean learning?)"),
        (TOP + "learning = 2", ":3: learning: '2' is not a duration"),
        (TOP + 'band = "high"', ":3: band: "),
        (TOP + "afresh = true", ":3: afresh: here it would drop all that is known at every start"),
        (TOP + 'crs = "EPSG:1"', ":3: crs: "),
        (TOP + '[source]\nkind = "folder"', "under [[source]], in double brackets"),
        (TOP + '[[sources]]\nkind = "folder"', ":3: sources: the tables of a site are [[source]]"),
        (TOP + '[[source]]\nkind = "mqt"', ":4: source 1: kind: 'mqt' is not one of folder, mqtt"),
        (TOP + '[[source]]\nkind = "folder"', ":3: source 1: path: it is needed"),
        (
            TOP + FOLDER + 'learning = "2d"',
            ":6: source 1: learning: there is no such key; the keys",
        ),
        (TOP + FOLDER + FOLDER, ":6: source 2: it reads the same as the source named folder"),
        (TOP + MQTT + 'password = {env = "UNSET_1"}', ":7: source 1: password: the environment"),
        (TOP + MQTT.replace("a/#", "a#"), ":6: source 1: topics: in a#, + must be a whole level"),
        (TOP + MQTT + 'ca = "sensors.csv"', ":7: source 1: ca: it is for TLS"),
        (TOP + MQTT.replace("mqtt:", "mqtts:") + 'ca = "sensors.csv"', "holds no certificates"),
        (TOP + '[[source]]\nkind = "opcua"\nurl = "plc:4840"', ":5: source 1: url: write it as in"),
        (TOP + '[[source]]\nkind = "sql"\nurl = "h.db"', ":5: source 1: url: give the database's"),
        (TOP + '[[source]]\nkind = "http"\nport = 1\nhost = "0.0.0.0"', "token: others can reach"),
    ],
)
def test_a_mistake_is_named_with_its_line(write, capsys, text, message):
    assert main(["connect", write(text)]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("kind", "library"), [("mqtt", "paho"), ("opcua", "asyncua"), ("sql", "sqlalchemy")]
)
def test_a_missing_library_names_its_extra(write, monkeypatch, kind, library):
    for name in list(sys.modules):
        if name.startswith((f"{library}.", f"workers.connect.sources.{kind}")):
            monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(InputError, match=rf":4: source 1: kind: .* pip install 'cotree\[{kind}\]'"):
        load_site(write(f'{TOP}[[source]]\nkind = "{kind}"'))


def test_check_shows_the_tags_that_match_and_those_that_do_not(write, tmp_path, capsys):
    (tmp_path / "incoming/day.csv").write_text(f"time,North.PT1,North.PT2,q\n{at(5)},38.5,1,3")
    assert main(["check", write(TOP + FOLDER)]) == 0
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["North.PT1", "a", "38.5", "m", at(5)] in lines
    assert ["North.PT2", "(did", "you", "mean", "North.PT1?)"] in lines
    assert "No source gave a reading of 3 sensors: b, c, pump" in map(" ".join, lines)
    assert not (tmp_path / "archive").exists()

    closed = MQTT.replace("127.0.0.1", f"127.0.0.1:{free_port()}")
    assert main(["check", write(TOP + closed + FOLDER)]) == 1
    said = capsys.readouterr()
    assert "error: source mqtt: cannot reach 127.0.0.1" in said.err
    assert "Source folder: connected" in said.out


def test_two_processes_cannot_run_one_site(write, tmp_path, capsys):
    with sole_use(Archive(tmp_path / "archive"), "street"):
        assert main(["connect", write(TOP)]) == 2
    assert "another `cotree connect` is running network street" in capsys.readouterr().err


def test_a_tag_names_its_sensor_in_files_too_and_may_not_be_shared(write, tmp_path):
    listed = street(sensors=SENSORS)
    (tmp_path / "r.csv").write_text(
        "time,tag,value\n"
        + "".join(f"0,{t},2\n" for t in ("north.pt1", "b", "c", "q"))
        + "0,pump,1"
    )
    assert read_readings(tmp_path / "r.csv", listed.network, listed.sensor_list).values[0, 0] == 2
    text = format_sensor_list(listed.sensor_list, listed.network)
    assert parse_sensor_list(text, listed.network).tags == ("North.PT1", "", "", "", "")
    (tmp_path / "sensors.csv").write_text(SENSORS.replace("J2,m,0.1,", "J2,m,0.1,North.PT1"))
    with pytest.raises(InputError, match="sensors a and b have the same tag"):
        load_site(write(TOP))
