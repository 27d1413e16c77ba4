"""The report of `cotree demand`."""

import pandas as pd
import pytest
from playwright.sync_api import expect

from tests.workers.demand.meters import HOSTILE, write_case
from workers.cli import main


def test_it_shows_each_groups_forecast_history_and_skill(page, tmp_path):
    assert main([*write_case(tmp_path)[0], "--report"]) == 0
    page.context.set_offline(True)
    page.goto((tmp_path / "out" / "report.html").as_uri())
    expect(page.locator(".part h2")).to_have_text(
        ["Forecast", "Skill against last week", "History"]
    )
    captions = page.locator(".plots figcaption")
    expect(captions).to_contain_text(["95% limits", HOSTILE, "Daily mean", HOSTILE])
    assert page.locator(".plots svg path").count() >= 10
    cells = page.locator(".part tr").last.locator("td").all_inner_texts()
    skill = pd.read_csv(tmp_path / "out" / "forecast_skill.csv").skill.iloc[-1]
    assert (cells[0], float(cells[-1])) == (HOSTILE, pytest.approx(skill, abs=0.1))
