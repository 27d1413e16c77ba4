"""One attempt at a webhook, or at a mail or chat service. No error of theirs holds a secret."""

import asyncio
import logging
import os
import re
import ssl
import threading
from http import HTTPStatus
from urllib.parse import unquote

import aiohttp

from hydraulics.errors import InputError, Problem
from schemas.extras import require
from schemas.live.alarms import AlarmEvent, encode_alarm
from schemas.notifications import Rule
from workers.notify.messages import Message

TIMEOUT = 15.0
"""[s] for the whole of one request."""
REFUSALS = (HTTPStatus.BAD_REQUEST, HTTPStatus.REQUEST_ENTITY_TOO_LARGE, 422)
"""Answers that find fault with the event, so that another event might be taken."""


class DeliveryError(Exception):
    """The receiver has not taken it."""


class RefusalError(DeliveryError):
    """The receiver is working, and will not take this event."""


class Webhook:
    def __init__(self, rule: Rule) -> None:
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

    def __init__(self, rule: Rule) -> None:
        apprise = require("apprise", "notify")
        # Its log quotes URLs and servers' answers, so it goes nowhere but through `_hidden`.
        logger = logging.getLogger("apprise")
        logger.propagate = False
        logger.addHandler(_COMPLAINTS)
        self._url = rule.url.value
        asset = apprise.AppriseAsset(async_mode=False)
        asset.app_id = asset.app_desc = "cotree"
        asset.app_url = asset.image_url_mask = asset.image_url_logo = ""
        self._apprise = apprise.Apprise(asset=asset)
        _COMPLAINTS.take()
        if not (service := apprise.Apprise.instantiate(self._url, asset)):
            scheme = self._url.partition(":")[0]
            cause = f"Apprise cannot use this {scheme}:// URL{self._complaint()}"
            raise InputError(Problem(cause, f"{rule.place}: apprise"))
        self._apprise.add(service)

    def send(self, message: Message) -> None:
        _COMPLAINTS.take()
        if not self._apprise.notify(message.body, message.title, message.level, "text"):
            raise DeliveryError(f"it has not taken the message{self._complaint()}")

    def _complaint(self) -> str:
        said = _COMPLAINTS.take()
        return f" ({_hidden(said[0], self._url).rstrip('.')})" if said else ""


def _hidden(text: str, url: str) -> str:
    """The text without any part of the URL, since each service keeps its secret in another."""
    text = re.sub(r"\S+://\S+", "***", text)
    parts = re.split(r"[/:@?&=#,]+", url.partition("://")[2])
    for part in sorted({*parts, *map(unquote, parts)} - {""}, key=len, reverse=True):
        text = re.sub(rf"(?<![^\W_]){re.escape(part)}(?![^\W_])", "***", text, flags=re.IGNORECASE)
    return text


class _Complaints(logging.Handler):
    """What Apprise has warned of, for each thread."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._local = threading.local()

    def emit(self, record: logging.LogRecord) -> None:
        vars(self._local).setdefault("said", []).append(record.getMessage())

    def take(self) -> list[str]:
        said: list[str] = vars(self._local).pop("said", [])
        return said


_COMPLAINTS = _Complaints()
