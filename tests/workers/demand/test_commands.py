"""`cotree demand`, `cotree group`, and the methods in `cotree monitor`."""

import numpy as np
import pandas as pd
import pytest

from hydraulics.demand.settings import DemandMethod, DemandSettings
from hydraulics.inference.uncertainty import Uncertainty
from hydraulics.monitoring.alarms import LeakAlarm
from schemas.live.saved import SavedState, read_saved_state
from schemas.sensor_list import SensorList, write_sensor_list
from tests.hydraulics.demand.cases import (
    LINK,
    NETWORK,
    SENSORS,
    STREETS,
    VILLAGE,
    by_street,
    rms,
    village,
)
from tests.services.processes import wait_until
from workers.cli import main
from workers.live.forecast import DemandForecaster, forecast_options
from workers.live.state_store import Item, LiveStateStore

LISTED = SensorList.of(SENSORS, NETWORK)


class Files:
    def __init__(self, folder):
        self.folder, self.case = folder, village()
        (folder / "village.inp").write_text(VILLAGE)
        write_sensor_list(folder / "sensors.csv", LISTED, NETWORK)
        rows = [f"{node},{node[0]}" for node in NETWORK.nodes.ids[:7]]
        (folder / "groups.csv").write_text("\n".join(["node,group", *rows]))
        self.model = (folder / "village.inp", "--sensors", folder / "sensors.csv")
        self.groups = ("--groups", folder / "groups.csv")

    def readings(self, rows=slice(None), offsets=0.0):
        values, path = LISTED.from_si(self.case.readings + offsets), self.folder / "readings.csv"
        table = pd.DataFrame(values, pd.Index(self.case.times, name="time"), SENSORS.ids)
        table.iloc[rows].to_csv(path)
        return ("--readings", path)

    def run(self, command, out, *flags):
        return main([command, *self.model, "--out", self.folder / out, *flags])

    def table(self, name):
        return pd.read_csv(self.folder / f"{name}.csv", index_col=0)


@pytest.fixture
def files(tmp_path):
    return Files(tmp_path)


@pytest.mark.parametrize("method", DemandMethod)
def test_demand(files, capsys, method):
    flags = ("--method", method, "--roughness-uncertainty", "0")
    assert files.run("demand", "out", *files.readings(), *files.groups, *flags) == 0
    assert "no sensor can see 1 group, or tell one from another: F." in capsys.readouterr().err
    truth, demands = files.case.truth, files.table("out/demands").to_numpy() / 1000
    assert rms(by_street(demands - truth.demands)) < 3e-4
    np.testing.assert_allclose(
        files.table("out/group_demands")[[*"ABC"]] / 1000, by_street(demands)
    )
    assert rms(files.table("out/heads").to_numpy() - truth.heads) < 0.1
    assert rms(files.table("out/flows").to_numpy() / 1000 - truth.flows) < 2e-4
    assert (files.table("out/improvement").improvement[:3] > 50).all()
    assert (files.folder / "out/harmonics.csv").exists() == (method == "harmonic")
    if method == "areas":
        assert not list(files.folder.glob("out/*_lower.csv"))
        return
    for name in ("demands", "heads", "pressures", "flows", "group_demands", "forecast"):
        low, middle, high = (files.table(f"out/{name}{end}") for end in ("_lower", "", "_upper"))
        assert ((low <= middle) & (middle <= high)).all(axis=None) and (low < high).any(axis=None)
    assert files.table("out/group_forecast").index.tolist() == list(range(86400, 172800, 1800))


def test_default_groups_and_an_offset_at_night(files, capsys):
    readings = files.readings(slice(12), offsets=-3.0 * (np.arange(9) == 0))
    assert files.run("demand", "out", *readings, "--method", "areas") == 0
    assert f"Reading less fit: {SENSORS.ids[0]} -" in capsys.readouterr().err
    assert files.table("out/improvement").night_offset.iloc[0] == pytest.approx(-3, abs=0.2)
    assert files.table("out/groups").group.nunique() >= 3


def test_each_node_with_other_periods_from_a_single_frame(files):
    flags = ("--method", "harmonic", "--each-node", "--periods", "7d,24h", "--lags", "2")
    assert files.run("demand", "out", *files.readings(slice(1)), *flags, "--horizon", "1h") == 0
    table = files.table("out/harmonics")
    assert tuple(table.index) == NETWORK.nodes.ids[:7]
    assert " ".join(table) == "mean sin_168h sin_24h cos_168h cos_24h lag_1 lag_2"


@pytest.mark.parametrize(
    ("command", "flags", "message"),
    [
        ("demand", "--method kalman --simplex", "it is for areas, not kalman"),
        ("demand", "--method areas --lags 0", "it is for harmonic"),
        ("demand", "--method harmonic --periods 24", "not a duration"),
        ("demand", "--method harmonic --periods 24h,1d", "all different"),
        ("demand", "--limits 100%", "below 100%"),
        ("demand", "--horizon 3000d", "give less"),
        ("demand", "--group-variability 0", "must be above 0"),
        ("demand", "--method areas --country IT", "it needs --forecast combined"),
        ("demand", "--forecast filter --weather w.csv", "it needs --forecast combined"),
        ("demand", "--country IT", "holidays need dates"),
        ("monitor", "--linear", "it needs --demand"),
        ("monitor", "--each-node", "it needs --demand"),
        ("group", "--count 8", "8 groups cannot be made of 7 nodes"),
        ("group", "--mutation 200%", "from 0 to 100%"),
    ],
)
def test_mistakes_leave_no_output(files, capsys, command, flags, message):
    readings = () if command == "group" else files.readings(slice(2))
    assert files.run(command, "out", *readings, *flags.split()) == 2
    assert message in " ".join(capsys.readouterr().err.split())
    assert not (files.folder / "out").exists()


def test_group_writes_what_demand_reads(files, capsys):
    flags = ("--count", "3", "--iterations", "32", "--population", "8", "--duration", "2h")
    assert files.run("group", "found.csv", *flags) == 0
    assert "on fresh noise" in capsys.readouterr().out
    assert files.run("group", "found.csv", *flags) == 2
    groups = ("--groups", files.folder / "found.csv")
    assert files.run("demand", "out", *files.readings(slice(2)), *groups) == 0
    assert list(files.table("out/group_demands")) == ["1", "2", "3"]


@pytest.mark.parametrize("method", DemandMethod)
def test_the_monitor_starts_from_the_forecast_and_resumes(files, method):
    flags, gap = ("--demand", method, *files.groups, "--estimates"), np.zeros((48, 9))
    gap[13, :8] = np.nan  # Nothing but the prior is left.
    resume = ("--resume", files.folder / "first")
    assert files.run("monitor", "plain", *files.readings(slice(16), gap), "--estimates") == 0
    assert files.run("monitor", "whole", *files.readings(slice(16), gap), *flags) == 0
    assert files.run("monitor", "first", *files.readings(slice(9), gap), *flags) == 0
    assert files.run("monitor", "rest", *files.readings(slice(9, 16), gap), *flags, *resume) == 0
    pd.testing.assert_frame_equal(files.table("rest/heads"), files.table("whole/heads").iloc[9:])
    plain, whole = (
        rms(
            by_street(
                files.table(f"{out}/demands").to_numpy() / 1000 - files.case.truth.demands[:16]
            )[13]
        )
        for out in ("plain", "whole")
    )
    assert whole < 0.5 * plain


def test_a_known_leak_is_not_counted_twice():
    case, options = village(), forecast_options(STREETS, DemandSettings(), Uncertainty())
    leak = object.__new__(LeakAlarm)
    vars(leak).update(pipes=np.array([LINK["P4"]]), flow=0.002)
    plain, less = (
        DemandForecaster(case.solver(), SENSORS, options, None).update(
            case.times[:2], case.readings[:2], alarms
        )
        for alarms in ((), (leak,))
    )
    np.testing.assert_allclose(by_street(plain - less), [[0, 0.002, 0]] * 2, atol=1e-12)


def test_the_live_method_takes_a_frame_an_hour_however_frames_come():
    case, options = village(step=300), forecast_options(STREETS, DemandSettings(), Uncertainty())
    times, readings = case.times[:120], case.readings[:120].copy()
    readings[96:101, 0] = np.nan  # This gauge is late in one hour, and its frame is taken too.
    whole = DemandForecaster(case.solver(), SENSORS, options, None)
    expected, state = whole.update(times, readings), None
    assert whole.state()["taken"] == 48 + 6 + 1
    for rows in (slice(50), slice(50, 99), slice(99, 120)):
        forecaster = DemandForecaster(case.solver(), SENSORS, options, state)
        last = forecaster.update(times[rows], readings[rows], (), 3)
        np.testing.assert_array_equal(last, expected[rows][-3:])
        state = forecaster.state()


def test_the_filter_outlives_its_worker_in_redis(files, site):
    live_store, flags = LiveStateStore.in_redis(site.store), ("--demand", "harmonic", *files.groups)

    def saved_at(time):
        stored = live_store.get(live_store.registration("village"), Item.MONITOR)
        state = stored and SavedState.from_bytes(stored).session.get("demand")
        return state if state and state.get("knowledge.time") == time else None

    site.worker("ingest")
    for rows in (slice(0, 6), slice(6, 12)):
        worker = site.worker("monitor")
        sent = site.run("monitor", *files.model, *files.readings(rows), *flags)
        assert sent.returncode == 0, sent.stderr
        last = files.case.times[rows][-1]
        state = wait_until(lambda last=last: saved_at(last), "the filter's state")
        worker.terminate()
    assert files.run("monitor", "unbroken", *files.readings(slice(12)), *flags) == 0
    expected = read_saved_state(files.folder / "unbroken").session["demand"]
    assert state["knowledge.frames"] == 12
    name = "knowledge.state.mean"
    np.testing.assert_allclose(state[name], expected[name], atol=1e-6)
