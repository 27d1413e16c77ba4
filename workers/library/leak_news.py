"""What the table of first alarms does not tell: leaks that wait, and alarms that changed."""

from collections.abc import Iterator, Sequence

import numpy as np

from hydraulics.monitoring.monitor import Monitor
from schemas.choices import UnitSystem
from schemas.clock import Clock
from schemas.live.alarms import AlarmEvent, first_raised
from schemas.live.causes import about
from schemas.units import Unit, output_units
from workers.library.wording import amount

_CUBIC_METRE, _GALLON = Unit("m3", 1.0), Unit("gal", 3.785411784e-3)


def of_waiting_leaks(monitor: Monitor, clock: Clock) -> Iterator[str]:
    network, settings = monitor.solver.network, monitor.settings
    units = output_units(network.options, UnitSystem.MODEL)
    patience = amount(settings.patience, _CUBIC_METRE if units["heads"].name == "m" else _GALLON)
    for leak in monitor.waiting_leaks:
        yield (
            f"A leak of {about(leak.flow, units['flows'])} is suspected since "
            f"{clock.labels(np.array([leak.onset]))[0]}, {min(leak.confidence, 0.99):.0%} likely "
            f"within {amount(settings.reach, units['heads'])} of pipe "
            f"{network.links.ids[leak.pipes[0]]}. Its alarm waits for a surer place, at most until "
            f"{patience} have been lost; a smaller --patience raises it sooner."
        )


def of_closed_alarms(events: Sequence[AlarmEvent], clock: Clock) -> Iterator[str]:
    """Of the leak alarms that are closed at the end of `events`."""
    for now in {event["number"]: event for event in events}.values():
        if now["kind"] == "leak" and now["change"] == "closed":
            when = clock.labels(np.array([now["seconds"]]))[0]
            yield f"Leak alarm {now['number']}, near pipe {now['pipes'][0]}, closed at {when}."


def of_moved_alarms(events: Sequence[AlarmEvent]) -> Iterator[str]:
    """Of those that are still open."""
    latest = {event["number"]: event for event in events}
    for first in first_raised([event for event in events if event["kind"] == "leak"]):
        now = latest[first["number"]]
        if now["change"] != "closed" and now["pipes"][0] != first["pipes"][0]:
            yield (
                f"Alarm {now['number']} has moved from pipe {first['pipes'][0]} to "
                f"{now['pipes'][0]}; see leak_updates."
            )
