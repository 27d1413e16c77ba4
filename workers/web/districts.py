"""The metered districts as the API gives them, in the model's units."""

from dataclasses import asdict
from functools import lru_cache

import numpy as np

from hydraulics.arrays import Bools, Ints
from hydraulics.districts.balance import DailyBalances
from hydraulics.districts.layout import OUTSIDE, Districts, is_named_in, meters_named_in
from hydraulics.districts.summary import DistrictBalances
from hydraulics.network.units import units_of
from schemas.clock import Clock
from schemas.live.districts import COLUMNS
from schemas.live.registration import Registration
from workers.web.documents import Document, number, numbers, stamps


@lru_cache(maxsize=16)
def districts_of(registration: Registration) -> Districts:
    return Districts.of(registration.network, registration.sensors)


def district_of_link(registration: Registration, link: str) -> str | None:
    """That of its start. None outside the districts, or if it has left the model."""
    districts, links = districts_of(registration), registration.network.links
    district = districts.nodes[links.starts[links.index[link]]] if link in links.index else OUTSIDE
    return None if district == OUTSIDE else districts.names[district]


def districts_document(registration: Registration, balances: DistrictBalances | None) -> Document:
    units = units_of(registration.network.options)
    if balances is None:
        return {"unit": units.flow_name, "districts": []}

    def district(name: str, **flows: float) -> Document:
        shown = {key: number(flow / units.flow) for key, flow in flows.items()}
        return {"name": name, "meters": meters_named_in(name, registration.sensors), **shown}

    def area(name: str) -> Document:
        length = registration.network.links.lengths[_links(registration, name)].sum()
        *_, last = np.nan, *balances.days.night_flows[_rows(balances, name)] / units.flow
        return {"name": name, "length": number(length / units.length), "last_night": number(last)}

    names = {*balances.names, *(one.name for one in balances.summaries)}
    return {
        "unit": units.flow_name,
        "districts": [district(**asdict(one)) for one in balances.summaries],
        "areas": [area(name) for name in sorted(names)],
    }


def days_document(
    registration: Registration,
    balances: DistrictBalances,
    name: str,
    clock: Clock,
    summed: bool = False,
) -> Document:
    """The daily balances of one district, or of one union of districts.

    summed: whether a union also has the days on which its parts had balances of their own. Its
    flows are then the sums of theirs, but for the noticeable loss, which is not known.
    """
    units, days = units_of(registration.network.options), balances.days
    rows = _rows(balances, name)
    if summed:
        rows |= _tiling(days, _area(registration, name))
    starts, places, counts = np.unique(days.starts[rows], return_inverse=True, return_counts=True)
    sums = {key: np.bincount(places, getattr(days, field)[rows]) for key, field in COLUMNS.items()}
    sums["noticeable"] = np.where(counts > 1, np.nan, sums["noticeable"])
    return {
        "name": name,
        "unit": units.flow_name,
        "links": _links(registration, name).tolist(),
        "times": stamps(clock, starts),
        **{key: numbers(flows / units.flow) for key, flows in sums.items()},
    }


def _rows(balances: DistrictBalances, name: str) -> Bools:
    return np.array([other == name for other in balances.names], np.bool_)


def _tiling(days: DailyBalances, area: Bools) -> Bools:
    """(rows,) those that, with others of their day, make up an area exactly."""
    if days.areas.shape[1] != len(area):  # They are from before a change of the sensors.
        return np.zeros(len(days.starts), np.bool_)
    within = ~(days.areas & ~area).any(axis=1)
    _, day = np.unique(days.starts, return_inverse=True)
    return np.asarray(
        within & (np.bincount(day, within * days.areas.sum(axis=1)) == area.sum())[day]
    )


def _area(registration: Registration, name: str) -> Bools:
    return np.array([is_named_in(one, name) for one in districts_of(registration).names], np.bool_)


def _links(registration: Registration, name: str) -> Ints:
    """Those with both ends in a district, or in a union of districts."""
    inside = np.isin(districts_of(registration).nodes, np.flatnonzero(_area(registration, name)))
    links = registration.network.links
    return np.flatnonzero(inside[links.starts] & inside[links.ends])
