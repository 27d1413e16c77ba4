"""An MQTT broker's topics, with JSON, plain values or Sparkplug B. Nothing is published.

The session is a lasting one, and a message is acknowledged only once its readings are in the
journal. So the broker keeps what is published with QoS 1 or 2 while cotree is away.
"""

import hashlib
import json
import queue
import secrets
import ssl
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any
from urllib.parse import urlsplit

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from hydraulics.durations import WEEK
from schemas.site import TomlTable
from workers.connect.instants import in_utc
from workers.connect.outlet import BATCH, Outlet, SourceError
from workers.connect.records import Record, RecordReader, records_in
from workers.connect.sampling import SampleAndHold
from workers.connect.sources import SiteFacts
from workers.connect.sources.sparkplug import Sparkplug
from workers.connect.tls import tls_context
from workers.durations import seconds_in

PORTS = {"mqtt": 1883, "mqtts": 8883}
SPARKPLUG = "spBv1.0/"
KEEPALIVE, PATIENCE = 30, 10.0
SESSION = 4 * WEEK
"""[s] for which an MQTT 5 broker is asked to keep messages."""
IN_FLIGHT = 65535
"""Unacknowledged messages that it may send: all that the protocol allows, so that none queue."""
SUBSCRIBED = "subscribed"

Event = paho.MQTTMessage | SourceError | str


class MqttSource:
    def __init__(self, table: TomlTable, facts: SiteFacts) -> None:
        url = urlsplit(table.required("url", "mqtt://127.0.0.1:1883"))
        try:
            self._host, self._port = url.hostname or "", url.port or PORTS[url.scheme]
        except (KeyError, ValueError):
            self._host = ""
        if not self._host or url.scheme not in PORTS:
            table.refuse("url", "write it as in mqtt://host:1883, or mqtts://host:8883 for TLS")
        if url.username or url.password:
            table.refuse("url", "give the login with `username` and `password`")
        self._topics = table.texts("topics") or table.refuse(
            "topics", 'it is needed, as in topics = ["scada/#"]'
        )
        for topic in self._topics:
            *levels, last = topic.split("/")
            wild = [one for one in (*levels, last) if {*one} & {"#", "+"}]
            if "#" in levels or any(len(one) > 1 for one in wild):
                table.refuse("topics", f"in {topic}, + must be a whole level, and # the last one")
        self._login = table.secret("username"), table.secret("password")
        table.secrets[:] = [self._login[1]]
        secure = url.scheme == "mqtts"
        self._tls = tls_context(table, ssl.Purpose.SERVER_AUTH) if secure else None
        for key in ("ca", "cert", "key") if not secure else ():
            if key in table.values:
                table.refuse(key, "it is for TLS; begin the url with mqtts://")
        self._is_five = table.parsed("version", _version, "5") == "5"
        self._client_id = table.text("client_id")
        self._step, self._lateness = table.parsed("sample", seconds_in, 0), facts.lateness
        self._reader = RecordReader(table)
        self.address = f"{self._host}:{self._port} {' '.join(self._topics)}"

    def read(self, outlet: Outlet) -> None:
        events = queue.SimpleQueue[Event]()
        self._sparkplug = Sparkplug(outlet)
        hold = SampleAndHold(self._step, time.time() - self._lateness, outlet.zone)
        queued = True  # What comes before the subscription is confirmed has waited at the broker.
        with self._connection(outlet, events) as client:
            deadline = time.monotonic() + PATIENCE
            while not outlet.stopping.is_set():
                messages, records, ending = [], list[Record](), None
                for event in _next_events(events):
                    if isinstance(event, SourceError):
                        ending = event
                    elif isinstance(event, str):
                        queued = False
                        outlet.health.connected()
                    else:
                        messages.append(event)
                        records += self._records(event, queued, outlet)
                changes = self._reader.readings(records, outlet)
                samples = hold.samples(changes, until=0 if queued or not events.empty() else None)
                for tag in self._sparkplug.dead():
                    hold.forget(outlet.tags.sensor(tag))
                outlet.deliver(samples, self._sparkplug.learnt(), more=queued and not ending)
                if ending:
                    raise ending
                for message in messages:
                    client.ack(message.mid, message.qos)
                if messages:
                    deadline = time.monotonic() + PATIENCE
                elif queued and time.monotonic() > deadline:
                    raise SourceError(f"{self._host}:{self._port} does not answer as a broker")

    def _records(self, message: paho.MQTTMessage, queued: bool, outlet: Outlet) -> list[Record]:
        """One without a time has that of its coming, unless it has lain at the broker."""
        came = time.time() - (time.monotonic() - message.timestamp)
        is_current = self._step if message.retain else not queued
        topic = "a topic"
        try:
            topic = message.topic
            if topic.startswith(SPARKPLUG):
                return self._sparkplug.records(topic, bytes(message.payload), in_utc(came))
            around = Record(topic, in_utc(came) if is_current else None, None)
            found = list(records_in(_content(message.payload), around))
        except Exception as error:  # Or the broker would send it again for ever.
            if (
                topic.startswith(SPARKPLUG)
                or outlet.tags.sensor(topic)
                or message.payload[:1] in b"{["
            ):
                outlet.health.fault(f"{topic}: {error}")
            else:
                outlet.health.note_unmatched([topic])
            return []
        return [one for one in found if one.time is not None]

    @contextmanager
    def _connection(
        self, outlet: Outlet, events: "queue.SimpleQueue[Event]"
    ) -> Iterator[paho.Client]:
        client, lasting = self._client(outlet, events), bool(outlet.watch)
        options: dict[str, Any] = {}
        if self._is_five:
            wishes = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            wishes.SessionExpiryInterval, wishes.ReceiveMaximum = SESSION * lasting, IN_FLIGHT
            options = {"clean_start": not lasting, "properties": wishes}
        try:
            client.connect(self._host, self._port, KEEPALIVE, **options)
        except ssl.SSLCertVerificationError as error:
            cause = f"the broker's certificate is not trusted ({error.verify_message})"
            raise SourceError(f"{cause}; give its authority's as `ca`") from None
        except OSError as error:
            cause = error.strerror or str(error)
            raise SourceError(f"cannot reach {self._host}:{self._port}: {cause}") from None
        client.loop_start()
        try:
            yield client
        finally:
            client.disconnect()
            client.loop_stop()

    def _client(self, outlet: Outlet, events: "queue.SimpleQueue[Event]") -> paho.Client:
        """A trial has a session of its own, or it would take the place of a running site."""
        seed = f"{outlet.watch or secrets.token_hex()} {self.address}"
        name = "cotree" + hashlib.sha256(seed.encode()).hexdigest()[:16]
        client = paho.Client(
            CallbackAPIVersion.VERSION2,
            (outlet.watch and self._client_id) or name,
            clean_session=None if self._is_five else not outlet.watch,
            protocol=paho.MQTTv5 if self._is_five else paho.MQTTv311,
            reconnect_on_failure=False,
            manual_ack=True,
        )
        if self._login[0]:
            client.username_pw_set(self._login[0], self._login[1] or None)
        if self._tls:
            client.tls_set_context(self._tls)
        older = '; for a broker without MQTT 5, set version = "3.1.1"' if self._is_five else ""

        def on_connect(_: Any, __: Any, ___: Any, reason: Any, ____: Any) -> None:
            if reason.is_failure:
                remedy = older if "version" in str(reason) else "; check `username` and `password`"
                events.put(SourceError(f"the broker refuses the connection: {reason}{remedy}"))
            else:
                client.subscribe([(topic, 1) for topic in self._topics])

        def on_subscribe(_: Any, __: Any, ___: Any, reasons: Any, ____: Any) -> None:
            for topic, reason in zip(self._topics, reasons, strict=False):
                if reason.is_failure:
                    events.put(SourceError(f"the broker refuses the topic {topic}: {reason}"))
            events.put(SUBSCRIBED)

        client.on_connect, client.on_subscribe = on_connect, on_subscribe
        client.on_message = lambda _, __, message: events.put(message)
        client.on_disconnect = lambda *_: events.put(
            SourceError(f"{self._host}:{self._port} has closed the connection")
        )
        return client


def _next_events(events: "queue.SimpleQueue[Event]") -> Iterator[Event]:
    """Those that come together, up to the first error. It waits a little for the first."""
    with suppress(queue.Empty):
        for count in range(BATCH):
            yield (event := events.get(timeout=0.002 if count else 0.25))
            if isinstance(event, SourceError):
                return


def _content(payload: bytes | bytearray) -> Any:
    text = payload.decode("utf-8-sig").strip()
    return json.loads(text) if text.startswith(("{", "[", '"')) else text


def _version(given: str) -> str:
    if given not in ("5", "5.0", "3.1.1"):
        raise ValueError('give "5" or "3.1.1"')
    return given.removesuffix(".0")
