from datetime import datetime, timedelta

import pytest
from typer import BadParameter

from hydraulics.errors import InputWarning
from tests.schemas.village import village
from workers.cli import values
from workers.library.band import parse_band

SUMMER = datetime(2024, 7, 1)


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("0", 0), ("0s", 0), ("24h", 86400), ("1.5 H", 5400), ("2d 30min", 174600), ("25:30", 91800)],
)
def test_durations(text, seconds):
    assert values.parse_duration(text) == seconds


@pytest.mark.parametrize(("text", "fraction"), [("10%", 0.1), ("2,5 %", 0.025), ("0", 0)])
def test_percentages(text, fraction):
    assert values.parse_percentage(text) == fraction


@pytest.mark.parametrize(
    ("text", "hours"), [("Europe/London", 1), ("utc", 0), ("+05:30", 5.5), ("UTC-3", -3)]
)
def test_time_zones(text, hours):
    assert values.parse_timezone(text).utcoffset(SUMMER) == timedelta(hours=hours)


@pytest.mark.parametrize(
    ("parse", "text"),
    [
        *((values.parse_duration, text) for text in ("24", "-1h", "1 month", "h", "", "9999999w")),
        *((values.parse_percentage, text) for text in ("0.1", "10", "-5%", "nan%")),
        *((values.parse_timezone, text) for text in ("Mars/Olympus", "Europe", "../x", "")),
        *((values.parse_encoding, text) for text in ("klingon", "zip")),
        *((values.parse_moment, text) for text in ("01/02/2024", "0001-01-01")),
    ],
)
def test_doubtful_values_are_refused_with_an_example(parse, text):
    with pytest.raises(BadParameter, match="as in"):
        parse(text)


@pytest.mark.filterwarnings("error")
def test_a_bare_band_is_metres_and_says_so_if_the_model_is_in_psi():
    american = village("UNITS GPM")
    with pytest.warns(InputWarning, match="write 40:100psi"):
        assert parse_band("40:100", american) == (40, 100)
    assert parse_band("40:100m", american) == parse_band("40:100", village()) == (40, 100)


@pytest.mark.parametrize(
    ("parse", "typed", "metric"),
    [
        (values.parse_length, "1000ft", 304.8),
        (values.parse_length, "3e2", 300),
        (values.parse_volume, "50000 gal", 189.27),
        (values.parse_volume, "1.5ML", 1500),
        (values.parse_flow, "50gpm", 3.1545),
        (values.parse_flow, "36 m3/h", 10),
        (values.parse_head, "1psi", 0.7034),
    ],
)
def test_amounts_take_units(parse, typed, metric):
    assert parse(typed) == pytest.approx(metric, rel=1e-4)


@pytest.mark.parametrize("typed", ["3gpm", "ft", "", "-5", "nan", "1e999", "1,000ft"])
def test_a_bad_amount_is_told_its_units(typed):
    with pytest.raises(BadParameter, match=r"a number of m, .* ft"):
        values.parse_length(typed)
