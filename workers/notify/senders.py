"""One attempt at a webhook, or at a mail or chat service. No error of theirs holds a secret."""

import asyncio
import logging
import os
import re
import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from http import HTTPStatus
from urllib.parse import unquote

import aiohttp

from hydraulics.errors import InputError, Problem
from schemas.extras import require
from schemas.live.alarms import AlarmEvent, encode_alarm
from schemas.notifications import NotificationRule
from workers.notify.messages import Notification

TIMEOUT = 15.0
"""[s] for the whole of one request."""
REFUSALS = (HTTPStatus.BAD_REQUEST, HTTPStatus.REQUEST_ENTITY_TOO_LARGE, 422)
"""Answers that find fault with the event, so that another event might be taken."""

log = logging.getLogger(__name__)


class DeliveryError(Exception):
    """The receiver has not taken it."""


class RefusalError(DeliveryError):
    """The receiver is working, and will not take this event."""


class Webhook:
    def __init__(self, rule: NotificationRule) -> None:
        self._url = rule.url.value
        self._headers = {"Content-Type": "application/json", "User-Agent": "cotree"}
        self._headers |= {name: secret.value for name, secret in rule.headers.items()}
        try:
            self._tls = ssl.create_default_context(cafile=rule.ca)
        except OSError:
            cause = f"{rule.ca} is not a file of certificates in PEM format"
            raise InputError(Problem(cause, f"{rule.place}: ca")) from None

    def post(self, event: AlarmEvent) -> None:
        try:
            status = asyncio.run(self._post(event))
        except TimeoutError:
            raise DeliveryError(f"it has not answered in {TIMEOUT:g} s") from None
        except (aiohttp.ClientError, OSError, ValueError) as error:
            raise DeliveryError(_cause_of(error)) from None
        if status in REFUSALS:
            raise RefusalError(f"it answers {status} to the event {event['id']}")
        if not 200 <= status < 300:
            remedy = "; give the address that it redirects to" if 300 <= status < 400 else ""
            raise DeliveryError(f"it answers {status}{remedy}")

    async def _post(self, event: AlarmEvent) -> int:
        # A redirection would turn the POST into a GET, whose success would lose the event.
        async with (
            aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(TIMEOUT)) as session,
            session.post(
                self._url,
                data=encode_alarm(event),
                headers=self._headers | {"Idempotency-Key": event["id"]},
                allow_redirects=False,
                ssl=self._tls,
            ) as response,
        ):
            return response.status


def _cause_of(error: Exception) -> str:
    """Never the error's own text, which may quote the URL."""
    if isinstance(error, aiohttp.ClientConnectorCertificateError):
        reason = getattr(error.certificate_error, "verify_message", "")
        return f"its certificate is not trusted ({reason.rstrip('.')}); see the key ca"
    if isinstance(error, aiohttp.ClientSSLError):
        return "it does not speak TLS that is accepted here"
    if isinstance(error, OSError) and error.errno:
        reason = os.strerror(error.errno) if error.errno > 0 else "its name is not known"
        return f"it cannot be reached ({reason})"
    return f"the request has failed ({type(error).__name__})"


class Messenger:
    """Mail or chat, through Apprise."""

    def __init__(self, rule: NotificationRule) -> None:
        apprise = require("apprise", "notify")
        self._url, self._label = rule.url.value, rule.label
        asset = apprise.AppriseAsset(async_mode=False, app_id="cotree", app_desc="cotree")
        asset.app_url = asset.image_url_mask = asset.image_url_logo = ""
        self._apprise = apprise.Apprise(asset=asset)
        with _apprise_log() as records:
            service = apprise.Apprise.instantiate(self._url, asset)
        if not service:
            scheme = self._url.partition(":")[0]
            cause = f"Apprise cannot use this {scheme}:// URL{self._complaint(records)}"
            raise InputError(Problem(cause, f"{rule.place}: apprise"))
        if "overflow=" not in self._url:  # A service would refuse a long digest every time.
            service.overflow_mode = apprise.OverflowMode.TRUNCATE
        self._apprise.add(service)

    def send(self, message: Notification) -> None:
        with _apprise_log() as records:
            if self._apprise.notify(message.body, message.title, message.level, "text"):
                return
        complaint = self._complaint(records)
        if not any(record.getMessage().startswith("Sent ") for record in records):
            raise DeliveryError(f"it has not taken the message{complaint}")
        # To try again for one wrong address would send the others the same message for ever.
        log.warning("%s has reached only some of its recipients%s", self._label, complaint)

    def _complaint(self, records: list[logging.LogRecord]) -> str:
        """The network's own error, which Apprise logs for debugging, or else its first warning."""
        said = [record.getMessage().partition("Socket Exception: ")[2] for record in records]
        said += [record.getMessage() for record in records if record.levelno >= logging.WARNING]
        first = next(filter(None, said), "")
        return first and f" ({_hidden(first, self._url).rstrip('.'):.200})"


def _hidden(text: str, url: str) -> str:
    """The text without any part of the URL, since each service keeps its secret in another."""
    text = re.sub(r"\S+://\S+", "***", text)
    values = re.sub(r"[?&]\w+=", "/", url.partition("://")[2])
    parts = re.split(r"[/:@?&=#,]+", values)
    for part in sorted({*parts, *map(unquote, parts)} - {""}, key=len, reverse=True):
        # A short one is taken only as a whole word, or it would riddle the text.
        pattern = re.escape(part) if len(part) > 5 else rf"(?<!\w){re.escape(part)}(?!\w)"
        text = re.sub(pattern, "***", text, flags=re.IGNORECASE)
    return text


class _Collector(logging.Handler):
    records: ContextVar[list[logging.LogRecord]] = ContextVar("records")

    def emit(self, record: logging.LogRecord) -> None:
        self.records.get([]).append(record)


_COLLECTOR = _Collector()


@contextmanager
def _apprise_log() -> Iterator[list[logging.LogRecord]]:
    """What Apprise logs for this caller. It quotes URLs, so none of it goes to the real log."""
    logger = logging.getLogger("apprise")
    logger.propagate = False
    logger.setLevel(logging.DEBUG)
    logger.addHandler(_COLLECTOR)
    token = _COLLECTOR.records.set([])
    try:
        yield _COLLECTOR.records.get()
    finally:
        _COLLECTOR.records.reset(token)
