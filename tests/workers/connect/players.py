"""Each kind of source, played a table of readings: in part as usual, and in part in an outage."""

import json
import sqlite3
import struct
import urllib.error
import urllib.request
from contextlib import ExitStack, closing, contextmanager
from datetime import UTC

from paho.mqtt import client as paho

from tests.services.processes import wait_until
from tests.services.sources import PASSWORD, USER, Mosquitto, OpcUa, PostgreSql

_direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def cells(rows):
    """Each reading of a wide table, as (sensor, time, value)."""
    return [
        (sensor, time.to_pydatetime().replace(tzinfo=UTC), value)
        for time, row in zip(rows.index, rows.to_dict("records"), strict=True)
        for sensor, value in row.items()
        if value == value
    ]


def post(url, body, headers=(), context=None):
    """The status and the JSON of the answer."""
    data = body if isinstance(body, bytes) else json.dumps(body).encode()
    request = urllib.request.Request(
        url, data, {"Content-Type": "application/json", **dict(headers)}
    )
    secure = urllib.request.HTTPSHandler(context=context)
    opener = (
        urllib.request.build_opener(urllib.request.ProxyHandler({}), secure) if context else _direct
    )
    try:
        with opener.open(request, timeout=60) as answer:
            return answer.status, json.load(answer)
    except urllib.error.HTTPError as error:
        return error.code, json.load(error)


@contextmanager
def publisher(broker):
    """Gives a function that publishes. The broker has all of it when the block ends."""
    client, sent = paho.Client(paho.CallbackAPIVersion.VERSION2), []
    client.username_pw_set(USER, PASSWORD)
    client.connect(broker.host, broker.port)
    client.loop_start()

    def publish(topic, payload, retain=False):
        sent.append(client.publish(topic, payload, 1, retain))
        if len(sent) % 1000 == 0:
            sent[-1].wait_for_publish(60)

    yield publish
    for message in sent:
        message.wait_for_publish(60)
    client.disconnect()
    client.loop_stop()


def protobuf(*fields):
    """The wire form of (number, value) pairs, written here so as not to rest on what is tested."""

    def varint(number):
        return (
            bytes([number]) if number < 128 else bytes([number % 128 + 128]) + varint(number >> 7)
        )

    def field(number, value):
        if isinstance(value, float):
            return varint(8 * number + 1) + struct.pack("<d", value)
        if isinstance(value, int):
            return varint(8 * number) + varint(value)
        data = value.encode() if isinstance(value, str) else value
        return varint(8 * number + 2) + varint(len(data)) + data

    return b"".join(field(*one) for one in fields)


class Player(ExitStack):
    """`keys` are those of its [[source]]. `outage` is given the site, and makes it go without."""

    def __init__(self, folder, sensors):
        super().__init__()
        self.folder, self.sensors = folder, list(sensors)

    def tag(self, sensor):
        return f"WTW.{sensor}.PV"


class FolderPlayer(Player):
    """A file for each logger, which grows. The share is unmounted for a while."""

    def __enter__(self):
        self._place = self.folder / "incoming"
        self._place.mkdir()
        self.keys = {"kind": "folder", "path": "incoming", "settle": "1s", "poll": "1s"}
        return self

    def send(self, rows):
        for sensor in self.sensors:
            file = self._place / f"{sensor}.csv"
            column = rows[sensor].rename(self.tag(sensor))
            column.to_csv(file, mode="a", header=not file.exists(), date_format="%Y-%m-%dT%H:%MZ")

    def outage(self, rows, site):
        self._place = self._place.rename(self.folder / "away")
        site.await_state("failing")
        self.send(rows)
        self._place = self._place.rename(self.folder / "incoming")


class MqttPlayer(Player):
    """A topic for each sensor, over TLS. The broker is stopped, and fills up when it is back."""

    def __enter__(self):
        self.broker = self.enter_context(Mosquitto(self.folder / "broker"))
        (self.folder / "password.txt").write_text(f"{PASSWORD}\n")
        self.keys = {
            "kind": "mqtt",
            "url": f"mqtts://{self.broker.host}:{self.broker.tls_port}",
            "topics": ["scada/#", "spBv1.0/#"],
            "ca": "broker/ca.pem",
            "username": USER,
            "password": {"file": "password.txt"},
        }
        return self

    def send(self, rows):
        with publisher(self.broker) as publish:
            for sensor, time, value in cells(rows):
                reading = {"time": time.isoformat(), "value": value, "quality": "good"}
                publish(f"scada/{self.tag(sensor)}", json.dumps(reading))

    def outage(self, rows, site):
        self.broker.stop()
        site.await_state("failing")
        with site.frozen():
            self.broker.start()
            self.send(rows)


class SparkplugPlayer(MqttPlayer):
    """One birth, and from then on only aliases."""

    born = False

    def send(self, rows):
        with publisher(self.broker) as publish:
            if not self.born:
                names = enumerate(map(self.tag, self.sensors))
                metrics = [protobuf((1, name), (2, at), (4, 10), (7, 1)) for at, name in names]
                publish("spBv1.0/north/DBIRTH/rtu/plc", protobuf(*((2, one) for one in metrics)))
            self.born = True
            for time, row in zip(rows.index, rows.to_numpy().tolist(), strict=True):
                metrics = [(2, protobuf((2, alias), (13, v))) for alias, v in enumerate(row)]
                stamp = round(1000 * time.timestamp())
                publish("spBv1.0/north/DDATA/rtu/plc", protobuf((1, stamp), *metrics))


class OpcUaPlayer(Player):
    """The server goes on recording while it cannot be reached."""

    def __enter__(self):
        self.server = self.enter_context(OpcUa(self.sensors))
        self.keys = {"kind": "opcua", "url": self.server.url}
        return self

    def tag(self, sensor):
        return f"ns=2;s={sensor}.PV"

    def send(self, rows):
        self.server.write(cells(rows))

    def outage(self, rows, site):
        self.server.stop_listening()
        site.await_state("failing")
        self.send(rows)
        self.server.listen()


class SqlitePlayer(Player):
    """The historian loses its feed, and fills in the last hours of that gap after newer rows."""

    def __enter__(self):
        self.keys = {"kind": "sql", "url": "sqlite:///history.db", "table": "history", "poll": "1s"}
        self._execute("CREATE TABLE history (TagName text, DateTime text, Value real)", [()])
        return self

    def send(self, rows):
        rows = [(self.tag(sensor), f"{time:%F %T}Z", value) for sensor, time, value in cells(rows)]
        self._execute("INSERT INTO history VALUES (?, ?, ?)", rows)

    def outage(self, rows, site):
        late = rows.iloc[-26:-14]
        self.send(rows.drop(late.index))
        site.await_frame(rows.index[-1])
        self.send(late)

    def _execute(self, statement, rows):
        with closing(sqlite3.connect(self.folder / "history.db", 60)) as connection, connection:
            connection.executemany(statement, rows)


class PostgresPlayer(Player):
    """Over TLS. The server is stopped, and one logger's rows of the last hours come late."""

    def __enter__(self):
        self.server = server = self.enter_context(PostgreSql())
        with server.connect() as connection:
            connection.execute("CREATE TABLE history (tag text, ts timestamptz, value float8)")
        secure = f"sslmode=verify-full&sslrootcert={server.folder}/ca.pem"
        url = f"postgresql://{USER}@{server.address}/postgres?{secure}"
        self.keys = {"kind": "sql", "url": url, "password": PASSWORD, "table": "public.history"}
        self.keys["poll"] = "1s"
        return self

    def send(self, rows):
        statement = "COPY history FROM STDIN"
        with self.server.connect() as connection, connection.cursor().copy(statement) as copy:
            for sensor, time, value in cells(rows):
                copy.write_row((self.tag(sensor), time, value))

    def outage(self, rows, site):
        self.server.kill()
        site.await_state("failing")
        self.server.start()
        prompt = rows.copy()
        prompt.iloc[-6:, 0] = float("nan")
        self.send(prompt)
        site.await_frame(rows.index[-3])
        self.send(rows.iloc[-6:, :1])


class HttpPlayer(Player):
    """The gateway hears no answer, and later sends again all that it has from some hours before."""

    def __enter__(self):
        self.keys, self.site, self._last = {"kind": "http"}, None, None
        return self

    def send(self, rows):
        for first in range(0, len(rows), 96):
            readings = [
                {
                    "network": "town",
                    "sensor": self.tag(sensor),
                    "time": time.isoformat(),
                    "value": v,
                }
                for sensor, time, v in cells(rows.iloc[first : first + 96])
            ]
            url = f"{self.site.url}/api/v1/readings"
            wait_until(lambda url=url, body=readings: post(url, body)[0] == 200, "an answer")
        self._last = rows

    def outage(self, rows, site):
        site.kill()
        site.start()
        self.send(self._last.iloc[-20:])
        self.send(rows)


PLAYERS = {
    "folder": FolderPlayer,
    "mqtt": MqttPlayer,
    "sparkplug": SparkplugPlayer,
    "opcua": OpcUaPlayer,
    "sqlite": SqlitePlayer,
    "postgresql": PostgresPlayer,
    "http": HttpPlayer,
}
