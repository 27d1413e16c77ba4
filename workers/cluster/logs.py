"""A worker's log: one JSON object to a line on stderr, without secrets or floods."""

import json
import logging
import threading
from collections.abc import Sequence
from datetime import UTC, datetime

QUIET_SECONDS = 10.0
"""While a broker is down, its client repeats itself ten times a second."""


def log_as_json(role: str, secrets: Sequence[str]) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(JsonLines(role, secrets))
    handler.addFilter(_Repeats())
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("workers").setLevel(logging.INFO)
    logging.captureWarnings(True)
    threading.excepthook = _log_thread_failure


def _log_thread_failure(failure: threading.ExceptHookArgs) -> None:
    logging.getLogger("threading").error("a thread has failed", exc_info=failure.exc_value)


class JsonLines(logging.Formatter):
    """Fields are added to a line with `extra={"fields": {...}}`."""

    def __init__(self, role: str, secrets: Sequence[str]) -> None:
        super().__init__()
        self._role = role
        self._secrets = secrets

    def format(self, record: logging.LogRecord) -> str:
        said = {"message": record.getMessage(), **getattr(record, "fields", {})}
        if record.exc_info:
            said["traceback"] = self.formatException(record.exc_info)
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "role": self._role,
            "logger": record.name,
        }
        return json.dumps(line | {name: self._hide(value) for name, value in said.items()})

    def _hide(self, value: object) -> object:
        if isinstance(value, str):
            for secret in self._secrets:
                value = value.replace(secret, "***")
        return value


class _Repeats(logging.Filter):
    """Lets each line of a library's code log once in a while."""

    def __init__(self) -> None:
        super().__init__()
        self._last: dict[tuple[str, int], float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        origin = record.pathname, record.lineno
        if record.name.startswith("workers"):
            return True
        if record.created - self._last.get(origin, 0.0) < QUIET_SECONDS:
            return False
        self._last[origin] = record.created
        return True
