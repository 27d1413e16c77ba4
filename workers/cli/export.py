"""`cotree export`: a live network's alarms, readings, model and sensors, as files."""

from datetime import datetime
from typing import TYPE_CHECKING, Annotated

from typer import BadParameter, Option

from schemas.choices import TableFormat, UnitSystem
from workers.cli import options
from workers.cli.cluster import ArchiveFlag, connected, live_state, open_archive
from workers.cli.console import say
from workers.cli.values import parse_moment
from workers.cli.web import AlarmsCrs

if TYPE_CHECKING:
    from schemas.clock import Clock
    from schemas.live.alarms import AlarmEvent
    from schemas.live.registration import Registration

FOR_EVER = 2**40


def export(
    *,
    out: options.OutFolder,
    network: Annotated[
        str | None, Option(metavar="NAME", help="Needed if there is more than one.")
    ] = None,
    since: Annotated[
        datetime | None, Option(metavar="DATE", parser=parse_moment, help="Nothing before this.")
    ] = None,
    until: Annotated[
        datetime | None, Option(metavar="DATE", parser=parse_moment, help="Nothing after this.")
    ] = None,
    archive: ArchiveFlag = None,
    kafka: options.Kafka = None,
    redis: options.Redis = None,
    units: options.Units = UnitSystem.MODEL,
    format: options.Format = TableFormat.CSV,
    crs: AlarmsCrs = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Write a live network's alarms, readings, model and sensors as files. It changes nothing.

    The archive is enough. With Redis it has the last few seconds too, and without an archive it
    has only what Redis and Kafka still hold.
    """
    import asyncio

    from schemas.alarm_maps import TablesWithMaps
    from schemas.georeference import Georeference
    from schemas.live.alarm_tables import write_act_table, write_alarm_tables
    from schemas.live.districts import write_district_table
    from schemas.output import output_folder
    from schemas.readings import write_readings
    from schemas.sensor_list import write_sensor_list
    from workers.library.monitor_files import tally
    from workers.library.wording import count
    from workers.live.export import Export

    opened = open_archive(archive, must_exist=not redis)
    with output_folder(out, overwrite) as folder, live_state(redis, opened) as live_store:
        found = Export(live_store, network)
        registration, clock = found.registration, found.clock
        first = _seconds(clock, since, "--since", 0)
        last = _seconds(clock, until, "--until", FOR_EVER)
        in_kafka = not opened and kafka and asyncio.run(_published(kafka, redis, registration))
        events = found.alarms(in_kafka or ())
        numbers = {event["number"] for event in events if first <= event["seconds"] <= last}
        events = [one for one in events if one["number"] in numbers and one["seconds"] <= last]
        with TablesWithMaps(folder, registration.network, clock, units, format) as tables:
            write_alarm_tables(tables, events, clock)
            write_district_table(tables, found.districts(first, last), clock)
            write_act_table(tables, found.acts(first, last), clock)
            if crs:
                latest = found.latest if found.latest and found.latest.time <= last else None
                georeference = Georeference(registration.network, crs)
                tables.write_maps(georeference, units, events, registration.sensors, latest)
        readings = found.readings(first, last)
        write_readings(folder / f"readings.{format}", readings, registration.sensor_list)
        write_sensor_list(folder / "sensors.csv", registration.sensor_list, registration.network)
        (folder / "model.inp").write_bytes(registration.model.encode())
    say(f"{tally(events, out)} It has the readings of {count(len(readings), 'time')}.")
    if clock.zero:
        say(f"To replay them, give `cotree monitor` --start {clock.zero.isoformat()}.")


def _seconds(clock: "Clock", moment: datetime | None, flag: str, otherwise: int) -> int:
    if moment and not clock.zero:
        raise BadParameter("this network's readings have no dates", param_hint=flag)
    return clock.seconds(moment) if moment else otherwise


async def _published(
    kafka: str, redis: str | None, registration: "Registration"
) -> list["AlarmEvent"]:
    from workers.live.client import published_alarms

    async with connected(kafka, redis) as (transport, _):
        return await published_alarms(transport, registration)
