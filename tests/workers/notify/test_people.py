import sys
import time

import pytest
from aiosmtpd.smtp import AuthResult

from hydraulics.errors import InputError
from schemas.live.acts import Act, ActKind
from tests.workers.notify.cases import CRS, event, flood
from tests.workers.notify.servers import Mailbox, until
from workers.notify.messages import notification_of

LEAK = event(7, "raised", 34_200, "leak", summary="A leak of about 3 L/s near pipe P2.")


def told(notifier, street, *events):
    """Publish them, and wait until they are delivered or passed over."""
    cursors = "networks/*/notifications/*/*"
    before = max(street.folder.glob(cursors))
    street.publish(*events)
    until(lambda: max(street.folder.glob(cursors)) != before)
    assert not notifier.health()[0].waiting


def test_a_mail_says_what_where_and_what_to_do(notifying, street, mailbox):
    with notifying({"apprise": mailbox.url, "page": "https://water.example/"}, crs=CRS):
        street.publish(LEAK)
    [mail] = mailbox.mails
    assert mail["Subject"] == "street: A leak of about 3 L/s near pipe P2"
    assert mailbox.text().splitlines() == [
        "A leak of about 3 L/s near pipe P2.",
        "Alarm 7, raised Mon 1 Jan 2024 09:30. It began about Mon 1 Jan 2024 00:00.",
        "Pipes to search, with the chance that it is on each: P2 (75%), P3 (25%).",
        "Send a crew to listen along pipe P2 first.",
        "Latitude 0.00000, longitude 3.00000:",
        "https://www.openstreetmap.org/?mlat=0.00000&mlon=3.00000#map=18/0.00000/3.00000",
        "",
        "The control room's page: https://water.example/",
    ]


def test_chat_gets_the_same_words(notifying, street, hook):
    with notifying({"apprise": hook.url.replace("http", "json")}):
        street.publish(LEAK)
    [posted] = hook.taken
    assert (posted["type"], posted["message"]) == ("warning", notification_of([LEAK]).body)


def test_a_message_is_cut_to_what_its_service_takes(notifying, street, hook, monkeypatch):
    monkeypatch.setattr("apprise.plugins.custom_json.NotifyJSON.body_maxlen", 35)
    with notifying({"apprise": hook.url.replace("http", "json")}):
        street.publish(LEAK)
    assert [posted["message"] for posted in hook.taken] == [LEAK["summary"]]


def test_a_users_text_stays_text(notifying, street, mailbox):
    with notifying({"apprise": mailbox.url}):
        street.publish(LEAK | {"summary": "Pipe <b>Süd</b>\r\nBcc: x@example.org."})
    [mail] = mailbox.mails
    assert (mail["Subject"], mail["Bcc"]) == ("street: Pipe <b>Süd</b> Bcc: x@example.org", None)
    assert all("<b>" not in one.get_content() for one in [mail.get_body(["html"])] if one)


def test_a_flood_is_one_digest_with_the_leak_first(notifying, street, mailbox):
    with notifying({"apprise": mailbox.url}):
        street.publish(*flood(60), event(61, "raised", 10**6), event(62, "raised", 10**6, "leak"))
    [mail] = mailbox.mails
    assert mail["Subject"] == "street: 1 leak alarm open, 1 sensor alarm open, 60 alarms closed"
    assert mailbox.text().startswith("A leak is raised.")
    assert "And 42 more" in mailbox.text()


def test_a_trickle_is_held_back_but_a_new_leak_is_not(notifying, street, mailbox):
    with notifying({"apprise": mailbox.url}) as notifier:
        for number in (1, 2, 3):
            told(notifier, street, event(number, "raised", 60 * number))
        for number in (4, 5):
            street.publish(event(number, "raised", 60 * number))
            until(lambda number=number: notifier.health()[0].waiting == number - 3)
        assert len(mailbox.mails) == 3
        told(notifier, street, LEAK)
        street.publish(event(8, "raised", 10**5))
    assert mailbox.mails[-1]["Subject"] == "street: 1 leak alarm open, 2 sensor alarms open"
    assert (len(mailbox.mails), notifier.health()[0].waiting) == (4, 1)


def test_a_refinement_is_told_if_it_moves_the_crew_or_doubles(notifying, street, mailbox):
    steps = [
        ("raised", {}, 1),
        ("refined", {"flow": 0.005}, 1),
        ("refined", {"flow": 0.0065}, 2),
        ("refined", {"pipes": ["P3", "P2"]}, 3),
        ("closed", {}, 4),
    ]
    with notifying({"apprise": mailbox.url, "digest_minutes": 0}) as notifier:
        for hour, (change, details, mails) in enumerate(steps, 1):
            told(notifier, street, event(1, change, 3600 * hour, "leak", **details))
            assert len(mailbox.mails) == mails


def test_a_mail_waits_through_an_outage_and_a_restart(notifying, street, mailbox):
    mailbox.answer = "451 Try later"
    with notifying({"apprise": mailbox.url}) as notifier:
        street.publish(LEAK)
    assert "451" in notifier.health()[0].error
    mailbox.answer = "250 OK"
    for _ in range(2):
        with notifying({"apprise": mailbox.url}):
            pass
    assert len(mailbox.mails) == 1


def test_one_wrong_address_does_not_flood_the_others(notifying, street, mailbox, logged):
    with notifying({"apprise": f"{mailbox.url},unknown@example.org"}) as notifier:
        told(notifier, street, LEAK)
    assert [mail["To"] for mail in mailbox.mails] == ["duty@example.org"]
    assert "only some of its recipients" in logged()


def test_a_shelved_alarm_reaches_programs_and_not_people(notifying, street, mailbox, hook):
    with notifying({"apprise": mailbox.url}, {"webhook": hook.url}):
        street.publish(event(1, "raised", 60))
    street.store.log(street.registration, Act(ActKind.SHELVE, "ann", 1, until=time.time() + 600))
    with notifying({"apprise": mailbox.url}, {"webhook": hook.url}):
        street.publish(event(1, "refined", 120, fault="stuck"))
    assert (len(mailbox.mails), len(hook.taken)) == (1, 2)


@pytest.mark.filterwarnings("ignore:Requiring AUTH", "ignore:Session.login_data")
def test_a_password_is_used_and_never_shown(notifying, street, logged, monkeypatch):
    def check(server, session, envelope, mechanism, login):
        refusal = f"535 {login.password.decode()} is wrong"
        right = login.password == b"sesame/right"
        return AuthResult(success=right, handled=False, message=None if right else refusal)

    with Mailbox(authenticator=check, auth_required=True, auth_require_tls=False) as mailbox:
        for password, mails in (("sesame%2Fwrong", 0), ("sesame%2Fright", 1)):
            monkeypatch.setenv("MAIL", mailbox.url.replace("//", f"//ann:{password}@"))
            with notifying({"apprise": {"env": "MAIL"}}):
                street.publish(LEAK)
            assert len(mailbox.mails) == mails
    assert "535" in logged()
    assert "sesame" not in logged()


@pytest.mark.parametrize("url", ["mialto://ann:sesame@127.0.0.1", "slack://sesame"])
def test_a_url_that_apprise_cannot_use_is_refused_at_the_start(notifying, url, logged):
    with pytest.raises(
        InputError, match=r"site\.toml: notify 1: apprise: Apprise cannot"
    ) as caught:
        notifying({"apprise": url})
    assert "sesame" not in f"{caught.value} {logged()}"


def test_without_apprise_the_extra_is_named(notifying, mailbox, monkeypatch):
    monkeypatch.setitem(sys.modules, "apprise", None)
    with pytest.raises(InputError, match=r"pip install 'cotree\[notify\]'"):
        notifying({"apprise": mailbox.url})


def test_times_without_dates_and_a_confirmed_repair_read_well():
    repair = event(9, "raised", 90_000, "event", cause="repaired", summary="It is repaired.")
    message = notification_of([repair | {"time": 90_000, "onset": 90_000, "onset_seconds": 90_000}])
    assert message.body == "It is repaired.\nAlarm 9, raised day 2 01:00."
    assert message.level == "success"
