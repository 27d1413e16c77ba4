"""What is known of each day apart from its demand: whether it is a holiday, and its weather.

Days are counted on the wall clock, from the Monday at or before time zero.
"""

from dataclasses import dataclass, field

import numpy as np

from hydraulics.arrays import Bools, Floats, Ints
from hydraulics.districts.normal import SUNDAY


@dataclass(frozen=True, eq=False)
class Calendar:
    """By default it has no holidays and no weather."""

    holidays: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    rest_day: int = SUNDAY
    """The day of the week that ends the weekend, and that a holiday is taken to be like."""
    weather_days: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    """Rising."""
    weather: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    """(weather_days, variables) daily means in any unit, past and forecast; NaN if not known."""

    def is_holiday(self, days: Ints) -> Bools:
        return np.isin(days, self.holidays)

    def weekdays(self, days: Ints) -> Ints:
        """0 to 4 for the working days in turn, and 5 and 6 for the weekend. A holiday is 6."""
        return np.where(self.is_holiday(days), SUNDAY, (days + SUNDAY - self.rest_day) % 7)

    def weather_on(self, days: Ints) -> Floats:
        """(days, variables)."""
        if not len(self.weather_days):
            return np.zeros((len(days), 0))
        rows = np.searchsorted(self.weather_days[:-1], days)
        return np.where((self.weather_days[rows] == days)[:, None], self.weather[rows], np.nan)
