"""The monitor's saved state: its schema, and the upgrade of earlier versions.

A key is never renamed, so some are in words that the code no longer uses.
"""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from hydraulics.arrays import Floats, Ints
from hydraulics.districts.layout import Districts
from hydraulics.districts.stored import DISTRICTS
from hydraulics.inference.hypothesis import Hypothesis, Signature, Suspect
from hydraulics.inference.linearisation import first_hypothesis
from hydraulics.inference.measurement import MeasurementModel
from hydraulics.inference.profiles import Normal, WeeklyProfile
from hydraulics.inference.residuals import ResidualCovariance
from hydraulics.inference.snapshots import Snapshots
from hydraulics.inference.stored import TRACK
from hydraulics.inference.unknowns.catalogue import Unknowns
from hydraulics.inference.unknowns.friction import smoothest
from hydraulics.inference.unknowns.sources import unread_head_errors
from hydraulics.monitoring.acts import Acts, PlannedWork, Suppression
from hydraulics.monitoring.alarms import (
    DistrictAlarm,
    EventAlarm,
    Evidence,
    LeakAlarm,
    PressureAlarm,
    SensorAlarm,
)
from hydraulics.monitoring.carry import carried
from hydraulics.monitoring.cases import LeakCase
from hydraulics.monitoring.health import Runs, SensorHealth
from hydraulics.monitoring.learning import afresh
from hydraulics.monitoring.loop import MonitorState, blank_state
from hydraulics.monitoring.observation import LastFrame
from hydraulics.monitoring.register import AlarmRegister, Breach, DistrictCase, NamedCause
from hydraulics.monitoring.schedule import RefitSchedule
from hydraulics.monitoring.tanks import TankBalance
from hydraulics.network.controls import Status
from hydraulics.network.zones import pressure_zones
from hydraulics.stored import Flat, Schema, keys

STATE_VERSION = 4
"""Version 1 did not calibrate pumps, test a leak's absence or remember closed alarms. Version 2 had
no districts or causes other than leaks and sensors, and added up its factors on demand. Version 3
had no operators' acts, creep, or noise by area, and took a leak's size for its flow."""

_ALARM = "number change time onset"
SCHEMA = Schema(
    {
        MonitorState: keys(
            "time times readings districts health drifting compared unsolved stride",
            sensor_health="vigil",
            schedule="inquiry",
            register="ledger",
            last_frame="trail",
        ),
        SensorHealth: keys(
            "runs interval repeated compared expected outlying spikes first_spike last_spike"
        ),
        Runs: keys("heard values changed repeats stuck"),
        LastFrame: keys("track readings recent scatter", balance="soundings"),
        TankBalance: keys("levels times inflows"),
        RefitSchedule: keys(
            "normal began due waiting threshold learning", hypothesis="belief", usual="yardstick"
        ),
        Hypothesis: keys("calibration noise epochs spans levels suspects suspected"),
        Suspect: keys(
            "number place sizes onset noticed candidates probabilities "
            "inherited strength placed_on evidence absence outflow"
        ),
        Signature: keys("observed expected deviations"),
        Snapshots: keys(
            "times seconds frames multipliers learnt metered unread heads head_errors settings "
            "setting_errors valve_flows statuses flows residuals counts unusual"
        ),
        Normal: keys("demands channels"),
        WeeklyProfile: keys("days sums squares"),
        ResidualCovariance: keys(
            "frame passing own_passing lasting heads settings groups group_demands values load span"
        ),
        AlarmRegister: keys(
            "cases faults breaches count closed recovered causes losses blindness acts"
        ),
        Acts: keys("works suppressed"),
        PlannedWork: keys("start end district"),
        Suppression: keys("alarm until flow repaired"),
        LeakCase: keys("alarm suspect sent_to floor largest level since plateau"),
        Breach: keys("alarm seen"),
        NamedCause: keys("alarm suspect"),
        DistrictCase: keys("alarm loss area"),
        LeakAlarm: keys(f"{_ALARM} pipes probabilities flow confidence evidence withdrawn"),
        Evidence: keys("sensors observed expected deviations times flows"),
        SensorAlarm: keys(f"{_ALARM} sensor fault"),
        PressureAlarm: keys(f"{_ALARM} low nodes limits"),
        DistrictAlarm: keys(f"{_ALARM} district flow leak"),
        EventAlarm: keys(f"{_ALARM} cause element size detail"),
        **TRACK,
        **DISTRICTS,
    }
)


def restored(flat: Mapping[str, Any], unknowns: Unknowns, districts: Districts) -> MonitorState:
    """From a state of any version. KeyError if something is missing."""
    if flat["version"] == STATE_VERSION:
        return SCHEMA.rebuilt(MonitorState, flat)
    if flat["version"] == 3:
        return _from_third(flat, unknowns)
    model = unknowns.model
    old = replace(unknowns, model=_SecondModel(model.solver, model.sensors))
    second = flat if flat["version"] == 2 else _from_first(flat, model)
    state = _from_third(_from_second(second, old, districts), old)
    hypothesis = state.schedule.hypothesis
    ran_away = not all(
        (np.clip(values, *old.kinds[name].limits) == values).all()
        for name, values in hypothesis.calibration.items()
        if name in ("speeds", "demands", "groups", "gains")
    )
    # What it had learnt so far was pooled, and a calibration now needs the hours apart.
    if ran_away or state.schedule.learning:
        state.schedule, state.drifting = afresh(old, state.time, hypothesis), state.drifting & False
    return carried(state, old, districts, unknowns, districts)


def _from_third(flat: Mapping[str, Any], unknowns: Unknowns) -> MonitorState:
    """What it lacks starts as in a new monitor."""
    tables = (key.removesuffix("learnt") for key in flat if key.endswith(".learnt"))
    none = {f"{rows}unusual": np.zeros_like(flat[f"{rows}learnt"]) for rows in tables}
    none |= {key.replace(".absence", ".outflow"): 1.0 for key in flat if key.endswith(".absence")}
    none |= SCHEMA.flattened(Acts(), "ledger.acts")
    none |= SCHEMA.flattened(first_hypothesis(unknowns).noise, "inquiry.belief.noise")
    none["inquiry.belief.calibration.creep"] = np.zeros(len(unknowns.model))
    return SCHEMA.rebuilt(MonitorState, none | dict(flat))


class _SecondModel(MeasurementModel):
    """As versions 1 and 2 had it: no valve is driven, and a pressure zone is one group."""

    @cached_property
    def driven(self) -> Ints:
        return np.zeros(0, np.int64)

    @cached_property
    def groups(self) -> Floats:
        zones = pressure_zones(self.network)
        return np.equal.outer(zones, np.arange(zones.max() + 1)).astype(np.float64)


def _from_first(flat: Mapping[str, Any], model: MeasurementModel) -> Flat:
    suspects = range(int(flat["inquiry.belief.suspects"]))
    return {
        **flat,
        **{f"inquiry.belief.suspects.{index}.absence": 0.0 for index in suspects},
        "inquiry.belief.calibration.speeds": np.zeros(len(model.network.pumps)),
        "ledger.closed": 0,
    }


def _from_second(old: Mapping[str, Any], unknowns: Unknowns, districts: Districts) -> Flat:
    """What is new starts blank, and what has changed its form predicts as it did."""
    model, belief = unknowns.model, "inquiry.belief."
    blank = SCHEMA.flattened(blank_state(unknowns, districts, int(old["time"])))
    added = (
        "districts",
        "unsolved",
        "inquiry.normal",
        f"{belief}calibration.",
        f"{belief}noise.",
        "ledger.recovered",
        "ledger.causes",
        "ledger.losses",
    )
    new = {key: value for key, value in blank.items() if key.startswith(added)} | dict(old)
    ends = old.get("inquiry.waiting.times", old[f"{belief}spans"][:, 1])
    new["compared"] = int(ends.max(initial=old["inquiry.began"]))

    zones, levels = 1 + new.pop(f"{belief}calibration.zones"), old[f"{belief}levels"]
    lately = model.groups @ (zones + levels[-1:].sum(axis=0)) + ~model.groups.any(axis=1)
    room, friction = smoothest(model.network), old[f"{belief}calibration.friction"]
    eased = room * np.arctanh(np.clip(friction / room, -0.99, 0.0))
    new[f"{belief}calibration.friction"] = np.where(friction < 0, eased, friction)
    new[f"{belief}calibration.groups"] = _log(zones)
    new[f"{belief}calibration.demands"] = _log(1 + old[f"{belief}calibration.demands"] / lately)
    new[f"{belief}levels"] = _log(1 + levels / zones)

    shared = (
        "passing nodes",
        "passing groups",
        "passing total",
        "lasting nodes",
        "lasting groups",
        "lasting channels",
    )
    for name, variance in zip(shared, new.pop(f"{belief}noise.variances"), strict=True):
        new[f"{belief}noise.{name}"] = np.array([variance])
    new[f"{belief}noise.passing channels"] = new.pop(f"{belief}noise.misfits")
    for name in ("days", "sums", "squares"):
        # Every hour of the day held for all seven days.
        hours = old[f"{belief}rhythm.{name}"]
        new[f"inquiry.normal.channels.{name}"] = np.vstack([5 / 7 * hours, 2 / 7 * hours])

    for key in old:
        if rows := re.fullmatch(r"(inquiry\.(waiting|belief\.epochs\.\d+)\.)drift", key):
            new |= {
                rows[1] + name: table
                for name, table in _new_columns(old, rows[1], unknowns).items()
            }
    if "inquiry.yardstick" in old:
        shapes = {"settings": len(model.valves), "groups": len(zones)}
        new |= {
            f"inquiry.yardstick.{n}": np.zeros((len(model), count)) for n, count in shapes.items()
        }
        new["inquiry.yardstick.group_demands"] = np.zeros(len(zones))
    return new


def _new_columns(old: Mapping[str, Any], rows: str, unknowns: Unknowns) -> Flat:
    model, drift = unknowns.model, old[f"{rows}drift"]
    tanks = drift[:, model.network.tanks.nodes - model.network.junction_count]
    read = np.zeros((len(drift), len(model.sensors)))
    return {
        "learnt": np.zeros((len(drift), model.groups.shape[1])),
        "head_errors": unread_head_errors(model, unknowns.uncertainty, tanks, read),
        "setting_errors": np.zeros((len(drift), len(model.valves))),
        "valve_flows": model.valve_flows
        * (old[f"{rows}statuses"][:, model.valves] > Status.CLOSED),
    }


def _log(factors: Floats) -> Floats:
    return np.asarray(np.log(np.maximum(factors, 1e-9)))
