import base64
import json
import random
import shutil
import ssl
import subprocess
import sys
import threading
from pathlib import Path

import pytest
import trustme

from hydraulics.errors import InputError
from schemas.live.alarms import encode_alarm
from schemas.live.archive import Archive
from tests.workers.live.rig import TIMES, WITH_SILENCES, Rig
from tests.workers.notify.cases import CRS, drawn_street, event, flood
from tests.workers.notify.servers import Hook, until
from workers.cluster.role import Outgoing
from workers.cluster.topics import Topic
from workers.live.publisher import Publisher
from workers.live.state_store import LiveStateStore
from workers.notify import senders
from workers.notify.cursor import Cursor, Mark

ROOT = Path(__file__).parents[3]
GOLDEN = ROOT / "tests" / "golden" / "notifications-v1"
NOTIFIER = """
import sys, time
from pathlib import Path
from schemas.live.archive import Archive
from schemas.notifications import parse_rules
from workers.live.state_store import LiveStateStore
from workers.notify import Notifier

rules = parse_rules([{"webhook": sys.argv[2]}], "site.toml", Path())
with Notifier(LiveStateStore.in_memory(Archive(sys.argv[1])), "street", rules):
    time.sleep(60)
"""


def test_a_monitors_events_are_posted_byte_for_byte(notifying, hook, tmp_path):
    rig = Rig(tmp_path / "other", drawn_street())
    with notifying({"webhook": hook.url}, store=rig.live_store):
        rig.feed(TIMES[:48], WITH_SILENCES[:48])
    assert len(rig.published) >= 3
    assert hook.bodies == list(map(encode_alarm, rig.published))
    assert hook.headers[0]["Content-Type"] == "application/json"
    assert hook.headers[0]["Idempotency-Key"] == rig.published[0]["id"]


def test_events_on_their_way_to_the_archive_are_not_missed(notifying, hook, tmp_path):
    rig = Rig(tmp_path / "other", drawn_street())
    with notifying({"webhook": hook.url}, store=rig.live_store):
        rig.monitor.take([rig.batch(TIMES[:48], WITH_SILENCES[:48])])
        rig.monitor.stage()
        rig.monitor.commit()
    assert hook.taken == rig.monitor.unsent != []


def test_a_place_is_added_where_it_is_known(notifying, street, hook):
    with notifying({"webhook": hook.url}, crs=CRS):
        leak, district = street.publish(
            event(1, "raised", 60, "leak"), event(2, "raised", 60, "district", flow=0.003)
        )
    assert hook.taken == [leak | {"latitude": 0.0, "longitude": 3.0}, district]


def test_a_system_that_does_not_fit_costs_only_the_place(notifying, street, hook, caplog):
    with notifying({"webhook": hook.url}, crs="EPSG:4326"):
        events = street.publish(event(1, "raised", 60, "leak"))
    assert hook.taken == events
    assert "do not fit EPSG:4326" in caplog.text


def test_a_flood_arrives_whole_and_in_order_after_an_outage(notifying, street, hook):
    hook.answer = lambda _: 503
    with notifying({"webhook": hook.url}) as notifier:
        events = street.publish(*flood(110))  # The store lists 100 closed alarms.
        until(lambda: hook.attempts > 1)
        [health] = notifier.health()
        assert (health.waiting, health.error) == (330, "it answers 503")
        hook.answer = lambda _: 200
        until(lambda: not notifier.health()[0].waiting)
    assert hook.taken == events


def test_a_receiver_that_hangs_holds_up_no_other(notifying, street, hook, monkeypatch):
    monkeypatch.setattr(senders, "TIMEOUT", 1.0)
    with Hook() as hung, notifying({"webhook": hung.url}, {"webhook": hook.url}) as notifier:
        woken = threading.Event()
        hung.answer = lambda _: woken.wait(20) and 200
        events = street.publish(*flood(2))
        until(lambda: hook.taken == events)
        until(lambda: notifier.health()[0].error == "it has not answered in 1 s")
        assert not hung.taken
        woken.set()
        until(lambda: events[-1] in hung.taken)


def test_an_event_that_is_refused_holds_up_only_its_own_alarm(notifying, street, hook):
    hook.answer = lambda one: 422 if (one["number"], one["change"]) == (1, "raised") else 200
    with notifying({"webhook": hook.url}):
        events = street.publish(*flood(2))
        until(lambda: hook.taken == events[3:])
        hook.answer = lambda _: 200
    assert hook.taken == events[3:] + events[:3]


def test_a_redirection_is_no_delivery(notifying, street, hook):
    hook.answer = lambda _: 302
    with notifying({"webhook": hook.url}) as notifier:
        street.publish(event(1, "raised", 60))
    [health] = notifier.health()
    assert health.waiting == 1
    assert "redirects" in health.error


@pytest.mark.parametrize("seed", range(4))
def test_restarts_failures_and_late_events_lose_and_repeat_nothing(notifying, street, hook, seed):
    chance, events, times = random.Random(seed), [], {}
    hook.answer = lambda _: chance.choice([200, 200, 500])
    story = random.Random(seed)

    def publish():
        number = story.randint(1, 5)  # Each alarm has its own time, as after late readings.
        change = story.choice(["refined", "closed"]) if number in times else "raised"
        times[number] = times.get(number, 0) + story.randint(1, 50_000)
        events.extend(street.publish(event(number, change, times[number])))

    for _ in range(5):
        with notifying({"webhook": hook.url}):
            publish()
            publish()
        publish()
    hook.answer = lambda _: 200
    with notifying({"webhook": hook.url}):
        pass
    by_alarm = [sorted(some, key=lambda one: one["number"]) for some in (hook.taken, events)]
    assert by_alarm[0] == by_alarm[1]


def test_after_kill_9_it_goes_on_from_the_event_in_hand(notifying, street, hook):
    with notifying({"webhook": hook.url}):
        pass
    events = street.publish(*flood(4))
    command = [sys.executable, "-c", NOTIFIER, street.folder, hook.url]
    with subprocess.Popen(command, cwd=ROOT) as process:
        hook.answer = lambda one: (one == events[5] and process.kill()) or 200
        assert process.wait(100) == -9
    until(lambda: len(hook.taken) == 6)
    hook.answer = lambda _: 200
    with notifying({"webhook": hook.url}, store=LiveStateStore.in_memory(Archive(street.folder))):
        pass
    assert hook.taken == events[:6] + events[5:]


def test_a_new_receiver_gets_the_open_alarms_and_not_the_past(notifying, street, hook):
    street.publish(*flood(2))
    opened = street.publish(event(3, "raised", 20_000, "leak"), event(3, "refined", 20_060, "leak"))
    with notifying({"webhook": hook.url}):
        pass
    assert hook.taken == opened


def test_what_closes_while_the_start_is_held_up_is_still_news(notifying, street, hook):
    street.publish(*flood(1))
    (street.folder / ".staging").rmdir()
    (street.folder / ".staging").touch()  # No cursor can be written.
    with notifying({"webhook": hook.url}) as notifier:
        assert "the archive" in notifier.health()[0].error
        (street.folder / ".staging").unlink()
        events = street.publish(*flood(2)[3:])
    assert hook.taken == events


def test_what_waits_is_still_sent_after_starting_afresh(notifying, street, hook):
    with notifying({"webhook": hook.url}):
        pass
    events = street.publish(*flood(1))
    street.register("w2")
    events += street.publish(event(1, "raised", 60, watch="w2"))
    with notifying({"webhook": hook.url}):
        pass
    assert hook.taken == events


def test_alarms_are_chosen_by_kind_and_size_and_followed_to_their_end(notifying, street, hook):
    flows = [("raised", 0.001), ("refined", 0.0021), ("refined", 0.0015), ("closed", 0.0015)]
    grown = [event(1, c, 60 * n, "leak", flow=flow) for n, (c, flow) in enumerate(flows, 1)]
    small = event(2, "raised", 600, "leak", flow=0.0019)
    chosen = {"kinds": ["leak"], "min_flow": "7.2 m3/h"}
    with Hook() as other:
        once = {"webhook": other.url, "changes": "raised", **chosen}
        with notifying({"webhook": hook.url, **chosen}, once):
            street.publish(*grown, small, event(3, "raised", 600))
    assert hook.taken == grown[1:]
    assert other.taken == grown[1:2]


def test_tls_passwords_and_headers_work_and_are_never_shown(notifying, street, tmp_path, caplog):
    caplog.set_level("DEBUG")
    authority, tls = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(tls)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    (tmp_path / "key").write_text("sesame-key\n")
    with Hook(tls) as hook:
        url = hook.url.replace("//", "//ann:sesame%40@") + "?token=sesame"
        trusting = {"webhook": url, "ca": "ca.pem", "headers": {"X-Key": {"file": "key"}}}
        with notifying(trusting, {"webhook": url}) as notifier:
            events = street.publish(event(1, "raised", 60))
    assert hook.taken == events
    assert hook.headers[0]["X-Key"] == "sesame-key"
    assert base64.b64decode(hook.headers[0]["Authorization"].split()[1]) == b"ann:sesame@"
    assert "notify 2 (webhook): its certificate is not trusted" in caplog.text
    stored = b"".join(file.read_bytes() for file in street.folder.rglob("*") if file.is_file())
    assert "sesame" not in f"{caplog.text} {notifier.health()} {stored}"
    with pytest.raises(InputError, match=r"notify 1: ca: .* is not a file of certificates"):
        notifying({"webhook": url, "ca": "key"})


def test_a_damaged_cursor_gives_way_to_the_one_before(notifying, street, hook):
    with notifying({"webhook": hook.url}):
        events = street.publish(*flood(1))
    max(street.folder.glob("networks/*/notifications/*/*")).write_bytes(b"\x00")
    with notifying({"webhook": hook.url}, store=LiveStateStore.in_memory(Archive(street.folder))):
        pass
    assert hook.taken == [*events, events[-1]]


def test_the_golden_cursor_is_found_and_read(notifying, street, hook):
    [file] = GOLDEN.rglob("*.msgpack")
    cursor = Cursor.from_bytes(file.read_bytes())
    assert cursor.watches == {"w1": {1: Mark(3600, ("raised",), "P2 leak", 0.003)}}
    shutil.copytree(GOLDEN, street.folder, dirs_exist_ok=True)
    events = street.publish(event(1, "raised", 3600, "leak"), event(1, "closed", 7200, "leak"))
    with notifying({"webhook": hook.url, "name": "scada"}):
        pass
    assert hook.taken == events[1:]


def test_a_cluster_without_an_archive_has_its_events_from_kafka(notifying, hook, site):
    store, registration, events = LiveStateStore.in_redis(site.store), drawn_street(), flood(4)
    store.register(registration)
    publisher = Publisher(store, registration)
    stray = json.dumps(events[0] | {"watch": "other"}).encode()

    def publish(some):
        values = [b"not JSON", stray, *map(encode_alarm, some)]
        site.send(*(Outgoing(Topic.ALARMS, value, b"street") for value in values))
        store.key_values.write(publisher.alarm_changes(some))

    with notifying({"webhook": hook.url}, store=store, cluster=site.cluster):
        publish(events[:6])
        until(lambda: len(hook.taken) == 6)
    publish(events[6:])
    with notifying({"webhook": hook.url}, store=store, cluster=site.cluster):
        until(lambda: len(hook.taken) == 12)
    assert hook.taken == events
