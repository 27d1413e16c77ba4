"""A country's public holidays and weekend, on the days that the model's clock counts."""

from datetime import date, timedelta
from importlib.resources import files

import numpy as np

from hydraulics.demand.forecasting.calendar import Calendar
from hydraulics.durations import DAY
from hydraulics.errors import InputError
from schemas.clock import Clock

NO_COUNTRY = "none"


def country_of(clock: Clock) -> str | None:
    """The code of the country whose time zone the clock keeps, if its holidays are known."""
    if not clock.zone_name:
        return None
    from holidays import registry

    table = files("tzdata.zoneinfo").joinpath("zone.tab").read_text("utf-8")
    rows = (line.split("\t") for line in table.splitlines() if not line.startswith("#"))
    country = next((row[0] for row in rows if row[2] == clock.zone_name), None)
    return country if any(country in names for names in registry.COUNTRIES.values()) else None


def holiday_calendar(clock: Clock, last: int, country: str | None = None) -> Calendar:
    """From time zero to the time `last`.

    country: an ISO 3166 code with or without a region, as in IT or GB-SCT; or NO_COUNTRY. By
    default it is `country_of(clock)`.
    """
    country = country_of(clock) if country is None else country.strip()
    if country is None or country.lower() == NO_COUNTRY:
        return Calendar()
    if clock.zero is None:
        raise InputError("holidays need dates, and the readings' times are seconds; give --start")
    import holidays

    code, _, region = country.partition("-")
    years = range(clock.zero.year, clock.moment(last + 7 * DAY).year + 1)
    try:
        whole = holidays.country_holidays(code.upper())
    except NotImplementedError:
        raise InputError(
            f"no holidays are known for '{country}'; give a country's code, as in IT or GB-SCT, "
            f"or {NO_COUNTRY}"
        ) from None
    regions = {name.upper(): name for name in whole.subdivisions}
    if region and region.upper() not in regions:
        known = f"choose from {', '.join(regions)}" if regions else "it has none"
        raise InputError(f"'{region}' is not a region of {code.upper()}; {known}")
    found = holidays.country_holidays(code.upper(), regions.get(region.upper()), years)
    days = [(day - first_day(clock)).days for day in found]
    return Calendar(np.array(sorted(days), np.int64), max(found.weekend))


def first_day(clock: Clock) -> date:
    """Day 0 of a `Calendar`."""
    zero = clock.moment(0).date()
    return zero - timedelta(days=zero.weekday())
