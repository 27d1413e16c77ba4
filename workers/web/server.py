"""The HTTP server. It runs in a thread of its own, so that a command can go on with its work."""

import asyncio
import errno
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from aiohttp import web
from aiohttp.typedefs import Handler
from redis.exceptions import RedisError

from hydraulics.errors import InputError
from schemas.events import EventError
from schemas.live.errors import ArchiveError
from workers.web.answers import USER, RequestError
from workers.web.api import Api
from workers.web.guard import HEADERS, Listener, admit, user_of

STATIC = Path(__file__).parent / "static"
USUAL_PORT = 8080
LARGEST_REQUEST = 2**16

_TYPES = {".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}


@contextmanager
def serving(api: Api, listener: Listener) -> Iterator[str]:
    """Serve the page and the API for as long as the block lasts. Yields the page's address."""
    with _bound(listener) as listening, background_loop() as loop:
        runner = web.AppRunner(_application(api, listener), access_log=None, shutdown_timeout=1)
        asyncio.run_coroutine_threadsafe(runner.setup(), loop).result()
        try:
            site = web.SockSite(runner, listening)
            asyncio.run_coroutine_threadsafe(site.start(), loop).result()
            host, port = listening.getsockname()[:2]
            yield f"http://{f'[{host}]' if ':' in host else host}:{port}/"
        finally:
            asyncio.run_coroutine_threadsafe(runner.cleanup(), loop).result()


def _application(api: Api, listener: Listener) -> web.Application:
    files = {path.name: path for path in STATIC.iterdir() if path.suffix in _TYPES}

    @web.middleware
    async def guarded(request: web.Request, handler: Handler) -> web.StreamResponse:
        response = await _answer(request, handler, listener)
        response.headers.update(HEADERS)
        return response

    async def page(_: web.Request) -> web.Response:
        return web.Response(body=(STATIC / "index.html").read_bytes(), content_type="text/html")

    async def static(request: web.Request) -> web.Response:
        if (path := files.get(request.match_info["name"])) is None:
            raise web.HTTPNotFound
        return web.Response(text=path.read_text("utf-8"), content_type=_TYPES[path.suffix])

    async def healthz(_: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def readyz(_: web.Request) -> web.Response:
        await asyncio.to_thread(api.live_store.networks)
        return web.Response(text="ok\n")

    app = web.Application(middlewares=[guarded], client_max_size=LARGEST_REQUEST)
    app.router.add_get("/", page, name="page")
    app.router.add_get("/static/{name}", static, name="static")
    app.add_routes([web.get("/healthz", healthz), web.get("/readyz", readyz), *api.routes])
    return app


async def _answer(request: web.Request, handler: Handler, listener: Listener) -> web.StreamResponse:
    try:
        admit(request, listener.token)
        USER.set(user_of(request, listener))
        return await handler(request)
    except RequestError as refusal:
        status, message = refusal.status, str(refusal)
    except web.HTTPException as error:
        status, message = error.status, error.reason.lower()
    except RedisError:
        status, message = 503, "the server cannot reach Redis"
    except ArchiveError:
        status, message = 503, "the server cannot use the archive"
    except EventError as error:
        status, message = 503, str(error)
    challenge = {"WWW-Authenticate": "Bearer"} if status == 401 else None
    return web.json_response({"error": message}, status=status, headers=challenge)


def _bound(listener: Listener) -> socket.socket:
    host, port = listener.host, USUAL_PORT if listener.port is None else listener.port
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family)
    except OSError as error:
        if listener.port is None and error.errno == errno.EADDRINUSE:
            return socket.create_server((host, 0), family=family)
        cause = (error.strerror or str(error)).partition(" (while")[0]
        raise InputError(
            f"cannot serve on {host}:{port}: {cause}; choose another --port or --host"
        ) from None


@contextmanager
def background_loop() -> Iterator[asyncio.AbstractEventLoop]:
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, name="web", daemon=True)
    thread.start()
    try:
        yield loop
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()
