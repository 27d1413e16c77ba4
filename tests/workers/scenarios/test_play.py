import json

from benchmarks.peer import public_network
from workers.cluster.topics import Topic

SENSORS = "id,kind,element,unit,accuracy,offset\nP,pressure,10,psi,1,2\nQ,flow,10,gpm,1%,0\n"
READINGS = "time,P,Q\n2024-01-01 00:00,120.5,1800\n2024-01-01 00:05,,\n2024-01-01 00:10,121,\n"


def test_readings_reach_the_topic_as_a_gateway_would_write_them(site, tmp_path):
    (tmp_path / "sensors.csv").write_text(SENSORS)
    (tmp_path / "readings.csv").write_text(READINGS)
    files = ["--sensors", tmp_path / "sensors.csv", "--readings", tmp_path / "readings.csv"]
    done = site.run("play", public_network("Net1"), *files, "--pace", "600")
    assert done.returncode == 0, done.stderr
    messages = site.read(Topic.READINGS)
    assert {message.key for message in messages} == {b"Net1"}
    sent = [json.loads(m.value, parse_float=lambda text: round(float(text), 6)) for m in messages]
    assert sent == [
        [
            {"network": "Net1", "sensor": "P", "time": "2024-01-01T00:00:00", "value": 120.5},
            {"network": "Net1", "sensor": "Q", "time": "2024-01-01T00:00:00", "value": 1800},
        ],
        [{"network": "Net1", "sensor": "P", "time": "2024-01-01T00:10:00", "value": 121}],
    ]
