"""What the table of first alarms does not tell: leaks that wait for one, and alarms that moved."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from hydraulics.inference.measurement import MeasurementModel
from hydraulics.inference.uncertainty import Uncertainty
from hydraulics.inference.unknowns.catalogue import Unknowns
from hydraulics.monitoring.alarms import LeakAlarm
from hydraulics.monitoring.assessment import Assessment
from hydraulics.monitoring.loop import MonitorState
from hydraulics.monitoring.monitor import Monitor
from hydraulics.monitoring.stored import SCHEMA
from schemas.choices import UnitSystem
from schemas.clock import Clock
from schemas.live.alarms import AlarmEvent, first_raised
from schemas.live.causes import about
from schemas.units import Unit, output_units
from workers.library.wording import amount

_CUBIC_METRE, _GALLON = Unit("m3", 1.0), Unit("gal", 3.785411784e-3)


def waiting_leaks(monitor: Monitor) -> Iterator[LeakAlarm]:
    """The alarms that only the monitor's patience is holding back."""
    if monitor.learning or not monitor.leak_likelihood.any():
        return
    state = SCHEMA.rebuilt(MonitorState, monitor.state())
    model = MeasurementModel(monitor.solver, monitor.sensors)
    unknowns = Unknowns(model, monitor.uncertainty or Uncertainty())
    patient = Assessment(unknowns, monitor.settings, state.time, state.schedule.hypothesis)
    hasty = replace(patient, settings=replace(monitor.settings, patience=1e-9))
    for suspect in patient.leaks:
        if suspect.number not in state.register.suspects:
            alarm = patient.described(suspect)
            if hasty.is_ripe(suspect, alarm.confidence) > patient.is_ripe(
                suspect, alarm.confidence
            ):
                yield alarm


def of_waiting_leaks(monitor: Monitor, clock: Clock) -> Iterator[str]:
    network, settings = monitor.solver.network, monitor.settings
    units = output_units(network.options, UnitSystem.MODEL)
    patience = amount(settings.patience, _CUBIC_METRE if units["heads"].name == "m" else _GALLON)
    for leak in waiting_leaks(monitor):
        yield (
            f"A leak of {about(leak.flow, units['flows'])} is suspected since "
            f"{clock.labels(np.array([leak.onset]))[0]}, {min(leak.confidence, 0.99):.0%} likely "
            f"within {amount(settings.reach, units['heads'])} of pipe "
            f"{network.links.ids[leak.pipes[0]]}. Its alarm waits for a surer place, at most until "
            f"{patience} have been lost; a smaller --patience raises it sooner."
        )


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
