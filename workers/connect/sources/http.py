"""Readings that a gateway posts as JSON: to the page's API, or to a port of their own."""

import asyncio
import json
import ssl

from aiohttp import web

from hydraulics.errors import InputError
from schemas.site import TomlTable
from workers.connect.inbox import StoppedError
from workers.connect.outlet import Outlet, SourceError
from workers.connect.records import Record, RecordReader, records_in
from workers.connect.sources import SiteFacts
from workers.connect.tls import tls_context
from workers.web.answers import API, RequestError
from workers.web.guard import Listener, admit

PATH = f"{API}/readings"
LARGEST_REQUEST = 2**24
MOST_TOLD = 20


class HttpSource:
    def __init__(self, table: TomlTable, facts: SiteFacts) -> None:
        self._network, self._reader = facts.name, RecordReader(table)
        self._outlet: Outlet | None = None
        host, port = table.text("host", Listener.host), table.get("port", int, 0)
        token = table.secret("token") or None
        self.listener, self._tls, self.address = None, None, f"{host}:{port}"
        if not 0 <= port <= 65535:
            table.refuse("port", "give a number from 1 to 65535")
        for key in ("host", "token", "cert", "key", "ca"):
            if key in table.values and not port:
                table.refuse(key, "it is for a port of this source's own; give `port` too")
        try:
            self.listener = Listener(host, port, token) if port else None
        except InputError as error:
            table.refuse("token", str(error) if token else f"others can reach {host}, so give one")
        if {"cert", "key", "ca"} & table.values.keys():
            table.required("cert", "server.pem")
            self._tls = tls_context(table, ssl.Purpose.CLIENT_AUTH)

    @property
    def route(self) -> web.RouteDef:
        return web.post(PATH, self._post)

    def read(self, outlet: Outlet) -> None:
        outlet.expect(more=False)
        self._outlet = outlet
        if not outlet.watch:  # A running site has the port.
            return outlet.health.connected(f"a running site takes readings posted to {PATH}")
        if not self.listener:
            return outlet.health.connected()
        return asyncio.run(self._serve(outlet, self.listener))

    async def _serve(self, outlet: Outlet, own: Listener) -> None:
        app = web.Application()
        app.router.add_post(PATH, self._guarded)
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
        await runner.setup()
        try:
            await web.TCPSite(runner, own.host, own.port, ssl_context=self._tls).start()
            outlet.health.connected(f"listening on {self.address}")
            while not outlet.stopping.is_set():
                await asyncio.sleep(0.25)
        except OSError as error:
            raise SourceError(f"cannot listen on {self.address}: {error.strerror}") from None
        finally:
            await runner.cleanup()

    async def _guarded(self, request: web.Request) -> web.Response:
        try:
            admit(request, self.listener.token if self.listener else None)
            return await self._post(request)
        except RequestError as refusal:
            return web.json_response({"error": str(refusal)}, status=refusal.status)

    async def _post(self, request: web.Request) -> web.Response:
        try:
            body = await request.clone(client_max_size=LARGEST_REQUEST).read()
        except web.HTTPRequestEntityTooLarge:
            raise RequestError(413, f"send at most {LARGEST_REQUEST:,} bytes at a time") from None
        answer = await asyncio.to_thread(self._take, body)
        return web.json_response(answer, status=400 if answer["faults"] else 200)

    def _take(self, body: bytes) -> dict[str, object]:
        """The sound readings are kept, whatever is wrong with others."""
        if (outlet := self._outlet) is None or outlet.inbox.trouble:
            raise RequestError(503, "readings cannot be stored just now; send them again")
        try:
            content = json.loads(body)
        except (ValueError, RecursionError):
            content = None
        if not isinstance(content, list | dict):
            raise RequestError(400, "the body is to be JSON: a reading, or a list of them")
        records = list(records_in(content, Record("", None, None)))
        ours = [one for one in records if one.network in (None, self._network)]
        others = {str(one.network) for one in records} - {"None", self._network}
        faults = [f"this is network {self._network}, not {name:.80}" for name in sorted(others)]
        readings = self._reader.readings(ours, outlet, faults.append)
        for fault in faults:
            outlet.health.fault(fault)
        try:
            news = outlet.deliver(readings)
        except StoppedError:
            raise RequestError(503, "the site is stopping; send the readings again") from None
        unmatched = sorted({one.tag for one in ours if not outlet.tags.sensor(one.tag)})
        return {
            "new": news,
            "repeated": len(readings) - news,
            "unmatched_tags": unmatched[:MOST_TOLD],
            "faults": faults[:MOST_TOLD],
        } | ({"error": faults[0]} if faults else {})
