"""`cotree play`."""

from typing import Annotated

from typer import Option

from workers.cli import options
from workers.cli.console import progress, say
from workers.library.inputs import load_case


def play(
    model: options.NetworkFile,
    *,
    sensors: options.SensorsFile,
    readings: options.ReadingsFiles,
    network: Annotated[
        str | None,
        Option(metavar="NAME", help="As the monitor knows it. By default the model's file name."),
    ] = None,
    pace: Annotated[
        float,
        Option(metavar="N", min=0, help="How many times faster than real time. 0 is no waiting."),
    ] = 60.0,
    flags: options.ReadingFlags,
    kafka: options.Kafka = None,
    redis: options.Redis = None,
) -> None:
    """Send readings to a cluster's live topic, as a SCADA gateway would, at a chosen pace."""
    import asyncio

    from workers.cluster.settings import Cluster
    from workers.player import play_readings

    cluster = Cluster.configured(kafka, redis)
    case = load_case(model, sensors, readings, flags.conventions)
    name, times = network or model.stem, len(case.readings.times)
    with progress("Playing", times) as advance:
        asyncio.run(play_readings(cluster, name, case.sensor_list, case.readings, pace, advance))
    say(f"Sent the readings of {times:,} times as network {name}.")
