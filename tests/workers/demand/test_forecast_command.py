"""The forecast of `cotree demand`, with its calendar and weather."""

from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest

from hydraulics.demand.forecasting.calendar import Calendar
from hydraulics.errors import InputError
from schemas.clock import Clock
from schemas.weather import with_weather
from tests.workers.demand.meters import write_case
from workers.cli import main

THURSDAY = slice(72, 96)


def misses(folder, command, truth, *flags):
    assert main([*command, *flags]) == 0
    found = pd.read_csv(folder / "out/group_forecast.csv", index_col=0).to_numpy()
    return np.abs(found / [10, 30] - truth[:, None])


def test_the_default_knows_weekends_holidays_and_summer_time(tmp_path, capsys):
    command, truth = write_case(tmp_path)
    assert (misses(tmp_path, command, truth).reshape(7, -1).mean(axis=1) < 0.025).all()
    assert "Holidays are those of IT" in capsys.readouterr().err
    tables = {
        name: pd.read_csv(tmp_path / f"out/{name}.csv", index_col=0)
        for name in ("forecast", "group_forecast_lower", "group_forecast_upper", "forecast_skill")
    }
    assert tables["forecast"].index[0] == "2024-04-22 00:00:00+02:00"
    widths = (tables["group_forecast_upper"] - tables["group_forecast_lower"]).mean() / [10, 30]
    assert widths.to_numpy() == pytest.approx(2 * 1.96 * 0.03, rel=0.4)
    assert (tables["forecast_skill"].skill > 15).all()

    assert misses(tmp_path, command, truth, "--country", "none")[THURSDAY].mean() > 0.1
    assert misses(tmp_path, command, truth, "--forecast", "filter").mean() > 0.05
    areas = ("--method", "areas", "--forecast", "combined")
    assert misses(tmp_path, command, truth, *areas).mean() < 0.025


def test_weather_is_learnt_and_what_it_lacks_is_said(tmp_path, capsys):
    heat = np.random.default_rng(1).normal(0, 4, 70)
    (command, truth), path = write_case(tmp_path, 0.02 * heat), tmp_path / "weather.csv"
    days = pd.date_range("2024-02-19", periods=70, name="Date")
    table = pd.DataFrame({"Station": "Ferrara", "Temperature": 15 + heat}, days)
    table.to_csv(path, sep=";", decimal=",")
    told = misses(tmp_path, command, truth, "--weather", path).mean()
    assert told < 0.5 * misses(tmp_path, command, truth).mean()
    table[:-2].to_csv(path)
    assert main([*command, "--weather", path]) == 0
    assert "lacks 2 of the 7 days of the forecast" in " ".join(capsys.readouterr().err.split())


def weather_of(tmp_path, text):
    (path := tmp_path / "weather.csv").write_text(text)
    return with_weather(Calendar(), path, Clock(datetime(2024, 1, 3, tzinfo=UTC)))


def test_weather_becomes_means_of_whole_days(tmp_path):
    hours = [f"2024-01-{2 + hour // 24:02} {hour % 24:02}:00,{hour},0" for hour in range(50)]
    hours[3] = hours[3].removesuffix("0") + "-9999"
    found = weather_of(tmp_path, "\n".join(["time,heat,rain", *hours]))
    expected = [[np.nan] * 2, [11.5, 0], [35.5, 0], [np.nan] * 2, [np.nan] * 2]
    np.testing.assert_array_equal(found.weather_on(np.arange(5)), expected)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("date,heat\n", "no rows"),
        ("date,heat\n2024-01-01,3\nsoon,4\n", "weather.csv:3: 'soon' is not a date"),
        ("date,sky\n2024-01-01,clear\n", "1 to 8 columns of numbers"),
        ("date\n2024-01-01\n", "1 to 8 columns of numbers"),
    ],
)
def test_a_bad_weather_file_is_explained(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        weather_of(tmp_path, text)
