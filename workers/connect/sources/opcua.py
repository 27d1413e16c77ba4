"""An OPC UA server's variables, by subscription, with their source timestamps and status codes.

After any break, what was missed is read from the server's history, if it keeps one.
"""

import asyncio
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any
from urllib.parse import urlsplit

from asyncua import ua
from asyncua.client.client import Client
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.uaerrors import UaError, UaStatusCodeError

from schemas.live.gateway import Reading
from schemas.site import TomlTable
from workers.connect.instants import instant, moment_given
from workers.connect.outlet import BATCH, Outlet, SourceError
from workers.connect.records import Record, RecordReader
from workers.connect.sampling import SampleAndHold
from workers.connect.sources import SiteFacts
from workers.connect.sources.opcua_nodes import find_variables
from workers.connect.sources.opcua_security import Security
from workers.durations import seconds_in
from workers.live.assembler import CALENDAR_SLACK

PATIENCE, SESSION = 10.0, 60.0
PUBLISHING, SAMPLING = 250.0, 100.0
"""[ms] between the server's notifications, and between its looks at a variable."""
QUEUE = 10_000
"""Changes of one variable that the server is asked to keep between two notifications."""
DAWN = datetime(1971, 1, 1, tzinfo=UTC).timestamp()


class _Changes:
    """The handler of a subscription."""

    def __init__(self) -> None:
        self._values: list[tuple[ua.NodeId, ua.DataValue]] = []
        self.status = ua.StatusCode()

    def datachange_notification(self, node: Any, _: Any, data: Any) -> None:
        self._values.append((node.nodeid, data.monitored_item.Value))

    def taken(self) -> list[tuple[ua.NodeId, ua.DataValue]]:
        values, self._values = self._values, []
        return values

    def status_change_notification(self, notification: Any) -> None:
        self.status = notification.Status


class OpcUaSource:
    def __init__(self, table: TomlTable, facts: SiteFacts) -> None:
        self.address = table.required("url", "opc.tcp://127.0.0.1:4840")
        try:
            url = urlsplit(self.address)
            is_whole = url.scheme == "opc.tcp" and url.hostname and url.port
        except ValueError:
            is_whole = False
        if not is_whole:
            table.refuse("url", "write it as in opc.tcp://host:4840")
        if "@" in url.netloc:
            table.refuse("url", "give the login with `username` and `password`")
        self._root = table.text("browse")
        self._security = Security(table)
        self._since = table.parsed("since", moment_given, None)
        self._step = table.parsed("sample", seconds_in, 0)
        self._reader = RecordReader(None)

    def read(self, outlet: Outlet) -> None:
        try:
            asyncio.run(self._read(outlet))
        except UaStatusCodeError as error:
            raise SourceError(f"{self.address}: {self._security.explained(error)}") from None
        except (OSError, UaError) as error:
            cause = str(error) or "no answer"
            raise SourceError(f"cannot reach {self.address}: {cause}") from None

    async def _read(self, outlet: Outlet) -> None:
        client = Client(self.address, timeout=PATIENCE, watchdog_intervall=PATIENCE)
        client.name = client.description = "cotree"
        client.session_timeout = round(1000 * SESSION)
        await self._security.apply(client)
        await client.connect()
        try:
            await self._follow(client, outlet)
        finally:
            with suppress(Exception):  # It may have gone already.
                await asyncio.wait_for(client.disconnect(), 2)

    async def _follow(self, client: Client, outlet: Outlet) -> None:
        sensors, changes = await find_variables(client, self._root, outlet), _Changes()
        # Subscribing first leaves no gap between the history and what follows it.
        await _subscribe(client, list(sensors), changes)
        outlet.health.connected()
        reached: dict[str, float] = outlet.memory()
        since = instant(self._since, outlet.zone) if self._since else DAWN
        starts = {node: max(reached.get(sensor, since), since) for node, sensor in sensors.items()}
        hold = SampleAndHold(self._step, time.time() - SESSION, outlet.zone)

        async def deliver(values: Sequence[tuple[Any, Any]], until: float | None) -> None:
            # Without a source timestamp, a bad status is of no reading. It only ends a held value.
            wanted = [(n, v) for n, v in values if v.SourceTimestamp or _is_good(v) or self._step]
            records = [_record(sensors[node], value) for node, value in wanted]
            readings = hold.samples(self._reader.readings(records, outlet), until)
            remember = _reached(readings, reached)
            reached.update(remember)
            await asyncio.to_thread(outlet.deliver, readings, remember, until is not None)

        if outlet.watch:
            is_first = True
            async for values, until in _history(client, starts, changes):
                if is_first:  # Samples begin where the history does.
                    oldest = min(_time(value).timestamp() for _, value in values)
                    hold = SampleAndHold(self._step, max(min(starts.values()), oldest), outlet.zone)
                is_first = False
                await deliver(values, until)
        while not outlet.stopping.is_set():
            await asyncio.sleep(PUBLISHING / 1000)
            await client.check_connection()
            if not changes.status.is_good():
                raise SourceError(
                    f"{self.address} has ended the subscription: {changes.status.name}"
                )
            await deliver(changes.taken(), None)


async def _subscribe(client: Client, nodes: Sequence[ua.NodeId], changes: _Changes) -> None:
    """A new timestamp is asked to count as a change, so that a steady value is not a silent one."""
    subscription = await client.create_subscription(PUBLISHING, changes)
    trigger = ua.DataChangeFilter(Trigger=ua.DataChangeTrigger.StatusValueTimestamp)
    for wish in ({"Filter": trigger}, {}):
        requests = [
            ua.MonitoredItemCreateRequest(
                ItemToMonitor=ua.ReadValueId(NodeId=node, AttributeId=AttributeIds.Value),
                MonitoringMode=ua.MonitoringMode.Reporting,
                RequestedParameters=ua.MonitoringParameters(
                    ClientHandle=handle,
                    SamplingInterval=SAMPLING,
                    QueueSize=QUEUE,
                    DiscardOldest=True,
                    **wish,
                ),
            )
            for handle, node in enumerate(nodes, 1 if wish else 2**24)
        ]
        results = await subscription.create_monitored_items(requests)
        refused = {
            n: r for n, r in zip(nodes, results, strict=True) if isinstance(r, ua.StatusCode)
        }
        if not (nodes := list(refused)):
            return
    raise SourceError(
        f"the server will not report {nodes[0].to_string()}: {refused[nodes[0]].name}"
    )


async def _history(
    client: Client, starts: dict[ua.NodeId, float], changes: _Changes
) -> AsyncIterator[tuple[list[tuple[ua.NodeId, ua.DataValue]], float]]:
    """The variables' past values from a time on, in order, with the time up to which they go.

    One variable's history may end while another's still grows, so their changes are taken in too.
    """
    count = len(starts)
    size, starts = max(BATCH // len(starts), 100), dict(starts)
    fetched: list[tuple[ua.NodeId, ua.DataValue]] = []
    until = max(starts.values())
    while starts:
        for node in [node for node, start in starts.items() if start <= until]:
            page = await _page(client, node, starts[node], size)
            fetched += [(node, value) for value in page]
            if (last := max((_time(one).timestamp() for one in page), default=0)) > starts[node]:
                starts[node] = last
            else:
                del starts[node]
        until = min(starts.values(), default=float("inf"))
        if len(starts) < count:
            await asyncio.sleep(2 * PUBLISHING / 1000 if fetched else 0)
            fetched += changes.taken()
        if ready := [one for one in fetched if _time(one[1]).timestamp() <= until]:
            fetched = [one for one in fetched if _time(one[1]).timestamp() > until]
            yield ready, max(_time(value).timestamp() for _, value in ready)


async def _page(client: Client, node: ua.NodeId, start: float, size: int) -> list[ua.DataValue]:
    """Nothing from a server that keeps no history of it."""
    details = ua.ReadRawModifiedDetails(
        IsReadModified=False,
        StartTime=datetime.fromtimestamp(start, UTC),
        EndTime=ua.get_win_epoch(),
        NumValuesPerNode=size,
        ReturnBounds=False,
    )
    request = ua.HistoryReadParameters(
        HistoryReadDetails=details,
        TimestampsToReturn=ua.TimestampsToReturn.Source,
        NodesToRead=[ua.HistoryReadValueId(NodeId=node)],
    )
    try:
        [result] = await client.uaclient.history_read(request)
    except UaStatusCodeError as error:
        if not any(word in type(error).__name__ for word in ("supported", "Implemented", "Denied")):
            raise
        return []
    if result.ContinuationPoint:  # A server has few of these, so each page is asked for anew.
        request.ReleaseContinuationPoints = True
        request.NodesToRead[0].ContinuationPoint = result.ContinuationPoint
        await client.uaclient.history_read(request)
    return list(getattr(result.HistoryData, "DataValues", None) or ())


def _time(value: ua.DataValue) -> datetime:
    return value.SourceTimestamp or value.ServerTimestamp or datetime.now(UTC)


def _is_good(value: ua.DataValue) -> bool:
    return value.StatusCode is None or bool(value.StatusCode.is_good())


def _record(sensor: str, value: ua.DataValue) -> Record:
    """A bad status comes without a value, so it is given one by which to be counted."""
    if not _is_good(value):
        return Record(sensor, _time(value).isoformat(), 0, None, (("quality", "bad"),))
    return Record(sensor, _time(value).isoformat(), value.Value.Value if value.Value else None)


def _reached(readings: Sequence[Reading], before: dict[str, float]) -> dict[str, float]:
    """The sensors that have got further, and how far. A date in the future is no progress."""
    reached: dict[str, float] = {}
    for one in (one for one in readings if not one.quality):
        at = datetime.fromisoformat(str(one.time)).timestamp()
        if reached.get(one.sensor, before.get(one.sensor, 0)) < at < time.time() + CALENDAR_SLACK:
            reached[one.sensor] = at
    return reached
