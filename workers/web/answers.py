"""Between HTTP and plain functions from arguments to a JSON document."""

import asyncio
import json
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from typing import Any, TypeVar

from aiohttp import web
from aiohttp.typedefs import Handler

from schemas.live.registration import Registration
from workers.live.state_store import LiveStateStore
from workers.web.documents import Document

API = "/api/v1"
ACT = "act."
"""Begins the name of each route of an operator's act."""
JSON = "application/json"
USER: ContextVar[str | None] = ContextVar("user", default=None)
"""While a request is answered: the name that a trusted proxy has given with it."""

Arguments = Mapping[str, Any]
Answer = Callable[[Arguments], Document]
Value = TypeVar("Value", str, int, bool)

_TYPES = {str: "text", int: "a whole number", bool: "true or false"}


class RequestError(Exception):
    """Answered with its status and {"error": message}."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


def get(name: str, answer: Answer, media_type: str = JSON) -> web.RouteDef:
    """Its arguments are the query's."""
    return web.get(f"{API}/{name}", _handler(answer, media_type))


def post(name: str, answer: Answer, is_act: bool = False) -> web.RouteDef:
    """Its arguments are a JSON object in the body. An act is a person's, and not a gateway's."""
    return web.post(f"{API}/{name}", _handler(answer), name=f"{ACT}{name}" if is_act else None)


def argument(
    arguments: Arguments, name: str, kind: type[Value], default: Value | None = None
) -> Value:
    value = arguments.get(name, default)
    if type(value) is not kind:
        raise RequestError(400, f"give `{name}` as {_TYPES[kind]}")
    return value


def registration_of(live_store: LiveStateStore, arguments: Arguments) -> Registration:
    name = argument(arguments, "network", str)
    if (registration := live_store.monitored(name)) is None:
        raise RequestError(404, f"there is no network {name}")
    return registration


def _handler(answer: Answer, media_type: str = JSON) -> Handler:
    def encoded(arguments: Arguments) -> str:
        return json.dumps(answer(arguments), allow_nan=False, separators=(",", ":"))

    async def handle(request: web.Request) -> web.Response:
        arguments = await _body(request) if request.method == "POST" else request.query
        text = await asyncio.to_thread(encoded, arguments)  # Answers may wait for Redis.
        return web.json_response(text=text, content_type=media_type)

    return handle


async def _body(request: web.Request) -> Arguments:
    try:
        body = json.loads(await request.read())
    except (ValueError, RecursionError):
        body = None
    if not isinstance(body, dict):
        raise RequestError(400, "the body is to be a JSON object")
    return body
