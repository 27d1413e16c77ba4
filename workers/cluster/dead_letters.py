"""Messages that could not be processed: set aside with their reason, listed, and sent again.

A dead letter is the original key and value, with headers that say where it came from and why.
"""

import re
from collections.abc import AsyncIterator, Mapping
from dataclasses import dataclass

from workers.cluster.role import Message, Outgoing, Rejection
from workers.cluster.store import Store
from workers.cluster.topics import KEPT_HOURS, Topic
from workers.cluster.transport import PARTS_HEADER, Transport

BATCH_HEADER = "cotree-batch"
"""`RUN/START-STOP`, by which a batch is known even when its value cannot be read."""
VERSION = "1"
TEXT_LENGTH = 2000
"""Of a key or header in a dead letter, which has to fit where the original may not have."""


@dataclass(frozen=True)
class DeadLetter:
    number: int
    time: float
    role: str
    origin: str
    """Topic, partition and offset."""
    reason: str
    detail: str
    run: str | None
    message: Message


def batch_label(run: str, start: int, stop: int) -> dict[str, str]:
    return {BATCH_HEADER: f"{run}/{start}-{stop}"}


def labelled_batch(headers: Mapping[str, str]) -> tuple[str, int, int] | None:
    label = re.fullmatch(r"([\w-]{1,64})/(\d{1,19})-(\d{1,19})", headers.get(BATCH_HEADER, ""))
    return (label[1], int(label[2]), int(label[3])) if label else None


def letter_for(role: str, rejection: Rejection) -> Outgoing:
    message = rejection.message
    headers = {
        "cotree-version": VERSION,
        "cotree-role": role,
        "cotree-origin": message.place,
        "cotree-reason": rejection.reason.value,
        "cotree-detail": rejection.detail,
        **_carried(message),
    }
    headers = {name: _fitting(text) for name, text in headers.items()}
    return Outgoing(
        Topic.DEAD_LETTERS, message.value, message.key and message.key[:TEXT_LENGTH], headers
    )


def fail_batch(store: Store, role: str, rejection: Rejection) -> None:
    """Tell the command that follows the run, if the message was a batch of one."""
    if batch := labelled_batch(rejection.message.headers):
        run, start, _ = batch
        store.report_failed(run, start, _fitting(f"{role}: {rejection.reason}: {rejection.detail}"))


async def dead_letters(transport: Transport, store: Store) -> AsyncIterator[DeadLetter]:
    """Those that have not been replayed, oldest first."""
    async for message in transport.read(Topic.DEAD_LETTERS, 0):
        if not store.redis.exists(_replay_mark(store, message)):
            role, origin, reason, detail = (
                message.headers.get(f"cotree-{name}", "")
                for name in ("role", "origin", "reason", "detail")
            )
            batch = labelled_batch(message.headers)
            run = batch[0] if batch else None
            time = message.timestamp
            yield DeadLetter(message.offset, time, role, origin, reason, detail, run, message)


async def replay(transport: Transport, store: Store, letter: DeadLetter) -> bool:
    """Send it to where it came from. False if it does not say where that was."""
    origin = re.fullmatch(r"([a-z-]+)/(\d{1,9})/\d+", letter.origin)
    if not origin or origin[1] not in list(Topic):
        return False
    message = letter.message
    again = Outgoing(
        Topic(origin[1]), message.value, message.key, _carried(message), int(origin[2])
    )
    await transport.send([again])
    store.redis.set(_replay_mark(store, message), 1, ex=2 * KEPT_HOURS * 3600)
    return True


def _carried(message: Message) -> dict[str, str]:
    return {k: text for k, text in message.headers.items() if k in (BATCH_HEADER, PARTS_HEADER)}


def _fitting(text: str) -> str:
    return text[:TEXT_LENGTH].encode(errors="replace").decode()


def _replay_mark(store: Store, letter: Message) -> str:
    return store.key("replayed", letter.offset, letter.timestamp)
